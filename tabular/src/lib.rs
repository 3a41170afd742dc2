//! Reads and rewrites tables as people save them.
//!
//! A [`Table`] streams the rows of a CSV file or a workbook, whatever its encoding, separator or
//! title. A [`Rewriter`] replaces some columns and returns every other byte as it was. [`cell`]
//! and [`time`] read single values. Cells may hold identifiers, so no error quotes one.

pub mod cell;
pub mod time;

mod batch;
mod delimited;
mod encoding;
mod error;
mod files;
mod formula;
mod header;
mod other_sheets;
mod output;
mod repeats;
mod rewrite;
mod row;
mod sheet_writer;
mod sink;
mod table;
mod workbook;

pub use encoding::{Encoding, as_utf8};
pub use error::{Cause, Error};
pub use files::{Files, Watch};
pub use header::Column;
pub use other_sheets::LeftOut;
pub use output::PrivateFile;
pub use repeats::occurrences;
pub use rewrite::{Convert, Converted, Repeat, Rewriter, Summary};
pub use row::Row;
pub use sink::Format;
pub use table::{Options, Table};

/// The longest cell, in bytes.
pub const MAX_CELL: usize = 1 << 20;
/// The longest row, in bytes.
const MAX_ROW: usize = 4 << 20;
/// The most cells in a row, which is also the width of a spreadsheet.
pub const MAX_COLUMNS: usize = 16_384;
