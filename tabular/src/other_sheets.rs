//! Carries a workbook's other sheets over into its rewrite, unless they may hold identifiers.

use std::fmt;

use crate::encoding::Charset;
use crate::repeats::Needles;
use crate::sheet_writer::SheetWriter;
use crate::workbook::{SheetInfo, Workbook};
use crate::{Cause, Column, header};

/// The name of the table's sheet, if its own holds an identifier.
const NEUTRAL_NAME: &str = "Rewritten table";

/// A sheet of the input that the output lacks.
#[derive(Debug, PartialEq, Eq)]
pub struct LeftOut {
    /// Counted from 1.
    pub position: usize,
    /// `None` if it may hold an identifier.
    pub name: Option<String>,
    pub why: &'static str,
}

pub(crate) struct OtherSheets<'a> {
    pub(crate) workbook: &'a Workbook,
    /// The sheet that was rewritten.
    pub(crate) table: &'a str,
    pub(crate) columns: &'a [Column],
    pub(crate) replaced: &'a Needles,
    pub(crate) recognises: &'a dyn Fn(&str) -> bool,
}

impl OtherSheets<'_> {
    /// Without an `output`, which is when the rewrite is CSV, all are left out.
    pub(crate) fn copy(&self, mut output: Option<&mut SheetWriter>) -> Result<Vec<LeftOut>, Cause> {
        let mut left_out = Vec::new();
        for (position, sheet) in (1..).zip(self.workbook.sheets()) {
            let name = Some(&*sheet.name).filter(|name| !self.replaced.occur_in(name));
            let why = match output.as_deref_mut() {
                Some(output) if sheet.name == self.table => {
                    output.place_table(name.unwrap_or(NEUTRAL_NAME))?;
                    continue;
                }
                _ if sheet.name == self.table || self.is_empty(sheet) => continue,
                None => "CSV holds one table; name an --output that ends in .xlsx to keep it",
                Some(_) if !sheet.is_worksheet => "it is no worksheet",
                Some(_) if !sheet.is_visible => "it is hidden; show it to keep it",
                Some(_) if name.is_none() || self.holds_identifiers(sheet)? => {
                    "it may hold identifiers; rewrite it by itself with --sheet"
                }
                Some(output) => {
                    output.copy_sheet(&sheet.name, self.workbook.sheet(sheet.name.clone()))?;
                    continue;
                }
            };
            left_out.push(LeftOut { position, name: name.map(String::from), why });
        }
        Ok(left_out)
    }

    fn is_empty(&self, sheet: &SheetInfo) -> bool {
        let mut rows = self.workbook.sheet(sheet.name.clone());
        rows.all(|row| row.is_ok_and(|row| row.is_blank()))
    }

    fn holds_identifiers(&self, sheet: &SheetInfo) -> Result<bool, Cause> {
        let names: Vec<_> = self.columns.iter().map(|column| header::fold(&column.name)).collect();
        for row in self.workbook.sheet(sheet.name.clone()) {
            let row = row?;
            for index in 0..row.width() {
                let text = row.text(index, &Charset::default())?;
                if self.replaced.occur_in(&text)
                    || (self.recognises)(&text)
                    || names.contains(&header::fold(&text))
                {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}

impl fmt::Display for LeftOut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.name.as_ref().map(|name| format!(" ({name})")).unwrap_or_default();
        write!(f, "sheet {}{name} is left out: {}", self.position, self.why)
    }
}
