//! The rows of the audit log. What they mean is the `audit` crate's business.

use crate::sql::{Row, Tx, signed};
use crate::{Error, Store};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LogRow {
    pub sequence: u64,
    /// Seconds since 1970.
    pub time: i64,
    pub event: String,
    pub sealed: Vec<u8>,
    pub hash: [u8; 32],
}

/// Appends in one transaction, with other writers held off.
pub struct LogAppender<'a> {
    tx: Tx<'a>,
}

/// One page of the log, oldest first.
#[derive(Clone, Copy, Debug)]
pub struct LogSearch<'a> {
    /// Only the rows that were indexed under this.
    pub tag: Option<&'a [u8]>,
    pub after: u64,
    pub limit: u32,
}

impl Store {
    pub fn append_log<T, E: From<Error>>(
        &self,
        work: impl FnOnce(&LogAppender<'_>) -> Result<T, E>,
    ) -> Result<T, E> {
        self.state.write(|tx| work(&LogAppender { tx }))
    }

    pub fn search_log(&self, search: LogSearch<'_>) -> Result<Vec<LogRow>, Error> {
        let (after, limit) = (signed(search.after), search.limit);
        self.state.read(|tx| match search.tag {
            Some(tag) => tx.all(
                "SELECT sequence, time, event, sealed, hash
                 FROM audit_index JOIN audit USING (sequence)
                 WHERE tag = ?1 AND sequence > ?2 ORDER BY sequence LIMIT ?3",
                &[&tag, &after, &limit],
                log_row,
            ),
            None => tx.all(
                "SELECT sequence, time, event, sealed, hash
                 FROM audit WHERE sequence > ?1 ORDER BY sequence LIMIT ?2",
                &[&after, &limit],
                log_row,
            ),
        })
    }
}

impl LogAppender<'_> {
    /// The last row's sequence number and hash.
    pub fn head(&self) -> Result<Option<(u64, [u8; 32])>, Error> {
        let sql = "SELECT sequence, hash FROM audit ORDER BY sequence DESC LIMIT 1";
        self.tx.optional(sql, &[], |row| Ok((row.count(0)?, row.get(1)?)))
    }

    pub fn append(&self, row: &LogRow, tags: &[[u8; 16]]) -> Result<(), Error> {
        let sequence = signed(row.sequence);
        self.tx.execute(
            "INSERT INTO audit VALUES (?1, ?2, ?3, ?4, ?5)",
            &[&sequence, &row.time, &row.event, &row.sealed, &row.hash],
        )?;
        for tag in tags {
            let sql = "INSERT INTO audit_index VALUES (?1, ?2) ON CONFLICT DO NOTHING";
            self.tx.execute(sql, &[tag, &sequence])?;
        }
        Ok(())
    }
}

fn log_row(row: Row<'_>) -> Result<LogRow, Error> {
    Ok(LogRow {
        sequence: row.count(0)?,
        time: row.get(1)?,
        event: row.get(2)?,
        sealed: row.get(3)?,
        hash: row.get(4)?,
    })
}
