//! Loads one CSV file or workbook.

use std::path::Path;

use hospes_tabular::time::DateOrder;
use hospes_tabular::{Column, Options, Row, Table};

use crate::cells::Entry;
use crate::dates::{DATE_COLUMNS, Dates};
use crate::form::Form;
use crate::load::Run;
use crate::{BATCH_BYTES, Error, MAX_BATCH, Note, invalid, misnamed};

pub(crate) fn load(run: &mut Run, form: &'static Form, path: &Path) -> Result<(), Error> {
    let (file, options) = (path.display().to_string(), run.options);
    let mut table = Table::open(path, form.required, options)?;
    let columns: Vec<_> =
        form.columns().map(|name| table.column(name)).collect::<Result<_, _>>()?;
    let ignored = table.other_names(columns.iter().flatten());
    misnamed::check_header(&table, form, &ignored).map_err(|why| invalid(&file, why))?;
    if !ignored.is_empty() {
        let columns = ignored.into_iter().map(String::from).collect();
        run.report.note(Note::IgnoredColumns { file: file.clone(), columns });
    }
    let survey = || date_order(path, form, options);
    let calendar = &run.writer.settings.calendar;
    let dates = Dates::new(calendar, &survey);
    loop {
        let rows = read_batch(&mut table)?;
        if rows.is_empty() {
            break;
        }
        let checked = |row| {
            let entry = entry(&table, form, &columns, row)?;
            misnamed::check_open_end((&table, row), &columns, &entry, calendar).map(|()| entry)
        };
        let entries: Vec<_> = rows.iter().map(checked).collect();
        run.writer.meet(entries.iter().flatten(), &dates)?;
        for (row, entry) in rows.iter().zip(entries) {
            let written = entry
                .map_err(Error::Input)
                .and_then(|entry| run.write(&entry, &dates, (&file, row.line())));
            written.or_else(|error| run.reject(form.name, error, &table.as_written(row)))?;
        }
    }
    if table.guessed_encoding() {
        run.report.note(Note::GuessedEncoding { file });
    }
    Ok(())
}

fn read_batch(table: &mut Table) -> Result<Vec<Row>, Error> {
    let (mut rows, mut held, mut row) = (Vec::new(), 0, Row::default());
    while rows.len() < MAX_BATCH && held < BATCH_BYTES && table.read(&mut row)? {
        held += row.size();
        rows.push(row.clone());
    }
    Ok(rows)
}

fn entry(
    table: &Table,
    form: &'static Form,
    columns: &[Option<Column>],
    row: &Row,
) -> Result<Entry, hospes_tabular::Error> {
    let cells = columns.iter().map(|column| match column {
        Some(column) => table.cell(row, column).map(String::from),
        None => Ok(String::new()),
    });
    Ok(Entry::new(form, cells.collect::<Result<_, _>>()?))
}

/// The order of day and month, if some date in the file proves it and none proves the other.
fn date_order(path: &Path, form: &Form, options: &Options) -> Option<DateOrder> {
    // A pipe cannot be read twice.
    let table = path.is_file().then(|| Table::open(path, form.required, options).ok())??;
    table.date_order(&form.columns().filter(|it| DATE_COLUMNS.contains(it)).collect::<Vec<_>>())
}
