//! Going through the whole log, a page at a time.

use hospes_federation::{Endorsers, MemberName};
use hospes_store::{Archive, LogRow, LogSearch, Store};
use jiff::Timestamp;

use super::index_check::{IndexCheck, check_beyond};
use super::span_check::SpanCheck;
use super::{
    AuditSettings, DESTROY_ACT, Fault, FaultKind, INIT_ACT, PAGE_ROWS, ProofError, RESTORE_ACT,
    Testimony, Verification,
};
use crate::{Entry, Event, Reader, index, row};

pub struct Verifier<'a> {
    pub store: &'a Store,
    pub member: &'a MemberName,
    pub settings: &'a AuditSettings,
    pub now: Timestamp,
    /// Without it, entries stay closed.
    pub reader: Option<Reader>,
    /// With a reader, every CA that the member has had. Without, those that are known; whichever
    /// signed a checkpoint in the member's own store then counts too.
    pub authorities: Endorsers,
    /// Each witness's testimony, or why it gave none. Get them first, so that the log is no older.
    pub testimonies: Vec<(MemberName, Result<Testimony, String>)>,
    /// The fingerprints of witnesses' checkpoints whose history is known to be lost.
    pub accepted: &'a [String],
}

/// One pass over the rows.
struct Walk<'a> {
    store: &'a Store,
    reader: Option<&'a mut Reader>,
    archives: &'a [Archive],
    found: &'a mut Verification,
    index: IndexCheck,
    spans: SpanCheck,
    /// The last entry that is dealt with, and its hash unless it could not be read.
    at: (u64, Option<[u8; 32]>),
    /// How far the log says that it was destroyed.
    destruction_logged: u64,
}

impl Verifier<'_> {
    /// `progress` gets the entry that has been reached and the last, and says whether to go on.
    pub fn run(
        mut self,
        progress: impl FnMut(u64, u64) -> bool,
    ) -> Result<Verification, ProofError> {
        let archives = self.store.archives()?;
        let destroyed = archives.iter().rfind(|archive| archive.destroyed);
        let (destroyed_through, hash) = destroyed.map_or((0, [0; 32]), |it| (it.last, it.hash));
        let mut found = Verification {
            last_entry: self.store.last_logged()?,
            destroyed_through,
            archived_through: archives.last().map_or(0, |archive| archive.last),
            opened: self.reader.is_some(),
            ..Verification::default()
        };
        let walk = Walk {
            store: self.store,
            reader: self.reader.as_mut(),
            archives: &archives,
            found: &mut found,
            index: IndexCheck::default(),
            spans: SpanCheck::default(),
            at: (destroyed_through, Some(hash)),
            destruction_logged: 0,
        };
        walk.run(progress)?;
        if destroyed.is_some_and(|it| it.newest >= self.settings.retained_from(self.now)) {
            let detail = "their retention has not ended";
            found.add(Fault::new(FaultKind::DestroyedEarly, (1, destroyed_through), detail));
        }
        self.check_own_checkpoints(&mut found)?;
        self.hear_witnesses(&mut found)?;
        Ok(found.conclude())
    }
}

impl Walk<'_> {
    fn run(mut self, mut progress: impl FnMut(u64, u64) -> bool) -> Result<(), ProofError> {
        let head = self.found.last_entry;
        if head == 0 {
            self.fault(FaultKind::Missing, (1, 1), "the log is empty, which no member's ever is");
        }
        while self.at.0 < head {
            if !progress(self.at.0, head) {
                return Err(ProofError::Abandoned);
            }
            match self.next_page() {
                Ok(rows) if rows.is_empty() => self.skip_to(head),
                Ok(rows) => rows.iter().try_for_each(|row| self.check(row))?,
                Err(hospes_store::Error::LogRows { rows, cause }) => {
                    self.skip_to(rows.start().saturating_sub(1));
                    let rows = (self.at.0 + 1, (*rows.end()).max(self.at.0 + 1));
                    self.fault(FaultKind::Unreadable, rows, cause);
                    self.at = (rows.1, None);
                }
                Err(error) => return Err(error.into()),
            }
        }
        self.found.last_entry = self.at.0;
        self.index.compare(self.store, self.found)?;
        self.spans.compare(self.store, self.found)?;
        if self.reader.is_some() && self.destruction_logged < self.found.destroyed_through {
            let range = (self.destruction_logged + 1, self.found.destroyed_through);
            self.fault(FaultKind::Missing, range, "no entry records their destruction");
        }
        check_beyond(self.store, self.at.0, self.found)
    }

    /// A row that cannot be read is approached one by one, so that it costs no other.
    fn next_page(&self) -> Result<Vec<LogRow>, hospes_store::Error> {
        let read = |limit| self.store.search_log(LogSearch { tag: None, after: self.at.0, limit });
        read(PAGE_ROWS).or_else(|_| read(1))
    }

    fn skip_to(&mut self, sequence: u64) {
        if self.at.0 < sequence {
            self.fault(FaultKind::Missing, (self.at.0 + 1, sequence), "the numbers have a gap");
            self.at = (sequence, None);
        }
    }

    fn check(&mut self, row: &LogRow) -> Result<(), ProofError> {
        let here = (row.sequence, row.sequence);
        self.skip_to(row.sequence - 1);
        let chained = self.at.1.is_none_or(|previous| row::follows(row, &previous));
        self.at = (row.sequence, Some(row.hash));
        if !chained {
            self.fault(FaultKind::Altered, here, "the chain of hashes breaks here");
            return Ok(());
        }
        let place = self.archives.partition_point(|archive| archive.last < row.sequence);
        if self.archives.get(place).is_some_and(|it| !(it.oldest..=it.newest).contains(&row.time)) {
            self.fault(FaultKind::Index, here, "the list of archives has another time for it");
        } else {
            self.spans.expect(row);
        }
        if self.spans.is_due() {
            self.spans.compare(self.store, self.found)?;
        }

        let Some(reader) = &mut self.reader else { return Ok(()) };
        let Some(logged) = reader.open(row) else {
            self.fault(FaultKind::Altered, here, "no audit key of this member opens it");
            return Ok(());
        };
        if self.index.is_due(row.sequence) {
            self.index.compare(self.store, self.found)?;
        }
        let under_each = reader.indexes.iter().map(|key| index::tags(&logged.entry, key));
        self.index.expect(row.sequence, under_each.collect());
        self.note_act(row.sequence, &logged.entry);
        Ok(())
    }

    fn note_act(&mut self, sequence: u64, entry: &Entry) {
        let detail = |name| entry.details.get(name).map(String::as_str);
        let act = detail("act").filter(|_| entry.event == Event::Administration);
        if act == Some(DESTROY_ACT) {
            let last = detail("last").and_then(|last| last.parse().ok());
            self.destruction_logged = self.destruction_logged.max(last.unwrap_or(0));
        }
        if sequence == 1 && !matches!(act, Some(INIT_ACT | RESTORE_ACT)) {
            let detail = "the log does not begin with the member's making, so it was emptied";
            self.fault(FaultKind::Missing, (1, 1), detail);
        }
    }

    fn fault(&mut self, kind: FaultKind, range: (u64, u64), detail: impl ToString) {
        self.found.add(Fault::new(kind, range, detail));
    }
}
