//! Calls the gateway's routes as one account.

use std::sync::Arc;

use axum::Router;
use axum::body::{Body, to_bytes};
use hospes_gateway::{Account, Credential, Gateway};
use http::{HeaderMap, Request};
use secrecy::ExposeSecret;
use serde_json::{Value, json};
use tower::ServiceExt;

use crate::member::{Member, account};

pub(crate) const URL: &str = "https://localhost:7006";
pub(crate) const GPAS: &str = "/ttp-fhir/fhir/gpas";
pub(crate) const SSN_SYSTEM: &str = "http://hl7.org/fhir/sid/us-ssn";
pub(crate) const SSN: &str = "999-12-3456";
pub(crate) const PERSON: &str = "us-ssn:999123456";

const SETTINGS: &str = r#"
    [domains]
    patients = { context = "north.study", kind = "patient", scheme = "us-ssn" }
    numbers = { context = "north.study", kind = "patient", scheme = "text" }
    visits = { context = "north.study", kind = "other", scheme = "text" }
    resources = { context = "north.study", kind = "other", scheme = "uuid" }

    [systems]
    "https://north.example/mrn" = { scheme = "text" }
    "urn:oid:2.999.1" = { same_as = "https://north.example/mrn" }
    "https://north.example/lab" = { scheme = "text", prefix = "lab/" }
    "https://north.example/pacs" = { scheme = "text", prefix = "pacs/", fed_by = "pacs" }
    "https://north.example/study" = { context = "north.study" }
"#;

pub(crate) struct Client {
    pub(crate) member: Arc<Member>,
    pub(crate) routes: Router,
    pub(crate) token: String,
}

pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    pub(crate) body: String,
}

impl Client {
    pub(crate) fn new() -> Self {
        Self::with_settings("")
    }

    pub(crate) fn with_settings(settings: &str) -> Self {
        let member = Arc::new(Member::new());
        let (token, credential) = Credential::new_token().unwrap();
        member.accounts.lock().push((credential, account()));
        let settings = toml::from_str(&format!("{settings}{SETTINGS}")).unwrap();
        let gateway = Gateway::new("north".parse().unwrap(), URL, settings, member.clone());
        Self {
            member,
            routes: gateway.unwrap().routes().unwrap(),
            token: token.expose_secret().into(),
        }
    }

    pub(crate) fn with_account(change: impl FnOnce(&mut Account)) -> Self {
        let client = Self::new();
        change(&mut client.member.accounts.lock()[0].1);
        client
    }

    pub(crate) fn calls(&self) -> Vec<String> {
        self.member.calls.lock().clone()
    }

    pub(crate) async fn get(&self, uri: &str) -> Reply {
        self.send(self.request("GET", uri, "")).await
    }

    pub(crate) async fn post(&self, uri: &str, body: &Value) -> Reply {
        self.send(self.request("POST", uri, body.to_string())).await
    }

    pub(crate) fn request(&self, method: &str, uri: &str, body: impl Into<Body>) -> Request<Body> {
        let request = Request::builder().method(method).uri(uri);
        let request = request.header("authorization", format!("Bearer {}", self.token));
        request.header("content-type", "application/json").body(body.into()).unwrap()
    }

    pub(crate) async fn send(&self, request: Request<Body>) -> Reply {
        let is_fhir = request.uri().path().contains("/fhir");
        let (head, body) = self.routes.clone().oneshot(request).await.unwrap().into_parts();
        let body = String::from_utf8(to_bytes(body, usize::MAX).await.unwrap().into()).unwrap();
        let reply = Reply { status: head.status.as_u16(), headers: head.headers, body };
        if is_fhir {
            reply.check_and_keep_as_fhir();
        }
        reply
    }
}

impl Reply {
    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }

    /// The status, and the reason in an OperationOutcome or before AuthZEN's message.
    pub(crate) fn failure(&self) -> String {
        match serde_json::from_str(&self.body) {
            Ok(outcome) => format!("{} {}", self.status, reason(&outcome)),
            Err(_) => format!("{} {}", self.status, self.body.split(':').next().unwrap()),
        }
    }

    /// Every FHIR reply of every test passes here, and is kept for `check_fhir.py` on request.
    fn check_and_keep_as_fhir(&self) {
        let (extension, outcome) = match self.headers["content-type"].to_str().unwrap() {
            "application/fhir+json; charset=utf-8" => {
                ("json", r#"{"resourceType":"OperationOutcome""#)
            }
            "application/fhir+xml; charset=utf-8" => ("xml", "<OperationOutcome "),
            other => panic!("a FHIR reply came as {other}"),
        };
        let is_error = self.body.starts_with(outcome) && !self.body.contains("informational");
        assert_eq!(is_error, self.status >= 300, "{}", self.body);
        if let Some(folder) = std::env::var_os("HOSPES_FHIR_REPLIES") {
            let file = tempfile::NamedTempFile::with_suffix_in(format!(".{extension}"), folder);
            std::fs::write(file.unwrap().keep().unwrap().1, &self.body).unwrap();
        }
    }
}

pub(crate) fn with_header(
    mut request: Request<Body>,
    name: &'static str,
    value: &str,
) -> Request<Body> {
    request.headers_mut().insert(name, value.parse().unwrap());
    request
}

pub(crate) fn reason(outcome: &Value) -> &str {
    outcome["issue"][0]["details"]["coding"][0]["code"].as_str().unwrap_or("no reason")
}

pub(crate) fn parameters(list: impl IntoIterator<Item = Value>) -> Value {
    json!({"resourceType": "Parameters", "parameter": Vec::from_iter(list)})
}

pub(crate) fn string(name: &str, value: &str) -> Value {
    json!({"name": name, "valueString": value})
}

pub(crate) fn identifier(name: &str, system: &str, value: &str) -> Value {
    json!({"name": name, "valueIdentifier": {"system": system, "value": value}})
}

pub(crate) fn strings(pairs: &[(&str, &str)]) -> Value {
    parameters(pairs.iter().map(|(name, value)| string(name, value)))
}

pub(crate) fn named<'a>(list: &'a Value, name: &str) -> &'a Value {
    list.as_array().unwrap().iter().find(|parameter| parameter["name"] == name).unwrap()
}
