//! The relationships that a patient has, as one practitioner's request sees them.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use hospes_store::{Contract, Detail, Fact, Person, RecordLabels, Referral, Team};
use jiff::Timestamp;

use crate::situation::{Doctor, Occasion, Post};

#[derive(Default)]
pub(crate) struct Care {
    /// By department, when the last-ending stay that has begun ends.
    pub(crate) stays: BTreeMap<String, StayEnd>,
    /// Likewise, by a peer's word. They never count for an own post, which opens more.
    vouched_stays: BTreeMap<String, StayEnd>,
    /// The treatments that are running.
    pub(crate) treatments: HashMap<String, Involvement>,
    /// The doctor has an honoured registration as the patient's GP.
    pub(crate) registered: bool,
    /// The treatments in which the doctor has a task.
    pub(crate) tasks: BTreeSet<String>,
    pub(crate) referrals: Vec<Sent>,
    /// Those that have not ended.
    pub(crate) visits: Vec<Sent>,
    /// The teams that care for the patient, and those that the doctor is in.
    assignments: Vec<Team>,
    teams: BTreeSet<String>,
    /// With the member at which the request began.
    contracts: Vec<Contract>,
    /// The departments in which a stay is running.
    present_in: BTreeSet<String>,
}

/// An open stay ends after every other.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum StayEnd {
    At(Timestamp),
    Open,
}

/// Who takes part in a treatment.
#[derive(Default)]
pub(crate) struct Involvement {
    pub(crate) doctor: bool,
    pub(crate) departments: BTreeSet<String>,
}

/// A referral or a planned visit.
pub(crate) struct Sent {
    to_doctor: bool,
    department: String,
    pub(crate) domain: String,
    pub(crate) start: Timestamp,
}

impl Care {
    pub(crate) fn add(&mut self, fact: &Fact, doctor: Option<Person>, occasion: &Occasion) {
        let (period, now) = (fact.period, occasion.now);
        let (runs, honoured) = (period.contains(now), occasion.honours(fact, doctor));
        let sent = |Referral { department, domain }: &Referral, to_doctor| Sent {
            to_doctor,
            department: department.clone(),
            domain: domain.clone(),
            start: period.start,
        };
        match &fact.detail {
            Detail::Stay(stay) if period.start <= now && !stay.department.is_empty() => {
                keep_last(
                    &mut self.stays,
                    stay.department.clone(),
                    period.end.map_or(StayEnd::Open, StayEnd::At),
                );
                self.present_in.extend(runs.then(|| stay.department.clone()));
            }
            Detail::Treatment(row) if runs && !row.treatment.is_empty() => {
                let involvement = self.treatments.entry(row.treatment.clone()).or_default();
                involvement.doctor |= honoured;
                let department = Some(row.department.clone()).filter(|it| !it.is_empty());
                involvement.departments.extend(department);
            }
            Detail::Gp => self.registered |= honoured,
            Detail::Task(task) if honoured && !task.treatment.is_empty() => {
                self.tasks.insert(task.treatment.clone());
            }
            Detail::Referral(referral) if runs => self.referrals.push(sent(referral, honoured)),
            // One that ends where it starts has been cancelled.
            Detail::Visit(visit) if period.end.is_some_and(|end| now.max(period.start) < end) => {
                self.visits.push(sent(visit, occasion.names(fact, doctor)));
            }
            Detail::TeamPatient(team) if runs => self.assignments.push(team.clone()),
            Detail::Contract(it) if runs && it.member == occasion.origin.as_str() => {
                self.contracts.push(it.clone());
            }
            _ => {}
        }
    }

    pub(crate) fn add_vouched_stay(&mut self, department: String, end: StayEnd) {
        keep_last(&mut self.vouched_stays, department, end);
    }

    /// When the patient's last stay in the post's department ends.
    pub(crate) fn stay_at(&self, post: &Post) -> Option<StayEnd> {
        let vouched = self.vouched_stays.get(&post.department).filter(|_| !post.own);
        self.stays.get(&post.department).max(vouched).copied()
    }

    pub(crate) fn join_team(&mut self, team: &str) {
        self.teams.insert(team.into());
    }

    /// The domain, which may be empty, of each of the doctor's teams that cares for the patient.
    pub(crate) fn team_domains(&self) -> impl Iterator<Item = &str> {
        let shared = self.assignments.iter().filter(|it| self.teams.contains(&it.team));
        shared.map(|it| it.domain.as_str())
    }

    /// Whether a running treatment names the doctor, or this department.
    pub(crate) fn is_treated_by(&self, department: &str) -> bool {
        self.treatments.values().any(|it| it.doctor || it.departments.contains(department))
    }

    pub(crate) fn is_under_contract(&self, record: &RecordLabels) -> bool {
        self.contracts.iter().any(|contract| {
            contract.domains.contains(&record.domain)
                || contract.disciplines.contains(&record.discipline)
        })
    }

    pub(crate) fn kinds(&self, doctor: &Doctor) -> BTreeSet<&'static str> {
        let by_post =
            |holds: &dyn Fn(&str) -> bool| doctor.posts.iter().any(|it| holds(&it.department));
        let sent = |all: &[Sent]| by_post(&|department| all.iter().any(|it| it.is_for(department)));
        let kinds = [
            ("assignment", self.team_domains().next().is_some()),
            ("gp", self.registered),
            ("referral", sent(&self.referrals)),
            ("stay", by_post(&|department| self.present_in.contains(department))),
            ("task", !self.tasks.is_empty()),
            ("treatment", by_post(&|department| self.is_treated_by(department))),
            ("visit", sent(&self.visits)),
        ];
        kinds.into_iter().filter_map(|(kind, holds)| holds.then_some(kind)).collect()
    }
}

impl Sent {
    /// Whether it is to the doctor, or to this department of theirs.
    pub(crate) fn is_for(&self, department: &str) -> bool {
        self.to_doctor || (!department.is_empty() && self.department == department)
    }
}

fn keep_last(stays: &mut BTreeMap<String, StayEnd>, department: String, end: StayEnd) {
    let last = stays.entry(department).or_insert(end);
    *last = end.max(*last);
}
