//! Finds what there is to load in a folder.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use hospes_tabular::{Error, cell};

use crate::fhir::{Export, has_node};
use crate::form::FORMS;

const TABLE_EXTENSIONS: [&str; 3] = ["csv", "tsv", "xlsx"];

#[derive(Default)]
pub(crate) struct Folder {
    /// By the name of their form.
    tables: Vec<(&'static str, PathBuf)>,
    pub(crate) fhir: Export,
    /// Tables that are in no form, and may be misnamed.
    pub(crate) unknown: Vec<String>,
    /// How many files seem to hold FHIR, in a form or a sub-folder that is not read.
    pub(crate) unread_fhir: u64,
}

impl Folder {
    pub(crate) fn list(path: &Path) -> Result<Self, Error> {
        let (mut folder, mut deleted) = (Self::default(), Vec::new());
        for name in names_in(path)? {
            let (file, name) = (path.join(&name), name.to_string_lossy());
            let label = cell::label(&name);
            match label.as_str() {
                "manifest.json" => folder.fhir.manifest = Some(file.clone()),
                "log.ndjson" => folder.fhir.log = Some(file.clone()),
                "deleted" if file.is_dir() => {
                    let names = names_in(&file)?.into_iter();
                    let names = names.filter(|name| holds_resources(&name.to_string_lossy()));
                    deleted.extend(names.map(|name| file.join(name)));
                }
                _ if holds_resources(&name) => folder.fhir.files.push(file.clone()),
                _ if is_named_after_a_resource_type(&name) => folder.unread_fhir += 1,
                // A sub-folder may hold records' files, and need not be one that can be listed.
                _ if file.is_dir() => {
                    let names = names_in(&file).unwrap_or_default().into_iter();
                    let exports = names.filter(|name| holds_resources(&name.to_string_lossy()));
                    folder.unread_fhir += exports.count() as u64;
                }
                _ => {}
            }
            // Windows hides extensions, so people add a second one.
            let (Some((stem, _)), Some((_, extension))) =
                (label.split_once('.'), label.rsplit_once('.'))
            else {
                continue;
            };
            if !TABLE_EXTENSIONS.contains(&extension) {
                continue;
            }
            let plain = label.split('.').skip(1).all(|part| TABLE_EXTENSIONS.contains(&part));
            match FORMS.iter().find(|form| plain && form.name == stem) {
                Some(form) => folder.add_table(form.name, file)?,
                // A name with a number in it may be a record's file, named after its patient.
                None if stem.is_empty() || name.contains(|c: char| c.is_ascii_digit()) => {}
                None => folder.unknown.push(name.into_owned()),
            }
        }
        folder.fhir.files.extend(deleted);
        Ok(folder)
    }

    pub(crate) fn table(&self, form: &str) -> Option<&Path> {
        self.tables.iter().find(|(name, _)| *name == form).map(|(_, path)| path.as_path())
    }

    pub(crate) fn sources(&self) -> impl Iterator<Item = &PathBuf> {
        self.tables.iter().map(|(_, path)| path).chain(&self.fhir.files)
    }

    fn add_table(&mut self, form: &'static str, file: PathBuf) -> Result<(), Error> {
        if let Some(other) = self.table(form) {
            let why = format!("{} holds the {form} too; keep one of them", other.display());
            return Err(crate::invalid(&file.display().to_string(), why));
        }
        self.tables.push((form, file));
        Ok(())
    }
}

fn names_in(folder: &Path) -> Result<Vec<OsString>, Error> {
    let names = fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect());
    let mut names: Vec<_> = names.map_err(|cause| Error::new(folder.display(), cause))?;
    names.sort();
    Ok(names)
}

fn holds_resources(name: &str) -> bool {
    let name = cell::label(name);
    // A bulk export's client leaves its log beside the resources.
    let is_log = ["log.", "error", "."].iter().any(|start| name.starts_with(start));
    [".ndjson", ".jsonl"].iter().any(|it| name.trim_end_matches(".gz").ends_with(it)) && !is_log
}

/// Such as `Consent.json` or `Patient-1.xml`.
fn is_named_after_a_resource_type(name: &str) -> bool {
    let first_word = name.split(|c: char| !c.is_ascii_alphabetic()).next().unwrap_or_default();
    has_node(first_word) && [".json", ".xml"].iter().any(|ending| name.ends_with(ending))
}
