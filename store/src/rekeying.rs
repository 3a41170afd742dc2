//! Moving people from one key version to another, and what still stands under a version.

use hospes_crypto::{KeyVersion, LocalId};

use crate::manual::main_versions;
use crate::people::KeyVersions;
use crate::sql::Tx;
use crate::{Error, PersonIds, Store};

const SAMPLE_RECORDS: u32 = 5;

/// What the store holds under one key version.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    pub people: u64,
    /// How many of each kind.
    pub facts: Vec<(String, u64)>,
    pub records: u64,
    /// The ids of the first few.
    pub sample_records: Vec<String>,
}

impl Store {
    /// Gives up to `limit` people of a version the ID that `present` makes of their old one, all
    /// or none. Returns how many.
    pub fn rekey<E: From<Error>>(
        &self,
        from: KeyVersion,
        limit: u32,
        present: impl Fn(&LocalId) -> Result<LocalId, E>,
    ) -> Result<u64, E> {
        self.facts.write(|tx| {
            let mut versions = KeyVersions::read(tx)?;
            let sql = "SELECT number, local_id FROM people WHERE version = ?1 LIMIT ?2";
            let people: Vec<(i64, LocalId)> =
                tx.all(sql, &[&from.get(), &limit], |row| Ok((row.get(0)?, row.parse(1)?)))?;
            let unloaded = limit.saturating_sub(people.len().try_into().unwrap_or(limit));
            let both = |old| present(&old).map(|active| PersonIds { active, others: vec![old] });
            let ids = people.iter().map(|&(_, old)| both(old)).collect::<Result<Vec<_>, E>>()?;
            self.move_main_ids(&ids)?;
            for ((number, _), PersonIds { active: new, .. }) in people.iter().zip(&ids) {
                let version = versions.open_for_writing(tx, new.version())?;
                let sql = "UPDATE people SET local_id = ?1, version = ?2 WHERE number = ?3";
                tx.queue(sql, &[&new.to_string(), &version, number])?;
            }

            // Last come those whom only manual rows name.
            let rest = self.main_ids_under(from, unloaded)?.into_iter().map(both);
            let rest = rest.collect::<Result<Vec<_>, E>>()?;
            for ids in &rest {
                versions.open_for_writing(tx, ids.active.version())?;
            }
            self.move_main_ids(&rest)?;
            Ok((people.len() + rest.len()) as u64)
        })
    }

    /// Those whom only manual rows name are counted once no loaded person is left.
    pub fn people_under(&self, version: KeyVersion) -> Result<u64, Error> {
        self.facts.read(|tx| self.count_people(tx.unhurried(), version))
    }

    pub(crate) fn count_people(&self, facts: Tx<'_>, version: KeyVersion) -> Result<u64, Error> {
        match facts.number("SELECT count(*) FROM people WHERE version = ?1", &[&version.get()])? {
            0 => self.count_main_ids(version),
            loaded => Ok(loaded.unsigned_abs()),
        }
    }

    /// It reads every fact, so it is slower than [`Self::people_under`].
    pub fn usage(&self, version: KeyVersion) -> Result<Usage, Error> {
        let people = self.people_under(version)?;
        if people == 0 {
            return Ok(Usage::default());
        }
        let (version, under) = (version.get(), "IN (SELECT number FROM people WHERE version = ?1)");
        let facts = format!(
            "SELECT kind, count(*) FROM facts WHERE patient {under} OR practitioner {under}
             GROUP BY kind ORDER BY kind"
        );
        let records = format!("SELECT count(*) FROM records WHERE patient {under}");
        let sample = format!("SELECT id FROM records WHERE patient {under} LIMIT ?2");
        self.facts.read(|tx| {
            let tx = tx.unhurried();
            Ok(Usage {
                people,
                facts: tx.all(&facts, &[&version], |row| Ok((row.get(0)?, row.count(1)?)))?,
                records: tx.number(&records, &[&version])?.unsigned_abs(),
                sample_records: tx.all(&sample, &[&version, &SAMPLE_RECORDS], |row| row.get(0))?,
            })
        })
    }

    /// The versions that people have been written under, and that have not been closed.
    pub fn key_versions(&self) -> Result<Vec<KeyVersion>, Error> {
        self.facts.read(|facts| self.state.read(|state| versions_in_use(facts, state)))
    }
}

pub(crate) fn versions_in_use(facts: Tx<'_>, state: Tx<'_>) -> Result<Vec<KeyVersion>, Error> {
    let mut versions = KeyVersions::read(facts)?.in_use;
    for version in main_versions(state)? {
        if !versions.contains(&version) {
            versions.push(version);
        }
    }
    Ok(versions)
}
