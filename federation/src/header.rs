//! A ticket's clear header: the one part of a translation that every service reads.

use hospes_proto::Refusal;
use hospes_proto::v1::{ErrorReason, TicketHeader};
use jiff::Timestamp;
use prost::Message;

use crate::ContextName;
use crate::limits::{CLOCK_SKEW, TICKET_HEADER_BYTES, TICKET_LIFETIME};

const FORMAT: u32 = 1;

/// It has no `Debug`: a ticket's id in two members' logs would join them.
#[derive(Clone)]
pub struct Header {
    pub id: [u8; 16],
    pub source: ContextName,
    pub target: ContextName,
    pub expires: Timestamp,
}

impl Header {
    pub fn new(source: ContextName, target: ContextName, now: Timestamp) -> Self {
        let expires = now.saturating_add(TICKET_LIFETIME).unwrap_or(now);
        Self { id: rand::random(), source, target, expires }
    }

    /// Reads a header that is well-formed and in its time.
    pub fn read(bytes: &[u8], now: Timestamp) -> Result<Self, Refusal> {
        let header = Self::decode(bytes).ok_or_else(Refusal::bad_ticket)?;
        let ahead = header.expires.duration_since(now);
        if ahead <= -CLOCK_SKEW || ahead > TICKET_LIFETIME + CLOCK_SKEW {
            let message = "the ticket has expired, or expires too far ahead; compare the clocks";
            return Err(Refusal::new(ErrorReason::TicketOutOfTime, message));
        }
        Ok(header)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let header = TicketHeader {
            format: FORMAT,
            id: self.id.into(),
            source_context: self.source.to_string(),
            target_context: self.target.to_string(),
            expires_unix_seconds: self.expires.as_second(),
        };
        header.encode_to_vec()
    }

    /// A visit goes between two different members' main contexts.
    pub fn suits_a_visit(&self) -> bool {
        self.source.is_main() && self.target.is_main() && self.source != self.target
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let header = TicketHeader::decode(bytes).ok()?;
        if header.format != FORMAT || bytes.len() > TICKET_HEADER_BYTES {
            return None;
        }
        Some(Self {
            id: header.id.try_into().ok()?,
            source: header.source_context.parse().ok()?,
            target: header.target_context.parse().ok()?,
            expires: Timestamp::from_second(header.expires_unix_seconds).ok()?,
        })
    }
}
