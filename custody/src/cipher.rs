//! AES-256-GCM with random nonces.

use aes_gcm::Aes256Gcm;
use aes_gcm::aead::{Aead, AeadInOut, KeyInit, Payload};
use zeroize::Zeroizing;

use crate::Error;

pub(crate) const KEY_LEN: usize = 32;
pub(crate) const NONCE_LEN: usize = 12;

/// Boxed, so that moving a key leaves no copy behind.
pub(crate) struct Key(Box<Zeroizing<[u8; KEY_LEN]>>);

impl Key {
    pub(crate) fn random() -> Result<Self, Error> {
        let mut key = Self(Box::default());
        getrandom::fill(key.0.as_mut_slice())?;
        Ok(key)
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        (bytes.len() == KEY_LEN).then(|| {
            let mut key = Self(Box::default());
            key.0.copy_from_slice(bytes);
            key
        })
    }

    pub(crate) fn expose(&self) -> &[u8; KEY_LEN] {
        &self.0
    }

    /// Returns the nonce, followed by the ciphertext and its tag.
    pub(crate) fn seal(&self, aad: &[u8], msg: &[u8]) -> Result<Vec<u8>, Error> {
        let mut nonce = [0; NONCE_LEN];
        getrandom::fill(&mut nonce)?;
        let sealed = self.cipher().encrypt(&nonce.into(), Payload { msg, aad });
        Ok([nonce.as_slice(), &sealed.map_err(|_| Error::TooLarge)?].concat())
    }

    pub(crate) fn open(&self, aad: &[u8], sealed: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let (nonce, ciphertext) = sealed.split_first_chunk::<NONCE_LEN>()?;
        let mut buffer = Zeroizing::new(ciphertext.to_vec());
        self.cipher().decrypt_in_place(nonce.into(), aad, &mut *buffer).ok()?;
        Some(buffer)
    }

    pub(crate) fn wrap(&self, key: &Self) -> Result<Vec<u8>, Error> {
        self.seal(WRAPPED_KEY, key.expose())
    }

    pub(crate) fn unwrap_key(&self, wrapped: &[u8]) -> Option<Self> {
        Self::from_bytes(&self.open(WRAPPED_KEY, wrapped)?)
    }

    fn cipher(&self) -> Aes256Gcm {
        Aes256Gcm::new(self.expose().into())
    }
}

const WRAPPED_KEY: &[u8] = b"hospes data key";
