use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use crate::encoding::Charset;
use crate::formula::Formula;
use crate::{Cause, MAX_CELL, MAX_COLUMNS, MAX_ROW};

/// One row, exactly as it was written. Reuse it from one read to the next.
#[derive(Clone, Default)]
pub struct Row {
    pub(crate) line: u64,
    /// The whole row with its line end. A workbook's row is spelled as CSV.
    pub(crate) bytes: Vec<u8>,
    pub(crate) cells: Vec<Span>,
    /// For a workbook, what each cell was before it was spelled. Otherwise empty.
    pub(crate) natives: Vec<Native>,
}

/// Where a cell stands in its row, with its quotes and any space around them.
#[derive(Clone)]
pub(crate) struct Span {
    pub(crate) range: Range<usize>,
    pub(crate) quoted: bool,
}

#[derive(Clone)]
pub(crate) enum Native {
    Text,
    Bool(bool),
    Number {
        value: f64,
        format: Arc<str>,
    },
    Formula(Box<Formula>),
    /// Merged into a cell to its left, which has a value.
    Covered,
}

impl Native {
    pub(crate) fn formula(&self) -> Option<&Formula> {
        if let Self::Formula(formula) = self { Some(formula) } else { None }
    }

    /// A formula's saved result, or else the cell itself.
    pub(crate) fn result(&self) -> &Self {
        self.formula().and_then(|it| it.result.as_ref()).unwrap_or(self)
    }
}

impl Row {
    /// The line on which the row begins, counted from 1.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// The memory that the row takes, in bytes.
    pub fn size(&self) -> usize {
        let formulas = self.natives.iter().filter_map(Native::formula).map(|it| it.text.len());
        self.bytes.len()
            + size_of_val(self.cells.as_slice())
            + size_of_val(self.natives.as_slice())
            + formulas.sum::<usize>()
    }

    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
        self.cells.clear();
        self.natives.clear();
    }

    pub(crate) fn slice(&self, range: Range<usize>) -> &[u8] {
        self.bytes.get(range).unwrap_or_default()
    }

    /// What a cell holds, without its quotes.
    pub(crate) fn content(&self, index: usize) -> Cow<'_, [u8]> {
        let Some(span) = self.cells.get(index) else { return Cow::Borrowed(b"") };
        match self.slice(span.range.clone()) {
            written if span.quoted => unquote(written),
            written => Cow::Borrowed(written),
        }
    }

    pub(crate) fn text(&self, index: usize, charset: &Charset) -> Result<Cow<'_, str>, Cause> {
        match self.content(index) {
            Cow::Borrowed(bytes) => charset.decode(bytes),
            Cow::Owned(bytes) => Ok(Cow::Owned(charset.decode(&bytes)?.into_owned())),
        }
    }

    /// Like [`Self::text`], but a formula without a result has no value.
    pub(crate) fn value(&self, index: usize, charset: &Charset) -> Result<Cow<'_, str>, Cause> {
        match self.natives.get(index).and_then(Native::formula) {
            Some(Formula { result: None, .. }) => Err(Cause::UnsavedFormula),
            _ => self.text(index, charset),
        }
    }

    /// The number of cells up to the last that holds something.
    pub(crate) fn width(&self) -> usize {
        // Old exporters end the file with Ctrl-Z, and fixed-width ones pad with NUL.
        let filler = |byte: &u8| byte.is_ascii_whitespace() || matches!(byte, 0 | 0x1A);
        let filled = |&index: &usize| !self.content(index).iter().all(filler);
        (0..self.cells.len()).rfind(filled).map_or(0, |last| last + 1)
    }

    pub(crate) fn is_blank(&self) -> bool {
        !self.bytes.first().is_some_and(u8::is_ascii_alphanumeric) && self.width() == 0
    }

    pub(crate) fn add_cell(&mut self, span: Span) -> Result<(), Cause> {
        if span.range.len() > MAX_CELL + 2 * usize::from(span.quoted) {
            Err(Cause::CellTooLong)
        } else if span.range.end > MAX_ROW {
            Err(Cause::RowTooLong)
        } else if self.cells.len() >= MAX_COLUMNS {
            Err(Cause::TooManyColumns)
        } else {
            self.cells.push(span);
            Ok(())
        }
    }
}

/// Appends a cell, in quotes if asked or needed, and says whether it has them.
pub(crate) fn write_cell(out: &mut Vec<u8>, content: &[u8], separator: u8, quote: bool) -> bool {
    let quote = quote
        || memchr::memchr(separator, content).is_some()
        || memchr::memchr3(b'"', b'\r', b'\n', content).is_some();
    if quote {
        out.push(b'"');
        for piece in content.split_inclusive(|&byte| byte == b'"') {
            out.extend_from_slice(piece);
            out.extend(piece.last().filter(|&&last| last == b'"'));
        }
        out.push(b'"');
    } else {
        out.extend_from_slice(content);
    }
    quote
}

fn unquote(written: &[u8]) -> Cow<'_, [u8]> {
    let [b'"', inner @ .., b'"'] = written.trim_ascii() else { return Cow::Borrowed(written) };
    if !inner.contains(&b'"') {
        return Cow::Borrowed(inner);
    }
    let mut second = true;
    let first_of_each_pair = |&byte: &u8| {
        second ^= byte == b'"';
        byte != b'"' || !second
    };
    inner.iter().copied().filter(first_of_each_pair).collect()
}
