//! Saving the files that come with records. A file has its name only once it is whole.

use std::collections::HashMap;
use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use hospes_member::Found;

use crate::console::{inert, tell};

/// No record gets this name, since a leading dot is escaped.
const PARTIAL: &str = ".partial";
/// Leaves room for a number, within what file systems take.
const MAX_NAME_BYTES: usize = 240;

/// Dropping it removes the files that are not whole.
pub(crate) struct Attachments {
    folder: PathBuf,
    /// By the folder of the member that is sending it.
    partial: HashMap<PathBuf, File>,
    renamed: u64,
}

impl Attachments {
    pub(crate) fn in_new_folder(folder: &Path) -> Result<Self> {
        let made = DirBuilder::new().mode(0o700).create(folder);
        made.with_context(|| format!("cannot make the new folder {}", folder.display()))?;
        Ok(Self { folder: folder.into(), partial: HashMap::new(), renamed: 0 })
    }

    /// Takes each member's chunks in order.
    pub(crate) fn write(&mut self, record: &Found, offset: u64, chunk: &[u8]) -> io::Result<()> {
        let folder = self.folder.join(file_name(&record.member));
        self.write_in(&folder, record, offset, chunk).map_err(|cause| {
            io::Error::other(format!("cannot save a file in {}: {cause}", folder.display()))
        })
    }

    fn write_in(
        &mut self,
        folder: &Path,
        record: &Found,
        offset: u64,
        chunk: &[u8],
    ) -> io::Result<()> {
        let partial = folder.join(PARTIAL);
        if offset == 0 {
            DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
            let mut options = OpenOptions::new();
            let file =
                options.write(true).create(true).truncate(true).mode(0o600).open(&partial)?;
            self.partial.insert(folder.into(), file);
        }
        let file = self.partial.get_mut(folder).ok_or(io::ErrorKind::InvalidInput)?;
        file.write_all(chunk)?;
        if offset + chunk.len() as u64 == record.content_bytes {
            file.sync_all()?;
            fs::rename(partial, self.free_path(folder, record))?;
            self.partial.remove(folder);
        }
        Ok(())
    }

    /// An id may be too long for a name, or differ from another only in case, which some file
    /// systems ignore.
    fn free_path(&mut self, folder: &Path, record: &Found) -> PathBuf {
        let mut name = file_name(&record.id);
        // Any other failure is that of a name that is too long.
        if folder.join(&name).try_exists().is_ok_and(|is_taken| !is_taken) {
            return folder.join(name);
        }
        self.renamed += 1;
        name.truncate(MAX_NAME_BYTES);
        let path = folder.join(format!("{name}~{}", self.renamed));
        let record = inert(&format!("{}/{}", record.member, record.id));
        tell(format_args!("note: the file of {record} is saved as {}", path.display()));
        path
    }
}

impl Drop for Attachments {
    fn drop(&mut self) {
        for folder in self.partial.keys() {
            let _ = fs::remove_file(folder.join(PARTIAL));
        }
    }
}

/// A peer chose the record's id, so all of it that could mean something in a path is escaped.
fn file_name(text: &str) -> String {
    let plain = |(place, byte): (usize, u8)| match byte {
        b'.' | b'-' if place > 0 => char::from(byte).to_string(),
        _ if byte.is_ascii_alphanumeric() || byte == b'_' => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    text.bytes().enumerate().map(plain).collect()
}
