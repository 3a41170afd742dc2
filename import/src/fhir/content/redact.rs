//! Replaces known names in the free text of a resource, and in its text attachments.

use data_encoding::BASE64;
use hospes_resource::json;
use serde_json::Value;

use super::charset::{self, Charset};
use super::names::{Finder, REMOVED};
use super::view::{Formatting, View, replaced};
use super::{html, rtf};
use crate::fhir::element::Element;

/// Elements that hold a code or an address of vocabulary.
const CODED: &[&str] = &[
    "code",
    "comparator",
    "contentType",
    "id",
    "implicitRules",
    "intent",
    "language",
    "resourceType",
    "status",
    "system",
    "unit",
    "url",
    "version",
    "when",
];

/// More than there are ways to read a document.
const MAX_PASSES: usize = 64;

const BOTH_WAYS: [Formatting; 2] = [Formatting::Joins, Formatting::Separates];

pub(super) fn resource(element: &mut Value, finder: &Finder) {
    let is_coding = element.at("code").is_string();
    let restates_coding = element.get("text").is_some_and(|text| {
        element
            .each("coding")
            .iter()
            .any(|it| it.at("display") == text && it.at("code").is_string())
    });
    let is_signal = element.get("origin").is_some();
    let media_type = element.text("contentType").to_ascii_lowercase();
    for (name, part) in element.as_object_mut().into_iter().flatten() {
        let repeats = match part {
            Value::Array(repeats) => repeats.as_mut_slice(),
            one => std::slice::from_mut(one),
        };
        for one in repeats {
            let Value::String(text) = one else {
                resource(one, finder);
                continue;
            };
            let changed = match name.as_str() {
                // Vocabulary stays, or a Mr White would lose his white cell count.
                "display" if is_coding => None,
                "text" if restates_coding => None,
                "data" if is_signal => None,
                "data" => attachment(text, &media_type, finder),
                "div" => document(text, true, finder),
                name if CODED.contains(&name) || json::decimal(text).is_some() => None,
                // A time stays even if it falls on the day of birth.
                name if is_time(name, text) => None,
                _ => document(text, false, finder),
            };
            if let Some(changed) = changed {
                *text = changed;
            }
        }
    }
}

fn is_time(name: &str, text: &str) -> bool {
    let is_prose = name.ends_with("String")
        || ["comment", "conclusion", "description", "display", "text", "title"].contains(&name);
    let is_date = text.split('T').next().is_some_and(|date| {
        date.len() == 10
            && date.bytes().map(|b| b == b'-').eq("yyyy-mm-dd".bytes().map(|b| b == b'-'))
    });
    !is_prose
        && is_date
        && text.bytes().all(|byte| byte.is_ascii_digit() || b"-T:.+Z".contains(&byte))
}

/// Like all below, `None` if there is nothing to replace.
fn attachment(base64: &str, media_type: &str, finder: &Finder) -> Option<String> {
    let mut bytes = BASE64.decode(base64.as_bytes()).ok().filter(|it| is_text(it, media_type))?;
    let is_markup = media_type.contains("ml");
    let (mut changed, mut guess) = (false, None);
    for charset in Charset::candidates(&bytes, media_type, finder) {
        let Some(text) = charset.decode(&bytes) else { continue };
        if let Some(text) = document(&text, is_markup, guess.as_ref().unwrap_or(finder)) {
            (bytes, changed) = (charset.encode(&text), true);
        }
        if let Charset::Narrow(_) = charset {
            guess = Some(finder.for_guess());
        }
    }
    // UTF-8 with stray bytes of another charset is valid in neither.
    if str::from_utf8(&bytes).is_err() {
        let mut mended = Vec::with_capacity(bytes.len());
        for piece in bytes.utf8_chunks() {
            let text = Some(piece.valid()).filter(|text| !text.is_ascii());
            let text = text.and_then(|text| document(text, is_markup, finder));
            changed |= text.is_some();
            mended.extend(text.as_deref().unwrap_or(piece.valid()).as_bytes());
            mended.extend(piece.invalid());
        }
        bytes = mended;
    }
    changed.then(|| BASE64.encode(&bytes))
}

/// A scan, a PDF or a zipped document cannot be searched, and a change would damage it.
fn is_text(bytes: &[u8], media_type: &str) -> bool {
    if bytes.starts_with(b"%PDF") || bytes.starts_with(b"PK\x03\x04") {
        return false;
    }
    ["text/", "xml", "json", "rtf"].iter().any(|sign| media_type.contains(sign))
        || media_type.is_empty()
        || rtf::is_rtf(bytes)
        || !["audio/", "image/", "video/"].iter().any(|kind| media_type.starts_with(kind))
            && (charset::has_wide_mark(bytes) || bytes.iter().all(|&byte| byte >= b'\t'))
}

/// Repeats, since each pass reads the text in one way, and since taking out a number can leave a
/// name that touched it standing alone.
fn document(text: &str, is_markup: bool, finder: &Finder) -> Option<String> {
    let again = |changed: &String| once(changed, is_markup, finder);
    std::iter::successors(once(text, is_markup, finder), again).take(MAX_PASSES).last()
}

fn once(text: &str, is_markup: bool, finder: &Finder) -> Option<String> {
    if rtf::is_rtf(text.as_bytes()) {
        let mut charsets = charset::legacy(rtf::declared_charset(text), finder);
        charsets.truncate(if text.contains("\\'") { usize::MAX } else { 1 });
        let guess = finder.for_guess();
        let finders = [finder].into_iter().chain(std::iter::repeat(&guess));
        return charsets.into_iter().zip(finders).find_map(|(charset, finder)| {
            let mut views = BOTH_WAYS.into_iter().map(|way| rtf::view(text, charset, way));
            views.find_map(|view| view.without_names(text, finder))
        });
    }
    let as_markup = || {
        let mut ways = BOTH_WAYS.into_iter().filter(|_| is_markup || text.contains(['<', '&']));
        ways.find_map(|way| html::view(text, way).without_names(text, finder))
    };
    let as_plain = || {
        let found = if is_markup { Vec::new() } else { finder.find(text) };
        (!found.is_empty()).then(|| replaced(text, found.into_iter().map(|at| (at, REMOVED))))
    };
    let as_json = || text.contains('\\').then(|| json_view(text).without_names(text, finder))?;
    as_markup().or_else(as_plain).or_else(as_json)
}

/// Reads escapes such as `\u00f6` and `\n`.
fn json_view(text: &str) -> View {
    let (mut view, mut at) = (View::default(), 0);
    for (index, piece) in text.split('\\').enumerate() {
        let code =
            piece.strip_prefix('u').and_then(|it| u32::from_str_radix(it.get(..4)?, 16).ok());
        let skipped = match code.and_then(char::from_u32) {
            _ if index == 0 => 0,
            Some(shown) => {
                view.escaped(&shown.to_string(), at - 1..at + 5);
                5
            }
            None => {
                view.space();
                usize::from(piece.starts_with(['n', 'r', 't']))
            }
        };
        view.literal(piece.get(skipped..).unwrap_or_default(), at + skipped);
        at += piece.len() + 1;
    }
    view
}
