//! A database that is a file on this host.

mod journal;

use std::fs::OpenOptions;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use parking_lot::Mutex;
use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags, TransactionBehavior};

use self::journal::{Journal, ReserveGuard};
use crate::schema::{FACTS, Schema};
use crate::sql::{Access, Tx};
use crate::{DiskSpace, Error};

const MAX_IDLE_CONNECTIONS: usize = crate::TASKS_AT_ONCE;
const CACHE_KIB: i64 = 4 << 10;
const LARGE_CACHE_KIB: i64 = 256 << 10;
/// How long a load that has ended waits for readers to let go of its journal.
const READERS_TIMEOUT: Duration = Duration::from_secs(1);

pub(crate) struct Database {
    path: PathBuf,
    journal: Journal,
    schema: &'static Schema,
    idle: Mutex<Vec<Connection>>,
}

/// Processes take turns to open a folder's databases, or two that start together would each keep
/// the other from migrating them. The turn ends when the result is dropped.
pub(crate) fn lock_folder(folder: &Path) -> Option<std::fs::File> {
    // If the folder cannot be opened, neither can the databases, and their error says more.
    std::fs::File::open(folder).ok().filter(|folder| folder.lock().is_ok())
}

/// SQLite gives its journal files the mode of the database.
pub(crate) fn create_file(path: &Path) -> Result<(), Error> {
    let created = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path);
    created.map(drop).map_err(|cause| Error::Create { path: path.into(), cause })
}

pub(crate) fn with_large_cache<T, E: From<Error>>(
    connection: &Connection,
    work: impl FnOnce() -> Result<T, E>,
) -> Result<T, E> {
    let resize = |kib: i64| connection.pragma_update(None, "cache_size", -kib).map_err(Error::from);
    // The cache is written out in one go, which must not use up the reserve.
    let disk = connection.path().and_then(|path| DiskSpace::at(path.as_ref()));
    let half_the_reserve = disk.map_or(i64::MAX, |disk| (disk.reserve >> 11).cast_signed());
    resize(LARGE_CACHE_KIB.min(half_the_reserve))?;
    let result = work();
    let restored = resize(CACHE_KIB);
    result.and_then(|value| Ok(restored.map(|()| value)?))
}

impl Database {
    pub(crate) fn open(folder: &Path, schema: &'static Schema) -> Result<Self, Error> {
        let path = folder.join(schema.file);
        let database = Self { journal: Journal::of(&path), path, schema, idle: Mutex::default() };
        let mut connection = database.connect()?;
        // Asked before a write lock is, so that opening never waits for a load.
        if !database.pending_migrations(&connection)?.is_empty() {
            database.migrate(connection).map_err(|error| match error {
                Error::Busy => Error::MigrationBlocked(database.path.clone()),
                error => error,
            })?;
            connection = database.connect()?;
        }
        database.idle.lock().push(connection);
        Ok(database)
    }

    pub(crate) fn transact<T, E: From<Error>>(
        &self,
        access: Access,
        work: impl FnOnce(Tx<'_>) -> Result<(T, bool), E>,
    ) -> Result<T, E> {
        if access == Access::Read || self.schema.file != FACTS.file {
            return self.run(access, false, work).map(|(value, _)| value);
        }
        let before = self.journal.bytes();
        let result = self.run(access, true, work);
        let is_undone = !matches!(result, Ok((_, true)));
        if self.journal.bytes() > before && (is_undone || self.journal.is_large()) {
            self.free_journal(READERS_TIMEOUT);
        }
        result.map(|(value, _)| value)
    }

    pub(crate) fn free_large_journal(&self) {
        if self.journal.is_large() {
            self.free_journal(Duration::ZERO);
        }
    }

    pub(crate) fn disk_space(&self) -> Option<DiskSpace> {
        self.journal.disk_space()
    }

    /// The file's only connection, in any process, for as long as it lives.
    pub(crate) fn into_exclusive(self) -> Result<Connection, Error> {
        let connection = self.take_connection()?;
        connection.busy_timeout(Duration::from_secs(1))?;
        let locked = connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE");
        match locked.map_err(Error::from) {
            Err(Error::Busy) => Err(Error::InUse(self.path)),
            locked => locked.map(|()| connection),
        }
    }

    fn run<T, E: From<Error>>(
        &self,
        access: Access,
        is_guarded: bool,
        work: impl FnOnce(Tx<'_>) -> Result<(T, bool), E>,
    ) -> Result<(T, bool), E> {
        // As prepared statements. A connection that is dropped on the way rolls back.
        let mut connection = self.take_connection()?;
        let begin = if access == Access::Write { "BEGIN IMMEDIATE" } else { "BEGIN" };
        Tx::Sqlite(&connection).execute(begin, &[])?;
        let guard = is_guarded.then(|| ReserveGuard::begin(&self.journal, &mut connection));
        let guard = guard.transpose()?;
        let result = work(Tx::Sqlite(&connection));
        let keep = matches!(result, Ok((_, true)));
        if let Some(guard) = guard {
            guard.end(&mut connection)?;
            if keep {
                guard.allow_commit(&connection)?;
            }
        }
        let ended = Tx::Sqlite(&connection).execute(if keep { "COMMIT" } else { "ROLLBACK" }, &[]);
        if ended.is_ok() {
            self.give_back(connection);
        }
        let done = result?;
        ended?;
        Ok(done)
    }

    /// Copies what is committed into the database's file, and empties the journal. If a reader or a
    /// writer is in the way, the next check of the store's health tries again.
    fn free_journal(&self, wait: Duration) {
        let free = || {
            let connection = self.take_connection()?;
            connection.busy_timeout(wait)?;
            connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |_| Ok(()))?;
            connection.busy_timeout(self.schema.patience)?;
            self.give_back(connection);
            Ok::<_, Error>(())
        };
        if let Err(error) = free() {
            tracing::debug!(%error, "a journal was not freed");
        }
    }

    fn take_connection(&self) -> Result<Connection, Error> {
        let idle = self.idle.lock().pop();
        idle.map_or_else(|| self.connect(), Ok)
    }

    fn give_back(&self, connection: Connection) {
        let mut idle = self.idle.lock();
        if idle.len() < MAX_IDLE_CONNECTIONS {
            idle.push(connection);
        }
    }

    fn connect(&self) -> Result<Connection, Error> {
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connected = Connection::open_with_flags(&self.path, flags).and_then(|connection| {
            connection.busy_timeout(self.schema.patience)?;
            connection.set_prepared_statement_cache_capacity(64);
            // Or a statement is planned anew whenever a parameter might suit a partial index.
            connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
            connection.execute_batch(
                "PRAGMA journal_mode = WAL;
                 PRAGMA synchronous = FULL;
                 PRAGMA secure_delete = FAST;
                 PRAGMA wal_autocheckpoint = 8192;
                 PRAGMA journal_size_limit = 67108864;",
            )?;
            connection.pragma_update(None, "cache_size", -CACHE_KIB)?;
            Ok(connection)
        });
        connected.map_err(|cause| Error::Open { path: self.path.clone(), cause: cause.to_string() })
    }

    /// Fails while any other process has the file open, even idly. An older release looks at the
    /// version only when it starts, and would go on deciding without what this one stores.
    fn migrate(&self, mut connection: Connection) -> Result<(), Error> {
        connection.busy_timeout(std::time::Duration::from_secs(2))?;
        connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE")?;
        let tx = connection.transaction_with_behavior(TransactionBehavior::Exclusive)?;
        for migration in self.pending_migrations(&tx)? {
            tx.execute_batch(migration)?;
        }
        tx.pragma_update(None, "user_version", self.schema.version())?;
        Ok(tx.commit()?)
    }

    fn pending_migrations(
        &self,
        connection: &Connection,
    ) -> Result<&'static [&'static str], Error> {
        let found = connection.query_row("PRAGMA user_version", [], |row| row.get(0))?;
        self.schema.migrations_after(found, self.path.display())
    }
}
