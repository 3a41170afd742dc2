use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use zeroize::Zeroizing;

use crate::cipher::Key;
use crate::custody::GuardedKey;
use crate::disk::{self, WriteLock};
use crate::format::{Header, Kind, SealedFile, create};
use crate::{Custody, Error, NewCustody, Share, SharedCopy, StreamKey, Unlock};

const PREVIOUS: &str = ".previous";

/// An open, encrypted file. Any number of threads and processes may use the same file.
pub struct Vault {
    path: PathBuf,
    shared: Option<Arc<dyn SharedCopy>>,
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
        create(path, &Header::first(guarded.clone()), &key, contents)?;
        Ok(Self {
            path: path.into(),
            shared: None,
            unlocked: Mutex::new(Unlocked { guarded, key }),
        })
    }

    pub fn open(path: &Path, unlock: Unlock<'_>) -> Result<Self, Error> {
        let unlocked = Unlocked::recover(&SealedFile::read(Kind::Keyring, path)?, unlock, path)?;
        if let Unlock::Shares(_) = unlock {
            forget_previous(path);
        }
        Ok(Self { path: path.into(), shared: None, unlocked: Mutex::new(unlocked) })
    }

    /// From now on, each change starts from the shared copy, and reaches that before the file.
    pub fn shared_through(self, copy: Arc<dyn SharedCopy>) -> Self {
        Self { shared: Some(copy), ..self }
    }

    /// Brings the file up to date with the shared copy, if there is one.
    pub fn catch_up(&self) -> Result<(), Error> {
        let Some(shared) = &self.shared else { return Ok(()) };
        let lock = WriteLock::acquire(&self.path)?;
        self.adopt(&lock, &shared.read().map_err(Error::io("follow", &self.path))?)
    }

    /// Whether `other` is this vault's file as it is now, or says that it is an earlier edition.
    pub fn is_no_older_than(&self, other: &[u8]) -> Result<bool, Error> {
        let ours = SealedFile::read(Kind::Keyring, &self.path)?.header.edition;
        let theirs = SealedFile::parse(Kind::Keyring, &self.path, other.into());
        Ok(*disk::read(&self.path)? == other || theirs.is_ok_and(|it| it.header.edition < ours))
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
        self.rewrite(&WriteLock::acquire(&self.path)?, || {
            let (mut header, old) = self.unlocked.lock().load(&self.path)?;
            let new = change(&old)?;
            header.edition += 1;
            Ok(header.seal(Kind::Keyring, &self.path, &self.unlocked.lock().key, &new)?)
        })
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
        let (lock, mut next) = (WriteLock::acquire(&self.path)?, None);
        self.rewrite(&lock, || {
            let mut unlocked = self.unlocked.lock();
            let (old, contents) = unlocked.load(&self.path)?;
            approve(&old, approval)?;

            let (guarded, key) = GuardedKey::generate(custody, &self.path)?;
            let mut header = Header::succeeding(&unlocked.key, guarded.clone(), &self.path)?;
            header.edition = old.edition + 1;
            let file = header.seal(Kind::Keyring, &self.path, &key, &contents);
            next = Some(Unlocked { guarded, key });
            file
        })?;
        if let Some(next) = next {
            *self.unlocked.lock() = next;
        }
        Ok(())
    }

    /// The bytes of a [`Backup`](crate::Backup) of `contents`, which the present custody opens.
    pub fn back_up(&self, contents: &[u8]) -> Result<Vec<u8>, Error> {
        self.seal_backup(contents, None)
    }

    /// Like [`Self::back_up`], with a new key in it for a [`StreamWriter`](crate::StreamWriter).
    /// Whoever writes the stream thus needs neither the data key nor the custodians.
    pub fn begin_full_backup(&self, contents: &[u8]) -> Result<(Vec<u8>, StreamKey), Error> {
        let key = Key::random()?;
        Ok((self.seal_backup(contents, Some(&key))?, StreamKey(key)))
    }

    /// Opens the vault anew, after another process has changed its custody.
    pub fn unlock(&self, unlock: Unlock<'_>) -> Result<(), Error> {
        let mut unlocked = self.unlocked.lock();
        let file = SealedFile::read(Kind::Keyring, &self.path)?;
        unlocked.check_lineage(&file.header, &self.path)?;
        *unlocked = Unlocked::recover(&file, unlock, &self.path)?;
        forget_previous(&self.path);
        Ok(())
    }

    fn seal_backup(&self, contents: &[u8], stream_key: Option<&Key>) -> Result<Vec<u8>, Error> {
        let mut unlocked = self.unlocked.lock();
        let (present, _) = unlocked.load(&self.path)?;
        let mut header = Header::of_edition(present.key, present.edition);
        if let Some(key) = stream_key {
            header.stream_key = unlocked.key.wrap(key)?;
        }
        header.seal(Kind::Backup, &self.path, &unlocked.key, contents)
    }

    /// The file never has what the shared copy has not had, so no host uses a key that others lack.
    fn rewrite<E: From<Error>>(
        &self,
        lock: &WriteLock<'_>,
        make: impl FnOnce() -> Result<Vec<u8>, E>,
    ) -> Result<(), E> {
        let Some(shared) = &self.shared else { return Ok(lock.replace(&make()?)?) };
        let (mut make, mut made) = (Some(make), None);
        let changed = shared.change(&mut |theirs| {
            let make = make.take()?;
            let file = made.insert(self.adopt(lock, theirs).map_err(E::from).and_then(|()| make()));
            file.as_ref().ok().cloned()
        });
        changed.map_err(Error::io("share", &self.path))?;
        let file = made.unwrap_or_else(|| Err(Error::Diverged(self.path.clone()).into()))?;
        Ok(lock.replace(&file)?)
    }

    fn adopt(&self, lock: &WriteLock<'_>, shared: &[u8]) -> Result<(), Error> {
        if *disk::read(&self.path)? == shared {
            return Ok(());
        }
        let diverged = || Error::Diverged(self.path.clone());
        let theirs = SealedFile::parse(Kind::Keyring, &self.path, shared.into());
        let (theirs, mut unlocked) = (theirs.map_err(|_| diverged())?, self.unlocked.lock());
        let (ours, _) = unlocked.load(&self.path)?;
        // Before its custody is followed, since that names files to read and a library to load.
        unlocked.check_lineage(&theirs.header, &self.path).map_err(|_| diverged())?;
        if theirs.header.edition <= ours.edition {
            return Err(diverged());
        }
        if theirs.header.key == unlocked.guarded {
            theirs.open(&unlocked.key).map_err(|_| diverged())?;
        } else if !matches!(theirs.header.key.custody, Custody::Custodians(_)) {
            Unlocked::recover(&theirs, Unlock::Unattended, &self.path)?;
        } else {
            // Only the new custodians can tell whether it is whole.
            forget_previous(&self.path);
            disk::create_private(&disk::sibling(&self.path, PREVIOUS), &disk::read(&self.path)?)?;
        }
        lock.replace(shared)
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

/// Once the file has opened, its forerunner would only be a way round the new custody.
fn forget_previous(path: &Path) {
    let _ = std::fs::remove_file(disk::sibling(path, PREVIOUS));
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
