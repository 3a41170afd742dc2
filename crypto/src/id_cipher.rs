//! From a global ID to a local ID and back.
//!
//! ```text
//! prefix  = HMAC-SHA-256(Kh, context ‖ ":" ‖ kind)
//! compact = AES-256-CBC(Ke, IV = 0, HMAC-SHA-256(prefix, subject)[..12] ‖ subject)
//! classic = AES-256-CBC(Ke, IV = 0, prefix ‖ subject ‖ 12 zero bytes)
//! ```
//!
//! In `compact` the tag acts as a synthetic IV, which is what makes the fixed IV sound.

use aes::cipher::{BlockModeDecrypt, BlockModeEncrypt, InnerIvInit, KeyInit};
use aes::{Aes256, Block};
use hmac::Mac;
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::mac::{HmacSha256, keyed};
use crate::secret::Secret;
use crate::{BadLocalId, GlobalId, KeyVersion, Kind, LocalId, NoRandomness, Suite};

/// One version of a context's key, as it is kept in a keyring and imported.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct IdKey {
    pub version: KeyVersion,
    pub suite: Suite,
    encryption_key: Secret,
    mac_key: Secret,
}

/// An [`IdKey`] with its key schedules built for one context.
pub struct IdCipher {
    version: KeyVersion,
    suite: Suite,
    aes: Aes256,
    patient: KindKey,
    practitioner: KindKey,
    other: KindKey,
}

struct KindKey {
    prefix: Zeroizing<[u8; 32]>,
    tagger: HmacSha256,
}

impl IdKey {
    pub fn generate(version: KeyVersion, suite: Suite) -> Result<Self, NoRandomness> {
        let (encryption_key, mac_key) = (Secret::generate()?, Secret::generate()?);
        Ok(Self { version, suite, encryption_key, mac_key })
    }

    /// A check value: it tells keys apart, and reveals nothing of them.
    pub fn check(&self) -> String {
        // No context's name starts with a space, so this is no kind's prefix.
        let mac = keyed(self.mac_key.expose()).chain_update(" check ");
        hex::encode(&mac.chain_update(self.encryption_key.expose()).finalize().into_bytes().0[..6])
    }

    /// Whether both hold the same secrets, whatever their versions.
    pub fn same_material(&self, other: &Self) -> bool {
        let encryption = self.encryption_key.expose().ct_eq(other.encryption_key.expose());
        (encryption & self.mac_key.expose().ct_eq(other.mac_key.expose())).into()
    }
}

impl IdCipher {
    pub fn new(key: &IdKey, context: &str) -> Self {
        let for_kind = |kind: Kind| {
            let mac = keyed(key.mac_key.expose()).chain_update(context).chain_update(":");
            let prefix = Zeroizing::new(mac.chain_update(kind.name()).finalize().into_bytes().0);
            KindKey { tagger: keyed(&prefix), prefix }
        };
        Self {
            version: key.version,
            suite: key.suite,
            aes: Aes256::new(key.encryption_key.expose().into()),
            patient: for_kind(Kind::Patient),
            practitioner: for_kind(Kind::Practitioner),
            other: for_kind(Kind::Other),
        }
    }

    pub fn version(&self) -> KeyVersion {
        self.version
    }

    pub fn issue(&self, kind: Kind, person: &GlobalId) -> LocalId {
        let mut buffer = [0; 64];
        let message = self.compose(kind, person.expose_subject(), &mut buffer);
        cbc::Encryptor::inner_iv_init(&self.aes, &Block::default())
            .encrypt_blocks(Block::slice_as_chunks_mut(message).0);
        LocalId::new(kind, self.suite, self.version, buffer)
    }

    pub fn recover(&self, id: &LocalId) -> Result<GlobalId, BadLocalId> {
        if (id.version(), id.suite()) != (self.version, self.suite) {
            return Err(BadLocalId);
        }
        let mut decrypted = Zeroizing::new([0; 64]);
        let (message, _) = decrypted.split_at_mut(id.ciphertext().len());
        message.copy_from_slice(id.ciphertext());
        cbc::Decryptor::inner_iv_init(&self.aes, &Block::default())
            .decrypt_blocks(Block::slice_as_chunks_mut(message).0);

        let decrypted: &[u8; 64] = &decrypted;
        let subject = match self.suite {
            Suite::Compact => &decrypted[12..32],
            Suite::Classic => &decrypted[32..52],
        };
        // One comparison covers the tag, or the prefix and the padding, before anything is parsed.
        let mut expected = Zeroizing::new([0; 64]);
        self.compose(id.kind(), subject, &mut expected);
        if !bool::from(as_words(&expected).ct_eq(&as_words(decrypted))) {
            return Err(BadLocalId);
        }
        GlobalId::from_subject(subject).ok_or(BadLocalId)
    }

    /// Writes the plaintext for a 20-byte subject, and returns the part that the suite encrypts.
    fn compose<'a>(&self, kind: Kind, subject: &[u8], buffer: &'a mut [u8; 64]) -> &'a mut [u8] {
        let key = match kind {
            Kind::Patient => &self.patient,
            Kind::Practitioner => &self.practitioner,
            Kind::Other => &self.other,
        };
        match self.suite {
            Suite::Compact => {
                let tag = key.tagger.clone().chain_update(subject).finalize().into_bytes().0;
                buffer[..12].copy_from_slice(&tag[..12]);
                buffer[12..32].copy_from_slice(subject);
                &mut buffer[..32]
            }
            Suite::Classic => {
                buffer[..32].copy_from_slice(key.prefix.as_slice());
                buffer[32..52].copy_from_slice(subject);
                buffer
            }
        }
    }
}

/// A constant-time comparison costs per element, so compare eight words rather than 64 bytes.
fn as_words(bytes: &[u8; 64]) -> [u64; 8] {
    let mut words = [0; 8];
    for (word, chunk) in words.iter_mut().zip(bytes.as_chunks().0) {
        *word = u64::from_ne_bytes(*chunk);
    }
    words
}
