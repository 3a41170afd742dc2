//! The people whom manual rows name. They may not be loaded yet, so they go by local ID.
//!
//! A person here has every ID under which the facts store them: it is added here before a load or
//! a re-keying uses it. One ID is their main one, which a re-keying moves.

use std::collections::BTreeSet;

use hospes_crypto::{KeyVersion, LocalId};

use crate::sql::Tx;
use crate::{Error, PersonIds, Store};

const NUMBER: &str = "SELECT number FROM manual_people WHERE local_id = ?1";

impl Store {
    /// Call it before the facts store any of these people under their active ID.
    pub(crate) fn add_active_ids(&self, people: &[&PersonIds]) -> Result<(), Error> {
        let rotated: Vec<_> = people.iter().copied().filter(|it| !it.others.is_empty()).collect();
        let mut lacking = self.known_by_hand(&rotated)?;
        if !lacking.is_empty() {
            let active: Vec<_> = lacking.iter().map(|it| it.active.to_text()).collect();
            let found = self.state.read(|tx| tx.all_for_each(NUMBER, &active, |_| Ok(())))?;
            let mut found = found.into_iter();
            lacking.retain(|_| found.next().is_none_or(|rows| rows.is_empty()));
        }
        if lacking.is_empty() {
            return Ok(());
        }
        self.state.write(|tx| lacking.iter().try_for_each(|ids| number_for(tx, ids).map(drop)))
    }

    /// Makes the active ID the main one of those people who are known here by another.
    pub(crate) fn move_main_ids(&self, people: &[PersonIds]) -> Result<(), Error> {
        let known = self.known_by_hand(&Vec::from_iter(people))?;
        if known.is_empty() {
            return Ok(());
        }
        self.state.write(|tx| {
            let sql = "UPDATE manual_people SET is_main = CASE WHEN local_id = ?1 THEN 1 ELSE 0 END
                       WHERE number = ?2";
            known
                .iter()
                .try_for_each(|ids| tx.queue(sql, &[&ids.active.to_text(), &number_for(tx, ids)?]))
        })
    }

    pub(crate) fn main_ids_under(
        &self,
        version: KeyVersion,
        limit: u32,
    ) -> Result<Vec<LocalId>, Error> {
        let sql = "SELECT local_id FROM manual_people WHERE version = ?1 AND is_main = 1 LIMIT ?2";
        self.state.read(|tx| tx.all(sql, &[&version.get(), &limit], |row| row.parse(0)))
    }

    pub(crate) fn count_main_ids(&self, version: KeyVersion) -> Result<u64, Error> {
        let sql = "SELECT count(*) FROM manual_people WHERE version = ?1 AND is_main = 1";
        self.state.read(|tx| tx.number(sql, &[&version.get()])).map(i64::unsigned_abs)
    }

    /// For a version under which the facts store no one. Main IDs stay.
    pub(crate) fn forget_ids_under(&self, version: KeyVersion) -> Result<(), Error> {
        let sql = "DELETE FROM manual_people WHERE version = ?1 AND is_main = 0";
        self.state.write(|tx| tx.execute(sql, &[&version.get()]).map(drop))
    }

    /// Those who are known here by an ID other than their active one.
    fn known_by_hand<'a>(&self, people: &[&'a PersonIds]) -> Result<Vec<&'a PersonIds>, Error> {
        let others =
            people.iter().flat_map(|&ids| ids.others.iter().map(move |id| (ids, id.to_text())));
        let (people, texts): (Vec<_>, Vec<_>) = others.unzip();
        if texts.is_empty() {
            return Ok(Vec::new());
        }
        let found = self.state.read(|tx| tx.all_for_each(NUMBER, &texts, |_| Ok(())))?;
        let known = people.into_iter().zip(found).filter(|(_, rows)| !rows.is_empty());
        Ok(known.map(|(ids, _)| ids).collect())
    }
}

/// The key versions that a keyring needs in order to find everyone here.
pub(crate) fn main_versions(tx: Tx<'_>) -> Result<Vec<KeyVersion>, Error> {
    let sql = "SELECT DISTINCT version FROM manual_people WHERE is_main = 1";
    tx.all(sql, &[], |row| row.get::<u16>(0)?.try_into().map_err(|_| Error::Damaged("version")))
}

/// Adds the person if they are new, and any of these IDs that they lack.
pub(super) fn number_for(tx: Tx<'_>, ids: &PersonIds) -> Result<i64, Error> {
    let found = tx.all_for_each(NUMBER, &ids.to_texts(), |row| row.get(0))?;
    let mut numbers: BTreeSet<i64> = found.into_iter().flatten().collect();
    let is_new = numbers.is_empty();
    let next = || tx.number("SELECT max(number) + 1 FROM manual_people", &[]);
    let number = numbers.pop_last().map_or_else(next, Ok)?;
    // Two writers may each have had only one of the person's IDs.
    for twin in numbers {
        tx.execute("UPDATE manual_people SET number = ?1 WHERE number = ?2", &[&number, &twin])?;
        for column in ["owner", "patient", "practitioner", "written_for"] {
            let sql = format!("UPDATE manual_rows SET {column} = ?1 WHERE {column} = ?2");
            tx.execute(&sql, &[&number, &twin])?;
        }
    }
    for id in ids.iter() {
        let sql = "INSERT INTO manual_people VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO NOTHING";
        let is_main = is_new && *id == ids.active;
        tx.execute(sql, &[&id.to_text(), &id.version().get(), &is_main, &number])?;
    }
    Ok(number)
}

/// With the main ID as the active one.
pub(super) fn ids_of(tx: Tx<'_>, numbers: &[i64]) -> Result<Vec<PersonIds>, Error> {
    let sql = "SELECT local_id, is_main FROM manual_people WHERE number = ?1";
    let read = |row: crate::sql::Row<'_>| Ok((row.get::<bool>(1)?, row.get::<String>(0)?));
    let parse = |mut ids: Vec<(bool, String)>| {
        ids.sort_by_key(|&(is_main, _)| !is_main);
        PersonIds::parse(ids.iter().map(|(_, id)| id)).ok_or(Error::Damaged("person"))
    };
    tx.all_for_each(sql, numbers, read)?.into_iter().map(parse).collect()
}
