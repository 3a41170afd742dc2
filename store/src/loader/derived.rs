//! Facts that rest on a node of a source's graph, and change with it.

use super::{Loader, Outcome};
use crate::snapshot::{FACT_COLUMNS, fact};
use crate::{Error, Fact, FactKind, NodeKey};

/// All that one node gives now.
#[derive(Debug, Default)]
pub struct Derivation {
    pub origin: NodeKey,
    /// As for [`Loader::keyed_fact`].
    pub key: String,
    pub facts: Vec<Fact>,
}

/// A stored row's digest and kind.
type Held = ([u8; 16], FactKind);

impl Loader<'_> {
    /// Puts each derivation in the place of all that its node gave before. `tally` hears of each row.
    pub fn derived_facts(
        &mut self,
        derivations: &[Derivation],
        mut tally: impl FnMut(FactKind, Outcome),
    ) -> Result<(), Error> {
        let origins: Vec<_> = derivations.iter().map(|it| it.origin).collect();
        let sql = "SELECT digest, kind FROM facts WHERE origin = ?1";
        let held = self.tx.all_for_each(sql, &origins, |row| {
            let name: String = row.get(1)?;
            let kind = FactKind::ALL.iter().find(|kind| kind.name() == name);
            Ok((row.get(0)?, *kind.ok_or(Error::Damaged("fact"))?))
        })?;
        for (derivation, held) in derivations.iter().zip(held) {
            for (kind, outcome) in self.derive(derivation, held)? {
                tally(kind, self.count(outcome));
            }
        }
        Ok(())
    }

    /// The blocks that a node has given so far.
    pub fn derived_blocks(&self, origin: &NodeKey) -> Result<Vec<Fact>, Error> {
        let sql = format!("SELECT {FACT_COLUMNS} FROM facts WHERE origin = ?1 AND kind = 'block'");
        self.tx.all(&sql, &[origin], |row| fact(&row))
    }

    fn derive(
        &mut self,
        Derivation { origin, key, facts }: &Derivation,
        mut gone: Vec<Held>,
    ) -> Result<Vec<(FactKind, Outcome)>, Error> {
        let (mut outcomes, mut written, mut new) = (Vec::new(), Vec::new(), Vec::new());
        for fact in facts {
            let row = self.row(fact, key, Some(origin))?;
            if written.contains(&row.edition) {
                continue;
            }
            written.push(row.edition);
            match gone.iter().position(|(edition, _)| *edition == row.edition) {
                Some(place) => {
                    self.confirm(&row)?;
                    outcomes.push((gone.swap_remove(place).1, Outcome::Unchanged));
                }
                None => new.push((fact, row)),
            }
        }
        for (edition, kind) in &gone {
            if *kind == FactKind::Block {
                self.watch_blocks("origin = ?1 AND digest = ?2", &[origin, edition])?;
            }
            let sql = "DELETE FROM facts WHERE origin = ?1 AND digest = ?2";
            self.tx.queue(sql, &[origin, edition])?;
        }
        for (fact, row) in new {
            self.insert(&row)?;
            let kind = fact.detail.kind();
            // A table of the same source, or a load from before the graph, may have an edition.
            let edition = self.remove_keyed_fact(fact, key)? == Outcome::Removed;
            let earlier = gone.iter().position(|&(_, held)| held == kind).map(|it| gone.remove(it));
            let changed = edition || earlier.is_some();
            outcomes.push((kind, if changed { Outcome::Changed } else { Outcome::Added }));
        }
        outcomes.extend(gone.into_iter().map(|(_, kind)| (kind, Outcome::Removed)));
        Ok(outcomes)
    }
}
