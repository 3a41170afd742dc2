//! Identities that a person has taken apart.

use crate::{Error, Person, Snapshot};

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
