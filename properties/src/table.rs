//! A rewrite replaces every value of its column that the reader sees, and changes nothing else.

use std::io::Cursor;

use hospes_tabular::{Convert, Converted, Error, Format, Options, Rewriter, Row, Table, cell};

const COLUMNS: [&str; 2] = ["patient", "note"];
/// With all that a writer must quote.
const REPLACEMENT: &str = "new,;\t|\"value";

/// A row's two cells, unless they cannot be read.
type Cells = Option<[String; 2]>;

struct Replace;

pub fn seeds() -> Vec<Vec<u8>> {
    let text = "A title\r\n\r\nNote;Patient;ward\r\n\"two\nlines, \"\"é\"\"\"; 17 ;3\r\n;NULL;\r\n";
    vec![
        text.into(),
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        b"sep=|\npatient|note\n\"Big\" Joe|caf\xe9\n\x1a".into(),
        "\u{feff}patient\tnote\r=\"017\"\t\r".into(),
        b"patient,note\n,nothing to replace\n".into(),
    ]
}

pub fn check(input: &[u8]) -> bool {
    let Ok(before) = read(input) else { return false };
    let Ok(output) = rewrite(input) else { return false };
    // A workbook's first cell can make the text that is written look like an archive.
    if output.starts_with(b"PK\x03\x04") {
        return false;
    }
    let replace = |[patient, note]: [String; 2]| match cell::present(&patient) {
        Some(_) => [REPLACEMENT.into(), note],
        None => [patient, note],
    };
    let expected: Vec<_> = before.iter().map(|row| row.clone().map(replace)).collect();
    let (after, is_workbook) = (read(&output).unwrap(), input.starts_with(b"PK"));
    // A formula that has no result is written out, and one that copies the patient changes too.
    let same = |(is, was): (&String, &String)| {
        is == was || (is_workbook && (is.starts_with('=') || is.contains(REPLACEMENT)))
    };
    let same_row = |rows: (&Cells, &Cells)| match rows {
        (Some(is), Some(was)) => is.iter().zip(was).all(same),
        (is, was) => is == was,
    };
    let holds = after.len() == expected.len() && after.iter().zip(&expected).all(same_row);
    assert!(holds, "{after:?} is not {expected:?}");
    // A row whose note cannot be read still has its patient replaced.
    if expected == before && !before.contains(&None) && !is_workbook && !input.contains(&b'"') {
        assert_eq!(output, input);
    }
    true
}

fn open(bytes: &[u8]) -> Result<Table, Error> {
    let options = Options { formulas: true, ..Options::default() };
    Table::from_reader("input", Cursor::new(bytes.to_vec()), &COLUMNS, &options)
}

fn read(bytes: &[u8]) -> Result<Vec<Cells>, Error> {
    let mut table = open(bytes)?;
    let [patient, note] = COLUMNS.map(|name| table.column(name).map(Option::unwrap));
    let (columns, mut row, mut rows) = ([patient?, note?], Row::default(), Vec::new());
    while table.read(&mut row)? {
        let [patient, note] = columns.each_ref().map(|column| table.cell(&row, column).ok());
        rows.push(patient.zip(note).map(|(patient, note)| [patient.into(), note.into()]));
    }
    Ok(rows)
}

fn rewrite(bytes: &[u8]) -> Result<Vec<u8>, Error> {
    let mut output = Vec::new();
    let rewriter = Rewriter {
        columns: &["patient"],
        output: &mut output,
        format: Format::Text,
        rejects: None,
    };
    rewriter.run(open(bytes)?, &Replace)?;
    Ok(output)
}

impl Convert for Replace {
    type Error = Error;

    fn convert(&self, values: &[&str]) -> Result<Vec<Converted>, Error> {
        Ok(vec![Ok(REPLACEMENT.into()); values.len()])
    }

    fn recognises(&self, _: &str) -> bool {
        false
    }
}
