use hospes_crypto::Kind;
use hospes_gateway::Right;
use serde_json::{Value, json};

use crate::client::{
    Client, PERSON, SSN, SSN_SYSTEM, identifier, named, parameters, reason, string, strings,
};

const STUDY: &str = "https://north.example/study";

fn context(domain: &str) -> Value {
    identifier("context", "https://north.example/domains", domain)
}

fn entry(operation: &str, domain: &str, name: &str, value: &str) -> Value {
    let resource = strings(&[("context", domain), (name, value)]);
    json!({"resource": resource, "request": {"method": "POST", "url": operation}})
}

fn bundle(entries: Vec<Value>) -> Value {
    json!({"resourceType": "Bundle", "type": "batch", "entry": entries})
}

#[tokio::test]
async fn identifiers_go_there_and_back_in_the_shapes_of_the_guide() {
    let client = Client::new();
    let original = identifier("original", SSN_SYSTEM, SSN);
    let pseudonym = identifier("pseudonym", STUDY, &client.member.patient("north.study", PERSON));
    let request = parameters([context("patients"), original.clone()]);
    let expected = parameters([context("patients"), original, pseudonym.clone()]);
    for uri in ["/fhir/$pseudonymize", "/fhir/$get-pseudonym"] {
        assert_eq!(client.post(uri, &request).await.json(), expected);
    }
    let request = parameters([context("patients"), pseudonym.clone()]);
    let parts = [context("patients"), identifier("value", SSN_SYSTEM, "999123456"), pseudonym];
    let expected = parameters([json!({"name": "original", "part": parts})]);
    assert_eq!(client.post("/fhir/$de-pseudonymize", &request).await.json(), expected);
}

/// That client sends strings, says `target` and `allowCreate`, and reads the pseudonym as a string.
#[tokio::test]
async fn the_requests_of_miracum_fhir_pseudonymizer_get_what_it_reads() {
    let client = Client::new();
    let uuid = "3f0c1d52-7a44-4e0b-9b1e-6c2a8d5e7f10";
    let pseudonym = client.member.id("north.study", Kind::Other, &format!("uuid:{uuid}"));
    let create = json!({"name": "allowCreate", "valueBoolean": true});
    let request = parameters([string("target", "resources"), string("original", uuid), create]);
    let reply = client.post("/fhir/$pseudonymize", &request).await;
    assert_eq!(reply.json(), strings(&[("pseudonym", &pseudonym)]));

    let request = strings(&[("target", "resources"), ("pseudonym", &pseudonym)]);
    let reply = client.post("/fhir/$de-pseudonymize", &request).await.json();
    let value = named(&named(&reply["parameter"], "original")["part"], "value");
    assert_eq!(value["valueIdentifier"], json!({"value": uuid}));
}

#[tokio::test]
async fn a_value_from_another_register_is_refused() {
    let client = Client::new();
    for (domain, system, value, status) in [
        ("numbers", "https://north.example/mrn", SSN, 200),
        ("numbers", "https://south.example/mrn", SSN, 400),
        ("numbers", SSN_SYSTEM, SSN, 400),
        ("patients", "https://north.example/mrn", SSN, 400),
        ("patients", "https://south.example/mrn", SSN, 400),
        ("resources", "https://south.example/ids", "3f0c1d527a444e0b9b1e6c2a8d5e7f10", 200),
    ] {
        let request = parameters([context(domain), identifier("original", system, value)]);
        let reply = client.post("/fhir/$pseudonymize", &request).await;
        assert_eq!(reply.status, status, "{domain} {system}");
    }
}

#[tokio::test]
async fn an_ambiguous_request_is_refused() {
    let client = Client::new();
    for extra in ["context", "target", "original"] {
        let request = strings(&[("context", "numbers"), ("original", "7"), (extra, "visits")]);
        let reply = client.post("/fhir/$pseudonymize", &request).await;
        assert_eq!(reply.failure(), "400 BAD_REQUEST");
    }
}

#[tokio::test]
async fn each_entry_of_a_batch_gets_its_own_answer_in_its_place() {
    let client = Client::with_account(|account| account.rights = [Right::Issue].into());
    let [seven, eight] = ["text:7", "text:8"].map(|id| client.member.patient("north.study", id));
    let person = client.member.patient("north.study", PERSON);
    let forward = |domain, value| entry("$pseudonymize", domain, "original", value);
    let (entries, expected): (Vec<_>, Vec<_>) = [
        (forward("numbers", "8"), ("200 OK", &*eight)),
        (forward("patients", SSN), ("200 OK", &person)),
        (forward("patients", "7"), ("400 Bad Request", "BAD_GLOBAL_ID")),
        (forward("numbers", ""), ("400 Bad Request", "VALUE_EMPTY")),
        (forward("unknown", "7"), ("404 Not Found", "UNKNOWN_CONTEXT")),
        (
            entry("$de-pseudonymize", "numbers", "pseudonym", &seven),
            ("403 Forbidden", "CALLER_NOT_ALLOWED"),
        ),
        (
            entry("$delete-pseudonym", "numbers", "original", "7"),
            ("405 Method Not Allowed", "BAD_REQUEST"),
        ),
        (entry("$rename", "numbers", "original", "7"), ("404 Not Found", "BAD_REQUEST")),
        (json!(null), ("400 Bad Request", "VALUE_ABSENT")),
        (forward("numbers", "7"), ("200 OK", &seven)),
        (forward("numbers", "8"), ("200 OK", &eight)),
    ]
    .into_iter()
    .unzip();
    let request = bundle(entries);
    let reply = client.post("/fhir", &request).await.json();
    let answers = reply["entry"].as_array().unwrap().iter().map(|entry| {
        let pseudonym = entry["resource"]["parameter"][0]["valueString"].as_str();
        (
            entry["response"]["status"].as_str().unwrap(),
            pseudonym.unwrap_or(reason(&entry["resource"])),
        )
    });
    assert_eq!(Vec::from_iter(answers), expected);
    assert_eq!(reply["type"], "batch-response");
    assert_eq!(client.calls(), ["issue x3", "issue x2"]);
    assert!(client.post("/fhir?_format=xml", &request).await.body.contains(&person));
}

#[tokio::test]
async fn only_a_batch_within_the_limit_is_taken() {
    let client = Client::new();
    let empty = client.post("/fhir", &bundle(vec![])).await.json();
    assert_eq!(empty, json!({"resourceType": "Bundle", "type": "batch-response"}));
    let transaction = json!({"resourceType": "Bundle", "type": "transaction"});
    assert_eq!(client.post("/fhir", &transaction).await.status, 400);
    assert_eq!(client.post("/fhir", &bundle(vec![json!({}); 10_001])).await.status, 413);
}

#[tokio::test]
async fn a_dicom_uid_goes_there_and_back() {
    let client = Client::new();
    let uid = "1.2.826.0.1.3680043.8.498.10203040506070809010203040506070809012";
    let pseudonym = client.member.id("north.study", Kind::Other, &format!("text:{uid}"));
    let request = strings(&[("context", "visits"), ("original", uid)]);
    let reply = client.post("/fhir/$pseudonymize", &request).await;
    assert_eq!(reply.json(), strings(&[("pseudonym", &pseudonym)]));
    let request = strings(&[("context", "visits"), ("pseudonym", &pseudonym)]);
    let reply = client.post("/fhir/$de-pseudonymize", &request).await.json();
    assert_eq!(named(&reply["parameter"][0]["part"], "value")["valueIdentifier"]["value"], uid);
}

#[tokio::test]
async fn one_number_is_one_person_in_two_names_of_a_register_and_two_people_in_two_registers() {
    let client = Client::new();
    let (mrn, lab) = ("https://north.example/mrn", "https://north.example/lab");
    let forward = async |system, value| {
        let request = parameters([context("numbers"), identifier("original", system, value)]);
        client.post("/fhir/$pseudonymize", &request).await
    };
    for (system, stored, named_back) in
        [(mrn, "text:7", mrn), ("urn:oid:2.999.1", "text:7", mrn), (lab, "text:lab/7", lab)]
    {
        let pseudonym =
            identifier("pseudonym", STUDY, &client.member.patient("north.study", stored));
        assert_eq!(forward(system, "7").await.json()["parameter"][2], pseudonym);
        let request = parameters([context("numbers"), pseudonym]);
        let reply = client.post("/fhir/$de-pseudonymize", &request).await.json();
        assert_eq!(reply["parameter"][0]["part"][1], identifier("value", named_back, "7"));
    }
    let refused = forward(mrn, "lab/7").await;
    assert_eq!(refused.failure(), "400 BAD_GLOBAL_ID");
    assert!(refused.body.contains("prefix of another system"));
}
