#![cfg(test)]

mod cells;
mod forms;
mod limits;
mod rewriting;
mod times;
mod workbook_limits;
mod workbooks;

use std::io::{Cursor, Write};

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

/// A workbook with these parts in `xl/`, as a program might write it. Style 1 is a date.
fn xlsx(parts: &[(&str, &str)]) -> Vec<u8> {
    let kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let relationship = |name: &str, target: &str| {
        format!(
            r#"<Relationships><Relationship Id="r" Type="{kind}/{name}" Target="{target}"/></Relationships>"#
        )
    };
    let (root, sheets) = (
        relationship("officeDocument", "xl/workbook.xml"),
        relationship("worksheet", "worksheets/sheet.xml"),
    );
    let usual = [
        ("../_rels/.rels", &*root),
        ("_rels/workbook.xml.rels", &sheets),
        ("workbook.xml", r#"<workbook><sheets><sheet name="S" r:id="r"/></sheets></workbook>"#),
        ("styles.xml", r#"<styleSheet><cellXfs><xf/><xf numFmtId="14"/></cellXfs></styleSheet>"#),
    ];
    let usual = usual.iter().filter(|(name, _)| parts.iter().all(|(own, _)| own != name));
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let stored =
        zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    for (name, content) in usual.chain(parts) {
        archive.start_file(format!("xl/{name}").replace("xl/../", ""), stored).unwrap();
        archive.write_all(content.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// The sheet of [`xlsx`], with the header `patient,end`. A cell is XML, or else text.
fn sheet(rows: &[&[&str]], after: &str) -> String {
    let cell = |it: &&str| match it.starts_with('<') {
        true => (*it).to_owned(),
        false => format!(r#"<c t="inlineStr"><is><t>{it}</t></is></c>"#),
    };
    let row = |cells: &[&str]| format!("<row>{}</row>", cells.iter().map(cell).collect::<String>());
    let rows: String = rows.iter().map(|cells| row(cells)).collect();
    format!(
        "<worksheet><sheetData>{}{rows}</sheetData>{after}</worksheet>",
        row(&["patient", "end"])
    )
}

const SHEET: &str = "worksheets/sheet.xml";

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
