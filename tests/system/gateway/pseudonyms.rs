//! Domains whose pseudonyms are stored.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::fhir::{Fhir, outcome, start_with_study};
use super::*;

const ALL: [Right; 4] = [Right::Issue, Right::Recover, Right::Assign, Right::Erase];
const ORIGINAL: &str = "number-4711";

fn request(domain: &str, name: &str, value: &str, count: u32) -> Value {
    json!({"resourceType": "Parameters", "parameter": [
        {"name": "context", "valueIdentifier": {"value": domain}},
        {"name": name, "valueIdentifier": {"value": value}},
        {"name": "count", "valueInteger": count},
        {"name": "reason", "valueString": "An incidental finding"},
    ]})
}

/// The value of each parameter or part of that name.
fn values(list: &Value, name: &str) -> Vec<String> {
    let of = |it: &Value| match it["valueIdentifier"]["value"].as_str() {
        Some(value) => Vec::from_iter((it["name"] == name).then(|| value.into())),
        None => values(&it["part"], name),
    };
    list.as_array().into_iter().flatten().flat_map(of).collect()
}

impl Fhir {
    /// The values that came back, or else the outcome.
    async fn mii(&self, operation: &str, domain: &str, value: &str, count: u32) -> Vec<String> {
        let (given, found) = match operation {
            "de-pseudonymize" => ("pseudonym", "value"),
            "pseudonymize-multiple" => ("original", "value"),
            _ => ("original", "pseudonym"),
        };
        let body = request(domain, given, value, count);
        let reply = self.send("POST", &format!("/fhir/${operation}"), &body).await;
        let values = values(&reply.1["parameter"], found);
        if values.is_empty() { vec![outcome(reply)] } else { values }
    }

    async fn study(&self, operation: &str, value: &str) -> String {
        self.mii(operation, "study", value, 0).await.concat()
    }

    async fn samples(&self, count: u32) -> Vec<String> {
        self.mii("pseudonymize-multiple", "samples", ORIGINAL, count).await
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn once_a_pseudonym_is_erased_not_even_the_keys_lead_to_its_original() {
    let sandbox = start_with_study().await;
    let ttp = Fhir::admit(&sandbox, "ttp", &ALL).await;
    let in_other = ttp.mii("pseudonymize", "other", ORIGINAL, 0).await.concat();
    let mut given = BTreeSet::from([in_other.clone()]);
    for (erase, done, afterwards) in [
        ("delete-pseudonym", "200 MSG_DELETED", "404 BAD_LOCAL_ID"),
        ("anonymize-original", "200 MSG_UPDATED", "404 NO_PSEUDONYM"),
    ] {
        assert_eq!(ttp.study("get-pseudonym", ORIGINAL).await, "404 NO_PSEUDONYM");
        assert_eq!(ttp.study(erase, ORIGINAL).await, "404 NO_PSEUDONYM");
        let pseudonym = ttp.study("pseudonymize", ORIGINAL).await;
        assert!(given.insert(pseudonym.clone()));
        for again in ["pseudonymize", "get-pseudonym"] {
            assert_eq!(ttp.study(again, ORIGINAL).await, pseudonym);
        }
        assert_eq!(ttp.study("de-pseudonymize", &pseudonym).await, ORIGINAL);
        assert_eq!(ttp.study(erase, ORIGINAL).await, done);
        assert_eq!(ttp.study("de-pseudonymize", &pseudonym).await, afterwards);
        let operator = sandbox.operator("north").await.unwrap();
        let recovered = operator.recover("north.study", "why", vec![pseudonym]).await.unwrap();
        assert!(recovered[0].id.starts_with("uuid:"));
    }
    assert_eq!(ttp.study("de-pseudonymize", &in_other).await, "404 BAD_LOCAL_ID");
    assert_eq!(ttp.mii("de-pseudonymize", "other", &in_other, 0).await, [ORIGINAL]);

    let acts = logged(&sandbox, "north", Event::Administration).await;
    let done = |it: &&Entry| it.batch.as_ref().is_some_and(|batch| batch.failed == 0);
    let acts = acts.iter().filter(done).map(|it| (&*it.actor.user, &*it.details["act"]));
    assert_eq!(
        Vec::from_iter(acts),
        [("ttp", "delete pseudonyms"), ("ttp", "anonymize originals")]
    );
    for (path, bytes) in files_under(sandbox.home("north").unwrap().root()) {
        assert!(!holds(&bytes, ORIGINAL) && !holds(&bytes, &in_other), "{path:?}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_original_gets_as_many_pseudonyms_as_are_asked_for_and_keeps_them_in_a_rotation() {
    let sandbox = start_with_study().await;
    let ttp = Fhir::admit(&sandbox, "ttp", &ALL).await;
    assert_eq!(ttp.samples(0).await, ["404 NO_PSEUDONYM"]);
    let (single, first) = (ttp.study("pseudonymize", ORIGINAL).await, ttp.samples(3).await);
    let home = sandbox.home("north").unwrap().root().to_str().unwrap();
    for step in ["stage", "promote"] {
        let args = ["keys", step, "--context", "north.study"];
        tokio::task::block_in_place(|| Site::new().run(home, &args)).success();
    }
    let all = [first, ttp.samples(2).await].concat();
    assert_eq!(
        Vec::from_iter(all.iter().map(|it| it.get(..4).unwrap())),
        ["P101", "P101", "P101", "P102", "P102"]
    );
    assert_eq!(BTreeSet::from_iter(&all).len(), 5);
    assert_eq!(ttp.samples(0).await, all);
    assert_eq!(ttp.study("pseudonymize", ORIGINAL).await, single);
    for pseudonym in &all {
        assert_eq!(ttp.mii("de-pseudonymize", "samples", pseudonym, 0).await, [ORIGINAL]);
    }

    let mut long = request("samples", "original", ORIGINAL, 0);
    long["parameter"][0]["valueIdentifier"]["system"] = "a".repeat(600).into();
    let listed = &ttp.send("POST", "/fhir/$pseudonymize-multiple", &long).await.1["parameter"];
    assert_eq!(["context", "original"].map(|name| values(listed, name).len()), [0, 5]);

    assert_eq!(ttp.samples(9_996).await, ["413 LIMIT"]);
    assert_eq!(ttp.mii("pseudonymize", "samples", ORIGINAL, 0).await, ["405 BAD_REQUEST"]);
    assert_eq!(ttp.study("pseudonymize-multiple", ORIGINAL).await, "405 BAD_REQUEST");
    assert_eq!(ttp.mii("delete-pseudonym", "samples", ORIGINAL, 0).await, ["200 MSG_DELETED"]);
    assert_eq!(ttp.samples(0).await, ["404 NO_PSEUDONYM"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn making_and_erasing_each_need_a_right_of_their_own() {
    let sandbox = start_with_study().await;
    let ttp = Fhir::admit(&sandbox, "ttp", &ALL).await;
    let reader = Fhir::admit(&sandbox, "reader", &[Right::Issue, Right::Recover]).await;
    let pseudonym = ttp.study("pseudonymize", ORIGINAL).await;
    for operation in ["pseudonymize", "delete-pseudonym", "anonymize-original"] {
        assert_eq!(reader.study(operation, ORIGINAL).await, "403 CALLER_NOT_ALLOWED");
    }
    assert_eq!(reader.samples(1).await, ["403 CALLER_NOT_ALLOWED"]);
    assert_eq!(reader.study("get-pseudonym", ORIGINAL).await, pseudonym);
    assert_eq!(logged(&sandbox, "north", Event::Call).await.len(), 4);
}

#[tokio::test(flavor = "multi_thread")]
async fn gpas_makes_a_pseudonym_only_when_allowed_to_and_one_for_a_repeated_original() {
    let sandbox = start_with_study().await;
    let ttp = Fhir::admit(&sandbox, "ttp", &ALL).await;
    let gpas = async |operation: &str| {
        let list = [("target", "study"), ("original", "7"), ("original", "8"), ("original", "7")];
        let list = list.map(|(name, value)| json!({"name": name, "valueString": value}));
        let body = json!({"resourceType": "Parameters", "parameter": list});
        ttp.send("POST", &format!("/ttp-fhir/fhir/gpas/${operation}"), &body).await
    };
    assert_eq!(outcome(gpas("pseudonymize").await), "404 NO_PSEUDONYM");
    let made = gpas("pseudonymizeAllowCreate").await;
    let pseudonyms = values(&made.1["parameter"], "pseudonym");
    assert!(pseudonyms[0] == pseudonyms[2] && pseudonyms[0] != pseudonyms[1]);
    assert_eq!(gpas("pseudonymize").await, made);
}
