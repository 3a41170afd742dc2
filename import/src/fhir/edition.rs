//! Which of two editions of a resource is the later.

use std::cmp::Ordering;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Edition {
    /// `meta.lastUpdated`, or the time of a deletion.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) updated: Option<Timestamp>,
    /// The export's `transactionTime`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) exported: Option<Timestamp>,
}

impl Edition {
    /// `Equal` if their dates do not tell.
    pub(super) fn compare(self, other: Self) -> Ordering {
        let both = |date: fn(Self) -> Option<Timestamp>| Some(date(self)?.cmp(&date(other)?));
        match (both(|it| it.updated), both(|it| it.exported)) {
            (None, None) => both(Self::time).unwrap_or(Ordering::Equal),
            (updated, exported) => {
                updated.unwrap_or(Ordering::Equal).then(exported.unwrap_or(Ordering::Equal))
            }
        }
    }

    /// A moment at which it was the current one.
    pub(super) fn time(self) -> Option<Timestamp> {
        self.updated.or(self.exported)
    }
}
