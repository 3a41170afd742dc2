//! The keys of one source's graph: one seals its nodes, and one makes the digests that find them.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::{hkdf, hmac};
use hospes_crypto::random_bytes;
use hospes_store::{NodeKey, Person};
use serde::{Deserialize, Serialize};

use crate::Error;

const FORMAT: u8 = 1;

/// A keyed digest. It tells a thief nothing, and differs from member to member.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub(super) struct Key(#[serde(with = "hex")] pub(super) NodeKey);

/// What a sealed value is, so that one cannot pass for the other.
#[derive(Clone, Copy)]
pub(super) enum Part {
    Node,
    Content,
}

/// How a node stands to the one that it refers to, for a search in the other direction.
#[derive(Clone, Copy)]
pub(super) enum Relation {
    /// A Patient that links to it.
    LinksTo,
    /// A place, an encounter or a role that belongs to it.
    IsWithin,
    /// A record about it. No node has this alias: it only tells a Consent that one has changed.
    IsAbout,
}

pub(super) struct Cipher {
    sealing: LessSafeKey,
    index: hmac::Key,
}

impl Cipher {
    pub(super) fn new(secret: &[u8]) -> Result<Self, Error> {
        let parent = hkdf::Salt::new(hkdf::HKDF_SHA256, &[]).extract(secret);
        let unusable = |_| Error::GraphKey("the key is unusable".into());
        let sealing = parent.expand(&[b"seal"], &AES_256_GCM).map_err(unusable)?;
        let index = parent.expand(&[b"index"], hmac::HMAC_SHA256).map_err(unusable)?;
        Ok(Self { sealing: LessSafeKey::new(UnboundKey::from(sealing)), index: index.into() })
    }

    pub(super) fn resource(&self, resource_type: &str, id: &str) -> Key {
        self.digest(&[b"resource", resource_type.as_bytes(), id.as_bytes()])
    }

    pub(super) fn identifier(&self, system: &str, value: &str) -> Key {
        self.digest(&[b"identifier", system.as_bytes(), value.as_bytes()])
    }

    /// The same for every spelling of a person's identifier.
    pub(super) fn person(&self, person: Person) -> Key {
        self.digest(&[b"person", &serde_json::to_vec(&person).unwrap_or_default()])
    }

    pub(super) fn related(&self, relation: Relation, target: Key) -> Key {
        self.digest(&[b"relation", &[relation as u8], &target.0])
    }

    pub(super) fn text(&self, text: &[u8]) -> Key {
        self.digest(&[b"text", text])
    }

    /// `format ‖ nonce ‖ ciphertext ‖ tag`, bound to its node.
    pub(super) fn seal(
        &self,
        (part, node): (Part, Key),
        mut plain: Vec<u8>,
    ) -> Result<Vec<u8>, Error> {
        let nonce: [u8; NONCE_LEN] = random_bytes();
        (self.sealing.seal_in_place_append_tag(Nonce::from(&nonce), bound(part, node), &mut plain))
            .map_err(|_| Error::GraphKey("the key is unusable".into()))?;
        Ok([&[FORMAT], &nonce[..], &plain].concat())
    }

    pub(super) fn open(&self, (part, node): (Part, Key), sealed: &[u8]) -> Result<Vec<u8>, Error> {
        let open = || {
            let (nonce, rest) = sealed.strip_prefix(&[FORMAT])?.split_first_chunk::<NONCE_LEN>()?;
            let mut plain = rest.to_vec();
            let opened = self.sealing.open_in_place(nonce.into(), bound(part, node), &mut plain);
            let length = opened.ok()?.len();
            plain.truncate(length);
            Some(plain)
        };
        open().ok_or(Error::DamagedGraph)
    }

    fn digest(&self, fields: &[&[u8]]) -> Key {
        let mut context = hmac::Context::with_key(&self.index);
        for field in fields {
            context.update(&(field.len() as u64).to_be_bytes());
            context.update(field);
        }
        Key(context.sign().as_ref().first_chunk().copied().unwrap_or_default())
    }
}

fn bound(part: Part, node: Key) -> Aad<Vec<u8>> {
    Aad::from([&[FORMAT, part as u8], &node.0[..]].concat())
}

pub(super) fn stored(keys: impl IntoIterator<Item = Key>) -> Vec<NodeKey> {
    keys.into_iter().map(|key| key.0).collect()
}
