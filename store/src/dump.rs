//! Every row of both databases as one stream, which either kind of database can take back.
//!
//! ```text
//! dump     = facts ‖ state, each a database
//! database = schema version ‖ number of tables ‖ tables
//! table    = name ‖ number of columns ‖ their names ‖ (1 ‖ a value for each)… ‖ 0
//! value    = 0, for null; 1 ‖ integer; 2 ‖ real; 3 ‖ text; or 4 ‖ bytes
//! ```
//!
//! Numbers take 8 bytes, big-endian. Names, text and bytes start with their length.

use std::io::{self, Read, Write};
use std::path::Path;

use rusqlite::Connection;
use rusqlite::types::{Value, ValueRef};

use crate::copy::{Table, TableCopy};
use crate::schema::{FACTS, STATE, Schema};
use crate::sql::{Row, Tx};
use crate::{Archive, Error, Server, Store, archives, postgres, sqlite};

const NULL: u8 = 0;
const INTEGER: u8 = 1;
const REAL: u8 = 2;
const TEXT: u8 = 3;
const BLOB: u8 = 4;

impl Store {
    /// Writes both databases as they are now, and holds up no writer. Returns the archives that
    /// they list.
    pub fn dump(&self, output: &mut dyn Write) -> Result<Vec<Archive>, Error> {
        // State names people by their number in the facts, so its view must not be the later one.
        self.state.read(|state| {
            let state = lift_timeouts(state)?;
            let archives = archives::all(state)?;
            self.facts.read(|facts| write_database(lift_timeouts(facts)?, &FACTS, output))?;
            write_database(state, &STATE, output).map(|()| archives)
        })
    }

    /// Reads a dump through, and writes nothing. Returns its number of rows.
    pub fn check_dump(input: &mut dyn Read) -> Result<u64, Error> {
        let mut rows = 0;
        for schema in [&FACTS, &STATE] {
            read_schema(input, schema)?;
            for _ in 0..read_number(input)? {
                let table = read_table(input)?;
                while read_row(input, &table)?.is_some() {
                    rows += 1;
                }
            }
        }
        Ok(rows)
    }

    /// Makes the databases of a dump in an existing folder. Opening them migrates them.
    pub fn restore(folder: &Path, input: &mut dyn Read) -> Result<(), Error> {
        for schema in [&FACTS, &STATE] {
            let (schema, path) = (read_schema(input, schema)?, folder.join(schema.file));
            sqlite::create_file(&path)?;
            let connection = Connection::open(&path)?;
            connection.execute_batch("BEGIN")?;
            schema.migrations.iter().try_for_each(|sql| connection.execute_batch(sql))?;
            connection.pragma_update(None, "user_version", schema.version())?;
            let target = Tx::Sqlite(&connection);
            target.with_large_cache(|| fill_database(target, input))?;
            connection.execute_batch("COMMIT")?;
        }
        Ok(())
    }
}

impl Server {
    /// Like [`Store::restore`], in a database that has no member. If it fails, the database is as
    /// it was.
    pub fn restore(&self, input: &mut dyn Read) -> Result<(), Error> {
        self.fill_empty(|target| {
            for schema in [&FACTS, &STATE] {
                postgres::create(target, &read_schema(input, schema)?)?;
                fill_database(Tx::Postgres(target), input)?;
            }
            Ok(())
        })
    }
}

/// A server's own time-outs are meant for requests.
fn lift_timeouts(tx: Tx<'_>) -> Result<Tx<'_>, Error> {
    if let Tx::Postgres(call) = tx {
        call.script(
            "SET LOCAL statement_timeout = 0; SET LOCAL enable_seqscan = on;
             SET LOCAL idle_in_transaction_session_timeout = 0",
        )?;
    }
    Ok(tx.unhurried())
}

fn write_database(source: Tx<'_>, schema: &Schema, output: &mut dyn Write) -> Result<(), Error> {
    let tables = Table::all_of(schema)?;
    write(output, &u64::from(schema.version()).to_be_bytes())?;
    write_length(output, tables.len())?;
    for table in tables {
        write_bytes(output, table.name.as_bytes())?;
        write_length(output, table.columns.len())?;
        table.columns.iter().try_for_each(|name| write_bytes(output, name.as_bytes()))?;
        table.scan(source, |row| {
            write(output, &[1])?;
            (0..table.columns.len()).try_for_each(|column| write_value(output, row.value(column)?))
        })?;
        write(output, &[0])?;
    }
    Ok(())
}

fn write_value(output: &mut dyn Write, value: ValueRef<'_>) -> Result<(), Error> {
    let (kind, number, bytes) = match value {
        ValueRef::Null => return write(output, &[NULL]),
        ValueRef::Integer(number) => (INTEGER, number.to_be_bytes(), &[][..]),
        ValueRef::Real(number) => (REAL, number.to_be_bytes(), &[][..]),
        ValueRef::Text(text) => (TEXT, (text.len() as u64).to_be_bytes(), text),
        ValueRef::Blob(bytes) => (BLOB, (bytes.len() as u64).to_be_bytes(), bytes),
    };
    [&[kind][..], &number, bytes].into_iter().try_for_each(|part| write(output, part))
}

fn write_bytes(output: &mut dyn Write, bytes: &[u8]) -> Result<(), Error> {
    write_length(output, bytes.len()).and_then(|()| write(output, bytes))
}

fn write_length(output: &mut dyn Write, length: usize) -> Result<(), Error> {
    write(output, &(length as u64).to_be_bytes())
}

fn write(output: &mut dyn Write, bytes: &[u8]) -> Result<(), Error> {
    output.write_all(bytes).map_err(Error::Dump)
}

fn fill_database(target: Tx<'_>, input: &mut dyn Read) -> Result<(), Error> {
    for _ in 0..read_number(input)? {
        let table = read_table(input)?;
        let mut copy = TableCopy::begin(target, &table)?;
        while let Some(values) = read_row(input, &table)? {
            copy.add(&Row::Postgres(&values))?;
        }
        copy.finish()?;
    }
    Ok(())
}

/// The schema as far as it had been migrated when the dump was made.
fn read_schema(input: &mut dyn Read, schema: &Schema) -> Result<Schema, Error> {
    let version = read_number(input)?.try_into().unwrap_or(u32::MAX);
    schema.migrations_after(version, "the backup")?;
    let migrations = schema.migrations.get(..version as usize).unwrap_or_default();
    Ok(Schema { migrations, ..*schema })
}

fn read_table(input: &mut dyn Read) -> Result<Table, Error> {
    let name = read_text(input)?;
    let columns = (0..read_number(input)?).map(|_| read_text(input)).collect::<Result<_, _>>()?;
    Ok(Table { name, columns })
}

/// `None` after the table's last.
fn read_row(input: &mut dyn Read, table: &Table) -> Result<Option<Vec<Value>>, Error> {
    if read_array(input)? == [0] {
        return Ok(None);
    }
    table.columns.iter().map(|_| read_value(input)).collect::<Result<_, _>>().map(Some)
}

fn read_value(input: &mut dyn Read) -> Result<Value, Error> {
    Ok(match read_array(input)? {
        [NULL] => Value::Null,
        [INTEGER] => Value::Integer(i64::from_be_bytes(read_array(input)?)),
        [REAL] => Value::Real(f64::from_be_bytes(read_array(input)?)),
        [TEXT] => Value::Text(read_text(input)?),
        [BLOB] => Value::Blob(read_bytes(input)?),
        _ => return Err(Error::Damaged("row")),
    })
}

fn read_text(input: &mut dyn Read) -> Result<String, Error> {
    String::from_utf8(read_bytes(input)?).map_err(|_| Error::Damaged("text"))
}

fn read_bytes(input: &mut dyn Read) -> Result<Vec<u8>, Error> {
    let (length, mut bytes) = (read_number(input)?, Vec::new());
    let found = input.take(length).read_to_end(&mut bytes).map_err(Error::Dump)?;
    let is_whole = found as u64 == length;
    is_whole.then_some(bytes).ok_or_else(|| Error::Dump(io::ErrorKind::UnexpectedEof.into()))
}

fn read_number(input: &mut dyn Read) -> Result<u64, Error> {
    read_array(input).map(u64::from_be_bytes)
}

fn read_array<const N: usize>(input: &mut dyn Read) -> Result<[u8; N], Error> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).map(|()| bytes).map_err(Error::Dump)
}
