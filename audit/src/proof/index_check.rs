//! Comparing the index with the entries, a stretch at a time. A patient's report finds its entries
//! through the index, so to drop a posting is to hide an entry.

use std::collections::BTreeMap;

use hospes_store::{Filed, Store};

use super::{Fault, FaultKind, ProofError, Verification};
use crate::index::IndexTag;

const STRETCH_ENTRIES: u64 = 32_768;

/// The tags of the entries that have been opened and not yet compared, under each index key.
#[derive(Default)]
pub(super) struct IndexCheck(BTreeMap<u64, Vec<Vec<IndexTag>>>);

impl IndexCheck {
    /// Whether to compare before `sequence` is added.
    pub(super) fn is_due(&self, sequence: u64) -> bool {
        self.0.keys().next().is_some_and(|first| sequence - first >= STRETCH_ENTRIES)
    }

    pub(super) fn expect(&mut self, sequence: u64, tags: Vec<Vec<IndexTag>>) {
        self.0.insert(sequence, tags);
    }

    pub(super) fn compare(
        &mut self,
        store: &Store,
        found: &mut Verification,
    ) -> Result<(), ProofError> {
        let expected = std::mem::take(&mut self.0);
        let mut sequences = expected.keys().copied();
        let Some(first) = sequences.next() else { return Ok(()) };
        let last = sequences.next_back().unwrap_or(first);
        let Filed { postings, disordered } = store.postings(first, last)?;
        let mut filed = BTreeMap::<u64, Vec<IndexTag>>::new();
        postings.into_iter().for_each(|it| filed.entry(it.sequence).or_default().push(it.tag));

        let mut explained = false;
        for (sequence, tags) in expected {
            let filed = filed.remove(&sequence).unwrap_or_default();
            let detail =
                if !tags.iter().any(|under_one| under_one.iter().all(|it| filed.contains(it))) {
                    "a search would miss it"
                } else if !filed.iter().all(|tag| tags.iter().any(|it| it.contains(tag))) {
                    "a search for someone else would find it"
                } else {
                    continue;
                };
            found.add(Fault::new(FaultKind::Index, (sequence, sequence), detail));
            explained = true;
        }
        if disordered && !explained {
            let detail = "the index is out of order, so a search could stop early";
            found.add(Fault::new(FaultKind::Index, (first, last), detail));
        }
        Ok(())
    }
}

/// The index remembers entries that were cut off before any checkpoint had them.
pub(super) fn check_beyond(
    store: &Store,
    head: u64,
    found: &mut Verification,
) -> Result<(), ProofError> {
    let beyond = store.postings(head.saturating_add(1), head.saturating_add(STRETCH_ENTRIES))?;
    // Read again, since the log may be growing.
    let head = store.last_logged()?;
    if let Some(last) = beyond.postings.iter().map(|it| it.sequence).max().filter(|&it| it > head) {
        found.add(Fault::new(FaultKind::CutOff, (head + 1, last), "the index still knows of them"));
    }
    Ok(())
}
