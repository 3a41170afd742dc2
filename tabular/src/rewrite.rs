//! Replaces the values of some columns, and leaves every other byte as it was.

use std::collections::{BTreeMap, VecDeque};
use std::io::Write;
use std::{panic, thread};

use crate::batch::Batch;
use crate::other_sheets::{LeftOut, OtherSheets};
use crate::repeats::Needles;
use crate::sheet_writer::SheetWriter;
use crate::sink::{Replacement, Sink};
use crate::table::Layout;
use crate::{Cause, Column, Error, Format, Row, Table};

/// How many batches are converted while the next is read and the last is written.
const UNDER_WAY: usize = 3;

/// Turns old values into new ones, a batch at a time and several batches at once.
pub trait Convert: Sync {
    /// A failure that is no value's fault, and ends the run.
    type Error: From<Error> + Send;

    /// One outcome for each value, in order.
    fn convert(&self, values: &[&str]) -> Result<Vec<Converted>, Self::Error>;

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
    pub left_out: Vec<LeftOut>,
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
    pub fn run<C: Convert>(self, mut table: Table, converter: &C) -> Result<Summary, C::Error> {
        let layout = &*table.layout.clone();
        let columns = &find_columns(&table, self.columns)?;
        refuse_values_in_title(layout, columns, converter)?;
        let mut run = Run::start(layout, columns, self)?;
        thread::scope(|scope| {
            let mut under_way = VecDeque::new();
            let mut batch = Batch::default();
            loop {
                let more = batch.read(&mut table)?;
                if more {
                    let mut batch = std::mem::take(&mut batch);
                    let work = move || batch.convert(layout, columns, converter).map(|()| batch);
                    under_way.push_back(scope.spawn(work));
                }
                if !more || under_way.len() > UNDER_WAY {
                    let Some(oldest) = under_way.pop_front() else {
                        return Ok(run.finish(columns, converter)?);
                    };
                    batch = oldest.join().unwrap_or_else(|cause| panic::resume_unwind(cause))?;
                    run.write(&mut batch)?;
                }
            }
        })
    }
}

struct Run<'a> {
    layout: &'a Layout,
    output: Sink<'a>,
    rejects: Option<Sink<'a>>,
    /// By the column's index, or `None` for the title.
    repeats: BTreeMap<Option<usize>, Repeat>,
    replaced: Needles,
    summary: Summary,
}

impl<'a> Run<'a> {
    fn start<'w: 'a>(
        layout: &'a Layout,
        columns: &[Column],
        to: Rewriter<'w>,
    ) -> Result<Self, Error> {
        // A rejected row moves those below it, and a formula would then read the wrong ones.
        let keeps_formulas = to.rejects.is_none()
            && layout.sheet.as_ref().is_some_and(|(workbook, _)| !workbook.has_array_formulas());
        let replaced = columns.iter().map(|column| column.index).collect();
        let workbook =
            (to.format == Format::Workbook).then(|| SheetWriter::new(replaced, keeps_formulas));
        let workbook = workbook.transpose().map_err(unwritten)?;
        let mut output = Sink::new(layout, workbook, to.output).map_err(unwritten)?;
        for row in layout.title.iter().chain([&layout.header]) {
            output.write(row, &[]).map_err(unwritten)?;
        }
        let rejects = to.rejects.map(|rejects| {
            let mut rejects = Sink::new(layout, None, rejects)?;
            rejects.write_after("rejected", &layout.header).map(|()| rejects)
        });
        let rejects = rejects.transpose().map_err(unwritten)?;
        let (repeats, replaced, summary) = Default::default();
        Ok(Self { layout, output, rejects, repeats, replaced, summary })
    }

    fn write(&mut self, batch: &mut Batch) -> Result<(), Error> {
        let mut new = batch.new.iter().peekable();
        let mut replacements: Vec<Replacement> = Vec::new();
        for (number, row) in batch.rows.iter().enumerate() {
            replacements.clear();
            while let Some((_, column, value)) = new.next_if(|new| new.0 == number) {
                replacements.push((*column, value));
            }
            match batch.faults.remove(&number) {
                Some(fault) => self.reject(row, fault)?,
                None => self.accept(row, &replacements)?,
            }
        }
        batch.replaced.drain(..).for_each(|needle| self.replaced.add(&needle));
        batch.repeats.drain(..).for_each(|(column, line)| self.note_repeat(column, line));
        Ok(())
    }

    fn accept(&mut self, row: &Row, new: &[Replacement]) -> Result<(), Error> {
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

    fn note_repeat(&mut self, column: Option<usize>, line: u64) {
        let name = |index: usize| match self.layout.names.get(index) {
            Some(name) if !name.is_empty() => name.clone(),
            _ => format!("number {}", index + 1),
        };
        let first = || Repeat { column: column.map(name), first_line: line, count: 0 };
        self.repeats.entry(column).or_insert_with(first).count += 1;
    }

    fn finish(mut self, columns: &[Column], converter: &impl Convert) -> Result<Summary, Error> {
        if let Some((workbook, table)) = &self.layout.sheet {
            let (replaced, recognises) = (&self.replaced, &|text: &str| converter.recognises(text));
            let others = OtherSheets { workbook, table, columns, replaced, recognises };
            let copied = others.copy(self.output.workbook.as_mut());
            self.summary.left_out = copied.map_err(|cause| Error::new(&self.layout.file, cause))?;
        }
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

fn unwritten(cause: impl Into<Cause>) -> Error {
    Error::new("the output", cause)
}
