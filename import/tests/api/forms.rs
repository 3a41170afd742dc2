//! The forms of relationships, rights and the patient's will.

use hospes_import::{Load, Mode, remove_row, write_row};
use hospes_store::{Detail, Outcome};

use crate::member::{ANN, BOB, Member};

#[test]
fn a_row_that_would_be_misread_is_refused() {
    let cases = [
        ("blocks", "patient,doctor", "ANN,text:1", "write * as the member"),
        ("blocks", "patient,member", "ANN,all", "write * for every"),
        ("blocks", "patient,record", "ANN,*", "leave this empty"),
        ("blocks", "patient,member", "ANN,south east", "its own row"),
        ("blocks", "patient,domain", "ANN,psychiatry", "lists: somatic, psychiatric"),
        ("blocks", "patient,member,emergency", "ANN,*,maybe", "yes or no"),
        ("consents", "patient,domain", "ANN,somatic", "either a practitioner or a member"),
        ("consents", "patient,practitioner,member", "ANN,text:1,south", "go in `via`"),
        ("referrals", "patient,department", "ANN,", "a practitioner or a department"),
        ("visits", "patient,department,end", "ANN,heart,", "column end"),
        ("contracts", "contract,member", "c,south", "domains or disciplines"),
        ("contracts", "contract,member,domains", "c,north,somatic", "one other member"),
        ("delegations", "delegator,practitioner", ",text:1", "column delegator"),
        ("rights", "practitioner,right", "text:1,root", "opening, emergency or overrule"),
        ("staff", "practitioner,role,attributes", "text:1,gp,external", "within a year"),
        (
            "staff",
            "practitioner,role,attributes,end",
            "text:1,gp,external=yes,2025-01-01",
            "within a year",
        ),
    ];
    let mut member = Member::new();
    member.settings.domains = vec!["somatic".into(), "psychiatric".into()];
    for (form, columns, row, words) in cases {
        let table = format!("start,{columns}\n2024-01-01,{row}\n");
        let error = member.load(&[(&format!("{form}.csv"), &table)]).unwrap_err();
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn attributes_have_one_spelling() {
    let staff = "practitioner,user,role,start,end,attributes\n\
                 text:1,eva,gp,2024-01-01,2024-12-31,Unit = 500; trainee=Yes; external\n";
    let mut member = Member::new();
    member.load(&[("staff.csv", staff)]).unwrap();
    let Detail::Post(post) = member.posts("eva").remove(0).detail else { panic!() };
    assert_eq!(post.attributes, ["external", "trainee", "unit=500"]);
}

#[test]
fn a_key_names_a_row_of_one_patient() {
    let mut member = Member::new();
    let Member { store, idp, settings, .. } = &mut member;
    let mut apply = |remove, patient, start| {
        let cells = [("patient", patient), ("member", "*"), ("key", "1"), ("start", start)];
        let apply = if remove { remove_row } else { write_row };
        store.load(|loader| apply(loader, idp, settings, "blocks", &cells)).unwrap()
    };
    assert_eq!(apply(false, ANN, "2024-01-01"), Outcome::Added);
    assert_eq!(apply(false, BOB, "2024-01-01"), Outcome::Added);
    assert_eq!(apply(false, ANN, "2025-01-01"), Outcome::Changed);
    assert_eq!(apply(false, ANN, "2025-01-01"), Outcome::Unchanged);
    assert_eq!(apply(true, ANN, "2023-01-01"), Outcome::Removed);
    assert_eq!((member.facts(ANN).len(), member.facts(BOB).len()), (0, 1));
}

#[test]
fn a_rejected_row_lifts_no_block() {
    let mut member = Member::new();
    let blocks = "patient,member,start\nANN,*,2024-01-01\nBOB,*,2024-01-01\n";
    member.load(&[("blocks.csv", blocks)]).unwrap();
    let load = Load { mode: Mode::Replace, rejects: Some(&mut Vec::new()), ..Load::default() };
    member.load_with(load, &[("blocks.csv", &blocks.replace("ANN,*,2024", "ANN,*,soon"))]).unwrap();
    assert_eq!(member.facts(ANN).len(), 1);
}

#[test]
fn a_good_row_lifts_no_rejected_block_that_shares_its_key() {
    let mut member = Member::new();
    let blocks = "patient,key,member,start\nANN,k,east,2024-01-01\nANN,k,west,2024-01-01\n";
    member.load(&[("blocks.csv", blocks)]).unwrap();
    let load = Load { rejects: Some(&mut Vec::new()), ..Load::default() };
    member.load_with(load, &[("blocks.csv", &blocks.replace("west,2024", "west,soon"))]).unwrap();
    assert_eq!(member.facts(ANN).len(), 2);
}

#[test]
fn two_identities_blocks_with_one_key_both_stand() {
    let mut member = Member::new();
    let blocks =
        |patient, peer| format!("patient,key,member,start\n{patient},k,{peer},2024-01-01\n");
    member.load(&[("blocks.csv", &blocks("text:7", "east"))]).unwrap();
    let tie = ("patients.csv", "number,patient\ntext:7,ANN\n");
    member.load(&[tie, ("blocks.csv", &blocks("ANN", "west"))]).unwrap();
    assert_eq!(member.facts(ANN).len(), 2);
}
