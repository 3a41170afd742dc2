//! The limits that every listener keeps. `docs/limits.md` lists them, with all the others.

use std::num::NonZeroU32;
use std::time::Duration;

use jiff::SignedDuration;
use serde::{Deserialize, Serialize};

/// The `[limits]` table of a member's settings. Each holds for one listener or one role.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Limits {
    /// Also the tickets that one service carries for one member.
    pub peer_calls_per_second: NonZeroU32,
    pub address_calls_per_second: NonZeroU32,
    pub account_calls_per_second: NonZeroU32,
    pub user_calls_per_second: NonZeroU32,
    /// From one address.
    pub sign_ins_per_second: NonZeroU32,
    pub connections_per_address: NonZeroU32,
    /// One share: that of an address, or of a peer's repository.
    pub calls_at_once: NonZeroU32,
    pub reader_patience_ms: NonZeroU32,
}

/// How far ahead a ticket may expire.
pub const TICKET_LIFETIME: SignedDuration = SignedDuration::from_secs(60);
/// How far two members' clocks may differ.
pub const CLOCK_SKEW: SignedDuration = SignedDuration::from_secs(15);

/// Identifiers in one request to issue, recover or link.
pub const BATCH_IDS: usize = 10_000;
/// The text of the local IDs in one request between services. Only long IDs come near it.
const BATCH_ID_BYTES: usize = 2 << 20;
/// Tickets or transfers in one request to a mediator or an IdP.
pub const BATCH_ENVELOPES: usize = 128;
/// An envelope that shares a call: one of the small sizes, so that the reply stays within a message.
pub const SHARED_ENVELOPE_BYTES: usize = 1200;
/// How many times its own size the reply to an envelope may be. A linkage of blanks comes closest.
pub(crate) const ENVELOPE_GROWTH: usize = 64;
/// Of one member, for a shared call to one service.
pub(crate) const ENVELOPES_WAITING: usize = 2048;
/// A user's name, a purpose or a reason.
pub const TEXT_BYTES: usize = 1000;
/// An overrule's reason, without the space around it.
pub const MIN_REASON_CHARS: usize = 10;

/// Any gRPC message that has no smaller limit. It is tonic's default.
pub const MESSAGE_BYTES: usize = 4 << 20;
/// A request to the gateway: a full batch of the longest IDs fits.
pub const GATEWAY_REQUEST_BYTES: usize = 5 << 20;
/// An IdP's reply to its own member. An issued ID comes with its form under every other version.
pub const IDP_REPLY_BYTES: usize = 64 << 20;
/// A request that can be sent without a certificate.
pub const STAFF_REQUEST_BYTES: usize = 16 * 1024;
/// A request that holds one visit's ticket.
pub const VISIT_REQUEST_BYTES: usize = 260 * 1024;

pub(crate) const TICKET_HEADER_BYTES: usize = 256;
pub const HTTP_HEADER_BYTES: u32 = 32 * 1024;

/// Each page that a peer asks for is an entry in the audit log, under a replayed ticket too.
pub(crate) const PAGES_PER_TICKET_A_SECOND: u32 = 5;
/// How much of a rate can be saved up.
pub(crate) const BURST_SECONDS: u32 = 10;
/// Of calls, and of their requests' bytes.
pub(crate) const SHARES_PER_LISTENER: usize = 8;
/// One share.
pub(crate) const REQUEST_BYTES_AT_ONCE: usize = 32 << 20;
/// What one caller has yet to read: enough for a few hundred downloads.
pub(crate) const REPLY_BYTES_AT_ONCE: usize = 384 << 20;
/// One peer's replies that have been announced, and whose calls have not ended.
pub(crate) const ARRIVING_BYTES_AT_ONCE: usize = 256 << 20;
/// Several callers' shares, since a service carries them all on one connection.
pub(crate) const STREAMS_PER_CONNECTION: u32 = 4000;
/// Where a client needs no certificate.
pub const STREAMS_PER_STAFF_CONNECTION: u32 = 512;
/// What a reply may have in flight. A connection has room for all of its streams, so that a reader
/// that stalls holds up no other.
pub(crate) const STREAM_WINDOW_BYTES: u32 = 512 * 1024;
/// For TLS, and the first bytes of HTTP/2.
pub const HANDSHAKE: Duration = Duration::from_secs(5);
/// Until a call's first response.
pub(crate) const CALL: Duration = Duration::from_secs(120);
pub(crate) const KEEP_ALIVE: Duration = Duration::from_secs(20);

impl Limits {
    /// For a member whose only caller is its own operator's program: the demo, or a benchmark.
    pub fn without_rates() -> Self {
        Self {
            peer_calls_per_second: NonZeroU32::MAX,
            address_calls_per_second: NonZeroU32::MAX,
            account_calls_per_second: NonZeroU32::MAX,
            user_calls_per_second: NonZeroU32::MAX,
            sign_ins_per_second: NonZeroU32::MAX,
            ..Self::default()
        }
    }

    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }

    /// How long a stream of records waits for a reader that takes nothing.
    pub fn reader_patience(&self) -> Duration {
        Duration::from_millis(self.reader_patience_ms.get().into())
    }
}

impl Default for Limits {
    fn default() -> Self {
        let limit = |count| NonZeroU32::new(count).unwrap_or(NonZeroU32::MIN);
        Self {
            peer_calls_per_second: limit(1000),
            address_calls_per_second: limit(20_000),
            account_calls_per_second: limit(2000),
            user_calls_per_second: limit(100),
            sign_ins_per_second: limit(50),
            connections_per_address: limit(1000),
            calls_at_once: limit(1000),
            reader_patience_ms: limit(60_000),
        }
    }
}

/// Splits a batch of local IDs into parts whose requests and replies each fit a message. There is
/// always at least one part.
pub fn split_batch(local_ids: Vec<String>) -> Vec<Vec<String>> {
    let (mut parts, mut part, mut bytes) = (Vec::new(), Vec::new(), 0);
    for id in local_ids {
        if bytes + id.len() > BATCH_ID_BYTES && !part.is_empty() {
            parts.push(std::mem::take(&mut part));
            bytes = 0;
        }
        bytes += id.len();
        part.push(id);
    }
    parts.push(part);
    parts
}

/// Whether a text is long enough to be an overrule's reason.
pub fn is_reason(text: &str) -> bool {
    text.trim().chars().count() >= MIN_REASON_CHARS
}
