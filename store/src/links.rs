//! Identities that name one patient.
//!
//! Facts and records stay under the identity that they were written with, and a link only widens
//! what a reader sees. So taking a link away restores exactly what was there.

use hospes_crypto::LocalId;

use crate::manual::Overlay;
use crate::sql::{Row, Tx};
use crate::{Error, Loader, NodeKey, Outcome, Person, Snapshot};

pub(crate) const LINKS_OF: &str =
    "SELECT person, joins, load, source, origin FROM links WHERE person = ?1 OR joins = ?1";

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Link {
    person: Person,
    joins: Person,
    /// The last one that joined the two, unless a person did.
    load: Option<i64>,
    source: String,
    origin: Option<NodeKey>,
}

impl Snapshot<'_> {
    /// Every identity of this person. The first is the main one, by which peers are asked.
    pub fn identities(&self, person: Person) -> Result<Vec<Person>, Error> {
        identities(person, |it| links_of(self.tx, it))
    }

    /// `each` gets an identity and the one that it joins. It reads them all, so it is for reports.
    pub fn links<T>(&self, each: impl Fn(LocalId, LocalId) -> T) -> Result<Vec<T>, Error> {
        let sql = "SELECT one.local_id, other.local_id FROM links
                   JOIN people AS one ON one.number = person
                   JOIN people AS other ON other.number = joins";
        self.tx.unhurried().all(sql, &[], |row| Ok(each(row.parse(0)?, row.parse(1)?)))
    }
}

impl Loader<'_> {
    /// Ties the member's own number to a patient. Only with `correct` may it leave the patient
    /// that an earlier load of the source tied it to.
    pub fn tie(
        &mut self,
        number: Person,
        patient: Person,
        correct: bool,
    ) -> Result<Outcome, Error> {
        self.derived_tie(None, (number, patient), correct)
    }

    /// Like [`Self::tie`], for one that rests on a node.
    pub fn derived_tie(
        &mut self,
        origin: Option<&NodeKey>,
        (number, patient): (Person, Person),
        correct: bool,
    ) -> Result<Outcome, Error> {
        let held = self.links_of(number)?.into_iter().find(|link| link.person == number);
        let own = held.as_ref().filter(|link| link.source == self.source);
        let tied_by = own.and_then(|link| link.load);
        let earlier = tied_by.is_some_and(|load| load < self.load);
        let new = self.loaded_link((number, patient), origin);
        let outcome = if self.identities(patient)?.contains(&number) {
            if let Some(old) = own.filter(|_| earlier) {
                let origin = new.origin.filter(|_| old.joins == patient).or(old.origin);
                self.link(held.as_ref(), Link { load: new.load, origin, ..old.clone() })?;
            }
            if tied_by == Some(self.load) { Outcome::Repeated } else { Outcome::Unchanged }
        } else if self.was_separated(&new)? {
            Outcome::Unchanged
        } else if held.as_ref().is_none_or(|old| earlier && correct && old.origin.is_none()) {
            held.iter().for_each(|old| self.watch_parting(old.ends()));
            self.link(held.as_ref(), new)?;
            if earlier { Outcome::Changed } else { Outcome::Added }
        } else {
            return Err(Error::JoinedElsewhere);
        };
        Ok(self.count(outcome))
    }

    /// Makes `from` one of the identities of `into`, until [`Self::separate`]. No load undoes it.
    pub fn merge(&mut self, from: Person, into: Person) -> Result<Outcome, Error> {
        let joined = self.identities(from)?;
        if joined.contains(&into) {
            return Ok(self.count(Outcome::Unchanged));
        }
        if joined.first() != Some(&from) {
            return Err(Error::JoinedElsewhere);
        }
        self.link(None, Link { load: None, ..self.loaded_link((from, into), None) })?;
        Ok(self.count(Outcome::Added))
    }

    /// Joins all the identities of `from` to `into`, for as long as a node says so. If `from` is
    /// tied to another identity, that stays the main one unless `into` is global.
    pub fn derived_merge(
        &mut self,
        origin: &NodeKey,
        (from, into): (Person, Person),
        into_is_global: bool,
    ) -> Result<Outcome, Error> {
        let (joined, target) = (self.identities(from)?, self.identities(into)?);
        let main = joined.first().copied().unwrap_or(from);
        let keeps_main = main != from && !into_is_global && target.first() == Some(&into);
        let new =
            self.loaded_link(if keeps_main { (into, main) } else { (main, into) }, Some(origin));
        if joined.contains(&into) || self.was_separated(&new)? {
            return Ok(self.count(Outcome::Unchanged));
        }
        self.link(None, new)?;
        Ok(self.count(Outcome::Added))
    }

    /// Undoes the merge or tie of `person`, and returns whom they were joined to. If a load joined
    /// the two, none does so again.
    pub fn separate(&mut self, person: Person) -> Result<Option<Person>, Error> {
        self.ahead.links.clear();
        let sql =
            "DELETE FROM links WHERE person = ?1 RETURNING person, joins, load, source, origin";
        let link = self.tx.optional(sql, &[&person.0], Link::read)?;
        let joined = link.as_ref().map(|link| link.joins);
        if let Some(Link { joins: joined, load: Some(_), .. }) = link {
            let sql = "INSERT INTO separations VALUES (?1, ?2) ON CONFLICT DO NOTHING";
            self.tx.queue(sql, &[&person.0, &joined.0])?;
            self.any_separations = true;
        }
        Ok(joined)
    }

    /// Removes the source's ties that this load has not written, derived ones aside, and returns
    /// how many.
    pub fn remove_other_ties(&mut self) -> Result<u64, Error> {
        self.ahead.links.clear();
        let sql = "DELETE FROM links WHERE load < ?1 AND source = ?2 AND origin IS NULL
                   RETURNING person, joins";
        let removed = self.tx.unhurried().all(sql, &[&self.load, &self.source], ends)?;
        removed.iter().for_each(|&ends| self.watch_parting(ends));
        self.changes.removed += removed.len() as u64;
        Ok(removed.len() as u64)
    }

    /// Removes the links that rest on these nodes, and returns their ends.
    pub fn remove_derived_links(&mut self, origins: &[NodeKey]) -> Result<Vec<[Person; 2]>, Error> {
        self.ahead.links.clear();
        let sql = "SELECT person, joins FROM links WHERE origin = ?1";
        let removed = self.tx.all_for_each(sql, origins, ends)?.concat();
        for &ends @ [person, _] in &removed {
            self.tx.queue("DELETE FROM links WHERE person = ?1", &[&person.0])?;
            self.watch_parting(ends);
        }
        Ok(removed)
    }

    /// What this load has written so far, on top of what was there. It has no manual rows, so
    /// everyone in it can be given to this load.
    pub fn snapshot(&self) -> Snapshot<'_> {
        Snapshot::of_loaded_rows(self.tx)
    }

    /// What a decision will see once this load is kept.
    pub fn snapshot_with_manual_rows(&self) -> Snapshot<'_> {
        Snapshot { tx: self.tx, overlay: Overlay::new(Some(&self.store.state)) }
    }

    pub(crate) fn identities(&self, person: Person) -> Result<Vec<Person>, Error> {
        identities(person, |it| self.links_of(it))
    }

    fn loaded_link(&self, (person, joins): (Person, Person), origin: Option<&NodeKey>) -> Link {
        let (load, source) = (Some(self.load), self.source.clone());
        Link { person, joins, load, source, origin: origin.copied() }
    }

    fn was_separated(&self, link: &Link) -> Result<bool, Error> {
        if self.by_hand || !self.any_separations {
            return Ok(false);
        }
        let sql = "SELECT 1 FROM separations WHERE person = ?1 AND joins = ?2";
        Ok(self.tx.optional(sql, &[&link.person.0, &link.joins.0], |_| Ok(()))?.is_some())
    }

    /// `old` is the link that the same person has had, if any.
    fn link(&mut self, old: Option<&Link>, new: Link) -> Result<(), Error> {
        self.any_links = true;
        for end in old.into_iter().flat_map(Link::ends) {
            self.ahead.links.entry(end).and_modify(|known| known.retain(|it| Some(it) != old));
        }
        for end in new.ends() {
            self.ahead.links.entry(end).and_modify(|known| known.push(new.clone()));
        }
        let sql = match old {
            Some(_) => {
                "UPDATE links SET joins = ?2, load = ?3, source = ?4, origin = ?5 WHERE person = ?1"
            }
            None => "INSERT INTO links VALUES (?1, ?2, ?3, ?4, ?5)",
        };
        self.tx.queue(sql, &[&new.person.0, &new.joins.0, &new.load, &new.source, &new.origin])
    }
}

impl Link {
    pub(crate) fn read(row: Row<'_>) -> Result<Self, Error> {
        let (load, source, origin) = (row.get(2)?, row.get(3)?, row.get(4)?);
        let [person, joins] = ends(row)?;
        Ok(Self { person, joins, load, source, origin })
    }

    pub(crate) fn ends(&self) -> [Person; 2] {
        [self.person, self.joins]
    }
}

pub(crate) fn links_of(tx: Tx<'_>, person: Person) -> Result<Vec<Link>, Error> {
    tx.all(LINKS_OF, &[&person.0], Link::read)
}

fn ends(row: Row<'_>) -> Result<[Person; 2], Error> {
    Ok([Person(row.get(0)?), Person(row.get(1)?)])
}

/// Links form trees, each with the main identity at its root.
fn identities(
    person: Person,
    links_of: impl Fn(Person) -> Result<Vec<Link>, Error>,
) -> Result<Vec<Person>, Error> {
    let (mut found, mut main, mut visited) = (vec![person], 0, 0);
    while let Some(&next) = found.get(visited) {
        let links = links_of(next)?;
        if links.iter().all(|link| link.person != next) {
            main = visited;
        }
        for other in links.iter().flat_map(Link::ends) {
            if !found.contains(&other) {
                found.push(other);
            }
        }
        visited += 1;
    }
    found.swap(0, main);
    Ok(found)
}
