use std::path::Path;

use zeroize::Zeroizing;

use crate::cipher::Key;
use crate::custody::GuardedKey;
use crate::format::{Kind, SealedFile, create};
use crate::{Custody, Error, Unlock};

/// A backup that has been opened, and so is whole and authentic.
pub struct Backup {
    guarded: GuardedKey,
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
        Ok(Self { contents: file.open(&key)?, guarded: file.header.key, key })
    }

    pub fn contents(&self) -> &[u8] {
        &self.contents
    }

    /// Makes a vault in the backup's custody, so that the same custodians' shares open it.
    pub fn restore(&self, vault: &Path, contents: &[u8]) -> Result<(), Error> {
        create(Kind::Keyring, vault, &self.guarded, &self.key, contents)
    }
}
