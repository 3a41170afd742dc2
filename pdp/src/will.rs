//! The patient's blocks and consents, as one practitioner's request sees them.

use hospes_store::{Block, Detail, EVERY_PEER, Fact, Person, Record, is_same_record};

use crate::situation::{Occasion, Situation};

#[derive(Default)]
pub(crate) struct Will {
    /// The running ones that name this doctor, or no practitioner.
    blocks: Vec<Block>,
    /// The domains of the consents to the doctor, and to their member. An empty one is all.
    for_doctor: Vec<String>,
    for_member: Vec<String>,
}

/// Of several blocks, the firmest holds.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Blocked {
    No,
    ButForEmergencies,
    Firmly,
}

impl Will {
    pub(crate) fn add(&mut self, fact: &Fact, doctor: Option<Person>, occasion: &Occasion) {
        if !fact.period.contains(occasion.now) {
            return;
        }
        match &fact.detail {
            // A block needs no `via`: to claim to be a blocked practitioner gains nothing.
            Detail::Block(block) if fact.practitioner.is_none() || fact.practitioner == doctor => {
                self.blocks.push(block.clone());
            }
            Detail::Consent(it) if occasion.honours(fact, doctor) => {
                self.for_doctor.push(it.domain.clone());
            }
            Detail::Consent(it) if names_origin(&it.member, occasion) => {
                self.for_member.push(it.domain.clone());
            }
            _ => {}
        }
    }

    pub(crate) fn names_doctor(&self) -> bool {
        !self.for_doctor.is_empty()
    }

    pub(crate) fn names_record(&self, id: &str) -> bool {
        self.blocks.iter().any(|block| is_about(&block.record, id))
    }

    pub(crate) fn consents_to_doctor(&self, domain: &str) -> bool {
        self.for_doctor.iter().any(|named| fits(named, domain))
    }

    pub(crate) fn consents_to_member(&self, domain: &str) -> bool {
        self.for_member.iter().any(|named| fits(named, domain))
    }

    pub(crate) fn consents_to_all(&self) -> bool {
        self.for_doctor.iter().chain(&self.for_member).any(String::is_empty)
    }
}

impl Situation {
    pub(crate) fn blocks_record(&self, record: &Record) -> Blocked {
        self.blocked_here(|Block { domain, record: id, .. }| {
            fits(domain, &record.labels.domain) && (id.is_empty() || is_about(id, &record.id))
        })
    }

    pub(crate) fn blocks_any_record(&self) -> Blocked {
        self.blocked_here(|_| true)
    }

    pub(crate) fn blocks_every_record(&self) -> bool {
        self.blocked_here(|it| it.domain.is_empty() && it.record.is_empty()) != Blocked::No
    }

    /// A block on a domain or a record is about this member's records, and stops no query.
    pub(crate) fn blocks_asking(&self, peer: &str) -> Blocked {
        self.blocked(|Block { member, domain, record, .. }| {
            ["", EVERY_PEER, peer, self.occasion.home.as_str()].contains(&member.as_str())
                && domain.is_empty()
                && record.is_empty()
        })
    }

    /// By the blocks that keep this member's records from the request.
    fn blocked_here(&self, covers: impl Fn(&Block) -> bool) -> Blocked {
        self.blocked(|it| {
            (it.member.is_empty() || names_origin(&it.member, &self.occasion)) && covers(it)
        })
    }

    fn blocked(&self, covers: impl Fn(&Block) -> bool) -> Blocked {
        let departments = &self.doctor.departments;
        let blocks = self.will.blocks.iter().filter(|block| {
            (block.department.is_empty() || departments.contains(&block.department))
                && covers(block)
        });
        let firmness =
            |it: &Block| if it.yields { Blocked::ButForEmergencies } else { Blocked::Firmly };
        blocks.map(firmness).max().unwrap_or(Blocked::No)
    }
}

fn names_origin(member: &str, occasion: &Occasion) -> bool {
    member == occasion.origin.as_str() || (member == EVERY_PEER && !occasion.at_home())
}

fn fits(named: &str, actual: &str) -> bool {
    named.is_empty() || named == actual
}

/// Loading reads a block's `12.0` as `12`, and keeps a record's id as it was written.
fn is_about(blocked: &str, id: &str) -> bool {
    is_same_record(blocked, id) || id.strip_suffix(".0") == Some(blocked)
}
