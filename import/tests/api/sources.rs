//! A source changes only its own rows, and no block ends unseen.

use hospes_import::{Load, Mode, Note};
use hospes_store::LapseCause;

use crate::member::{ANN, BOB, Member};

const NO_BLOCKS: (&str, &str) = ("blocks.csv", "patient,member,start\n");
const A_BLOCK: (&str, &str) = ("blocks.csv", "patient,member,start\nANN,south,2024-01-01\n");

fn replacing(source: &str) -> Load<'static> {
    Load { source: source.parse().unwrap(), mode: Mode::Replace, ..Load::default() }
}

#[test]
fn a_source_replaces_only_its_own_rows() {
    let mut member = Member::new();
    let files = |end: &str, id: &str, number: &str| {
        [
            ("stays.csv", format!("patient,department,start,end\nANN,heart,2024-01-01,{end}\n")),
            ("records.csv", format!("id,patient,domain\n{id},ANN,somatic\n")),
            ("patients.csv", format!("number,patient\n{number},ANN\n")),
        ]
    };
    let mut load = |source, files: [(&str, String); 3]| {
        member.load_with(replacing(source), &files.each_ref().map(|(name, text)| (*name, &**text)))
    };
    load("default", files("", "d1", "1")).unwrap();
    load("lab", files("", "l1", "2")).unwrap();
    load("lab", files("2024-02-01", "l2", "3")).unwrap();
    let error = load("lab", files("", "d1", "3")).unwrap_err();
    assert!(error.contains("a record of another source has the same id"), "{error}");

    let mut ends: Vec<_> = member.facts(ANN).iter().map(|fact| fact.period.end.is_some()).collect();
    ends.sort();
    assert_eq!(ends, [false, true]);
    assert_eq!(member.record_ids("text:1"), ["d1", "l2"]);
    assert_eq!(member.record_ids("text:2"), [""; 0]);
}

#[test]
fn a_block_that_a_person_wrote_outlives_a_replacing_load() {
    let mut member = Member::new();
    let Member { store, idp, settings, .. } = &mut member;
    let cells = [("patient", ANN), ("member", "south"), ("start", "2024-01-01")];
    store.load(|loader| hospes_import::write_row(loader, idp, settings, "blocks", &cells)).unwrap();
    // A file that repeats it does not come to own it.
    member.load(&[A_BLOCK]).unwrap();
    let report = member.load_with(replacing("default"), &[NO_BLOCKS]).unwrap();
    assert_eq!(report.notes, [Note::Stayed { form: "blocks", count: 1 }]);
    assert_eq!((member.facts(ANN).len(), member.idp.logged.len()), (1, 0));
}

#[test]
fn each_block_that_a_load_ends_is_logged_first() {
    let until = |end| format!("patient,member,start,end\nANN,south,2024-01-01,{end}\n");
    let mut member = Member::new();
    member.load(&[A_BLOCK]).unwrap();
    let report = member.load(&[("blocks.csv", &until("2027-01-01"))]).unwrap();
    assert_eq!(report.notes, [Note::BlocksEnded { count: 1 }]);
    // Neither a longer block nor a dry run ends anything.
    assert_eq!(member.load(&[("blocks.csv", &until("2028-01-01"))]).unwrap().notes, []);
    member.load_with(Load { dry_run: true, ..replacing("default") }, &[NO_BLOCKS]).unwrap();
    assert_eq!(member.idp.logged.len(), 1);

    member.idp.calls_left = 0;
    let error = member.load_with(replacing("default"), &[NO_BLOCKS]).unwrap_err();
    assert!(error.starts_with("cannot log the blocks"), "{error}");
    assert_eq!(member.facts(ANN).len(), 1);
    member.idp.calls_left = usize::MAX;
    member.load_with(replacing("default"), &[NO_BLOCKS]).unwrap();
    assert_eq!((member.facts(ANN).len(), member.idp.logged.len()), (0, 2));
}

#[test]
fn moving_records_out_of_a_blocks_reach_is_logged() {
    let mut member = Member::new();
    let tie = |patient| format!("number,patient\n7,{patient}\n");
    let record = ("records.csv", "id,patient,domain\nr,text:7,somatic\n");
    member.load(&[("patients.csv", &tie(ANN)), record, A_BLOCK]).unwrap();
    let report = member.load_with(replacing("default"), &[("patients.csv", &tie(BOB))]).unwrap();
    assert_eq!(report.notes, [Note::BlocksLeft { count: 1 }]);
    assert_eq!(member.idp.logged[0].cause, LapseCause::Separated);
}
