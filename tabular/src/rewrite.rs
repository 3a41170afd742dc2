//! Replaces the values of some columns, and leaves every other byte as it was.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io::Write;

use crate::repeats::Needle;
use crate::sink::{Replacement, Sink};
use crate::table::Layout;
use crate::{Cause, Column, Error, Format, Row, Table, cell};

/// A batch ends at whichever it reaches first.
const BATCH_ROWS: usize = 4096;
const BATCH_BYTES: usize = 2 << 20;

/// Turns old values into new ones, a batch at a time.
pub trait Convert {
    /// A failure that is no value's fault, and ends the run.
    type Error: From<Error>;

    /// One outcome for each value, in order.
    fn convert(&mut self, values: &[&str]) -> Result<Vec<Converted>, Self::Error>;

    /// Whether text from above the header is beyond doubt a value of the kind to be replaced.
    fn recognises(&self, text: &str) -> bool;
}

/// The new value, or what is wrong with the old one, in words that do not quote it.
pub type Converted = Result<String, String>;

pub struct Rewriter<'a> {
    pub columns: &'a [&'a str],
    pub output: &'a mut dyn Write,
    pub format: Format,
    /// Takes the rows with a bad value. Without it, the first such row ends the run.
    pub rejects: Option<&'a mut dyn Write>,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Summary {
    pub rows: u64,
    pub replaced: u64,
    pub rejected: u64,
    pub repeats: Vec<Repeat>,
    /// A replaced value was taken for Windows-1252 without the file or the user saying so.
    pub guessed_encoding: bool,
}

/// A place that still holds values which were replaced in the named columns.
#[derive(Debug, PartialEq, Eq)]
pub struct Repeat {
    /// The column's name, or `None` for the text above the header.
    pub column: Option<String>,
    pub first_line: u64,
    pub count: u64,
}

impl Rewriter<'_> {
    pub fn run<C: Convert>(self, mut table: Table, converter: &mut C) -> Result<Summary, C::Error> {
        let layout = table.layout.clone();
        let columns = find_columns(&table, self.columns)?;
        refuse_values_in_title(&layout, &columns, converter)?;
        let mut run = Run::start(&layout, &columns, self)?;
        let mut rows = Vec::new();
        while read_batch(&mut table, &mut rows)? {
            run.rewrite(&rows, converter)?;
        }
        Ok(run.finish()?)
    }
}

struct Run<'a> {
    layout: &'a Layout,
    columns: &'a [Column],
    output: Sink<'a>,
    rejects: Option<Sink<'a>>,
    needle: Needle,
    /// By the column's index, or `None` for the title.
    repeats: BTreeMap<Option<usize>, Repeat>,
    summary: Summary,
}

/// A value to convert: the index of its row in the batch, its column, and its text.
type Old<'a> = (usize, &'a Column, Cow<'a, str>);

impl<'a> Run<'a> {
    fn start<'w: 'a>(
        layout: &'a Layout,
        columns: &'a [Column],
        to: Rewriter<'w>,
    ) -> Result<Self, Error> {
        let mut output = Sink::new(layout, to.format, to.output).map_err(unwritten)?;
        for row in layout.title.iter().chain([&layout.header]) {
            output.write(row, &[]).map_err(unwritten)?;
        }
        let rejects = to.rejects.map(|rejects| {
            let mut rejects = Sink::new(layout, Format::Text, rejects)?;
            rejects.write_after("rejected", &layout.header).map(|()| rejects)
        });
        let rejects = rejects.transpose().map_err(unwritten)?;
        let (needle, repeats, summary) = Default::default();
        Ok(Self { layout, columns, output, rejects, needle, repeats, summary })
    }

    fn rewrite<C: Convert>(&mut self, rows: &[Row], converter: &mut C) -> Result<(), C::Error> {
        let (old, mut unreadable) = self.values_of(rows);
        let new = converter.convert(&old.iter().map(|(.., text)| &**text).collect::<Vec<_>>())?;
        if new.len() != old.len() {
            let cause = Cause::Value("the conversion left values unanswered".to_owned());
            return Err(Error::new(&self.layout.file, cause).into());
        }
        let mut outcomes = old.iter().zip(&new).peekable();
        let mut replacements: Vec<Replacement> = Vec::new();
        let mut replaced = Vec::new();
        for (number, row) in rows.iter().enumerate() {
            let mut fault = unreadable.remove(&number);
            replacements.clear();
            replaced.clear();
            while let Some(((_, column, old), new)) = outcomes.next_if(|(old, _)| old.0 == number) {
                replaced.push(&**old);
                match new {
                    Ok(new) => replacements.push((column.index, new)),
                    Err(cause) => {
                        let error = self.layout.error(row, Cause::Value(cause.clone()));
                        fault.get_or_insert(error.in_column(&column.name));
                    }
                }
            }
            match fault {
                Some(fault) => self.reject(row, fault)?,
                None => self.accept(row, &replaced, &replacements)?,
            }
        }
        Ok(())
    }

    /// The values of a batch, and why some of its rows cannot be read.
    fn values_of<'r>(&self, rows: &'r [Row]) -> (Vec<Old<'r>>, BTreeMap<usize, Error>)
    where
        'a: 'r,
    {
        let (mut values, mut unreadable) = (Vec::with_capacity(rows.len()), BTreeMap::new());
        for (number, row) in rows.iter().enumerate().filter(|(_, row)| !row.is_blank()) {
            for column in self.columns {
                match self.layout.cell(row, column) {
                    Ok(text) if cell::present(&text).is_none() => {}
                    Ok(text) => values.push((number, column, text)),
                    Err(error) => drop(unreadable.entry(number).or_insert(error)),
                }
            }
        }
        (values, unreadable)
    }

    fn accept(&mut self, row: &Row, old: &[&str], new: &[Replacement]) -> Result<(), Error> {
        for value in old {
            self.note_repeats(row, value);
        }
        self.summary.rows += u64::from(!row.is_blank());
        self.summary.replaced += new.len() as u64;
        self.output.write(row, new).map_err(|cause| match cause {
            Cause::Io(_) => unwritten(cause),
            _ => self.layout.error(row, cause),
        })
    }

    fn reject(&mut self, row: &Row, fault: Error) -> Result<(), Error> {
        let Some(rejects) = &mut self.rejects else { return Err(fault) };
        self.summary.rejected += 1;
        let column = fault.column.map(|name| format!(", column {name}")).unwrap_or_default();
        let reason = format!("line {}{column}: {}", row.line, fault.cause);
        rejects.write_after(&reason, row).map_err(unwritten)
    }

    fn note_repeats(&mut self, row: &Row, value: &str) {
        self.needle.set(value);
        let mut note = |index: Option<usize>, line| {
            let name = |index: usize| match self.layout.names.get(index) {
                Some(name) if !name.is_empty() => name.clone(),
                _ => format!("number {}", index + 1),
            };
            let first = || Repeat { column: index.map(name), first_line: line, count: 0 };
            self.repeats.entry(index).or_insert_with(first).count += 1;
        };
        let mut from = 0;
        let replaced = self.columns.iter().filter_map(|column| row.cells.get(column.index));
        let end = row.bytes.len()..row.bytes.len();
        for skipped in replaced.map(|span| span.range.clone()).chain([end]) {
            while let Some(at) = self.needle.find(row.slice(0..skipped.start), from) {
                let index = row.cells.partition_point(|span| span.range.end <= at.start);
                note(Some(index), row.line);
                from = row.cells.get(index).map_or(skipped.start, |span| span.range.end);
            }
            from = skipped.end;
        }
        for title in &self.layout.title {
            if self.needle.find(&title.bytes, 0).is_some() {
                note(None, title.line);
            }
        }
    }

    fn finish(self) -> Result<Summary, Error> {
        self.output.finish().map_err(unwritten)?;
        self.rejects.map(Sink::finish).transpose().map_err(unwritten)?;
        let repeats = self.repeats.into_values().collect();
        Ok(Summary { repeats, guessed_encoding: self.layout.charset.guessed(), ..self.summary })
    }
}

/// Each column once, from left to right.
fn find_columns(table: &Table, names: &[&str]) -> Result<Vec<Column>, Error> {
    let mut columns = Vec::new();
    for &name in names {
        let missing = || Error::new(&table.layout.file, Cause::MissingColumns(vec![name.into()]));
        columns.push(table.column(name)?.ok_or_else(missing)?);
    }
    columns.sort_by_key(|column| column.index);
    columns.dedup_by_key(|column| column.index);
    Ok(columns)
}

/// Sorting a sheet with its header puts rows above it, which would be copied as a title.
fn refuse_values_in_title(
    layout: &Layout,
    columns: &[Column],
    converter: &impl Convert,
) -> Result<(), Error> {
    for row in &layout.title {
        for column in columns {
            let aligned = row.cells.len() == layout.header.cells.len();
            let mut cells = (0..row.cells.len()).filter(|&at| at == column.index || !aligned);
            let value = |at| row.value(at, &layout.charset).unwrap_or_default();
            if cells.any(|at| converter.recognises(&value(at))) {
                return Err(layout.error(row, Cause::AboveHeader).in_column(&column.name));
            }
        }
    }
    Ok(())
}

/// Refills `rows`, reusing their memory, and returns false at the end of the table.
fn read_batch(table: &mut Table, rows: &mut Vec<Row>) -> Result<bool, Error> {
    rows.resize_with(BATCH_ROWS, Row::default);
    let (mut count, mut held) = (0, 0);
    for row in rows.iter_mut() {
        if held >= BATCH_BYTES || !table.read_any(row)? {
            break;
        }
        count += 1;
        // By capacity, so that room left over from long rows cannot pile up.
        held += row.bytes.capacity() + size_of_val(row.cells.as_slice());
    }
    rows.truncate(count);
    Ok(count > 0)
}

fn unwritten(cause: impl Into<Cause>) -> Error {
    Error::new("the output", cause)
}
