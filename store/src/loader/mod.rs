//! Writing facts and records, all or nothing.

mod derived;
mod facts;
mod lapses;
mod records;

use std::collections::HashMap;

use sha2::{Digest, Sha256};

pub use derived::Derivation;
pub(crate) use facts::identity;
use lapses::AtRisk;
pub use lapses::{Lapse, LapseCause};

use crate::people::KeyVersions;
use crate::read_ahead::Ahead;
use crate::sql::Tx;
use crate::{Error, Person, PersonIds, Store};

/// One write transaction. Writing what the store already holds changes nothing.
pub struct Loader<'a> {
    pub(crate) tx: Tx<'a>,
    pub(crate) store: Store,
    versions: KeyVersions,
    salt: [u8; 16],
    pub(crate) load: i64,
    /// It changes and removes no row of another source.
    pub(crate) source: String,
    /// A person is writing single rows, and not a folder.
    pub(crate) by_hand: bool,
    pub(crate) at_risk: AtRisk,
    pub(crate) changes: Changes,
    /// Spares a member without links a search for each row.
    pub(crate) any_links: bool,
    pub(crate) any_separations: bool,
    /// The identities that have rows of earlier loads, with how many rows have replaced those.
    /// They go last, since a row further down may yet repeat one.
    outdated: HashMap<Vec<u8>, u64>,
    pub(crate) ahead: Ahead,
    keep: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Added,
    /// It takes the place of an earlier load's edition.
    Changed,
    Unchanged,
    /// This load has had the very same row.
    Repeated,
    Removed,
}

/// Counts of rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Changes {
    pub added: u64,
    pub changed: u64,
    pub unchanged: u64,
    pub removed: u64,
}

impl Store {
    /// Keeps all that `work` writes, or, if it fails or the process dies, none of it. It is for
    /// rows that a person writes, which belong to the default source.
    pub fn load<T, E: From<Error>>(
        &self,
        work: impl FnOnce(&mut Loader<'_>) -> Result<T, E>,
    ) -> Result<T, E> {
        self.load_as("", true, work)
    }

    /// Like [`Self::load`], for the files of a source. The default one has the empty name.
    pub fn load_from<T, E: From<Error>>(
        &self,
        source: &str,
        work: impl FnOnce(&mut Loader<'_>) -> Result<T, E>,
    ) -> Result<T, E> {
        self.load_as(source, false, work)
    }

    fn load_as<T, E: From<Error>>(
        &self,
        source: &str,
        by_hand: bool,
        work: impl FnOnce(&mut Loader<'_>) -> Result<T, E>,
    ) -> Result<T, E> {
        self.facts.write_if(|tx| {
            let sql = "UPDATE loads SET last = last + 1 RETURNING last, salt";
            let begun = tx.optional(sql, &[], |row| Ok((row.get(0)?, row.get(1)?)))?;
            let (load, salt) = begun.ok_or(Error::Damaged("counter"))?;
            let versions = KeyVersions::read(tx)?;
            let (at_risk, changes, outdated, ahead) = Default::default();
            let any = |sql| tx.optional(sql, &[], |_| Ok(())).map(|row| row.is_some());
            let any_links = any("SELECT 1 FROM links LIMIT 1")?;
            let any_separations = any("SELECT 1 FROM separations LIMIT 1")?;
            let mut loader = Loader {
                tx,
                store: self.clone(),
                versions,
                salt,
                load,
                source: source.into(),
                by_hand,
                at_risk,
                changes,
                any_links,
                any_separations,
                outdated,
                ahead,
                keep: true,
            };
            let value = tx.with_large_cache(|| work(&mut loader))?;
            loader.remove_outdated()?;
            Ok((value, loader.keep))
        })
    }
}

impl Loader<'_> {
    /// Adds the person if they are new.
    pub fn person(&mut self, ids: &PersonIds) -> Result<Person, Error> {
        self.people(&[ids])?.pop().ok_or(Error::Damaged("person"))
    }

    /// Like [`Self::person`], for many at once.
    pub fn people(&mut self, people: &[&PersonIds]) -> Result<Vec<Person>, Error> {
        self.store.add_active_ids(people)?;
        self.versions.find_or_add(self.tx, people)
    }

    /// Each load has a higher one than those before it.
    pub fn number(&self) -> i64 {
        self.load
    }

    pub fn source(&self) -> &str {
        &self.source
    }

    /// Ask once the last row is written.
    pub fn changes(&mut self) -> Result<Changes, Error> {
        self.remove_outdated()?;
        Ok(self.changes)
    }

    /// Makes this a dry run: nothing is kept, though the load succeeds.
    pub fn discard(&mut self) {
        self.keep = false;
    }

    pub(crate) fn count(&mut self, outcome: Outcome) -> Outcome {
        match outcome {
            Outcome::Added => self.changes.added += 1,
            Outcome::Changed => self.changes.changed += 1,
            Outcome::Unchanged => self.changes.unchanged += 1,
            Outcome::Removed => self.changes.removed += 1,
            Outcome::Repeated => {}
        }
        outcome
    }

    fn digest<'a>(&self, fields: impl IntoIterator<Item = &'a str>) -> Sha256 {
        digest(&self.salt, fields)
    }
}

/// Salted, so that a row which two members share gives them no digest in common.
fn digest<'a>(salt: &[u8; 16], fields: impl IntoIterator<Item = &'a str>) -> Sha256 {
    fields.into_iter().fold(Sha256::new_with_prefix(salt), |digest, field| {
        digest.chain_update((field.len() as u64).to_be_bytes()).chain_update(field)
    })
}

fn finish(digest: Sha256) -> [u8; 16] {
    let mut short = [0; 16];
    short.copy_from_slice(&digest.finalize().0[..16]);
    short
}
