//! Identities that a person has taken apart.

use crate::{Error, Loader, Person, Snapshot};

/// No load can have this name, so none removes the feed's links.
const FEED_SOURCE: &str = "the patient feed";

impl Loader<'_> {
    /// Records that the feed made this person's link, so that undoing it is remembered as it is for
    /// a load's.
    pub fn attribute_link_to_feed(&mut self, person: Person) -> Result<(), Error> {
        self.ahead.links.clear();
        let sql = "UPDATE links SET load = ?2, source = ?3 WHERE person = ?1";
        self.tx.execute(sql, &[&person.0, &self.load, &FEED_SOURCE]).map(drop)
    }
}

impl Snapshot<'_> {
    /// Whether any identity of one patient was ever separated from any of the other.
    pub fn were_separated(&self, one: Person, other: Person) -> Result<bool, Error> {
        let (one, other) = (self.identities(one)?, self.identities(other)?);
        for (these, those) in [(&one, &other), (&other, &one)] {
            for person in these {
                let sql = "SELECT joins FROM separations WHERE person = ?1";
                let former = self.tx.all(sql, &[&person.0], |row| row.get(0).map(Person))?;
                if former.iter().any(|it| those.contains(it)) {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}
