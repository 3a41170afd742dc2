//! The files of a bulk export: its resources, its deletions, and what tells its time.
//!
//! A line that is not JSON always stops the load: it could be the patient or encounter whose
//! label protects other records.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use flate2::read::MultiGzDecoder;
use jiff::Timestamp;
use serde::Deserialize;

use super::content::Resource;
use crate::{Error, invalid};

/// Large enough for a document that is written into its resource.
const MAX_LINE: u64 = 64 << 20;

#[derive(Default)]
pub(crate) struct Export {
    /// In the order of reading, which has the deletions last.
    pub(crate) files: Vec<PathBuf>,
    /// The server's manifest.
    pub(crate) manifest: Option<PathBuf>,
    /// The log of the client that fetched the export.
    pub(crate) log: Option<PathBuf>,
}

pub(super) struct Line {
    pub(super) file: Rc<str>,
    pub(super) number: u64,
    pub(super) text: String,
}

/// A manifest, or a line of the log.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Dated {
    transaction_time: Option<Timestamp>,
    event_detail: Option<Box<Dated>>,
}

impl Export {
    pub(super) fn read(
        &self,
        mut visit: impl FnMut(Line) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.files.iter().try_for_each(|path| read_lines(path, &mut visit))
    }

    /// The server's `transactionTime`, if the folder has it.
    pub(super) fn time(&self) -> Result<Option<Timestamp>, Error> {
        if let Some(path) = &self.manifest {
            let file = path.display().to_string();
            let mut text = String::new();
            (File::open(path).and_then(|it| it.take(MAX_LINE).read_to_string(&mut text)))
                .map_err(|cause| invalid(&file, cause))?;
            let why = "expected the export's manifest, whose transactionTime is an instant with a \
                       time zone; fetch it again, or take it out of the folder";
            let manifest = serde_json::from_str::<Dated>(hospes_tabular::cell::trim(&text));
            if let Some(time) = manifest.map_err(|_| invalid(&file, why))?.transaction_time {
                return Ok(Some(time));
            }
        }
        // A client may append to its log, so the last export in it is the folder's.
        let mut last = None;
        let mut note = |line: Line| {
            let detail =
                serde_json::from_str::<Dated>(&line.text).ok().and_then(|it| it.event_detail);
            last = detail.and_then(|it| it.transaction_time).or(last);
            Ok(())
        };
        self.log.iter().try_for_each(|path| read_lines(path, &mut note))?;
        Ok(last)
    }
}

impl Line {
    pub(super) fn parse(&self) -> Result<Resource, hospes_tabular::Error> {
        Resource::parse(&self.text).map_err(|why| invalid(&self.file, why).on_line(self.number))
    }
}

fn read_lines(path: &Path, visit: &mut dyn FnMut(Line) -> Result<(), Error>) -> Result<(), Error> {
    let file: Rc<str> = path.display().to_string().into();
    let opened = File::open(path).map_err(|cause| invalid(&file, cause))?;
    let mut input: Box<dyn BufRead> = match path.extension() {
        Some(extension) if extension.eq_ignore_ascii_case("gz") => {
            Box::new(BufReader::new(MultiGzDecoder::new(opened)))
        }
        _ => Box::new(BufReader::new(opened)),
    };
    for number in 1.. {
        let line = next_line(&mut input).map_err(|why| invalid(&file, why).on_line(number))?;
        let Some(text) = line else { break };
        if !text.is_empty() {
            visit(Line { file: file.clone(), number, text })?;
        }
    }
    Ok(())
}

fn next_line(input: &mut dyn BufRead) -> Result<Option<String>, String> {
    let mut bytes = Vec::new();
    let read = input.take(MAX_LINE + 1).read_until(b'\n', &mut bytes).map_err(|e| e.to_string())?;
    if read as u64 > MAX_LINE {
        return Err(format!("the line is longer than the limit of {} MiB", MAX_LINE >> 20));
    }
    let text = str::from_utf8(&bytes).map_err(|_| "the text is not UTF-8, as FHIR requires")?;
    Ok((read > 0).then(|| hospes_tabular::cell::trim(text).to_owned()))
}
