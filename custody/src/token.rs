//! A data key wrapped by an AES key that never leaves a PKCS#11 token.

use std::path::PathBuf;

use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::error::{Error as Pkcs11Error, RvError};
use cryptoki::mechanism::Mechanism;
use cryptoki::mechanism::aead::GcmParams;
use cryptoki::object::{Attribute, KeyType, ObjectClass, ObjectHandle};
use cryptoki::session::{Session, UserType};
use cryptoki::types::AuthPin;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::cipher::{KEY_LEN, Key, NONCE_LEN};
use crate::{Error, disk};

const TAG_BITS: u64 = 128;
/// A key's ciphertext and its tag. What is stored is the IV and then these, so the length of the
/// whole gives that of the IV.
const ENCRYPTED_LEN: usize = KEY_LEN + TAG_BITS as usize / 8;

/// A module is initialised and finalised for the whole process, so its users take turns.
static MODULE_IN_USE: Mutex<()> = Mutex::new(());

/// Where to find a wrapping key in a PKCS#11 token.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Token {
    /// The vendor's shared library.
    pub module: PathBuf,
    pub label: String,
    /// The label of an AES-256 key, which is made if the token has none.
    pub key_label: String,
    /// A file that holds the user's PIN.
    pub pin_file: PathBuf,
}

#[derive(Debug, thiserror::Error)]
enum Problem {
    #[error("the module shows no token with this label; is it plugged in and initialised?")]
    Absent,
    #[error("the PIN is wrong")]
    WrongPin,
    #[error("it has no AES key labelled {0:?}")]
    NoKey(String),
    #[error("it has several AES keys labelled {0:?}; give them different labels")]
    SeveralKeys(String),
    #[error("its key {0:?} is not the one that is needed")]
    WrongKey(String),
    #[error("it encrypts under no random IV of 12 bytes or more; use another kind of custody")]
    BadIv,
    #[error(transparent)]
    Module(#[from] Pkcs11Error),
}

impl Token {
    pub(crate) fn wrap(&self, key: &Key) -> Result<Vec<u8>, Error> {
        let mut nonce = [0; NONCE_LEN];
        getrandom::fill(&mut nonce)?;
        self.with_session(|session| {
            let wrapping_key = match self.find_key(session) {
                Err(Problem::NoKey(_)) => self.generate_key(session)?,
                found => found?,
            };
            // A token that chooses the IV itself refuses ours. It wants zeros to write over, as
            // CloudHSM does, or no IV at all, as Luna does in FIPS mode.
            let offer = |iv: &mut [u8]| encrypt(session, wrapping_key, iv, key);
            offer(&mut nonce).or_else(|first| match offer(&mut [0; NONCE_LEN]) {
                Err(Problem::Module(_)) => offer(&mut []).map_err(|_| first),
                outcome => outcome,
            })
        })
    }

    pub(crate) fn unwrap_key(&self, wrapped: &[u8]) -> Result<Key, Error> {
        self.with_session(|session| {
            let wrong_key = || Problem::WrongKey(self.key_label.clone());
            let (iv, encrypted) =
                wrapped.split_last_chunk::<ENCRYPTED_LEN>().ok_or_else(wrong_key)?;
            let key = session.decrypt(&gcm(&mut iv.to_vec())?, self.find_key(session)?, encrypted);
            key.ok().and_then(|key| Key::from_bytes(&Zeroizing::new(key))).ok_or_else(wrong_key)
        })
    }

    fn with_session<T>(
        &self,
        work: impl FnOnce(&Session) -> Result<T, Problem>,
    ) -> Result<T, Error> {
        let pin = self.pin()?;
        let _turn = MODULE_IN_USE.lock();
        let run = || -> Result<T, Problem> {
            let module = Pkcs11::new(&self.module)?;
            module.initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK))?;
            let result = self.log_in(&module, &pin).and_then(|session| work(&session));
            module.finalize()?;
            result
        };
        run().map_err(|problem| Error::Token {
            token: self.label.clone(),
            problem: problem.to_string(),
        })
    }

    fn pin(&self) -> Result<AuthPin, Error> {
        let file = disk::read(&self.pin_file)?;
        let pin = str::from_utf8(&file).map_err(|_| Error::Foreign {
            path: self.pin_file.clone(),
            what: "PIN file in UTF-8",
        })?;
        Ok(pin.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']).into())
    }

    fn log_in(&self, module: &Pkcs11, pin: &AuthPin) -> Result<Session, Problem> {
        let is_ours =
            |slot: &_| module.get_token_info(*slot).is_ok_and(|t| t.label() == self.label);
        let slot = module.get_slots_with_token()?.into_iter().find(is_ours);
        let session = module.open_rw_session(slot.ok_or(Problem::Absent)?)?;
        match session.login(UserType::User, Some(pin)) {
            Ok(()) => Ok(session),
            Err(Pkcs11Error::Pkcs11(RvError::PinIncorrect, _)) => Err(Problem::WrongPin),
            Err(other) => Err(other.into()),
        }
    }

    fn find_key(&self, session: &Session) -> Result<ObjectHandle, Problem> {
        match session.find_objects(&self.key_identity())?.as_slice() {
            [key] => Ok(*key),
            [] => Err(Problem::NoKey(self.key_label.clone())),
            _ => Err(Problem::SeveralKeys(self.key_label.clone())),
        }
    }

    fn generate_key(&self, session: &Session) -> Result<ObjectHandle, Pkcs11Error> {
        let mut template = self.key_identity();
        template.extend([
            Attribute::ValueLen(32.into()),
            Attribute::Token(true),
            Attribute::Private(true),
            Attribute::Sensitive(true),
            Attribute::Extractable(false),
            Attribute::Encrypt(true),
            Attribute::Decrypt(true),
        ]);
        session.generate_key(&Mechanism::AesKeyGen, &template)
    }

    fn key_identity(&self) -> Vec<Attribute> {
        vec![
            Attribute::Class(ObjectClass::SECRET_KEY),
            Attribute::KeyType(KeyType::AES),
            Attribute::Label(self.key_label.clone().into_bytes()),
        ]
    }
}

/// Returns the IV that the token used, the ciphertext and the tag. The token may write its own IV
/// over `iv`, or append it to its output.
fn encrypt(
    session: &Session,
    wrapping_key: ObjectHandle,
    iv: &mut [u8],
    key: &Key,
) -> Result<Vec<u8>, Problem> {
    let output = session.encrypt(&gcm(iv)?, wrapping_key, key.expose())?;
    let (encrypted, appended) = output.split_at_checked(ENCRYPTED_LEN).ok_or(Problem::BadIv)?;
    let used = if appended.is_empty() { &*iv } else { appended };
    // Two keys under one IV would give away both.
    if used.len() < NONCE_LEN || used.iter().all(|&byte| byte == 0) {
        return Err(Problem::BadIv);
    }
    Ok([used, encrypted].concat())
}

fn gcm(nonce: &mut [u8]) -> Result<Mechanism<'_>, Pkcs11Error> {
    GcmParams::new(nonce, b"hospes data key", TAG_BITS.into()).map(Mechanism::AesGcm)
}
