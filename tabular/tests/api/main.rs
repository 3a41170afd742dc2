#![cfg(test)]

mod cells;
mod forms;
mod limits;
mod rewriting;
mod times;
mod workbooks;

use std::io::Cursor;

use hospes_tabular::{Convert, Converted, Error, Format, Options, Rewriter, Row, Summary, Table};

fn open(bytes: impl Into<Vec<u8>>, columns: &[&str], options: &Options) -> Result<Table, Error> {
    Table::from_reader("in.csv", Cursor::new(bytes.into()), columns, options)
}

/// Each row as its cells in `columns`, joined by `|`.
fn cells(mut table: Table, columns: &[&str]) -> Result<Vec<String>, Error> {
    let columns: Vec<_> =
        columns.iter().map(|name| table.column(name)).collect::<Result<_, _>>()?;
    let (mut row, mut rows) = (Row::default(), Vec::new());
    while table.read(&mut row)? {
        let cells = columns.iter().flatten().map(|column| table.cell(&row, column));
        rows.push(cells.collect::<Result<Vec<_>, _>>()?.join("|"));
    }
    Ok(rows)
}

fn read(bytes: impl Into<Vec<u8>>, columns: &[&str]) -> Result<Vec<String>, Error> {
    cells(open(bytes, columns, &Options::default())?, columns)
}

/// Converts each value by itself.
struct Each(fn(&str) -> Converted);

/// Replaces `id:…` with `new:…`, and refuses anything else.
const RENAME: Each = Each(|old| match old.trim().strip_prefix("id:") {
    Some(value) => Ok(format!("new:{value}")),
    None => Err("not an identifier".to_owned()),
});

impl Convert for Each {
    type Error = Error;

    fn convert(&self, values: &[&str]) -> Result<Vec<Converted>, Error> {
        Ok(values.iter().map(|value| self.0(value)).collect())
    }

    fn recognises(&self, text: &str) -> bool {
        text.starts_with("id:")
    }
}

fn rewrite(
    bytes: impl Into<Vec<u8>>,
    columns: &[&str],
    format: Format,
    converter: Each,
) -> Result<(Vec<u8>, Summary), Error> {
    let table = open(bytes, columns, &Options { formulas: true, ..Options::default() })?;
    let mut output = Vec::new();
    let rewriter = Rewriter { columns, output: &mut output, format, rejects: None };
    let summary = rewriter.run(table, &converter)?;
    Ok((output, summary))
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}
