//! What is known of a person, and where a text holds it.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::{decompose_compatible, is_combining_mark};

use super::Digest;
use crate::fhir::element::Element;

pub(super) const REMOVED: &str = "[removed]";

/// A shorter number is as likely to be a dose.
const SHORTEST_NUMBER: usize = 6;
/// A number of this length counts even inside a longer one.
const DISTINCTIVE: usize = 8;
/// The digits that a telephone number keeps with or without its country code.
const NATIONAL_DIGITS: usize = 9;
/// The most characters between two parts of a number, as in `(555) 810` or `12 - 34`.
const LONGEST_GAP: usize = 3;

/// What to take out of text for one person. It holds no identifier in clear.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(in crate::fhir) struct Names {
    /// Names, streets and towns.
    #[serde(rename = "w", default, skip_serializing_if = "Vec::is_empty")]
    words: Vec<String>,
    #[serde(rename = "n", default, skip_serializing_if = "Vec::is_empty")]
    numbers: Vec<Number>,
}

/// An identifier, telephone number, e-mail address or date of birth, without its punctuation.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Number(Shape, #[serde(with = "hex")] [u8; 16]);

/// A length, and how many of those characters are letters. Only text of a known shape is digested.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Shape(usize, usize);

impl Names {
    pub(in crate::fhir) fn of(person: &Value, digest: Digest) -> Self {
        let mut names = Self::default();
        names.add_person(person, digest);
        names.sorted()
    }

    /// `value` has no scheme or system before it.
    pub(in crate::fhir) fn of_identifier(value: &str, digest: Digest) -> Self {
        let mut names = Self::default();
        names.add_number(value, digest);
        names.sorted()
    }

    pub(super) fn add_person(&mut self, person: &Value, digest: Digest) {
        // An id without a digit may be a plain word.
        if person.text("id").bytes().any(|byte| byte.is_ascii_digit()) {
            self.add_number(person.text("id"), digest);
        }
        let licences = person.each("qualification").iter().flat_map(|it| it.each("identifier"));
        for identifier in person.each("identifier").iter().chain(licences) {
            self.add_number(identifier.text("value"), digest);
        }
        if let [year, month, day] = person.text("birthDate").split('-').collect::<Vec<_>>()[..] {
            let short = [day, month].map(|part| part.trim_start_matches('0'));
            for [day, month] in [[day, month], short] {
                for order in [[year, month, day], [day, month, year], [month, day, year]] {
                    self.add_number(&order.concat(), digest);
                }
            }
        }
        for extension in person.each("extension") {
            if extension.text("url").ends_with("mothersMaidenName") {
                self.add_name_part(extension.text("valueString"));
            }
        }
        for holder in [person].into_iter().chain(person.each("contact")) {
            holder.each("name").iter().for_each(|name| self.add_name(name));
            holder.each("address").iter().for_each(|address| self.add_address(address));
            holder.each("telecom").iter().for_each(|to| self.add_telecom(to.text("value"), digest));
        }
    }

    /// A record's id with few digits may be what the record is about, such as `metformin-500`.
    pub(super) fn add_id(&mut self, id: &str, digest: Digest) {
        if id.bytes().filter(u8::is_ascii_digit).count() >= SHORTEST_NUMBER {
            self.add_number(id, digest);
        }
    }

    pub(super) fn add_phrase(&mut self, phrase: &str) {
        let phrase: String = phrase.trim().nfc().collect();
        if phrase.chars().filter(|c| c.is_alphanumeric()).count() > 1 {
            let plain = [("ä", "ae"), ("ö", "oe"), ("ü", "ue"), ("ø", "oe"), ("å", "aa")];
            let lower = phrase.to_lowercase();
            if plain.iter().any(|(letter, _)| lower.contains(letter)) {
                let spelled = plain.iter().fold(lower, |it, (from, to)| it.replace(from, to));
                self.words.push(spelled.to_uppercase());
            }
            self.words.push(phrase);
        }
    }

    fn add_name(&mut self, name: &Value) {
        let given = name.each("given").iter().filter_map(Value::as_str);
        let family = name.text("family");
        given.clone().chain([family]).for_each(|part| self.add_name_part(part));
        match (name.text("text"), family) {
            (text, "") => self.add_name_part(text),
            (text, _) => self.add_phrase(text),
        }
        if family.chars().any(is_unspaced) {
            self.add_phrase(&[family].into_iter().chain(given).collect::<String>());
        }
    }

    /// A text may use only one word of `García López`.
    fn add_name_part(&mut self, part: &str) {
        self.add_phrase(part);
        let is_name = |word: &&str| {
            word.chars().count() > 2
                && !word.starts_with(char::is_lowercase)
                && !word.ends_with('.')
                && !["Mrs", "Miss", "Baby", "Boy", "Girl"].contains(word)
        };
        part.split([' ', '-', ',']).filter(is_name).for_each(|word| self.add_phrase(word));
    }

    fn add_address(&mut self, address: &Value) {
        let (code, city) = (address.text("postalCode"), address.text("city"));
        let lines = address.each("line").iter().filter_map(Value::as_str);
        for part in lines.chain([address.text("text"), city, code]) {
            // By itself, a postal code such as 1000 is as likely to be a dose.
            let like_a_dose = part.bytes().all(|byte| byte.is_ascii_digit())
                && (part.len() < 5 || part.ends_with("00"));
            if !like_a_dose {
                self.add_phrase(part);
            }
        }
        if !code.is_empty() && !city.is_empty() {
            self.add_phrase(&format!("{code} {city}"));
        }
    }

    fn add_telecom(&mut self, value: &str, digest: Digest) {
        self.add_number(value, digest);
        let digits: String = value.chars().filter(char::is_ascii_digit).collect();
        if let Some(start) = digits.len().checked_sub(NATIONAL_DIGITS) {
            self.add_number(digits.get(start..).unwrap_or_default(), digest);
        }
    }

    fn add_number(&mut self, value: &str, digest: Digest) {
        let prefixes = ["urn:uuid:", "urn:oid:"];
        let value = prefixes.iter().find_map(|it| value.strip_prefix(it)).unwrap_or(value);
        let plain: String = value.chars().filter_map(in_number).collect();
        // A copy may lack its leading zeros, or the century of a 12-digit Swedish number.
        let is_swedish = plain.len() == 12 && plain.bytes().all(|byte| byte.is_ascii_digit());
        let shorter = if is_swedish { plain.get(2..) } else { None };
        for plain in [plain.as_str(), plain.trim_start_matches('0')].into_iter().chain(shorter) {
            if plain.len() >= SHORTEST_NUMBER {
                let letters = plain.bytes().filter(u8::is_ascii_alphabetic).count();
                self.numbers.push(Number(Shape(plain.len(), letters), digest(plain)));
            }
        }
    }

    fn sorted(mut self) -> Self {
        self.words.sort();
        self.words.dedup();
        self.numbers.sort();
        self.numbers.dedup();
        self
    }
}

/// Searches text for some people.
pub(super) struct Finder<'a> {
    words: Vec<Word<'a>>,
    numbers: Vec<&'a Number>,
    shapes: Vec<Shape>,
    digest: Digest<'a>,
}

#[derive(Clone)]
struct Word<'a> {
    written: &'a str,
    folded: Vec<char>,
    /// In lower case, a name such as Will is just a word.
    in_lower_case: bool,
}

impl<'a> Finder<'a> {
    pub(super) fn new(people: &[&'a Names], digest: Digest<'a>) -> Self {
        let words = people.iter().flat_map(|names| &names.words).map(|written| {
            let mut folded = Vec::with_capacity(written.len());
            written.chars().for_each(|c| fold(c, &mut |c| folded.push(c)));
            folded.dedup_by(|a, b| *a == ' ' && *b == ' ');
            let unusual =
                written.chars().count() > 4 && written.chars().any(|c| !c.is_ascii_alphabetic());
            Word {
                written,
                folded,
                in_lower_case: unusual || written.starts_with(char::is_lowercase),
            }
        });
        let mut numbers: Vec<_> = people.iter().flat_map(|names| &names.numbers).collect();
        numbers.sort();
        let mut shapes: Vec<_> = numbers.iter().map(|number| number.0).collect();
        shapes.dedup();
        let mut words: Vec<_> = words.collect();
        words.sort_by(|a, b| a.folded.cmp(&b.folded));
        words.dedup_by(|a, b| a.written == b.written);
        Self { words, numbers, shapes, digest }
    }

    /// The names whose bytes depend on the charset.
    pub(super) fn non_ascii(&self) -> impl Iterator<Item = &str> {
        self.words.iter().map(|word| word.written).filter(|word| !word.is_ascii())
    }

    /// For reading text in a charset that is only a guess, where any byte may seem to end a word.
    pub(super) fn for_guess(&self) -> Self {
        let words = self.words.iter().filter(|word| !word.written.is_ascii()).cloned().collect();
        Self { words, numbers: Vec::new(), shapes: Vec::new(), digest: self.digest }
    }

    /// In order, and not overlapping.
    pub(super) fn find(&self, text: &str) -> Vec<Range<usize>> {
        let (mut found, mut offset) = (Vec::new(), 0);
        for piece in text.split(REMOVED) {
            let mut add = |at: Range<usize>| found.push(offset + at.start..offset + at.end);
            self.find_words(piece, &mut add);
            self.find_numbers(piece, &mut add);
            offset += piece.len() + REMOVED.len();
        }
        found.sort_by_key(|range| range.start);
        found.dedup_by(|next, kept| {
            let overlaps = next.start < kept.end;
            if overlaps {
                kept.end = kept.end.max(next.end);
            }
            overlaps
        });
        found
    }

    fn find_words(&self, text: &str, add: &mut dyn FnMut(Range<usize>)) {
        let mut in_word = false;
        for (start, first) in text.char_indices().take_while(|_| !self.words.is_empty()) {
            if (!in_word || is_unspaced(first))
                && let Some(length) = text.get(start..).and_then(|rest| self.word_at_start(rest))
            {
                add(start..start + length);
            }
            in_word = continues_word(first) || in_word && is_invisible(first);
        }
    }

    /// The length of the longest word with which the text starts. The words are sorted, so each
    /// character narrows them down.
    fn word_at_start(&self, text: &str) -> Option<usize> {
        let is_lower_case = text.starts_with(char::is_lowercase);
        let (mut words, mut matched, mut last) = (self.words.as_slice(), 0, '\0');
        let mut longest = None;
        for (at, c) in text.char_indices().chain([(text.len(), '\0')]) {
            let mut whole = words.iter().take_while(|word| word.folded.len() == matched);
            let counts = |word: &Word| {
                (word.in_lower_case || !is_lower_case)
                    && (!continues_word(c) || word.written.ends_with(is_unspaced))
            };
            if matched > 0 && whole.any(counts) && !is_combining_mark(c) && !is_invisible(c) {
                longest = Some(at);
            }
            fold(c, &mut |c| {
                if c != ' ' || last != ' ' {
                    let from = words.partition_point(|word| word.folded.get(matched) < Some(&c));
                    let to = words.partition_point(|word| word.folded.get(matched) <= Some(&c));
                    (words, matched) = (words.get(from..to).unwrap_or_default(), matched + 1);
                }
                last = c;
            });
            if words.is_empty() || matched == 0 {
                break;
            }
        }
        longest
    }

    fn find_numbers(&self, text: &str, add: &mut dyn FnMut(Range<usize>)) {
        let Some(&Shape(longest, _)) = self.shapes.last() else { return };
        // The last characters of the run, and for each its place and the letters before it.
        let (mut run, mut places) = (String::new(), Vec::new());
        let (mut letters, mut gap) = (0, 0);
        for (at, c) in text.char_indices() {
            let Some(plain) = in_number(c) else {
                gap += 1;
                if gap > LONGEST_GAP || !is_separator(c) {
                    run.clear();
                    places.clear();
                }
                continue;
            };
            if run.len() > longest + 1024 {
                run.drain(..1024);
                places.drain(..1024);
            }
            run.push(plain);
            places.push((at, letters));
            letters += usize::from(plain.is_ascii_alphabetic());
            gap = 0;
            for &shape in &self.shapes {
                let Some(first) = run.len().checked_sub(shape.0) else { break };
                let Some(&(start, letters_before)) = places.get(first) else { break };
                if letters - letters_before != shape.1 {
                    continue;
                }
                let (found, whole) = (start..at + 1, widened(text, start..at + 1, longest));
                let distinctive = shape.0 >= DISTINCTIVE && shape.1 < shape.0;
                if distinctive || whole == found {
                    let number = Number(shape, (self.digest)(run.get(first..).unwrap_or_default()));
                    if self.numbers.binary_search(&&number).is_ok() {
                        add(whole);
                    }
                }
            }
        }
    }
}

/// Takes in the digits that touch a digit, and the letters that touch a letter.
fn widened(text: &str, found: Range<usize>, most: usize) -> Range<usize> {
    let bytes = text.as_bytes();
    let like = |edge: usize| {
        let is_digit = bytes.get(edge).is_some_and(u8::is_ascii_digit);
        move |byte: &&u8| if is_digit { byte.is_ascii_digit() } else { byte.is_ascii_alphabetic() }
    };
    let before = bytes.get(..found.start).unwrap_or_default().iter().rev().take(most);
    let after = bytes.get(found.end..).unwrap_or_default().iter().take(most);
    found.start - before.take_while(like(found.start)).count()
        ..found.end + after.take_while(like(found.end - 1)).count()
}

/// Gives a character without its case and accents.
fn fold(c: char, emit: &mut dyn FnMut(char)) {
    match c {
        _ if c.is_whitespace() || is_hyphen(c) => emit(' '),
        _ if c.is_ascii() => emit(c.to_ascii_lowercase()),
        _ if is_invisible(c) => {}
        _ => decompose_compatible(c, |part| {
            for lower in part.to_lowercase().filter(|part| !is_combining_mark(*part)) {
                match lower {
                    'ß' => "ss".chars().for_each(&mut *emit),
                    'æ' => "ae".chars().for_each(&mut *emit),
                    'œ' => "oe".chars().for_each(&mut *emit),
                    'ø' => emit('o'),
                    'ł' => emit('l'),
                    'đ' => emit('d'),
                    'ı' => emit('i'),
                    'ς' => emit('σ'),
                    '’' | 'ʼ' => emit('\''),
                    other => emit(other),
                }
            }
        }),
    }
}

fn in_number(c: char) -> Option<char> {
    (c.is_ascii_alphanumeric() || c == '@').then(|| c.to_ascii_lowercase())
}

fn is_separator(c: char) -> bool {
    c.is_whitespace() || is_hyphen(c) || is_invisible(c) || "./+_():".contains(c)
}

fn is_hyphen(c: char) -> bool {
    matches!(c, '-' | '\u{2010}'..='\u{2013}')
}

/// A soft hyphen, or a character without width.
fn is_invisible(c: char) -> bool {
    matches!(c, '\u{ad}' | '\u{200b}'..='\u{200d}' | '\u{2060}' | '\u{feff}')
}

fn continues_word(c: char) -> bool {
    (c.is_alphanumeric() || !c.is_ascii() && is_combining_mark(c)) && !is_unspaced(c)
}

/// Thai, Chinese, Japanese and Korean put no space after a name.
fn is_unspaced(c: char) -> bool {
    matches!(c, '\u{e00}'..='\u{eff}' | '\u{1100}'..='\u{11ff}' | '\u{2e80}'..='\u{d7ff}')
}
