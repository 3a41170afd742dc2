//! A number such as `c-2-4-1` is that of a rule in AuthZEN's certification scenario. Its fixture
//! policy, with `write` and `delete`, is not ours: such a request is well formed and denied.

use hospes_gateway::{Access, Doctor, RecordDescription, Right};
use hospes_proto::v1::ErrorReason;
use serde_json::{Value, json};

use crate::client::{Client, Reply, URL, with_header};
use crate::member::Fault;

pub(crate) const EVALUATION: &str = "/access/v1/evaluation";
pub(crate) const EVALUATIONS: &str = "/access/v1/evaluations";

pub(crate) fn question() -> Value {
    json!({
        "subject": {"type": "user", "id": "alice"},
        "action": {"name": "read"},
        "resource": {"type": "record", "id": "record-1"},
    })
}

/// The question, with the member at `path` set or removed.
fn changed(path: &str, value: Option<Value>) -> Value {
    let mut body = question();
    let (parent, key) = path.rsplit_once('/').unwrap();
    let parent = body.pointer_mut(parent).unwrap().as_object_mut().unwrap();
    match value {
        Some(value) => parent.insert(key.into(), value),
        None => parent.remove(key),
    };
    body
}

fn batch(semantic: &str, items: Value) -> Value {
    let mut body = changed("/evaluations", Some(items));
    body["options"] = json!({"evaluations_semantic": semantic});
    body
}

fn record(number: u8) -> Value {
    json!({"resource": {"type": "record", "id": format!("record-{number}")}})
}

fn success(reply: &Reply) -> Value {
    assert_eq!(reply.status, 200, "{}", reply.body);
    assert_eq!(reply.headers["content-type"], "application/json");
    reply.json()
}

fn decisions(reply: &Reply) -> Vec<bool> {
    let body = success(reply);
    assert!(body.get("decision").is_none());
    let items = body["evaluations"].as_array().unwrap();
    items.iter().map(|item| item["decision"].as_bool().unwrap()).collect()
}

/// c-2-2-1, c-2-3, c-2-6, c-3-4-2
#[tokio::test]
async fn a_permit_names_its_rules_and_a_denial_says_nothing() {
    let client = Client::new();
    for uri in [EVALUATION, EVALUATION, EVALUATIONS] {
        let permit = success(&client.post(uri, &question()).await);
        assert_eq!(permit, json!({"decision": true, "context": {"rules": ["ward"]}}));
        let other = changed("/resource/id", Some(json!("record-2")));
        assert_eq!(success(&client.post(uri, &other).await), json!({"decision": false}));
    }
}

/// c-2-2-3, c-2-2-8, c-2-2-9, c-3-4-3
#[tokio::test]
async fn optional_and_unknown_members_change_nothing() {
    let client = Client::new();
    for (path, value) in [
        ("/context", json!({"time": "2026-03-01T09:30+01:00", "device": 4})),
        ("/context", json!(null)),
        ("/subject/properties", json!({"department": "Sales", "role": "manager"})),
        ("/action/properties", json!({"method": "GET"})),
        ("/resource/properties", json!({"status": "active", "owner": "bob"})),
        ("/later", json!({"nested": [true, -1, 0.5, null, {"nested": "again"}]})),
        ("/evaluations", json!([])),
    ] {
        for uri in [EVALUATION, EVALUATIONS] {
            let reply = client.post(uri, &changed(path, Some(value.clone()))).await;
            assert_eq!(success(&reply)["decision"], true, "{path}");
        }
    }
}

/// c-2-2-2, and the requests of c-2-2-4 to c-2-2-7
#[tokio::test]
async fn an_unknown_action_or_type_is_denied_without_asking_the_pdp() {
    let client = Client::new();
    for (path, value) in [
        ("/action/name", json!("write")),
        ("/action", json!({"name": "delete", "properties": {"soft": true}})),
        ("/subject/type", json!("robot")),
        ("/resource/type", json!("invoice")),
    ] {
        let body = success(&client.post(EVALUATION, &changed(path, Some(value))).await);
        assert_eq!(body["decision"], false);
        assert_eq!(body["context"]["error"]["reason"], "BAD_REQUEST");
    }
    assert!(client.calls().is_empty());
}

/// c-2-4-1, c-2-4-2, c-2-4-6
#[tokio::test]
async fn a_required_member_that_is_absent_null_empty_or_mistyped_is_a_bad_request() {
    let client = Client::new();
    let texts = ["/subject/type", "/subject/id", "/action/name", "/resource/type", "/resource/id"];
    for path in texts.into_iter().chain(["/subject", "/action", "/resource"]) {
        let if_empty = if texts.contains(&path) { "400 VALUE_EMPTY" } else { "400 BAD_REQUEST" };
        for (value, failure) in [
            (None, "400 VALUE_ABSENT"),
            (Some(json!(null)), "400 VALUE_NULL"),
            (Some(json!("")), if_empty),
            (Some(json!(123)), "400 BAD_REQUEST"),
            (Some(json!(["alice"])), "400 BAD_REQUEST"),
        ] {
            for uri in [EVALUATION, EVALUATIONS] {
                let reply = client.post(uri, &changed(path, value.clone())).await;
                assert_eq!(reply.failure(), failure, "{path}");
            }
        }
    }
    assert!(client.calls().is_empty());
}

/// c-2-4-3, c-2-4-4, c-2-4-5
#[tokio::test]
async fn a_body_that_is_not_one_json_object_is_a_bad_request() {
    let client = Client::new();
    let good = question().to_string();
    let twice = good.replace(r#""id":"alice""#, r#""id":"bob","\u0069d":"alice""#);
    for uri in [EVALUATION, EVALUATIONS] {
        for body in ["", "{", "[]", "null", &format!("{good}{good}"), &"[".repeat(9999), &twice] {
            let reply = client.send(client.request("POST", uri, body.to_owned())).await;
            assert_eq!(reply.failure(), "400 BAD_REQUEST");
        }
        for (media_type, status) in [("text/plain", 400), ("Application/JSON; charset=utf-8", 200)]
        {
            let request = client.request("POST", uri, good.clone());
            let reply = client.send(with_header(request, "content-type", media_type)).await;
            assert_eq!(reply.status, status);
        }
    }
}

/// c-2-5
#[tokio::test]
async fn the_request_id_comes_back_with_an_answer_or_an_error() {
    let client = Client::new();
    for uri in [EVALUATION, EVALUATIONS] {
        for body in [question().to_string(), String::new()] {
            let request = with_header(client.request("POST", uri, body), "x-request-id", "r-17");
            assert_eq!(client.send(request).await.headers["x-request-id"], "r-17");
        }
    }
}

/// c-3-2, c-3-3
#[tokio::test]
async fn an_item_inherits_or_replaces_each_default_whole() {
    let client = Client::new();
    let items = json!([
        {},
        record(2),
        {"context": {"overrule_reason": "unconscious on arrival"}},
        {"action": {"name": "write"}},
        {"resource": {"id": "record-1"}},
    ]);
    let mut body = changed("/evaluations", Some(items));
    body["context"] = json!({"purpose": "treatment"});
    let reply = client.post(EVALUATIONS, &body).await;
    assert_eq!(decisions(&reply), [true, false, true, false, false]);
    assert_eq!(client.calls(), ["decide x2", "decide x1"]);
    let purposes: Vec<_> =
        client.member.questions.lock().iter().map(|(access, _)| access.purpose.clone()).collect();
    assert_eq!(purposes, ["treatment", "treatment", ""]);
}

/// c-3-2-5, c-3-4-1
#[tokio::test]
async fn a_bad_item_fails_alone() {
    let items = json!([question(), changed("/resource", None), 7, null, question()]);
    let reply = Client::new().post(EVALUATIONS, &json!({"evaluations": items})).await;
    assert_eq!(decisions(&reply), [true, false, false, false, true]);
    assert_eq!(reply.json()["evaluations"][1]["context"]["error"]["reason"], "VALUE_ABSENT");
}

#[tokio::test]
async fn a_semantic_stops_before_the_pdp_is_asked_again() {
    for (semantic, records, expected) in [
        ("execute_all", [2, 1, 2], &[false, true, false][..]),
        ("deny_on_first_deny", [1, 2, 1], &[true, false]),
        ("deny_on_first_deny", [1, 1, 1], &[true, true, true]),
        ("permit_on_first_permit", [2, 1, 1], &[false, true]),
        ("permit_on_first_permit", [2, 2, 2], &[false, false, false]),
    ] {
        let client = Client::new();
        let reply = client.post(EVALUATIONS, &batch(semantic, json!(records.map(record)))).await;
        assert_eq!(decisions(&reply), expected, "{semantic}");
        assert_eq!(client.member.questions.lock().len(), expected.len());
    }
}

#[tokio::test]
async fn an_error_counts_as_a_denial_in_each_semantic() {
    let client = Client::new();
    for (semantic, expected) in
        [("deny_on_first_deny", &[false][..]), ("permit_on_first_permit", &[false, true])]
    {
        let reply = client.post(EVALUATIONS, &batch(semantic, json!([7, {}, {}]))).await;
        assert_eq!(decisions(&reply), expected);
    }
    *client.member.fault.lock() = Some(Fault::Fails(ErrorReason::Unavailable));
    let reply = client.post(EVALUATIONS, &batch("execute_all", json!([{}, {}]))).await;
    assert_eq!(decisions(&reply), [false, false]);
    assert_eq!(reply.json()["evaluations"][1]["context"]["error"]["status"], 503);
}

#[tokio::test]
async fn a_fault_at_the_top_spoils_the_whole_batch() {
    let client = Client::new();
    for (body, status) in [
        (batch("first_come", json!([{}])), 400),
        (batch("execute_all", json!({})), 400),
        (json!({"subject": "alice", "evaluations": [question()]}), 400),
        (json!({"options": 1, "evaluations": [question()]}), 400),
        (batch("execute_all", json!(vec![json!({}); 10_001])), 413),
    ] {
        assert_eq!(client.post(EVALUATIONS, &body).await.status, status);
    }
    assert!(client.calls().is_empty());
}

#[tokio::test]
async fn the_pdp_gets_each_attribute_in_its_place() {
    let client = Client::new();
    let properties = json!({"patient": "p", "domain": "o", "treatment": "t", "department": "e",
        "discipline": "i", "category": "c"});
    let mut body = changed("/resource/properties", Some(properties));
    body["subject"] = json!({"type": "token", "id": "signed"});
    body["context"] = json!({"purpose": "u", "overrule_reason": "r"});
    assert_eq!(success(&client.post(EVALUATION, &body).await)["decision"], true);
    let doctor = Doctor::Token("signed".into());
    let access = Access { doctor, purpose: "u".into(), overrule_reason: "r".into() };
    let record = RecordDescription {
        id: "record-1".into(),
        patient: Some("p".into()),
        domain: "o".into(),
        treatment: "t".into(),
        department: "e".into(),
        discipline: "i".into(),
        category: "c".into(),
    };
    assert!(*client.member.questions.lock() == [(access, record)]);
}

#[tokio::test]
async fn a_null_or_empty_patient_does_not_become_a_question_about_a_stored_record() {
    let client = Client::new();
    for (patient, reason) in [(json!(null), "VALUE_NULL"), (json!(" "), "VALUE_EMPTY")] {
        let body = changed("/resource/properties", Some(json!({"patient": patient})));
        let answer = success(&client.post(EVALUATION, &body).await);
        assert_eq!(answer["decision"], false);
        assert_eq!(answer["context"]["error"]["reason"], reason);
    }
    assert!(client.calls().is_empty());
}

#[tokio::test]
async fn naming_a_user_is_a_right_and_showing_a_token_is_not() {
    let client = Client::with_account(|account| account.rights = [Right::Decide].into());
    assert_eq!(client.post(EVALUATION, &question()).await.failure(), "403 CALLER_NOT_ALLOWED");
    let reply = client.post(EVALUATIONS, &batch("execute_all", json!([{}]))).await;
    assert_eq!(decisions(&reply), [false]);
    assert!(client.calls().is_empty());
    for (token, decision) in [("signed", true), ("unsigned", false)] {
        let body = changed("/subject", Some(json!({"type": "token", "id": token})));
        assert_eq!(success(&client.post(EVALUATION, &body).await)["decision"], decision);
    }
}

/// c-6
#[tokio::test]
async fn the_metadata_names_both_endpoints_under_the_public_address() {
    let own = r#"url = "https://pdp.north.example/""#;
    for (settings, url) in [("", URL), (own, "https://pdp.north.example")] {
        let reply = Client::with_settings(settings).get("/.well-known/authzen-configuration").await;
        let expected = json!({
            "policy_decision_point": url,
            "access_evaluation_endpoint": format!("{url}{EVALUATION}"),
            "access_evaluations_endpoint": format!("{url}{EVALUATIONS}"),
        });
        assert_eq!(success(&reply), expected);
    }
}
