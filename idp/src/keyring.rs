//! Every secret of a member's IdP, as it is kept in the vault.

use std::collections::BTreeMap;

use hospes_audit::WriterKey;
use hospes_crypto::{IdKey, KeyVersion, MacKey, NoRandomness, SealingSecret, Suite};
use hospes_exchange::TokenKey;
use hospes_federation::{Authority, ContextName, MemberName};
use hospes_proto::Refusal;
use hospes_proto::v1::ErrorReason;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

const FORMAT: u32 = 1;

/// In each list of keys, the first is in use and the others are still accepted.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Keyring {
    format: u32,
    pub contexts: BTreeMap<ContextName, Vec<KeyRecord>>,
    pub authorities: Vec<Authority>,
    pub sealing_keys: Vec<SealingSecret>,
    pub token_keys: Vec<TokenKey>,
    /// For the IdP's notes to itself: proofs of sign-in, and tags in its store.
    pub(crate) own_key: MacKey,
    pub audit_keys: Vec<SealingSecret>,
    pub(crate) index_key: MacKey,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KeyRecord {
    pub key: IdKey,
    pub state: KeyState,
    pub created: Timestamp,
    /// Made with the member, and nothing has been issued under it yet.
    pub(crate) replaceable: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum KeyState {
    /// Every replica can read it; none issues under it.
    Staged,
    Active,
    /// Still recognised.
    Retired,
    /// Only searches the audit log, and reads old exported IDs.
    Archived,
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
        let first = KeyRecord { key, state: KeyState::Active, created: now, replaceable: true };
        Ok(Self {
            format: FORMAT,
            contexts: [(member.main_context(), vec![first])].into(),
            authorities: vec![Authority::generate(member, now)?],
            sealing_keys: vec![SealingSecret::generate()?],
            token_keys: vec![TokenKey::generate().ok_or(KeyringError::Lacks("token key"))?],
            own_key: MacKey::generate()?,
            audit_keys: vec![SealingSecret::generate()?],
            index_key: MacKey::generate()?,
        })
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, KeyringError> {
        let keyring = serde_json::from_slice::<Self>(bytes).ok();
        keyring.filter(|keyring| keyring.format == FORMAT).ok_or(KeyringError::Format)
    }

    pub fn to_bytes(&self) -> Result<Zeroizing<Vec<u8>>, KeyringError> {
        // Room to spare, since growing would leave copies of keys behind.
        let room = 32 * 1024 + 512 * self.contexts.values().map(Vec::len).sum::<usize>();
        let mut bytes = Zeroizing::new(Vec::with_capacity(room));
        serde_json::to_writer(&mut *bytes, self).map_err(|_| KeyringError::Format)?;
        Ok(bytes)
    }

    pub fn authority(&self) -> Result<&Authority, KeyringError> {
        self.authorities.first().ok_or(KeyringError::Lacks("certificate authority"))
    }

    /// What each role gets, to write the audit log with.
    pub fn audit_writer_key(&self) -> Result<WriterKey, KeyringError> {
        let recipient = self.audit_keys.first().ok_or(KeyringError::Lacks("audit key"))?.public();
        Ok(WriterKey { recipient, index: self.index_key.clone() })
    }

    /// Adds a key, staged unless `activate`, and returns its state. It may take the place of the
    /// member's first key while that is unused; no other key is ever overwritten.
    pub(crate) fn import(
        &mut self,
        context: &ContextName,
        key: IdKey,
        activate: bool,
        now: Timestamp,
    ) -> Result<KeyState, KeyringError> {
        let (records, version) = (self.contexts.entry(context.clone()).or_default(), key.version);
        records.retain(|record| !(record.replaceable && record.key.version == version));
        let state = match records.iter().find(|record| record.key.version == version) {
            Some(held) if held.key.same_material(&key) && held.key.suite == key.suite => held.state,
            Some(_) => {
                return Err(KeyringError::NotPossible(format!(
                    "{context} already has another key of version {version}, and replacing it \
                     would orphan the IDs issued under it; import this key into another context, \
                     or into a new member before anything is issued"
                )));
            }
            None => {
                let state = KeyState::Staged;
                records.push(KeyRecord { key, state, created: now, replaceable: false });
                records.sort_by_key(|record| record.key.version);
                state
            }
        };
        if !activate || state == KeyState::Archived {
            return Ok(state);
        }
        for record in records {
            if record.key.version == version {
                record.state = KeyState::Active;
            } else if record.state == KeyState::Active {
                record.state = KeyState::Retired;
            }
        }
        Ok(KeyState::Active)
    }
}

impl KeyState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Staged => "staged",
            Self::Active => "active",
            Self::Retired => "retired",
            Self::Archived => "archived",
        }
    }
}

impl From<KeyringError> for Refusal {
    fn from(error: KeyringError) -> Self {
        if let KeyringError::NotPossible(why) = error {
            return Self::new(ErrorReason::NotPossible, why);
        }
        tracing::error!(%error, "the keyring failed");
        Self::unavailable("the keyring is away; the IdP's log says why")
    }
}
