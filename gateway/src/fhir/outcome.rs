//! OperationOutcome resources, most of which are errors.

use hospes_proto::v1::ErrorReason;
use http::StatusCode;
use serde_json::{Value, json};

use crate::error::Error;

const REASON_SYSTEM: &str = "urn:hospes:error-reason";
const MESSAGE_SYSTEM: &str = "http://terminology.hl7.org/CodeSystem/operation-outcome";

#[derive(Clone)]
pub(super) struct Outcome {
    pub(super) status: StatusCode,
    /// The methods for an `Allow` header.
    pub(super) allow: Option<&'static str>,
    issues: Vec<Issue>,
}

#[derive(Clone)]
struct Issue {
    code: &'static str,
    error: Error,
    /// A profile's fixed wording, which takes the place of our message.
    diagnostics: Option<&'static str>,
    /// The position of the request's parameter that is at fault.
    parameter: Option<usize>,
}

/// `code` is one of FHIR's, such as `MSG_DELETED`.
pub(super) fn success(code: &str, text: &str) -> Value {
    json!({"resourceType": "OperationOutcome", "issue": [{
        "severity": "information",
        "code": "informational",
        "details": {"coding": [{"system": MESSAGE_SYSTEM, "code": code}]},
        "diagnostics": text,
    }]})
}

impl Outcome {
    pub(super) fn unsupported(status: StatusCode, remedy: impl Into<String>) -> Self {
        Self::coded(status, "not-supported", Error::invalid(remedy))
    }

    pub(super) fn wrong_method(allowed: &'static str) -> Self {
        let remedy = format!("the method must be one of: {allowed}");
        Self { allow: Some(allowed), ..Self::unsupported(StatusCode::METHOD_NOT_ALLOWED, remedy) }
    }

    /// An error whose status, code and wording a profile lays down.
    pub(super) fn prescribed(
        status: StatusCode,
        code: &'static str,
        diagnostics: &'static str,
        error: Error,
    ) -> Self {
        let issue = Issue { code, error, diagnostics: Some(diagnostics), parameter: None };
        Self { status, allow: None, issues: vec![issue] }
    }

    pub(super) fn at(error: Error, parameter: usize) -> Self {
        let mut outcome = Self::from(error);
        outcome.issues.iter_mut().for_each(|issue| issue.parameter = Some(parameter));
        outcome
    }

    /// Keeps the first outcome's status.
    pub(super) fn and(mut self, other: Self) -> Self {
        self.issues.extend(other.issues);
        self
    }

    pub(super) fn code(&self) -> &'static str {
        self.issues.first().map_or("exception", |issue| issue.code)
    }

    pub(super) fn resource(&self) -> Value {
        let issues: Vec<_> = self.issues.iter().map(Issue::element).collect();
        json!({"resourceType": "OperationOutcome", "issue": issues})
    }

    fn coded(status: StatusCode, code: &'static str, error: Error) -> Self {
        Self {
            status,
            allow: None,
            issues: vec![Issue { code, error, diagnostics: None, parameter: None }],
        }
    }
}

impl From<Error> for Outcome {
    fn from(error: Error) -> Self {
        let status = error.http_status();
        let code = match (error.reason, status) {
            (ErrorReason::ValueAbsent | ErrorReason::ReasonRequired, _) => "required",
            (ErrorReason::ValueNull, _) => "structure",
            (ErrorReason::ValueEmpty | ErrorReason::BadGlobalId, _) => "value",
            (_, StatusCode::BAD_REQUEST) => "invalid",
            (_, StatusCode::UNAUTHORIZED) => "login",
            (_, StatusCode::FORBIDDEN) => "forbidden",
            (_, StatusCode::NOT_FOUND) => "not-found",
            (_, StatusCode::CONFLICT) => "conflict",
            (_, StatusCode::PAYLOAD_TOO_LARGE) => "too-costly",
            (_, StatusCode::TOO_MANY_REQUESTS) => "throttled",
            (_, StatusCode::SERVICE_UNAVAILABLE) => "transient",
            _ => "exception",
        };
        Self::coded(status, code, error)
    }
}

impl Issue {
    fn element(&self) -> Value {
        let coding = json!({"system": REASON_SYSTEM, "code": self.error.reason_name()});
        let mut issue = json!({
            "severity": "error",
            "code": self.code,
            "details": {"coding": [coding], "text": self.error.message},
            "diagnostics": self.diagnostics.unwrap_or(&self.error.message),
        });
        if let (Some(position), Some(issue)) = (self.parameter, issue.as_object_mut()) {
            issue.insert("expression".into(), json!([format!("Parameters.parameter[{position}]")]));
        }
        issue
    }
}
