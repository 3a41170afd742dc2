//! Reading facts and records.

use hospes_crypto::LocalId;

use crate::manual::Overlay;
use crate::people::{KeyVersions, NUMBER};
use crate::sql::{Row, Tx, signed};
use crate::{
    Error, Fact, FactKind, Period, Person, PersonIds, Record, RecordBody, RecordLabels, Revision,
    Store, StoredFact,
};

/// The facts at one moment: a load that commits meanwhile is not seen in part. What people have
/// recorded or ended by hand is laid over them.
pub struct Snapshot<'a> {
    pub(crate) tx: Tx<'a>,
    pub(crate) overlay: Overlay<'a>,
}

impl Store {
    pub fn read<T, E: From<Error>>(
        &self,
        work: impl FnOnce(&Snapshot<'_>) -> Result<T, E>,
    ) -> Result<T, E> {
        self.facts.read(|tx| work(&Snapshot { tx, overlay: Overlay::new(Some(&self.state)) }))
    }
}

impl<'a> Snapshot<'a> {
    pub(crate) fn of_loaded_rows(tx: Tx<'a>) -> Self {
        Self { tx, overlay: Overlay::new(None) }
    }

    /// Fails if the store uses a key version that `ids` lack.
    pub fn person(&self, ids: &PersonIds) -> Result<Option<Person>, Error> {
        self.meet(ids, KeyVersions::read(self.tx)?.find(self.tx, ids)?)
    }

    /// Finds no one who is stored under another key version, so it must not serve a decision.
    pub fn person_stored_as(&self, id: &LocalId) -> Result<Option<Person>, Error> {
        self.tx.optional(NUMBER, &[&id.to_string()], |row| row.get(0).map(Person))
    }

    pub fn local_id(&self, person: Person) -> Result<LocalId, Error> {
        if !person.is_loaded() {
            return Ok(self.ids_of(person)?.active);
        }
        let sql = "SELECT local_id FROM people WHERE number = ?1";
        self.tx.optional(sql, &[&person.0], |row| row.parse(0))?.ok_or(Error::Damaged("person"))
    }

    /// Under all of the patient's identities.
    pub fn facts_of_patient(&self, patient: Person) -> Result<Vec<Fact>, Error> {
        self.stored_of_patient(patient).map(StoredFact::facts)
    }

    /// Only those that name no patient, such as posts.
    pub fn facts_of_practitioner(&self, practitioner: Person) -> Result<Vec<Fact>, Error> {
        self.stored_of_practitioner(practitioner).map(StoredFact::facts)
    }

    /// Those for all patients. One for a single patient is among that patient's facts.
    pub fn general_contracts(&self) -> Result<Vec<Fact>, Error> {
        self.stored_general_contracts().map(StoredFact::facts)
    }

    /// It may count some that have been removed.
    pub fn has_blocks(&self) -> Result<bool, Error> {
        let sql = "SELECT 1 FROM facts WHERE kind = 'block' LIMIT 1";
        Ok(self.tx.optional(sql, &[], |_| Ok(()))?.is_some() || self.has_manual_blocks()?)
    }

    /// Reads the whole table, so it is for reports.
    pub fn facts_of_kind(&self, kind: FactKind) -> Result<Vec<Fact>, Error> {
        self.stored_of_kind(kind).map(StoredFact::facts)
    }

    /// Those that records have. It reads them all, so it is for reports.
    pub fn domains(&self) -> Result<Vec<String>, Error> {
        self.tx.unhurried().all("SELECT DISTINCT domain FROM records", &[], |row| row.get(0))
    }

    /// Reads a whole index, so it is for reports.
    pub fn patients_with_records(&self) -> Result<Vec<Person>, Error> {
        let sql = "SELECT DISTINCT patient FROM records ORDER BY patient";
        self.tx.unhurried().all(sql, &[], |row| row.get(0).map(Person))
    }

    pub fn posts_of_user(&self, user: &str) -> Result<Vec<Fact>, Error> {
        self.stored_where("user_name = ?1", &user).map(StoredFact::facts)
    }

    /// Under all of the patient's identities, in order of id.
    pub fn records_of(&self, patient: Person) -> Result<Vec<Record>, Error> {
        let sql = "SELECT id, revision, domain, treatment, department, discipline, category
                   FROM records WHERE patient = ?1";
        let (identities, mut records) = (self.identities(patient)?, Vec::new());
        for identity in &identities {
            records.extend(self.tx.all(sql, &[&identity.0], |row| {
                Ok(Record { id: row.get(0)?, revision: row.get(1)?, labels: labels(&row, 2)? })
            })?);
        }
        let is_removed = self.removed_records(&identities)?;
        records.retain(|record| !is_removed(&record.id));
        records.sort_by(|a, b| a.id.cmp(&b.id));
        Ok(records)
    }

    /// Whose a record is, and its labels.
    pub fn labelled_record(&self, id: &str) -> Result<Option<(LocalId, RecordLabels)>, Error> {
        let sql = "SELECT local_id, domain, treatment, department, discipline, category, patient
                   FROM records JOIN people ON patient = number WHERE id = ?1";
        let read = |row: Row<'_>| Ok((row.parse(0)?, labels(&row, 1)?, Person(row.get(6)?)));
        let Some((whose, labels, patient)) = self.tx.optional(sql, &[&id], read)? else {
            return Ok(None);
        };
        let is_removed = self.removed_records(&self.identities(patient)?)?;
        Ok((!is_removed(id)).then_some((whose, labels)))
    }

    /// A record's labels, body and size of content, if it is still at this revision.
    pub fn record(
        &self,
        id: &str,
        revision: &Revision,
    ) -> Result<(RecordLabels, RecordBody, u64), Error> {
        let sql = "SELECT time, text, content_type, content_bytes,
                          domain, treatment, department, discipline, category
                   FROM records WHERE id = ?1 AND revision = ?2";
        let found = self.tx.optional(sql, &[&id, revision], |row| {
            let (time, text, content_type) = (row.parse_optional(0)?, row.get(1)?, row.get(2)?);
            Ok((labels(&row, 4)?, RecordBody { time, text, content_type }, row.count(3)?))
        });
        found?.ok_or(Error::RecordChanged)
    }

    /// The chunk of content that starts at a byte `position`: 0, or the end of another chunk.
    pub fn chunk(&self, id: &str, revision: &Revision, position: u64) -> Result<Vec<u8>, Error> {
        let sql = "SELECT bytes FROM chunks JOIN records ON record = id
                   WHERE id = ?1 AND revision = ?2 AND position = ?3";
        let found = self.tx.optional(sql, &[&id, revision, &signed(position)], |row| row.get(0));
        found?.ok_or(Error::RecordChanged)
    }
}

pub(crate) const FACT_COLUMNS: &str = "patient, practitioner, starts, ends, via, detail";

pub(crate) fn fact(row: &Row<'_>) -> Result<Fact, Error> {
    Ok(Fact {
        patient: row.get::<Option<i64>>(0)?.map(Person),
        practitioner: row.get::<Option<i64>>(1)?.map(Person),
        period: Period { start: row.parse(2)?, end: row.parse_optional(3)? },
        via: row.get::<String>(4)?.split_whitespace().map(String::from).collect(),
        detail: serde_json::from_str(&row.get::<String>(5)?).map_err(|_| Error::Damaged("fact"))?,
    })
}

fn labels(row: &Row<'_>, first: usize) -> Result<RecordLabels, Error> {
    Ok(RecordLabels {
        domain: row.get(first)?,
        treatment: row.get(first + 1)?,
        department: row.get(first + 2)?,
        discipline: row.get(first + 3)?,
        category: row.get(first + 4)?,
    })
}
