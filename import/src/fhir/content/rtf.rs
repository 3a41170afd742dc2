//! The visible text of RTF.

use encoding_rs::Encoding;

use super::view::{Formatting, View};

/// Control words that part two words, or stand for a dash or a space.
const BREAKS: &[&str] = &[
    "bullet",
    "cell",
    "emdash",
    "emspace",
    "endash",
    "enspace",
    "ldblquote",
    "line",
    "lquote",
    "nestcell",
    "page",
    "par",
    "pard",
    "rdblquote",
    "row",
    "sect",
    "tab",
];

pub(super) fn is_rtf(bytes: &[u8]) -> bool {
    bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes).trim_ascii_start().starts_with(b"{\\rtf")
}

pub(super) fn declared_charset(document: &str) -> Option<&'static Encoding> {
    let (_, after) = document.split_once("\\ansicpg")?;
    codepage::to_encoding(after.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()?)
}

/// `charset` is that of escapes such as `\'e9`.
pub(super) fn view(document: &str, charset: &'static Encoding, formatting: Formatting) -> View {
    let (mut view, mut rest) = (View::default(), document);
    // How many characters follow each `\u` for older readers, here and in the enclosing groups.
    let (mut fallbacks, mut enclosing) = (1, Vec::new());
    let place = |rest: &str| document.len() - rest.len();
    while let Some((token, mut after)) = token(rest) {
        let start = place(rest);
        match token {
            Token::Text(text) => view.literal(text, start),
            Token::Byte(first) => {
                let mut bytes = vec![first];
                let decode = |bytes: &[u8]| {
                    let text = charset.decode_without_bom_handling_and_without_replacement(bytes);
                    text.map(|text| text.into_owned())
                };
                let mut shown = decode(&bytes);
                while shown.is_none()
                    && bytes.len() < 4
                    && let Some((byte, later)) = next_byte(after)
                {
                    bytes.push(byte);
                    (shown, after) = (decode(&bytes), later);
                }
                view.escaped(shown.as_deref().unwrap_or("\u{fffd}"), start..place(after));
            }
            Token::Word("u", Some(number)) => {
                for _ in 0..fallbacks {
                    after = next_byte(after).map_or(after, |(_, later)| later);
                }
                let shown = char::from_u32(number.rem_euclid(0x1_0000).unsigned_abs());
                view.escaped(&shown.unwrap_or('\u{fffd}').to_string(), start..place(after));
            }
            Token::Word("uc", Some(number)) => fallbacks = number.clamp(0, 4),
            Token::Word("rquote", _) => view.escaped("'", start..place(after)),
            Token::Word(word, _) if BREAKS.contains(&word) => view.space(),
            Token::Symbol('-') | Token::LineEnd => {}
            Token::Symbol(_) => view.space(),
            Token::Word(..) | Token::Open | Token::Close => {
                match token {
                    Token::Open => enclosing.push(fallbacks),
                    Token::Close => fallbacks = enclosing.pop().unwrap_or(1),
                    _ => {}
                }
                if formatting == Formatting::Separates {
                    view.space();
                }
            }
        }
        rest = after;
    }
    view
}

#[derive(Clone, Copy)]
enum Token<'a> {
    Text(&'a str),
    Byte(u8),
    Word(&'a str, Option<i32>),
    Symbol(char),
    Open,
    Close,
    LineEnd,
}

const SPECIAL: [char; 5] = ['\\', '{', '}', '\r', '\n'];

fn token(text: &str) -> Option<(Token<'_>, &str)> {
    let mut chars = text.chars();
    Some(match chars.next()? {
        '{' => (Token::Open, chars.as_str()),
        '}' => (Token::Close, chars.as_str()),
        '\r' | '\n' => (Token::LineEnd, chars.as_str()),
        '\\' => control(chars.as_str())?,
        _ => {
            let (plain, rest) = text.split_at_checked(text.find(SPECIAL).unwrap_or(text.len()))?;
            (Token::Text(plain), rest)
        }
    })
}

/// What follows a backslash.
fn control(text: &str) -> Option<(Token<'_>, &str)> {
    if let Some((digits, rest)) = text.strip_prefix('\'').and_then(|it| it.split_at_checked(2))
        && let Ok(byte) = u8::from_str_radix(digits, 16)
    {
        return Some((Token::Byte(byte), rest));
    }
    let (word, rest) =
        text.split_at_checked(text.bytes().take_while(u8::is_ascii_alphabetic).count())?;
    if word.is_empty() {
        let mut chars = text.chars();
        return Some((Token::Symbol(chars.next()?), chars.as_str()));
    }
    let after =
        rest.strip_prefix('-').unwrap_or(rest).trim_start_matches(|c: char| c.is_ascii_digit());
    let number = rest.get(..rest.len() - after.len())?.parse().ok();
    Some((Token::Word(word, number), after.strip_prefix(' ').unwrap_or(after)))
}

/// One byte of text, escaped or not.
fn next_byte(text: &str) -> Option<(u8, &str)> {
    let text = text.trim_start_matches(['\r', '\n']);
    match text.strip_prefix('\\').and_then(control) {
        Some((Token::Byte(byte), rest)) => Some((byte, rest)),
        _ if text.starts_with(SPECIAL) => None,
        _ => Some((*text.as_bytes().first()?, text.get(1..)?)),
    }
}
