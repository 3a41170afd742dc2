//! Looks for an identifier in other text, in any of its usual spellings.

use std::collections::{BTreeSet, HashSet};
use std::ops::Range;

/// Shorter values, such as `text:12`, count only as a whole word.
const DISTINCTIVE: usize = 8;
/// Shorter values still are too like any other number to count at all.
const SHORTEST: usize = 4;

/// Where `text` holds the value of an identifier that is written `scheme:value`.
pub fn occurrences(identifier: &str, text: &str) -> Vec<Range<usize>> {
    let mut needle = Needle::default();
    needle.set(identifier);
    let next = |last: &Range<usize>| needle.find(text.as_bytes(), last.end);
    std::iter::successors(next(&(0..0)), next).collect()
}

/// The letters and digits that every spelling of one identifier shares.
#[derive(Clone, Default)]
pub(crate) struct Needle(Vec<u8>);

/// Many identifiers, for a search whose time does not grow with their number.
#[derive(Default)]
pub(crate) struct Needles {
    lower_case: HashSet<Box<[u8]>>,
    lengths: BTreeSet<usize>,
}

impl Needles {
    pub(crate) fn add(&mut self, Needle(needle): &Needle) {
        if needle.len() >= SHORTEST {
            self.lengths.insert(needle.len());
            self.lower_case.insert(needle.to_ascii_lowercase().into());
        }
    }

    pub(crate) fn occur_in(&self, text: &str) -> bool {
        let mut plain: Vec<u8> = text.bytes().filter(u8::is_ascii_alphanumeric).collect();
        plain.make_ascii_lowercase();
        let windows = self.lengths.iter().flat_map(|&length| plain.windows(length));
        let mut candidates = windows.filter(|window| self.lower_case.contains(*window));
        candidates.any(|found| Needle(found.to_vec()).find(text.as_bytes(), 0).is_some())
    }
}

impl Needle {
    pub(crate) fn set(&mut self, identifier: &str) {
        let value = identifier.split_once(':').map_or(identifier, |(_scheme, value)| value);
        let value = crate::cell::unwrap_text(value).unwrap_or(value);
        let value = value.strip_suffix(".0").unwrap_or(value);
        self.0.clear();
        self.0.extend(value.bytes().filter(u8::is_ascii_alphanumeric));
        if self.0.len() > DISTINCTIVE && self.0.iter().all(u8::is_ascii_digit) {
            // A copy may lack its leading zero, or the century of a 12-digit Swedish number.
            let optional =
                if self.0.len() == 12 { 2 } else { usize::from(self.0.starts_with(b"0")) };
            self.0.drain(..optional);
        }
    }

    /// Where it first occurs in `text` at or after `from`.
    pub(crate) fn find(&self, text: &[u8], from: usize) -> Option<Range<usize>> {
        let first = self.0.first().filter(|_| self.0.len() >= SHORTEST)?;
        let (lower, upper) = (first.to_ascii_lowercase(), first.to_ascii_uppercase());
        let starts = memchr::memchr2_iter(lower, upper, text.get(from..)?);
        starts.map(|at| from + at).find_map(|at| Some(at..self.end_from(text, at)?))
    }

    fn end_from(&self, text: &[u8], start: usize) -> Option<usize> {
        let distinctive = self.0.len() >= DISTINCTIVE;
        let mut at = start;
        for wanted in &self.0 {
            at +=
                usize::from(matches!(text.get(at), Some(b'-' | b'.' | b' ' | b'+' | b'_' | b'/')));
            if !text.get(at).is_some_and(|found| found.eq_ignore_ascii_case(wanted)) {
                return None;
            }
            at += 1;
        }
        let in_word = |at: usize| {
            text.get(at).is_some_and(|&b| b.is_ascii_alphanumeric() || b == b'-' || b == b'/')
        };
        (distinctive || !(start.checked_sub(1).is_some_and(in_word) || in_word(at))).then_some(at)
    }
}
