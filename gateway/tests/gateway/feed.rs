//! How an ITI-104 message is read. What it does to a member is in `tests/system/gateway/pixm.rs`.

use hospes_gateway::Right;
use serde_json::{Value, json};

use crate::client::{Client, PERSON, Reply, SSN, SSN_SYSTEM};

const MRN: &str = "https://north.example/mrn";

fn id(system: &str, value: &str) -> Value {
    json!({"system": system, "value": value})
}

fn replaced_by(other: Value) -> Value {
    json!({"type": "replaced-by", "other": {"identifier": other}})
}

/// Sends the patient with the number 7, and with whatever `more` adds or replaces.
async fn put(client: &Client, more: Value) -> Reply {
    let mut patient = json!({"resourceType": "Patient", "identifier": [id(MRN, "7")]});
    patient.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    let uri = format!("/fhir/Patient?identifier={MRN}|7");
    client.send(client.request("PUT", &uri, patient.to_string())).await
}

#[tokio::test]
async fn only_current_identifiers_of_known_systems_are_passed_on() {
    let with = |key: &str, value| json!({"system": MRN, "value": "8", key: value});
    let ending = |end| with("period", json!({"end": end}));
    for (other, expected) in [
        (id(SSN_SYSTEM, SSN), " us-ssn:999-12-3456"),
        (id("https://north.example/lab", "7"), " text:lab/7"),
        (id("urn:oid:2.999.9", "8"), ""),
        (json!({"value": "8"}), ""),
        (json!({"system": SSN_SYSTEM, "_value": {"extension": []}}), ""),
        (with("use", json!("old")), ""),
        (with("use", json!("secondary")), " text:8"),
        // The member's clock says 15 January 2027.
        (ending("2027-01-15"), ""),
        (ending("soon"), ""),
        (ending("2027-01-16"), " text:8"),
    ] {
        let client = Client::new();
        let reply = put(&client, json!({"identifier": [other, id(MRN, "7")]})).await;
        assert_eq!((reply.status, client.calls()), (201, vec![format!("feed text:7{expected}")]));
    }
}

#[tokio::test]
async fn a_duplicate_names_its_survivor_and_an_inactive_patient_joins_no_one() {
    let client = Client::new();
    let local = client.member.patient("north", PERSON);
    let see_also = json!({"type": "seealso", "other": {"reference": "Patient/9"}});
    for more in [
        json!({"active": false, "link": [see_also, replaced_by(id(MRN, "8"))]}),
        json!({"link": [replaced_by(id("urn:hospes:context:north", &local))]}),
        json!({"active": false, "identifier": [id(MRN, "7"), id(SSN_SYSTEM, SSN)]}),
    ] {
        put(&client, more).await;
    }
    let into_local = format!("feed text:7 into {local}");
    assert_eq!(client.calls(), ["feed text:7 into text:8", &into_local, "feed text:7"]);
}

#[tokio::test]
async fn what_is_not_understood_changes_nothing() {
    let client = Client::new();
    let link = |other| json!({"link": [{"type": "replaced-by", "other": other}]});
    for (more, failure, why) in [
        (json!({"resourceType": "Person"}), "400 BAD_REQUEST", "must be Patient"),
        (json!({"identifier": [id(MRN, "8")]}), "400 BAD_REQUEST", "lacks the identifier"),
        (json!({"modifierExtension": [{"url": "urn:a"}]}), "400 BAD_REQUEST", "modifierExtension"),
        (json!({"active": "no"}), "400 BAD_REQUEST", "true or false"),
        (link(json!({"reference": "Patient/8"})), "400 VALUE_ABSENT", "link.other.identifier"),
        (link(json!({"identifier": id("urn:a", "8")})), "400 BAD_GLOBAL_ID", "not listed"),
        (
            json!({"link": [replaced_by(id(MRN, "8")), replaced_by(id(MRN, "9"))]}),
            "400 BAD_REQUEST",
            "one other at most",
        ),
        (
            json!({"identifier": [id(MRN, "7"), id("https://north.example/pacs", "1")]}),
            "403 CALLER_NOT_ALLOWED",
            "fed by another account",
        ),
    ] {
        let reply = put(&client, more).await;
        assert_eq!(reply.failure(), failure, "{why}");
        assert!(reply.body.contains(why), "{}", reply.body);
    }
    assert!(client.calls().is_empty());
}

#[tokio::test]
async fn feeding_and_merging_each_need_their_right() {
    for lacking in [Right::Feed, Right::Merge] {
        let client = Client::with_account(|account| account.rights.retain(|it| *it != lacking));
        let reply = put(&client, json!({"link": [replaced_by(id(MRN, "8"))]})).await;
        assert!(reply.body.contains(&format!("lacks the right `{lacking}`")), "{}", reply.body);
        assert_eq!((client.calls().len(), client.member.refusals.lock().len()), (0, 1));
    }
}
