//! Puts a sheet's cells together as rows, in which merged cells hold what they show.

use std::collections::BTreeMap;

use calamine::Dimensions;

use super::{SEPARATOR, damaged};
use crate::row::{Native, Span, write_cell};
use crate::{Cause, MAX_COLUMNS, MAX_ROW, Row};

/// Cells by their column.
type Cells = BTreeMap<u32, (String, Native)>;

pub(super) struct Rows {
    /// The row that is being read, counted from 0.
    pub(super) index: u32,
    cells: Cells,
    bytes: usize,
    /// The widest row so far.
    width: usize,
    /// The merged ranges that begin further down, the next one last.
    below: Vec<Dimensions>,
    /// Those that cover this row, each with its first cell.
    merged: Vec<(Dimensions, Option<(String, Native)>)>,
}

impl Rows {
    pub(super) fn new(mut below: Vec<Dimensions>) -> Self {
        below.sort_unstable_by_key(|range| std::cmp::Reverse(range.start));
        Self { index: 0, cells: Cells::new(), bytes: 0, width: 0, below, merged: Vec::new() }
    }

    pub(super) fn add(&mut self, column: u32, text: String, native: Native) -> Result<(), Cause> {
        if self.cells.last_key_value().is_some_and(|(&last, _)| last >= column) {
            return Err(damaged(()));
        }
        if column as usize >= MAX_COLUMNS {
            return Err(Cause::TooManyColumns);
        }
        self.bytes += text.len() + native.formula().map_or(0, |it| it.text.len());
        if self.bytes > MAX_ROW {
            return Err(Cause::RowTooLong);
        }
        self.cells.insert(column, (text, native));
        Ok(())
    }

    /// Ends the row, as wide as the widest so far, and begins the next.
    pub(super) fn finish(&mut self) -> Result<Row, Cause> {
        self.spread_merged()?;
        let mut row = Row { line: u64::from(self.index) + 1, ..Row::default() };
        for (column, (text, native)) in std::mem::take(&mut self.cells) {
            pad(&mut row, column as usize)?;
            append(&mut row, &text, native)?;
        }
        self.width = self.width.max(row.cells.len());
        if !row.cells.is_empty() {
            pad(&mut row, self.width)?;
        }
        row.bytes.push(b'\n');
        (self.index, self.bytes) = (self.index + 1, 0);
        Ok(row)
    }

    /// A merged cell's value holds in each of its rows, but only in the first of its columns.
    fn spread_merged(&mut self) -> Result<(), Cause> {
        self.merged.retain(|(range, _)| range.end.0 >= self.index);
        while let Some(range) = self.below.pop_if(|range| range.start.0 <= self.index) {
            self.merged.push((range, self.cells.get(&range.start.1).cloned()));
        }
        let (mut columns, mut bytes) = (0, 0);
        for (range, first) in &self.merged {
            columns += range.end.1.saturating_sub(range.start.1) as usize + 1;
            bytes += first.as_ref().map_or(0, |(text, _)| text.len());
        }
        // Ranges that overlap could repeat one value without end.
        if columns > MAX_COLUMNS || bytes > MAX_ROW {
            return Err(damaged(()));
        }
        // A row with no cell of its own only makes the merged ones taller.
        if self.cells.is_empty() {
            return Ok(());
        }
        for (range, first) in &self.merged {
            let Some((text, native)) = first else { continue };
            if range.start.0 < self.index {
                self.cells.insert(range.start.1, (text.clone(), native.result().clone()));
            }
            for column in (range.start.1..=range.end.1).skip(1) {
                self.cells.entry(column).or_insert((String::new(), Native::Covered));
            }
        }
        Ok(())
    }
}

pub(super) fn pad(row: &mut Row, width: usize) -> Result<(), Cause> {
    (row.cells.len()..width).try_for_each(|_| append(row, "", Native::Text))
}

fn append(row: &mut Row, text: &str, native: Native) -> Result<(), Cause> {
    if !row.cells.is_empty() {
        row.bytes.push(SEPARATOR);
    }
    let start = row.bytes.len();
    let quoted = write_cell(&mut row.bytes, text.as_bytes(), SEPARATOR, false);
    row.natives.push(native);
    row.add_cell(Span { range: start..row.bytes.len(), quoted })
}
