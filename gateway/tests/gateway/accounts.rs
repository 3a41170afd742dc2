//! No operation runs without its account, right and context.

use axum::body::Body;
use data_encoding::BASE64;
use hospes_gateway::Right;
use hospes_proto::v1::ErrorReason;
use http::Request;
use jiff::SignedDuration;

use crate::authzen::{EVALUATION, EVALUATIONS, question};
use crate::client::{Client, GPAS, PERSON, SSN, SSN_SYSTEM, strings, with_header};
use crate::member::{EXPIRY, Fault};

const METADATA: [&str; 3] =
    ["/fhir/metadata", "/ttp-fhir/fhir/gpas/metadata", "/.well-known/authzen-configuration"];

/// A good request for each operation, with the right that it needs.
fn operations(client: &Client) -> Vec<(Right, Request<Body>)> {
    let pseudonym = client.member.patient("north.study", PERSON);
    let forward = strings(&[("target", "patients"), ("original", SSN)]).to_string();
    let back = strings(&[("target", "patients"), ("pseudonym", &pseudonym)]).to_string();
    let post = |uri: &str, body: &String| client.request("POST", uri, body.clone());
    let pix = |source| {
        let query = format!("sourceIdentifier={source}&targetSystem=urn:hospes:context:north");
        client.request("GET", &format!("/fhir/Patient/$ihe-pix?{query}"), "")
    };
    let at_south = client.member.patient("south", PERSON);
    vec![
        (Right::Issue, post(&format!("{GPAS}/$pseudonymize"), &forward)),
        (Right::Issue, post(&format!("{GPAS}/$pseudonymizeAllowCreate"), &forward)),
        (Right::Recover, post(&format!("{GPAS}/$dePseudonymize"), &back)),
        (Right::Issue, post("/fhir/$pseudonymize", &forward)),
        (Right::Issue, post("/fhir/$get-pseudonym", &forward)),
        (Right::Recover, post("/fhir/$de-pseudonymize", &back)),
        (Right::Issue, pix(format!("{SSN_SYSTEM}%7C{SSN}"))),
        (Right::Translate, pix(format!("urn:hospes:context:south%7C{at_south}"))),
        (Right::Decide, post(EVALUATION, &question().to_string())),
        (Right::Decide, post(EVALUATIONS, &question().to_string())),
    ]
}

fn anonymous(mut request: Request<Body>) -> Request<Body> {
    request.headers_mut().remove("authorization");
    request
}

#[tokio::test]
async fn no_route_is_open_by_default() {
    let client = Client::new();
    let others = METADATA.iter().chain(&["/fhir", "/fhir/Unknown"]);
    let others = others.map(|uri| client.request("GET", uri, ""));
    for request in operations(&client).into_iter().map(|(_, request)| request).chain(others) {
        let reply = client.send(anonymous(request)).await;
        assert_eq!(reply.failure(), "401 UNKNOWN_CALLER");
        assert!(reply.headers["www-authenticate"].as_bytes().starts_with(b"Bearer"));
        assert_eq!(std::mem::take(&mut *client.member.refusals.lock()), [None]);
    }
    assert!(client.calls().is_empty());
}

#[tokio::test]
async fn opening_the_metadata_opens_nothing_else() {
    let client = Client::with_settings("open_metadata = true");
    for uri in METADATA {
        assert_eq!(client.send(anonymous(client.request("GET", uri, ""))).await.status, 200);
    }
    for (_, request) in operations(&client) {
        assert_eq!(client.send(anonymous(request)).await.status, 401);
    }
}

#[tokio::test]
async fn each_operation_needs_exactly_its_own_right() {
    for lacking in [Right::Issue, Right::Recover, Right::Translate, Right::Decide] {
        let client = Client::with_account(|account| account.rights.retain(|it| *it != lacking));
        for (needed, request) in operations(&client) {
            let (uri, calls) = (request.uri().clone(), client.calls().len());
            let reply = client.send(request).await;
            let expected = if needed == lacking { (403, false) } else { (200, true) };
            assert_eq!((reply.status, client.calls().len() > calls), expected, "{uri}");
            assert_eq!(reply.headers["cache-control"], "no-store");
        }
    }
}

#[tokio::test]
async fn each_operation_needs_its_context() {
    let client = Client::with_account(|it| it.contexts = ["south".parse().unwrap()].into());
    for (_, request) in operations(&client) {
        assert_eq!(client.send(request).await.status, 403);
        assert_eq!(std::mem::take(&mut *client.member.refusals.lock()), [Some("lab".into())]);
    }
    assert!(client.calls().is_empty());
}

#[tokio::test]
async fn a_failing_backend_is_never_a_success() {
    let client = Client::new();
    let away = Fault::Fails(ErrorReason::Unavailable);
    for (fault, failure) in [
        (away, "503 UNAVAILABLE"),
        (Fault::LosesItsAccounts, "503 UNAVAILABLE"),
        (Fault::DropsAnItem, "500 INTERNAL"),
    ] {
        *client.member.fault.lock() = Some(fault);
        for (_, request) in operations(&client) {
            assert_eq!(client.send(request).await.failure(), failure);
        }
    }
}

#[tokio::test]
async fn an_account_ends_at_its_expiry_or_its_revocation() {
    let client = Client::new();
    let before = EXPIRY - SignedDuration::from_nanos(1);
    for (now, status) in [(EXPIRY, 401), (before, 200)] {
        *client.member.now.lock() = now;
        assert_eq!(client.get("/fhir/metadata").await.status, status);
    }
    client.member.accounts.lock().clear();
    assert_eq!(client.get("/fhir/metadata").await.status, 401);
}

#[tokio::test]
async fn a_token_is_sent_as_a_bearer_token_or_a_password() {
    let client = Client::new();
    let token = &client.token;
    let basic = |pair: String| format!("Basic {}", BASE64.encode(pair.as_bytes()));
    for (header, status) in [
        (format!("bearer  {token}"), 200),
        (basic(format!("anyone:{token}")), 200),
        (basic(format!("{token}:")), 401),
        (format!("Bearer {token}0"), 401),
        (format!("Bearer {}", Client::new().token), 401),
        (token.clone(), 401),
    ] {
        let request = client.request("GET", "/fhir/metadata", "");
        let reply = client.send(with_header(request, "authorization", &header)).await;
        assert_eq!(reply.status, status);
        assert!(!reply.body.contains(token));
    }
}

#[tokio::test]
async fn recovering_needs_a_reason_from_the_request_or_the_account() {
    for (standing, given, recorded) in [
        (None, None, None),
        (Some(" "), None, None),
        (Some("study 7"), Some(" "), None),
        (Some("study 7"), None, Some("recover (study 7) x1")),
        (Some("study 7"), Some("a finding"), Some("recover (a finding) x1")),
        (None, Some("a finding"), Some("recover (a finding) x1")),
    ] {
        let client = Client::with_account(|it| it.standing_reason = standing.map(Into::into));
        let pseudonym = client.member.patient("north.study", PERSON);
        let mut pairs = vec![("target", "patients"), ("pseudonym", &pseudonym)];
        pairs.extend(given.map(|reason| ("reason", reason)));
        let reply = client.post("/fhir/$de-pseudonymize", &strings(&pairs)).await;
        assert_eq!(reply.status, if recorded.is_some() { 200 } else { 400 });
        assert_eq!(client.calls(), recorded.as_slice());
    }
}
