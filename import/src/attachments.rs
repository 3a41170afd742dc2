//! Opens the files that records name, and nothing outside the folder.

use std::io;
use std::path::{Path, PathBuf};

use cap_std::fs::{Dir, File, MetadataExt};

use crate::cells::Fault;

pub(crate) struct Attachments {
    folder: Dir,
    /// The device and inode of each file that is being loaded, and so is full of global IDs.
    sources: Vec<(u64, u64)>,
}

impl Attachments {
    pub(crate) fn new<'a>(
        folder: &Path,
        sources: impl Iterator<Item = &'a PathBuf>,
    ) -> io::Result<Self> {
        use std::os::unix::fs::MetadataExt;
        let sources = sources.filter_map(|path| path.metadata().ok());
        Ok(Self {
            folder: Dir::open_ambient_dir(folder, cap_std::ambient_authority())?,
            sources: sources.map(|found| (found.dev(), found.ino())).collect(),
        })
    }

    /// A fault does not quote the name, since files are often named after their patient.
    pub(crate) fn open(&self, name: &str) -> Result<File, Fault> {
        let path = name.replace('\\', "/");
        let unreadable = |cause: io::Error| {
            let why = format!(
                "cannot open the file ({cause}); give a relative path that stays inside the folder"
            );
            Fault::new("file", why)
        };
        // Asked first, since opening a pipe would wait for ever.
        let found = self.folder.metadata(&path).map_err(unreadable)?;
        if !found.is_file() {
            return Err(Fault::new("file", "this is not a regular file"));
        }
        if self.sources.contains(&(found.dev(), found.ino())) {
            return Err(Fault::new("file", "this file is being loaded, and names other people"));
        }
        self.folder.open(&path).map_err(unreadable)
    }
}
