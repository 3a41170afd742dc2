//! Calling the FHIR routes of `north`, on its real services.

use std::sync::Arc;

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::http::Request;
use hospes_gateway::{Gateway, Services};
use serde_json::Value;
use tower::ServiceExt;

use super::*;

const SETTINGS: &str = r#"
    [domains]
    study = { context = "north.study", kind = "patient", scheme = "text", pseudonyms = "stored" }
    other = { context = "north.study", kind = "patient", scheme = "text", pseudonyms = "stored" }
    samples = { context = "north.study", kind = "patient", scheme = "text", pseudonyms = "multiple" }

    [systems]
    "urn:mrn" = { scheme = "text" }
    "urn:lab" = { scheme = "text", prefix = "lab/" }
    "urn:shared" = { scheme = "shared" }
"#;

pub(super) struct Fhir {
    routes: Router,
    token: String,
}

pub(super) async fn start_with_study() -> Sandbox {
    let sandbox = start().await;
    let study = "north.study".parse().unwrap();
    sandbox.operator("north").await.unwrap().add_context(&study).await.unwrap();
    sandbox
}

impl Fhir {
    pub(super) async fn admit(sandbox: &Sandbox, name: &str, rights: &[Right]) -> Self {
        let token = add_account(sandbox, name, &["north", "north.study", "south"], rights).await;
        let store = sandbox.home("north").unwrap().store().unwrap();
        let backend = Arc::new(Services::new(crate::console::gateway(sandbox), store));
        let settings = toml::from_str(SETTINGS).unwrap();
        let gateway = Gateway::new("north".parse().unwrap(), "https://north", settings, backend);
        Self { routes: gateway.unwrap().routes().unwrap(), token }
    }

    pub(super) async fn send(&self, method: &str, path: &str, body: &Value) -> (u16, Value) {
        let request = Request::builder().method(method).uri(path);
        let request = request.header("authorization", format!("Bearer {}", self.token));
        let request = request.header("content-type", "application/fhir+json");
        let request = request.body(Body::from(body.to_string())).unwrap();
        let (head, body) = self.routes.clone().oneshot(request).await.unwrap().into_parts();
        let body = to_bytes(body, usize::MAX).await.unwrap();
        (head.status.as_u16(), serde_json::from_slice(&body).unwrap())
    }
}

/// The status, and the code of an OperationOutcome.
pub(super) fn outcome((status, body): (u16, Value)) -> String {
    format!("{status} {}", body["issue"][0]["details"]["coding"][0]["code"].as_str().unwrap())
}
