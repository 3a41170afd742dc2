//! Measures a workbook before calamine opens it. calamine keeps whatever it meets in memory, and a
//! small archive can unpack to a huge cell, or to millions of strings or styles.

use std::io::{self, BufReader, Cursor, Read};

use quick_xml::errors::IllFormedError;
use quick_xml::events::{BytesStart, Event};

use super::damaged;
use crate::{Cause, MAX_ROW};

const MAX_UNPACKED: u64 = 1 << 30;
/// For the file, and for all that the readers which can be open at once keep of it.
const MAX_MEMORY: u64 = 640 << 20;
const MAX_PARTS: usize = 10_000;
const MAX_SHEETS: u64 = 512;
const MAX_DEPTH: usize = 64;
/// A picture may read like broken XML. Up to this size, that costs little even if it is a sheet.
const MAX_UNCHECKED: u64 = 32 << 20;

/// What calamine needs to keep a string, a style or anything else, beside its text.
const STRING_BYTES: u64 = 64;
const STYLE_BYTES: u64 = 1024;
const ENTRY_BYTES: u64 = 256;

#[derive(Clone, Copy, Default)]
pub(super) struct Survey {
    pub(super) has_formulas: bool,
    pub(super) has_array_formulas: bool,
    pub(super) has_merged_cells: bool,
    /// The program that wrote the file did not calculate its formulas.
    pub(super) is_uncalculated: bool,
    packed: u64,
    kept: u64,
    sheets: u64,
    styles: u64,
    /// Each style has its own copy of a number format and of a font's name.
    longest_style_text: u64,
}

/// An element that calamine reads whole.
struct Whole {
    depth: usize,
    start: u64,
    is_kept: bool,
}

impl Survey {
    pub(super) fn of(bytes: &[u8]) -> Result<Self, Cause> {
        // Counted by their signature, since opening the archive already lists them in memory.
        if memchr::memmem::find_iter(bytes, b"PK\x01\x02").nth(MAX_PARTS).is_some() {
            return Err(over(format_args!("{MAX_PARTS} parts")));
        }
        let mut survey = Self { packed: bytes.len() as u64, ..Self::default() };
        let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
        // The sizes that an archive declares may be false, so they are measured.
        let mut left = MAX_UNPACKED + 1;
        for index in 0..archive.len() {
            let part = archive.by_index(index).map_err(damaged)?;
            let name = part.name_raw().to_ascii_lowercase();
            let mut part = part.take(left);
            let scanned = match survey.scan(&mut part) {
                Err(cause) if name.ends_with(b".xml") || name.ends_with(b".rels") => {
                    return Err(cause);
                }
                scanned => scanned,
            };
            io::copy(&mut part, &mut io::sink()).map_err(damaged)?;
            if left - part.limit() > MAX_UNCHECKED {
                scanned?;
            }
            left = part.limit();
            if left == 0 {
                return Err(over(format_args!("{} MiB unpacked", MAX_UNPACKED >> 20)));
            }
        }
        survey.check().map(|()| survey)
    }

    fn scan(&mut self, part: impl Read) -> Result<(), Cause> {
        let mut xml = quick_xml::Reader::from_reader(BufReader::new(part).take(MAX_ROW as u64));
        xml.config_mut().expand_empty_elements = true;
        let (mut buffer, mut depth, mut whole) = (Vec::new(), 0, None::<Whole>);
        loop {
            buffer.clear();
            let start = xml.buffer_position();
            let event = xml.read_event_into(&mut buffer);
            if xml.get_ref().limit() == 0 {
                return Err(over(format_args!("{} MiB for one cell or string", MAX_ROW >> 20)));
            }
            match event {
                Ok(Event::Start(element)) => {
                    depth += 1;
                    let (is_whole, is_kept) = self.note(&element)?;
                    match &mut whole {
                        Some(outer) => outer.is_kept |= is_kept,
                        None if is_whole => whole = Some(Whole { depth, start, is_kept }),
                        None => {}
                    }
                }
                Ok(Event::End(_)) => {
                    if let Some(ended) = whole.take_if(|it| it.depth == depth)
                        && ended.is_kept
                    {
                        self.kept += xml.buffer_position() - ended.start;
                    }
                    depth = depth.saturating_sub(1);
                }
                // calamine reads on past these, where this could no longer follow it.
                Err(quick_xml::Error::IllFormed(
                    IllFormedError::MismatchedEndTag { .. } | IllFormedError::UnmatchedEndTag(_),
                )) => return Err(damaged(())),
                // If calamine needs this part, it stops here too.
                Ok(Event::Eof) | Err(_) => return Ok(()),
                Ok(_) => {}
            }
            if depth > MAX_DEPTH {
                return Err(damaged(()));
            }
            if whole.is_none() {
                xml.get_mut().set_limit(MAX_ROW as u64);
            }
        }
    }

    /// Returns whether calamine reads the element whole, and whether it keeps its content.
    fn note(&mut self, element: &BytesStart) -> Result<(bool, bool), Cause> {
        let size = element.attributes_raw().len() as u64;
        let is = |name: &str, values: &[&str]| {
            let found = element.try_get_attribute(name).ok().flatten();
            found.is_some_and(|it| values.contains(&&*it.value))
        };
        let (kept, is_whole) = match element.local_name().as_ref() {
            "c" => return Ok((true, false)),
            "si" | "definedName" => (STRING_BYTES, true),
            "f" => {
                self.has_formulas = true;
                self.has_array_formulas |= is("t", &["array", "dataTable"]);
                // A formula that has a range is kept for the other cells in it.
                if !element.attributes_raw().contains("ref") {
                    return Ok((false, false));
                }
                (ENTRY_BYTES, true)
            }
            "xf" | "font" | "fill" | "border" => {
                self.styles += 1;
                (STYLE_BYTES, false)
            }
            "numFmt" | "name" | "scheme" | "family" => {
                self.longest_style_text = self.longest_style_text.max(size);
                (ENTRY_BYTES + size, false)
            }
            name @ ("mergeCell" | "sheet" | "Relationship") => {
                self.has_merged_cells |= name == "mergeCell";
                self.sheets += u64::from(name == "sheet");
                (ENTRY_BYTES + size, false)
            }
            "calcPr" => {
                self.is_uncalculated = is("fullCalcOnLoad", &["1", "true"]);
                return Ok((false, false));
            }
            _ => return Ok((false, false)),
        };
        self.kept += kept;
        self.check().map(|()| (is_whole, is_whole))
    }

    fn check(&self) -> Result<(), Cause> {
        // A sheet may be read twice at once, and its formulas need a reader of their own.
        let readers = if self.has_formulas { 4 } else { 2 };
        let each = self.kept + self.styles * self.longest_style_text * 4;
        if 2 * self.packed + readers * each > MAX_MEMORY {
            Err(over(format_args!("{} MiB of memory for its strings and styles", MAX_MEMORY >> 20)))
        } else if self.sheets > MAX_SHEETS {
            Err(over(format_args!("{MAX_SHEETS} sheets")))
        } else {
            Ok(())
        }
    }
}

pub(super) fn over(limit: std::fmt::Arguments) -> Cause {
    Cause::Workbook(format!("is over the limit of {limit}; save its table as CSV"))
}
