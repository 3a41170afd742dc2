use hospes_crypto::Kind;
use serde_json::{Value, json};

use crate::client::{
    Client, GPAS, PERSON, Reply, SSN, identifier, named, parameters, reason, string,
};
use crate::member::Fault;

async fn call(client: &Client, operation: &str, domain: &str, values: &[&str]) -> Reply {
    let name = if operation == "dePseudonymize" { "pseudonym" } else { "original" };
    let values = values.iter().map(|value| string(name, value));
    let body = parameters([string("target", domain)].into_iter().chain(values));
    client.post(&format!("{GPAS}/${operation}"), &body).await
}

/// Each result's part of that name, read as miracum/fhir-pseudonymizer does, or its error's reason.
fn results(reply: &Reply, part: &str) -> Vec<String> {
    let read = |result: &Value| match result["name"] == "error" {
        true => reason(&named(&result["part"], "outcome")["resource"]).to_owned(),
        false => named(&result["part"], part)["valueIdentifier"]["value"].as_str().unwrap().into(),
    };
    reply.json()["parameter"].as_array().unwrap().iter().map(read).collect()
}

#[tokio::test]
async fn a_value_goes_there_and_back_in_the_shapes_of_gpas() {
    let client = Client::new();
    let pseudonym = client.member.patient("north.study", PERSON);
    let expected = |name, original| {
        let parts = [("original", original), ("target", "patients"), ("pseudonym", &*pseudonym)];
        let parts = parts.map(|(name, it)| identifier(name, "https://ths-greifswald.de/gpas", it));
        parameters([json!({"name": name, "part": parts})])
    };
    for operation in ["pseudonymize", "pseudonymizeAllowCreate"] {
        let reply = call(&client, operation, "patients", &[SSN]).await;
        assert_eq!(reply.json(), expected("pseudonym", SSN));
    }
    let reply = call(&client, "dePseudonymize", "patients", &[&pseudonym]).await;
    assert_eq!(reply.json(), expected("original", "999123456"));
}

#[tokio::test]
async fn a_list_is_one_call_that_keeps_its_order_and_duplicates() {
    let client = Client::new();
    let values = [SSN, "", "999-65-4321", "999-00-1111", "999 12 3456"];
    let reply = call(&client, "pseudonymize", "patients", &values).await;
    let [first, second] =
        [PERSON, "us-ssn:999654321"].map(|id| client.member.patient("north.study", id));
    assert_eq!(
        results(&reply, "pseudonym"),
        [&first, "VALUE_EMPTY", &second, "BAD_GLOBAL_ID", &first]
    );
    assert_eq!(client.calls(), ["issue x4"]);
    assert!(!reply.body.contains("999-00-1111"));
    let parts = &reply.json()["parameter"][3]["part"];
    assert_eq!(named(parts, "error-code")["valueCoding"]["code"], "value");
    let issue = &named(parts, "outcome")["resource"]["issue"][0];
    assert_eq!(issue["expression"], json!(["Parameters.parameter[4]"]));
}

#[tokio::test]
async fn a_long_value_gets_the_limit_and_is_never_cut() {
    let client = Client::new();
    let longest = &*format!("a:é4567890 {:0247}", 8);
    let reply = call(&client, "pseudonymize", "visits", &[longest]).await;
    let pseudonym = client.member.id("north.study", Kind::Other, &format!("text:{longest}"));
    assert_eq!(results(&reply, "pseudonym"), [&*pseudonym]);
    let reply = call(&client, "dePseudonymize", "visits", &[&pseudonym]).await;
    assert_eq!(results(&reply, "original"), [longest]);

    let reply = call(&client, "pseudonymize", "visits", &[&format!("{longest}0")]).await;
    assert_eq!(reply.failure(), "400 BAD_GLOBAL_ID");
    assert!(reply.body.contains("at most 259 bytes") && !reply.body.contains("4567890"));
}

#[tokio::test]
async fn a_pseudonym_of_another_context_kind_or_scheme_reads_as_any_bad_one() {
    let client = Client::new();
    let garbage = call(&client, "dePseudonymize", "patients", &["garbage"]).await;
    assert_eq!(garbage.failure(), "404 BAD_LOCAL_ID");
    for foreign in [
        client.member.patient("north", PERSON),
        client.member.id("north.study", Kind::Practitioner, PERSON),
        client.member.patient("north.study", "text:7"),
    ] {
        assert_eq!(
            call(&client, "dePseudonymize", "patients", &[&foreign]).await.body,
            garbage.body
        );
    }
}

#[tokio::test]
async fn a_request_fails_whole_when_nothing_can_be_trusted_or_converted() {
    let client = Client::new();
    let forward = async |domain, values| call(&client, "pseudonymize", domain, values).await;
    assert_eq!(forward("unknown", &[SSN]).await.failure(), "404 UNKNOWN_CONTEXT");
    let all_bad = forward("patients", &["7", ""]).await;
    assert_eq!((all_bad.status, all_bad.json()["issue"].as_array().unwrap().len()), (400, 2));
    let too_many = vec![""; 10_001];
    assert_eq!(forward("patients", &too_many).await.failure(), "413 LIMIT");
    *client.member.fault.lock() = Some(Fault::DropsAnItem);
    assert_eq!(forward("numbers", &["1", "2"]).await.failure(), "500 INTERNAL");
}

/// fts-next asks for a patient's pseudonym and, in the same domain, for a salt.
#[tokio::test]
async fn an_id_and_its_salt_get_two_pseudonyms() {
    let client = Client::new();
    let id = "3f0c1d52-7a44-4e0b-9b1e-6c2a8d5e7f10";
    let originals = [id, &format!("Salt_{id}")];
    let reply = call(&client, "pseudonymizeAllowCreate", "visits", &originals).await;
    let [pseudonym, salt] = &results(&reply, "pseudonym")[..] else { panic!("{}", reply.body) };
    let reply = call(&client, "dePseudonymize", "visits", &[pseudonym, salt]).await;
    assert_eq!(results(&reply, "original"), originals);
}
