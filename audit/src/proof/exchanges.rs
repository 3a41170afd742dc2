//! Comparing two members' sides of their exchanges.
//!
//! All that crosses is derived from a ticket's random id by hashing, so it means something only to
//! a member that has the ticket in its log already. No ID and no entry's number crosses.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use hospes_federation::MemberName;
use hospes_proto::v1::{self, ExchangeStep};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{ProofError, rows};
use crate::{Entry, Event, Flag, Reader, Receipt, RecordTally};

/// Longer than a ticket lives, so that both sides of an exchange at a period's edge are seen.
const MARGIN_SECONDS: i64 = 5 * 60;
const MAX_EXCHANGES: usize = 200_000;
const WITH_TICKETS: [Event; 5] =
    [Event::Decision, Event::Conversion, Event::Acceptance, Event::Translation, Event::Receipt];

type Short = [u8; 16];

/// One member's side of its exchanges with one peer, by the digest of each ticket's id.
#[derive(Debug, Default)]
pub struct Exchanges(BTreeMap<Short, Side>);

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Side {
    pub steps: BTreeSet<Step>,
    /// Empty for the peer's side.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub entries: Vec<u64>,
    /// How many records the target released, or the source received, if this log says.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub records: Option<u64>,
    /// Of their ids, unless the reply broke off.
    #[serde(skip)]
    record_ids: Option<Short>,
    /// The start of the first entry's minute, in seconds since 1970.
    #[serde(skip)]
    minute: i64,
    /// Digests of the doctor's name with the purpose, and of an overrule's reason.
    #[serde(skip)]
    statement: Option<Short>,
    #[serde(skip)]
    reason: Option<Short>,
    /// The size of a linkage's batch.
    #[serde(skip)]
    ids: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Step {
    /// The source's PDP sealed a visit.
    Sealed,
    /// By the source's IdP.
    Converted,
    /// By the target's IdP.
    Accepted,
    /// The target's PDP decided on the answer, or handed it on.
    Used,
    Refused,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reconciliation {
    pub agreed: u64,
    pub discrepancies: Vec<Discrepancy>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Discrepancy {
    /// The same at both members.
    pub exchange: String,
    pub minute: Timestamp,
    pub mismatches: Vec<Mismatch>,
    /// No identifier was converted, so a peer that was down explains it.
    pub harmless: bool,
    pub here: Option<Side>,
    pub there: Option<Side>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mismatch {
    OnlyHere,
    OnlyThere,
    /// One log lacks a step that the other implies.
    Steps,
    Statement,
    Reason,
    BatchSize,
    /// The source received records that the target's log does not show.
    Records,
}

impl Exchanges {
    /// Those with `peer` in and around a period, in seconds since 1970.
    pub fn read(
        reader: &mut Reader,
        (own, peer): (&MemberName, &MemberName),
        period: &Range<i64>,
    ) -> Result<Self, ProofError> {
        let period =
            period.start.saturating_sub(MARGIN_SECONDS)..period.end.saturating_add(MARGIN_SECONDS);
        let mut exchanges = Self::default();
        let Some(span) = reader.store.log_span(period.start, period.end)? else {
            return Ok(exchanges);
        };
        for row in rows(&reader.store, span.into_inner()) {
            let row = row?;
            if !period.contains(&row.time) || WITH_TICKETS.iter().all(|it| it.name() != row.event) {
                continue;
            }
            let entry = reader.open(&row).ok_or(ProofError::Broken(row.sequence))?.entry;
            let is_peers = |context: &str| context.split('.').next() == Some(peer.as_str());
            for (_, ticket) in entry.tickets.iter().filter(|(context, _)| is_peers(context)) {
                let minute = row.time - row.time.rem_euclid(60);
                let name = digest(ticket, &["exchange"]);
                // A long reply ends well after its exchange, which may lie before the period.
                if entry.event == Event::Receipt && !exchanges.0.contains_key(&name) {
                    continue;
                }
                let side = exchanges.0.entry(name);
                let side = side.or_insert_with(|| Side { minute, ..Side::default() });
                side.entries.push(row.sequence);
                side.note(&entry, ticket, own);
            }
            if exchanges.0.len() > MAX_EXCHANGES {
                return Err(ProofError::TooManyExchanges);
            }
        }
        Ok(exchanges)
    }

    /// Reports on those of the period itself, oldest first.
    pub fn compare(self, mut theirs: Self, period: &Range<i64>) -> Reconciliation {
        let mut pairs = Vec::new();
        for (name, here) in self.0 {
            pairs.push((here.minute, name, Some(here), theirs.0.remove(&name)));
        }
        pairs.extend(theirs.0.into_iter().map(|(name, it)| (it.minute, name, None, Some(it))));
        pairs.retain(|(minute, ..)| period.contains(minute));
        pairs.sort_by_key(|&(minute, name, ..)| (minute, name));

        let mut outcome = Reconciliation::default();
        for (minute, name, here, there) in pairs {
            let mismatches = match (&here, &there) {
                (Some(here), Some(there)) => mismatches(here, there),
                (Some(_), None) => vec![Mismatch::OnlyHere],
                (None, _) => vec![Mismatch::OnlyThere],
            };
            if mismatches.is_empty() {
                outcome.agreed += 1;
                continue;
            }
            let mut steps = here.iter().chain(&there).flat_map(|side| &side.steps);
            let harmless = steps.all(|step| matches!(step, Step::Sealed | Step::Refused))
                && here.iter().chain(&there).all(|side| side.records.unwrap_or(0) == 0);
            let (exchange, minute) = (hex::encode(name), Timestamp::from_second(minute));
            let minute = minute.unwrap_or_default();
            let found = Discrepancy { exchange, minute, mismatches, harmless, here, there };
            outcome.discrepancies.push(found);
        }
        outcome
    }

    pub fn into_wire(self) -> Vec<v1::Exchange> {
        let wire = |(name, side): (Short, Side)| {
            // A peer that got the ticket and never its statement could test guesses at that.
            let told = side.has(Step::Converted) || side.has(Step::Used);
            let bytes = |it: Option<Short>| it.filter(|_| told).map(Vec::from).unwrap_or_default();
            v1::Exchange {
                ticket_digest: name.into(),
                minute_unix_seconds: side.minute,
                steps: side.steps.iter().map(|step| step.wire().into()).collect(),
                statement_digest: bytes(side.statement),
                reason_digest: bytes(side.reason),
                batch_size: side.ids,
                records: side.records.map(|count| v1::ExchangedRecords {
                    count,
                    digest: side.record_ids.map(Vec::from).unwrap_or_default(),
                }),
            }
        };
        self.0.into_iter().map(wire).collect()
    }

    /// Steps of a later release are left out.
    pub fn from_wire(wire: Vec<v1::Exchange>) -> Option<Self> {
        let side = |wire: v1::Exchange| {
            let steps = Step::ALL.into_iter().filter(|it| wire.steps.contains(&it.wire().into()));
            let side = Side {
                steps: steps.collect(),
                entries: Vec::new(),
                records: wire.records.as_ref().map(|it| it.count),
                record_ids: wire.records.and_then(|it| it.digest.try_into().ok()),
                minute: wire.minute_unix_seconds,
                statement: wire.statement_digest.try_into().ok(),
                reason: wire.reason_digest.try_into().ok(),
                ids: wire.batch_size,
            };
            Some((wire.ticket_digest.try_into().ok()?, side))
        };
        wire.into_iter().map(side).collect::<Option<_>>().map(Self)
    }
}

impl Side {
    fn note(&mut self, entry: &Entry, ticket: &str, own: &MemberName) {
        if let Some(receipt) = entry.receipt() {
            return self.note_records(&receipt, ticket);
        }
        let step = match entry.event {
            _ if entry.refused.is_some() => Step::Refused,
            Event::Decision if entry.actor.member == own.as_str() => Step::Sealed,
            Event::Conversion => Step::Converted,
            Event::Acceptance => Step::Accepted,
            _ => Step::Used,
        };
        self.steps.insert(step);
        self.ids = self.ids.or(entry.batch.as_ref().map(|batch| batch.count));
        if step == Step::Used && entry.event == Event::Decision {
            let mut released = RecordTally::default();
            entry.opened.iter().for_each(|record| released.add(&record.id));
            self.note_records(&released.receipt(false), ticket);
        }
        if matches!(step, Step::Sealed | Step::Used) && entry.batch.is_none() {
            self.statement =
                Some(digest(ticket, &["statement", &entry.actor.name, &entry.purpose]));
            // An overrule that the source did not honour never left it.
            let withheld = step == Step::Sealed
                && [Flag::NoRight, Flag::OverLimit].iter().any(|it| entry.review.contains(it));
            let given = !entry.reason.is_empty() && !withheld;
            self.reason = given.then(|| digest(ticket, &["reason", &entry.reason]));
        }
    }

    /// Of a ticket that was used more than once, the largest release counts.
    fn note_records(&mut self, receipt: &Receipt, ticket: &str) {
        if Some(receipt.records) > self.records {
            self.records = Some(receipt.records);
            self.record_ids =
                (!receipt.broken_off).then(|| digest(ticket, &["records", &receipt.digest]));
        }
    }

    fn has(&self, step: Step) -> bool {
        self.steps.contains(&step)
    }
}

impl Step {
    const ALL: [Self; 5] =
        [Self::Sealed, Self::Converted, Self::Accepted, Self::Used, Self::Refused];

    fn wire(self) -> ExchangeStep {
        match self {
            Self::Sealed => ExchangeStep::Sealed,
            Self::Converted => ExchangeStep::Converted,
            Self::Accepted => ExchangeStep::Accepted,
            Self::Used => ExchangeStep::Used,
            Self::Refused => ExchangeStep::Refused,
        }
    }
}

fn mismatches(here: &Side, there: &Side) -> Vec<Mismatch> {
    use Step::{Accepted, Converted, Refused, Sealed, Used};
    let from_here =
        here.has(Sealed) || here.has(Converted) || there.has(Accepted) || there.has(Used);
    let (source, target) = if from_here { (here, there) } else { (there, here) };
    let (converted, used) = (source.has(Converted), target.has(Used));
    let visit = source.ids.is_none();
    // Each step implies those before it, and a conversion ends in a use or a refusal.
    let gap = (converted && visit && !source.has(Sealed))
        || (target.has(Accepted) && !converted)
        || (used && !target.has(Accepted))
        || (converted && !used && !target.has(Refused));
    let both = source.statement.is_some() && target.statement.is_some();
    // A target drops the reason of a source that may not overrule.
    let reason = both && target.reason.is_some() && source.reason != target.reason;
    let checks = [
        (Mismatch::Steps, gap),
        (Mismatch::Statement, both && source.statement != target.statement),
        (Mismatch::Reason, reason),
        (Mismatch::BatchSize, converted && target.has(Accepted) && source.ids != target.ids),
        (Mismatch::Records, received_what_was_not_logged(source, target)),
    ];
    checks.into_iter().filter_map(|(mismatch, found)| found.then_some(mismatch)).collect()
}

fn received_what_was_not_logged(source: &Side, target: &Side) -> bool {
    match (source.records, target.records) {
        // The first release logs no receipts, and nor does another system's repository.
        (None, _) => false,
        // The first release lists no records, and another policy engine logs its own.
        (Some(_), None) => target.has(Step::Refused) && !target.has(Step::Used),
        // A reply that broke off has no digest, and may hold fewer than were released.
        (Some(received), Some(released)) => {
            received > released
                || (source.record_ids.is_some() && source.record_ids != target.record_ids)
        }
    }
}

fn digest(ticket: &str, parts: &[&str]) -> Short {
    let mut digest = Sha256::new_with_prefix("hospes exchange 1\n");
    for part in [&ticket].into_iter().chain(parts) {
        digest.update((part.len() as u64).to_be_bytes());
        digest.update(part);
    }
    digest.finalize().0.first_chunk().copied().unwrap_or_default()
}
