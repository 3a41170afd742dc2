//! What each kind of fact says, beside its people and its period.
//!
//! An empty text means "none", and matches nothing. A department is this member's, unless it is
//! written `member/department`.

use serde::{Deserialize, Serialize};

use crate::{Detail, Person};

/// In the `member` of a block or a consent, this stands for every other member.
pub const EVERY_PEER: &str = "*";

/// A practitioner's working period.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Post {
    pub role: String,
    pub user: String,
    pub name: String,
    pub department: String,
    pub discipline: String,
    /// Each a word, or `name=value`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub attributes: Vec<String>,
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

/// A referral or a planned visit, to a practitioner, a department or both.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Referral {
    pub department: String,
    /// The protected domain that it concerns, if any.
    pub domain: String,
}

/// A practitioner's place in a care team, or a patient's in its care.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Team {
    pub team: String,
    /// The protected domain in which the team cares for the patient, if any.
    pub domain: String,
}

/// A document of a treatment that is to be written or signed. Its period ends when it is done.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Task {
    pub treatment: String,
    pub task: String,
    pub document: String,
}

/// The fact's practitioner acts for another.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Delegation {
    pub delegator: Person,
    /// A substitute goes on while the delegator is on leave, and a delegate does not.
    pub substitute: bool,
}

/// Suspends the posts that have this role and department. An empty one stands for any.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Leave {
    pub role: String,
    pub department: String,
}

/// Lets a peer's staff work on some records: those of the fact's patient, or else of all.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Contract {
    pub name: String,
    pub member: String,
    pub domains: Vec<String>,
    pub disciplines: Vec<String>,
}

/// Covers the requests that meet all that it names, the fact's practitioner included.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Block {
    /// Of the one who asks.
    pub department: String,
    pub member: String,
    pub domain: String,
    pub record: String,
    /// The patient lets an emergency break it.
    pub yields: bool,
}

/// To the fact's practitioner, or to sharing with a member. An empty domain stands for all.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Consent {
    pub member: String,
    pub domain: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Right {
    pub to: ExceptionKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ExceptionKind {
    /// For one request.
    Overrule,
    /// One patient, as if on the user's own ward, for a while.
    Opening,
    /// One protected record, for a while.
    Emergency,
}

/// A review, at the fact's start, of what a practitioner had been given by then.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Review {
    /// With neither a role nor a right, it covers all of both.
    pub role: String,
    pub right: Option<ExceptionKind>,
    pub revoked: bool,
    pub reviewer: String,
}

impl Post {
    /// Someone from outside, whose periods are short and who is reviewed more often.
    pub fn is_external(&self) -> bool {
        self.attributes.iter().any(|attribute| attribute == "external")
    }
}

impl Block {
    /// Whether it covers everyone at this peer, and every record.
    pub fn shuts_out(&self, peer: &str) -> bool {
        [peer, EVERY_PEER].contains(&self.member.as_str())
            && [&self.department, &self.domain, &self.record].iter().all(|it| it.is_empty())
    }
}

impl Review {
    /// Whether it is about this post or right.
    pub fn covers(&self, given: &Detail) -> bool {
        let of_all = self.role.is_empty() && self.right.is_none();
        match given {
            Detail::Post(post) => of_all || post.role == self.role,
            Detail::Right(right) => of_all || Some(right.to) == self.right,
            _ => false,
        }
    }
}

impl ExceptionKind {
    pub const ALL: [Self; 3] = [Self::Overrule, Self::Opening, Self::Emergency];

    pub fn name(self) -> &'static str {
        match self {
            Self::Overrule => "overrule",
            Self::Opening => "opening",
            Self::Emergency => "emergency",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.name() == name)
    }
}
