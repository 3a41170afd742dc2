//! Connections and transactions. The other modules see only [`Tx`] and [`Row`].

use std::fs::OpenOptions;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use parking_lot::Mutex;
use rusqlite::types::FromSql;
use rusqlite::{Connection, OpenFlags, ToSql, TransactionBehavior};

use crate::Error;
use crate::schema::Schema;

const MAX_IDLE_CONNECTIONS: usize = 16;
const CACHE_KIB: i64 = 16 << 10;
const LARGE_CACHE_KIB: i64 = 256 << 10;

pub(crate) struct Database {
    path: PathBuf,
    schema: &'static Schema,
    idle: Mutex<Vec<Connection>>,
}

#[derive(Clone, Copy)]
pub(crate) struct Tx<'a>(&'a Connection);

pub(crate) struct Row<'a>(&'a rusqlite::Row<'a>);

/// SQLite gives its journal files the mode of the database.
pub(crate) fn create_file(path: &Path) -> Result<(), Error> {
    let created = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path);
    created.map(drop).map_err(|cause| Error::Create { path: path.into(), cause })
}

impl Database {
    pub(crate) fn open(folder: &Path, schema: &'static Schema) -> Result<Self, Error> {
        let database = Self { path: folder.join(schema.file), schema, idle: Mutex::default() };
        // Asked before a write lock is, so that opening never waits for a load.
        if !database.read(|tx| database.pending_migrations(tx))?.is_empty() {
            database.write(|tx| {
                for migration in database.pending_migrations(tx)? {
                    tx.0.execute_batch(migration)?;
                }
                let version = i64::try_from(schema.migrations.len()).unwrap_or(i64::MAX);
                Ok::<_, Error>(tx.0.pragma_update(None, "user_version", version)?)
            })?;
        }
        Ok(database)
    }

    /// Runs `work` on one consistent view.
    pub(crate) fn read<T, E: From<Error>>(
        &self,
        work: impl FnOnce(Tx<'_>) -> Result<T, E>,
    ) -> Result<T, E> {
        self.transact(TransactionBehavior::Deferred, |tx| Ok((work(tx)?, false)))
    }

    /// Runs `work` as the only writer. What it wrote is on disk when this returns.
    pub(crate) fn write<T, E: From<Error>>(
        &self,
        work: impl FnOnce(Tx<'_>) -> Result<T, E>,
    ) -> Result<T, E> {
        self.write_if(|tx| Ok((work(tx)?, true)))
    }

    /// Like [`Self::write`], but `work` says whether to keep what it wrote.
    pub(crate) fn write_if<T, E: From<Error>>(
        &self,
        work: impl FnOnce(Tx<'_>) -> Result<(T, bool), E>,
    ) -> Result<T, E> {
        self.transact(TransactionBehavior::Immediate, work)
    }

    fn transact<T, E: From<Error>>(
        &self,
        behavior: TransactionBehavior,
        work: impl FnOnce(Tx<'_>) -> Result<(T, bool), E>,
    ) -> Result<T, E> {
        let idle = self.idle.lock().pop();
        let mut connection = idle.map_or_else(|| self.connect(), Ok)?;
        let transaction = connection.transaction_with_behavior(behavior).map_err(Error::from)?;
        let result = work(Tx(&transaction));
        let ended = match result {
            Ok((_, true)) => transaction.commit(),
            _ => transaction.rollback(),
        };
        let mut idle = self.idle.lock();
        if ended.is_ok() && idle.len() < MAX_IDLE_CONNECTIONS {
            idle.push(connection);
        }
        let (value, _) = result?;
        ended.map_err(Error::from)?;
        Ok(value)
    }

    fn connect(&self) -> Result<Connection, Error> {
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connected = Connection::open_with_flags(&self.path, flags).and_then(|connection| {
            connection.busy_timeout(self.schema.patience)?;
            connection.set_prepared_statement_cache_capacity(64);
            connection.execute_batch(
                "PRAGMA journal_mode = WAL;
                 PRAGMA synchronous = FULL;
                 PRAGMA secure_delete = FAST;
                 PRAGMA journal_size_limit = 67108864;",
            )?;
            connection.pragma_update(None, "cache_size", -CACHE_KIB)?;
            Ok(connection)
        });
        connected.map_err(|cause| Error::Open { path: self.path.clone(), cause: cause.to_string() })
    }

    fn pending_migrations(&self, tx: Tx<'_>) -> Result<&'static [&'static str], Error> {
        let found = tx.optional("PRAGMA user_version", &[], |row| row.get::<u32>(0))?;
        let (found, known) = (found.unwrap_or(0) as usize, self.schema.migrations.len());
        let newer = || Error::NewerSchema { path: self.path.clone(), found, known };
        self.schema.migrations.get(found..).ok_or_else(newer)
    }
}

impl Tx<'_> {
    /// Lets the page cache grow while `work` runs. A load touches its indexes in no order, and
    /// would otherwise slow down as they outgrow the cache.
    pub(crate) fn with_large_cache<T, E: From<Error>>(
        self,
        work: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, E> {
        let resize = |kib: i64| self.0.pragma_update(None, "cache_size", -kib).map_err(Error::from);
        resize(LARGE_CACHE_KIB)?;
        let result = work();
        let restored = resize(CACHE_KIB);
        result.and_then(|value| Ok(restored.map(|()| value)?))
    }

    /// Returns the number of rows changed.
    pub(crate) fn execute(self, sql: &str, values: &[&dyn ToSql]) -> Result<u64, Error> {
        Ok(self.0.prepare_cached(sql)?.execute(values)? as u64)
    }

    pub(crate) fn all<T>(
        self,
        sql: &str,
        values: &[&dyn ToSql],
        mut read: impl FnMut(Row<'_>) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        let mut statement = self.0.prepare_cached(sql)?;
        statement.query_and_then(values, |row| read(Row(row)))?.collect()
    }

    /// The first row, if there is one.
    pub(crate) fn optional<T>(
        self,
        sql: &str,
        values: &[&dyn ToSql],
        read: impl FnOnce(Row<'_>) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        let mut statement = self.0.prepare_cached(sql)?;
        let mut rows = statement.query(values)?;
        rows.next()?.map(|row| read(Row(row))).transpose()
    }

    /// The number that a statement such as `SELECT count(*)` always returns.
    pub(crate) fn number(self, sql: &str, values: &[&dyn ToSql]) -> Result<i64, Error> {
        self.optional(sql, values, |row| row.get(0))?.ok_or(Error::Damaged("counter"))
    }
}

impl Row<'_> {
    pub(crate) fn get<T: FromSql>(&self, column: usize) -> Result<T, Error> {
        Ok(self.0.get(column)?)
    }

    pub(crate) fn count(&self, column: usize) -> Result<u64, Error> {
        self.get::<i64>(column)?.try_into().map_err(|_| Error::Damaged("count"))
    }

    pub(crate) fn parse<T: FromStr>(&self, column: usize) -> Result<T, Error> {
        self.parse_optional(column)?.ok_or(Error::Damaged("row"))
    }

    pub(crate) fn parse_optional<T: FromStr>(&self, column: usize) -> Result<Option<T>, Error> {
        let text = self.0.get_ref(column)?.as_str_or_null().map_err(|_| Error::Damaged("row"))?;
        text.map(|text| text.parse().map_err(|_| Error::Damaged("row"))).transpose()
    }
}

/// SQL has no unsigned numbers, and nothing here counts that far.
pub(crate) fn signed(count: u64) -> i64 {
    count.try_into().unwrap_or(i64::MAX)
}
