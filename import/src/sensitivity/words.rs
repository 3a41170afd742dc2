//! Patterns of words, and an index that finds all of them in one pass over a text.

use std::collections::HashMap;

use aho_corasick::{AhoCorasick, BuildError};
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

/// Phrases that must all occur, each a run of words, each a choice of terms.
///
/// A term is a folded word with a space on each side where it has no `*`. It therefore occurs in a
/// folded text exactly where it matches a word.
pub(super) struct Pattern(Vec<Vec<Vec<String>>>);

pub(super) struct Index {
    terms: AhoCorasick,
    /// For each term, where it stands in the patterns.
    uses: Vec<Vec<Slot>>,
    /// For each pattern's id, the number of words in each of its phrases.
    lengths: HashMap<usize, Vec<usize>>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Slot {
    pattern: usize,
    phrase: usize,
    word: usize,
}

/// A pattern that occurs in a text.
pub(super) struct Occurrence {
    pub(super) pattern: usize,
    /// For each phrase, its length and each word of the text at which it starts.
    phrases: Vec<(usize, Vec<usize>)>,
}

/// Lower-case words without accents, with one space before and after each.
pub(super) struct Folded(String);

impl Pattern {
    pub(super) fn parse(written: &str) -> Result<Self, String> {
        let phrase = |written: &str| {
            let mut words = Vec::new();
            for choice in written.split_whitespace() {
                if choice.contains('|') {
                    words.push(choice.split('|').map(term).collect::<Result<_, _>>()?);
                } else {
                    for word in choice.split(['-', '\'', '’']) {
                        words.push(vec![term(word)?]);
                    }
                }
            }
            if words.is_empty() { Err("words are missing".to_owned()) } else { Ok(words) }
        };
        written.split('+').map(phrase).collect::<Result<_, _>>().map(Self)
    }
}

fn term(written: &str) -> Result<String, String> {
    let word = written.trim_matches('*');
    let folded = Folded::new(word);
    if word.is_empty() || !word.chars().all(|c| c.is_alphanumeric() || is_combining_mark(c)) {
        return Err("a word has only letters and digits, with an optional `*` at either end; put \
                    `|` between alternative words, with no spaces around it"
            .to_owned());
    }
    let before = if written.starts_with('*') { "" } else { " " };
    let after = if written.ends_with('*') { "" } else { " " };
    Ok(format!("{before}{}{after}", folded.0.trim()))
}

impl Folded {
    pub(super) fn new(text: &str) -> Self {
        let mut folded = String::with_capacity(text.len() + 2);
        folded.push(' ');
        let mut push = |c: char| match c {
            _ if c.is_alphanumeric() => folded.push(c),
            _ if !folded.ends_with(' ') => folded.push(' '),
            _ => {}
        };
        if text.is_ascii() {
            text.chars().for_each(|c| push(c.to_ascii_lowercase()));
        } else {
            let is_silent =
                |c| is_combining_mark(c) || matches!(c, '\u{AD}' | '\u{200B}'..='\u{200D}');
            text.nfkd().filter(|&c| !is_silent(c)).flat_map(char::to_lowercase).for_each(&mut push);
        }
        push(' ');
        Self(folded)
    }

    pub(super) fn word_count(&self) -> usize {
        self.0.matches(' ').count() - 1
    }
}

impl Index {
    pub(super) fn new<'a>(
        patterns: impl Iterator<Item = (usize, &'a Pattern)>,
    ) -> Result<Self, BuildError> {
        let (mut uses, mut lengths) = (HashMap::<&str, Vec<Slot>>::new(), HashMap::new());
        for (pattern, Pattern(phrases)) in patterns {
            lengths.insert(pattern, phrases.iter().map(Vec::len).collect());
            for (phrase, words) in phrases.iter().enumerate() {
                for (word, terms) in words.iter().enumerate() {
                    for term in terms {
                        uses.entry(term).or_default().push(Slot { pattern, phrase, word });
                    }
                }
            }
        }
        let (terms, uses): (Vec<_>, Vec<_>) = uses.into_iter().unzip();
        Ok(Self { terms: AhoCorasick::new(terms)?, uses, lengths })
    }

    /// The patterns that occur, in the order of their ids.
    pub(super) fn find(&self, Folded(text): &Folded) -> Vec<Occurrence> {
        let (mut hits, mut spaces, mut position) = (Vec::new(), text.match_indices(' ').skip(1), 0);
        let mut word_end = spaces.next();
        // Matches come in the order of their ends.
        for found in self.terms.find_overlapping_iter(text) {
            while word_end.is_some_and(|(space, _)| space + 1 < found.end()) {
                (word_end, position) = (spaces.next(), position + 1);
            }
            let slots = self.uses.get(found.pattern().as_usize()).into_iter().flatten();
            hits.extend(slots.map(|&slot| (slot, position)));
        }
        hits.sort_unstable();
        let by_pattern = hits.chunk_by(|a, b| a.0.pattern == b.0.pattern);
        by_pattern.filter_map(|hits| self.occurrence(hits)).collect()
    }

    fn occurrence(&self, hits: &[(Slot, usize)]) -> Option<Occurrence> {
        let pattern = hits.first()?.0.pattern;
        let lengths = self.lengths.get(&pattern)?;
        if hits.len() < lengths.iter().sum() {
            return None;
        }
        let phrases = lengths.iter().enumerate().map(|(phrase, &length)| {
            let slot = |word| Slot { pattern, phrase, word };
            let has = |word, start: usize| hits.binary_search(&(slot(word), start + word)).is_ok();
            let starts = hits.iter().filter(|hit| hit.0 == slot(0)).map(|hit| hit.1);
            let whole: Vec<_> = starts.filter(|&at| (1..length).all(|it| has(it, at))).collect();
            (!whole.is_empty()).then_some((length, whole))
        });
        Some(Occurrence { pattern, phrases: phrases.collect::<Option<_>>()? })
    }
}

impl Occurrence {
    /// The positions of the words that it covers.
    pub(super) fn words(&self) -> impl Iterator<Item = usize> {
        let covered = self.phrases.iter();
        covered.flat_map(|(length, starts)| starts.iter().flat_map(move |&at| at..at + length))
    }

    /// Whether each phrase still occurs somewhere that is not wholly hidden.
    pub(super) fn survives(&self, is_hidden: impl Fn(usize) -> bool) -> bool {
        let shows = |at: usize, length: usize| !(at..at + length).all(&is_hidden);
        self.phrases.iter().all(|(length, starts)| starts.iter().any(|&at| shows(at, *length)))
    }
}
