//! Identifiers, keys and envelopes. Nothing here reads a file, a socket or a clock.

mod envelope;
mod global;
mod id_cipher;
mod local;
mod log_box;
mod mac;
mod national;
mod padding;
mod scheme;
mod sealing_key;
mod secret;
mod systems;

pub use envelope::{Correspondent, EnvelopeError, EnvelopeKind, Envelopes};
pub use global::{GlobalId, GlobalIdError, Reading};
pub use id_cipher::{IdCipher, IdKey};
pub use local::{BadLocalId, KeyVersion, Kind, LocalId, Suite, UnknownName};
pub use log_box::{LogOpener, LogSealer};
pub use mac::{MacKey, Tag};
pub use scheme::Scheme;
pub use sealing_key::{KeyId, SealingPublic, SealingSecret};
pub use secret::{NoRandomness, random_bytes};
