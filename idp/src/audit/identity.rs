//! Telling which of the log's IDs are one person's.

use std::collections::HashMap;
use std::sync::Arc;

use hospes_audit::report::People;
use hospes_crypto::LocalId;
use hospes_federation::ContextName;
use hospes_proto::Refusal;
use hospes_store::Store;

use crate::{Idp, Keys};

/// Stands for a global ID, so that a report holds none.
type Fingerprint = [u8; 16];

pub(super) struct Fingerprints {
    keys: Arc<Keys>,
    context: ContextName,
    merged_into: HashMap<Fingerprint, Fingerprint>,
}

impl Fingerprints {
    /// Sees through key versions. That is enough for practitioners, who are never merged.
    pub(super) fn new(idp: &Idp) -> Self {
        let (keys, context) = (idp.keys.get(), idp.node.member().main_context());
        Self { keys, context, merged_into: HashMap::new() }
    }

    pub(super) fn with_merges(self, store: &Store) -> Result<Self, Refusal> {
        let links = store.read(|facts| facts.links(|from, into| (self.of(from), self.of(into))))?;
        Ok(Self { merged_into: links.into_iter().collect(), ..self })
    }

    /// An ID whose key has been destroyed counts as a person of its own.
    pub(super) fn of(&self, id: LocalId) -> Fingerprint {
        let text = id.to_string();
        let person = self.keys.context(&self.context).and_then(|keys| keys.recover(&text, None));
        let name = person.as_ref().map_or(text.as_bytes(), |(_, it)| it.expose_whole_subject());
        let tag = self.keys.ring.own_key.tag([b"fingerprint", id.kind().name().as_bytes(), name]);
        let mut fingerprint = Fingerprint::default();
        fingerprint.copy_from_slice(&tag[..16]);
        // Links form trees. The bound is for a store that has been damaged.
        let path = std::iter::successors(Some(&fingerprint), |it| self.merged_into.get(*it));
        path.take(self.merged_into.len() + 1).last().copied().unwrap_or(fingerprint)
    }

    pub(super) fn into_people(self) -> People {
        People::new(move |id| self.of(id))
    }
}
