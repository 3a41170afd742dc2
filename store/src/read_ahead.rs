//! What a load asks about each row before it writes it. Over a network that is fetched for many
//! rows at once, and kept in step with the load's own writes.

use std::collections::{BTreeSet, HashMap};

use crate::links::{self, LINKS_OF, Link};
use crate::sql::{Row, ToSql};
use crate::{Error, Fact, Loader, Person, Revision};

const RECORD: &str = "SELECT revision, load, patient, source FROM records WHERE id = ?1";

/// A row that is about to be written or removed.
#[expect(clippy::large_enum_variant, reason = "most rows are facts, and a box would cost each")]
pub enum Upcoming<'a> {
    Fact { fact: Fact, key: &'a str },
    Record { id: &'a str, patient: Person },
    Tie { number: Person, patient: Person },
}

/// A key that is absent has not been read ahead.
#[derive(Default)]
pub(crate) struct Ahead {
    pub(crate) editions: HashMap<Vec<u8>, Vec<Edition>>,
    pub(crate) records: HashMap<String, Option<HeldRecord>>,
    pub(crate) links: HashMap<Person, Vec<Link>>,
}

/// A stored fact's digest, and the last load that wrote it.
pub(crate) type Edition = ([u8; 16], i64);

#[derive(Clone)]
pub(crate) struct HeldRecord {
    pub(crate) revision: Revision,
    pub(crate) load: i64,
    pub(crate) patient: Person,
    pub(crate) source: String,
}

impl Loader<'_> {
    /// Saves a round trip for each of the next rows, and changes no outcome. A store on this host
    /// does not look at them.
    pub fn read_ahead<'r>(
        &mut self,
        rows: impl Iterator<Item = Upcoming<'r>>,
    ) -> Result<(), Error> {
        if !self.tx.is_remote() {
            return Ok(());
        }
        self.ahead = Ahead::default();
        let (mut facts, mut ids, mut people) = (Vec::new(), Vec::new(), BTreeSet::new());
        for row in rows {
            match row {
                Upcoming::Fact { fact, key } => {
                    people.extend(fact.patient.filter(|_| self.any_links));
                    facts.push((fact, key));
                }
                Upcoming::Record { id, patient } => {
                    people.extend(self.any_links.then_some(patient));
                    ids.push(id);
                }
                Upcoming::Tie { number, patient } => people.extend([number, patient]),
            }
        }
        self.read_links_ahead(people)?;

        let mut identities = Vec::new();
        for (fact, key) in &facts {
            identities.push(self.identity(fact, fact.patient, key));
            identities.extend(self.other_identities(fact, key)?);
        }
        let editions = self.read_editions(&identities)?;
        self.ahead.editions = identities.into_iter().zip(editions).collect();
        self.read_records_ahead(&ids)
    }

    /// Like [`Self::read_ahead`], for records that may be written or removed. It comes second.
    pub fn read_records_ahead(&mut self, ids: &[&str]) -> Result<(), Error> {
        if self.tx.is_remote() {
            let records = self.tx.all_for_each(RECORD, ids, held_record)?.into_iter();
            let records = records.map(|mut found| found.pop());
            self.ahead.records.extend(ids.iter().map(|&id| id.to_owned()).zip(records));
        }
        Ok(())
    }

    pub(crate) fn editions(&self, identity: &[u8]) -> Result<Vec<Edition>, Error> {
        let known = self.ahead.editions.get(identity).cloned();
        known.map_or_else(|| Ok(self.read_editions(&[identity])?.concat()), Ok)
    }

    /// For each identity, the source's own rows that are not derived.
    pub(crate) fn read_editions(
        &self,
        identities: &[impl ToSql],
    ) -> Result<Vec<Vec<Edition>>, Error> {
        let sql = "SELECT digest, load, source FROM facts WHERE identity = ?1 AND origin IS NULL";
        let found = self.tx.all_for_each(sql, identities, |row| {
            let edition = (row.get(0)?, row.get(1)?);
            Ok((row.get::<String>(2)? == self.source).then_some(edition))
        })?;
        Ok(found.into_iter().map(|rows| rows.into_iter().flatten().collect()).collect())
    }

    pub(crate) fn held_record(&self, id: &str) -> Result<Option<HeldRecord>, Error> {
        let known = self.ahead.records.get(id).cloned();
        known.map_or_else(|| self.tx.optional(RECORD, &[&id], held_record), Ok)
    }

    pub(crate) fn links_of(&self, person: Person) -> Result<Vec<Link>, Error> {
        match self.ahead.links.get(&person) {
            Some(known) => Ok(known.clone()),
            None if !self.any_links => Ok(Vec::new()),
            None => links::links_of(self.tx, person),
        }
    }

    fn read_links_ahead(&mut self, mut people: BTreeSet<Person>) -> Result<(), Error> {
        while !people.is_empty() {
            let numbers: Vec<_> = people.iter().map(|person| person.0).collect();
            let found = self.tx.all_for_each(LINKS_OF, &numbers, Link::read)?;
            let next: Vec<_> = found.iter().flatten().flat_map(Link::ends).collect();
            self.ahead.links.extend(people.into_iter().zip(found));
            people = next.into_iter().filter(|it| !self.ahead.links.contains_key(it)).collect();
        }
        Ok(())
    }
}

fn held_record(row: Row<'_>) -> Result<HeldRecord, Error> {
    Ok(HeldRecord {
        revision: row.get(0)?,
        load: row.get(1)?,
        patient: Person(row.get(2)?),
        source: row.get(3)?,
    })
}
