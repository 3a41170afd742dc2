//! A record: the labels that a policy judges, and the body that a permit releases.

use crate::RecordTime;

/// The most content that one row, or one message, holds.
pub const CHUNK_BYTES: usize = 256 * 1024;

/// A digest of a record's patient, labels and body. A permit names it, so that a record that is
/// relabelled or moved after the decision is not released.
pub type Revision = [u8; 16];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    pub id: String,
    pub revision: Revision,
    pub labels: RecordLabels,
}

/// An empty label matches nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct RecordLabels {
    pub domain: String,
    pub treatment: String,
    pub department: String,
    pub discipline: String,
    pub category: String,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RecordBody {
    pub time: Option<RecordTime>,
    pub text: String,
    pub content_type: String,
}

/// Whether two ids are equal, or name one FHIR resource as different sources store it:
/// `<Type>-<24 hex>`, which a named source follows with `.<8 hex>`.
pub fn is_same_record(one: &str, other: &str) -> bool {
    without_source(one) == without_source(other)
}

fn without_source(id: &str) -> &str {
    let is_hex = |text: &str, length| {
        text.len() == length && text.bytes().all(|it| matches!(it, b'0'..=b'9' | b'a'..=b'f'))
    };
    let resource = id.split_once('.').filter(|(resource, source)| {
        is_hex(source, 8)
            && resource.split_once('-').is_some_and(|(kind, digest)| {
                !kind.is_empty()
                    && kind.bytes().all(|it| it.is_ascii_alphabetic())
                    && is_hex(digest, 24)
            })
    });
    resource.map_or(id, |(resource, _)| resource)
}
