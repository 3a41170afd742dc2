//! Splits CSV into rows.
//!
//! The csv crate cannot serve here: a rewrite needs each cell's place in the original bytes, and
//! must refuse a stray quote that would hide the following rows, identifiers and all, in one cell.

use std::io::Read;

use crate::row::Span;
use crate::{Cause, MAX_CELL, Row};

/// How much is read at a time, and so how far down the header may stand.
pub(crate) const BLOCK: u64 = 256 << 10;

pub(crate) struct Delimited {
    input: Box<dyn Read>,
    buffer: Vec<u8>,
    used: usize,
    ended: bool,
    pub(crate) separator: u8,
    /// The line on which the next row begins.
    pub(crate) line: u64,
}

impl Delimited {
    pub(crate) fn new(input: Box<dyn Read>) -> Result<Self, Cause> {
        let mut rows =
            Self { input, buffer: Vec::new(), used: 0, ended: false, separator: b',', line: 1 };
        rows.fill()?;
        Ok(rows)
    }

    /// The separator that a first line such as `sep=;` announces.
    pub(crate) fn announced_separator(&self) -> Option<u8> {
        let start = self.buffer.strip_prefix(b"\"").unwrap_or(&self.buffer);
        let (key, rest) = start.split_at_checked(4)?;
        let separator = rest.first().filter(|&&b| b == b'\t' || b.is_ascii_punctuation())?;
        key.eq_ignore_ascii_case(b"sep=").then_some(*separator)
    }

    /// The rows of the first block under a separator, without using them up.
    pub(crate) fn preview(&self, separator: u8) -> impl Iterator<Item = Result<Row, Cause>> {
        let mut rest = self.buffer.as_slice();
        std::iter::from_fn(move || {
            let mut row = Row::default();
            let found = split(rest, separator, self.ended, &mut row).transpose()?;
            rest = rest.get(row.bytes.len()..).filter(|_| found.is_ok()).unwrap_or_default();
            Some(found.map(|_| row))
        })
    }

    pub(crate) fn read(&mut self, row: &mut Row) -> Result<bool, Cause> {
        row.line = self.line;
        loop {
            let rest = self.buffer.get(self.used..).unwrap_or_default();
            match split(rest, self.separator, self.ended, row)? {
                Some(lines) => {
                    self.used += row.bytes.len();
                    self.line += lines;
                    return Ok(true);
                }
                None if self.ended => return Ok(false),
                None => self.fill()?,
            }
        }
    }

    fn fill(&mut self) -> Result<(), Cause> {
        self.buffer.drain(..self.used);
        self.used = 0;
        let read = self.input.by_ref().take(BLOCK).read_to_end(&mut self.buffer)?;
        self.ended = (read as u64) < BLOCK;
        Ok(())
    }
}

/// Takes the first row of `bytes` and returns the lines it spans, or `None` if it is not all there.
fn split(bytes: &[u8], separator: u8, ended: bool, row: &mut Row) -> Result<Option<u64>, Cause> {
    row.clear();
    if bytes.is_empty() {
        return Ok(None);
    }
    let (mut start, mut lines) = (0, 1);
    let end = loop {
        let rest = bytes.get(start..).unwrap_or_default();
        let Some(cell) = measure(rest, separator, ended)? else {
            return if rest.len() > MAX_CELL + 2 { Err(Cause::CellTooLong) } else { Ok(None) };
        };
        let end = start + cell.length;
        row.add_cell(Span { range: start..end, quoted: cell.quoted })?;
        lines += cell.line_breaks;
        match bytes.get(end..).unwrap_or_default() {
            [next, ..] if *next == separator => start = end + 1,
            [b'\r'] if !ended => return Ok(None),
            [b'\r', b'\n', ..] => break end + 2,
            [] => break end,
            _ => break end + 1,
        }
    };
    row.bytes.extend_from_slice(bytes.get(..end).unwrap_or_default());
    Ok(Some(lines))
}

struct Measured {
    length: usize,
    quoted: bool,
    line_breaks: u64,
}

/// Finds where the first cell of `bytes` ends, if that can be told yet.
#[inline]
fn measure(bytes: &[u8], separator: u8, ended: bool) -> Result<Option<Measured>, Cause> {
    let cell_end = |from: usize| {
        let rest = bytes.get(from..).unwrap_or_default();
        let found = memchr::memchr3(separator, b'\r', b'\n', rest);
        found.map(|at| from + at).or(ended.then_some(bytes.len()))
    };
    let plain = |length| Measured { length, quoted: false, line_breaks: 0 };

    let opening = bytes.iter().take_while(|&&byte| byte == b' ').count();
    if bytes.get(opening) != Some(&b'"') {
        return Ok(cell_end(0).map(plain));
    }
    let Some(closing) = closing_quote(bytes, opening + 1) else {
        return if ended { Err(Cause::UnclosedQuote) } else { Ok(None) };
    };
    let Some(length) = cell_end(closing + 1) else { return Ok(None) };
    let line_breaks = count_line_breaks(bytes.get(..closing).unwrap_or_default());
    let after = bytes.get(closing + 1..length).unwrap_or_default();
    if after.trim_ascii().is_empty() {
        Ok(Some(Measured { length, quoted: true, line_breaks }))
    } else if line_breaks == 0 {
        // `"Big" Joe`, from an exporter that never quotes.
        Ok(Some(plain(length)))
    } else {
        Err(Cause::UnclosedQuote)
    }
}

fn closing_quote(bytes: &[u8], mut from: usize) -> Option<usize> {
    loop {
        let quote = from + memchr::memchr(b'"', bytes.get(from..)?)?;
        if bytes.get(quote + 1) != Some(&b'"') {
            return Some(quote);
        }
        from = quote + 2;
    }
}

fn count_line_breaks(bytes: &[u8]) -> u64 {
    let breaks = memchr::memchr2_iter(b'\r', b'\n', bytes);
    breaks.filter(|&at| bytes.get(at..at + 2) != Some(b"\r\n")).count() as u64
}
