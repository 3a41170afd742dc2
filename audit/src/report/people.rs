//! Counting people, though each may have many local IDs.

use std::collections::HashMap;

use hospes_crypto::LocalId;

use crate::Entry;

/// The same for all of one person's IDs, and for no one else's.
type Fingerprint = [u8; 16];

/// Numbers people in the order in which a report meets them.
pub struct People {
    fingerprint: Box<dyn Fn(LocalId) -> Fingerprint + Send>,
    /// By text, since a `LocalId` always has the size of the longest.
    by_id: HashMap<String, u32>,
    by_fingerprint: HashMap<Fingerprint, u32>,
}

impl People {
    pub fn new(fingerprint: impl Fn(LocalId) -> Fingerprint + Send + 'static) -> Self {
        let (by_id, by_fingerprint) = Default::default();
        Self { fingerprint: Box::new(fingerprint), by_id, by_fingerprint }
    }

    /// The practitioner and the patient.
    pub(super) fn of(&mut self, entry: &Entry) -> Option<(u32, u32)> {
        let (user, patient) = entry.actor.practitioner.zip(entry.patient)?;
        Some((self.number(user), self.number(patient)))
    }

    pub(super) fn number(&mut self, id: LocalId) -> u32 {
        *self.by_id.entry(id.to_text()).or_insert_with(|| {
            let next = self.by_fingerprint.len() as u32;
            *self.by_fingerprint.entry((self.fingerprint)(id)).or_insert(next)
        })
    }
}
