//! The blocks that a load ends, or moves records away from.

use std::collections::BTreeSet;

use hospes_crypto::LocalId;
use jiff::Timestamp;

use super::Loader;
use crate::snapshot::{FACT_COLUMNS, fact};
use crate::sql::ToSql;
use crate::{Detail, Error, Fact, Person};

/// A block that covers less after a load than before it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lapse {
    pub patient: LocalId,
    pub practitioner: Option<LocalId>,
    pub block: Fact,
    pub cause: LapseCause,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LapseCause {
    /// Its row is gone, or says less.
    Ended,
    /// It stands, but records that it covered are now under an identity that it does not.
    Separated,
}

#[derive(Default)]
pub(crate) struct AtRisk {
    /// As they were before the load touched their rows.
    blocks: Vec<Fact>,
    /// An identity, and one that its blocks may have stopped covering.
    moves: BTreeSet<(Person, Person)>,
}

impl Loader<'_> {
    /// Ask once the last row is written. A block that was over by `now` cannot lapse.
    pub fn lapses(&mut self, now: Timestamp) -> Result<Vec<Lapse>, Error> {
        self.remove_outdated()?;
        let AtRisk { blocks, moves } = std::mem::take(&mut self.at_risk);
        let facts = self.snapshot_with_manual_rows();
        let mut lapses = Vec::new();
        let mut last_read: Option<(Person, Vec<Fact>)> = None;
        let mut check = |block: Fact, at: Person, cause| {
            let Some(patient) = block.patient else { return Ok(()) };
            let present = match last_read.take().filter(|(person, _)| *person == at) {
                Some((_, present)) => present,
                None => facts.facts_of_patient(at)?,
            };
            let is_covered = present.iter().any(|other| other.covers(&block, now));
            last_read = Some((at, present));
            if is_covered || block.period.end.is_some_and(|end| end <= now) {
                return Ok(());
            }
            let practitioner = block.practitioner.map(|it| facts.local_id(it)).transpose()?;
            let lapse = Lapse { patient: facts.local_id(patient)?, practitioner, block, cause };
            let mut same_patient =
                lapses.iter().rev().take_while(|it: &&Lapse| it.patient == lapse.patient);
            if !same_patient.any(|it| *it == lapse) {
                lapses.push(lapse);
            }
            Ok::<_, Error>(())
        };
        for block in blocks {
            if let Some(patient) = block.patient {
                check(block, patient, LapseCause::Ended)?;
            }
        }
        for (from, to) in moves {
            if !self.identities(from)?.contains(&to) {
                for block in facts.facts_of_patient(from)? {
                    if matches!(block.detail, Detail::Block(_)) {
                        check(block, to, LapseCause::Separated)?;
                    }
                }
            }
        }
        Ok(lapses)
    }

    /// Call it before the rows that meet `condition` change.
    pub(crate) fn watch_blocks(
        &mut self,
        condition: &str,
        values: &[&dyn ToSql],
    ) -> Result<(), Error> {
        let sql = format!("SELECT {FACT_COLUMNS} FROM facts WHERE kind = 'block' AND {condition}");
        self.at_risk.blocks.extend(self.tx.unhurried().all(&sql, values, |row| fact(&row))?);
        Ok(())
    }

    pub(crate) fn watch_move(&mut self, from: Person, to: Person) {
        if from != to {
            self.at_risk.moves.insert((from, to));
        }
    }

    pub(crate) fn watch_parting(&mut self, [one, other]: [Person; 2]) {
        self.at_risk.moves.extend([(one, other), (other, one)]);
    }
}

impl Fact {
    /// Whether this does all that `block` would have done from `now` on.
    pub fn covers(&self, block: &Self, now: Timestamp) -> bool {
        (&self.detail, self.practitioner) == (&block.detail, block.practitioner)
            && self.period.start <= block.period.start.max(now)
            && self.period.end.is_none_or(|end| block.period.end.is_some_and(|old| old <= end))
    }
}
