//! Changing the manual rows. A change is worked out on a snapshot, so that it can be checked and
//! logged before it is written.

use jiff::Timestamp;
use sha2::{Digest, Sha256};

use super::people::number_for;
use super::row::{Effect, Ended, Ending, ManualRow, Origin, RowId, StoredFact, Terms};
use crate::sql::Tx;
use crate::{Detail, Error, Fact, Person, PersonIds, Snapshot, Store};

/// A change that [`Store::amend`] has yet to write.
#[must_use]
#[derive(Default)]
pub struct Amendment {
    deleted: Vec<RowId>,
    added: Vec<NewRow>,
}

struct NewRow {
    /// The patient, the practitioner, and the identity of the patient that was named.
    people: [Option<PersonIds>; 3],
    effect: Effect,
}

impl Amendment {
    pub fn is_empty(&self) -> bool {
        self.deleted.is_empty() && self.added.is_empty()
    }

    /// Undoes what people have done to end these rows.
    pub fn restoring(rows: &[StoredFact]) -> Self {
        Self { deleted: rows.iter().flat_map(|it| it.endings.clone()).collect(), added: Vec::new() }
    }
}

impl Snapshot<'_> {
    /// Records a fact that no load can touch, in the place of `replaced`.
    pub fn recording(
        &self,
        (fact, key): (&Fact, &str),
        replaced: &[StoredFact],
    ) -> Result<Amendment, Error> {
        let mut change = Amendment::default();
        for row in replaced {
            match row.origin {
                Origin::Manual { id, .. } => {
                    change.deleted.extend(row.endings.iter().chain([&id]));
                }
                _ if row.written().says_the_same_as(fact) => change.deleted.extend(&row.endings),
                _ if row.is_removed => {}
                _ => change.added.push(self.ending_of(row, None)?),
            }
        }
        // If the identities are parted later, no one knows which of the two people asked for it.
        let patients = match (&fact.detail, fact.patient) {
            (Detail::Block(_), Some(named)) => {
                self.identities(named)?.into_iter().map(Some).collect()
            }
            _ => vec![fact.patient],
        };
        for patient in patients {
            let terms = Terms::of(fact.clone(), self.identity(fact, patient, key)?);
            let effect = Effect::Add { terms, has_key: !key.is_empty() };
            change.added.push(self.new_row([patient, fact.practitioner, fact.patient], effect)?);
        }
        Ok(change)
    }

    /// Ends rows at a time. Without one it removes them, from reports on the past too.
    pub fn ending(&self, rows: &[StoredFact], at: Option<Timestamp>) -> Result<Amendment, Error> {
        let is_over = |row: &&StoredFact| {
            row.is_removed || at.zip(row.fact.period.end).is_some_and(|(at, end)| end <= at)
        };
        let added = rows.iter().filter(|row| !is_over(row)).map(|row| self.ending_of(row, at));
        Ok(Amendment { deleted: Vec::new(), added: added.collect::<Result<_, _>>()? })
    }

    /// Lets a fact count that a person is about to write to the default load. The editions that
    /// other sources have stay ended.
    pub fn admitting(&self, fact: &Fact, key: &str) -> Result<Amendment, Error> {
        let origin = Origin::Loaded { source: String::new(), is_derived: false, load: 0 };
        let identity = self.identity(fact, fact.patient, key)?;
        let written = StoredFact::new(fact.clone(), identity, origin);
        let mut change = Amendment::default();
        for row in self.manual_about(fact)? {
            let Effect::End(ending) = &row.effect else { continue };
            if !row.ends(ending, &written) {
                continue;
            }
            change.deleted.push(row.id);
            let is_loaded = matches!(ending.of, Ended::Source(_));
            if !(is_loaded && row.fact(&ending.terms).says_the_same_as(fact)) {
                let mut ending = ending.clone();
                ending.spared.push(written.identity.clone());
                change.added.push(
                    self.new_row([row.patient, row.practitioner, None], Effect::End(ending))?,
                );
            }
        }
        Ok(change)
    }

    /// `patient` is the identity that the record is stored under.
    pub fn removing_record(&self, id: &str, patient: Person) -> Result<Amendment, Error> {
        let row = self.new_row([Some(patient), None, None], Effect::RemoveRecord(id.into()))?;
        Ok(Amendment { deleted: Vec::new(), added: vec![row] })
    }

    pub fn restoring_record(&self, id: &str, patient: Person) -> Result<Amendment, Error> {
        let rows = self.manual_rows(self.identities(patient)?.into_iter().map(Some))?;
        let deleted = rows.iter().filter(|row| row.removes_record(id)).map(|row| row.id).collect();
        Ok(Amendment { deleted, added: Vec::new() })
    }

    /// If the patient has this record, removed or not: the identity that it is stored under, and
    /// whether it is derived from a source's graph.
    pub fn stored_record(
        &self,
        id: &str,
        patient: Person,
    ) -> Result<Option<(Person, bool)>, Error> {
        let sql = "SELECT patient, derived FROM records WHERE id = ?1";
        let found = self.tx.optional(sql, &[&id], |row| Ok((Person(row.get(0)?), row.get(1)?)))?;
        let identities = self.identities(patient)?;
        Ok(found.filter(|(identity, _)| identities.contains(identity)))
    }

    fn manual_about(&self, fact: &Fact) -> Result<Vec<ManualRow>, Error> {
        match fact.patient {
            Some(patient) => self.manual_rows(self.identities(patient)?.into_iter().map(Some)),
            None => self.manual_rows([fact.practitioner]),
        }
    }

    fn ending_of(&self, row: &StoredFact, at: Option<Timestamp>) -> Result<NewRow, Error> {
        let of = match &row.origin {
            Origin::Manual { id, .. } => Ended::Manual(*id),
            Origin::Loaded { source, .. } => Ended::Source(source.clone()),
        };
        let terms = Terms::of(row.written(), row.identity.clone());
        let effect = Effect::End(Ending { terms, of, at, spared: Vec::new() });
        self.new_row([row.fact.patient, row.fact.practitioner, None], effect)
    }

    fn new_row(&self, people: [Option<Person>; 3], effect: Effect) -> Result<NewRow, Error> {
        let [patient, practitioner, named] =
            people.map(|it| it.map(|it| self.ids_of(it)).transpose());
        Ok(NewRow { people: [patient?, practitioner?, named?], effect })
    }
}

impl Store {
    /// Writes all of it or none, and waits for no load.
    pub fn amend(&self, amendment: &Amendment) -> Result<(), Error> {
        if amendment.is_empty() {
            return Ok(());
        }
        self.state.write(|tx| {
            for id in &amendment.deleted {
                tx.execute("DELETE FROM manual_rows WHERE id = ?1", &[id])?;
            }
            amendment.added.iter().try_for_each(|row| row.insert(tx))
        })
    }

    /// Whether a write to the facts would have to wait now.
    pub fn is_loading(&self) -> Result<bool, Error> {
        let tried = self.facts.read(|tx| match tx {
            // SQLite does not wait for the lock in a transaction that has read.
            Tx::Sqlite(_) => {
                tx.number("SELECT last FROM loads", &[])?;
                tx.execute("UPDATE loads SET last = last", &[])
            }
            Tx::Postgres(_) => {
                tx.execute("LOCK TABLE schema_version IN ROW SHARE MODE NOWAIT", &[])
            }
        });
        match tried {
            Err(Error::Busy) => Ok(true),
            tried => tried.map(|_| false),
        }
    }
}

impl NewRow {
    /// Its id is a digest of all that it says, so writing it twice changes nothing.
    fn insert(&self, tx: Tx<'_>) -> Result<(), Error> {
        let number =
            |ids: &Option<PersonIds>| ids.as_ref().map(|it| number_for(tx, it)).transpose();
        let [patient, practitioner, named] = self.people.each_ref().map(number);
        let (patient, practitioner, named) = (patient?, practitioner?, named?);
        let effect =
            serde_json::to_string(&self.effect).map_err(|_| Error::Damaged("manual row"))?;
        let digest = Sha256::digest(format!("{patient:?} {practitioner:?} {named:?} {effect}"));
        let kind = match &self.effect {
            Effect::Add { terms, .. } | Effect::End(Ending { terms, .. }) => {
                terms.detail.kind().name()
            }
            Effect::RemoveRecord(_) => super::RECORD,
        };
        let (id, owner) = (&digest.0[..16], patient.or(practitioner).unwrap_or(0));
        let sql =
            "INSERT INTO manual_rows VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT DO NOTHING";
        tx.execute(sql, &[&id, &owner, &patient, &practitioner, &named, &kind, &effect]).map(drop)
    }
}
