//! The part of a rewrite that several threads can do at once, each for its own rows.

use std::borrow::Cow;
use std::collections::BTreeMap;

use crate::repeats::Needle;
use crate::row::Native;
use crate::table::Layout;
use crate::{Cause, Column, Convert, Error, Row, Table, cell, occurrences};

/// A batch ends at whichever it reaches first.
const BATCH_ROWS: usize = 4096;
const BATCH_BYTES: usize = 2 << 20;

/// Rows are known by their index in the batch.
#[derive(Default)]
pub(crate) struct Batch {
    pub(crate) rows: Vec<Row>,
    /// A row, a column's index and its new value, in the order of the file.
    pub(crate) new: Vec<(usize, usize, String)>,
    /// The first thing that is wrong with a row.
    pub(crate) faults: BTreeMap<usize, Error>,
    /// Where the replaced values of good rows occur again: a column's index, or `None` for the
    /// title, and a line.
    pub(crate) repeats: Vec<(Option<usize>, u64)>,
    /// The old values, if the table is in a workbook, whose sheets may repeat them.
    pub(crate) replaced: Vec<Needle>,
}

impl Batch {
    /// Reuses the memory of the last rows, and returns false at the end of the table.
    pub(crate) fn read(&mut self, table: &mut Table) -> Result<bool, Error> {
        self.rows.resize_with(BATCH_ROWS, Row::default);
        let (mut count, mut held) = (0, 0);
        for row in &mut self.rows {
            if held >= BATCH_BYTES || !table.read_any(row)? {
                break;
            }
            count += 1;
            // By capacity, so that room left over from long rows cannot pile up.
            held += row.size() + row.bytes.capacity() - row.bytes.len();
        }
        self.rows.truncate(count);
        Ok(count > 0)
    }

    pub(crate) fn convert<C: Convert>(
        &mut self,
        layout: &Layout,
        columns: &[Column],
        converter: &C,
    ) -> Result<(), C::Error> {
        let mut old: Vec<(usize, &Row, &Column, Cow<str>)> = Vec::with_capacity(self.rows.len());
        for (number, row) in self.rows.iter().enumerate().filter(|(_, row)| !row.is_blank()) {
            for column in columns {
                match layout.cell(row, column) {
                    Ok(text) if cell::present(&text).is_none() => {}
                    Ok(text) => old.push((number, row, column, text)),
                    Err(error) => drop(self.faults.entry(number).or_insert(error)),
                }
            }
        }
        let new = converter.convert(&old.iter().map(|(.., text)| &**text).collect::<Vec<_>>())?;
        if new.len() != old.len() {
            let cause = Cause::Value("the conversion left values unanswered".to_owned());
            return Err(Error::new(&layout.file, cause).into());
        }
        self.new.clear();
        let mut results = BTreeMap::new();
        for (&(number, row, column, ref text), new) in old.iter().zip(new) {
            match new {
                Ok(new) => {
                    for (index, result) in results_of(row, column, columns) {
                        let result = results.get(&(number, index)).cloned().unwrap_or(result);
                        let changed = with_replaced(&result, cell::trim(text), &new);
                        results.extend(changed.map(|changed| ((number, index), changed)));
                    }
                    self.new.push((number, column.index, new));
                }
                Err(why) => {
                    let fault = layout.error(row, Cause::Value(why)).in_column(&column.name);
                    self.faults.entry(number).or_insert(fault);
                }
            }
        }
        let mut needle = Needle::default();
        for (number, row, _, text) in &old {
            needle.set(text);
            self.replaced.extend(layout.sheet.is_some().then(|| needle.clone()));
            if self.faults.contains_key(number) {
                continue;
            }
            find_repeats(&needle, row, columns, |index| {
                if !results.contains_key(&(*number, index)) {
                    self.repeats.push((Some(index), row.line));
                }
            });
            let titles = layout.title.iter().filter(|title| needle.find(&title.bytes, 0).is_some());
            self.repeats.extend(titles.map(|title| (None, title.line)));
        }
        if !results.is_empty() {
            self.new.extend(results.into_iter().map(|((row, column), new)| (row, column, new)));
            self.new.sort_unstable();
        }
        Ok(())
    }
}

/// The saved results of the row's formulas that read `column`, outside the replaced `columns`.
fn results_of(row: &Row, column: &Column, columns: &[Column]) -> Vec<(usize, String)> {
    let reads = |native: &Native| {
        native.formula().is_some_and(|it| it.result.is_some() && it.reads(column.index))
    };
    let is_other = |index| columns.iter().all(|it| it.index != index);
    let found = row.natives.iter().enumerate().filter(|&(at, it)| reads(it) && is_other(at));
    found.map(|(at, _)| (at, String::from_utf8_lossy(&row.content(at)).into_owned())).collect()
}

/// A formula that copies an identifier must show the new one. `None` if `result` has no copy.
fn with_replaced(result: &str, old: &str, new: &str) -> Option<String> {
    // A bare number this short could as well be a count.
    if old.len() > 3 && result.contains(old) {
        return Some(result.replace(old, new));
    }
    let (mut changed, found) = (result.to_owned(), occurrences(old, result));
    found.iter().rev().for_each(|range| changed.replace_range(range.clone(), new));
    (!found.is_empty()).then_some(changed)
}

/// Searches the stretches between the replaced cells, which is quicker than cell by cell.
fn find_repeats(needle: &Needle, row: &Row, columns: &[Column], mut found: impl FnMut(usize)) {
    let mut from = 0;
    let replaced = columns.iter().filter_map(|column| row.cells.get(column.index));
    let end = row.bytes.len()..row.bytes.len();
    for skipped in replaced.map(|span| span.range.clone()).chain([end]) {
        while let Some(at) = needle.find(row.slice(0..skipped.start), from) {
            let index = row.cells.partition_point(|span| span.range.end <= at.start);
            found(index);
            from = row.cells.get(index).map_or(skipped.start, |span| span.range.end);
        }
        from = skipped.end;
    }
}
