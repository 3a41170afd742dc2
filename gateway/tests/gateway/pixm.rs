use hospes_crypto::Kind;
use hospes_proto::v1::ErrorReason;
use serde_json::{Value, json};

use crate::client::{Client, PERSON, Reply, SSN, SSN_SYSTEM, identifier, parameters};
use crate::member::Fault;

const NORTH: &str = "urn:hospes:context:north";
const SOUTH: &str = "urn:hospes:context:south";
const STUDY: &str = "https://north.example/study";
const MRN: &str = "https://north.example/mrn";

async fn pix(client: &Client, system: &str, value: &str, targets: &[&str]) -> Reply {
    let targets: String = targets.iter().map(|uri| format!("&targetSystem={uri}")).collect();
    client.get(&format!("/fhir/Patient/$ihe-pix?sourceIdentifier={system}|{value}{targets}")).await
}

fn found(client: &Client, person: &str, systems: &[&str]) -> Value {
    parameters(systems.iter().map(|system| {
        let context = if *system == NORTH { "north" } else { "north.study" };
        let id = client.member.patient(context, person);
        let value = json!({"system": system, "value": id, "assigner": {"display": context}});
        json!({"name": "targetIdentifier", "valueIdentifier": value})
    }))
}

fn prescribed(reply: &Reply) -> Value {
    let issue = &reply.json()["issue"][0];
    json!([reply.status, issue["severity"], issue["code"], issue["diagnostics"]])
}

#[tokio::test]
async fn the_answer_keeps_to_the_target_systems() {
    let client = Client::new();
    let both = format!("{STUDY},{NORTH}");
    for (targets, systems) in [
        (&[][..], &[NORTH, STUDY][..]),
        (&[STUDY], &[STUDY]),
        (&[NORTH, STUDY, NORTH], &[NORTH, STUDY]),
        (&[&both], &[STUDY, NORTH]),
    ] {
        let reply = pix(&client, SSN_SYSTEM, SSN, targets).await;
        assert_eq!(reply.json(), found(&client, PERSON, systems));
    }
}

#[tokio::test]
async fn a_query_may_be_posted_and_answered_in_xml() {
    let client = Client::new();
    let target = json!({"name": "targetSystem", "valueUri": NORTH});
    let (source, id) =
        (identifier("sourceIdentifier", SSN_SYSTEM, SSN), client.member.patient("north", PERSON));
    let posted = json!({"name": "_format", "valueCode": "application/fhir+xml"});
    for (query, more) in [("?_format=xml", None), ("", Some(posted))] {
        let body = parameters([source.clone(), target.clone()].into_iter().chain(more));
        let reply = client.post(&format!("/fhir/Patient/$ihe-pix{query}"), &body).await;
        assert!(reply.body.contains(&format!(r#"<system value="{NORTH}"/><value value="{id}"/>"#)));
    }
}

#[tokio::test]
async fn a_local_id_is_translated_only_where_there_is_a_grant() {
    let client = Client::new();
    let id = client.member.patient("south", PERSON);
    assert_eq!(pix(&client, SOUTH, &id, &[]).await.json(), found(&client, PERSON, &[NORTH]));
    assert_eq!(pix(&client, SOUTH, &id, &[STUDY]).await.failure(), "403 NO_GRANT");
    *client.member.fault.lock() = Some(Fault::Fails(ErrorReason::OverBudget));
    assert_eq!(pix(&client, SOUTH, &id, &[]).await.failure(), "403 OVER_BUDGET");
}

#[tokio::test]
async fn the_source_identifier_is_not_returned() {
    let client = Client::new();
    let reply = pix(&client, NORTH, &client.member.patient("north", PERSON), &[NORTH]).await;
    assert_eq!(reply.json(), json!({"resourceType": "Parameters"}));
}

#[tokio::test]
async fn an_unknown_patient_gets_the_profiles_first_error() {
    let client = Client::new();
    for (system, value) in [
        (SSN_SYSTEM, "999-00-1111"),
        (SOUTH, "garbage"),
        (NORTH, "garbage"),
        (SOUTH, &client.member.patient("north", PERSON)),
        (SOUTH, &client.member.id("south", Kind::Practitioner, PERSON)),
    ] {
        let reply = pix(&client, system, value, &[]).await;
        let diagnostics = "sourceIdentifier Patient Identifier not found";
        assert_eq!(prescribed(&reply), json!([404, "error", "not-found", diagnostics]));
        assert!(!reply.body.contains(value));
    }
}

#[tokio::test]
async fn an_unknown_source_domain_gets_the_second() {
    let client = Client::new();
    for system in ["urn:oid:2.999", "", "urn:hospes:context:east", "urn:hospes:context:NORTH"] {
        let diagnostics = "sourceIdentifier Assigning Authority not found";
        let reply = pix(&client, system, SSN, &[]).await;
        assert_eq!(prescribed(&reply), json!([400, "error", "code-invalid", diagnostics]));
    }
}

/// A national system is no target either: PIXm never recovers a global ID.
#[tokio::test]
async fn an_unknown_target_domain_gets_the_third_before_anything_is_converted() {
    let client = Client::new();
    for target in ["urn:oid:2.999", SOUTH, SSN_SYSTEM, "urn:hospes:context:north.other"] {
        let reply = pix(&client, SSN_SYSTEM, SSN, &[NORTH, target]).await;
        assert_eq!(
            prescribed(&reply),
            json!([403, "error", "code-invalid", "targetSystem not found"])
        );
    }
    assert!(client.calls().is_empty());
}

#[tokio::test]
async fn a_query_needs_exactly_one_source_with_a_value() {
    let client = Client::new();
    assert_eq!(client.get("/fhir/Patient/$ihe-pix").await.failure(), "400 VALUE_ABSENT");
    assert_eq!(pix(&client, MRN, "", &[]).await.failure(), "400 VALUE_EMPTY");
    assert_eq!(pix(&client, MRN, "7", &[""]).await.failure(), "400 VALUE_EMPTY");
    let twice = pix(&client, MRN, "7&sourceIdentifier=8", &[]).await;
    assert_eq!(twice.failure(), "400 BAD_REQUEST");
}

#[tokio::test]
async fn a_value_is_read_exactly_or_refused() {
    let client = Client::new();
    for (sent, meant) in
        [("M%C3%BCller+1", "Müller 1"), ("a%5C|b%5C,c%5C$%5C%5C", r"a|b,c$\"), ("a%5Cb", r"a\b")]
    {
        let reply = pix(&client, MRN, sent, &[NORTH]).await;
        assert_eq!(reply.json(), found(&client, &format!("text:{meant}"), &[NORTH]), "{sent}");
    }
    // Read leniently, Latin-1's Müller and Möller would be one patient.
    assert_eq!(pix(&client, MRN, "M%FCller", &[]).await.failure(), "400 BAD_REQUEST");
}

/// An unescaped plus arrives as a space, which must not move a birth by a century.
#[tokio::test]
async fn a_swedish_plus_is_not_lost() {
    let client = Client::new();
    let system = "http://electronichealth.se/identifier/personnummer";
    let escaped = pix(&client, system, "121212%2B1212", &[NORTH]).await;
    assert_eq!(escaped.json(), found(&client, "se-pnr:191212121212", &[NORTH]));
    assert_ne!(pix(&client, system, "121212+1212", &[NORTH]).await.status, 200);
}

#[tokio::test]
async fn a_long_number_and_its_long_id_are_both_sources() {
    let (client, number) = (Client::new(), "MRN-2024-000123456789");
    let person = format!("text:{number}");
    assert_eq!(pix(&client, MRN, number, &[NORTH]).await.json(), found(&client, &person, &[NORTH]));
    let id = client.member.patient("south", &person);
    assert_eq!(pix(&client, SOUTH, &id, &[]).await.json(), found(&client, &person, &[NORTH]));
}
