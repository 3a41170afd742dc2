//! Trying what a query needs of the store, without leaving a trace in it.

use crate::sql::Database;
use crate::{DiskSpace, Error, Store};

/// Takes about as many pages as the entries of a query.
const PADDING_BYTES: usize = 16 * 1024;

impl Store {
    pub fn check_reading(&self) -> Result<(), Error> {
        self.key_versions().map(drop)
    }

    /// Commits a write to the database of the audit log. It first frees the journal that a load
    /// leaves behind when it is killed.
    pub fn check_logging(&self) -> Result<(), Error> {
        for database in [&self.facts, &self.state] {
            if let Database::Sqlite(database) = &**database {
                database.free_large_journal();
            }
        }
        let is_short = self.disk_space().is_some_and(|disk| disk.is_short_after(0));
        // No replica has a blank name.
        let name = " ".repeat(if is_short { PADDING_BYTES } else { 1 });
        self.state.write(|tx| {
            tx.queue("INSERT INTO replicas VALUES (?1, 0, 0)", &[&name])?;
            tx.queue("DELETE FROM replicas WHERE name = ?1", &[&name])
        })
    }

    /// `None` on PostgreSQL, whose disk is not this host's.
    pub fn disk_space(&self) -> Option<DiskSpace> {
        match &*self.state {
            Database::Sqlite(database) => database.disk_space(),
            Database::Postgres(_) => None,
        }
    }
}
