//! Loads a FHIR R4 bulk export, by turning its resources into rows of the usual forms.

mod consent;
#[expect(dead_code, reason = "the loader does not call it yet")]
mod content;
mod directory;
mod element;
mod ndjson;
mod people;
mod reference;
mod rows;
mod security;
mod strip;

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde_json::Value;

use crate::cells::{Entry, Fault};
use crate::dates::Dates;
use crate::form::{self, Form};
use crate::load::Run;
use crate::{BATCH_BYTES, Error, MAX_BATCH, Note};
use directory::Directory;
use ndjson::Line;

type ToRows = fn(&Directory, &Value) -> Result<Vec<Entry>, Fault>;

/// The rows of one resource, and the form under which it counts if it has none that are good.
type Converted = (Line, &'static Form, Result<Vec<Entry>, Fault>);

/// A resource may refer to one in any file, so the export is read once for what is referred to,
/// once for who is who, and once for the rest.
pub(crate) fn load(run: &mut Run, files: &[PathBuf]) -> Result<(), Error> {
    let mut directory = Directory::new(run.writer.settings);
    let mut skipped = BTreeMap::new();
    ndjson::read(files, |line| {
        if Directory::lists(&line.resource_type) {
            directory.add(&line.parse()?);
        } else if conversion(&line.resource_type).is_none() {
            *skipped.entry(line.resource_type).or_default() += 1;
        }
        Ok(())
    })?;
    for patients in [true, false] {
        let (mut batch, mut held) = (Vec::new(), 0);
        ndjson::read(files, |line| {
            let due = (line.resource_type == "Patient") == patients;
            if let Some((form, to_rows)) = conversion(&line.resource_type).filter(|_| due) {
                let rows = to_rows(&directory, &line.parse()?);
                held += line.text.len();
                batch.push((line, form, rows));
            }
            if batch.len() >= MAX_BATCH || held >= BATCH_BYTES {
                held = 0;
                write(run, std::mem::take(&mut batch))?;
            }
            Ok(())
        })?;
        write(run, batch)?;
    }
    if !skipped.is_empty() {
        run.report.note(Note::SkippedResources { counts: skipped });
    }
    Ok(())
}

fn conversion(resource_type: &str) -> Option<(&'static Form, ToRows)> {
    match resource_type {
        "Patient" => Some((&form::PATIENTS, rows::tie)),
        "PractitionerRole" => Some((&form::STAFF, rows::posts)),
        "Encounter" => Some((&form::STAYS, rows::stays_and_treatments)),
        "Consent" => Some((&form::BLOCKS, consent::rows)),
        other => rows::CLINICAL.contains(&other).then_some((&form::RECORDS, rows::record)),
    }
}

fn write(run: &mut Run, batch: Vec<Converted>) -> Result<(), Error> {
    let dates = Dates::new(&run.writer.settings.calendar, &|| None);
    run.writer.meet(batch.iter().flat_map(|(.., rows)| rows.iter().flatten()), &dates)?;
    for (line, form, rows) in batch {
        match rows {
            Ok(rows) => rows.iter().try_for_each(|row| {
                let written = run.write(row, &dates, (&line.file, line.number));
                written.or_else(|error| run.reject(row.form, error, &line.text))
            })?,
            Err(fault) => {
                let error = fault.in_file(&line.file).on_line(line.number);
                run.reject(form, error.into(), &line.text)?;
            }
        }
    }
    Ok(())
}
