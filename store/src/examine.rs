//! Looking at a store without changing it. Opening one would migrate it.

use std::path::Path;

use hospes_crypto::{KeyVersion, LocalId};
use rusqlite::{Connection, OpenFlags};

use crate::rekeying::versions_in_use;
use crate::schema::{FACTS, STATE, Schema};
use crate::sql::Tx;
use crate::{Archive, Error, GraphSummary, Snapshot, Store, archives, checkpoints};

pub struct Examined {
    /// As [`Store::key_versions`] gives them.
    pub key_versions: Vec<KeyVersion>,
    pub fhir: GraphSummary,
    pub archives: Vec<Archive>,
    pub newest_checkpoint: Option<String>,
    /// The last entry of the log that is over a day older than its newest, or 0.
    pub logged_a_day_before: u64,
}

impl Store {
    /// One of the IDs that are stored under a version, to try a key on.
    pub fn any_id_under(&self, version: KeyVersion) -> Result<Option<LocalId>, Error> {
        let sql = "SELECT local_id FROM people WHERE version = ?1 LIMIT 1";
        self.facts.read(|tx| tx.optional(sql, &[&version.get()], |row| row.parse(0)))
    }

    /// Reads every page of the databases in `folder`.
    pub fn examine(folder: &Path) -> Result<Examined, Error> {
        let (state, facts) = (whole(folder, &STATE)?, whole(folder, &FACTS)?);
        Examined::read(Tx::Sqlite(&facts), Tx::Sqlite(&state))
    }
}

impl Examined {
    pub(crate) fn read(facts: Tx<'_>, state: Tx<'_>) -> Result<Self, Error> {
        let sql = "SELECT sequence FROM audit WHERE time < (SELECT max(time) FROM audit) - 86400
                   ORDER BY time DESC, sequence DESC LIMIT 1";
        Ok(Self {
            key_versions: versions_in_use(facts, state)?,
            fhir: Snapshot::of_loaded_rows(facts).graph_summary()?,
            archives: archives::all(state)?,
            newest_checkpoint: checkpoints::newest(state)?.map(|(_, text)| text),
            logged_a_day_before: state.optional(sql, &[], |row| row.count(0))?.unwrap_or(0),
        })
    }
}

fn whole(folder: &Path, schema: &Schema) -> Result<Connection, Error> {
    let path = folder.join(schema.file);
    // SQLite would delete the journal of an empty file.
    if path.metadata().is_ok_and(|file| file.len() == 0) {
        return Err(Error::Open { path, cause: "it is empty".into() });
    }
    // On closing, a writer would apply a journal, and a reader would leave a new one behind.
    let flags = match path.with_extension("db-wal").exists() {
        true => OpenFlags::SQLITE_OPEN_READ_ONLY,
        false => OpenFlags::SQLITE_OPEN_READ_WRITE,
    };
    let look = || {
        let connection = Connection::open_with_flags(&path, flags)?;
        let version: u32 = connection.query_row("PRAGMA user_version", [], |row| row.get(0))?;
        let pages: String = connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
        Ok::<_, rusqlite::Error>((connection, version, pages == "ok"))
    };
    let cause = match look() {
        Err(cause) => cause.to_string(),
        Ok((_, 0, _)) => "it is empty".into(),
        Ok((_, _, false)) => "it is damaged".into(),
        Ok((connection, version, true)) => {
            return schema.require_present(version, path.display()).map(|()| connection);
        }
    };
    Err(Error::Open { path, cause })
}
