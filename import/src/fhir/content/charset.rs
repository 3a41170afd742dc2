//! The charsets in which a document may be written. Many declare none, or the wrong one.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use super::names::Finder;

/// Tried if they can spell one of the names.
const LEGACY: &[&str] = &[
    "windows-1250",
    "windows-1251",
    "windows-1253",
    "windows-1254",
    "windows-1255",
    "windows-1256",
    "windows-1257",
    "windows-1258",
    "windows-874",
    "iso-8859-2",
    "iso-8859-5",
    "iso-8859-7",
    "iso-8859-15",
    "koi8-r",
    "ibm866",
    "macintosh",
    "shift_jis",
    "euc-jp",
    "euc-kr",
    "gbk",
    "big5",
];

#[derive(Clone, Copy)]
pub(super) enum Charset {
    Narrow(&'static Encoding),
    Utf16 { big_endian: bool },
    Utf32 { big_endian: bool },
}

impl Charset {
    /// All that these bytes could be.
    pub(super) fn candidates(bytes: &[u8], media_type: &str, finder: &Finder) -> Vec<Self> {
        let label = media_type.split_once("charset=").and_then(|(_, it)| it.split(';').next());
        let label = label.unwrap_or_default().trim_matches(['"', '\'', ' ']);
        let declared = Encoding::for_label_no_replacement(label.as_bytes());
        let mut all = Vec::new();
        if bytes.contains(&0) || label.starts_with("utf-16") || has_wide_mark(bytes) {
            for big_endian in [false, true] {
                all.extend([Self::Utf32 { big_endian }, Self::Utf16 { big_endian }]);
            }
        }
        if str::from_utf8(bytes).is_ok() {
            all.push(Self::Narrow(UTF_8));
            all.extend(declared.filter(|it| *it == encoding_rs::ISO_2022_JP).map(Self::Narrow));
        } else {
            all.extend(legacy(declared, finder).into_iter().map(Self::Narrow));
        }
        all
    }

    /// `None` unless the bytes are valid in this charset.
    pub(super) fn decode(self, bytes: &[u8]) -> Option<Cow<'_, str>> {
        match self {
            Self::Narrow(it) => it.decode_without_bom_handling_and_without_replacement(bytes),
            Self::Utf16 { big_endian } => {
                let it = if big_endian { encoding_rs::UTF_16BE } else { encoding_rs::UTF_16LE };
                it.decode_without_bom_handling_and_without_replacement(bytes)
            }
            Self::Utf32 { big_endian } => {
                let read = if big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
                bytes.chunks(4).map(|unit| char::from_u32(read(unit.try_into().ok()?))).collect()
            }
        }
    }

    pub(super) fn encode(self, text: &str) -> Vec<u8> {
        match self {
            Self::Narrow(it) => it.encode(text).0.into_owned(),
            Self::Utf16 { big_endian } => {
                let write = if big_endian { u16::to_be_bytes } else { u16::to_le_bytes };
                text.encode_utf16().flat_map(write).collect()
            }
            Self::Utf32 { big_endian } => {
                let write = if big_endian { u32::to_be_bytes } else { u32::to_le_bytes };
                text.chars().map(u32::from).flat_map(write).collect()
            }
        }
    }
}

/// The charsets of one or two bytes that are worth trying, likeliest first.
pub(super) fn legacy(
    declared: Option<&'static Encoding>,
    finder: &Finder,
) -> Vec<&'static Encoding> {
    let known = LEGACY.iter().filter_map(|label| Encoding::for_label(label.as_bytes()));
    let spelling = known.filter(|it| finder.non_ascii().any(|name| !it.encode(name).2));
    let mut all = Vec::from_iter(declared.filter(|it| it.output_encoding() == *it));
    for charset in [WINDOWS_1252].into_iter().chain(spelling) {
        if !all.contains(&charset) {
            all.push(charset);
        }
    }
    all
}

pub(super) fn has_wide_mark(bytes: &[u8]) -> bool {
    matches!(bytes, [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, 0, 0xfe, 0xff, ..])
}
