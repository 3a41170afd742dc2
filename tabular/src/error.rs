use std::{fmt, io};

use crate::{MAX_CELL, MAX_COLUMNS, MAX_ROW};

/// What is wrong with a file, and where.
#[derive(Debug)]
pub struct Error {
    pub file: String,
    /// The line on which the row begins, or a workbook's row number.
    pub line: Option<u64>,
    pub column: Option<String>,
    pub cause: Cause,
}

#[derive(Debug, thiserror::Error)]
pub enum Cause {
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error("the file is empty; a table needs at least its header row")]
    Empty,
    #[error(
        "found no header row with the column(s) {}; check the names, and that cells are \
         separated by commas, semicolons or tabs",
        .0.join(", ")
    )]
    MissingColumns(Vec<String>),
    #[error("two columns have this name; rename one")]
    RepeatedColumn,
    #[error(
        "the row has {found} cell(s) and the header has {expected}; the row may be cut short, or \
         a cell that holds the separator may lack its quotes"
    )]
    Ragged { found: usize, expected: usize },
    #[error("a quote opens a cell and is not closed at the cell's end; double any quote inside it")]
    UnclosedQuote,
    #[error("a cell is longer than the limit of {} MiB; is a quote left open?", MAX_CELL >> 20)]
    CellTooLong,
    #[error("the row is longer than the limit of {} MiB", MAX_ROW >> 20)]
    RowTooLong,
    #[error("the row has more than the limit of {MAX_COLUMNS} cells")]
    TooManyColumns,
    #[error(
        "the text is neither UTF-8 nor Western European; name its code page with --encoding \
         (such as windows-1251), or save the file as UTF-8"
    )]
    UnknownEncoding,
    #[error("the text is not valid {0}; name the right encoding with --encoding")]
    WrongEncoding(&'static str),
    #[error("the new value cannot be written in {0}; save the file as UTF-8")]
    Unwritable(&'static str),
    #[error("this is {0}; save it as CSV in UTF-8, or as .xlsx without a password")]
    Unsupported(&'static str),
    #[error("the workbook {0}")]
    Workbook(String),
    #[error("the formula has no saved result; open the workbook in a spreadsheet, and save it")]
    UnsavedFormula,
    #[error("the cell is merged with the one to its left; unmerge them, and fill in each")]
    Merged,
    #[error("an identifier stands above the header, where it would stay in clear; move the row")]
    AboveHeader,
    /// What the caller found wrong with a value.
    #[error("{0}")]
    Value(String),
}

impl Error {
    pub fn new(file: impl fmt::Display, cause: impl Into<Cause>) -> Self {
        Self { file: file.to_string(), line: None, column: None, cause: cause.into() }
    }

    #[must_use]
    pub fn on_line(self, line: u64) -> Self {
        Self { line: Some(line), ..self }
    }

    #[must_use]
    pub fn in_column(self, column: &str) -> Self {
        Self { column: Some(column.to_owned()), ..self }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.file)?;
        if let Some(line) = self.line {
            write!(f, ", line {line}")?;
        }
        if let Some(column) = &self.column {
            write!(f, ", column {column}")?;
        }
        write!(f, ": {}", self.cause)
    }
}

impl std::error::Error for Error {}
