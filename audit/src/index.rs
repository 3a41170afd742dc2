//! The keyed index, through which entries are found without being opened.

use hospes_crypto::{LocalId, MacKey, SealingPublic};
use serde::{Deserialize, Serialize};

use crate::{Entry, Event};

pub(crate) type IndexTag = [u8; 16];

/// All that a role needs to write the log. It cannot read the log with it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WriterKey {
    pub recipient: SealingPublic,
    pub index: MacKey,
    /// While the index key is rotated: the staged one, or the one before.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub other_index: Option<MacKey>,
}

impl WriterKey {
    /// Those that another writer may have used lately, with the one in use first.
    pub fn indexes(&self) -> impl Iterator<Item = &MacKey> {
        [&self.index].into_iter().chain(&self.other_index)
    }
}

/// What entries can be found by.
#[derive(Clone, Copy)]
#[expect(clippy::large_enum_variant, reason = "a search has only a few")]
pub enum Subject<'a> {
    /// A patient or a practitioner, under one key version.
    Person(LocalId),
    User(&'a str),
    /// Every entry of the review queue.
    NeedsReview,
    /// Every verdict on one.
    Verdict,
}

impl Subject<'_> {
    pub(crate) fn tag(self, key: &MacKey) -> IndexTag {
        match self {
            Self::Person(id) => tag(key, &["person", &id.to_text()]),
            Self::User(user) => tag(key, &["user", user]),
            Self::NeedsReview => tag(key, &["needs review"]),
            Self::Verdict => tag(key, &["verdict"]),
        }
    }
}

pub(crate) fn tag<'a>(key: &MacKey, parts: impl IntoIterator<Item = &'a &'a str>) -> IndexTag {
    let mut short = IndexTag::default();
    short.copy_from_slice(&key.tag(parts.into_iter().map(|part| part.as_bytes()))[..16]);
    short
}

pub(crate) fn tags(entry: &Entry, key: &MacKey) -> Vec<IndexTag> {
    let people =
        [entry.patient, entry.actor.practitioner].into_iter().flatten().map(Subject::Person);
    let user = Some(entry.actor.user.as_str()).filter(|user| !user.is_empty()).map(Subject::User);
    let queued = entry.needs_review().then_some(Subject::NeedsReview);
    let review = queued.or((entry.event == Event::Verdict).then_some(Subject::Verdict));
    people.chain(user).chain(review).map(|subject| subject.tag(key)).collect()
}
