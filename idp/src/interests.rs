//! The wishes that concern a privacy officer themselves. One who is also a clinician could
//! otherwise open any record, with no review.

use std::collections::BTreeSet;

use hospes_store::{Detail, EVERY_PEER, Error, Fact, Person, Snapshot};
use jiff::Timestamp;

use crate::Duty;

/// The ways in which an officer could come to read one patient's records. What is yet to begin, or
/// is suspended or revoked, counts too, since it may hold tomorrow.
pub(crate) struct Interests<'a> {
    home: &'a str,
    /// The officer, and those for whom they act.
    people: BTreeSet<Person>,
    /// Of all those people.
    departments: BTreeSet<String>,
    is_clinician: bool,
    /// The peers from which the officer may come.
    via: BTreeSet<String>,
}

impl<'a> Interests<'a> {
    pub(crate) fn of(
        facts: &Snapshot,
        (officer, patient): (Person, Person),
        home: &'a str,
        now: Timestamp,
    ) -> Result<Self, Error> {
        let not_over = |mut rows: Vec<Fact>| {
            rows.retain(|row| row.period.end.is_none_or(|end| now < end));
            rows
        };
        let own = not_over(facts.facts_of_practitioner(officer)?);
        let (mut people, mut is_clinician) = (BTreeSet::from([officer]), false);
        for row in &own {
            match &row.detail {
                Detail::Delegation(it) => drop(people.insert(it.delegator)),
                Detail::Post(post) => is_clinician |= post.role.parse::<Duty>().is_err(),
                _ => {}
            }
        }
        let mut departments = BTreeSet::new();
        for &person in &people {
            for row in not_over(facts.facts_of_practitioner(person)?) {
                if let Detail::Post(post) = row.detail {
                    departments.insert(post.department);
                }
            }
        }
        let rows = own.into_iter().chain(not_over(facts.facts_of_patient(patient)?));
        let via = rows.filter(|row| row.practitioner == Some(officer)).flat_map(|row| row.via);
        Ok(Self { home, people, departments, is_clinician, via: via.collect() })
    }

    pub(crate) fn are_restricted_by(&self, fact: &Fact) -> bool {
        let Detail::Block(block) = &fact.detail else { return false };
        if let Some(practitioner) = fact.practitioner {
            return self.people.contains(&practitioner);
        }
        if !block.department.is_empty() {
            let peer = block.department.split_once('/').map(|(peer, _)| peer);
            return self.departments.contains(&block.department)
                || peer.is_some_and(|peer| self.come_from(peer));
        }
        // A block on a whole peer also keeps this member's own queries from it.
        let stops_queries = block.domain.is_empty() && block.record.is_empty();
        let binds_staff = stops_queries || ["", self.home].contains(&block.member.as_str());
        (self.is_clinician && binds_staff) || self.come_from(&block.member)
    }

    pub(crate) fn are_served_by(&self, fact: &Fact) -> bool {
        let Detail::Consent(consent) = &fact.detail else { return false };
        fact.practitioner
            .map_or_else(|| self.come_from(&consent.member), |it| self.people.contains(&it))
    }

    fn come_from(&self, member: &str) -> bool {
        self.via.contains(member) || (["", EVERY_PEER].contains(&member) && !self.via.is_empty())
    }
}
