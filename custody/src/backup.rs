use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use crate::cipher::Key;
use crate::format::{Header, Kind, SealedFile, create};
use crate::{Custody, Error, StreamKey, StreamReader, Unlock};

/// A backup that has been opened, so its contents are whole and authentic.
pub struct Backup {
    path: PathBuf,
    header: Header,
    key: Key,
    contents: Zeroizing<Vec<u8>>,
}

impl Backup {
    /// What a closed backup says it needs. Only opening it proves that true.
    pub fn custody_of(path: &Path) -> Result<Custody, Error> {
        Ok(SealedFile::read(Kind::Backup, path)?.header.key.custody)
    }

    /// Opens a backup, and writes nothing.
    ///
    /// [`Unlock::Unattended`] is refused. A backup that opens only with what lies on this machine
    /// is none, and a file that has been off site must not choose a library for us to load.
    pub fn open(path: &Path, unlock: Unlock<'_>) -> Result<Self, Error> {
        let file = SealedFile::read(Kind::Backup, path)?;
        if matches!(unlock, Unlock::Unattended) {
            return Err(Error::BackupNeeds(file.header.key.custody.to_string()));
        }
        let key = file.header.key.recover(unlock, path)?;
        Ok(Self { contents: file.open(&key)?, header: file.header, path: path.into(), key })
    }

    pub fn contents(&self) -> &[u8] {
        &self.contents
    }

    /// What follows the keys in a full backup, from its start. `None` for any other.
    pub fn stream(&self) -> Result<Option<StreamReader>, Error> {
        if self.header.stream_key.is_empty() {
            return Ok(None);
        }
        let key = self.key.unwrap_key(&self.header.stream_key).map(StreamKey);
        let key = key.ok_or_else(|| Error::DamagedBackup(self.path.clone()))?;
        StreamReader::open(&self.path, &key).map(Some)
    }

    /// Makes a vault in the backup's custody, so that the same custodians' shares open it. It
    /// follows a shared copy that is no older than the backup.
    pub fn restore(&self, vault: &Path, contents: &[u8]) -> Result<(), Error> {
        let edition = self.header.edition.saturating_sub(1);
        create(vault, &Header::of_edition(self.header.key.clone(), edition), &self.key, contents)
    }
}
