//! The flags of every command that reads a table.

use hospes_tabular::{Encoding, Options};

#[derive(clap::Args)]
pub(crate) struct Tables {
    /// The code page of text that is neither Unicode nor Western European, such as windows-1251
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
    /// The sheet to read, if several of a workbook's have the columns
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
}

impl Tables {
    pub(crate) fn options(&self) -> Options {
        Options { encoding: self.encoding, sheet: self.sheet.clone(), ..Options::default() }
    }
}
