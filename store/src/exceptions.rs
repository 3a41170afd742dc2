//! The timed exceptions that staff have begun, and the count that limits all exceptions.

use jiff::{SignedDuration, Timestamp};

use crate::sql::{Row, Tx};
use crate::{Error, ExceptionKind, Person, Store};

/// Only the PDP can read it, or tell whose it is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SealedException {
    pub holder_tag: [u8; 32],
    pub sealed: Vec<u8>,
    pub end: Timestamp,
}

/// One that the first release stored, and that no PDP has sealed yet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ClearException {
    pub practitioner: Person,
    pub patient: Person,
    pub kind: ExceptionKind,
    pub scope: String,
    pub start: Timestamp,
    pub end: Timestamp,
}

/// How many different exceptions someone may make in a day. The tags are keyed, since a peer
/// counts the same exception at the same time.
#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    pub holder_tag: [u8; 16],
    pub per_day: u32,
}

const DAY: SignedDuration = SignedDuration::from_hours(24);
/// What a replica whose clock is this far ahead has counted, counts here too. Tokens allow far less.
const AHEAD: SignedDuration = SignedDuration::from_mins(10);

const FORGET_SPENT: &str = "DELETE FROM exceptions_spent WHERE time <= ?1";
const CLEAR: &str = "SELECT practitioner, patient, kind, scope, starts, ends FROM exceptions";

impl Store {
    pub fn add_exception(&self, exception: &SealedException, now: Timestamp) -> Result<(), Error> {
        self.state.write(|tx| {
            forget_ended(tx, now)?;
            insert(tx, exception)
        })
    }

    /// One practitioner's: those sealed under their tag, and any that are still in clear.
    pub fn exceptions(
        &self,
        holder_tag: &[u8; 32],
        practitioner: Person,
    ) -> Result<(Vec<Vec<u8>>, Vec<ClearException>), Error> {
        let sealed = "SELECT sealed FROM sealed_exceptions WHERE holder_tag = ?1";
        self.state.read(|tx| {
            Ok((
                tx.all(sealed, &[holder_tag], |row| row.get(0))?,
                tx.all(&format!("{CLEAR} WHERE practitioner = ?1"), &[&practitioner.0], clear)?,
            ))
        })
    }

    /// Deletes what has ended, and has `seal` seal the rest of what is in clear.
    pub fn sweep_exceptions(
        &self,
        now: Timestamp,
        seal: impl Fn(ClearException) -> Result<SealedException, Error>,
    ) -> Result<(), Error> {
        let any = "SELECT 1 FROM exceptions
                   UNION ALL SELECT 1 FROM sealed_exceptions WHERE forget <= ?1
                   UNION ALL SELECT 1 FROM exceptions_spent WHERE time <= ?2 LIMIT 1";
        let since = now.as_second() - DAY.as_secs();
        let is_due = |tx: Tx<'_>| tx.optional(any, &[&now.as_second(), &since], |_| Ok(()));
        if self.state.read(is_due)?.is_none() {
            return Ok(());
        }
        self.state.write(|tx| {
            for old in tx.all(CLEAR, &[], clear)?.into_iter().filter(|it| now < it.end) {
                insert(tx, &seal(old)?)?;
            }
            erase_clear(tx)?;
            tx.execute(FORGET_SPENT, &[&since])?;
            forget_ended(tx, now)
        })
    }

    /// Counts an exception against every allowance, or, if one is used up, against none. Repeating
    /// an exception within a day costs nothing.
    pub fn spend_exception(
        &self,
        exception_tag: [u8; 16],
        allowances: &[Allowance],
        now: Timestamp,
    ) -> Result<bool, Error> {
        let (since, now) = (now.as_second() - DAY.as_secs(), now.as_second());
        let latest = now + AHEAD.as_secs();
        self.state.write_if(|tx| {
            tx.execute(FORGET_SPENT, &[&since])?;
            for Allowance { holder_tag, per_day } in allowances {
                let sql = "INSERT INTO exceptions_spent VALUES (?1, ?2, ?3) ON CONFLICT DO NOTHING";
                let is_new = tx.execute(sql, &[holder_tag, &exception_tag, &now])? > 0;
                let sql =
                    "SELECT count(*) FROM exceptions_spent WHERE holder_tag = ?1 AND time <= ?2";
                if is_new && tx.number(sql, &[holder_tag, &latest])? > i64::from(*per_day) {
                    return Ok((false, false));
                }
            }
            Ok((true, true))
        })
    }
}

/// It is kept a little past its end, for a replica whose clock is behind.
fn insert(tx: Tx<'_>, exception: &SealedException) -> Result<(), Error> {
    let SealedException { holder_tag, sealed, end } = exception;
    let forget = end.as_second() + AHEAD.as_secs();
    let sql = "INSERT INTO sealed_exceptions VALUES (?1, ?2, ?3)";
    tx.execute(sql, &[holder_tag, sealed, &forget]).map(drop)
}

fn forget_ended(tx: Tx<'_>, now: Timestamp) -> Result<(), Error> {
    tx.execute("DELETE FROM sealed_exceptions WHERE forget <= ?1", &[&now.as_second()]).map(drop)
}

/// SQLite would otherwise leave the rows in the pages that it frees.
fn erase_clear(tx: Tx<'_>) -> Result<(), Error> {
    let overwrite = |mode: &str| match tx {
        Tx::Sqlite(connection) => connection.pragma_update(None, "secure_delete", mode),
        Tx::Postgres(_) => Ok(()),
    };
    overwrite("ON")?;
    let erased = tx.execute("DELETE FROM exceptions", &[]);
    overwrite("FAST")?;
    erased.map(drop)
}

fn clear(row: Row<'_>) -> Result<ClearException, Error> {
    Ok(ClearException {
        practitioner: Person(row.get(0)?),
        patient: Person(row.get(1)?),
        kind: ExceptionKind::named(&row.get::<String>(2)?).ok_or(Error::Damaged("exception"))?,
        scope: row.get(3)?,
        start: row.parse(4)?,
        end: row.parse(5)?,
    })
}
