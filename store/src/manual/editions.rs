//! Which stored rows a person means by the row that they give.

use super::row::{Origin, StoredFact};
use crate::loader::identity;
use crate::{Detail, Error, Fact, FactKind, Person, Snapshot};

/// An identity starts with its person's number, and the rest of a keyed one is the key's digest.
const PERSON_BYTES: usize = 8;

/// The stored rows of a given row's kind and people.
struct Candidates<'a> {
    given: &'a Fact,
    has_key: bool,
    /// What the loader would know the given row by; first under the patient that it names.
    identities: Vec<Vec<u8>>,
    /// The same identities of the patient, by their numbers in `manual_people`.
    numbers: Vec<Option<i64>>,
    rows: Vec<StoredFact>,
}

impl Snapshot<'_> {
    /// The rows that writing this one replaces: its editions in the default load, and those that
    /// people have recorded. Then the editions that other sources have, which stay.
    pub fn editions(&self, fact: &Fact, key: &str) -> Result<[Vec<StoredFact>; 2], Error> {
        let candidates = self.candidates(fact, key)?;
        let (mut own, mut others) = (Vec::new(), Vec::new());
        for row in &candidates.rows {
            if row.source().is_none_or(str::is_empty) && candidates.has_identity_of(row) {
                own.push(row.clone());
            } else if candidates.is_elsewhere(row) {
                others.push(row.clone());
            }
        }
        Ok([own, others])
    }

    /// The rows that someone means by ending or restoring this one, whichever source has them.
    pub fn rows_named(&self, fact: &Fact, key: &str) -> Result<Vec<StoredFact>, Error> {
        let named = self.editions(fact, key)?.concat();
        if !named.is_empty() {
            return Ok(named);
        }
        // Two sources may share a key by chance, so a key alone counts only if nothing else does.
        let candidates = self.candidates(fact, key)?;
        Ok(candidates.rows.iter().filter(|row| candidates.has_identity_of(row)).cloned().collect())
    }

    pub(super) fn identity(
        &self,
        fact: &Fact,
        patient: Option<Person>,
        key: &str,
    ) -> Result<Vec<u8>, Error> {
        let salt = self.tx.optional("SELECT salt FROM loads", &[], |row| row.get(0))?;
        Ok(identity(&salt.ok_or(Error::Damaged("counter"))?, fact, patient, key))
    }

    fn candidates<'a>(&self, given: &'a Fact, key: &str) -> Result<Candidates<'a>, Error> {
        let mut rows = match given.detail {
            // A contract goes by its name, whichever patient it is for.
            Detail::Contract(_) => self.stored_of_kind(FactKind::Contract)?,
            _ => self.stored_about(given.patient, given.practitioner)?,
        };
        rows.retain(|row| row.fact.detail.kind() == given.detail.kind());
        let others = given.patient.map(|it| self.identities(it)).transpose()?.unwrap_or_default();
        let others = others.into_iter().map(Some).filter(|&it| it != given.patient);
        let (mut identities, mut numbers) = (Vec::new(), Vec::new());
        for patient in [given.patient].into_iter().chain(others) {
            identities.push(self.identity(given, patient, key)?);
            numbers
                .push(patient.map(|_| self.owned(patient)).transpose()?.and_then(|it| it.number));
        }
        Ok(Candidates { given, has_key: !key.is_empty(), identities, numbers, rows })
    }
}

impl Candidates<'_> {
    /// As the loader would judge it.
    fn has_identity_of(&self, row: &StoredFact) -> bool {
        // Two identities' blocks may share a key by chance, and neither must lift the other.
        let stands_alone = self.has_key && self.given.detail.kind().restricts();
        let own = self.identities.first();
        match row.origin {
            Origin::Loaded { .. } if stands_alone => own == Some(&row.identity),
            Origin::Loaded { .. } => self.identities.contains(&row.identity),
            Origin::Manual { has_key, .. } if has_key != self.has_key => false,
            Origin::Manual { has_key: false, .. } => row.fact.has_subject_of(self.given),
            Origin::Manual { written_for, .. } => {
                // A copy whose original is no longer joined to it stands for itself.
                let is_theirs = match self.numbers.contains(&written_for) {
                    true => self.numbers.first() == Some(&written_for),
                    false => row.fact.patient == self.given.patient,
                };
                own.and_then(|it| it.get(PERSON_BYTES..)) == row.identity.get(PERSON_BYTES..)
                    && (is_theirs || !stands_alone)
            }
        }
    }

    /// A row from FHIR has a key that no one typed, so there a row without one finds it.
    fn is_elsewhere(&self, row: &StoredFact) -> bool {
        let Origin::Loaded { source, is_derived, .. } = &row.origin else { return false };
        let is_contract = matches!(self.given.detail, Detail::Contract(_));
        (*is_derived || !source.is_empty())
            && (is_contract || row.fact.has_subject_of(self.given))
            && (self.has_identity_of(row) || !(self.has_key || is_contract))
    }
}
