//! What one calling system may do.

use std::collections::BTreeSet;
use std::fmt;

use jiff::Timestamp;

use crate::Context;

#[derive(Clone, Debug)]
pub struct Account {
    pub name: String,
    pub rights: BTreeSet<Right>,
    /// Another member's context here may be the source of a translation.
    pub contexts: BTreeSet<Context>,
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
    /// Name a user in place of showing that user's token.
    ActForUser,
}

impl fmt::Display for Right {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Issue => "issue",
            Self::Recover => "recover",
            Self::Translate => "translate",
            Self::Decide => "decide",
            Self::ActForUser => "act-for-user",
        })
    }
}
