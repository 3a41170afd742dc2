//! Going through the entries that meet a search, a page at a time. No transaction outlasts a page.

use std::ops::Range;

use hospes_crypto::LocalId;
use hospes_store::LogRow;
use jiff::Timestamp;

use crate::{Error, Event, Logged, Reader, Subject};

const PAGE_ROWS: u32 = 500;

/// An entry must meet all that is set.
#[derive(Clone, Debug, Default)]
pub struct Search {
    pub from: Option<Timestamp>,
    /// Excluded.
    pub until: Option<Timestamp>,
    /// Any of one patient's IDs.
    pub patient: Vec<LocalId>,
    pub user: Option<String>,
    pub member: Option<String>,
    /// Any of these.
    pub events: Vec<Event>,
    pub flagged: bool,
    pub denied: bool,
    pub needs_review: bool,
    pub newest_first: bool,
    /// Go on past this sequence number, in that order.
    pub after: Option<u64>,
}

/// Covers the entries that were in the log when it began.
pub struct Scan {
    reader: Reader,
    search: Search,
    /// The sequence numbers that are still to be read.
    left: Range<u64>,
    /// Those that the index gave, if it could serve the search.
    listed: Option<Vec<u64>>,
}

impl Reader {
    pub fn scan(self, search: Search) -> Result<Scan, Error> {
        let subjects = search.subjects();
        let mut left = self.span(&search, !subjects.is_empty()).map_err(Error::read)?;
        match search.after {
            Some(after) if search.newest_first => left.end = left.end.min(after),
            Some(after) => left.start = left.start.max(after.saturating_add(1)),
            None => {}
        }
        let mut listed = Vec::new();
        for tag in self.tags(&subjects) {
            let filed = self.store.filed_under(&tag);
            listed.extend(filed.map_err(Error::read)?.into_iter().filter(|it| left.contains(it)));
        }
        listed.sort_unstable();
        listed.dedup();
        if !search.newest_first {
            listed.reverse();
        }
        let listed = (!subjects.is_empty()).then_some(listed);
        Ok(Scan { reader: self, search, left, listed })
    }

    /// Finding a period's rows takes time in proportion to it, which a short read must not.
    fn span(&self, search: &Search, indexed: bool) -> Result<Range<u64>, hospes_store::Error> {
        if indexed || (search.newest_first && search.from.or(search.until).is_none()) {
            return Ok(1..self.store.last_logged()? + 1);
        }
        let from = search.from.map_or(i64::MIN, Timestamp::as_second);
        let until = search.until.map_or(i64::MAX, |until| until.as_second() + 1);
        let Some(span) = self.store.log_span(from, until)? else { return Ok(0..0) };
        // One more at each end, since a row that is missing there may have been of the period.
        let last = self.store.last_logged()?.min(span.end() + 1);
        Ok(span.start().saturating_sub(1).max(1)..last + 1)
    }
}

impl Scan {
    pub fn is_done(&self) -> bool {
        self.listed.as_ref().map_or(self.left.is_empty(), Vec::is_empty)
    }

    /// It reads a bounded number of rows, so it may find none though the scan is not done.
    pub fn next_page(&mut self) -> Result<Vec<Logged>, Error> {
        let Some((first, last, count)) = self.take_numbers() else { return Ok(Vec::new()) };
        let rows = self.reader.rows(&self.search.subjects(), first.saturating_sub(1), count)?;
        let mut page = Vec::new();
        for row in rows.iter().filter(|row| row.sequence <= last && self.search.admits_row(row)) {
            let logged = self.reader.open(row).ok_or(Error::Unreadable(row.sequence))?;
            page.extend(Some(logged).filter(|logged| self.search.admits(logged)));
        }
        if self.search.newest_first {
            page.reverse();
        }
        Ok(page)
    }

    /// The next page's lowest and highest sequence numbers, and how many rows it has.
    fn take_numbers(&mut self) -> Option<(u64, u64, u32)> {
        let most = PAGE_ROWS as usize;
        let numbers: Vec<_> = match &mut self.listed {
            Some(listed) => listed.split_off(listed.len().saturating_sub(most)),
            None if self.search.newest_first => self.left.by_ref().rev().take(most).collect(),
            None => self.left.by_ref().take(most).collect(),
        };
        Some((*numbers.iter().min()?, *numbers.iter().max()?, numbers.len() as u32))
    }
}

impl Search {
    /// Those of the condition that narrows it most, among the conditions that the index knows.
    fn subjects(&self) -> Vec<Subject<'_>> {
        match &self.user {
            _ if !self.patient.is_empty() => {
                self.patient.iter().copied().map(Subject::Person).collect()
            }
            Some(user) => vec![Subject::User(user)],
            None if self.needs_review => vec![Subject::NeedsReview],
            None if self.events == [Event::Verdict] => vec![Subject::Verdict],
            None => Vec::new(),
        }
    }

    /// What a row shows without being opened.
    fn admits_row(&self, row: &LogRow) -> bool {
        let Ok(time) = Timestamp::from_second(row.time) else { return true };
        self.from.is_none_or(|from| from <= time)
            && self.until.is_none_or(|until| time < until)
            && (self.events.is_empty() || self.events.iter().any(|it| it.name() == row.event))
    }

    fn admits(&self, Logged { entry, .. }: &Logged) -> bool {
        (self.patient.is_empty() || entry.patient.is_some_and(|id| self.patient.contains(&id)))
            && self.user.as_ref().is_none_or(|user| *user == entry.actor.user)
            && self.member.as_ref().is_none_or(|member| *member == entry.actor.member)
            && (!self.flagged || !entry.review.is_empty())
            && (!self.denied || entry.is_denial())
            && (!self.needs_review || entry.needs_review())
    }
}
