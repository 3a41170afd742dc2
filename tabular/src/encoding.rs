//! Character encodings.
//!
//! Separators, quotes and line ends are the same bytes in every code page, so rows are split
//! before they are decoded, and a cell that nobody reads is never decoded at all. Only UTF-16 is
//! transcoded on the way in and out.

use std::borrow::Cow;
use std::io::{self, BufRead, Read};
use std::str::FromStr;
use std::sync::atomic::{AtomicBool, Ordering};

use encoding_rs::{DecoderResult, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::Cause;

/// An encoding that the user names, such as `windows-1251`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding(&'static encoding_rs::Encoding);

impl FromStr for Encoding {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let name = name.trim().to_ascii_lowercase();
        let label = match name.as_str() {
            "cp874" => "windows-874",
            "cp932" => "shift_jis",
            "cp936" => "gbk",
            "cp949" => "euc-kr",
            "cp950" => "big5",
            other => other,
        };
        encoding_rs::Encoding::for_label(label.as_bytes())
            .filter(|&found| found.is_ascii_compatible() || is_utf16(found))
            .map(Self)
            .ok_or("not a known encoding; try utf-8, utf-16 or a code page such as windows-1252")
    }
}

/// Plain text, with UTF-16 turned into UTF-8. It waits for no more input than one read gives.
pub fn as_utf8(input: impl Read + 'static) -> Result<Box<dyn Read>, Cause> {
    let mut input = io::BufReader::new(input);
    if input.fill_buf()?.starts_with(b"PK\x03\x04") {
        return Err(Cause::Value("this is a workbook; give it to `hospes file`".to_owned()));
    }
    let charset = Charset::detect(input.buffer(), None)?;
    input.consume(charset.mark.len());
    Ok(charset.reader(input))
}

/// How one file's bytes stand for text.
#[derive(Debug, Default)]
pub(crate) struct Charset {
    /// What a mark or the user says. Otherwise each cell is UTF-8 or Western European.
    known: Option<&'static encoding_rs::Encoding>,
    pub(crate) mark: &'static [u8],
    /// The start of the file is not UTF-8, so new text should not be either.
    legacy: bool,
    guessed: AtomicBool,
}

impl Charset {
    /// A byte-order mark outweighs the user's setting, which may be meant for another file.
    pub(crate) fn detect(start: &[u8], named: Option<Encoding>) -> Result<Self, Cause> {
        let (known, mark): (_, &[u8]) = match start {
            [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
                return Err(Cause::Unsupported("UTF-32"));
            }
            [0xD0, 0xCF, 0x11, 0xE0, ..] => {
                return Err(Cause::Unsupported("an old .xls workbook, or one with a password"));
            }
            [0x1F, 0x8B, ..] => return Err(Cause::Unsupported("a compressed file")),
            [0xEF, 0xBB, 0xBF, ..] => (Some(UTF_8), b"\xEF\xBB\xBF"),
            [0xFF, 0xFE, ..] => (Some(UTF_16LE), b"\xFF\xFE"),
            [0xFE, 0xFF, ..] => (Some(UTF_16BE), b"\xFE\xFF"),
            [1..=255, 0, 1..=255, 0, ..] => (Some(UTF_16LE), b""),
            [0, 1..=255, 0, 1..=255, ..] => (Some(UTF_16BE), b""),
            _ => (named.map(|named| named.0), b""),
        };
        let legacy = str::from_utf8(start).is_err_and(|error| error.error_len().is_some());
        Ok(Self { known, mark, legacy, guessed: AtomicBool::new(false) })
    }

    /// Wraps the bytes after the mark so that ASCII reads as ASCII.
    pub(crate) fn reader(&self, input: impl Read + 'static) -> Box<dyn Read> {
        match self.known.filter(|&known| is_utf16(known)) {
            Some(utf16) => Box::new(Utf16 {
                input: io::BufReader::new(input),
                decoder: utf16.new_decoder_without_bom_handling(),
                decoded: io::Cursor::default(),
                finished: false,
            }),
            None => Box::new(input),
        }
    }

    /// Undoes [`Self::reader`] for whole rows.
    pub(crate) fn restore<'a>(&self, rows: &'a [u8]) -> Cow<'a, [u8]> {
        let order = match self.known {
            Some(known) if known == UTF_16LE => u16::to_le_bytes,
            Some(known) if known == UTF_16BE => u16::to_be_bytes,
            _ => return Cow::Borrowed(rows),
        };
        String::from_utf8_lossy(rows).encode_utf16().flat_map(order).collect()
    }

    pub(crate) fn decode<'a>(&self, bytes: &'a [u8]) -> Result<Cow<'a, str>, Cause> {
        if let Some(known) = self.known {
            return known
                .output_encoding()
                .decode_without_bom_handling_and_without_replacement(bytes)
                .ok_or(Cause::WrongEncoding(known.name()));
        }
        if let Ok(text) = str::from_utf8(bytes) {
            return Ok(Cow::Borrowed(text));
        }
        let text = WINDOWS_1252.decode_without_bom_handling(bytes).0;
        let partly_utf8 = bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
        if partly_utf8 || !looks_western(&text) {
            return Err(Cause::UnknownEncoding);
        }
        self.guessed.store(true, Ordering::Relaxed);
        Ok(text)
    }

    pub(crate) fn encode<'a>(&self, text: &'a str) -> Result<Cow<'a, [u8]>, Cause> {
        if text.is_ascii() {
            return Ok(Cow::Borrowed(text.as_bytes()));
        }
        let encoding = self.known.unwrap_or(if self.legacy { WINDOWS_1252 } else { UTF_8 });
        match encoding.encode(text) {
            (bytes, _, false) => Ok(bytes),
            (_, used, true) => Err(Cause::Unwritable(used.name())),
        }
    }

    pub(crate) fn guessed(&self) -> bool {
        self.guessed.load(Ordering::Relaxed)
    }
}

fn is_utf16(encoding: &encoding_rs::Encoding) -> bool {
    encoding == UTF_16LE || encoding == UTF_16BE
}

/// Western European text has an accent here and there. Other scripts, misread, are all accents.
fn looks_western(text: &str) -> bool {
    // Japanese, misread, has ASCII between its accents, but is full of the last two.
    !text.chars().any(|c| (!c.is_ascii() && c.is_control()) || c == 'ƒ' || c == 'ˆ')
        && text
            .split(|c: char| c.is_ascii() || "\u{A0}‘’“”«»–—…".contains(c))
            .all(|run| run.chars().count() <= 2)
}

/// UTF-16 in, UTF-8 out. Unlike the usual adapters it fails on damage rather than replace it.
struct Utf16<R> {
    input: io::BufReader<R>,
    decoder: encoding_rs::Decoder,
    decoded: io::Cursor<String>,
    finished: bool,
}

impl<R: Read> Read for Utf16<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.decoded.fill_buf()?.is_empty() && !self.finished {
            let bytes = self.input.fill_buf()?;
            self.finished = bytes.is_empty();
            let mut text = String::with_capacity(bytes.len() * 2 + 8);
            let (result, used) =
                self.decoder.decode_to_string_without_replacement(bytes, &mut text, self.finished);
            if let DecoderResult::Malformed(..) = result {
                return Err(io::Error::other("the UTF-16 text is damaged or cut short"));
            }
            self.input.consume(used);
            self.decoded = io::Cursor::new(text);
        }
        self.decoded.read(out)
    }
}
