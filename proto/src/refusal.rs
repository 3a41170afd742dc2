use std::error::Error;
use std::fmt::Display;

use tonic::metadata::MetadataValue;
use tonic::{Code, Status};

use crate::v1::{EnvelopeResult, ErrorReason, Failure, IdResult, envelope_result};

const REASON_TRAILER: &str = "hospes-reason";
const MAX_MESSAGE_CHARS: usize = 500;

/// A failure as a caller sees it: a stable reason, and a message that names no person or secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Refusal {
    pub reason: ErrorReason,
    pub message: String,
}

impl Refusal {
    pub fn new(reason: ErrorReason, message: impl Display) -> Self {
        Self { reason, message: message.to_string() }
    }

    pub fn bad_request(message: impl Display) -> Self {
        Self::new(ErrorReason::BadRequest, message)
    }

    pub fn unavailable(message: impl Display) -> Self {
        Self::new(ErrorReason::Unavailable, message)
    }

    pub fn busy(message: impl Display) -> Self {
        Self::new(ErrorReason::Busy, message)
    }

    /// One message for every fault, so that a forger learns nothing from which check failed.
    pub fn bad_ticket() -> Self {
        Self::new(ErrorReason::BadTicket, "the ticket is not authentic, or not for this service")
    }

    /// Says where in a chain of calls this happened.
    pub fn at(self, place: impl Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }

    /// Another member wrote this, and it may end up on a terminal or in a log.
    fn received(reason: ErrorReason, message: &str) -> Self {
        let printable = message.chars().map(|c| if c.is_control() { ' ' } else { c });
        Self { reason, message: printable.take(MAX_MESSAGE_CHARS).collect() }
    }
}

impl ErrorReason {
    /// Such as `no-grant`.
    pub fn label(self) -> String {
        self.as_str_name().trim_start_matches("ERROR_REASON_").to_lowercase().replace('_', "-")
    }

    pub fn code(self) -> Code {
        match self {
            Self::Unspecified => Code::Unknown,
            Self::UnknownCaller | Self::SignInFailed | Self::BadToken => Code::Unauthenticated,
            Self::CallerNotAllowed | Self::BadTicket | Self::TicketOutOfTime | Self::NoGrant => {
                Code::PermissionDenied
            }
            Self::Withheld => Code::PermissionDenied,
            Self::BadRequest | Self::BadGlobalId | Self::BadLocalId => Code::InvalidArgument,
            Self::UnknownContext | Self::UnknownMember | Self::NoPseudonym => Code::NotFound,
            Self::SignInSlowed | Self::OverBudget | Self::Limit | Self::Busy => {
                Code::ResourceExhausted
            }
            Self::MemberOnlyId | Self::NotPossible => Code::FailedPrecondition,
            Self::Changed => Code::Aborted,
            Self::Unavailable | Self::Sealed => Code::Unavailable,
            Self::ValueAbsent | Self::ValueNull | Self::ValueEmpty | Self::ReasonRequired => {
                Code::InvalidArgument
            }
            Self::PolicyFailed | Self::Internal => Code::Internal,
        }
    }
}

impl From<Refusal> for Status {
    fn from(refusal: Refusal) -> Self {
        let mut status = Self::new(refusal.reason.code(), refusal.message);
        let name = MetadataValue::from_static(refusal.reason.as_str_name());
        status.metadata_mut().insert(REASON_TRAILER, name);
        status
    }
}

impl From<Status> for Refusal {
    fn from(status: Status) -> Self {
        let named = status.metadata().get(REASON_TRAILER).and_then(|name| name.to_str().ok());
        let reason = named.and_then(ErrorReason::from_str_name).unwrap_or(match status.code() {
            Code::OutOfRange => ErrorReason::Limit,
            _ => ErrorReason::Unavailable,
        });
        // A transport failure says only "transport error" at the top.
        let causes = std::iter::successors(status.source(), |&cause| cause.source());
        let cause = causes.last().map(ToString::to_string);
        Self::received(reason, cause.as_deref().unwrap_or(status.message()))
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        Self { reason: refusal.reason.into(), message: refusal.message }
    }
}

impl From<Failure> for Refusal {
    fn from(failure: Failure) -> Self {
        Self::received(failure.reason(), &failure.message)
    }
}

impl From<Result<Vec<u8>, Refusal>> for EnvelopeResult {
    fn from(result: Result<Vec<u8>, Refusal>) -> Self {
        let result = match result {
            Ok(envelope) => envelope_result::Result::Envelope(envelope),
            Err(refusal) => envelope_result::Result::Failure(refusal.into()),
        };
        Self { result: Some(result) }
    }
}

impl EnvelopeResult {
    /// The result of a batch of one.
    pub fn only(results: Vec<Self>) -> Result<Vec<u8>, Refusal> {
        results.into_iter().next().unwrap_or_default().into_envelope()
    }

    pub fn into_envelope(self) -> Result<Vec<u8>, Refusal> {
        match self.result {
            Some(envelope_result::Result::Envelope(envelope)) => Ok(envelope),
            Some(envelope_result::Result::Failure(failure)) => Err(failure.into()),
            None => Err(Refusal::unavailable("the reply was empty")),
        }
    }
}

impl From<Refusal> for IdResult {
    fn from(refusal: Refusal) -> Self {
        Self { failure: Some(refusal.into()), ..Self::default() }
    }
}

impl IdResult {
    pub fn into_id(self) -> Result<String, Refusal> {
        self.failure.map_or(Ok(self.id), |failure| Err(failure.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reason_survives_the_wire_and_control_characters_do_not() {
        let status = Status::from(Refusal::new(ErrorReason::NoGrant, "no\u{1b}[2J\ngrant"));
        assert_eq!(status.code(), Code::PermissionDenied);
        assert_eq!(Refusal::from(status), Refusal::new(ErrorReason::NoGrant, "no [2J grant"));
    }
}
