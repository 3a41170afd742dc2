//! Patients with more than one identity.

use hospes_crypto::Kind;
use hospes_import::{Load, Mode};
use hospes_store::{Error, Outcome, Person};

use crate::member::{ANN, BOB, Member};

const RECORDS: &str = "id,patient,domain\nr1,text:12,somatic\nr2,ANN,somatic\nr3,BOB,somatic\n";

fn tied() -> Member {
    let mut member = Member::new();
    let patients = "number,patient\n12,ANN\ntext:12,ANN\n13,\n";
    member.load(&[("patients.csv", patients), ("records.csv", RECORDS)]).unwrap();
    member
}

fn patient(member: &Member, identifier: &str) -> Person {
    member.person(Kind::Patient, identifier).unwrap()
}

#[test]
fn either_identifier_finds_the_whole_history() {
    let member = tied();
    assert_eq!(member.record_ids("text:12"), ["r1", "r2"]);
    assert_eq!(member.record_ids(ANN), ["r1", "r2"]);
    assert_eq!(member.record_ids(BOB), ["r3"]);
    let identities = member.store.read(|facts| facts.identities(patient(&member, "text:12")));
    assert_eq!(identities.unwrap(), [patient(&member, ANN), patient(&member, "text:12")]);
}

#[test]
fn a_number_moves_to_another_patient_only_in_a_replacing_load() {
    let mut member = tied();
    let replacing = || Load { mode: Mode::Replace, ..Load::default() };
    let moved = [("patients.csv", "number,patient\n12,BOB\n")];
    assert!(member.load(&moved).unwrap_err().contains("column number: this identity is already"));
    let both = [("patients.csv", "number,patient\n12,ANN\n12,BOB\n")];
    assert!(member.load_with(replacing(), &both).unwrap_err().contains("line 3"));

    member.load_with(replacing(), &moved).unwrap();
    assert_eq!(member.record_ids(BOB), ["r1", "r3"]);
    member.load_with(replacing(), &[("patients.csv", "number,patient\n")]).unwrap();
    assert_eq!(member.record_ids(BOB), ["r3"]);
}

#[test]
fn a_tie_goes_from_an_own_number_to_a_global_id() {
    let error =
        |row| tied().load(&[("patients.csv", &format!("number,patient\n{row}"))]).unwrap_err();
    assert!(error("BOB,ANN").contains("column number: expected this member's own"));
    assert!(error("14,text:12").contains("column patient: expected a global ID"));
}

#[test]
fn a_stay_that_began_under_a_number_ends_under_the_national_one() {
    let mut member = Member::new();
    member.load(&[("stays.csv", "patient,department,start\ntext:12,a,2024-05-01")]).unwrap();
    let stays = ("stays.csv", "patient,department,start,end\nANN,a,2024-05-01,2024-05-09");
    member.load(&[("patients.csv", "number,patient\n12,ANN"), stays]).unwrap();
    assert!(matches!(&member.facts("text:12")[..], [stay] if stay.period.end.is_some()));
}

#[test]
fn a_merge_outlasts_loads_makes_no_cycle_and_can_be_undone() {
    let mut member = tied();
    let [number, ann, bob] = ["text:12", ANN, BOB].map(|id| patient(&member, id));
    let merge = |from, into| member.store.load(|loader| loader.merge(from, into));
    assert!(matches!(merge(number, bob), Err(Error::JoinedElsewhere)));
    assert_eq!(merge(ann, bob).unwrap(), Outcome::Added);
    assert_eq!(merge(bob, number).unwrap(), Outcome::Unchanged);

    let replacing = Load { mode: Mode::Replace, ..Load::default() };
    member.load_with(replacing, &[("patients.csv", "number,patient\n12,BOB")]).unwrap();
    assert_eq!(member.record_ids("text:12"), ["r1", "r2", "r3"]);
    assert_eq!(member.store.read(|facts| facts.identities(number)).unwrap()[0], bob);

    assert_eq!(member.store.load(|loader| loader.separate(ann)).unwrap(), Some(bob));
    assert_eq!(member.record_ids(ANN), ["r1", "r2"]);
    assert_eq!(member.record_ids(BOB), ["r3"]);
}
