//! The folder of rule files, and the built-in ones that apply beside it.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::path::Path;

use hospes_tabular::Error;

use super::rule::Rule;
use super::{table, value_set};
use crate::invalid;

/// Each file's content, by its name.
pub type RuleFiles = BTreeMap<String, Vec<u8>>;

/// The name and content of each built-in table.
const BUILT_IN: [(&str, &str); 9] = [
    ("abortion.csv", include_str!("../../rules/abortion.csv")),
    ("abuse.csv", include_str!("../../rules/abuse.csv")),
    ("always-open.csv", include_str!("../../rules/always-open.csv")),
    ("genetics.csv", include_str!("../../rules/genetics.csv")),
    ("hiv.csv", include_str!("../../rules/hiv.csv")),
    ("psychiatry.csv", include_str!("../../rules/psychiatry.csv")),
    ("sexual-health.csv", include_str!("../../rules/sexual-health.csv")),
    ("substance-use.csv", include_str!("../../rules/substance-use.csv")),
    ("unreadable.csv", include_str!("../../rules/unreadable.csv")),
];

/// For all files together, which travel in a key backup and in one row of a database.
const MAX_BYTES: u64 = 16 << 20;

/// The files of a folder, or none if there is no such folder.
pub fn read_files(folder: &Path) -> Result<RuleFiles, Error> {
    let failed = |cause| Error::new(folder.display(), cause);
    // A link to a folder that is gone is an error, not a member without rules of its own.
    if folder.symlink_metadata().is_err_and(|error| error.kind() == ErrorKind::NotFound) {
        return Ok(RuleFiles::new());
    }
    let (mut files, mut left) = (RuleFiles::new(), MAX_BYTES);
    for entry in fs::read_dir(folder).map_err(failed)? {
        let entry = entry.map_err(failed)?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if is_rule_file(&name) {
            let content = read_file(&entry.path(), left)?;
            left -= content.len() as u64;
            files.insert(name, content);
        }
    }
    Ok(files)
}

/// The name and content of each built-in table that a member's own tables do not replace. Adding
/// one file to an empty folder must not switch the other rules off.
pub fn built_in_beside(own: &RuleFiles) -> impl Iterator<Item = (&str, &str)> {
    let tables = || own.keys().map(|name| split(name)).filter(|(_, ending)| ending != "json");
    BUILT_IN.into_iter().filter(move |(name, _)| tables().all(|(stem, _)| stem != split(name).0))
}

/// False for notes, and for what editors leave beside the file that they have open.
pub fn is_rule_file(name: &str) -> bool {
    !name.starts_with(['.', '~', '#']) && !name.ends_with('~') && split(name).1 != "md"
}

/// A file's topic is its name up to the first full stop.
pub(super) fn parse(name: &str, content: &[u8]) -> Result<Vec<Rule>, Error> {
    let (stem, ending) = split(name);
    let topic = stem.split('.').next().unwrap_or_default();
    match ending.as_str() {
        "csv" | "tsv" | "txt" | "xlsx" => table::parse(name, topic, content),
        "json" => value_set::parse(name, topic, content),
        _ => Err(invalid(
            name,
            "a rule file is a table (.csv, .tsv, .txt, .xlsx) or a ValueSet (.json); rename \
             this one, or move it out of the folder",
        )),
    }
}

fn read_file(path: &Path, most: u64) -> Result<Vec<u8>, Error> {
    let name = path.display().to_string();
    if !path.is_file() {
        return Err(invalid(&name, "this is no file; rules stand directly in the folder"));
    }
    let mut content = Vec::new();
    let read = File::open(path).and_then(|file| file.take(most + 1).read_to_end(&mut content));
    if read.map_err(|cause| Error::new(&name, cause))? as u64 > most {
        return Err(invalid(
            &name,
            "the rule files may have up to 16 MiB in all; leave out their displays",
        ));
    }
    Ok(content)
}

fn split(name: &str) -> (String, String) {
    let (stem, ending) = name.rsplit_once('.').unwrap_or((name, ""));
    (stem.to_lowercase(), ending.to_lowercase())
}
