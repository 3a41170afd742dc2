//! The layout of a keyring or backup file.
//!
//! ```text
//! hospes-keyring 1 ⏎      or hospes-backup 1
//! the header, as JSON ⏎
//! nonce ‖ AES-256-GCM(data key, contents), with both lines as associated data
//! ```

use std::fs;
use std::path::Path;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::cipher::Key;
use crate::custody::GuardedKey;
use crate::{Error, disk, stream};

const VERSION: u32 = 1;

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Keyring,
    Backup,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Header {
    pub(crate) key: GuardedKey,
    /// The previous data key's authentication tag over `key`, after a change of custody.
    #[serde(with = "hex", default, skip_serializing_if = "Vec::is_empty")]
    handover: Vec<u8>,
    /// Grows with each write.
    #[serde(default)]
    pub(crate) edition: u64,
    /// In a full backup: the key of its stream, under the data key.
    #[serde(with = "hex", default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) stream_key: Vec<u8>,
}

/// A file as read. Its header is authentic only once [`Self::open`] has succeeded.
pub(crate) struct SealedFile<'a> {
    pub(crate) header: Header,
    path: &'a Path,
    clear: Vec<u8>,
    sealed: Vec<u8>,
}

/// Writes a new keyring, whose data key is `key`.
pub(crate) fn create(
    path: &Path,
    header: &Header,
    key: &Key,
    contents: &[u8],
) -> Result<(), Error> {
    disk::create_private(path, &header.seal(Kind::Keyring, path, key, contents)?)
}

impl Kind {
    fn name(self) -> &'static str {
        match self {
            Self::Keyring => "keyring",
            Self::Backup => "backup",
        }
    }
}

impl Header {
    pub(crate) fn first(key: GuardedKey) -> Self {
        Self::of_edition(key, 0)
    }

    pub(crate) fn of_edition(key: GuardedKey, edition: u64) -> Self {
        Self { key, handover: Vec::new(), edition, stream_key: Vec::new() }
    }

    pub(crate) fn succeeding(previous: &Key, key: GuardedKey, path: &Path) -> Result<Self, Error> {
        Ok(Self { handover: previous.seal(&json(&key, path)?, &[])?, ..Self::first(key) })
    }

    pub(crate) fn succeeds(&self, previous: &Key) -> bool {
        serde_json::to_vec(&self.key).is_ok_and(|key| previous.open(&key, &self.handover).is_some())
    }

    /// The bytes of the file at `path`.
    pub(crate) fn seal(
        &self,
        kind: Kind,
        path: &Path,
        key: &Key,
        contents: &[u8],
    ) -> Result<Vec<u8>, Error> {
        let mut file = format!("hospes-{} {VERSION}\n", kind.name()).into_bytes();
        file.extend(json(self, path)?);
        file.push(b'\n');
        file.extend(key.seal(&file, contents)?);
        Ok(file)
    }
}

impl<'a> SealedFile<'a> {
    pub(crate) fn read(kind: Kind, path: &'a Path) -> Result<Self, Error> {
        let bytes = match kind {
            Kind::Keyring => fs::read(path).map_err(Error::io("read", path))?,
            Kind::Backup => stream::read_key_backup(path)?.0,
        };
        Self::parse(kind, path, bytes)
    }

    /// `path` is only for errors.
    pub(crate) fn parse(kind: Kind, path: &'a Path, mut clear: Vec<u8>) -> Result<Self, Error> {
        let damaged = || Error::Damaged(path.into());
        let rest = clear
            .strip_prefix(format!("hospes-{} ", kind.name()).as_bytes())
            .ok_or_else(|| Error::Foreign { path: path.into(), what: kind.name() })?;

        let mut parts = rest.splitn(3, |&byte| byte == b'\n');
        match parts.next().and_then(|digits| str::from_utf8(digits).ok()?.parse::<u32>().ok()) {
            Some(VERSION) => {}
            Some(other) if other > VERSION => return Err(Error::NewerFormat(path.into())),
            _ => return Err(damaged()),
        }
        let header = parts.next().and_then(|line| serde_json::from_slice(line).ok());
        let sealed_len = parts.next().ok_or_else(damaged)?.len();
        let sealed = clear.split_off(clear.len() - sealed_len);
        Ok(Self { header: header.ok_or_else(damaged)?, path, clear, sealed })
    }

    pub(crate) fn open(&self, key: &Key) -> Result<Zeroizing<Vec<u8>>, Error> {
        key.open(&self.clear, &self.sealed).ok_or_else(|| Error::Damaged(self.path.into()))
    }
}

/// Fails only on a path in the custody that is not UTF-8.
fn json(value: &impl Serialize, path: &Path) -> Result<Vec<u8>, Error> {
    serde_json::to_vec(value).map_err(|error| Error::io("write", path)(error.into()))
}
