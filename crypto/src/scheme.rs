//! The registers from which global IDs come.

use std::fmt;
use std::str::FromStr;

use crate::GlobalIdError;

/// The discriminant is the first byte of a subject, and so part of every local ID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[repr(u8)]
pub enum Scheme {
    /// A number that only this member knows.
    Text = 1,
    Uuid = 2,
    UsSsn = 3,
    UsNpi = 4,
    BeNiss = 5,
    FiHetu = 6,
    NoFnr = 7,
    NlBsn = 8,
    SePnr = 9,
    DkCpr = 10,
    UkNhs = 11,
    /// Free text from a register that the whole federation shares.
    Shared = 12,
}

impl Scheme {
    pub const ALL: [Self; 12] = [
        Self::Text,
        Self::Uuid,
        Self::UsSsn,
        Self::UsNpi,
        Self::BeNiss,
        Self::FiHetu,
        Self::NoFnr,
        Self::NlBsn,
        Self::SePnr,
        Self::DkCpr,
        Self::UkNhs,
        Self::Shared,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Text => "text",
            Self::Uuid => "uuid",
            Self::UsSsn => "us-ssn",
            Self::UsNpi => "us-npi",
            Self::BeNiss => "be-niss",
            Self::FiHetu => "fi-hetu",
            Self::NoFnr => "no-fnr",
            Self::NlBsn => "nl-bsn",
            Self::SePnr => "se-pnr",
            Self::DkCpr => "dk-cpr",
            Self::UkNhs => "uk-nhs",
            Self::Shared => "shared",
        }
    }

    /// At another member, a `text` number would name a stranger.
    pub fn crosses_members(self) -> bool {
        self != Self::Text
    }

    pub(crate) fn from_byte(byte: u8) -> Option<Self> {
        Self::ALL.get(usize::from(byte).checked_sub(1)?).copied()
    }
}

impl FromStr for Scheme {
    type Err = GlobalIdError;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let name = name.trim();
        let named = |scheme: &Self| scheme.name().eq_ignore_ascii_case(name);
        Self::ALL.into_iter().find(named).ok_or(GlobalIdError::UnknownScheme)
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

crate::local::serde_as_text!(Scheme);
