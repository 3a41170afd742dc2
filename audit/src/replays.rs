//! Keeping replayed tickets from filling the disk. A ticket may be used again until it expires, and
//! each use is judged anew. If its entry would be the same as one that is on disk, it is counted
//! and not written, and one entry gives the count.

use std::collections::{BTreeMap, HashSet};

use sha2::{Digest, Sha256};

use crate::ration::{PERIOD, is_rationed};
use crate::{Actor, Entry};

/// At least so many entries are remembered, and at most twice as many. So a ticket is logged again
/// only after that much real work.
const REMEMBERED: usize = 200_000;

/// One use of a ticket.
#[derive(Clone)]
pub(crate) struct Use {
    digest: u128,
    through: String,
    member: String,
}

#[derive(Default)]
pub(crate) struct Replays {
    newer: HashSet<u128>,
    older: HashSet<u128>,
    /// By who brought them and whose they were.
    counts: BTreeMap<(String, String), u64>,
    /// When the first of those came, in seconds since 1970.
    since: Option<i64>,
}

/// What one commit would teach [`Replays`]. It counts only if that commit succeeds.
#[derive(Default)]
pub(crate) struct Sifted<'a> {
    written: HashSet<u128>,
    repeated: Vec<&'a Use>,
    counts_written: bool,
}

impl Use {
    /// What was asked is part of it, though the entry does not say. Otherwise a peer could learn
    /// from the log's growth whether two pages differ in records that it may not see.
    pub(crate) fn of(entry: &Entry, json: &[u8]) -> Option<Self> {
        (!entry.tickets.is_empty() && !is_rationed(entry)).then(|| {
            let digest = Sha256::new_with_prefix(json).chain_update(&entry.page_asked).finalize();
            let digest = u128::from_le_bytes(digest.0.first_chunk().copied().unwrap_or_default());
            let Actor { through, member, .. } = &entry.actor;
            Self { digest, through: through.clone(), member: member.clone() }
        })
    }
}

impl Replays {
    /// Starts a commit, with the counts of a period that is over.
    pub(crate) fn begin<'a>(&self, now: i64) -> (Sifted<'a>, Vec<Entry>) {
        let is_over = self.since.is_some_and(|since| (now - since).abs() >= PERIOD.as_secs());
        let counts = self.counts.iter().filter(|_| is_over).map(|((through, member), count)| {
            let actor =
                Actor { through: through.clone(), member: member.clone(), ..Actor::default() };
            Entry::act("count replays", actor).with("replays", count)
        });
        (Sifted { counts_written: is_over, ..Sifted::default() }, counts.collect())
    }

    pub(crate) fn is_new<'a>(&self, sifted: &mut Sifted<'a>, it: &'a Use) -> bool {
        let is_on_disk = self.newer.contains(&it.digest) || self.older.contains(&it.digest);
        let is_new = !is_on_disk && sifted.written.insert(it.digest);
        sifted.repeated.extend((!is_new).then_some(it));
        is_new
    }

    pub(crate) fn committed(&mut self, sifted: Sifted<'_>, now: i64) {
        if sifted.counts_written {
            (self.counts, self.since) = Default::default();
        }
        if self.newer.len() >= REMEMBERED {
            self.older = std::mem::take(&mut self.newer);
        }
        self.newer.extend(sifted.written);
        for Use { through, member, .. } in sifted.repeated {
            *self.counts.entry((through.clone(), member.clone())).or_default() += 1;
            self.since.get_or_insert(now);
        }
    }
}
