//! What holds between one doctor and one patient at one moment. It decides nothing.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use hospes_federation::MemberName;
use hospes_store::{Detail, Error, Fact, Person, PersonIds, Snapshot};
use jiff::Timestamp;

/// Who asks about whom, in this member's local IDs.
pub(crate) struct Asking {
    pub(crate) doctor: PersonIds,
    pub(crate) patient: PersonIds,
    /// The member at which the request began.
    pub(crate) origin: MemberName,
    pub(crate) at_home: bool,
    pub(crate) now: Timestamp,
}

#[derive(Default)]
pub(crate) struct Situation {
    /// Absent if the member does not know the patient.
    pub(crate) patient: Option<Person>,
    pub(crate) doctor_name: String,
    pub(crate) posts: BTreeSet<Post>,
    /// By department, when the last-ending stay that has begun ends.
    pub(crate) stays: BTreeMap<String, StayEnd>,
    /// The treatments that are running.
    pub(crate) treatments: HashMap<String, Involvement>,
    /// The doctor has an honoured registration as the patient's GP.
    pub(crate) registered: bool,
    pub(crate) purpose: String,
    /// Empty unless the doctor overrules.
    pub(crate) overrule_reason: String,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Post {
    pub(crate) own: bool,
    pub(crate) role: String,
    pub(crate) department: String,
    pub(crate) discipline: String,
}

/// An open stay ends after every other.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum StayEnd {
    At(Timestamp),
    Open,
}

/// Who takes part in a treatment.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Involvement {
    pub(crate) doctor: bool,
    pub(crate) departments: BTreeSet<String>,
}

impl Asking {
    /// A row that names a practitioner counts only while it runs, and only for a request that
    /// began here or at a member in its `via`. Otherwise any peer could claim to be them.
    fn honours(&self, fact: &Fact, doctor: Option<Person>) -> bool {
        doctor.is_some()
            && fact.practitioner == doctor
            && fact.period.contains(self.now)
            && (self.at_home || fact.via.iter().any(|member| member == self.origin.as_str()))
    }
}

impl Situation {
    /// From this member's own facts.
    pub(crate) fn gather(facts: &Snapshot<'_>, asking: &Asking) -> Result<Self, Error> {
        let (doctor, patient) = (facts.person(&asking.doctor)?, facts.person(&asking.patient)?);
        let of_doctor = doctor.map(|doctor| facts.facts_of_practitioner(doctor)).transpose()?;
        let of_patient = patient.map(|patient| facts.facts_of_patient(patient)).transpose()?;
        let mut situation = Self { patient, ..Self::default() };
        for fact in of_doctor.into_iter().chain(of_patient).flatten() {
            situation.add(asking.honours(&fact, doctor), fact, asking.now);
        }
        Ok(situation)
    }

    pub(crate) fn add_stay(&mut self, department: String, end: StayEnd) {
        let last = self.stays.entry(department).or_insert(end);
        *last = end.max(*last);
    }

    fn add(&mut self, honoured: bool, fact: Fact, now: Timestamp) {
        match fact.detail {
            Detail::Post(post) if honoured => {
                if !post.name.is_empty() {
                    self.doctor_name = post.name;
                }
                let (role, department, discipline) = (post.role, post.department, post.discipline);
                self.posts.insert(Post { own: true, role, department, discipline });
            }
            Detail::Stay(stay) if fact.period.start <= now && !stay.department.is_empty() => {
                self.add_stay(stay.department, fact.period.end.map_or(StayEnd::Open, StayEnd::At));
            }
            Detail::Treatment(row) if fact.period.contains(now) && !row.treatment.is_empty() => {
                let involvement = self.treatments.entry(row.treatment).or_default();
                involvement.doctor |= honoured;
                involvement.departments.extend(Some(row.department).filter(|it| !it.is_empty()));
            }
            Detail::Gp => self.registered |= honoured,
            Detail::Post(_) | Detail::Stay(_) | Detail::Treatment(_) => {}
        }
    }
}
