//! Every secret of a member's IdP, as it is kept in the vault.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use hospes_audit::{Reader, WriterKey};
use hospes_crypto::{IdKey, KeyVersion, MacKey, NoRandomness, SealingSecret, Suite};
use hospes_exchange::TokenKey;
use hospes_federation::{Authority, ContextName, MemberName};
use hospes_proto::Refusal;
use hospes_proto::v1::ErrorReason;
use hospes_store::Store;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::revocations::Revocations;
use crate::versions::Destroyed;
use crate::{Issued, KeyRecord, KeyState, Overlap, Secret};

const FORMAT: u32 = 1;

/// In each list of keys, the first is in use and the others are still accepted.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Keyring {
    format: u32,
    /// Grows with each change.
    pub(crate) generation: u32,
    pub contexts: BTreeMap<ContextName, Vec<KeyRecord>>,
    pub(crate) destroyed: Vec<Destroyed>,
    /// A served IdP is to move stored people to the active key.
    pub(crate) rekeying: bool,
    pub authorities: Vec<Authority>,
    /// The certificates of those that were dropped, whose checkpoints must still verify.
    pub(crate) former_authorities: Vec<String>,
    pub sealing_keys: Vec<SealingSecret>,
    /// The PDP gets a copy.
    pub pdp_sealing_keys: Vec<SealingSecret>,
    pub token_keys: Vec<TokenKey>,
    /// For the IdP's notes to itself: proofs of sign-in, and tags in its store.
    pub(crate) own_key: MacKey,
    /// While that is rotated: the staged key, or the one before.
    #[serde(default)]
    pub(crate) other_own_key: Option<MacKey>,
    pub audit_keys: Vec<SealingSecret>,
    pub(crate) index_key: MacKey,
    #[serde(default)]
    pub(crate) other_index_key: Option<MacKey>,
    /// Entries are never filed anew, so searches need these for good. No writer gets them.
    #[serde(default)]
    pub(crate) former_index_keys: Vec<MacKey>,
    pub(crate) overlaps: BTreeMap<Secret, Overlap>,
    /// Every one that has not expired.
    pub certificates: Vec<Issued>,
    #[serde(default)]
    pub(crate) revocations: Revocations,
    /// The part of the inventory that is in a backup.
    #[serde(default)]
    pub(crate) backed_up: BTreeSet<String>,
    /// When it last came out of a backup.
    #[serde(default)]
    pub(crate) restored: Option<Timestamp>,
    /// Versions that the audit log knows of, and that the restored backup lacked.
    #[serde(default)]
    pub(crate) lost: BTreeSet<(ContextName, KeyVersion)>,
}

#[derive(Debug, thiserror::Error)]
pub enum KeyringError {
    #[error(transparent)]
    Vault(#[from] hospes_custody::Error),
    #[error(transparent)]
    Randomness(#[from] NoRandomness),
    #[error(transparent)]
    Certificate(#[from] hospes_federation::Error),
    #[error("the keyring has a format that this program does not know; upgrade Hospes")]
    Format,
    #[error("the keyring has no {0}; restore it from a backup")]
    Lacks(&'static str),
    /// The operator asked for what the keys' state does not allow.
    #[error("{0}")]
    NotPossible(String),
}

impl Keyring {
    /// With key version 1 of the member's main context.
    pub fn generate(member: &MemberName, now: Timestamp) -> Result<Self, KeyringError> {
        let key = IdKey::generate(KeyVersion::FIRST, Suite::default())?;
        let first = KeyRecord {
            key,
            state: KeyState::Active,
            created: now,
            generation: 0,
            replaceable: true,
        };
        Ok(Self {
            format: FORMAT,
            generation: 0,
            destroyed: Vec::new(),
            rekeying: false,
            contexts: [(member.main_context(), vec![first])].into(),
            authorities: vec![Authority::generate(member, now)?],
            former_authorities: Vec::new(),
            sealing_keys: vec![SealingSecret::generate()?],
            token_keys: vec![TokenKey::generate().ok_or(KeyringError::Lacks("token key"))?],
            own_key: MacKey::generate()?,
            audit_keys: vec![SealingSecret::generate()?],
            index_key: MacKey::generate()?,
            pdp_sealing_keys: vec![SealingSecret::generate()?],
            overlaps: BTreeMap::new(),
            certificates: Vec::new(),
            other_own_key: None,
            other_index_key: None,
            former_index_keys: Vec::new(),
            revocations: Revocations::none(),
            backed_up: BTreeSet::new(),
            restored: None,
            lost: BTreeSet::new(),
        })
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, KeyringError> {
        let keyring = serde_json::from_slice::<Self>(bytes).ok();
        keyring.filter(|keyring| keyring.format == FORMAT).ok_or(KeyringError::Format)
    }

    pub fn to_bytes(&self) -> Result<Zeroizing<Vec<u8>>, KeyringError> {
        // Measured first, since growing would leave copies of keys behind.
        let mut length = Length(0);
        serde_json::to_writer(&mut length, self).map_err(|_| KeyringError::Format)?;
        let mut bytes = Zeroizing::new(Vec::with_capacity(length.0));
        serde_json::to_writer(&mut *bytes, self).map_err(|_| KeyringError::Format)?;
        Ok(bytes)
    }

    pub fn authority(&self) -> Result<&Authority, KeyringError> {
        self.authorities.first().ok_or(KeyringError::Lacks("certificate authority"))
    }

    /// What each role gets, to write the audit log with.
    pub fn audit_writer_key(&self) -> Result<WriterKey, KeyringError> {
        let recipient = self.audit_keys.first().ok_or(KeyringError::Lacks("audit key"))?.public();
        Ok(WriterKey {
            recipient,
            index: self.index_key.clone(),
            other_index: self.other_index_key.clone(),
        })
    }

    /// The MAC keys whose tags count, with the one in use first.
    pub(crate) fn own_keys(&self) -> impl Iterator<Item = &MacKey> {
        [&self.own_key].into_iter().chain(&self.other_own_key)
    }

    pub(crate) fn log_reader(&self, store: &Store) -> Reader {
        Reader::new(store.clone(), self.audit_keys.clone(), self.index_key.clone())
            .with_indexes(self.former_index_keys.iter().chain(&self.other_index_key).cloned())
    }
}

/// Counts what is written to it.
struct Length(usize);

impl io::Write for Length {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl From<KeyringError> for Refusal {
    fn from(error: KeyringError) -> Self {
        if let KeyringError::NotPossible(why) = error {
            return Self::new(ErrorReason::NotPossible, why);
        }
        if let KeyringError::Vault(sealed @ hospes_custody::Error::Sealed { .. }) = error {
            return Self::new(ErrorReason::Sealed, format!("{sealed} with `hospes keys unseal`"));
        }
        tracing::error!(%error, "the keyring failed");
        Self::unavailable("the keyring is away; the IdP's log says why")
    }
}
