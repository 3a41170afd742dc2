pub(crate) mod cli;
pub(crate) mod federation;
pub(crate) mod rogue;

use std::fs;
use std::path::{Path, PathBuf};

/// Writes files, by their paths within `folder`.
pub(crate) fn write_files(folder: &Path, files: &[(&str, &str)]) {
    for (name, text) in files {
        let path = folder.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
}

/// Every file under `folder`, with its content, in order of path.
pub(crate) fn files_under(folder: &Path) -> Vec<(PathBuf, Vec<u8>)> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(files_under(&path));
        } else {
            files.push((path.clone(), fs::read(path).unwrap()));
        }
    }
    files.sort();
    files
}

pub(crate) fn holds(haystack: &[u8], needle: impl AsRef<[u8]>) -> bool {
    memchr::memmem::find(haystack, needle.as_ref()).is_some()
}

pub(crate) fn example(member: &str) -> String {
    format!("{}/examples/hospitals/{member}", env!("CARGO_MANIFEST_DIR"))
}
