//! From a person's local IDs to the number that the other tables know them by.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use hospes_crypto::{KeyVersion, LocalId, Suite};
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::sql::Tx;

pub(crate) const NUMBER: &str = "SELECT number FROM people WHERE local_id = ?1";

/// A person's number in this store. It outlives key rotation, and means nothing elsewhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Person(pub(crate) i64);

/// One person's IDs under every staged, active and retired key version that has room for them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PersonIds {
    /// The ID that a new row is written under.
    pub active: LocalId,
    pub others: Vec<LocalId>,
}

impl Person {
    /// Whether the facts have them, and not only manual rows.
    pub(crate) fn is_loaded(self) -> bool {
        self.0 > 0
    }
}

impl PersonIds {
    /// Reads a list that has the active ID first.
    pub fn parse<T: AsRef<str>>(texts: impl IntoIterator<Item = T>) -> Option<Self> {
        let mut ids = texts.into_iter().map(|text| text.as_ref().parse().ok());
        Some(Self { active: ids.next()??, others: ids.collect::<Option<_>>()? })
    }

    /// The active ID first.
    pub fn iter(&self) -> impl Iterator<Item = &LocalId> {
        [&self.active].into_iter().chain(&self.others)
    }

    pub fn to_texts(&self) -> Vec<String> {
        self.iter().map(LocalId::to_text).collect()
    }

    /// The ID under a version, or `None` if the person cannot be stored under it: a `classic`
    /// version holds no long value. The store knows a version's suite only from the IDs under it.
    fn under(&self, tx: Tx<'_>, version: KeyVersion) -> Result<Option<&LocalId>, Error> {
        let id = self.iter().find(|id| id.version() == version);
        if id.is_some() {
            return Ok(id);
        }
        let sql = "SELECT local_id FROM people WHERE version = ?1 LIMIT 1";
        let any_stored = || tx.optional(sql, &[&version.get()], |row| row.parse::<LocalId>(0));
        if self.active.is_long() && any_stored()?.is_none_or(|id| id.suite() == Suite::Classic) {
            return Ok(None);
        }
        Err(Error::KeyVersionChanged(version))
    }
}

impl From<LocalId> for PersonIds {
    fn from(active: LocalId) -> Self {
        Self { active, others: Vec::new() }
    }
}

/// The key versions that rows are written under, as one transaction sees them.
pub(crate) struct KeyVersions {
    pub(crate) in_use: Vec<KeyVersion>,
    closed: Vec<KeyVersion>,
}

impl KeyVersions {
    pub(crate) fn read(tx: Tx<'_>) -> Result<Self, Error> {
        let mut versions = Self { in_use: Vec::new(), closed: Vec::new() };
        tx.all("SELECT version, closed FROM key_versions", &[], |row| {
            let version = row.get::<u16>(0)?.try_into().map_err(|_| Error::Damaged("version"))?;
            let list = if row.get(1)? { &mut versions.closed } else { &mut versions.in_use };
            list.push(version);
            Ok(())
        })?;
        Ok(versions)
    }

    /// Fails if the person could be stored under a version that `ids` lack, since a decision
    /// would then miss facts, and a write would make a second person.
    pub(crate) fn find(&self, tx: Tx<'_>, ids: &PersonIds) -> Result<Option<Person>, Error> {
        let mut found = None;
        for &version in &self.in_use {
            if let Some(id) = ids.under(tx, version)?
                && found.is_none()
            {
                found = tx.optional(NUMBER, &[&id.to_text()], |row| row.get(0).map(Person))?;
            }
        }
        Ok(found)
    }

    /// Like [`Self::find`], for many people at once, and adding those who are new.
    pub(crate) fn find_or_add(
        &mut self,
        tx: Tx<'_>,
        people: &[&PersonIds],
    ) -> Result<Vec<Person>, Error> {
        let mut found = vec![None; people.len()];
        for &version in &self.in_use {
            let (mut wanted, mut texts) = (Vec::new(), Vec::new());
            for (ids, person) in people.iter().zip(&mut found) {
                if let Some(id) = ids.under(tx, version)?
                    && person.is_none()
                {
                    wanted.push(person);
                    texts.push(id.to_text());
                }
            }
            let stored = tx.all_for_each(NUMBER, &texts, |row| row.get(0).map(Person))?;
            wanted.into_iter().zip(stored).for_each(|(person, mut it)| *person = it.pop());
        }

        let (mut last, mut added) = (0, HashMap::new());
        if found.contains(&None) {
            last = tx.number("SELECT coalesce(max(number), 0) FROM people", &[])?;
        }
        let mut add = |active: &LocalId| {
            let version = self.open_for_writing(tx, active.version())?;
            // Two spellings of one identifier may both be new.
            Ok(match added.entry(active.to_string()) {
                Entry::Occupied(held) => *held.get(),
                Entry::Vacant(new) => {
                    last += 1;
                    let sql = "INSERT INTO people VALUES (?1, ?2, ?3)";
                    tx.queue(sql, &[&last, new.key(), &version])?;
                    *new.insert(Person(last))
                }
            })
        };
        people.iter().zip(found).map(|(ids, it)| it.map_or_else(|| add(&ids.active), Ok)).collect()
    }

    pub(crate) fn open_for_writing(
        &mut self,
        tx: Tx<'_>,
        version: KeyVersion,
    ) -> Result<u16, Error> {
        if self.closed.contains(&version) {
            return Err(Error::KeyVersionChanged(version));
        }
        if !self.in_use.contains(&version) {
            tx.execute("INSERT INTO key_versions VALUES (?1, 0)", &[&version.get()])?;
            self.in_use.push(version);
        }
        Ok(version.get())
    }
}

impl crate::Store {
    /// Bars writes under a key version, unless people are still stored under it: then it returns
    /// how many, and changes nothing.
    pub fn close_key_version(&self, version: KeyVersion) -> Result<Result<(), u64>, Error> {
        self.facts.write(|tx| {
            let left = self.count_people(tx, version)?;
            if left > 0 {
                return Ok(Err(left));
            }
            self.forget_ids_under(version)?;
            let sql = "INSERT INTO key_versions VALUES (?1, 1)
                       ON CONFLICT (version) DO UPDATE SET closed = 1";
            tx.execute(sql, &[&version.get()]).map(|_| Ok(()))
        })
    }
}
