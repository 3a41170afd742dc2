//! What staff and peers have been given, and when it is to be looked at again.

use std::collections::BTreeSet;

use hospes_store::{Detail, Fact, FactKind, Person, Snapshot, Standing};
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use serde::Serialize;

use super::{InspectError, Inspector, label};

/// A post, or a right to an exception.
#[derive(Debug, Serialize)]
pub struct Holding {
    pub who: String,
    /// `role` or `right`.
    pub kind: &'static str,
    pub name: String,
    pub department: String,
    pub external: bool,
    pub start: Timestamp,
    pub end: Option<Timestamp>,
    pub confirmed: Option<Timestamp>,
    pub review_due: Timestamp,
}

#[derive(Debug, Serialize)]
pub struct DangerousCombination {
    pub who: String,
    pub holds: BTreeSet<String>,
}

#[derive(Debug, Serialize)]
pub struct ContractTerms {
    pub contract: String,
    pub member: String,
    /// `future`, `running` or `ended`.
    pub state: &'static str,
    pub domains: Vec<String>,
    pub disciplines: Vec<String>,
    /// A local ID, unless it is for all patients.
    pub patient: Option<String>,
    pub start: Timestamp,
    pub end: Option<Timestamp>,
}

impl Inspector {
    /// All that are in force, during leave too.
    pub fn holdings(&self, at: Timestamp) -> Result<Vec<Holding>, InspectError> {
        Ok(self.holdings_by_person(at)?.into_iter().flatten().collect())
    }

    pub fn dangerous_combinations(
        &self,
        at: Timestamp,
    ) -> Result<Vec<DangerousCombination>, InspectError> {
        let mut found = Vec::new();
        for held in self.holdings_by_person(at)? {
            let names: BTreeSet<_> = held.iter().map(|it| it.name.clone()).collect();
            let met = self.settings.dangerous_combinations.iter().filter(|it| it.is_subset(&names));
            found.extend(met.filter_map(|holds| {
                Some(DangerousCombination { who: held.first()?.who.clone(), holds: holds.clone() })
            }));
        }
        Ok(found)
    }

    pub fn contracts(&self, at: Timestamp) -> Result<Vec<ContractTerms>, InspectError> {
        self.store.read(|facts| {
            let mut all = Vec::new();
            for Fact { patient, period, detail, .. } in facts.facts_of_kind(FactKind::Contract)? {
                let Detail::Contract(contract) = detail else { continue };
                let patient = patient.map(|it| facts.local_id(it)).transpose()?;
                all.push(ContractTerms {
                    contract: contract.name,
                    member: contract.member,
                    state: match period.end {
                        _ if period.contains(at) => "running",
                        Some(end) if end <= at || end == period.start => "ended",
                        _ => "future",
                    },
                    domains: contract.domains,
                    disciplines: contract.disciplines,
                    patient: patient.map(|id| id.to_string()),
                    start: period.start,
                    end: period.end,
                });
            }
            all.sort_by(|a, b| (&a.contract, a.start).cmp(&(&b.contract, b.start)));
            Ok(all)
        })
    }

    fn holdings_by_person(&self, at: Timestamp) -> Result<Vec<Vec<Holding>>, InspectError> {
        self.store.read(|facts| {
            let mut people = BTreeSet::new();
            for kind in [FactKind::Post, FactKind::Right] {
                people.extend(facts.facts_of_kind(kind)?.iter().filter_map(|it| it.practitioner));
            }
            let held = people.into_iter().map(|person| self.held_by(facts, person, at));
            let mut held = held.collect::<Result<Vec<_>, _>>()?;
            held.sort_by_key(|all| all.first().map(|it| it.who.clone()));
            Ok(held)
        })
    }

    fn held_by(
        &self,
        facts: &Snapshot<'_>,
        person: Person,
        at: Timestamp,
    ) -> Result<Vec<Holding>, InspectError> {
        let (who, standing) = (label(facts, person)?, facts.standing(person, at)?);
        let external = standing.posts_held().any(|(_, post)| post.is_external());
        let months = if external {
            self.settings.external_review_months
        } else {
            self.settings.review_months
        };
        let holding = |fact: &Fact| {
            let (kind, name, department) = match &fact.detail {
                Detail::Post(post) => ("role", post.role.clone(), post.department.clone()),
                Detail::Right(right) => ("right", right.to.name().into(), String::new()),
                _ => return None,
            };
            let (start, end, confirmed) =
                (fact.period.start, fact.period.end, confirmed(&standing, fact));
            let since = confirmed.unwrap_or(start).to_zoned_datetime(TimeZone::UTC);
            let review_due = since.saturating_add(i32::from(months).months()).timestamp();
            let who = who.clone();
            Some(Holding {
                who,
                kind,
                name,
                department,
                external,
                start,
                end,
                confirmed,
                review_due,
            })
        };
        Ok(standing.in_force().filter_map(holding).collect())
    }
}

/// What is in force has had no review that revoked it.
fn confirmed(standing: &Standing, fact: &Fact) -> Option<Timestamp> {
    standing.reviews_of(fact).map(|(time, _)| time).max()
}
