//! Password hashes, and the count of failed sign-ins that slows guessing.

use jiff::Timestamp;

use crate::{Error, Person, Store};

const FORGET_FAILURES_AFTER_SECONDS: i64 = 24 * 60 * 60;

#[derive(Clone, PartialEq, Eq)]
pub struct Credential {
    /// Whose it is, so that a user name that passes to someone else does not take it along.
    pub person: Person,
    /// In PHC format.
    pub hash: String,
}

/// The attempts under one name since its last success.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Failures {
    pub count: u32,
    pub last: Timestamp,
}

impl Store {
    pub fn set_credential(&self, user: &str, credential: &Credential) -> Result<(), Error> {
        let sql = "INSERT INTO passwords VALUES (?1, ?2, ?3) ON CONFLICT (user_name)
                   DO UPDATE SET person = excluded.person, hash = excluded.hash";
        self.state
            .write(|tx| tx.execute(sql, &[&user, &credential.person.0, &credential.hash]))
            .map(drop)
    }

    pub fn credential(&self, user: &str) -> Result<Option<Credential>, Error> {
        self.state.read(|tx| {
            tx.optional(
                "SELECT person, hash FROM passwords WHERE user_name = ?1",
                &[&user],
                |row| Ok(Credential { person: Person(row.get(0)?), hash: row.get(1)? }),
            )
        })
    }

    /// Counts an attempt as failed before it is made, so that concurrent guesses all count,
    /// unless `wait` refuses it. The name is tagged, as people type passwords into that field.
    pub fn begin_attempt<W>(
        &self,
        name_tag: &[u8],
        now: Timestamp,
        wait: impl FnOnce(Failures) -> Option<W>,
    ) -> Result<Option<W>, Error> {
        self.state.write(|tx| {
            let long_ago = now.as_second() - FORGET_FAILURES_AFTER_SECONDS;
            tx.execute("DELETE FROM sign_in_failures WHERE last < ?1", &[&long_ago])?;
            let sql = "SELECT count, last FROM sign_in_failures WHERE name_tag = ?1";
            let failures = tx.optional(sql, &[&name_tag], |row| {
                let last = Timestamp::from_second(row.get(1)?);
                Ok(Failures { count: row.get(0)?, last: last.map_err(|_| Error::Damaged("time"))? })
            })?;
            let refusal = failures.and_then(wait);
            if refusal.is_none() {
                let sql = "INSERT INTO sign_in_failures VALUES (?1, 1, ?2) ON CONFLICT (name_tag)
                           DO UPDATE SET count = sign_in_failures.count + 1, last = excluded.last";
                tx.execute(sql, &[&name_tag, &now.as_second()])?;
            }
            Ok(refusal)
        })
    }

    pub fn forget_failures(&self, name_tag: &[u8]) -> Result<(), Error> {
        let sql = "DELETE FROM sign_in_failures WHERE name_tag = ?1";
        self.state.write(|tx| tx.execute(sql, &[&name_tag])).map(drop)
    }
}
