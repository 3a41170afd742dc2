//! What a member knows about who works where, who cares for whom, and what patients want.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::Person;
use crate::detail::{
    Block, Consent, Contract, Delegation, Leave, Post, Referral, Review, Right, Stay, Task, Team,
    Treatment,
};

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

/// Declares each kind once: its variant, what it holds, and its name in the store.
macro_rules! kinds {
    ($($kind:ident $(($holds:ty))? = $name:literal,)*) => {
        /// Stored as JSON. A new field needs a default, and must be left out when it has that
        /// value, so that loading an unchanged row changes nothing.
        #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(tag = "kind")]
        pub enum Detail {
            $(#[serde(rename = $name)] $kind $(($holds))?,)*
        }

        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum FactKind {
            $($kind,)*
        }

        impl Detail {
            pub fn kind(&self) -> FactKind {
                match self {
                    $(Self::$kind { .. } => FactKind::$kind,)*
                }
            }
        }

        impl FactKind {
            pub const ALL: &[Self] = &[$(Self::$kind,)*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$kind => $name,)*
                }
            }
        }
    };
}

kinds! {
    Post(Post) = "post",
    Stay(Stay) = "stay",
    Treatment(Treatment) = "treatment",
    Gp = "gp",
    Referral(Referral) = "referral",
    Visit(Referral) = "visit",
    TeamMember(Team) = "team-member",
    TeamPatient(Team) = "team-patient",
    Task(Task) = "task",
    Delegation(Delegation) = "delegation",
    Leave(Leave) = "leave",
    Contract(Contract) = "contract",
    Block(Block) = "block",
    Consent(Consent) = "consent",
    Right(Right) = "right",
    Review(Review) = "review",
}

impl Period {
    pub fn contains(&self, time: Timestamp) -> bool {
        self.start <= time && self.end.is_none_or(|end| time < end)
    }
}

impl Detail {
    /// With the kind, the people and the start, this is what makes a later row a new edition of
    /// an earlier one.
    pub(crate) fn identity(&self) -> Vec<String> {
        let texts: &[&str] = match self {
            Self::Post(Post { role, department, .. }) | Self::Leave(Leave { role, department }) => {
                &[role, department]
            }
            Self::Stay(Stay { department })
            | Self::Referral(Referral { department, .. })
            | Self::Visit(Referral { department, .. }) => &[department],
            Self::Treatment(it) => &[&it.treatment, &it.department],
            Self::Gp => &[],
            Self::TeamMember(it) | Self::TeamPatient(it) => &[&it.team],
            Self::Task(it) => &[&it.treatment, &it.task, &it.document],
            Self::Delegation(it) => return vec![it.delegator.0.to_string()],
            Self::Contract(it) => &[&it.name],
            Self::Block(it) => &[&it.department, &it.member, &it.domain, &it.record],
            Self::Consent(it) => &[&it.member, &it.domain],
            Self::Right(it) => &[it.to.name()],
            Self::Review(it) => &[&it.role, it.right.map_or("", |right| right.name())],
        };
        texts.iter().map(|&text| text.to_owned()).collect()
    }

    pub(crate) fn user(&self) -> Option<&str> {
        match self {
            Self::Post(post) if !post.user.is_empty() => Some(&post.user),
            _ => None,
        }
    }
}

impl FactKind {
    /// Whether removing such a fact can open a record.
    pub fn restricts(self) -> bool {
        matches!(self, Self::Block | Self::Leave | Self::Review)
    }
}
