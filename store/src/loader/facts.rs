//! What a fact is known by, and which earlier editions a load replaces.

use sha2::Digest;

use super::{Loader, Outcome, digest, finish};
use crate::sql::ToSql;
use crate::{Detail, Error, Fact, FactKind, NodeKey, Person};

const OUTDATED_AT_ONCE: usize = 1000;
const REMOVE_EARLIER: &str =
    "DELETE FROM facts WHERE identity = ?1 AND load < ?2 AND source = ?3 AND origin IS NULL";

/// A fact as its table holds it.
pub(super) struct FactRow<'a> {
    fact: &'a Fact,
    identity: Vec<u8>,
    pub(super) edition: [u8; 16],
    origin: Option<&'a NodeKey>,
    /// The start, the end, `via` and the detail.
    texts: (String, Option<String>, String, String),
}

impl Loader<'_> {
    /// A row replaces those of its source's earlier loads that have its people, start and
    /// identifying detail, so that a later export can end a period. Within one load, such rows all
    /// stand.
    pub fn fact(&mut self, fact: &Fact) -> Result<Outcome, Error> {
        self.keyed_fact(fact, "")
    }

    /// A row with a key replaces its patient's rows of that kind and key, whatever their periods;
    /// or, if it has no patient, its practitioner's. A contract's name serves as its key.
    pub fn keyed_fact(&mut self, fact: &Fact, key: &str) -> Result<Outcome, Error> {
        let row = self.row(fact, key, None)?;
        let (identity, edition) = (&row.identity, row.edition);
        let renamed = self.remove_under_other_identities(fact, key)?;
        let held = self.editions(identity)?;
        let same = held.iter().find(|(digest, _)| *digest == edition).map(|(_, load)| *load);
        let outdates = held.iter().any(|&(digest, load)| digest != edition && load < self.load);
        let outcome = match same {
            Some(load) if load == self.load => return Ok(Outcome::Repeated),
            Some(_) => Outcome::Unchanged,
            None if outdates || renamed => Outcome::Changed,
            None => Outcome::Added,
        };
        if same.is_some() {
            self.confirm(&row)?;
        } else {
            self.insert(&row)?;
        }
        if let Some(known) = self.ahead.editions.get_mut(identity) {
            known.retain(|(digest, _)| *digest != edition);
            known.push((edition, self.load));
        }
        if outdates {
            self.watch_editions(fact, identity)?;
            *self.outdated.entry(row.identity).or_default() +=
                u64::from(outcome == Outcome::Changed);
        }
        Ok(self.count(outcome))
    }

    /// Removes what [`Self::fact`] would replace.
    pub fn remove_fact(&mut self, fact: &Fact) -> Result<Outcome, Error> {
        self.remove_keyed_fact(fact, "")
    }

    /// Removes what [`Self::keyed_fact`] would replace.
    pub fn remove_keyed_fact(&mut self, fact: &Fact, key: &str) -> Result<Outcome, Error> {
        let renamed = self.remove_under_other_identities(fact, key)?;
        let identity = self.identity(fact, fact.patient, key);
        let removed = self.remove_earlier(fact, &identity)? || renamed;
        Ok(self.count(if removed { Outcome::Removed } else { Outcome::Unchanged }))
    }

    /// How many of the source's facts of a kind this load has not written, derived ones aside.
    pub fn count_other_facts(&mut self, kind: FactKind) -> Result<u64, Error> {
        self.remove_outdated()?;
        let sql = "SELECT count(*) FROM facts
                   WHERE kind = ?1 AND load < ?2 AND source = ?3 AND origin IS NULL";
        let count = self.tx.unhurried().number(sql, &[&kind.name(), &self.load, &self.source])?;
        Ok(count.unsigned_abs())
    }

    /// Removes the source's facts of a kind that this load has not written, and returns how many.
    /// A restriction stays if a person may have written it, or if it is derived.
    pub fn remove_other_facts(&mut self, kind: FactKind) -> Result<u64, Error> {
        self.remove_outdated()?;
        let others = match kind.restricts() {
            true => "kind = ?1 AND load < ?2 AND source = ?3 AND pinned = 0 AND origin IS NULL",
            false => "kind = ?1 AND load < ?2 AND source = ?3",
        };
        let source = self.source.clone();
        let (name, load) = (kind.name(), self.load);
        let values: [&dyn ToSql; 3] = [&name, &load, &source];
        if kind == FactKind::Block {
            self.watch_blocks(others, &values)?;
        }
        let sql = format!("DELETE FROM facts WHERE {others}");
        let removed = self.tx.unhurried().execute(&sql, &values)?;
        self.ahead.editions.clear();
        self.changes.removed += removed;
        Ok(removed)
    }

    /// Lets the earlier editions of the rows written so far stand beside them.
    pub fn keep_outdated(&mut self) {
        self.outdated.clear();
    }

    pub(super) fn remove_outdated(&mut self) -> Result<(), Error> {
        let outdated: Vec<_> = self.outdated.drain().collect();
        for batch in outdated.chunks(OUTDATED_AT_ONCE) {
            let identities: Vec<_> = batch.iter().map(|(identity, _)| identity).collect();
            for ((identity, replaced), held) in batch.iter().zip(self.read_editions(&identities)?) {
                self.tx.queue(REMOVE_EARLIER, &[identity, &self.load, &self.source])?;
                self.ahead.editions.remove(identity);
                let removed = held.iter().filter(|&&(_, load)| load < self.load).count() as u64;
                self.changes.removed += removed.saturating_sub(*replaced);
            }
        }
        Ok(())
    }

    /// A stay that began under a newborn's number must end when it is exported under a national one.
    fn remove_under_other_identities(&mut self, fact: &Fact, key: &str) -> Result<bool, Error> {
        let mut removed = false;
        for other in self.other_identities(fact, key)? {
            removed |= self.remove_earlier(fact, &other)?;
        }
        Ok(removed)
    }

    /// What the fact would be known by under its patient's other identities.
    pub(crate) fn other_identities(&self, fact: &Fact, key: &str) -> Result<Vec<Vec<u8>>, Error> {
        // Two identities' blocks may share a key by chance, and neither must lift the other.
        let stands_alone = fact.detail.kind().restricts() && !key.is_empty();
        let Some(patient) = fact.patient.filter(|_| self.any_links && !stands_alone) else {
            return Ok(Vec::new());
        };
        let (own, all) = (self.identity(fact, fact.patient, key), self.identities(patient)?);
        let all = all.into_iter().map(|other| self.identity(fact, Some(other), key));
        Ok(all.filter(|other| *other != own).collect())
    }

    fn remove_earlier(&mut self, fact: &Fact, identity: &[u8]) -> Result<bool, Error> {
        let any = self.editions(identity)?.iter().any(|&(_, load)| load < self.load);
        if any {
            self.watch_editions(fact, identity)?;
            self.tx.queue(REMOVE_EARLIER, &[&identity, &self.load, &self.source])?;
            if let Some(known) = self.ahead.editions.get_mut(identity) {
                known.retain(|&(_, load)| load == self.load);
            }
        }
        Ok(any)
    }

    fn watch_editions(&mut self, fact: &Fact, identity: &[u8]) -> Result<(), Error> {
        match fact.detail {
            Detail::Block(_) => self.watch_blocks("identity = ?1", &[&identity]),
            _ => Ok(()),
        }
    }

    pub(super) fn row<'a>(
        &self,
        fact: &'a Fact,
        key: &str,
        origin: Option<&'a NodeKey>,
    ) -> Result<FactRow<'a>, Error> {
        let (start, end) = (fact.period.start.to_string(), fact.period.end.map(|t| t.to_string()));
        let detail = serde_json::to_string(&fact.detail).map_err(|_| Error::Damaged("fact"))?;
        let people = format!("{:?} {:?}", number(fact.patient), number(fact.practitioner));
        let via = fact.via.join(" ");
        let fields = [&people, &start, end.as_deref().unwrap_or(""), &via, &detail];
        // Two sources or nodes may say the same, and each keeps a row of its own.
        let source = Some(self.source.as_str()).filter(|name| !name.is_empty());
        let edition = self.digest(fields.into_iter().chain(source));
        let edition = finish(edition.chain_update(origin.map_or(&[][..], |node| node)));
        let identity = self.identity(fact, fact.patient, key);
        Ok(FactRow { fact, identity, edition, origin, texts: (start, end, via, detail) })
    }

    pub(super) fn insert(&self, row: &FactRow<'_>) -> Result<(), Error> {
        let FactRow { fact, identity, edition, origin, texts: (start, end, via, detail) } = row;
        self.tx.queue(
            "INSERT INTO facts VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14)",
            &[
                identity,
                edition,
                &fact.detail.kind().name(),
                &number(fact.patient),
                &number(fact.practitioner),
                &fact.detail.user(),
                start,
                end,
                via,
                detail,
                &self.load,
                &self.source,
                origin,
                &self.by_hand,
            ],
        )
    }

    /// Notes that this load has the row too.
    pub(super) fn confirm(&self, row: &FactRow<'_>) -> Result<(), Error> {
        let sql = match self.by_hand {
            true => "UPDATE facts SET load = ?3, pinned = 1 WHERE identity = ?1 AND digest = ?2",
            false => "UPDATE facts SET load = ?3 WHERE identity = ?1 AND digest = ?2",
        };
        self.tx.queue(sql, &[&row.identity, &row.edition, &self.load])
    }

    pub(crate) fn identity(&self, fact: &Fact, patient: Option<Person>, key: &str) -> Vec<u8> {
        identity(&self.salt, fact, patient, key)
    }
}

/// What the editions of a fact about `patient` have in common.
pub(crate) fn identity(
    salt: &[u8; 16],
    fact: &Fact,
    patient: Option<Person>,
    key: &str,
) -> Vec<u8> {
    let (patient, practitioner) = (number(patient), number(fact.practitioner));
    let (owner, fields) = match fact.detail {
        // Narrowing a contract to one patient must replace the one for all.
        Detail::Contract(_) => (None, fact.detail.identity()),
        _ if !key.is_empty() => (patient.or(practitioner), vec![key.to_owned()]),
        _ => {
            let people = format!("{patient:?} {practitioner:?}");
            let fields = [vec![people, fact.period.start.to_string()], fact.detail.identity()];
            (patient.or(practitioner), fields.concat())
        }
    };
    // Led by the person, so that a file in order of person fills the index in order too.
    let mut identity = owner.unwrap_or(0).to_be_bytes().to_vec();
    let fields = fields.iter().map(String::as_str);
    identity.extend(finish(digest(salt, fields.chain([fact.detail.kind().name()]))));
    identity
}

fn number(person: Option<Person>) -> Option<i64> {
    person.map(|person| person.0)
}
