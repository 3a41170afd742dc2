//! Writes rows into a new workbook.

use rust_xlsxwriter::{Format, Workbook, Worksheet, XlsxError};

use crate::encoding::Charset;
use crate::formula::Formula;
use crate::row::Native;
use crate::sink::Replacement;
use crate::{Cause, Row};

/// The table's sheet is the first while it is written. The others follow.
pub(crate) struct SheetWriter {
    workbook: Workbook,
    rows_written: u32,
    /// The columns whose values change, and with them the result of a formula that reads them.
    replaced: Vec<usize>,
    /// Otherwise only their results are written.
    keeps_formulas: bool,
}

impl SheetWriter {
    pub(crate) fn new(replaced: Vec<usize>, keeps_formulas: bool) -> Result<Self, Cause> {
        let mut workbook = Workbook::new();
        add_sheet(&mut workbook)?;
        Ok(Self { workbook, rows_written: 0, replaced, keeps_formulas })
    }

    pub(crate) fn write(
        &mut self,
        row: &Row,
        charset: &Charset,
        replacements: &[Replacement],
    ) -> Result<(), Cause> {
        let keeps = |it: &Formula| {
            self.keeps_formulas && !self.replaced.iter().any(|&column| it.reads(column))
        };
        let sheet = self.workbook.worksheet_from_index(0)?;
        write_row(sheet, self.rows_written, row, (charset, replacements), keeps)?;
        self.rows_written += 1;
        Ok(())
    }

    pub(crate) fn copy_sheet(
        &mut self,
        name: &str,
        rows: impl Iterator<Item = Result<Row, Cause>>,
    ) -> Result<(), Cause> {
        let sheet = add_sheet(&mut self.workbook)?.set_name(name)?;
        for (number, row) in (0..).zip(rows) {
            write_row(sheet, number, &row?, (&Charset::default(), &[]), |_| self.keeps_formulas)?;
        }
        Ok(())
    }

    /// Names the finished table's sheet, and moves it behind those that were copied so far.
    pub(crate) fn place_table(&mut self, name: &str) -> Result<(), Cause> {
        self.workbook.worksheet_from_index(0)?.set_name(name)?;
        self.workbook.worksheets_mut().rotate_left(1);
        Ok(())
    }

    pub(crate) fn finish(&mut self) -> Result<Vec<u8>, Cause> {
        Ok(self.workbook.save_to_buffer()?)
    }
}

fn add_sheet(workbook: &mut Workbook) -> Result<&mut Worksheet, XlsxError> {
    // The library would give a formula that has no result the result 0.
    Ok(workbook.add_worksheet_with_constant_memory()?.set_formula_result_default(""))
}

fn write_row(
    sheet: &mut Worksheet,
    number: u32,
    row: &Row,
    (charset, replacements): (&Charset, &[Replacement]),
    keeps: impl Fn(&Formula) -> bool,
) -> Result<(), Cause> {
    for (index, column) in (0..row.cells.len()).zip(0..) {
        if let Some((_, value)) = replacements.iter().find(|(replaced, _)| *replaced == index) {
            sheet.write_string(number, column, *value)?;
            continue;
        }
        let (text, native) = (row.text(index, charset)?, row.natives.get(index));
        let formula = native.and_then(Native::formula).filter(|it| match it.result {
            None => true,
            // The library would take such a text for a number, or for no result.
            Some(Native::Text) if text.is_empty() || text.parse::<f64>().is_ok() => false,
            Some(_) => keeps(it) && it.is_self_contained(),
        });
        let written = formula.map(|it| (rust_xlsxwriter::Formula::new(&it.text), &it.result));
        match (native.map_or(&Native::Text, Native::result), written) {
            (Native::Number { value, format }, written) => {
                let format = Format::new().set_num_format(&**format);
                match written {
                    Some((formula, _)) => {
                        let formula = formula.set_result(value.to_string());
                        sheet.write_formula_with_format(number, column, formula, &format)
                    }
                    None => sheet.write_number_with_format(number, column, *value, &format),
                }
            }
            (_, Some((formula, None))) => sheet.write_formula(number, column, formula),
            (_, Some((formula, _))) => {
                sheet.write_formula(number, column, formula.set_result(text))
            }
            (Native::Bool(value), None) => sheet.write_boolean(number, column, *value),
            (_, None) => sheet.write_string(number, column, text),
        }?;
    }
    Ok(())
}

impl From<XlsxError> for Cause {
    fn from(error: XlsxError) -> Self {
        match error {
            XlsxError::IoError(error) => Self::Io(error),
            _ => Self::Workbook(
                "cannot hold this many rows, so long a cell or such a sheet name; write CSV".into(),
            ),
        }
    }
}
