//! What a source received for one ticket. A peer's record ids would link the two members'
//! patients, so the log has only their number and their digest.

use sha2::{Digest, Sha256};

use crate::{Entry, Event};

const RECORDS: &str = "records";
const DIGEST: &str = "digest";
const BROKEN_OFF: &str = "broken off";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Receipt {
    pub records: u64,
    /// In hexadecimal.
    pub digest: String,
    pub broken_off: bool,
}

/// Counts records and digests their ids, in order. Both ends of an exchange must do so alike.
#[derive(Default)]
pub struct RecordTally {
    records: u64,
    digest: Sha256,
}

impl RecordTally {
    pub fn add(&mut self, id: &str) {
        self.records += 1;
        self.digest.update((id.len() as u64).to_be_bytes());
        self.digest.update(id);
    }

    pub fn receipt(self, broken_off: bool) -> Receipt {
        Receipt { records: self.records, digest: hex::encode(self.digest.finalize()), broken_off }
    }
}

impl Entry {
    pub fn with_receipt(self, receipt: &Receipt) -> Self {
        let entry = self.with(RECORDS, receipt.records).with(DIGEST, &receipt.digest);
        if receipt.broken_off { entry.with(BROKEN_OFF, true) } else { entry }
    }

    pub(crate) fn receipt(&self) -> Option<Receipt> {
        let detail = |name| self.details.get(name).filter(|_| self.event == Event::Receipt);
        Some(Receipt {
            records: detail(RECORDS)?.parse().ok()?,
            digest: detail(DIGEST)?.clone(),
            broken_off: detail(BROKEN_OFF).is_some(),
        })
    }
}
