use std::fmt;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use zeroize::Zeroizing;

use crate::cipher::Key;
use crate::custody::GuardedKey;
use crate::disk::WriteLock;
use crate::format::{Header, Kind, SealedFile, create};
use crate::{Custody, Error, NewCustody, Share, Unlock};

/// An open, encrypted file. Any number of threads and processes may use the same file.
pub struct Vault {
    path: PathBuf,
    unlocked: Mutex<Unlocked>,
}

struct Unlocked {
    guarded: GuardedKey,
    key: Key,
}

impl Vault {
    /// Makes a vault. Never overwrites one.
    pub fn create(path: &Path, custody: &NewCustody, contents: &[u8]) -> Result<Self, Error> {
        let (guarded, key) = GuardedKey::generate(custody, path)?;
        create(Kind::Keyring, path, &guarded, &key, contents)?;
        Ok(Self { path: path.into(), unlocked: Mutex::new(Unlocked { guarded, key }) })
    }

    pub fn open(path: &Path, unlock: Unlock<'_>) -> Result<Self, Error> {
        let unlocked = Unlocked::recover(&SealedFile::read(Kind::Keyring, path)?, unlock, path)?;
        Ok(Self { path: path.into(), unlocked: Mutex::new(unlocked) })
    }

    /// What a closed vault says it needs. Only opening it proves that true.
    pub fn custody_of(path: &Path) -> Result<Custody, Error> {
        Ok(SealedFile::read(Kind::Keyring, path)?.header.key.custody)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The custody under which this handle last read or wrote.
    pub fn custody(&self) -> Custody {
        self.unlocked.lock().guarded.custody.clone()
    }

    /// The contents as they are on disk now.
    ///
    /// If another process has changed the custody, this follows it to a key file or a token. New
    /// custodians give [`Error::Sealed`] until [`Self::unlock`] gets their shares.
    pub fn read(&self) -> Result<Zeroizing<Vec<u8>>, Error> {
        Ok(self.unlocked.lock().load(&self.path)?.1)
    }

    /// Replaces the contents with what `change` makes of them, with all other writers held off.
    ///
    /// Whenever the process dies, the file has either the old contents or the new.
    pub fn update<E: From<Error>>(
        &self,
        change: impl FnOnce(&[u8]) -> Result<Zeroizing<Vec<u8>>, E>,
    ) -> Result<(), E> {
        let lock = WriteLock::acquire(&self.path)?;
        let (header, old) = self.unlocked.lock().load(&self.path)?;
        let new = change(&old)?;
        let file = header.seal(Kind::Keyring, &self.path, &self.unlocked.lock().key, &new)?;
        Ok(lock.replace(&file)?)
    }

    /// Succeeds if the vault has no custodians, or `shares` are a quorum of the present ones.
    pub fn approve(&self, shares: &[Share]) -> Result<(), Error> {
        let (header, _) = self.unlocked.lock().load(&self.path)?;
        approve(&header, shares)
    }

    /// Moves the vault to another custody, which its custodians, if it has any, must approve.
    ///
    /// The data key changes too, so the old custody opens nothing that is written from now on,
    /// even with an old copy of the file.
    pub fn change_custody(&self, custody: &NewCustody, approval: &[Share]) -> Result<(), Error> {
        let lock = WriteLock::acquire(&self.path)?;
        let mut unlocked = self.unlocked.lock();
        let (header, contents) = unlocked.load(&self.path)?;
        approve(&header, approval)?;

        let (guarded, key) = GuardedKey::generate(custody, &self.path)?;
        let header = Header::succeeding(&unlocked.key, guarded.clone(), &self.path)?;
        lock.replace(&header.seal(Kind::Keyring, &self.path, &key, &contents)?)?;
        *unlocked = Unlocked { guarded, key };
        Ok(())
    }

    /// The bytes of a [`Backup`](crate::Backup) of `contents`, which the present custody opens.
    pub fn back_up(&self, contents: &[u8]) -> Result<Vec<u8>, Error> {
        let mut unlocked = self.unlocked.lock();
        unlocked.load(&self.path)?;
        Header::first(unlocked.guarded.clone()).seal(
            Kind::Backup,
            &self.path,
            &unlocked.key,
            contents,
        )
    }

    /// Opens the vault anew, after another process has changed its custody.
    pub fn unlock(&self, unlock: Unlock<'_>) -> Result<(), Error> {
        let mut unlocked = self.unlocked.lock();
        let file = SealedFile::read(Kind::Keyring, &self.path)?;
        unlocked.check_lineage(&file.header, &self.path)?;
        *unlocked = Unlocked::recover(&file, unlock, &self.path)?;
        Ok(())
    }
}

impl Unlocked {
    fn recover(file: &SealedFile<'_>, unlock: Unlock<'_>, path: &Path) -> Result<Self, Error> {
        let key = file.header.key.recover(unlock, path)?;
        file.open(&key)?;
        Ok(Self { guarded: file.header.key.clone(), key })
    }

    /// Without this, whoever can write the file could bring keys of their own into a running
    /// service, past its custodians.
    fn check_lineage(&self, header: &Header, path: &Path) -> Result<(), Error> {
        let follows = header.key == self.guarded || header.succeeds(&self.key);
        follows.then_some(()).ok_or_else(|| Error::Replaced(path.into()))
    }

    fn load(&mut self, path: &Path) -> Result<(Header, Zeroizing<Vec<u8>>), Error> {
        let file = SealedFile::read(Kind::Keyring, path)?;
        self.check_lineage(&file.header, path)?;
        if file.header.key != self.guarded {
            *self = Self::recover(&file, Unlock::Unattended, path)?;
        }
        let contents = file.open(&self.key)?;
        Ok((file.header, contents))
    }
}

fn approve(authentic: &Header, shares: &[Share]) -> Result<(), Error> {
    match &authentic.key.custody {
        Custody::Custodians(custodians) => custodians.approve(shares),
        Custody::KeyFile(_) | Custody::Token(_) => Ok(()),
    }
}

impl fmt::Debug for Vault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Vault").field("path", &self.path).finish_non_exhaustive()
    }
}
