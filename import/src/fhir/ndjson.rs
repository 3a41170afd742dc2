//! Files with a resource on each line.
//!
//! A line that is not JSON always stops the load: it could be the patient or encounter whose
//! label protects other records.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::PathBuf;
use std::rc::Rc;

use flate2::read::MultiGzDecoder;
use serde::Deserialize;
use serde_json::Value;

use crate::{Error, invalid};

/// Large enough for a document that is written into its resource.
const MAX_LINE: u64 = 64 << 20;

pub(super) struct Line {
    pub(super) file: Rc<str>,
    pub(super) number: u64,
    pub(super) resource_type: String,
    pub(super) text: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Head {
    resource_type: String,
}

pub(super) fn read(
    files: &[PathBuf],
    mut visit: impl FnMut(Line) -> Result<(), Error>,
) -> Result<(), Error> {
    for path in files {
        let file: Rc<str> = path.display().to_string().into();
        let opened = File::open(path).map_err(|cause| invalid(&file, cause))?;
        let mut input: Box<dyn BufRead> = match path.extension() {
            Some(extension) if extension.eq_ignore_ascii_case("gz") => {
                Box::new(BufReader::new(MultiGzDecoder::new(opened)))
            }
            _ => Box::new(BufReader::new(opened)),
        };
        for number in 1.. {
            let fail = |why: String| invalid(&file, why).on_line(number);
            let Some(text) = next_line(&mut input).map_err(fail)? else { break };
            if !text.is_empty() {
                let head: Head = serde_json::from_str(&text).map_err(|e| fail(not_fhir(&e)))?;
                visit(Line {
                    file: file.clone(),
                    number,
                    resource_type: head.resource_type,
                    text,
                })?;
            }
        }
    }
    Ok(())
}

impl Line {
    pub(super) fn parse(&self) -> Result<Value, hospes_tabular::Error> {
        serde_json::from_str(&self.text)
            .map_err(|error| invalid(&self.file, not_fhir(&error)).on_line(self.number))
    }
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

/// serde's own message may quote a value.
fn not_fhir(error: &serde_json::Error) -> String {
    format!(
        "at character {} this stops being a FHIR resource in JSON; a bulk export has one on each \
         line, and may have been cut short",
        error.column()
    )
}
