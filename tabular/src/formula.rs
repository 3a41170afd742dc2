//! A workbook's formula, and what it needs of the workbook around it.

use std::ops::RangeInclusive;

use crate::MAX_COLUMNS;
use crate::row::Native;

/// A literal with this many digits may be an identifier.
const SUSPECT_DIGITS: usize = 5;

#[derive(Clone)]
pub(crate) struct Formula {
    pub(crate) text: String,
    /// What kind of value the cell shows, if a result was saved.
    pub(crate) result: Option<Native>,
}

impl Formula {
    pub(crate) fn reads(&self, column: usize) -> bool {
        self.operands().filter_map(columns).any(|read| read.contains(&column))
    }

    /// Whether it uses only functions, short literals and cells of its own sheet.
    pub(crate) fn is_self_contained(&self) -> bool {
        let is_short = |it: &str| it.bytes().filter(u8::is_ascii_digit).count() < SUSPECT_DIGITS;
        let is_plain = |operand: &str| {
            matches!(operand, "TRUE" | "FALSE")
                || columns(operand).is_some()
                || (operand.parse::<f64>().is_ok() && is_short(operand))
        };
        !self.text.contains(['!', '['])
            && self.text.split('"').skip(1).step_by(2).all(is_short)
            && self.operands().all(is_plain)
    }

    /// The references, names and numbers outside its strings.
    fn operands(&self) -> impl Iterator<Item = &str> {
        let is_operator = |c: char| !c.is_alphanumeric() && !"$:._".contains(c);
        let code = self.text.split('"').step_by(2);
        let pieces = code.flat_map(move |code| code.split_inclusive(is_operator));
        let operands = pieces.filter(|piece| !piece.ends_with('('));
        operands.map(move |piece| piece.trim_end_matches(is_operator)).filter(|it| !it.is_empty())
    }
}

/// Those of a reference such as `B2`, `$A$1:C9`, `A:C` or `2:2`.
fn columns(operand: &str) -> Option<RangeInclusive<usize>> {
    let parts = |corner: &str| {
        let corner = corner.replace('$', "");
        let letters = corner.trim_end_matches(|c: char| c.is_ascii_digit());
        let is_column = letters.len() <= 3 && letters.bytes().all(|it| it.is_ascii_uppercase());
        let number = || letters.bytes().fold(0, |sum, it| sum * 26 + usize::from(it - b'A') + 1);
        is_column.then(|| (number().checked_sub(1), letters.len() < corner.len()))
    };
    match operand.split_once(':') {
        None => parts(operand).and_then(|(at, has_row)| at.filter(|_| has_row)).map(|at| at..=at),
        Some((first, last)) => {
            Some(parts(first)?.0.unwrap_or(0)..=parts(last)?.0.unwrap_or(MAX_COLUMNS))
        }
    }
}
