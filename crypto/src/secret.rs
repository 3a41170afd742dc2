//! Key material that is wiped on drop and never printed.

use std::fmt;

use secrecy::{ExposeSecret, ExposeSecretMut, SecretBox};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use zeroize::Zeroizing;

/// Unpredictable bytes for a nonce or an id. Long-lived keys come straight from the system.
pub fn random_bytes<const N: usize>() -> [u8; N] {
    rand::random()
}

#[derive(Debug, thiserror::Error)]
#[error("the operating system gave no random bytes: {0}")]
pub struct NoRandomness(getrandom::Error);

/// The 32 bytes behind every kind of key. Serialised as hexadecimal, for the keyring.
pub(crate) struct Secret(SecretBox<[u8; 32]>);

impl Secret {
    pub(crate) fn generate() -> Result<Self, NoRandomness> {
        let mut secret = Self::zero();
        getrandom::fill(secret.0.expose_secret_mut()).map_err(NoRandomness)?;
        Ok(secret)
    }

    pub(crate) fn expose(&self) -> &[u8; 32] {
        self.0.expose_secret()
    }

    fn zero() -> Self {
        Self(SecretBox::new(Box::new([0; 32])))
    }
}

impl Clone for Secret {
    fn clone(&self) -> Self {
        Self(SecretBox::init_with_mut(|copy: &mut [u8; 32]| *copy = *self.expose()))
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("hidden")
    }
}

impl Serialize for Secret {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&Zeroizing::new(hex::encode(self.expose())))
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // The errors of serde and hex would both quote the input.
        fn malformed<E: de::Error>() -> E {
            E::custom("a key must be 64 hexadecimal digits")
        }
        let text = Zeroizing::<String>::deserialize(deserializer).map_err(|_| malformed())?;
        let mut secret = Self::zero();
        hex::decode_to_slice(text.as_bytes(), secret.0.expose_secret_mut())
            .map_err(|_| malformed())?;
        Ok(secret)
    }
}
