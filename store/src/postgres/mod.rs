//! A database on a PostgreSQL server: one schema, and a bounded pool of connections to it.

mod dialect;
mod hosts;
mod options;
mod server;
mod session;
mod tls;
mod wire;

use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
pub use server::{Server, ServerSettings};
pub(crate) use session::{Call, Session};

use crate::Error;
use crate::schema::Schema;
use crate::sql::{Access, Tx};

const MIGRATION_WAIT: Duration = Duration::from_mins(10);

pub(crate) struct Database {
    server: Server,
    schema: &'static Schema,
    pool: Mutex<Pool>,
    freed: Condvar,
    /// Writers queue here, so that one connection at most waits for the server's lock.
    writer: Mutex<()>,
}

#[derive(Default)]
struct Pool {
    idle: Vec<Session>,
    lent: usize,
}

/// The right to one of the pool's connections.
struct Place<'a>(&'a Database);

impl Database {
    pub(crate) fn open(server: &Server, schema: &'static Schema) -> Result<Self, Error> {
        let (pool, freed, writer) = Default::default();
        let database = Self { server: server.clone(), schema, pool, freed, writer };
        let session = Session::connect(server, schema)?;
        // Asked before a write lock is, so that opening never waits for a load.
        let pending = database.begin(&session, Access::Read)?;
        session.roll_back();
        if !pending.is_empty() {
            database.migrate_when_free(&session)?;
        }
        database.pool.lock().idle.push(session);
        Ok(database)
    }

    pub(crate) fn transact<T, E: From<Error>>(
        &self,
        access: Access,
        work: impl FnOnce(Tx<'_>) -> Result<(T, bool), E>,
    ) -> Result<T, E> {
        let turn = || self.writer.try_lock_for(self.schema.patience).ok_or(Error::Busy);
        let _turn = (access == Access::Write).then(turn).transpose()?;
        let _place = self.take_place()?;
        let session = self.session_in_transaction(access)?;
        let call = match access {
            Access::Read => session.call(),
            Access::Write => session.call().longer_by(self.schema.patience),
        };
        let result = work(Tx::Postgres(call)).and_then(|(value, keep)| match keep {
            true => Ok(call.commit().map(|()| value)?),
            false => Ok(value),
        });
        self.give_back(session);
        result
    }

    /// Another host's migration, a load or a long read may be in the way. Each attempt waits only
    /// briefly for its locks, since all other requests queue behind it.
    fn migrate_when_free(&self, session: &Session) -> Result<(), Error> {
        let attempt = || {
            let pending = self.begin(session, Access::Write)?;
            session.call().script("SET LOCAL statement_timeout = 0")?;
            migrate(session.call(), self.schema, pending)?;
            session.call().unhurried().commit()
        };
        let started = Instant::now();
        loop {
            match attempt() {
                Err(Error::Busy) if started.elapsed() < MIGRATION_WAIT => session.roll_back(),
                result => return result,
            }
            tracing::warn!(schema = self.schema.name, "a migration waits for another process");
        }
    }

    fn take_place(&self) -> Result<Place<'_>, Error> {
        let (mut pool, deadline) = (self.pool.lock(), Instant::now() + self.server.timeout);
        while pool.lent >= self.server.connections {
            if self.freed.wait_until(&mut pool, deadline).timed_out() {
                return Err(self.server.away("every connection to it is still waiting"));
            }
        }
        pool.lent += 1;
        Ok(Place(self))
    }

    fn session_in_transaction(&self, access: Access) -> Result<Session, Error> {
        loop {
            let idle = self.pool.lock().idle.pop();
            let was_idle = idle.is_some();
            let session = idle.map_or_else(|| Session::connect(&self.server, self.schema), Ok)?;
            match self.begin(&session, access) {
                Ok([]) => return Ok(session),
                Ok(_) => return Err(Error::Damaged("schema version")),
                // The server has restarted since this connection was last used.
                Err(_) if was_idle && session.was_closed() => {}
                Err(error) => {
                    self.give_back(session);
                    return Err(error);
                }
            }
        }
    }

    /// Returns the migrations that have not run. Each transaction asks, so that a replica stops
    /// as soon as a newer one has migrated the tables under it.
    fn begin(&self, session: &Session, access: Access) -> Result<&'static [&'static str], Error> {
        let found = session.begin(access, self.schema)?;
        self.schema.migrations_after(found, &self.server)
    }

    fn give_back(&self, session: Session) {
        session.roll_back();
        let mut pool = self.pool.lock();
        if session.is_sound() {
            pool.idle.push(session);
        } else {
            // The others most likely lead to the same dead server, and each would cost a time-out.
            pool.idle.clear();
        }
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        self.0.pool.lock().lent -= 1;
        self.0.freed.notify_one();
    }
}

/// Makes a schema and its tables, and leaves it as the one that the transaction works in.
pub(crate) fn create(call: Call<'_>, schema: &Schema) -> Result<(), Error> {
    let name = schema.name;
    call.script(&format!(
        "CREATE SCHEMA {name};
         SET LOCAL search_path = {name};
         CREATE TABLE schema_version (version BIGINT PRIMARY KEY);
         INSERT INTO schema_version VALUES (0)"
    ))?;
    migrate(call, schema, schema.migrations)
}

fn migrate(call: Call<'_>, schema: &Schema, pending: &[&str]) -> Result<(), Error> {
    for migration in pending {
        call.unhurried().script(&dialect::migration(migration))?;
    }
    call.script(&format!("UPDATE schema_version SET version = {}", schema.version()))
}
