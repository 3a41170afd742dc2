//! The file of rows that a load set aside.

use std::io::Write;

use crate::Error;

pub const REJECTS_HEADER: [&str; 5] = ["file", "line", "column", "cause", "row"];

pub(crate) struct Rejects<'a>(csv::Writer<&'a mut dyn Write>);

impl<'a> Rejects<'a> {
    pub(crate) fn new(output: &'a mut dyn Write) -> Result<Self, Error> {
        let mut rejects = Self(csv::Writer::from_writer(output));
        rejects.write_cells(REJECTS_HEADER)?;
        Ok(rejects)
    }

    pub(crate) fn write(&mut self, error: &hospes_tabular::Error, row: &str) -> Result<(), Error> {
        let line = error.line.map(|line| line.to_string()).unwrap_or_default();
        let column = error.column.as_deref().unwrap_or_default();
        self.write_cells([&error.file, &line, column, &error.cause.to_string(), row])
    }

    pub(crate) fn finish(mut self) -> Result<(), Error> {
        self.0.flush().map_err(Error::Rejects)
    }

    /// An apostrophe keeps a spreadsheet from running a cell as a formula.
    fn write_cells(&mut self, cells: [&str; 5]) -> Result<(), Error> {
        let cells = cells.map(|cell| match cell.trim_start().starts_with(['=', '+', '-', '@']) {
            true => format!("'{cell}"),
            false => cell.to_owned(),
        });
        self.0.write_record(cells).map_err(|error| Error::Rejects(error.into()))
    }
}
