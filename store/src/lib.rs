//! A member's two databases, in SQLite or PostgreSQL. They hold local IDs only.
//!
//! *Facts* are what loads write: people, relationships and records. *State* is what services
//! write: the audit log, passwords, grants, exceptions, and the rows that people record or end by
//! hand. They are apart so that a long load never holds up an audit entry or a block.
//! Every call blocks; async code goes through [`Store::task`].

mod accounts;
mod archive_file;
mod archives;
mod archivist;
mod checkpoints;
mod copy;
mod detail;
mod disk;
mod dump;
mod duties;
mod error;
mod examine;
mod exceptions;
mod fact;
mod grants;
mod graph;
mod health;
mod links;
mod loader;
mod log;
mod log_index;
mod log_scan;
mod manual;
mod passwords;
mod people;
mod postgres;
mod pseudonyms;
mod read_ahead;
mod record;
mod record_time;
mod rekeying;
mod replicas;
mod schema;
mod separations;
mod sessions;
mod shared;
mod snapshot;
mod sql;
mod sqlite;
mod standing;
mod wishes;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

pub use accounts::ServiceAccount;
pub use archives::Archive;
pub use archivist::Archivist;
pub use copy::Copied;
pub use detail::{
    Block, Consent, Contract, Delegation, EVERY_PEER, ExceptionKind, Leave, Post, Referral, Review,
    Right, Stay, Task, Team, Treatment,
};
pub use disk::DiskSpace;
pub use duties::DutyRow;
pub use error::Error;
pub use examine::Examined;
pub use exceptions::{Allowance, ClearException, SealedException};
pub use fact::{Detail, Fact, FactKind, Period};
pub use grants::{Debit, Grant, GrantRefusal, GrantScope, GrantTerms};
pub use graph::{GraphHeader, GraphSummary, NodeKey, NodeRow, NumberClaim};
pub use loader::{Changes, Derivation, Lapse, LapseCause, Loader, Outcome};
pub use log::{LogAppender, LogRow, LogSearch};
pub use log_index::{Filed, Posting};
pub use manual::{Amendment, StoredFact};
pub use passwords::{Attempt, Credential, EarlierAttempts, Failures};
pub use people::{Person, PersonIds};
pub use postgres::{Server, ServerSettings};
pub use pseudonyms::{Pseudonym, PseudonymSeed, Pseudonyms};
pub use read_ahead::Upcoming;
pub use record::{CHUNK_BYTES, Record, RecordBody, RecordLabels, Revision, is_same_record};
pub use record_time::RecordTime;
pub use rekeying::Usage;
pub use replicas::Heartbeat;
pub use shared::SharedFiles;
pub use snapshot::Snapshot;
pub use standing::Standing;
pub use wishes::Wish;

use sql::Database;
use tokio::sync::Semaphore;

/// Each has a thread, and on SQLite a connection with its files and cache.
const TASKS_AT_ONCE: usize = 64;
const CORE_PATIENCE: Duration = Duration::from_millis(500);
const TASK_PATIENCE: Duration = Duration::from_secs(10);

const ARCHIVES: &str = "archive";

/// A handle that is cheap to clone. Any number of processes may open the same store.
#[derive(Clone)]
pub struct Store {
    facts: Arc<Database>,
    state: Arc<Database>,
    turns: Arc<Semaphore>,
    cores: Arc<Semaphore>,
    archives: Arc<Path>,
}

impl Store {
    /// Makes the databases in an existing folder.
    pub fn create(folder: &Path) -> Result<Self, Error> {
        sqlite::create_file(&folder.join(schema::FACTS.file))?;
        sqlite::create_file(&folder.join(schema::STATE.file))?;
        Self::open(folder)
    }

    /// A missing database is an error: an empty one in its place would have lost the log.
    pub fn open(folder: &Path) -> Result<Self, Error> {
        let _turn = sqlite::lock_folder(folder);
        let open = |schema| sqlite::Database::open(folder, schema).map(Database::Sqlite);
        Ok(Self::of(open(&schema::FACTS)?, open(&schema::STATE)?, &folder.join(ARCHIVES)))
    }

    /// Opens what [`Server::copy_from`] has made. Follow it with [`Self::with_archives`].
    pub fn connect(server: &Server) -> Result<Self, Error> {
        let open = |schema| postgres::Database::open(server, schema).map(Database::Postgres);
        Ok(Self::of(open(&schema::FACTS)?, open(&schema::STATE)?, Path::new(ARCHIVES)))
    }

    /// The SQLite files of a store in `folder`.
    pub fn files(folder: &Path) -> [std::path::PathBuf; 2] {
        [&schema::FACTS, &schema::STATE].map(|schema| folder.join(schema.file))
    }

    /// Runs blocking work on the store without holding up the async runtime.
    pub async fn task<T, E>(
        &self,
        work: impl FnOnce(&Self) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E>
    where
        T: Send + 'static,
        E: From<Error> + Send + 'static,
    {
        // Work that waits here goes when its caller does; the runtime's own queue would keep it.
        let turn = tokio::time::timeout(TASK_PATIENCE, self.turns.clone().acquire_owned()).await;
        let turn = turn.ok().and_then(Result::ok).ok_or(Error::Crowded(TASKS_AT_ONCE))?;
        let store = self.clone();
        let task = tokio::task::spawn_blocking(move || (work(&store), turn).0);
        task.await.map_err(|_| Error::Interrupted)?
    }

    /// [`Self::task`], for work that mostly computes. On SQLite, more threads than cores would only
    /// evict one another's caches.
    pub async fn compute<T, E>(
        &self,
        work: impl FnOnce(&Self) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E>
    where
        T: Send + 'static,
        E: From<Error> + Send + 'static,
    {
        // Behind work that is stuck, it goes ahead all the same.
        let _core = match *self.facts {
            Database::Sqlite(_) => {
                Some(tokio::time::timeout(CORE_PATIENCE, self.cores.acquire()).await)
            }
            Database::Postgres(_) => None,
        };
        self.task(work).await
    }

    /// [`Self::task`], for reads of a few rows. SQLite's readers wait for no writer, and there the
    /// hand-over to another thread would cost more than the reading.
    pub async fn glance<T, E>(
        &self,
        work: impl FnOnce(&Self) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E>
    where
        T: Send + 'static,
        E: From<Error> + Send + 'static,
    {
        match *self.facts {
            Database::Sqlite(_) => work(self),
            Database::Postgres(_) => self.task(work).await,
        }
    }

    fn of(facts: Database, state: Database, archives: &Path) -> Self {
        let turns = Arc::new(Semaphore::new(TASKS_AT_ONCE));
        let cores = Arc::new(Semaphore::new(
            2 * std::thread::available_parallelism().map_or(1, usize::from),
        ));
        Self {
            facts: Arc::new(facts),
            state: Arc::new(state),
            turns,
            cores,
            archives: archives.into(),
        }
    }
}
