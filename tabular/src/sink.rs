//! Writes rows back, with some cells replaced.

use std::io::{self, Write};

use rust_xlsxwriter::{Formula, Workbook, XlsxError};

use crate::row::{Native, write_cell};
use crate::table::Layout;
use crate::{Cause, Row};

const FLUSH_AT: usize = 128 << 10;

/// The format of a rewrite's output.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    /// The input's own separator and encoding. A workbook becomes CSV in UTF-8.
    #[default]
    Text,
    /// A new workbook with this table alone, since any other part could hold the identifiers too.
    Workbook,
}

/// A cell's index in its row, and its new value.
pub(crate) type Replacement<'a> = (usize, &'a str);

pub(crate) struct Sink<'a> {
    layout: &'a Layout,
    output: &'a mut dyn Write,
    pending: Vec<u8>,
    workbook: Option<(Box<Workbook>, u32)>,
}

impl<'a> Sink<'a> {
    pub(crate) fn new(
        layout: &'a Layout,
        format: Format,
        output: &'a mut dyn Write,
    ) -> Result<Self, Cause> {
        let workbook = match format {
            Format::Text => output.write_all(layout.charset.mark).map(|()| None)?,
            Format::Workbook => {
                let mut workbook = Box::new(Workbook::new());
                workbook.add_worksheet_with_constant_memory()?;
                Some((workbook, 0))
            }
        };
        Ok(Self { layout, output, pending: Vec::new(), workbook })
    }

    /// `replacements` are in the order of their columns.
    pub(crate) fn write(&mut self, row: &Row, replacements: &[Replacement]) -> Result<(), Cause> {
        if let Some((workbook, number)) = &mut self.workbook {
            *number += 1;
            return write_to_sheet(workbook, *number - 1, self.layout, row, replacements);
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
            Some((workbook, _)) => self.output.write_all(&workbook.save_to_buffer()?)?,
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

fn write_to_sheet(
    workbook: &mut Workbook,
    number: u32,
    layout: &Layout,
    row: &Row,
    replacements: &[Replacement],
) -> Result<(), Cause> {
    let sheet = workbook.worksheet_from_index(0)?;
    for (index, column) in (0..row.cells.len()).zip(0..) {
        let text = row.text(index, &layout.charset)?;
        let replacement = replacements.iter().find(|(replaced, _)| *replaced == index);
        match (replacement, row.natives.get(index)) {
            (Some((_, value)), _) => sheet.write_string(number, column, *value),
            (_, Some(Native::Bool(value))) => sheet.write_boolean(number, column, *value),
            (_, Some(Native::Number { value, format })) => {
                let format = rust_xlsxwriter::Format::new().set_num_format(&**format);
                sheet.write_number_with_format(number, column, *value, &format)
            }
            // Without its old result, which may be the identifier.
            (_, Some(Native::Formula { .. })) => {
                sheet.write_formula(number, column, Formula::new(text))
            }
            (_, Some(Native::Text) | None) => sheet.write_string(number, column, text),
        }?;
    }
    Ok(())
}

impl From<XlsxError> for Cause {
    fn from(error: XlsxError) -> Self {
        match error {
            XlsxError::IoError(error) => Self::Io(error),
            _ => Self::Workbook("cannot hold this many rows or so long a cell; write CSV".into()),
        }
    }
}
