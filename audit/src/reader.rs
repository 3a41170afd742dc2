//! Reading the log, which takes the keys in the IdP's keyring.

use hospes_crypto::{LogOpener, MacKey, SealingSecret};
use hospes_store::{LogRow, LogSearch, Store};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::index::IndexTag;
use crate::{Entry, Error, Subject, row};

pub struct Reader {
    pub(crate) store: Store,
    opener: LogOpener,
    /// Each entry is filed under one of these.
    pub(crate) indexes: Vec<MacKey>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Logged {
    pub sequence: u64,
    pub time: Timestamp,
    #[serde(flatten)]
    pub entry: Entry,
}

impl Reader {
    /// Takes every audit key that the member has had.
    pub fn new(store: Store, keys: Vec<SealingSecret>, index: MacKey) -> Self {
        Self { store, opener: LogOpener::new(keys), indexes: vec![index] }
    }

    /// Adds the other index keys that the member has had.
    pub fn with_indexes(mut self, others: impl IntoIterator<Item = MacKey>) -> Self {
        self.indexes.extend(others);
        self
    }

    /// All that the subjects' entries can be filed under.
    pub(crate) fn tags(&self, subjects: &[Subject<'_>]) -> Vec<IndexTag> {
        subjects.iter().flat_map(|it| self.indexes.iter().map(|key| it.tag(key))).collect()
    }

    /// Up to `limit` entries that follow `after`: those about any of the subjects, or, if there
    /// are none, all.
    pub fn page(
        &mut self,
        subjects: &[Subject<'_>],
        after: u64,
        limit: u32,
    ) -> Result<Vec<Logged>, Error> {
        let rows = self.rows(subjects, after, limit)?;
        rows.iter().map(|row| self.open(row).ok_or(Error::Unreadable(row.sequence))).collect()
    }

    pub(crate) fn rows(
        &self,
        subjects: &[Subject<'_>],
        after: u64,
        limit: u32,
    ) -> Result<Vec<LogRow>, Error> {
        let search = |tag: Option<&[u8]>| {
            let found = self.store.search_log(LogSearch { tag, after, limit });
            found.map_err(|error| Error::Read(error.to_string()))
        };
        let mut rows = if subjects.is_empty() { search(None)? } else { Vec::new() };
        self.refuse_gaps(after, &rows)?;
        for tag in self.tags(subjects) {
            rows.extend(search(Some(&tag))?);
        }
        rows.sort_by_key(|row| row.sequence);
        rows.dedup_by_key(|row| row.sequence);
        rows.truncate(limit as usize);
        Ok(rows)
    }

    /// Only entries whose retention has ended may lack their rows.
    fn refuse_gaps(&self, mut after: u64, rows: &[LogRow]) -> Result<(), Error> {
        for row in rows {
            if row.sequence - 1 > after {
                let archives = self.store.archives().map_err(Error::read)?;
                let destroyed = archives.iter().rfind(|archive| archive.destroyed);
                after = after.max(destroyed.map_or(0, |archive| archive.last));
            }
            if row.sequence - 1 > after {
                return Err(Error::Missing(after + 1));
            }
            after = row.sequence;
        }
        Ok(())
    }

    pub(crate) fn open(&mut self, row: &LogRow) -> Option<Logged> {
        let clear = row::clear(row.sequence, row.time, &row.event);
        let entry = serde_json::from_slice(&self.opener.open(&clear, &row.sealed).ok()?).ok()?;
        Some(Logged { sequence: row.sequence, time: Timestamp::from_second(row.time).ok()?, entry })
    }
}
