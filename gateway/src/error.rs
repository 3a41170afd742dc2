//! Why a call, or one item of it, failed. No message quotes what the caller sent.

use hospes_crypto::{BadLocalId, GlobalIdError};
use http::StatusCode;

const MAX_BATCH: usize = 10_000;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}: {message}", reason.name())]
pub struct Error {
    pub reason: Reason,
    pub message: String,
}

/// Callers may rely on these, and not on a message's wording.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    InvalidRequest,
    ValueAbsent,
    ValueNull,
    ValueEmpty,
    InvalidGlobalId,
    InvalidLocalId,
    /// A user's token, not the account's.
    InvalidToken,
    ReasonRequired,
    TooLarge,
    UnknownContext,
    Unauthenticated,
    /// The account lacks the right or the context.
    NotPermitted,
    NoGrant,
    BudgetExhausted,
    RateLimited,
    Unavailable,
    Internal,
}

impl Error {
    pub fn new(reason: Reason, message: impl Into<String>) -> Self {
        Self { reason, message: message.into() }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(Reason::InvalidRequest, message)
    }

    pub(crate) fn absent(name: &str) -> Self {
        Self::new(Reason::ValueAbsent, format!("{name} is absent"))
    }

    pub(crate) fn miscounted() -> Self {
        Self::new(Reason::Internal, "the member did not answer each item exactly once")
    }

    pub(crate) fn unless_filled<'a>(value: &'a str, name: &str) -> Result<&'a str, Self> {
        match value.trim().is_empty() {
            true => Err(Self::new(Reason::ValueEmpty, format!("{name} is empty"))),
            false => Ok(value),
        }
    }

    pub(crate) fn unless_within_batch(items: usize) -> Result<(), Self> {
        match items <= MAX_BATCH {
            true => Ok(()),
            false => Err(Self::new(
                Reason::TooLarge,
                format!("a batch holds at most {MAX_BATCH} items; split it"),
            )),
        }
    }

    /// The result of a batch of one.
    pub(crate) fn only<T>(results: Vec<Result<T, Self>>) -> Result<T, Self> {
        let [result] = results.try_into().map_err(|_| Self::miscounted())?;
        result
    }
}

impl From<GlobalIdError> for Error {
    fn from(error: GlobalIdError) -> Self {
        let reason = match error {
            GlobalIdError::Empty => Reason::ValueEmpty,
            _ => Reason::InvalidGlobalId,
        };
        Self::new(reason, error.to_string())
    }
}

impl From<BadLocalId> for Error {
    fn from(error: BadLocalId) -> Self {
        Self::new(Reason::InvalidLocalId, error.to_string())
    }
}

impl Reason {
    pub(crate) fn name(self) -> &'static str {
        self.name_and_status().0
    }

    pub(crate) fn http_status(self) -> StatusCode {
        self.name_and_status().1
    }

    fn name_and_status(self) -> (&'static str, StatusCode) {
        match self {
            Self::InvalidRequest => ("INVALID_REQUEST", StatusCode::BAD_REQUEST),
            Self::ValueAbsent => ("VALUE_ABSENT", StatusCode::BAD_REQUEST),
            Self::ValueNull => ("VALUE_NULL", StatusCode::BAD_REQUEST),
            Self::ValueEmpty => ("VALUE_EMPTY", StatusCode::BAD_REQUEST),
            Self::InvalidGlobalId => ("INVALID_GLOBAL_ID", StatusCode::BAD_REQUEST),
            Self::InvalidLocalId => ("INVALID_LOCAL_ID", StatusCode::NOT_FOUND),
            Self::InvalidToken => ("INVALID_TOKEN", StatusCode::BAD_REQUEST),
            Self::ReasonRequired => ("REASON_REQUIRED", StatusCode::BAD_REQUEST),
            Self::TooLarge => ("TOO_LARGE", StatusCode::PAYLOAD_TOO_LARGE),
            Self::UnknownContext => ("UNKNOWN_CONTEXT", StatusCode::NOT_FOUND),
            Self::Unauthenticated => ("UNAUTHENTICATED", StatusCode::UNAUTHORIZED),
            Self::NotPermitted => ("NOT_PERMITTED", StatusCode::FORBIDDEN),
            Self::NoGrant => ("NO_GRANT", StatusCode::FORBIDDEN),
            // Not 429: waiting does not refill a budget.
            Self::BudgetExhausted => ("BUDGET_EXHAUSTED", StatusCode::FORBIDDEN),
            Self::RateLimited => ("RATE_LIMITED", StatusCode::TOO_MANY_REQUESTS),
            Self::Unavailable => ("UNAVAILABLE", StatusCode::SERVICE_UNAVAILABLE),
            Self::Internal => ("INTERNAL", StatusCode::INTERNAL_SERVER_ERROR),
        }
    }
}
