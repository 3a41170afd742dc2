//! One connection, behind calls that block and that never wait without a limit.
//!
//! Its socket is served by a runtime of its own, so a call is safe on any thread, an async one too.

use std::cell::{Cell as Flag, RefCell};
use std::collections::HashMap;
use std::error::Error as _;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use futures_util::future::{BoxFuture, ready, try_join_all};
use futures_util::{FutureExt, TryStreamExt};
use rusqlite::types::Value;
use tokio::runtime::{self, Handle, Runtime};
use tokio::task::AbortHandle;
use tokio_postgres::error::{Severity, SqlState};
use tokio_postgres::{Client, SimpleQueryMessage, Statement};

use super::wire::Cell;
use super::{Server, dialect};
use crate::Error;
use crate::schema::Schema;
use crate::sql::{Access, ToSql};

const UNHURRIED: Duration = Duration::from_secs(60 * 60);
/// Queued writes wait for their answers once they hold this much.
const MAX_QUEUED_BYTES: usize = 2 << 20;

/// Every query has an index to use, and a plan that was made while a table was empty must not
/// scan it once a load has filled it. The keep-alives free the lock of a host that has vanished.
const SETTINGS: &str = "
    SET enable_seqscan = off;
    SET jit = off;
    SET log_parameter_max_length_on_error = 0;
    SET tcp_keepalives_idle = 10;
    SET tcp_keepalives_interval = 2;
    SET tcp_keepalives_count = 5;
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'";

static RUNTIME: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
    runtime::Builder::new_multi_thread().worker_threads(2).thread_name("store").enable_all().build()
});

type Answer<T> = Result<T, tokio_postgres::Error>;

pub(crate) struct Session {
    server: Server,
    runtime: &'static Handle,
    client: Arc<Client>,
    socket: AbortHandle,
    statements: RefCell<HashMap<String, Statement>>,
    queue: RefCell<Queue>,
    state: Flag<State>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Idle,
    InTransaction,
    /// The server would answer a commit by rolling back.
    Failed,
    Closed,
    TimedOut,
}

#[derive(Default)]
struct Queue {
    /// Rows that are not sent yet, by the statement that inserts them, as an array per column.
    rows: Vec<(String, Statement, Vec<Vec<Cell>>)>,
    sent: Vec<BoxFuture<'static, Answer<u64>>>,
    bytes: usize,
}

/// A session, and how long to wait for each of its answers.
#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
    session: &'a Session,
    limit: Duration,
}

impl Session {
    pub(crate) fn connect(server: &Server, schema: &Schema) -> Result<Self, Error> {
        let runtime = RUNTIME.as_ref().map_err(|error| server.away(error))?.handle();
        let hosts = server.hosts.clone();
        // Each host has a time-out of its own.
        let connected =
            block(runtime, UNHURRIED, runtime.spawn(async move { hosts.connect().await }));
        let connected = connected.and_then(Result::ok).ok_or(Error::Interrupted)?;
        let (client, connection) = connected.map_err(|why| server.away(why))?;
        if connection.parameter("server_encoding") != Some("UTF8") {
            let remedy = format!("{server} is not in UTF-8; create it with ENCODING 'UTF8'");
            return Err(Error::Settings(remedy));
        }
        let session = Self {
            server: server.clone(),
            runtime,
            client: Arc::new(client),
            socket: runtime.spawn(connection).abort_handle(),
            statements: RefCell::default(),
            queue: RefCell::default(),
            state: Flag::new(State::Idle),
        };
        let (name, patience) = (schema.name, schema.patience.as_millis());
        let own = format!("SET search_path = {name}; SET lock_timeout = {patience}; {SETTINGS}");
        session.call().script(&own)?;
        Ok(session)
    }

    pub(crate) fn call(&self) -> Call<'_> {
        Call { session: self, limit: self.server.timeout }
    }

    /// Returns the schema's version.
    pub(super) fn begin(&self, access: Access, schema: &Schema) -> Result<u32, Error> {
        self.state.set(State::InTransaction);
        let (client, call) = (&self.client, self.call());
        let answer = match access {
            Access::Read => call.wait(client.simple_query(
                "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT version FROM schema_version",
            )),
            Access::Write => {
                // That lock stops other writers and no reader. A writer that freezes loses it.
                let lock = format!(
                    "SET LOCAL idle_in_transaction_session_timeout = {};
                     LOCK TABLE schema_version IN EXCLUSIVE MODE;
                     SELECT version FROM schema_version",
                    schema.longest_pause.as_millis()
                );
                // Two requests in one trip, since only the second may have to wait.
                let begun = send(client.batch_execute("BEGIN ISOLATION LEVEL READ COMMITTED"));
                let locked = send(client.simple_query(&lock));
                call.wait(begun)?;
                call.longer_by(schema.patience).wait(locked)
            }
        };
        let version = answer?.into_iter().find_map(|message| match message {
            SimpleQueryMessage::Row(row) => row.try_get(0).ok()??.parse().ok(),
            _ => None,
        });
        version.ok_or(Error::Damaged("schema version"))
    }

    /// Ends a transaction that is still open, without waiting.
    pub(super) fn roll_back(&self) {
        self.queue.take();
        if matches!(self.state.get(), State::InTransaction | State::Failed) {
            drop(send(self.client.batch_execute("ROLLBACK")));
            self.state.set(State::Idle);
        }
    }

    pub(super) fn is_sound(&self) -> bool {
        !matches!(self.state.get(), State::Closed | State::TimedOut)
    }

    pub(super) fn was_closed(&self) -> bool {
        self.state.get() == State::Closed
    }

    fn failure(&self, error: &tokio_postgres::Error) -> Error {
        let refusal = error.as_db_error();
        let is_fatal = refusal.is_some_and(|it| it.parsed_severity() != Some(Severity::Error));
        let is_io = error.source().is_some_and(|it| it.is::<std::io::Error>());
        if is_fatal || is_io || error.is_closed() {
            self.state.set(State::Closed);
            return self.server.away(cause(error));
        }
        self.state.set(State::Failed);
        match refusal.map(|it| (it.code(), it.message())) {
            Some((&SqlState::LOCK_NOT_AVAILABLE, _)) => Error::Busy,
            Some((&SqlState::DISK_FULL, _)) => {
                Error::Database(format!("{}; make room at {}", cause(error), self.server))
            }
            Some((&SqlState::UNDEFINED_TABLE, message)) if message.contains("schema_version") => {
                Error::NoMember(self.server.to_string())
            }
            _ => Error::Database(cause(error)),
        }
    }
}

impl Drop for Session {
    /// A sound connection says goodbye by itself. Any other could wait for ever.
    fn drop(&mut self) {
        if self.state.get() != State::Idle {
            self.socket.abort();
        }
    }
}

impl Call<'_> {
    pub(crate) fn unhurried(self) -> Self {
        Self { limit: UNHURRIED, ..self }
    }

    pub(super) fn longer_by(self, more: Duration) -> Self {
        Self { limit: self.limit + more, ..self }
    }

    /// Statements without parameters, in PostgreSQL's own SQL.
    pub(crate) fn script(self, sql: &str) -> Result<(), Error> {
        self.settle()?;
        self.wait(self.session.client.batch_execute(sql))
    }

    pub(crate) fn commit(self) -> Result<(), Error> {
        self.script("COMMIT")?;
        self.session.state.set(State::Idle);
        Ok(())
    }

    pub(crate) fn execute(self, sql: &str, values: &[&dyn ToSql]) -> Result<u64, Error> {
        self.settle()?;
        self.wait(self.session.client.execute_raw(&self.prepared(sql)?, cells(values)?))
    }

    pub(crate) fn query(self, sql: &str, values: &[&dyn ToSql]) -> Result<Vec<Vec<Value>>, Error> {
        self.rows(sql, cells(values)?)
    }

    pub(crate) fn query_for_each(
        self,
        sql: &str,
        keys: &[impl ToSql],
    ) -> Result<Vec<Vec<Vec<Value>>>, Error> {
        let single = self.prepared(sql)?;
        let sql =
            dialect::for_each_key(sql, single.params().first().ok_or(Error::Damaged("query"))?);
        let array: Vec<_> = keys.iter().map(|key| Cell::of(key)).collect::<Result<_, _>>()?;
        let mut found = vec![Vec::new(); keys.len()];
        for mut row in self.rows(&sql, vec![array])? {
            let rows = match row.pop() {
                Some(Value::Integer(place)) => usize::try_from(place - 1).ok(),
                _ => None,
            };
            rows.and_then(|index| found.get_mut(index)).ok_or(Error::Damaged("row"))?.push(row);
        }
        Ok(found)
    }

    /// Gives `each` the rows as they arrive. It must not use the session.
    pub(crate) fn scan(
        self,
        sql: &str,
        mut each: impl FnMut(&[Value]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.settle()?;
        let statement = self.prepared(sql)?;
        let mut rows = Box::pin(self.wait(self.session.client.query_raw(&statement, cells(&[])?))?);
        while let Some(row) = self.wait(rows.try_next())? {
            each(&decode(&row).map_err(|error| self.session.failure(&error))?)?;
        }
        Ok(())
    }

    /// Plain inserts gather into one statement for each table. Any other write is sent at once,
    /// after those.
    pub(crate) fn queue(self, sql: &str, values: &[&dyn ToSql]) -> Result<(), Error> {
        let (row, queue) = (cells(values)?, &self.session.queue);
        let bytes: usize = row.iter().map(Cell::size).sum();
        if queue.borrow().rows.iter().all(|(held, ..)| held != sql) {
            let statement = self.prepared(sql)?;
            let Some(of_many) = dialect::insert_of_many(sql, statement.params()) else {
                self.send_rows();
                self.send_write(statement, row);
                return self.count_queued(bytes);
            };
            let (statement, columns) = (self.prepared(&of_many)?, row.iter().map(|_| Vec::new()));
            queue.borrow_mut().rows.push((sql.into(), statement, columns.collect()));
        }
        if let Some((.., columns)) = queue.borrow_mut().rows.iter_mut().find(|it| it.0 == sql) {
            columns.iter_mut().zip(row).for_each(|(column, cell)| column.push(cell));
        }
        self.count_queued(bytes)
    }

    fn count_queued(self, bytes: usize) -> Result<(), Error> {
        self.session.queue.borrow_mut().bytes += bytes;
        let is_full = self.session.queue.borrow().bytes >= MAX_QUEUED_BYTES;
        if is_full { self.settle() } else { Ok(()) }
    }

    fn send_rows(self) {
        let rows = std::mem::take(&mut self.session.queue.borrow_mut().rows);
        rows.into_iter().for_each(|(_, statement, columns)| self.send_write(statement, columns));
    }

    fn send_write(self, statement: Statement, values: Vec<impl Parameter + 'static>) {
        let client = self.session.client.clone();
        let sent = send(async move { client.execute_raw(&statement, values).await });
        self.session.queue.borrow_mut().sent.push(sent);
    }

    /// Waits for every queued write.
    fn settle(self) -> Result<(), Error> {
        self.send_rows();
        let sent = self.session.queue.take().sent;
        if sent.is_empty() { Ok(()) } else { self.wait(try_join_all(sent)).map(drop) }
    }

    fn rows(self, sql: &str, values: Vec<impl Parameter>) -> Result<Vec<Vec<Value>>, Error> {
        self.settle()?;
        let statement = self.prepared(sql)?;
        self.wait(async {
            let rows = self.session.client.query_raw(&statement, values).await?;
            rows.and_then(|row| ready(decode(&row))).try_collect().await
        })
    }

    fn prepared(self, sql: &str) -> Result<Statement, Error> {
        if let Some(statement) = self.session.statements.borrow().get(sql) {
            return Ok(statement.clone());
        }
        // Answers come in order, so those of queued writes must be taken first.
        self.settle()?;
        let statement = self.wait(self.session.client.prepare(&dialect::statement(sql)))?;
        self.session.statements.borrow_mut().insert(sql.into(), statement.clone());
        Ok(statement)
    }

    fn wait<T>(self, answer: impl Future<Output = Answer<T>>) -> Result<T, Error> {
        let Self { session, limit } = self;
        if !matches!(session.state.get(), State::Idle | State::InTransaction) {
            return Err(Error::Database("the transaction has already failed".into()));
        }
        let Some(answer) = block(session.runtime, limit, answer) else {
            session.state.set(State::TimedOut);
            return Err(session.server.away("no answer in time"));
        };
        answer.map_err(|error| session.failure(&error))
    }
}

/// A cell, or an array of them.
trait Parameter: tokio_postgres::types::ToSql + Send + Sync {}
impl Parameter for Cell {}
impl Parameter for Vec<Cell> {}

/// A request leaves when its future is first polled.
fn send<'a, T: Send + 'a>(request: impl Future<Output = T> + Send + 'a) -> BoxFuture<'a, T> {
    let mut request = request.boxed();
    (&mut request).now_or_never().map_or(request, |answer| ready(answer).boxed())
}

fn block<T>(runtime: &Handle, limit: Duration, work: impl Future<Output = T>) -> Option<T> {
    let _for_its_timer = runtime.enter();
    // The caller may be a task that has used up its turn, and cannot yield from here.
    pollster::block_on(tokio::task::coop::unconstrained(tokio::time::timeout(limit, work))).ok()
}

fn cells(values: &[&dyn ToSql]) -> Result<Vec<Cell>, Error> {
    values.iter().map(|&value| Cell::of(value)).collect()
}

fn decode(row: &tokio_postgres::Row) -> Answer<Vec<Value>> {
    (0..row.len()).map(|column| row.try_get(column).map(|Cell(value)| value)).collect()
}

/// The server's message without its detail, which quotes rows.
pub(super) fn cause(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), error.source()) {
        (Some(refusal), _) => format!("{} (SQLSTATE {})", refusal.message(), refusal.code().code()),
        (None, Some(source)) => format!("{error}: {source}"),
        (None, None) => error.to_string(),
    }
}
