//! Password hashes, and the count of failed sign-ins that slows guessing.

use jiff::Timestamp;

use crate::sql::Row;
use crate::{Error, Person, Store};

const FORGET_FAILURES_AFTER_SECONDS: i64 = 24 * 60 * 60;
const FORGET_SUCCESS_AFTER_SECONDS: i64 = 30 * 24 * 60 * 60;

#[derive(Clone, PartialEq, Eq)]
pub struct Credential {
    /// Whose it is, so that a user name that passes to someone else does not take it along.
    pub person: Person,
    /// In PHC format; then a space and a serial number, unless it is of the first release.
    pub hash: String,
    /// The IdP's, over these and the user name.
    pub tag: [u8; 32],
}

/// A sign-in. The name is tagged, as people type passwords into that field.
#[derive(Clone, Copy)]
pub struct Attempt {
    pub name_tag: [u8; 32],
    pub address_tag: [u8; 32],
    pub time: Timestamp,
}

/// What has happened lately under an attempt's name.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct EarlierAttempts {
    /// From the attempt's address.
    pub here: Option<Failures>,
    pub succeeded_here: bool,
    /// From each address where none has succeeded.
    pub strangers: Vec<Failures>,
}

/// The attempts under one name from one address, since the last success there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Failures {
    pub count: u32,
    pub last: Timestamp,
}

impl Credential {
    /// The hash alone.
    pub fn phc(&self) -> &str {
        self.hash.split_once(' ').map_or(&self.hash, |(phc, _)| phc)
    }

    /// Grows with each of a user's passwords.
    pub fn serial(&self) -> u64 {
        self.hash.split_once(' ').and_then(|(_, serial)| serial.parse().ok()).unwrap_or(0)
    }
}

impl Store {
    pub fn set_credential(&self, user: &str, credential: &Credential) -> Result<(), Error> {
        let sql = "INSERT INTO passwords VALUES (?1, ?2, ?3, ?4) ON CONFLICT (user_name)
                   DO UPDATE SET person = excluded.person, hash = excluded.hash, tag = excluded.tag";
        let Credential { person, hash, tag } = credential;
        self.state.write(|tx| tx.execute(sql, &[&user, &person.0, hash, tag])).map(drop)
    }

    pub fn credential(&self, user: &str) -> Result<Option<Credential>, Error> {
        let sql = "SELECT person, hash, tag FROM passwords WHERE user_name = ?1";
        self.state.read(|tx| tx.optional(sql, &[&user], |row| credential(&row)))
    }

    /// Each with its user's name.
    pub fn credentials(&self) -> Result<Vec<(String, Credential)>, Error> {
        let sql = "SELECT person, hash, tag, user_name FROM passwords";
        self.state.read(|tx| tx.all(sql, &[], |row| Ok((row.get(3)?, credential(&row)?))))
    }

    /// Leaves alone a password that has changed since it was read.
    pub fn retag_credentials(&self, credentials: &[(String, Credential)]) -> Result<(), Error> {
        let sql = "UPDATE passwords SET tag = ?3 WHERE user_name = ?1 AND hash = ?2";
        self.state.write(|tx| {
            credentials.iter().try_for_each(|(user, it)| tx.queue(sql, &[user, &it.hash, &it.tag]))
        })
    }

    /// Likewise.
    pub fn remove_credential(&self, user: &str, hash: &str) -> Result<(), Error> {
        let sql = "DELETE FROM passwords WHERE user_name = ?1 AND hash = ?2";
        self.state.write(|tx| tx.execute(sql, &[&user, &hash])).map(drop)
    }

    /// Counts an attempt as failed before it is made, so that concurrent guesses all count,
    /// unless `wait` refuses it.
    pub fn begin_attempt<W>(
        &self,
        attempt: &Attempt,
        wait: impl FnOnce(&EarlierAttempts) -> Option<W>,
    ) -> Result<Option<W>, Error> {
        let (Attempt { name_tag, address_tag, .. }, now) = (attempt, attempt.time.as_second());
        self.state.write(|tx| {
            tx.execute("DELETE FROM sign_ins WHERE forget < ?1", &[&now])?;
            let mut earlier = EarlierAttempts::default();
            let sql = "SELECT address_tag, failures, last, succeeded FROM sign_ins
                       WHERE name_tag = ?1 AND (address_tag = ?2 OR succeeded = 0)";
            tx.all(sql, &[name_tag, address_tag], |row| {
                let last =
                    Timestamp::from_second(row.get(2)?).map_err(|_| Error::Damaged("time"))?;
                let (failures, succeeded) =
                    (Failures { count: row.get(1)?, last }, row.count(3)? > 0);
                if row.get::<[u8; 32]>(0)? == *address_tag {
                    (earlier.here, earlier.succeeded_here) = (Some(failures), succeeded);
                }
                earlier.strangers.extend((!succeeded).then_some(failures));
                Ok(())
            })?;
            let refusal = wait(&earlier);
            if refusal.is_none() {
                tx.execute(
                    "INSERT INTO sign_ins VALUES (?1, ?2, 1, ?3, 0, ?4)
                     ON CONFLICT (name_tag, address_tag) DO UPDATE
                     SET failures = sign_ins.failures + 1, last = excluded.last,
                         forget = CASE WHEN sign_ins.forget > excluded.forget
                                  THEN sign_ins.forget ELSE excluded.forget END",
                    &[name_tag, address_tag, &now, &(now + FORGET_FAILURES_AFTER_SECONDS)],
                )?;
            }
            Ok(refusal)
        })
    }

    /// For an attempt that was begun.
    pub fn note_success(&self, attempt: &Attempt) -> Result<(), Error> {
        let Attempt { name_tag, address_tag, time } = attempt;
        let forget = time.as_second() + FORGET_SUCCESS_AFTER_SECONDS;
        let sql = "UPDATE sign_ins SET failures = 0, succeeded = 1, forget = ?3
                   WHERE name_tag = ?1 AND address_tag = ?2";
        self.state.write(|tx| tx.execute(sql, &[name_tag, address_tag, &forget])).map(drop)
    }

    pub fn forget_failures(&self, name_tag: &[u8]) -> Result<(), Error> {
        let sql = "DELETE FROM sign_ins WHERE name_tag = ?1";
        self.state.write(|tx| tx.execute(sql, &[&name_tag])).map(drop)
    }
}

fn credential(row: &Row<'_>) -> Result<Credential, Error> {
    Ok(Credential { person: Person(row.get(0)?), hash: row.get(1)?, tag: row.get(2)? })
}
