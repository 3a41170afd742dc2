//! The text that a reader sees in a document with markup, and where each part of it is written.

use std::ops::Range;

use super::names::{Finder, REMOVED};

/// Markup may stand inside a name, or be all that parts two names, so a document is read both ways.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Formatting {
    Joins,
    Separates,
}

#[derive(Default)]
pub(super) struct View {
    pub(super) text: String,
    pieces: Vec<Piece>,
}

struct Piece {
    shown: Range<u32>,
    written: Range<u32>,
    /// Written as it is shown, so that a part of it can be removed.
    literal: bool,
}

impl View {
    pub(super) fn literal(&mut self, text: &str, at: usize) {
        self.push(text, at..at + text.len(), true);
    }

    /// Text that is written as an entity or an escape.
    pub(super) fn escaped(&mut self, text: &str, written: Range<usize>) {
        self.push(text, written, false);
    }

    /// Markup that parts words. It stays when the words around it go.
    pub(super) fn space(&mut self) {
        if !self.text.ends_with(' ') {
            self.text.push(' ');
        }
    }

    /// The document without what `finder` finds in this view of it, if it finds anything.
    pub(super) fn without_names(&self, document: &str, finder: &Finder) -> Option<String> {
        let found = finder.find(&self.text);
        let cuts = found.iter().flat_map(|name| {
            let first = self.pieces.partition_point(|it| it.shown.end as usize <= name.start);
            let pieces = self.pieces.get(first..).unwrap_or_default().iter();
            let pieces = pieces.take_while(|piece| (piece.shown.start as usize) < name.end);
            pieces.enumerate().map(|(index, piece)| {
                (piece.written_part(name), if index == 0 { REMOVED } else { "" })
            })
        });
        (!found.is_empty()).then(|| replaced(document, cuts))
    }

    /// A line of an export is far shorter than 4 GiB.
    fn push(&mut self, text: &str, written: Range<usize>, literal: bool) {
        let shown = self.text.len() as u32..(self.text.len() + text.len()) as u32;
        let written = written.start as u32..written.end as u32;
        self.text.push_str(text);
        match self.pieces.last_mut().filter(|last| last.literal && literal) {
            Some(last) if (last.shown.end, last.written.end) == (shown.start, written.start) => {
                (last.shown.end, last.written.end) = (shown.end, written.end);
            }
            _ if text.is_empty() => {}
            _ => self.pieces.push(Piece { shown, written, literal }),
        }
    }
}

impl Piece {
    fn written_part(&self, name: &Range<usize>) -> Range<usize> {
        let (start, end) = (self.written.start as usize, self.written.end as usize);
        if !self.literal {
            return start..end;
        }
        start + name.start.saturating_sub(self.shown.start as usize)
            ..end - (self.shown.end as usize).saturating_sub(name.end)
    }
}

pub(super) fn replaced<'a>(
    text: &str,
    cuts: impl Iterator<Item = (Range<usize>, &'a str)>,
) -> String {
    let (mut result, mut done) = (String::with_capacity(text.len()), 0);
    for (cut, replacement) in cuts {
        result.extend([text.get(done..cut.start).unwrap_or_default(), replacement]);
        done = done.max(cut.end);
    }
    result + text.get(done..).unwrap_or_default()
}
