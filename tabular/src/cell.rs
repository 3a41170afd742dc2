//! Undoes what spreadsheets, data frames and copying do to a value, where that is certain.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

/// Why a value cannot be restored.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Damage {
    #[error(
        "a spreadsheet has rounded this number into scientific notation, and digits are lost; \
         export it again with the column formatted as Text"
    )]
    Rounded,
    #[error("the cell holds a spreadsheet's error in place of a value")]
    ErrorValue,
}

/// Removes the space around a value, visible or not.
#[inline]
pub fn trim(text: &str) -> &str {
    if let [b'!'..=b'~', .., b'!'..=b'~'] = text.as_bytes() {
        return text;
    }
    text.trim_matches(|c: char| c.is_whitespace() || c == '\0' || is_invisible(c))
}

/// The form in which names such as departments compare: lower case, composed, with single spaces.
pub fn label(text: &str) -> String {
    let visible: String = text.nfkc().filter(|&c| !is_invisible(c)).collect();
    trim(&visible).split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

/// The trimmed value, unless it is empty or how a database or data frame writes "no value".
pub fn present(text: &str) -> Option<&str> {
    match trim(text) {
        "" | "NULL" | "null" | "\\N" | "NA" | "<NA>" | "NaN" | "nan" | "NaT" | "None" => None,
        text => Some(text),
    }
}

/// Removes what keeps a number as text: `="0123"`, `'0123`, and Python's `b'0123'`.
pub fn unwrap_text(text: &str) -> Result<&str, Damage> {
    let text = trim(text);
    if !text.starts_with(['#', '=', 'b', '"', '\'']) {
        return Ok(text);
    }
    if text.starts_with('#') && (text.ends_with(['!', '?', '#']) || text == "#N/A") {
        return Err(Damage::ErrorValue);
    }
    let wrappers = [("=\"", "\""), ("b'", "'"), ("\"", "\""), ("'", "'"), ("'", "")];
    let inner =
        wrappers.iter().find_map(|(open, close)| text.strip_prefix(open)?.strip_suffix(close));
    Ok(inner.map_or(text, trim))
}

/// Turns full-width digits, no-break spaces and typographic dashes into ASCII.
pub fn to_plain(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return Cow::Borrowed(text);
    }
    let plain = |c| if matches!(c, '\u{2010}'..='\u{2015}' | '\u{2212}') { '-' } else { c };
    text.nfkc().filter(|&c| !is_invisible(c)).map(plain).collect()
}

/// The digits of a whole number written `123456.0`, `123,456` or `1.23456E+05`.
/// Anything else comes back as it is.
pub fn whole_number(text: &str) -> Result<Cow<'_, str>, Damage> {
    if !text.bytes().any(|byte| matches!(byte, b'.' | b',' | b'+' | b'\'')) {
        return Ok(Cow::Borrowed(text));
    }
    if let Some(restored) = from_scientific(text) {
        return restored.map(Cow::Owned);
    }
    let whole = [".0", ".00", ",0", ",00"].iter().find_map(|zero| text.strip_suffix(zero));
    let whole = whole.unwrap_or(text);
    if is_digits(whole) {
        return Ok(Cow::Borrowed(whole));
    }
    let mut groups = whole.split([',', '\'']);
    let grouped = groups.next().is_some_and(|first| is_digits(first) && first.len() <= 3)
        && groups.all(|group| is_digits(group) && group.len() == 3);
    Ok(if grouped { Cow::Owned(whole.replace([',', '\''], "")) } else { Cow::Borrowed(text) })
}

pub(crate) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Certain only if every digit is written, and there are no more than a float can hold.
fn from_scientific(text: &str) -> Option<Result<String, Damage>> {
    let (mantissa, exponent) = text.split_once(['E', 'e'])?;
    let (first, rest) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
    let digits = format!("{first}{rest}");
    let exponent: usize =
        exponent.parse().ok().filter(|_| first.len() == 1 && is_digits(&digits))?;
    let whole = digits.split_at_checked(exponent.saturating_add(1)).filter(|_| exponent < 15);
    Some(match whole {
        Some((whole, fraction)) if fraction.bytes().all(|b| b == b'0') => Ok(whole.to_owned()),
        _ => Err(Damage::Rounded),
    })
}

/// Zero-width spaces, direction marks, soft hyphens and stray byte-order marks.
fn is_invisible(c: char) -> bool {
    matches!(c, '\u{AD}' | '\u{200B}'..='\u{200F}' | '\u{202A}'..='\u{202E}' | '\u{2060}' | '\u{FEFF}')
}
