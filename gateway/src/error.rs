//! Why a call, or one item of it, failed. No message quotes what the caller sent.

use hospes_crypto::{BadLocalId, GlobalIdError};
use hospes_federation::limits::BATCH_IDS;
use hospes_proto::Refusal;
use hospes_proto::v1::{ErrorReason, Failure};
use http::StatusCode;
use tonic::{Code, Status};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}: {message}", self.reason_name())]
pub struct Error {
    pub reason: ErrorReason,
    pub message: String,
}

impl Error {
    pub fn new(reason: ErrorReason, message: impl Into<String>) -> Self {
        Self { reason, message: message.into() }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorReason::BadRequest, message)
    }

    pub(crate) fn absent(name: &str) -> Self {
        Self::new(ErrorReason::ValueAbsent, format!("{name} is absent"))
    }

    pub(crate) fn garbled() -> Self {
        Self::new(ErrorReason::Internal, "the member did not give one proper answer for each item")
    }

    /// Such as `NO_GRANT`.
    pub(crate) fn reason_name(&self) -> &'static str {
        self.reason.as_str_name().trim_start_matches("ERROR_REASON_")
    }

    pub(crate) fn http_status(&self) -> StatusCode {
        match (self.reason, self.reason.code()) {
            (ErrorReason::UnknownCaller, _) => StatusCode::UNAUTHORIZED,
            (ErrorReason::BadLocalId | ErrorReason::MemberOnlyId, _) | (_, Code::NotFound) => {
                StatusCode::NOT_FOUND
            }
            (ErrorReason::Limit, _) => StatusCode::PAYLOAD_TOO_LARGE,
            // Not 429: waiting does not refill a budget.
            (ErrorReason::OverBudget, _) | (_, Code::PermissionDenied) => StatusCode::FORBIDDEN,
            // Not 401: it is a user's token that is bad, and not the account's.
            (_, Code::InvalidArgument | Code::Unauthenticated) => StatusCode::BAD_REQUEST,
            (_, Code::ResourceExhausted) => StatusCode::TOO_MANY_REQUESTS,
            (_, Code::FailedPrecondition | Code::Aborted) => StatusCode::CONFLICT,
            (_, Code::Unavailable) => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        }
    }

    pub(crate) fn unless_filled<'a>(value: &'a str, name: &str) -> Result<&'a str, Self> {
        match value.trim().is_empty() {
            true => Err(Self::new(ErrorReason::ValueEmpty, format!("{name} is empty"))),
            false => Ok(value),
        }
    }

    pub(crate) fn unless_within_batch(items: usize) -> Result<(), Self> {
        match items <= BATCH_IDS {
            true => Ok(()),
            false => Err(Self::new(
                ErrorReason::Limit,
                format!("a batch holds at most {BATCH_IDS} items; split it"),
            )),
        }
    }

    /// The result of a batch of one.
    pub(crate) fn only<T>(results: Vec<Result<T, Self>>) -> Result<T, Self> {
        let [result] = results.try_into().map_err(|_| Self::garbled())?;
        result
    }
}

impl From<GlobalIdError> for Error {
    fn from(error: GlobalIdError) -> Self {
        let reason = match error {
            GlobalIdError::Empty => ErrorReason::ValueEmpty,
            _ => ErrorReason::BadGlobalId,
        };
        Self::new(reason, error.to_string())
    }
}

impl From<BadLocalId> for Error {
    fn from(error: BadLocalId) -> Self {
        Self::new(ErrorReason::BadLocalId, error.to_string())
    }
}

/// Where a service is and why it is away is for the operator's log, and not for a caller.
impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        if refusal.reason != ErrorReason::Unavailable {
            return Self::new(refusal.reason, refusal.message);
        }
        tracing::warn!(reason = refusal.reason.label(), "the gateway could not complete a call");
        Self::new(refusal.reason, "a service is away; the gateway's log says which")
    }
}

impl From<Status> for Error {
    fn from(status: Status) -> Self {
        Refusal::from(status).into()
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        Refusal::new(error.reason, error.message).into()
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Refusal::new(error.reason, error.message).into()
    }
}
