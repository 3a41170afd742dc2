//! Where a load does not have its way, since a person has had theirs. Its operator must be told.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::row::{Effect, ManualRow, Origin, StoredFact};
use crate::{Error, Fact, FactKind, Loader, Person, Snapshot};

impl Loader<'_> {
    /// How many facts of a kind that people recorded are not over, and are not in this load. With
    /// `editions_only`, just those of which this load has another edition.
    pub fn count_manual_facts(
        &self,
        kind: FactKind,
        editions_only: bool,
        now: Timestamp,
    ) -> Result<u64, Error> {
        let facts = self.snapshot_with_manual_rows();
        let mut manual = facts.manual_of_kind(kind.name())?;
        manual.retain(|row| matches!(row.effect, Effect::Add { .. }));
        let mut count = 0;
        for (patient, practitioner) in facts.owners(&manual)? {
            let mut rows = facts.stored_about(patient, practitioner)?;
            rows.retain(|row| row.fact.detail.kind() == kind && !row.is_removed);
            let loaded = || rows.iter().filter(|row| row.is_of_load(self.load));
            let mut counted = Vec::<&Fact>::new();
            for row in rows.iter().filter(|row| row.source().is_none()) {
                let mut known = loaded().map(|it| &it.fact).chain(counted.iter().copied());
                if row.fact.period.end.is_none_or(|end| now < end)
                    && !known.any(|it| it.says_the_same_as(&row.fact))
                    && (!editions_only || loaded().any(|it| it.identity == row.identity))
                {
                    counted.push(&row.fact);
                }
            }
            count += counted.len() as u64;
        }
        Ok(count)
    }

    /// How many of this load's facts of a kind a person has ended.
    pub fn count_ended_facts(&self, kind: FactKind) -> Result<u64, Error> {
        let facts = self.snapshot_with_manual_rows();
        let mut manual = facts.manual_of_kind(kind.name())?;
        manual.retain(|row| matches!(row.effect, Effect::End(_)));
        let mut count = 0;
        for (patient, practitioner) in facts.owners(&manual)? {
            let mut rows = facts.stored_about(patient, practitioner)?;
            rows.retain(|row| row.fact.detail.kind() == kind && row.is_of_load(self.load));
            count += rows.iter().filter(|row| row.is_removed || row.fact != row.written()).count();
        }
        Ok(count as u64)
    }

    /// How many of this load's records a person has removed.
    pub fn count_removed_records(&self) -> Result<u64, Error> {
        let (facts, mut count) = (self.snapshot_with_manual_rows(), 0);
        let owners = facts.owners(&facts.manual_of_kind(super::RECORD)?)?;
        for patient in owners.into_iter().filter_map(|(patient, _)| patient) {
            let identities = facts.identities(patient)?;
            let is_removed = facts.removed_records(&identities)?;
            for identity in identities {
                let sql = "SELECT id FROM records WHERE patient = ?1 AND load = ?2";
                let ids =
                    self.tx.all(sql, &[&identity.0, &self.load], |row| row.get::<String>(0))?;
                count += ids.iter().filter(|id| is_removed(id)).count();
            }
        }
        Ok(count as u64)
    }
}

/// A patient's main identity, or else a practitioner, or else no one.
type Owner = (Option<Person>, Option<Person>);

impl Snapshot<'_> {
    fn owners(&self, rows: &[ManualRow]) -> Result<BTreeSet<Owner>, Error> {
        let owner = |row: &ManualRow| match row.patient {
            Some(patient) => Ok((self.identities(patient)?.first().copied(), None)),
            None => Ok((None, row.practitioner)),
        };
        rows.iter().map(owner).collect()
    }
}

impl StoredFact {
    fn is_of_load(&self, number: i64) -> bool {
        matches!(self.origin, Origin::Loaded { load, .. } if load == number)
    }
}
