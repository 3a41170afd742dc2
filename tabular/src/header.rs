//! Finds the header among a file's first rows, and columns in the header.

use crate::encoding::Charset;
use crate::{Cause, Row, cell};

/// How many rows may stand above the header.
const MAX_TITLE_ROWS: usize = 100;

/// A column of one table, under the name by which it was asked for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Column {
    pub(crate) index: usize,
    pub(crate) name: String,
}

impl Column {
    pub fn name(&self) -> &str {
        &self.name
    }
}

/// The row that comes closest to being the header.
pub(crate) struct Candidate {
    pub(crate) rows_above: usize,
    pub(crate) names: Vec<String>,
    pub(crate) missing: Vec<String>,
}

impl Candidate {
    /// The first row with every required name, or else the row that lacks the fewest.
    pub(crate) fn find(
        rows: impl Iterator<Item = Result<Row, Cause>>,
        required: &[&str],
        charset: &Charset,
    ) -> Result<Self, Cause> {
        let mut best: Option<Self> = None;
        for (rows_above, row) in rows.take(MAX_TITLE_ROWS + 1).enumerate() {
            let complete = best.as_ref().is_some_and(|best| best.missing.is_empty());
            let row = match row {
                Ok(row) if row.is_blank() => continue,
                Ok(row) => row,
                Err(_) if complete => break,
                Err(cause) => return Err(cause),
            };
            let this = Self::of(&row, rows_above, required, charset);
            if best.as_ref().is_none_or(|best| this.rank() < best.rank()) {
                best = Some(this);
            }
            // A lone name may be a title that reads like a column, so the next row gets a say.
            let wide = |best: &Self| best.missing.is_empty() && best.names.len() > 1;
            if complete || best.as_ref().is_some_and(wide) {
                break;
            }
        }
        best.ok_or(Cause::Empty)
    }

    /// Lower is better.
    pub(crate) fn rank(&self) -> (usize, std::cmp::Reverse<usize>) {
        (self.missing.len(), std::cmp::Reverse(self.names.len()))
    }

    fn of(row: &Row, rows_above: usize, required: &[&str], charset: &Charset) -> Self {
        let name = |index| cell::trim(&row.value(index, charset).unwrap_or_default()).to_owned();
        let names: Vec<String> = (0..row.width()).map(name).collect();
        let folded: Vec<String> = names.iter().map(|name| fold(name)).collect();
        let missing = required.iter().filter(|name| !folded.contains(&fold(name)));
        Self { rows_above, names, missing: missing.map(|&name| name.to_owned()).collect() }
    }
}

/// The column of that name, whatever its case and spacing. An exact match settles a tie.
pub(crate) fn column(names: &[String], name: &str) -> Result<Option<Column>, Cause> {
    let wanted = fold(name);
    let mut found: Vec<_> =
        names.iter().enumerate().filter(|(_, written)| fold(written) == wanted).collect();
    if found.len() > 1 {
        found.retain(|(_, written)| *written == name);
        if found.len() != 1 {
            return Err(Cause::RepeatedColumn);
        }
    }
    Ok(found.first().map(|&(index, _)| Column { index, name: name.to_owned() }))
}

pub(crate) fn fold(name: &str) -> String {
    cell::label(name).replace([' ', '_', '-'], "")
}
