use std::borrow::Cow;
use std::fs::File;
use std::io::{Cursor, Read};
use std::path::Path;
use std::sync::Arc;

use crate::delimited::{BLOCK, Delimited};
use crate::encoding::Charset;
use crate::header::{self, Candidate};
use crate::row::Native;
use crate::time::DateOrder;
use crate::workbook::{self, Sheet, Workbook};
use crate::{Cause, Column, Encoding, Error, MAX_ROW, Row};

/// What a file cannot say about itself.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// For text without a byte-order mark that is neither UTF-8 nor Western European.
    pub encoding: Option<Encoding>,
    /// For a workbook in which several sheets have the columns.
    pub sheet: Option<String>,
    /// Prepares a workbook for a rewrite, in which every cell counts. It takes one more pass.
    pub formulas: bool,
}

/// A CSV file or a workbook's sheet, positioned below its header.
pub struct Table {
    source: Source,
    pub(crate) layout: Arc<Layout>,
}

/// Everything about a table but its rows.
pub(crate) struct Layout {
    pub(crate) file: String,
    pub(crate) charset: Charset,
    pub(crate) separator: u8,
    pub(crate) title: Vec<Row>,
    pub(crate) header: Row,
    pub(crate) names: Vec<String>,
    /// The workbook and the name of the sheet, if the table is one.
    pub(crate) sheet: Option<(Workbook, String)>,
}

enum Source {
    Text(Delimited),
    Sheet(Sheet),
}

impl Table {
    /// Opens a file. Its header is the first row that has all the `required` names.
    pub fn open(path: &Path, required: &[&str], options: &Options) -> Result<Self, Error> {
        let name = path.display().to_string();
        let file = File::open(path).map_err(|cause| Error::new(&name, cause))?;
        Self::from_reader(&name, file, required, options)
    }

    /// Like [`Self::open`]. The content decides the format; `name` only appears in errors.
    pub fn from_reader(
        name: &str,
        input: impl Read + 'static,
        required: &[&str],
        options: &Options,
    ) -> Result<Self, Error> {
        let (mut source, charset, found) =
            Source::open(input, required, options).map_err(|cause| Error::new(name, cause))?;
        if !found.missing.is_empty() {
            return Err(Error::new(name, Cause::MissingColumns(found.missing)));
        }
        let mut title = vec![Row::default(); found.rows_above];
        let mut header = Row::default();
        let mut held = 0;
        for row in title.iter_mut().chain([&mut header]) {
            source.read(row).map_err(|cause| Error::new(name, cause))?;
            held += row.size();
            if held > 2 * MAX_ROW {
                return Err(Error::new(name, Cause::RowTooLong).on_line(row.line));
            }
        }
        if let (Source::Sheet(sheet), true) = (&source, options.formulas) {
            sheet.widen(&mut header).map_err(|cause| Error::new(name, cause))?;
        }
        let (separator, sheet) = match &source {
            Source::Text(text) => (text.separator, None),
            Source::Sheet(it) => {
                (workbook::SEPARATOR, Some((it.workbook.clone(), it.name.clone())))
            }
        };
        let (file, names) = (name.to_owned(), found.names);
        let layout = Layout { file, charset, separator, title, header, names, sheet };
        Ok(Self { source, layout: Arc::new(layout) })
    }

    /// What errors call the file.
    pub fn file(&self) -> &str {
        &self.layout.file
    }

    /// The column of that name, whatever its case and spacing.
    pub fn column(&self, name: &str) -> Result<Option<Column>, Error> {
        header::column(&self.layout.names, name)
            .map_err(|cause| self.layout.error(&self.layout.header, cause).in_column(name))
    }

    /// The names in the header that are none of `columns`.
    pub fn other_names<'a>(&self, columns: impl Iterator<Item = &'a Column>) -> Vec<&str> {
        let taken: Vec<usize> = columns.map(|column| column.index).collect();
        let names = self.layout.names.iter().enumerate();
        let others = names.filter(|(index, name)| !name.is_empty() && !taken.contains(index));
        others.map(|(_, name)| name.as_str()).collect()
    }

    /// The name and text of each filled cell that is in none of `columns`. A name may be empty.
    pub fn other_cells<'r>(
        &'r self,
        row: &'r Row,
        columns: impl Iterator<Item = &'r Column> + Clone,
    ) -> impl Iterator<Item = (&'r str, Cow<'r, str>)> {
        let others = (0..row.width()).filter(move |&at| columns.clone().all(|it| it.index != at));
        others.filter_map(|index| {
            let text = row.text(index, &self.layout.charset).ok().filter(|it| !it.is_empty())?;
            Some((self.layout.names.get(index).map_or("", String::as_str), text))
        })
    }

    /// The order of day and month, if some date in these columns proves it and none the other.
    pub fn date_order(mut self, columns: &[&str]) -> Option<DateOrder> {
        let columns: Vec<_> = columns.iter().filter_map(|name| self.column(name).ok()?).collect();
        let (mut row, mut order) = (Row::default(), None);
        while self.read(&mut row).ok()? {
            let cells = columns.iter().filter_map(|column| self.cell(&row, column).ok());
            for shown in cells.filter_map(|text| DateOrder::shown_by(&text)) {
                if order.replace(shown).is_some_and(|earlier| earlier != shown) {
                    return None;
                }
            }
        }
        order
    }

    /// Reads the next row that is not blank, and returns false at the end.
    pub fn read(&mut self, row: &mut Row) -> Result<bool, Error> {
        while self.read_any(row)? {
            if !row.is_blank() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The text of a cell. It fails if the row's cells do not line up with the header's.
    pub fn cell<'r>(&self, row: &'r Row, column: &Column) -> Result<Cow<'r, str>, Error> {
        if let Some(Native::Covered) = row.natives.get(column.index) {
            return Err(self.layout.error(row, Cause::Merged).in_column(&column.name));
        }
        self.layout.cell(row, column)
    }

    /// The whole row as text, as far as it can be decoded.
    pub fn as_written<'r>(&self, row: &'r Row) -> Cow<'r, str> {
        let bytes = row.bytes.trim_ascii_end();
        self.layout.charset.decode(bytes).unwrap_or_else(|_| String::from_utf8_lossy(bytes))
    }

    /// Whether any cell so far was taken for Windows-1252 without the file or the user saying so.
    pub fn guessed_encoding(&self) -> bool {
        self.layout.charset.guessed()
    }

    pub(crate) fn read_any(&mut self, row: &mut Row) -> Result<bool, Error> {
        self.source.read(row).map_err(|cause| self.layout.error(row, cause))
    }
}

impl Layout {
    pub(crate) fn cell<'r>(&self, row: &'r Row, column: &Column) -> Result<Cow<'r, str>, Error> {
        let (found, expected) = (row.cells.len(), self.names.len());
        // A workbook leaves out the empty cells at the end of a row, and its cells cannot shift.
        let is_text = row.natives.is_empty();
        let overflows = found > self.header.cells.len() && row.width() > self.header.cells.len();
        if is_text && (found < expected || overflows) {
            return Err(self.error(row, Cause::Ragged { found, expected }));
        }
        row.value(column.index, &self.charset)
            .map_err(|cause| self.error(row, cause).in_column(&column.name))
    }

    pub(crate) fn error(&self, row: &Row, cause: Cause) -> Error {
        Error::new(&self.file, cause).on_line(row.line)
    }
}

impl Source {
    fn open(
        mut input: impl Read + 'static,
        required: &[&str],
        options: &Options,
    ) -> Result<(Self, Charset, Candidate), Cause> {
        let mut start = Vec::new();
        input.by_ref().take(BLOCK).read_to_end(&mut start)?;
        if start.starts_with(b"PK\x03\x04") {
            let workbook = Workbook::read(Cursor::new(start).chain(input))?;
            let (name, found) = choose_sheet(&workbook, required, options)?;
            let sheet = workbook.sheet(name);
            return Ok((Self::Sheet(sheet), Charset::default(), found));
        }
        let charset = Charset::detect(&start, options.encoding)?;
        start.drain(..charset.mark.len());
        let mut text = Delimited::new(charset.reader(Cursor::new(start).chain(input)))?;
        let found = choose_separator(&mut text, required, &charset)?;
        Ok((Self::Text(text), charset, found))
    }

    fn read(&mut self, row: &mut Row) -> Result<bool, Cause> {
        match self {
            Self::Text(text) => text.read(row),
            Self::Sheet(sheet) => {
                row.line = sheet.next_line();
                Ok(sheet.next().transpose()?.map(|next| *row = next).is_some())
            }
        }
    }
}

/// The separator is the one under which the header appears.
fn choose_separator(
    text: &mut Delimited,
    required: &[&str],
    charset: &Charset,
) -> Result<Candidate, Cause> {
    let separators = text.announced_separator().map_or(b",;\t|".to_vec(), |only| vec![only]);
    let tried = separators
        .into_iter()
        .map(|separator| (separator, Candidate::find(text.preview(separator), required, charset)));
    let best = tried.min_by_key(|(_, found)| found.as_ref().map(Candidate::rank).map_err(drop));
    let (separator, found) = best.ok_or(Cause::Empty)?;
    text.separator = separator;
    if let Err(Cause::Empty) = found {
        // Nothing may have fitted in the first block, in which case reading on says why.
        text.read(&mut Row::default())?;
    }
    found
}

fn choose_sheet(
    workbook: &Workbook,
    required: &[&str],
    options: &Options,
) -> Result<(String, Candidate), Cause> {
    let mut tried = Vec::new();
    for name in workbook.sheet_names(options.sheet.as_deref())? {
        match Candidate::find(workbook.sheet(name.clone()), required, &Charset::default()) {
            Err(Cause::Empty) => {}
            found => tried.push((name, found?)),
        }
    }
    if tried.iter().filter(|(_, found)| found.missing.is_empty()).count() > 1 {
        let problem = "has the columns on several sheets; name one with --sheet";
        return Err(Cause::Workbook(problem.to_owned()));
    }
    tried.into_iter().min_by_key(|(_, found)| found.rank()).ok_or(Cause::Empty)
}
