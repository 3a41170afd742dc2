//! Private files that are whole and durable, whenever the process dies.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use crate::Error;

/// Writes a new file that only its owner can read. Never overwrites one.
pub fn create_private(path: &Path, contents: &[u8]) -> Result<(), Error> {
    let draft = sibling(path, &format!(".{:016x}.new", getrandom::u64()?));
    // Unlike a rename, a link fails if the name is taken.
    let linked = write_durably(&draft, contents).and_then(|()| match fs::hard_link(&draft, path) {
        // Removable media, where shares and backups go, often have no links.
        Err(error) if error.kind() != ErrorKind::AlreadyExists => write_durably(path, contents),
        linked => linked,
    });
    let _ = fs::remove_file(&draft);
    match linked.and_then(|()| sync_folder(path)) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Err(Error::Exists(path.into())),
        result => result.map_err(Error::io("write", path)),
    }
}

/// Like [`create_private`], in the place of any file that is there.
pub fn replace_private(path: &Path, contents: &[u8]) -> Result<(), Error> {
    WriteLock::acquire(path)?.replace(contents)
}

/// The right to replace a file. The kernel releases it if the process dies.
pub(crate) struct WriteLock<'a> {
    path: &'a Path,
    _held: File,
}

impl<'a> WriteLock<'a> {
    pub(crate) fn acquire(path: &'a Path) -> Result<Self, Error> {
        let lock = sibling(path, ".lock");
        let held = private().create(true).truncate(false).open(&lock);
        let held = held.and_then(|file| file.lock().map(|()| file));
        Ok(Self { path, _held: held.map_err(Error::io("lock", &lock))? })
    }

    pub(crate) fn replace(&self, contents: &[u8]) -> Result<(), Error> {
        // One fixed name, so that a crash's leftover, which may hold a key that is destroyed
        // later, goes with the next write.
        let draft = sibling(self.path, ".new");
        let _ = fs::remove_file(&draft);
        write_durably(&draft, contents)
            .and_then(|()| fs::rename(&draft, self.path))
            .and_then(|()| sync_folder(self.path))
            .map_err(Error::io("write", self.path))
    }
}

pub(crate) fn read(path: &Path) -> Result<Zeroizing<Vec<u8>>, Error> {
    fs::read(path).map(Zeroizing::new).map_err(Error::io("read", path))
}

pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn write_durably(path: &Path, contents: &[u8]) -> io::Result<()> {
    let mut file = private().create_new(true).open(path)?;
    file.write_all(contents)?;
    file.sync_all()
}

fn sync_folder(path: &Path) -> io::Result<()> {
    File::open(folder_of(path))?.sync_all()
}

fn private() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true).mode(0o600);
    options
}

pub(crate) fn sibling(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}
