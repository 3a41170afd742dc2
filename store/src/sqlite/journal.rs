//! The write-ahead log of one SQLite file. It takes all that a transaction writes, and by itself
//! stays that large for as long as any process has the database open.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rusqlite::Connection;

use crate::{DiskSpace, Error};

/// A write that takes less may use the reserve, so that a correction can always be made.
const SMALL_WRITE_BYTES: u64 = 1 << 20;
/// A journal is freed once it is larger than the reserve divided by this.
const RESERVE_PER_JOURNAL: u64 = 8;
const STEPS_PER_CALLBACK: i32 = 64;
const LOOK_AT_DISK_EVERY: Duration = Duration::from_millis(1);

#[derive(Clone)]
pub(super) struct Journal {
    path: PathBuf,
    database: PathBuf,
}

/// Keeps one transaction out of the reserve.
#[derive(Clone)]
pub(super) struct ReserveGuard {
    journal: Journal,
    /// At the start of the transaction.
    journal_bytes: u64,
    database_bytes: u64,
}

impl Journal {
    pub(super) fn of(database: &Path) -> Self {
        // SQLite follows a link, and puts the journal beside its target.
        let database = database.canonicalize().unwrap_or_else(|_| database.into());
        let mut path = database.clone().into_os_string();
        path.push("-wal");
        Self { path: path.into(), database }
    }

    pub(super) fn bytes(&self) -> u64 {
        file_bytes(&self.path)
    }

    pub(super) fn disk_space(&self) -> Option<DiskSpace> {
        DiskSpace::at(&self.database)
    }

    pub(super) fn is_large(&self) -> bool {
        self.disk_space().is_some_and(|disk| self.bytes() > disk.reserve / RESERVE_PER_JOURNAL)
    }
}

impl ReserveGuard {
    /// Until [`Self::end`], a statement is interrupted once the transaction is in the reserve.
    pub(super) fn begin(journal: &Journal, connection: &mut Connection) -> Result<Self, Error> {
        let (journal_bytes, database_bytes) = (journal.bytes(), page_bytes(connection)?);
        let guard = Self { journal: journal.clone(), journal_bytes, database_bytes };
        let (watching, mut looked) = (guard.clone(), Instant::now());
        let must_stop = move || {
            if looked.elapsed() < LOOK_AT_DISK_EVERY {
                return false;
            }
            looked = Instant::now();
            watching.is_exceeded(0, 0)
        };
        connection.progress_handler(STEPS_PER_CALLBACK, Some(must_stop))?;
        Ok(guard)
    }

    pub(super) fn end(&self, connection: &mut Connection) -> Result<(), Error> {
        Ok(connection.progress_handler(0, None::<fn() -> bool>)?)
    }

    /// A journal that is committed can be freed only by copying it into the database's file, so
    /// there must be room for that copy too.
    pub(super) fn allow_commit(&self, connection: &Connection) -> Result<(), Error> {
        connection.cache_flush()?;
        let bytes = page_bytes(connection)?;
        let to_copy = bytes.saturating_sub(file_bytes(&self.journal.database));
        match self.is_exceeded(bytes.saturating_sub(self.database_bytes), to_copy) {
            true => Err(Error::Reserve),
            false => Ok(()),
        }
    }

    fn is_exceeded(&self, added: u64, to_copy: u64) -> bool {
        self.journal.disk_space().is_some_and(|disk| disk.is_short_after(to_copy))
            && self.journal.bytes().saturating_sub(self.journal_bytes) + added > SMALL_WRITE_BYTES
    }
}

/// The size of the database as this connection sees it, the journal's pages included.
fn page_bytes(connection: &Connection) -> Result<u64, Error> {
    let value = |name| connection.pragma_query_value(None, name, |row| row.get::<_, u32>(0));
    Ok(u64::from(value("page_count")?) * u64::from(value("page_size")?))
}

fn file_bytes(path: &Path) -> u64 {
    path.metadata().map_or(0, |file| file.len())
}
