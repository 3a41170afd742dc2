//! PIXm's feed and its query, on a member's merges and ties.

use serde_json::{Value, json};

use super::fhir::{Fhir, outcome, start_with_study};
use super::*;
use crate::support::federation::released;

const ONE: &str = "urn:shared|patient-one";
const NORTH: &str = "urn:hospes:context:north";
const READ: [Right; 2] = [Right::Issue, Right::Translate];

fn identifier(token: &str) -> Value {
    let (system, value) = token.split_once('|').unwrap();
    json!({"system": system, "value": value})
}

impl Fhir {
    async fn pix(&self, source: &str, target: &str) -> Vec<String> {
        let path =
            format!("/fhir/Patient/$ihe-pix?sourceIdentifier={source}&targetSystem={target}");
        let (status, reply) = self.send("GET", &path, &Value::Null).await;
        assert_eq!(status, 200, "{reply}");
        let found = reply["parameter"].as_array().into_iter().flatten();
        found.map(|it| it["valueIdentifier"]["value"].as_str().unwrap().into()).collect()
    }

    /// The first identifier is the condition.
    async fn put(&self, identifiers: &[&str], replaced_by: Option<&str>) -> String {
        let link = |it| json!({"type": "replaced-by", "other": {"identifier": identifier(it)}});
        let patient = json!({
            "resourceType": "Patient",
            "identifier": Vec::from_iter(identifiers.iter().copied().map(identifier)),
            "link": Vec::from_iter(replaced_by.map(link)),
        });
        let path = format!("/fhir/Patient?identifier={}", identifiers[0]);
        outcome(self.send("PUT", &path, &patient).await)
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_for_a_merged_identity_gives_the_survivor_until_the_merge_is_undone() {
    let sandbox = start_with_study().await;
    load(&sandbox, "north", &[("records.csv", "id,patient,domain\nn2,shared:twin,somatic\n")])
        .await;
    grant(&sandbox, "south", "north", 10).await;
    let (pacs, operator) =
        (Fhir::admit(&sandbox, "pacs", &READ).await, sandbox.operator("north").await.unwrap());
    let id = async |context, patient: &str| issue(&sandbox, context, &[patient.into()]).await;
    let at_south = format!("urn:hospes:context:south|{}", id("south", "shared:twin").await[0]);
    let at_north = format!("{NORTH}|{}", id("north", "shared:twin").await[0]);

    operator.merge("shared:twin".into(), PATIENT.into(), "a duplicate".into()).await.unwrap();
    for source in ["urn:shared|twin", &at_south, &at_north, ONE] {
        assert_eq!(pacs.pix(source, NORTH).await, id("north", PATIENT).await);
    }
    let in_study = pacs.pix("urn:shared|twin", "urn:hospes:context:north.study").await;
    assert_eq!(in_study, id("north.study", PATIENT).await);

    operator.unmerge("shared:twin".into(), "a mistake".into()).await.unwrap();
    assert_eq!(pacs.pix(&at_south, NORTH).await, id("north", "shared:twin").await);
    assert_eq!(pacs.pix(&at_north, NORTH).await, [""; 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_feed_ties_numbers_to_a_patient_and_never_moves_one_to_another() {
    let sandbox = start_with_study().await;
    let adt = Fhir::admit(&sandbox, "adt", &[Right::Feed, Right::Issue]).await;
    let id = async |patient: &str| issue(&sandbox, "north", &[patient.into()]).await;
    assert_eq!(adt.put(&["urn:mrn|7"], None).await, "201 MSG_CREATED");
    assert_eq!(adt.put(&["urn:mrn|7", ONE], None).await, "200 MSG_UPDATED");
    assert_eq!(adt.put(&["urn:lab|1", "urn:mrn|7"], None).await, "201 MSG_CREATED");
    assert_eq!(adt.put(&["urn:mrn|7", ONE, "urn:lab|1"], None).await, "200 MSG_UPDATED");
    for source in ["urn:mrn|7", "urn:lab|1"] {
        assert_eq!(adt.pix(source, NORTH).await, id(PATIENT).await);
    }
    assert_eq!(adt.pix("urn:lab|7", NORTH).await, id("text:lab/7").await);
    let session = sandbox.sign_in("north", "ann").await.unwrap();
    assert_eq!(released(session.records("text:7", "").await), USUAL);

    // A corrected number must not make two strangers one, and a failed message changes nothing.
    let corrected = ["urn:mrn|8", "urn:shared|stranger", "urn:mrn|7"];
    assert_eq!(adt.put(&corrected, None).await, "409 NOT_POSSIBLE");
    for (source, patient) in [(corrected[0], "text:8"), (corrected[1], "shared:stranger")] {
        assert_eq!(adt.pix(source, NORTH).await, id(patient).await);
    }

    let entries = logged(&sandbox, "north", Event::Administration).await;
    let acts = entries.iter().filter(|it| it.actor.user == "adt");
    let acts = Vec::from_iter(acts.map(|it| (&*it.details["act"], it.refused.is_some())));
    let (feed, merge) = (("feed patient", false), ("merge patient", false));
    assert_eq!(acts, [feed, feed, merge, merge, feed, merge, merge, feed, ("feed patient", true)]);

    // Once the operator has undone the tie, the old message is refused and the corrected one taken.
    let operator = sandbox.operator("north").await.unwrap();
    operator.unmerge("text:7".into(), "a mistyped number".into()).await.unwrap();
    assert_eq!(adt.put(&["urn:lab|1", ONE], None).await, "409 NOT_POSSIBLE");
    assert_eq!(adt.put(&["urn:mrn|7", ONE], None).await, "409 NOT_POSSIBLE");
    assert_eq!(adt.put(&corrected, None).await, "201 MSG_CREATED");
    assert_eq!(adt.pix("urn:lab|1", NORTH).await, id("shared:stranger").await);
}

#[tokio::test(flavor = "multi_thread")]
async fn making_two_known_patients_one_needs_the_right_merge_however_it_is_asked() {
    let sandbox = start_with_study().await;
    load(&sandbox, "north", &[("records.csv", "id,patient,domain\nn2,text:7,somatic\n")]).await;
    let adt = Fhir::admit(&sandbox, "adt", &[Right::Feed]).await;
    let mpi = Fhir::admit(&sandbox, "mpi", &[Right::Feed, Right::Merge]).await;
    let session = sandbox.sign_in("north", "ann").await.unwrap();
    let refused = "403 CALLER_NOT_ALLOWED";
    assert_eq!(adt.put(&["urn:mrn|7"], Some(ONE)).await, refused);
    assert_eq!(adt.put(&["urn:mrn|7", ONE], None).await, refused);
    assert_eq!(adt.put(&["urn:mrn|8", ONE], None).await, "201 MSG_CREATED");
    assert_eq!(adt.put(&["urn:mrn|7", "urn:mrn|8"], None).await, refused);
    assert_eq!(released(session.records(PATIENT, "").await), USUAL);

    // The duplicate has the only number that peers know, and the survivor takes that over.
    assert_eq!(mpi.put(&["urn:mrn|8"], Some("urn:mrn|7")).await, "200 MSG_UPDATED");
    let found = released(session.records("text:7", "").await);
    assert_eq!(found, [USUAL[0], "north/n2 ward", USUAL[1], USUAL[2]]);
}

#[tokio::test(flavor = "multi_thread")]
async fn no_message_sheds_a_block() {
    let sandbox = start_with_study().await;
    let mpi = Fhir::admit(&sandbox, "mpi", &[Right::Feed, Right::Merge]).await;
    assert_eq!(mpi.put(&["urn:mrn|7", ONE], None).await, "201 MSG_CREATED");
    let blocks = "patient,practitioner,start\ntext:7,shared:ann,2025-01-01\n";
    load(&sandbox, "north", &[("blocks.csv", blocks)]).await;
    let session = sandbox.sign_in("north", "ann").await.unwrap();
    let delete = mpi.send("DELETE", "/fhir/Patient?identifier=urn:mrn|7", &Value::Null).await;
    assert_eq!(delete.0, 405);
    for (identifiers, replaced_by, expected) in [
        (&["urn:mrn|7"][..], None, "200 MSG_UPDATED"),
        (&[ONE], None, "200 MSG_UPDATED"),
        (&["urn:mrn|7", "urn:shared|other"], None, "409 NOT_POSSIBLE"),
        (&["urn:mrn|7"], Some("urn:shared|other"), "409 NOT_POSSIBLE"),
        (&[ONE], Some("urn:shared|other"), "200 MSG_UPDATED"),
    ] {
        assert_eq!(mpi.put(identifiers, replaced_by).await, expected);
        for patient in [PATIENT, "text:7", "shared:other"] {
            assert_eq!(released(session.records(patient, "").await), [""; 0]);
        }
    }
    // The block alone kept the record closed.
    let operator = sandbox.operator("north").await.unwrap();
    operator.unmerge("text:7".into(), "a mistake".into()).await.unwrap();
    assert_eq!(released(session.records(PATIENT, "").await), [USUAL[0]]);
}
