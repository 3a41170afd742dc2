//! What a later export does to what an earlier one gave.

use std::fs;

use hospes_import::sensitivity::Rules;
use hospes_import::{Gap, Load, Mode, Note};
use serde_json::{Value, json};

use crate::member::{Member, folder};
use crate::resources::*;

const ONE: &str = "text:1";

fn replacing() -> Load<'static> {
    Load { mode: Mode::Replace, ..Load::default() }
}

fn in_surgery() -> Value {
    encounter(
        "e",
        json!({"location": [{"location": to("Location/surgery")}], "participant": [{"individual": to("Practitioner/d1")}]}),
    )
}

fn pulse() -> Value {
    observation("pulse", json!({"encounter": to("Encounter/e")}))
}

fn admitted() -> Member {
    let mut member = Member::new();
    let staff = [doctor("d1"), role("d1", "Location/surgery"), place("surgery", "wa")];
    assert_eq!(
        member
            .import(&[&staff[..], &[patient(1), patient(2), in_surgery(), pulse()]].concat())
            .notes,
        []
    );
    assert_eq!(member.rows(ONE), ["stay surgery", "treatment d1"]);
    member
}

#[test]
fn a_record_waits_for_its_patient_and_is_protected_until_its_encounter_comes() {
    let mut member = Member::new();
    let letter = with(pulse(), json!({"note": [{"text": "Mrs Okafor, 4471902"}]}));
    assert_eq!(member.import(&[letter]).notes, [Note::Unresolved { gap: Gap::Patient, count: 1 }]);
    assert!(!member.on_disk().contains("Okafor"));

    let named =
        json!({"name": [{"family": "Okafor"}], "identifier": [number("1"), {"value": "4471902"}]});
    let report = member.import(&[with(patient(1), named)]);
    assert_eq!(report.notes, [Note::Unresolved { gap: Gap::Context, count: 1 }]);
    assert_eq!(member.chart(ONE), ["pulse restricted"]);
    assert!(!member.on_disk().contains("Okafor") && !member.on_disk().contains("4471902"));

    member.import(&[in_surgery(), doctor("d1")]);
    assert_eq!(member.chart(ONE), ["pulse restricted"], "its ward could be a psychiatric one");
    assert_eq!(member.import(&[place("surgery", "wa")]).notes, []);
    assert_eq!(member.chart(ONE), ["pulse somatic surgery"]);
}

#[test]
fn a_later_edition_replaces_all_that_the_earlier_one_gave() {
    let mut member = admitted();
    member.import(&[with(in_surgery(), json!({"period": {"start": "2026-02-01"}}))]);
    assert_eq!(member.rows(ONE), ["stay surgery", "treatment d1"]);

    member.import(&[with(place("surgery", "wa"), json!({"name": "Theatre"}))]);
    assert_eq!(member.chart(ONE), ["pulse somatic theatre"]);
    assert_eq!(member.describe(&member.staff_rows("d1")[0], ""), "post d1 physician theatre");

    let moved = json!({"subject": to("Patient/p2")});
    member.import(&[with(in_surgery(), moved.clone()), with(pulse(), moved)]);
    assert_eq!((member.rows(ONE), member.chart(ONE)), (vec![], vec![]));
    assert_eq!(member.rows("text:2"), ["stay theatre", "treatment d1"]);

    member.import(&[
        resource("Encounter/e", json!({"status": "entered-in-error"})),
        resource("Observation/pulse", json!({})),
    ]);
    member.import(&[with(doctor("d1"), json!({"active": false}))]);
    assert_eq!(
        (member.rows("text:2"), member.chart("text:2"), member.staff_rows("d1")),
        (vec![], vec![], vec![])
    );
}

#[test]
fn editions_are_ordered_by_their_dates_and_then_by_their_exports() {
    let mut member = admitted();
    member.import(&[dated(labelled(pulse(), "PSY"), 2)]);
    member.import(&[dated(pulse(), 1)]);
    assert_eq!(member.chart(ONE), ["pulse psychiatric surgery"]);

    let manifest = |day| format!(r#"{{"transactionTime": "2026-04-0{day}T00:00:00Z"}}"#);
    let log =
        |day| format!(r#"{{"eventId": "status_complete", "eventDetail": {}}}"#, manifest(day));
    member
        .load(&[("a.ndjson", &ndjson(&[labelled(pulse(), "R")])), ("log.ndjson", &log(2))])
        .unwrap();
    member.load(&[("a.ndjson", &ndjson(&[pulse()])), ("manifest.json", &manifest(1))]).unwrap();
    assert_eq!(member.chart(ONE), ["pulse restricted surgery"]);

    // An old full export does not remove what came after it.
    let other = ndjson(&[observation("other", json!({}))]);
    member
        .load_with(replacing(), &[("a.ndjson", &other), ("manifest.json", &manifest(1))])
        .unwrap();
    assert_eq!(member.chart(ONE).len(), 2);

    // Of two undated lines in one export, neither lifts the other's label.
    member.import(&[labelled(pulse(), "PSY"), pulse()]);
    assert_eq!(member.chart(ONE)[1], "pulse psychiatric surgery");
}

#[test]
fn a_deletion_holds_against_the_edition_that_it_deleted() {
    let mut member = admitted();
    member.import(&[dated(pulse(), 2)]);
    let export = folder(&[]);
    fs::create_dir(export.path().join("deleted")).unwrap();
    let deleted =
        ndjson(&[deletion("https://ehr.example/fhir/Observation/pulse"), deletion("Encounter/e")]);
    fs::write(export.path().join("deleted/1.Bundle.ndjson"), deleted).unwrap();
    member.run(Load::default(), export.path()).unwrap();
    member.import(&[dated(pulse(), 2)]);
    assert_eq!((member.chart(ONE), member.rows(ONE)), (vec![], vec![]));
    member.import(&[dated(pulse(), 3)]);
    assert_eq!(member.chart(ONE), ["pulse restricted"]);

    let error = member.import_with(Load::default(), &[deletion("Observation?code=1")]).unwrap_err();
    assert!(error.contains("must name its resource"), "{error}");
}

#[test]
fn a_late_export_brings_back_nothing_that_a_later_one_ended() {
    let mut member = admitted();
    let mut load = |how, month, resources: &[Value]| {
        let manifest = format!(r#"{{"transactionTime": "2026-0{month}-01T00:00:00Z"}}"#);
        member
            .load_with(how, &[("a.jsonl", &ndjson(resources)), ("manifest.json", &manifest)])
            .unwrap();
        member.chart(ONE).len()
    };
    let other = || observation("other", json!({}));
    assert_eq!(load(Load::default(), 3, &[dated(pulse(), 1), other()]), 2);
    assert_eq!(load(Load::default(), 5, &[deletion("Observation/pulse")]), 1);
    assert_eq!(load(Load::default(), 4, &[dated(pulse(), 20)]), 1);
    assert_eq!(load(replacing(), 5, &[observation("third", json!({}))]), 1);
    assert_eq!(load(Load::default(), 4, &[other()]), 1);
    assert_eq!(load(Load::default(), 6, &[other()]), 2);

    // Nor does it stand in for an edition that was rejected.
    let mut member = Member::new();
    let bad = dated(with(in_surgery(), json!({"period": {"end": "soon"}})), 2);
    member.import_with(Load { rejects: Some(&mut Vec::new()), ..Load::default() }, &[bad]).unwrap();
    member.import(&[patient(1), place("surgery", "wa"), pulse(), dated(in_surgery(), 1)]);
    assert_eq!(member.chart(ONE), ["pulse restricted"]);
    member.import(&[dated(in_surgery(), 2)]);
    assert_eq!(member.chart(ONE), ["pulse somatic surgery"]);
}

#[test]
fn a_row_from_before_the_graph_gives_way_to_its_resource() {
    let mut member = Member::new();
    member
        .load(&[("stays.csv", "patient,department,start\ntext:1,bed,2026-01-01T10:00:00Z")])
        .unwrap();
    let bed = with(place("bed", "bd"), json!({"partOf": to("Location/surgery")}));
    let in_bed = encounter("e", json!({"location": [{"location": to("Location/bed")}]}));
    member.import(&[patient(1), place("surgery", "wa"), bed, in_bed]);
    assert_eq!(member.rows(ONE), ["stay surgery"]);
}

#[test]
fn a_rejected_edition_opens_nothing_and_lifts_nothing() {
    let mut member = admitted();
    let opt_out = consent(json!({"policyRule": coded("OPTOUT")}));
    member.import(std::slice::from_ref(&opt_out));
    let bad = [
        with(in_surgery(), json!({"period": {"end": "soon"}})),
        with(opt_out, json!({"status": "?"})),
    ];
    let error = member.import_with(Load::default(), &bad).unwrap_err();
    assert!(error.starts_with("all.ndjson, line 1, column period: "), "{error}");

    member.import_with(Load { rejects: Some(&mut Vec::new()), ..Load::default() }, &bad).unwrap();
    assert_eq!(
        (member.chart(ONE), member.rows(ONE)),
        (vec!["pulse restricted".into()], vec!["block *".into()])
    );
    member.import(&[in_surgery()]);
    assert_eq!(member.chart(ONE), ["pulse somatic surgery"]);
}

#[test]
fn a_replacing_load_is_the_whole_truth_about_its_types() {
    let mut member = admitted();
    member.import(&[consent(json!({"policyRule": coded("OPTOUT")}))]);
    let condition =
        resource("Condition/c", json!({"subject": to("Patient/p1"), "code": {"text": "gout"}}));
    member.import_with(replacing(), &[condition]).unwrap();
    assert_eq!(member.chart(ONE), ["gout somatic"]);
    assert_eq!(member.rows(ONE), ["block *", "stay surgery", "treatment d1"]);

    // What a table has ended stays ended when its node is derived again. No table ends a Consent.
    let tables = [("staff.csv", "practitioner,role,start\n"), ("blocks.csv", "patient,start\n")];
    member.load_with(replacing(), &tables).unwrap();
    member.import(&[with(place("surgery", "wa"), json!({"name": "Theatre"}))]);
    assert_eq!((member.staff_rows("d1"), &*member.rows(ONE)[0]), (vec![], "block *"));
    member.import(&[role("d1", "Location/surgery"), pulse()]);
    assert_eq!((member.staff_rows("d1").len(), member.chart(ONE).len()), (1, 2));

    let report = member
        .import_with(replacing(), &[with(consent(json!({"status": "draft"})), json!({"id": "c2"}))])
        .unwrap();
    assert_eq!(report.notes, [Note::BlocksEnded { count: 1 }]);
}

#[test]
fn loading_again_changes_nothing_and_a_change_touches_only_what_rests_on_it() {
    let mut member = admitted();
    let others: Vec<_> = (0..20).map(|it| observation(&format!("o{it}"), json!({}))).collect();
    member.import(&others);
    let report = member.import(&[patient(1), in_surgery()]);
    assert!(
        report.tallies.iter().all(|it| it.added + it.changed + it.removed == 0)
            && report.get("records").is_none()
    );

    let records = *member.import(&[labelled(in_surgery(), "PSY")]).get("records").unwrap();
    assert_eq!((records.changed, records.unchanged), (1, 0));
}

#[test]
fn changed_rules_and_settings_reach_what_is_loaded() {
    let mut member = admitted();
    let value_set = json!({"resourceType": "ValueSet", "compose": {"include": [{"system": "urn:lab", "concept": [{"code": "7"}]}]}});
    let files = folder(&[("genetics.json", &value_set.to_string())]);
    member.import(&[observation(
        "x",
        json!({"code": {"text": "x", "coding": [{"system": "urn:lab", "code": "7"}]}}),
    )]);
    assert_eq!(member.chart(ONE)[1], "x somatic");

    member.settings.fhir.via = vec!["south".into()];
    let load = Load { rules: Some(Rules::read(files.path()).unwrap()), ..Load::default() };
    load.refresh(&member.store, &mut member.idp, &member.settings).unwrap();
    assert_eq!(member.chart(ONE)[1], "x restricted");
    assert_eq!(member.staff_rows("d1")[0].via, ["south"]);
    assert_eq!(sorted(member.facts(ONE).iter().map(|fact| fact.via.concat())), ["", "south"]);
}

#[test]
fn each_source_has_a_graph_of_its_own_and_a_rebuilt_one_keeps_its_ids() {
    let mut member = admitted();
    let id = member.record_ids(ONE).remove(0);
    // Blocks name records by the id that the first release gave them.
    assert_eq!(id, "Observation-5dac5874a552ce3cf2c4a152");
    let lab = || Load { source: "lab".parse().unwrap(), ..replacing() };
    member.import_with(lab(), &[patient(1), pulse()]).unwrap();
    assert_eq!(member.chart(ONE), ["pulse restricted", "pulse somatic surgery"]);
    assert!(member.record_ids(ONE)[1].starts_with(&format!("{id}.")));

    let rebuild = Load { rebuild: true, ..Load::default() };
    member.import_with(rebuild, &[patient(1), observation("pulse", json!({}))]).unwrap();
    assert_eq!(member.chart(ONE), ["pulse restricted", "pulse somatic"]);
    assert_eq!((&member.record_ids(ONE)[0], member.rows(ONE)), (&id, vec![]));
}

#[test]
fn fhir_in_a_form_or_folder_that_is_not_read_is_counted() {
    let opt_out = consent(json!({"policyRule": coded("OPTOUT")})).to_string();
    let files =
        [("a.ndjson", &*ndjson(&[patient(1)])), ("Consent-c1.json", &opt_out), ("scan.json", "{}")];
    let export = folder(&files);
    fs::create_dir(export.path().join("more")).unwrap();
    fs::write(export.path().join("more/Consent.ndjson"), &opt_out).unwrap();
    let report = Member::new().run(Load::default(), export.path()).unwrap();
    assert_eq!(report.notes, [Note::UnreadFhir { count: 2 }]);
}
