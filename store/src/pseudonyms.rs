//! Pseudonyms that are random, so that only their rows tie them to an original.

use hospes_crypto::LocalId;

use crate::sql::Tx;
use crate::{Error, Store};

/// The IdP encrypts it to give the pseudonym, so the table does not show that.
pub type PseudonymSeed = [u8; 16];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pseudonym {
    pub seed: PseudonymSeed,
    pub original: LocalId,
    /// Among the pseudonyms of one original, from 0.
    pub position: u32,
}

/// One domain's pseudonyms, as one transaction sees them.
pub struct Pseudonyms<'a> {
    tx: Tx<'a>,
    domain: &'a str,
}

impl Store {
    pub fn read_pseudonyms<T, E: From<Error>>(
        &self,
        domain: &str,
        work: impl FnOnce(&Pseudonyms<'_>) -> Result<T, E>,
    ) -> Result<T, E> {
        self.state.read(|tx| work(&Pseudonyms { tx, domain }))
    }

    /// All or nothing. The audit log waits meanwhile.
    pub fn write_pseudonyms<T, E: From<Error>>(
        &self,
        domain: &str,
        work: impl FnOnce(&Pseudonyms<'_>) -> Result<T, E>,
    ) -> Result<T, E> {
        self.state.write(|tx| work(&Pseudonyms { tx, domain }))
    }
}

impl Pseudonyms<'_> {
    /// How many each of `originals` has.
    pub fn count(&self, originals: &[LocalId]) -> Result<Vec<u64>, Error> {
        let sql = "SELECT count(*) FROM pseudonyms WHERE original = ?1";
        let counts = self.tx.all_for_each(sql, &self.keys(originals), |row| row.count(0))?;
        Ok(counts.into_iter().map(|count| count.into_iter().sum()).collect())
    }

    /// Those of each of `originals`.
    pub fn of(&self, originals: &[LocalId]) -> Result<Vec<Vec<Pseudonym>>, Error> {
        let sql = "SELECT seed, position FROM pseudonyms WHERE original = ?1";
        let found = self
            .tx
            .all_for_each(sql, &self.keys(originals), |row| Ok((row.get(0)?, row.get(1)?)))?;
        let complete = |(rows, &original): (Vec<_>, _)| {
            rows.into_iter()
                .map(|(seed, position)| Pseudonym { seed, original, position })
                .collect()
        };
        Ok(found.into_iter().zip(originals).map(complete).collect())
    }

    /// For each seed: nothing if the domain lacks it, and else its original, unless that is erased.
    pub fn originals(
        &self,
        seeds: &[PseudonymSeed],
    ) -> Result<Vec<Option<Option<LocalId>>>, Error> {
        let sql = "SELECT domain, original FROM pseudonyms WHERE seed = ?1";
        let found = self.tx.all_for_each(sql, seeds, |row| {
            let (domain, key): (String, Option<String>) = (row.get(0)?, row.get(1)?);
            let original = key.map(|key| {
                let id = key.split_once(' ').and_then(|(id, _)| id.parse().ok());
                id.ok_or(Error::Damaged("pseudonym"))
            });
            Ok((domain == self.domain).then_some(original.transpose()?))
        })?;
        Ok(found.into_iter().map(|mut rows| rows.pop().flatten()).collect())
    }

    pub fn add(&self, Pseudonym { seed, original, position }: &Pseudonym) -> Result<(), Error> {
        let sql = "INSERT INTO pseudonyms VALUES (?1, ?2, ?3, ?4)";
        self.tx.queue(sql, &[seed, &self.domain, &self.key(original), position])
    }

    pub fn delete(&self, original: &LocalId) -> Result<(), Error> {
        self.tx.queue("DELETE FROM pseudonyms WHERE original = ?1", &[&self.key(original)])
    }

    pub fn anonymize(&self, original: &LocalId) -> Result<(), Error> {
        let sql = "UPDATE pseudonyms SET original = NULL, position = 0 WHERE original = ?1";
        self.tx.queue(sql, &[&self.key(original)])
    }

    /// It holds the domain too, since a look-up for many keys has one parameter.
    fn key(&self, original: &LocalId) -> String {
        format!("{original} {}", self.domain)
    }

    fn keys(&self, originals: &[LocalId]) -> Vec<String> {
        originals.iter().map(|original| self.key(original)).collect()
    }
}
