//! X25519 keys, and the HPKE exchange (RFC 9180) that turns them into an AES-256-GCM key.

use std::fmt;

use aws_lc_rs::aead::{AES_256_GCM, UnboundKey};
use hpke::aead::ExportOnlyAead;
use hpke::kdf::HkdfSha256;
use hpke::kem::X25519HkdfSha256 as X25519;
use hpke::{Deserializable, HpkeError, Kem, OpModeR, OpModeS, Serializable};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::padding::Cipher;
use crate::secret::Secret;
use crate::{MacKey, NoRandomness};

const EXPORT_LABEL: &[u8] = b"hospes aes-256-gcm";

/// The first 8 bytes of a public key's SHA-256.
pub type KeyId = [u8; 8];

/// HPKE's encapsulated key.
pub(crate) type Encapsulated = [u8; 32];

/// Stored as the seed from which HPKE derives the pair.
#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "Secret", into = "Secret")]
pub struct SealingSecret {
    seed: Secret,
    private: <X25519 as Kem>::PrivateKey,
    public: SealingPublic,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Hex", into = "Hex")]
pub struct SealingPublic {
    bytes: [u8; 32],
    id: KeyId,
}

#[derive(Serialize, Deserialize)]
struct Hex(#[serde(with = "hex")] [u8; 32]);

impl SealingSecret {
    pub fn generate() -> Result<Self, NoRandomness> {
        Secret::generate().map(Self::from)
    }

    pub fn public(&self) -> SealingPublic {
        self.public
    }

    /// A secret for another purpose, which the first field names. It tells nothing of this key.
    pub fn derive<'a>(&self, fields: impl IntoIterator<Item = &'a [u8]>) -> Zeroizing<[u8; 32]> {
        Zeroizing::new(MacKey::from(self.seed.clone()).tag(fields))
    }

    /// The receiving half of [`SealingPublic::encapsulate`].
    pub(crate) fn decapsulate(
        &self,
        sender: Option<&SealingPublic>,
        encapsulated: &Encapsulated,
        info: &[u8],
    ) -> Result<Cipher, HpkeError> {
        let mode = match sender {
            Some(sender) => OpModeR::Auth(sender.point()?),
            None => OpModeR::Base,
        };
        let encapsulated = Deserializable::from_bytes(encapsulated)?;
        let context = hpke::setup_receiver::<ExportOnlyAead, HkdfSha256, X25519>(
            &mode,
            &self.private,
            &encapsulated,
            info,
        )?;
        cipher(|key| context.export(EXPORT_LABEL, key))
    }
}

impl SealingPublic {
    pub fn from_bytes(bytes: [u8; 32]) -> Self {
        let mut id = KeyId::default();
        id.copy_from_slice(&Sha256::digest(bytes).0[..8]);
        Self { bytes, id }
    }

    pub fn to_bytes(self) -> [u8; 32] {
        self.bytes
    }

    pub fn id(&self) -> KeyId {
        self.id
    }

    /// A fresh key that only this key's holder can derive: in auth mode if there is a sender.
    pub(crate) fn encapsulate(
        &self,
        sender: Option<&SealingSecret>,
        info: &[u8],
    ) -> Result<(Encapsulated, Cipher), HpkeError> {
        let mode = match sender {
            Some(sender) => OpModeS::Auth((sender.private.clone(), sender.public.point()?)),
            None => OpModeS::Base,
        };
        let (encapsulated, context) =
            hpke::setup_sender::<ExportOnlyAead, HkdfSha256, X25519>(&mode, &self.point()?, info)?;
        Ok((encapsulated.to_bytes().into(), cipher(|key| context.export(EXPORT_LABEL, key))?))
    }

    fn point(&self) -> Result<<X25519 as Kem>::PublicKey, HpkeError> {
        Deserializable::from_bytes(&self.bytes)
    }
}

fn cipher(export: impl FnOnce(&mut [u8]) -> Result<(), HpkeError>) -> Result<Cipher, HpkeError> {
    let mut key = Zeroizing::new([0; 32]);
    export(key.as_mut_slice())?;
    UnboundKey::new(&AES_256_GCM, &*key).map(Cipher::new).map_err(|_| HpkeError::ValidationError)
}

impl From<Secret> for SealingSecret {
    fn from(seed: Secret) -> Self {
        let (private, public) = X25519::derive_keypair(seed.expose());
        Self { seed, private, public: SealingPublic::from_bytes(public.to_bytes().into()) }
    }
}

impl From<SealingSecret> for Secret {
    fn from(key: SealingSecret) -> Self {
        key.seed
    }
}

impl From<Hex> for SealingPublic {
    fn from(hex: Hex) -> Self {
        Self::from_bytes(hex.0)
    }
}

impl From<SealingPublic> for Hex {
    fn from(key: SealingPublic) -> Self {
        Self(key.bytes)
    }
}

impl fmt::Debug for SealingSecret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SealingSecret({})", hex::encode(self.public.id))
    }
}
