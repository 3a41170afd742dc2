//! The three kinds of custody, and how each guards a data key.

use std::fmt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::cipher::Key;
use crate::{Custodians, Error, Share, Token, disk, key_file};

/// Who can open a vault. Nothing in it is secret.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Custody {
    KeyFile(PathBuf),
    Custodians(Custodians),
    Token(Token),
}

/// The custody to put a vault in.
#[derive(Debug)]
pub enum NewCustody {
    /// The file is made if it is absent. A relative path starts at the vault's folder, so that
    /// the two can move together.
    KeyFile(PathBuf),
    /// Shares from [`Share::deal`]. Hand them out first: a vault whose shares died with the
    /// process is lost.
    Custodians {
        threshold: u8,
        shares: Vec<Share>,
    },
    Token(Token),
}

/// What to open a vault with.
#[derive(Clone, Copy, Debug)]
pub enum Unlock<'a> {
    /// The key file or token that the vault names. With custodians this gives [`Error::Sealed`].
    Unattended,
    KeyFile(&'a Path),
    Shares(&'a [Share]),
    Token(&'a Token),
}

/// A data key that only its custody can recover.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct GuardedKey {
    pub(crate) custody: Custody,
    #[serde(with = "hex")]
    wrapped: Vec<u8>,
}

impl GuardedKey {
    /// Makes a data key for the file at `path`.
    pub(crate) fn generate(custody: &NewCustody, path: &Path) -> Result<(Self, Key), Error> {
        let key = Key::random()?;
        let (custody, wrapped) = match custody {
            NewCustody::KeyFile(file) => {
                let wrapping_key = key_file::read_or_create(&disk::folder_of(path).join(file))?;
                (Custody::KeyFile(file.clone()), wrapping_key.wrap(&key)?)
            }
            NewCustody::Custodians { threshold, shares } => {
                let (custodians, wrapping_key) = Custodians::of(*threshold, shares)?;
                (Custody::Custodians(custodians), wrapping_key.wrap(&key)?)
            }
            NewCustody::Token(token) => {
                let wrapped = token.wrap(&key)?;
                // A token that encrypts but will not decrypt must show now, not at the next start.
                token.unwrap_key(&wrapped)?;
                (Custody::Token(token.clone()), wrapped)
            }
        };
        Ok((Self { custody, wrapped }, key))
    }

    /// Recovers the data key of the file at `path`.
    pub(crate) fn recover(&self, unlock: Unlock<'_>, path: &Path) -> Result<Key, Error> {
        match (&self.custody, unlock) {
            (Custody::KeyFile(file), Unlock::Unattended) => {
                self.recover(Unlock::KeyFile(&disk::folder_of(path).join(file)), path)
            }
            (Custody::KeyFile(_), Unlock::KeyFile(file)) => key_file::read(file)?
                .unwrap_key(&self.wrapped)
                .ok_or_else(|| Error::WrongKeyFile(file.into())),
            (Custody::Custodians(custodians), Unlock::Unattended) => {
                Err(Error::Sealed { threshold: custodians.threshold() })
            }
            (Custody::Custodians(custodians), Unlock::Shares(shares)) => {
                custodians.approve(shares)?;
                Share::combine(shares)
                    .and_then(|wrapping_key| wrapping_key.unwrap_key(&self.wrapped))
                    .ok_or_else(|| Error::Damaged(path.into()))
            }
            (Custody::Token(token), Unlock::Unattended)
            | (Custody::Token(_), Unlock::Token(token)) => token.unwrap_key(&self.wrapped),
            (custody, _) => Err(Error::OtherCustody(custody.to_string())),
        }
    }
}

impl fmt::Display for Custody {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::KeyFile(path) => write!(f, "the key file {}", path.display()),
            Self::Custodians(custodians) => {
                let names: Vec<_> = custodians.names().collect();
                let threshold = custodians.threshold();
                write!(f, "{threshold} of {} custodians ({})", names.len(), names.join(", "))
            }
            Self::Token(token) => write!(f, "the PKCS#11 token {:?}", token.label),
        }
    }
}
