//! Copying tables into a new database, from SQLite or from a dump: every table, in one
//! transaction, and read back.

use std::path::Path;

use rusqlite::Connection;
use rusqlite::types::ValueRef;
use sha2::{Digest, Sha256};

use crate::postgres::{self, Call, Session};
use crate::schema::{FACTS, STATE, Schema};
use crate::sql::{Row, ToSql, Tx};
use crate::{Error, Server, SharedFiles, shared, sqlite};

/// A finished copy. Nothing else can open the SQLite files until it is dropped.
pub struct Copied {
    /// Each table's name and number of rows.
    pub tables: Vec<(String, u64)>,
    _held: Vec<Connection>,
}

pub(crate) struct Table {
    pub(crate) name: String,
    pub(crate) columns: Vec<String>,
}

/// Fills one table of a new database.
pub(crate) struct TableCopy<'a> {
    target: Tx<'a>,
    table: &'a Table,
    insert: String,
    written: Checksum,
}

/// A table's rows, in any order.
#[derive(Default, PartialEq, Eq)]
struct Checksum {
    rows: u64,
    sum: u128,
}

impl Server {
    /// Makes the member's tables in a database that has none, with the rows of the store in
    /// `folder` and with `files` to share. If it fails, the database is as it was.
    pub fn copy_from(&self, folder: Option<&Path>, files: &SharedFiles) -> Result<Copied, Error> {
        let sources = [&FACTS, &STATE].into_iter().map(|schema| {
            let open = |folder| sqlite::Database::open(folder, schema)?.into_exclusive();
            Ok((schema, folder.map(open).transpose()?))
        });
        let sources: Vec<_> = sources.collect::<Result<_, Error>>()?;

        let mut tables = Vec::new();
        self.fill_empty(|target| {
            for (schema, source) in &sources {
                postgres::create(target, schema)?;
                let Some(source) = source else { continue };
                for table in Table::all_of(schema)? {
                    let mut copy = TableCopy::begin(Tx::Postgres(target), &table)?;
                    table.scan(Tx::Sqlite(source), |row| copy.add(row))?;
                    tables.push((table.name.clone(), copy.finish()?));
                }
            }
            shared::replace_all(Tx::Postgres(target), files, 0)
        })?;
        Ok(Copied { tables, _held: sources.into_iter().filter_map(|(_, held)| held).collect() })
    }

    /// Runs `fill` as one transaction, unless the database holds a member.
    pub(crate) fn fill_empty(
        &self,
        fill: impl FnOnce(Call<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let session = Session::connect(self, &FACTS)?;
        let target = session.call().unhurried();
        let sql = "SELECT count(*) FROM pg_namespace WHERE nspname IN (?1, ?2)";
        if Tx::Postgres(session.call()).number(sql, &[&FACTS.name, &STATE.name])? > 0 {
            return Err(Error::NotEmpty(self.to_string()));
        }
        target.script("BEGIN; SET LOCAL statement_timeout = 0; SET LOCAL enable_seqscan = on")?;
        fill(target)?;
        target.commit()
    }
}

impl Table {
    /// Found by running the migrations in memory, so that a new table needs no mention here.
    pub(crate) fn all_of(schema: &Schema) -> Result<Vec<Self>, Error> {
        let connection = Connection::open_in_memory()?;
        schema.migrations.iter().try_for_each(|sql| connection.execute_batch(sql))?;
        let names = "SELECT name FROM sqlite_schema
                     WHERE type = 'table' AND name NOT GLOB 'sqlite_*' ORDER BY name";
        let columns = "SELECT name FROM pragma_table_info(?1) ORDER BY cid";
        let model = Tx::Sqlite(&connection);
        model.all(names, &[], |row| {
            let name: String = row.get(0)?;
            Ok(Self { columns: model.all(columns, &[&name], |row| row.get(0))?, name })
        })
    }

    /// Gives `each` the rows one by one, and keeps none.
    pub(crate) fn scan(
        &self,
        source: Tx<'_>,
        mut each: impl FnMut(&Row<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let select = format!("SELECT {} FROM {}", self.column_list(), quoted(&self.name));
        match source {
            Tx::Sqlite(_) => source.all(&select, &[], |row| each(&row)).map(drop),
            Tx::Postgres(call) => call.scan(&select, |row| each(&Row::Postgres(row))),
        }
    }

    fn column_list(&self) -> String {
        self.columns.iter().map(|name| quoted(name)).collect::<Vec<_>>().join(", ")
    }
}

impl<'a> TableCopy<'a> {
    pub(crate) fn begin(target: Tx<'a>, table: &'a Table) -> Result<Self, Error> {
        let (name, columns) = (quoted(&table.name), table.column_list());
        // A migration may have put rows there.
        target.execute(&format!("DELETE FROM {name}"), &[])?;
        let places: Vec<_> = (1..=table.columns.len()).map(|n| format!("?{n}")).collect();
        let insert = format!("INSERT INTO {name} ({columns}) VALUES ({})", places.join(", "));
        Ok(Self { target, table, insert, written: Checksum::default() })
    }

    pub(crate) fn add(&mut self, row: &Row<'_>) -> Result<(), Error> {
        let values = self.written.add(row, self.table.columns.len())?;
        let values: Vec<_> = values.iter().map(|it| it as &dyn ToSql).collect();
        self.target.queue(&self.insert, &values)
    }

    /// Reads the table back, and returns its number of rows.
    pub(crate) fn finish(self) -> Result<u64, Error> {
        let (Table { name, columns }, mut found) = (self.table, Checksum::default());
        self.table.scan(self.target, |row| found.add(row, columns.len()).map(drop))?;
        if found != self.written {
            return Err(Error::Database(format!("the copy of the table {name} differs from it")));
        }
        let (Tx::Postgres(call), name) = (self.target, quoted(name)) else { return Ok(found.rows) };
        let sql = "SELECT attname FROM pg_attribute
                   WHERE attrelid = to_regclass(?1) AND attidentity <> ''";
        for column in self.target.all(sql, &[&name], |row| row.get::<String>(0))? {
            let sql = format!(
                "SELECT setval(pg_get_serial_sequence(?1, ?2), max({column})) FROM {name}
                 WHERE {column} > 0"
            );
            call.execute(&sql, &[&name, &column])?;
        }
        if found.rows > 0 {
            call.script(&format!("ANALYZE {name}"))?;
        }
        Ok(found.rows)
    }
}

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

impl Checksum {
    /// Returns the row's values.
    fn add<'r>(&mut self, row: &'r Row<'_>, width: usize) -> Result<Vec<ValueRef<'r>>, Error> {
        let values: Vec<_> =
            (0..width).map(|column| row.value(column)).collect::<Result<_, _>>()?;
        let mut digest = Sha256::new();
        let mut field = |kind: u8, bytes: &[u8]| {
            digest.update([kind]);
            digest.update((bytes.len() as u64).to_be_bytes());
            digest.update(bytes);
        };
        for value in &values {
            match value {
                ValueRef::Null => field(0, &[]),
                ValueRef::Integer(number) => field(1, &number.to_be_bytes()),
                ValueRef::Real(number) => field(2, &number.to_be_bytes()),
                ValueRef::Text(text) => field(3, text),
                ValueRef::Blob(bytes) => field(4, bytes),
            }
        }
        let short = digest.finalize().first_chunk().copied().map_or(0, u128::from_be_bytes);
        (self.rows, self.sum) = (self.rows + 1, self.sum.wrapping_add(short));
        Ok(values)
    }
}
