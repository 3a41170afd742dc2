//! What a member knows about who works where, and who cares for whom.
//!
//! An empty text means "none", and matches nothing. A department is this member's, unless it is
//! written `member/department`.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::Person;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fact {
    pub patient: Option<Person>,
    pub practitioner: Option<Person>,
    pub period: Period,
    /// The other members from which the practitioner may come.
    pub via: Vec<String>,
    pub detail: Detail,
}

/// Includes its start and excludes its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Period {
    pub start: Timestamp,
    pub end: Option<Timestamp>,
}

/// Stored as JSON. A new field needs a default, and must be left out when it has that value, so
/// that loading an unchanged row changes nothing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Detail {
    Post(Post),
    Stay(Stay),
    Treatment(Treatment),
    Gp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum FactKind {
    Post,
    Stay,
    Treatment,
    Gp,
}

/// A practitioner's working period.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Post {
    pub role: String,
    pub user: String,
    pub name: String,
    pub department: String,
    pub discipline: String,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stay {
    pub department: String,
}

/// A patient's treatment by a practitioner, a department or both.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Treatment {
    pub treatment: String,
    pub department: String,
    pub capacity: String,
}

impl Period {
    pub fn contains(&self, time: Timestamp) -> bool {
        self.start <= time && self.end.is_none_or(|end| time < end)
    }
}

impl Detail {
    pub fn kind(&self) -> FactKind {
        match self {
            Self::Post(_) => FactKind::Post,
            Self::Stay(_) => FactKind::Stay,
            Self::Treatment(_) => FactKind::Treatment,
            Self::Gp => FactKind::Gp,
        }
    }

    /// With the kind, the people and the start, this is what makes a later row a new edition of
    /// an earlier one.
    pub(crate) fn identity(&self) -> [&str; 2] {
        match self {
            Self::Post(post) => [&post.role, &post.department],
            Self::Stay(stay) => [&stay.department, ""],
            Self::Treatment(treatment) => [&treatment.treatment, &treatment.department],
            Self::Gp => ["", ""],
        }
    }

    pub(crate) fn user(&self) -> Option<&str> {
        match self {
            Self::Post(post) if !post.user.is_empty() => Some(&post.user),
            _ => None,
        }
    }
}

impl FactKind {
    pub const ALL: [Self; 4] = [Self::Post, Self::Stay, Self::Treatment, Self::Gp];

    pub fn name(self) -> &'static str {
        match self {
            Self::Post => "post",
            Self::Stay => "stay",
            Self::Treatment => "treatment",
            Self::Gp => "gp",
        }
    }
}
