//! What an entry says. It is stored as JSON, so a field that is added needs a default.

use std::collections::{BTreeMap, BTreeSet};

use hospes_crypto::{KeyVersion, LocalId};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    pub event: Event,
    /// The reason, if the request was refused or failed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refused: Option<String>,
    pub actor: Actor,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub patient: Option<LocalId>,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub purpose: String,
    /// Why an exception was made, or an ID recovered.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub reason: String,
    /// The records that a decision opened.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub opened: Vec<Opened>,
    /// How many it kept closed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub denied: Option<u64>,
    /// Why someone should look at this entry.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub review: BTreeSet<Flag>,
    /// The digest of the policy in force.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub policy: String,
    /// Ticket ids in hexadecimal, by the context at the other end.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub tickets: BTreeMap<String, String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub batch: Option<Batch>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub details: BTreeMap<String, String>,
    /// Tells one page under a ticket from another. It is not stored, since a peer wrote it.
    #[serde(skip)]
    pub page_asked: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Event {
    SignIn,
    /// A token was asked for, for one patient.
    Token,
    Decision,
    /// A timed exception was asked for.
    Exception,
    /// As a source, the IdP sealed global IDs to another IdP.
    Conversion,
    /// As a target, the IdP issued local IDs for a transfer.
    Acceptance,
    /// The PDP handed a translation's result to a person or another system.
    Translation,
    /// As a source, the repository received records from a peer.
    Receipt,
    Issue,
    Recovery,
    /// A service account asked the gateway for what it may not have.
    Call,
    /// `details` has the `act`.
    Administration,
    LogRead,
    /// On an exception. `details` has its `entry` and the `verdict`, and `reason` has the note.
    Verdict,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Flag {
    Overrule,
    Opening,
    Emergency,
    /// Something went out that a block of the patient's covers.
    BlockBroken,
    /// The exception was not honoured.
    OverLimit,
    NoRight,
}

/// Who did it. Fields that are not known are empty.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Actor {
    /// Where the request began.
    pub member: String,
    /// A user, an operator or a system of this member.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub user: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub practitioner: Option<LocalId>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub posts: Vec<HeldPost>,
    /// The service whose certificate carried the request.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub through: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HeldPost {
    pub role: String,
    pub department: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Opened {
    pub id: String,
    pub domain: String,
    pub category: String,
    pub rules: Vec<String>,
    /// No ordinary rule opened it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub exception: bool,
}

/// Many identifiers in one request.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Batch {
    pub context: String,
    pub count: u64,
    pub failed: u64,
    /// SHA-256 of this member's local IDs that did not fail, each followed by a line feed.
    pub digest: String,
    /// Those that the IDs are under.
    #[serde(default)]
    pub key_versions: BTreeSet<KeyVersion>,
}

impl Entry {
    pub fn new(event: Event, actor: Actor) -> Self {
        Self {
            event,
            refused: None,
            actor,
            patient: None,
            purpose: String::new(),
            reason: String::new(),
            opened: Vec::new(),
            denied: None,
            review: BTreeSet::new(),
            policy: String::new(),
            tickets: BTreeMap::new(),
            batch: None,
            details: BTreeMap::new(),
            page_asked: String::new(),
        }
    }

    pub fn act(act: &str, actor: Actor) -> Self {
        Self::new(Event::Administration, actor).with("act", act)
    }

    pub fn with(mut self, detail: &str, value: impl ToString) -> Self {
        self.details.insert(detail.into(), value.to_string());
        self
    }

    pub fn add_ticket(&mut self, other_end: &str, id: &[u8]) {
        self.tickets.insert(other_end.into(), hex::encode(id));
    }
}

impl Event {
    pub const ALL: [Self; 14] = [
        Self::SignIn,
        Self::Token,
        Self::Decision,
        Self::Exception,
        Self::Conversion,
        Self::Acceptance,
        Self::Translation,
        Self::Receipt,
        Self::Issue,
        Self::Recovery,
        Self::Call,
        Self::Administration,
        Self::LogRead,
        Self::Verdict,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::SignIn => "sign-in",
            Self::Token => "token",
            Self::Decision => "decision",
            Self::Exception => "exception",
            Self::Conversion => "conversion",
            Self::Acceptance => "acceptance",
            Self::Translation => "translation",
            Self::Receipt => "receipt",
            Self::Issue => "issue",
            Self::Recovery => "recovery",
            Self::Call => "call",
            Self::Administration => "administration",
            Self::LogRead => "log-read",
            Self::Verdict => "verdict",
        }
    }
}

impl Flag {
    pub fn name(self) -> &'static str {
        match self {
            Self::Overrule => "overrule",
            Self::Opening => "opening",
            Self::Emergency => "emergency",
            Self::BlockBroken => "block-broken",
            Self::OverLimit => "over-limit",
            Self::NoRight => "no-right",
        }
    }
}

impl Batch {
    /// Takes each item's local ID, or `None` if it failed.
    pub fn of<'a>(context: &str, ids: impl IntoIterator<Item = Option<&'a str>>) -> Self {
        let (mut digest, mut count, mut failed) = (Sha256::new(), 0, 0);
        let (mut key_versions, mut head) = (BTreeSet::new(), None);
        for id in ids {
            count += 1;
            let Some(id) = id else {
                failed += 1;
                continue;
            };
            [id, "\n"].iter().for_each(|part| digest.update(part));
            // The first four characters hold the version, so most IDs need no parsing.
            if head != id.get(..4) {
                head = id.get(..4);
                key_versions.extend(id.parse().map(|id: LocalId| id.version()));
            }
        }
        let digest = hex::encode(digest.finalize());
        Self { context: context.into(), count, failed, digest, key_versions }
    }
}
