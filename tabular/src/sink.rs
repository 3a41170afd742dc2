//! Writes rows back, with some cells replaced.

use std::io::{self, Write};

use crate::row::write_cell;
use crate::sheet_writer::SheetWriter;
use crate::table::Layout;
use crate::{Cause, Row};

const FLUSH_AT: usize = 128 << 10;

/// The format of a rewrite's output.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    /// The input's own separator and encoding. A workbook becomes CSV in UTF-8.
    #[default]
    Text,
    /// A new workbook with this table, and the other sheets that hold no identifiers.
    Workbook,
}

/// A cell's index in its row, and its new value.
pub(crate) type Replacement<'a> = (usize, &'a str);

pub(crate) struct Sink<'a> {
    layout: &'a Layout,
    output: &'a mut dyn Write,
    pending: Vec<u8>,
    /// `None` for text.
    pub(crate) workbook: Option<SheetWriter>,
}

impl<'a> Sink<'a> {
    pub(crate) fn new(
        layout: &'a Layout,
        workbook: Option<SheetWriter>,
        output: &'a mut dyn Write,
    ) -> Result<Self, Cause> {
        if workbook.is_none() {
            output.write_all(layout.charset.mark)?;
        }
        Ok(Self { layout, output, pending: Vec::new(), workbook })
    }

    /// `replacements` are in the order of their columns.
    pub(crate) fn write(&mut self, row: &Row, replacements: &[Replacement]) -> Result<(), Cause> {
        if let Some(workbook) = &mut self.workbook {
            return workbook.write(row, &self.layout.charset, replacements);
        }
        let mut copied = 0;
        for &(index, value) in replacements {
            let Some(span) = row.cells.get(index) else { continue };
            let value = self.layout.charset.encode(value)?;
            self.pending.extend_from_slice(row.slice(copied..span.range.start));
            write_cell(&mut self.pending, &value, self.layout.separator, span.quoted);
            copied = span.range.end;
        }
        self.pending.extend_from_slice(row.slice(copied..row.bytes.len()));
        if self.pending.len() >= FLUSH_AT {
            self.flush()?;
        }
        Ok(())
    }

    /// Writes a row of text with one more cell in front, where a ragged row cannot displace it.
    pub(crate) fn write_after(&mut self, first: &str, row: &Row) -> Result<(), Cause> {
        let first = self.layout.charset.encode(first).unwrap_or(first.as_bytes().into());
        write_cell(&mut self.pending, &first, self.layout.separator, false);
        self.pending.push(self.layout.separator);
        self.write(row, &[])
    }

    pub(crate) fn finish(mut self) -> Result<(), Cause> {
        match &mut self.workbook {
            Some(workbook) => self.output.write_all(&workbook.finish()?)?,
            None => self.flush()?,
        }
        Ok(self.output.flush()?)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.write_all(&self.layout.charset.restore(&self.pending))?;
        self.pending.clear();
        Ok(())
    }
}
