//! Loads that follow an earlier one.

use hospes_import::{Load, Mode, Note, Tally};

use crate::member::{ANN, Member};

const STAFF: &str = "practitioner,role,start,end,user\n\
    text:1,physician,2024-01-01,,eva\ntext:2,physician,2024-01-01,,max\n";
const LATER_STAFF: &str = "practitioner,role,start,end,user\n\
    text:1,physician,2024-01-01,2024-06-30,eva\ntext:3,physician,2024-01-01,,new\n";
const RECORDS: &str = "id,patient,domain\nr1,ANN,somatic\nr2,ANN,somatic\n";

fn loaded() -> Member {
    let mut member = Member::new();
    member.load(&[("staff.csv", STAFF), ("records.csv", RECORDS)]).unwrap();
    member
}

fn replacing<'a>() -> Load<'a> {
    Load { mode: Mode::Replace, ..Load::default() }
}

#[test]
fn adding_ends_a_period_and_keeps_what_is_not_mentioned() {
    let mut member = loaded();
    let report = member.load(&[("staff.csv", LATER_STAFF)]).unwrap();
    assert_eq!(report.notes, [Note::AbsentStaff { count: 1 }]);
    assert!(matches!(&member.posts("eva")[..], [post] if post.period.end.is_some()));
    assert_eq!(member.posts("max").len(), 1);
}

#[test]
fn replacing_ends_the_right_of_a_row_that_left_as_the_dry_run_said() {
    let mut member = loaded();
    let expected = [Tally { form: "staff", added: 1, changed: 1, removed: 1, ..Tally::default() }];
    let dry_run = Load { dry_run: true, ..replacing() };
    assert_eq!(member.load_with(dry_run, &[("staff.csv", LATER_STAFF)]).unwrap().tallies, expected);
    assert_eq!((member.posts("max").len(), member.posts("new").len()), (1, 0));

    let report = member.load_with(replacing(), &[("staff.csv", LATER_STAFF)]).unwrap();
    assert_eq!(report.tallies, expected);
    assert_eq!((member.posts("max").len(), member.posts("new").len()), (0, 1));
    assert_eq!(member.record_ids(ANN), ["r1", "r2"]);
}

#[test]
fn a_failed_export_replaces_nothing() {
    let mut member = loaded();
    member.load(&[("staff.csv", "")]).unwrap();
    assert!(member.load_with(replacing(), &[("staff.csv", "")]).unwrap_err().contains("empty"));
    let load = Load { rejects: Some(&mut Vec::new()), ..replacing() };
    let error = member.load_with(load, &[("staff.csv", &STAFF.replace("text:", ""))]).unwrap_err();
    assert!(error.contains("every row is bad"));
    assert_eq!(member.posts("max").len(), 1);
}

#[test]
fn bad_rows_go_to_the_rejects_file_and_cost_no_record() {
    let (mut member, mut rejects) = (loaded(), Vec::new());
    let records = "id,patient,domain\nr1,=1+1,somatic\n=r3,ANN,\nr4,ANN,somatic\nr5,ANN\n";
    let load = Load { rejects: Some(&mut rejects), ..replacing() };
    let report = member.load_with(load, &[("records.csv", records)]).unwrap();
    assert_eq!(
        report.tallies,
        [Tally { form: "records", added: 1, rejected: 3, ..Tally::default() }]
    );
    assert_eq!(report.notes, [Note::NothingRemoved { form: "records" }]);
    assert_eq!(member.record_ids(ANN), ["r1", "r2", "r4"]);

    let rows = csv::Reader::from_reader(&rejects[..]).into_records().map(Result::unwrap);
    let rows: Vec<_> = rows.map(|row| [&row[1], &row[2], &row[4]].join("|")).collect();
    assert_eq!(
        rows,
        ["2|patient|r1,=1+1,somatic", &format!("3|domain|'=r3,{ANN},"), &format!("5||r5,{ANN}")]
    );
}

#[test]
fn a_rejected_second_record_of_one_id_leaves_the_first_whole() {
    let mut member = Member::new();
    let records = "id,patient,domain,file\nr1,ANN,somatic,a.txt\nr1,BOB,psychiatric,b.txt\n";
    let files = [("records.csv", records), ("a.txt", "first"), ("b.txt", "other")];
    assert!(member.load(&files).unwrap_err().starts_with("records.csv, line 3, column id: "));
    member.load_with(Load { rejects: Some(&mut Vec::new()), ..Load::default() }, &files).unwrap();
    let record = member.records(ANN).remove(0);
    assert_eq!((&*record.labels.domain, &record.content[..]), ("somatic", &b"first"[..]));
}
