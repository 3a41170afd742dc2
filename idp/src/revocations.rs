//! What has been ended, kept in the keyring. A row that was once genuine stays so, and a restore or
//! a writer of the database can put it back; neither can change the keyring.

use std::collections::{BTreeMap, BTreeSet};

use aws_lc_rs::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};

const NAME_BYTES: usize = 12;

/// Holds digests, so that each entry is small.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Revocations {
    /// The terms of grants, accounts and duties.
    ended: BTreeSet<String>,
    /// By user, the serial number of the latest password.
    passwords: BTreeMap<String, u64>,
    /// False until it has taken up what only the store knew: the revocations of the first release,
    /// or those since a restored keyring's backup.
    pub(crate) is_complete: bool,
}

impl Revocations {
    /// For a new member.
    pub(crate) fn none() -> Self {
        Self { is_complete: true, ..Self::default() }
    }

    pub(crate) fn distrust(&mut self) {
        self.is_complete = false;
    }

    pub(crate) fn has_ended(&self, terms: &[u8]) -> bool {
        self.ended.contains(&name(terms))
    }

    /// The same terms can be given again, and then count again.
    pub(crate) fn set_ended(&mut self, terms: &[u8], is_ended: bool) {
        match is_ended {
            true => self.ended.insert(name(terms)),
            false => self.ended.remove(&name(terms)),
        };
    }

    /// A password with a lower serial number has been replaced.
    pub(crate) fn latest_password(&self, user: &str) -> u64 {
        self.passwords.get(&name(user.as_bytes())).copied().unwrap_or(0)
    }

    pub(crate) fn note_password(&mut self, user: &str, serial: u64) {
        if serial > self.latest_password(user) {
            self.passwords.insert(name(user.as_bytes()), serial);
        }
    }
}

fn name(bytes: &[u8]) -> String {
    hex::encode(digest(&SHA256, bytes).as_ref().get(..NAME_BYTES).unwrap_or_default())
}
