//! From a global ID to a local ID and back.
//!
//! ```text
//! prefix  = HMAC-SHA-256(Kh, context ‖ ":" ‖ kind)
//! compact = AES-256-CBC(Ke, IV = 0, HMAC-SHA-256(prefix, subject)[..12] ‖ subject)
//! classic = AES-256-CBC(Ke, IV = 0, prefix ‖ subject ‖ 12 zero bytes)
//! ```
//!
//! In `compact` the tag acts as a synthetic IV, which is what makes the fixed IV sound.

use aes::cipher::{
    BlockCipherDecrypt, BlockCipherEncrypt, BlockModeDecrypt, BlockModeEncrypt, InnerIvInit,
    KeyInit,
};
use aes::{Aes256, Block};
use hmac::{HmacReset, Mac};
use serde::{Deserialize, Serialize};
use sha2::Sha256;
use subtle::ConstantTimeEq;
use zeroize::{Zeroize, Zeroizing};

use crate::global::SUBJECT_LEN;
use crate::local::{CLASSIC_LEN, MAX_CIPHERTEXT_LEN, TAG_LEN};
use crate::mac::{keyed, keyed_as};
use crate::secret::Secret;
use crate::{BadLocalId, GlobalId, KeyVersion, Kind, LocalId, NoRandomness, Suite};

/// How many IDs go through AES together.
const LANES: usize = 64;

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
    tagger: Tagger,
}

/// It returns to its keyed state after each tag, so a batch copies and wipes it only once.
#[derive(Clone)]
struct Tagger(HmacReset<Sha256>);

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
            KindKey { tagger: Tagger(keyed_as(&prefix)), prefix }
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

    /// Whether this version's suite has room for the person's value. `classic` has 19 bytes.
    pub fn has_room_for(&self, person: &GlobalId) -> bool {
        self.suite == Suite::Compact || !person.is_long()
    }

    /// A long value gets a `compact` ID under any key, so that every ID can be recovered. To keep
    /// to the key's suite, ask [`Self::has_room_for`] first.
    pub fn issue(&self, kind: Kind, person: &GlobalId) -> LocalId {
        if person.is_long() {
            return self.issue_long(kind, person.expose_whole_subject());
        }
        let mut buffer = [0; CLASSIC_LEN];
        let message = self.compose(kind, person.expose_subject(), &mut buffer);
        self.encrypt(message);
        LocalId::new(kind, self.suite, self.version, message)
    }

    pub fn recover(&self, id: &LocalId) -> Result<GlobalId, BadLocalId> {
        if id.is_long() {
            return self.recover_long(id);
        }
        if (id.version(), id.suite()) != (self.version, self.suite) {
            return Err(BadLocalId);
        }
        let mut decrypted = Zeroizing::new([0; 64]);
        self.decrypt(id, decrypted.as_mut_slice());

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

    /// [`Self::issue`] for many. AES is several times faster on blocks that do not depend on one
    /// another, so this takes every ID's first block, and then every second.
    pub fn issue_all<'a>(
        &self,
        kind: Kind,
        people: impl IntoIterator<Item = &'a GlobalId>,
    ) -> Vec<LocalId> {
        let mut people = people.into_iter();
        if self.suite != Suite::Compact {
            return people.map(|person| self.issue(kind, person)).collect();
        }
        let mut ids = Vec::with_capacity(people.size_hint().0);
        let mut tagger = self.key(kind).tagger.clone();
        let [mut firsts, mut seconds] = [[Block::default(); LANES]; 2];
        let mut long = Vec::new();
        loop {
            let mut count = 0;
            for ((first, second), person) in firsts.iter_mut().zip(&mut seconds).zip(&mut people) {
                if person.is_long() {
                    long.push((ids.len() + count, person));
                }
                let subject = person.expose_subject();
                first.0[..12].copy_from_slice(&tagger.tag(subject));
                first.0[12..].copy_from_slice(&subject[..4]);
                second.0.copy_from_slice(&subject[4..]);
                count += 1;
            }
            let (firsts, seconds) = (firsts.split_at_mut(count).0, seconds.split_at_mut(count).0);
            self.aes.encrypt_blocks(firsts);
            seconds.iter_mut().zip(&*firsts).for_each(|(second, first)| chain(second, &first.0));
            self.aes.encrypt_blocks(seconds);
            ids.extend(firsts.iter().zip(&*seconds).map(|(first, second)| {
                LocalId::new(kind, self.suite, self.version, [first.0, second.0].as_flattened())
            }));
            if count < LANES {
                break;
            }
        }
        // A lane has two blocks, so it only kept a long value's place.
        for (place, person) in long {
            if let Some(id) = ids.get_mut(place) {
                *id = self.issue(kind, person);
            }
        }
        ids
    }

    /// [`Self::recover`] for many, whose blocks are decrypted together.
    pub fn recover_all(&self, ids: &[LocalId]) -> Vec<Result<GlobalId, BadLocalId>> {
        if self.suite != Suite::Compact {
            return ids.iter().map(|id| self.recover(id)).collect();
        }
        // Sized once, so that no reallocation leaves a copy behind.
        let mut people = Vec::with_capacity(ids.len());
        let mut taggers = Kind::ALL.map(|kind| self.key(kind).tagger.clone());
        let mut blocks = [[Block::default(); 2]; LANES];
        for ids in ids.chunks(LANES) {
            let blocks = blocks.split_at_mut(ids.len()).0;
            for (pair, id) in blocks.iter_mut().zip(ids) {
                *pair = id.first_blocks().map(Block::from);
            }
            self.aes.decrypt_blocks(blocks.as_flattened_mut());
            people.extend(blocks.iter_mut().zip(ids).map(|([first, second], id)| {
                if id.is_long() {
                    return self.recover_long(id);
                }
                chain(second, &id.first_blocks()[0]);
                let mut subject = [0; SUBJECT_LEN];
                subject[..4].copy_from_slice(&first.0[12..]);
                subject[4..].copy_from_slice(second);
                let tagger = taggers.get_mut(id.kind() as usize).ok_or(BadLocalId)?;
                let [tag @ .., _, _, _, _] = &first.0;
                let (tag, expected) = (as_number(tag), as_number(&tagger.tag(&subject)));
                let ours = (id.version(), id.suite()) == (self.version, self.suite);
                let genuine = bool::from(tag.ct_eq(&expected)) && ours;
                genuine.then(|| GlobalId::from_subject(&subject)).flatten().ok_or(BadLocalId)
            }));
        }
        blocks.as_flattened_mut().iter_mut().for_each(|block| block.0.zeroize());
        people
    }

    fn issue_long(&self, kind: Kind, subject: &[u8]) -> LocalId {
        let tag = self.key(kind).tagger.clone().tag(subject);
        let mut message = [&tag, subject].concat();
        self.encrypt(&mut message);
        LocalId::new(kind, Suite::Compact, self.version, &message)
    }

    fn recover_long(&self, id: &LocalId) -> Result<GlobalId, BadLocalId> {
        let mut buffer = Zeroizing::new([0; MAX_CIPHERTEXT_LEN]);
        let message = self.decrypt(id, buffer.as_mut_slice());
        let (tag, subject) = message.split_first_chunk::<TAG_LEN>().ok_or(BadLocalId)?;
        let expected = self.key(id.kind()).tagger.clone().tag(subject);
        let genuine = bool::from(tag.ct_eq(&expected)) && id.version() == self.version;
        genuine.then(|| GlobalId::from_subject(subject)).flatten().ok_or(BadLocalId)
    }

    fn encrypt(&self, message: &mut [u8]) {
        cbc::Encryptor::inner_iv_init(&self.aes, &Block::default())
            .encrypt_blocks(Block::slice_as_chunks_mut(message).0);
    }

    /// Returns the part of `buffer` that holds the plaintext.
    fn decrypt<'a>(&self, id: &LocalId, buffer: &'a mut [u8]) -> &'a [u8] {
        let (message, _) = buffer.split_at_mut(id.ciphertext().len());
        message.copy_from_slice(id.ciphertext());
        cbc::Decryptor::inner_iv_init(&self.aes, &Block::default())
            .decrypt_blocks(Block::slice_as_chunks_mut(message).0);
        message
    }

    fn key(&self, kind: Kind) -> &KindKey {
        match kind {
            Kind::Patient => &self.patient,
            Kind::Practitioner => &self.practitioner,
            Kind::Other => &self.other,
        }
    }

    /// Writes the plaintext for a 20-byte subject, and returns the part that the suite encrypts.
    fn compose<'a>(&self, kind: Kind, subject: &[u8], buffer: &'a mut [u8; 64]) -> &'a mut [u8] {
        match self.suite {
            Suite::Compact => {
                buffer[..12].copy_from_slice(&self.key(kind).tagger.clone().tag(subject));
                buffer[12..32].copy_from_slice(subject);
                &mut buffer[..32]
            }
            Suite::Classic => {
                buffer[..32].copy_from_slice(self.key(kind).prefix.as_slice());
                buffer[32..52].copy_from_slice(subject);
                buffer
            }
        }
    }
}

impl Tagger {
    #[inline]
    fn tag(&mut self, subject: &[u8]) -> [u8; 12] {
        let mut tag = [0; 12];
        self.0.update(subject);
        tag.copy_from_slice(&self.0.finalize_reset().as_bytes().0[..12]);
        tag
    }
}

/// CBC's step from one block to the next.
fn chain(block: &mut Block, previous: &[u8; 16]) {
    block.0 = (u128::from_ne_bytes(block.0) ^ u128::from_ne_bytes(*previous)).to_ne_bytes();
}

/// A tag as one element, for a constant-time comparison.
fn as_number(tag: &[u8; 12]) -> u128 {
    let mut bytes = [0; 16];
    bytes[..12].copy_from_slice(tag);
    u128::from_ne_bytes(bytes)
}

/// A constant-time comparison costs per element, so compare eight words rather than 64 bytes.
fn as_words(bytes: &[u8; 64]) -> [u64; 8] {
    let mut words = [0; 8];
    for (word, chunk) in words.iter_mut().zip(bytes.as_chunks().0) {
        *word = u64::from_ne_bytes(*chunk);
    }
    words
}
