//! Streams a sheet of an .xlsx workbook as if it had been saved as CSV without loss.

mod rows;
mod spelling;
mod survey;

use std::io::{Cursor, Read};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread::{self, JoinHandle};

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use crate::formula::Formula;
use crate::row::Native;
use crate::{Cause, Row};
use rows::Rows;
use survey::Survey;

pub(crate) const SEPARATOR: u8 = b',';

/// The file is held in memory.
const MAX_PACKED: u64 = 256 << 20;
const MAX_ROWS: u32 = 1 << 20;
const DAYS_FROM_1900_TO_1904: f64 = 1462.0;

#[derive(Clone)]
pub(crate) struct Workbook {
    bytes: Arc<[u8]>,
    survey: Survey,
    sheets: Arc<[SheetInfo]>,
}

pub(crate) struct SheetInfo {
    pub(crate) name: String,
    pub(crate) is_worksheet: bool,
    pub(crate) is_visible: bool,
}

/// calamine's cell reader borrows its workbook, so a thread owns both and sends rows.
pub(crate) struct Sheet {
    rows: Receiver<Row>,
    reader: Option<JoinHandle<Result<(), Cause>>>,
    line: u64,
    pub(crate) workbook: Workbook,
    pub(crate) name: String,
}

impl Workbook {
    pub(crate) fn read(input: impl Read) -> Result<Self, Cause> {
        let mut bytes = Vec::new();
        if input.take(MAX_PACKED + 1).read_to_end(&mut bytes)? as u64 > MAX_PACKED {
            return Err(survey::over(format_args!("{} MiB", MAX_PACKED >> 20)));
        }
        let (survey, bytes) = (Survey::of(&bytes)?, bytes.into());
        let workbook = Self { bytes, survey, sheets: Arc::default() };
        let opened = workbook.open()?;
        let sheets = opened.sheets_metadata().iter().map(|sheet| SheetInfo {
            name: sheet.name.clone(),
            is_worksheet: sheet.typ == SheetType::WorkSheet,
            is_visible: sheet.visible == SheetVisible::Visible,
        });
        Ok(Self { sheets: sheets.collect(), ..workbook })
    }

    pub(crate) fn sheets(&self) -> &[SheetInfo] {
        &self.sheets
    }

    /// calamine gives each cell of an array the same formula, which would not give its result.
    pub(crate) fn has_array_formulas(&self) -> bool {
        self.survey.has_array_formulas
    }

    /// The sheet that the user names, or else every visible one.
    pub(crate) fn sheet_names(&self, named: Option<&str>) -> Result<Vec<String>, Cause> {
        let sheets = self.sheets.iter().filter(|sheet| match named {
            Some(name) => sheet.name.to_lowercase() == name.to_lowercase(),
            None => sheet.is_worksheet && sheet.is_visible,
        });
        let names: Vec<String> = sheets.map(|sheet| sheet.name.clone()).collect();
        match named {
            Some(name) if names.is_empty() => Err(Cause::Workbook(format!("has no sheet {name}"))),
            _ => Ok(names),
        }
    }

    pub(crate) fn sheet(&self, name: String) -> Sheet {
        let (sender, rows) = mpsc::sync_channel(8);
        let (workbook, sheet) = (self.clone(), name.clone());
        let reader = thread::spawn(move || workbook.send_rows(&sheet, &sender));
        Sheet { rows, reader: Some(reader), line: 0, workbook: self.clone(), name }
    }

    fn open(&self) -> Result<Xlsx<Cursor<Arc<[u8]>>>, Cause> {
        Xlsx::new(Cursor::new(Arc::clone(&self.bytes))).map_err(damaged)
    }

    fn send_rows(&self, name: &str, sender: &SyncSender<Row>) -> Result<(), Cause> {
        // One pass gives either a cell's format or its formula, so two run side by side.
        let mut first = self.open()?;
        let mut second = self.survey.has_formulas.then(|| self.open()).transpose()?;
        let epoch = if first.has_1904_epoch() { DAYS_FROM_1900_TO_1904 } else { 0.0 };
        let merged = self.survey.has_merged_cells.then(|| first.merge_cells_by_sheet_name(name));
        let mut rows = Rows::new(merged.transpose().map_err(damaged)?.unwrap_or_default());
        let mut cells = first.worksheet_cells_reader(name).map_err(damaged)?;
        let formulas = second.as_mut().map(|second| second.worksheet_cells_reader(name));
        let mut formulas = formulas.transpose().map_err(damaged)?;
        let formats: Vec<Arc<str>> = (cells.styles().iter())
            .map(|style| style.number_format.as_ref().map_or("", |f| &f.format_code).into())
            .collect();

        while let Some((cell, style)) = cells.next_cell_with_style_id().map_err(damaged)? {
            let formula = match &mut formulas {
                Some(cells) => cells.next_cell_with_formula().map_err(damaged)?,
                None => None,
            };
            let format = formats.get(style).cloned().unwrap_or_default();
            let (text, native) = spelling::spell(cell.get_value(), format, epoch);
            let (text, native) = match formula.and_then(|it| it.formula) {
                Some(formula) => self.formula_cell(formula, cell.get_value(), (text, native)),
                None if text.is_empty() => continue,
                None => (text, native),
            };
            let (row, column) = cell.get_position();
            if !(rows.index..MAX_ROWS).contains(&row) {
                return Err(damaged(()));
            }
            while rows.index < row {
                if sender.send(rows.finish()?).is_err() {
                    return Ok(());
                }
            }
            rows.add(column, text, native)?;
        }
        // The only error is that nobody reads any more.
        let _ = sender.send(rows.finish()?);
        Ok(())
    }

    /// The cell's text is the saved result or, if there is none, the formula.
    fn formula_cell(
        &self,
        text: String,
        value: &DataRef,
        (shown, native): (String, Native),
    ) -> (String, Native) {
        // An empty text is a result, as of IF(A1="","",A1), only if something calculated it.
        let is_unsaved =
            shown.is_empty() && (*value == DataRef::Empty || self.survey.is_uncalculated);
        let (shown, result) =
            if is_unsaved { (format!("={text}"), None) } else { (shown, Some(native)) };
        (shown, Native::Formula(Box::new(Formula { text, result })))
    }
}

impl Sheet {
    pub(crate) fn next_line(&self) -> u64 {
        self.line + 1
    }

    /// Makes the header as wide as the widest row, which would otherwise be ragged as CSV.
    pub(crate) fn widen(&self, header: &mut Row) -> Result<(), Cause> {
        // A fault is reported when the reading proper comes to its line.
        let rows = self.workbook.sheet(self.name.clone()).flatten();
        let width = rows.map(|row| row.cells.len()).max().unwrap_or_default();
        let line_end = header.bytes.pop();
        rows::pad(header, width)?;
        header.bytes.extend(line_end);
        Ok(())
    }
}

impl Iterator for Sheet {
    type Item = Result<Row, Cause>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Ok(row) = self.rows.recv() {
            self.line = row.line;
            return Some(Ok(row));
        }
        self.reader.take()?.join().map_err(damaged).flatten().err().map(Err)
    }
}

impl Drop for Sheet {
    /// Waits until the reader has let go of its memory, so that readers cannot pile up.
    fn drop(&mut self) {
        self.rows = mpsc::sync_channel(0).1;
        drop(self.reader.take().map(JoinHandle::join));
    }
}

/// The libraries' own messages may quote a cell.
fn damaged<E>(_: E) -> Cause {
    Cause::Workbook("is damaged, or is not an .xlsx file; save it again".to_owned())
}
