//! A record: the labels that a policy judges, and the body that a permit releases.

use jiff::Timestamp;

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
    pub time: Option<Timestamp>,
    pub text: String,
    pub content_type: String,
}
