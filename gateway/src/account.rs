//! What one calling system may do.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use hospes_federation::ContextName;
use hospes_store::ServiceAccount;
use jiff::Timestamp;

use crate::Credential;

#[derive(Clone, Debug)]
pub struct Account {
    pub name: String,
    pub rights: BTreeSet<Right>,
    /// Another member's context here may be the source of a translation.
    pub contexts: BTreeSet<ContextName>,
    /// The first moment at which the account no longer works.
    pub expires: Timestamp,
    /// Audited with each recovery that gives no reason, since gPAS and MII clients cannot give one.
    pub standing_reason: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Right {
    Issue,
    Recover,
    Translate,
    Decide,
    /// Learn whom a peer's ticket is about.
    Redeem,
    /// Read records, here and at peers.
    Query,
    /// Name a user in place of showing that user's token.
    ActForUser,
    /// Begin a timed exception for a user.
    Exception,
    /// Add patients, and tie their identifiers together.
    Feed,
    /// With `Feed`, make two patients one.
    Merge,
    /// With `Issue`, make stored pseudonyms.
    Assign,
    /// Delete stored pseudonyms, or anonymise their originals.
    Erase,
}

#[derive(Debug, thiserror::Error)]
#[error("expected some of {}", Right::ALL.map(Right::name).join(", "))]
pub struct UnknownRight;

impl Account {
    /// It counts only once the IdP has tagged it.
    pub fn to_stored(&self, credential: &Credential) -> ServiceAccount {
        ServiceAccount {
            name: self.name.clone(),
            digest: *credential.digest(),
            rights: self.rights.iter().map(ToString::to_string).collect(),
            contexts: self.contexts.iter().map(ToString::to_string).collect(),
            expires: self.expires,
            standing_reason: self.standing_reason.clone(),
            revoked: false,
            tag: Vec::new(),
        }
    }

    /// A right or a context that this program cannot read gives nothing.
    pub(crate) fn from_stored(stored: ServiceAccount) -> Self {
        Self {
            name: stored.name,
            rights: stored.rights.iter().flat_map(|right| right.parse()).collect(),
            contexts: stored.contexts.iter().flat_map(|context| context.parse()).collect(),
            expires: stored.expires,
            standing_reason: stored.standing_reason,
        }
    }
}

impl Right {
    pub const ALL: [Self; 12] = [
        Self::Issue,
        Self::Recover,
        Self::Translate,
        Self::Decide,
        Self::Redeem,
        Self::Query,
        Self::ActForUser,
        Self::Exception,
        Self::Feed,
        Self::Merge,
        Self::Assign,
        Self::Erase,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Issue => "issue",
            Self::Recover => "recover",
            Self::Translate => "translate",
            Self::Decide => "decide",
            Self::Redeem => "redeem",
            Self::Query => "query",
            Self::ActForUser => "act-for-user",
            Self::Exception => "exception",
            Self::Feed => "feed",
            Self::Merge => "merge",
            Self::Assign => "assign",
            Self::Erase => "erase",
        }
    }
}

impl FromStr for Right {
    type Err = UnknownRight;

    fn from_str(text: &str) -> Result<Self, UnknownRight> {
        Self::ALL.into_iter().find(|right| right.name() == text.trim()).ok_or(UnknownRight)
    }
}

impl fmt::Display for Right {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
