//! Writing and removing records, with their content in chunks.

use std::io::Read;

use sha2::{Digest, Sha256};

use super::{Loader, Outcome, finish};
use crate::read_ahead::HeldRecord;
use crate::sql::signed;
use crate::{CHUNK_BYTES, Error, Person, RecordBody, RecordLabels};

impl Loader<'_> {
    /// A record replaces the one of its source's earlier load that has its id.
    pub fn record(
        &mut self,
        key: (&str, Person),
        labels: &RecordLabels,
        body: &RecordBody,
        content: impl Read,
    ) -> Result<Outcome, Error> {
        self.write_record(key, (labels, body), content, false)
    }

    /// Like [`Self::record`], for one that is derived from a node of the source's graph.
    pub fn derived_record(
        &mut self,
        key: (&str, Person),
        labels: &RecordLabels,
        body: &RecordBody,
        content: &[u8],
    ) -> Result<Outcome, Error> {
        self.write_record(key, (labels, body), content, true)
    }

    fn write_record(
        &mut self,
        (id, patient): (&str, Person),
        (labels, body): (&RecordLabels, &RecordBody),
        content: impl Read,
        derived: bool,
    ) -> Result<Outcome, Error> {
        let held = self.held_record(id)?;
        if let Some(held) = &held {
            if held.source != self.source {
                return Err(Error::RecordOfAnotherSource);
            }
            self.watch_move(held.patient, patient);
        }
        let held = held.map(|it| (it.revision, it.load));
        // A second row of this load is only compared, so that refusing it leaves the first whole.
        let first = held.is_none_or(|(_, load)| load < self.load);
        if first && held.is_some() {
            self.tx.queue("DELETE FROM chunks WHERE record = ?1", &[&id])?;
        }
        let time = body.time.map(|time| time.to_string());
        let RecordLabels { domain, treatment, department, discipline, category } = labels;
        let mut revision = self.digest([
            patient.0.to_string().as_str(),
            domain,
            treatment,
            department,
            discipline,
            category,
            time.as_deref().unwrap_or(""),
            &body.content_type,
            &body.text,
        ]);
        let content_bytes = self.read_chunks(first.then_some(id), content, &mut revision)?;
        let revision = finish(revision);

        let outcome = match held {
            None => Outcome::Added,
            Some(held) if held == (revision, self.load) => return Ok(Outcome::Repeated),
            Some((_, load)) if load == self.load => return Err(Error::DuplicateRecord),
            Some((old, _)) if old == revision => Outcome::Unchanged,
            Some(_) => Outcome::Changed,
        };
        if let Some(known) = self.ahead.records.get_mut(id) {
            let (load, source) = (self.load, self.source.clone());
            *known = Some(HeldRecord { revision, load, patient, source });
        }
        if outcome == Outcome::Unchanged {
            let sql = "UPDATE records SET load = ?2, derived = ?3 WHERE id = ?1";
            self.tx.queue(sql, &[&id, &self.load, &derived])?;
            return Ok(self.count(outcome));
        }
        if held.is_some() {
            self.tx.queue("DELETE FROM records WHERE id = ?1", &[&id])?;
        }
        self.tx.queue(
            "INSERT INTO records
             VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15)",
            &[
                &id,
                &patient.0,
                &revision,
                &self.load,
                domain,
                treatment,
                department,
                discipline,
                category,
                &time,
                &body.content_type,
                &signed(content_bytes),
                &body.text,
                &self.source,
                &derived,
            ],
        )?;
        Ok(self.count(outcome))
    }

    /// Removes the record with this id, if it is this patient's. A person may remove any source's.
    pub fn remove_record(&mut self, id: &str, patient: Person) -> Result<Outcome, Error> {
        let (identities, by_hand, source) =
            (self.identities(patient)?, self.by_hand, self.source.clone());
        self.remove_record_if(id, |held| {
            identities.contains(&held.patient) && (by_hand || held.source == source)
        })
    }

    /// Removes the source's record with this id, whoever's it is.
    pub fn remove_derived_record(&mut self, id: &str) -> Result<Outcome, Error> {
        let source = self.source.clone();
        self.remove_record_if(id, |held| held.source == source)
    }

    fn remove_record_if(
        &mut self,
        id: &str,
        condition: impl FnOnce(&HeldRecord) -> bool,
    ) -> Result<Outcome, Error> {
        if !self.held_record(id)?.is_some_and(|held| condition(&held)) {
            return Ok(self.count(Outcome::Unchanged));
        }
        self.tx.queue("DELETE FROM records WHERE id = ?1", &[&id])?;
        self.tx.queue("DELETE FROM chunks WHERE record = ?1", &[&id])?;
        self.ahead.records.remove(id);
        Ok(self.count(Outcome::Removed))
    }

    /// Removes the source's records that this load has not written, and returns how many.
    pub fn remove_other_records(&mut self) -> Result<u64, Error> {
        let sql = "DELETE FROM chunks
                   WHERE record IN (SELECT id FROM records WHERE load < ?1 AND source = ?2)";
        self.tx.unhurried().execute(sql, &[&self.load, &self.source])?;
        self.ahead.records.clear();
        let sql = "DELETE FROM records WHERE load < ?1 AND source = ?2";
        let removed = self.tx.unhurried().execute(sql, &[&self.load, &self.source])?;
        self.changes.removed += removed;
        Ok(removed)
    }

    fn read_chunks(
        &self,
        store_under: Option<&str>,
        mut content: impl Read,
        revision: &mut Sha256,
    ) -> Result<u64, Error> {
        let (mut chunk, mut position) = (Vec::new(), 0);
        loop {
            chunk.clear();
            let mut next = content.by_ref().take(CHUNK_BYTES as u64);
            if next.read_to_end(&mut chunk).map_err(Error::Content)? == 0 {
                return Ok(position);
            }
            revision.update(&chunk);
            if let Some(id) = store_under {
                let sql = "INSERT INTO chunks VALUES (?1, ?2, ?3)";
                self.tx.queue(sql, &[&id, &signed(position), &chunk])?;
            }
            position += chunk.len() as u64;
        }
    }
}
