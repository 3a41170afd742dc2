//! Who may open a patient, and what a person may open.

use std::collections::BTreeSet;

use hospes_federation::MemberName;
use hospes_proto::v1::{Statement, VouchedPost, VouchedStay};
use hospes_store::{Detail, Fact, FactKind, Person, PersonIds, Record, Snapshot};
use jiff::Timestamp;
use serde::Serialize;

use super::{InspectError, Inspector, label, person, post_in_words};
use crate::situation::{Parties, Situation};

/// What one person opens of one patient, without an overrule.
#[derive(Debug, Serialize)]
pub struct Reach {
    /// From which they come.
    pub member: String,
    pub who: String,
    /// A local ID.
    pub patient: String,
    pub records: Vec<String>,
    pub rules: BTreeSet<String>,
}

#[derive(Debug, Serialize)]
pub struct Abilities {
    pub posts: Vec<String>,
    pub rights: Vec<&'static str>,
    pub acts_for: Vec<String>,
    pub patients: Vec<Reach>,
}

/// Someone for whom a peer could vouch.
struct Visitor {
    who: String,
    doctor: Option<Person>,
    statement: Statement,
}

impl Inspector {
    /// The member's own staff; then, for each peer, those whom the facts name and those for whom
    /// the peer's word is enough.
    pub fn who_may_open(
        &self,
        patient: &PersonIds,
        at: Timestamp,
    ) -> Result<Vec<Reach>, InspectError> {
        self.store.read(|facts| {
            let unknown = || InspectError::Question("this member has no such patient".into());
            let patient = person(facts, patient)?.ok_or_else(unknown)?;
            let (records, mut rows) =
                (facts.records_of(patient)?, facts.facts_of_patient(patient)?);
            for kind in [FactKind::Post, FactKind::TeamMember, FactKind::Delegation] {
                rows.extend(facts.facts_of_kind(kind)?);
            }
            let parties = |doctor| Parties { doctor, patient: Some(patient) };
            let posts = rows.iter().filter(|row| row.detail.kind() == FactKind::Post);
            let staff: BTreeSet<_> = posts.filter_map(|post| post.practitioner).collect();
            let mut found = Vec::new();
            for doctor in staff {
                let situation = self.at_home(facts, parties(Some(doctor)), at)?;
                found.extend(self.reach(facts, &situation, label(facts, doctor)?, &records)?);
            }
            found.sort_by(|a, b| a.who.cmp(&b.who));
            for (peer, _) in self.querying_peers() {
                for Visitor { who, doctor, statement } in visitors(facts, peer, &rows, &records)? {
                    let occasion = self.occasion(peer, at);
                    let mut situation = Situation::gather(facts, parties(doctor), occasion)?;
                    self.believe(&mut situation, &statement)?;
                    found.extend(self.reach(facts, &situation, who, &records)?);
                }
            }
            Ok(found)
        })
    }

    /// It decides on every patient of the member.
    pub fn abilities(&self, user: &str, at: Timestamp) -> Result<Abilities, InspectError> {
        self.store.read(|facts| {
            let doctor = Some(Self::holder(facts, user, at)?);
            let alone = self.at_home(facts, Parties { doctor, patient: None }, at)?;
            let (mut seen, mut patients) = (BTreeSet::new(), Vec::new());
            for patient in facts.patients_with_records()? {
                let patient = facts.identities(patient)?.first().copied().unwrap_or(patient);
                if seen.insert(patient) {
                    let situation =
                        self.at_home(facts, Parties { doctor, patient: Some(patient) }, at)?;
                    let records = facts.records_of(patient)?;
                    patients.extend(self.reach(facts, &situation, user.into(), &records)?);
                }
            }
            let (posts, delegators) = (alone.doctor.posts.iter(), alone.delegators.iter());
            let acts_for = delegators.filter_map(|it| it.parties.doctor).map(|it| label(facts, it));
            Ok(Abilities {
                posts: posts.map(|post| post_in_words(&post.role, &post.department)).collect(),
                rights: alone.doctor.rights.iter().map(|right| right.name()).collect(),
                acts_for: acts_for.collect::<Result<_, _>>()?,
                patients,
            })
        })
    }

    fn reach(
        &self,
        facts: &Snapshot<'_>,
        situation: &Situation,
        who: String,
        records: &[Record],
    ) -> Result<Option<Reach>, InspectError> {
        let (mut opened, mut rules) = (Vec::new(), BTreeSet::new());
        for (record, verdict) in records.iter().zip(self.judge(situation).records(records)?) {
            opened.extend(verdict.opens().then(|| record.id.clone()));
            rules.extend(verdict.rules.iter().cloned());
        }
        let Some(patient) = situation.parties.patient.filter(|_| !opened.is_empty()) else {
            return Ok(None);
        };
        let (member, patient) = (situation.occasion.origin.to_string(), facts.local_id(patient)?);
        Ok(Some(Reach { member, who, patient: patient.to_string(), records: opened, rules }))
    }
}

/// Each has every role that the default policy knows, since the peer decides on roles.
fn visitors(
    facts: &Snapshot<'_>,
    peer: &MemberName,
    rows: &[Fact],
    records: &[Record],
) -> Result<Vec<Visitor>, InspectError> {
    let visitor = |who: String, doctor, post: VouchedPost| {
        let roles = ["physician", "gp", "nurse", "secretary"];
        let posts = roles.map(|role| VouchedPost { role: role.into(), ..post.clone() }).into();
        Visitor { who, doctor, statement: Statement { posts, ..Statement::default() } }
    };
    let mut visitors = Vec::new();
    let listed = rows.iter().filter(|row| row.via.iter().any(|member| member == peer.as_str()));
    for doctor in listed.filter_map(|row| row.practitioner).collect::<BTreeSet<_>>() {
        visitors.push(visitor(label(facts, doctor)?, Some(doctor), VouchedPost::default()));
    }
    let departments = rows.iter().filter_map(|row| match &row.detail {
        Detail::Stay(it) => Some(&it.department),
        Detail::Treatment(it) => Some(&it.department),
        Detail::Referral(it) | Detail::Visit(it) => Some(&it.department),
        _ => None,
    });
    let prefix = format!("{peer}/");
    for name in departments.filter_map(|it| it.strip_prefix(&prefix)).collect::<BTreeSet<_>>() {
        let post = VouchedPost { department: name.into(), ..VouchedPost::default() };
        visitors.push(visitor(format!("staff of its department {name}"), None, post));
    }
    let treating = VouchedPost { treats: true, ..VouchedPost::default() };
    visitors.push(visitor("staff who treat the patient there".into(), None, treating));

    let department = "any ward".to_owned();
    let disciplines: BTreeSet<_> = records.iter().map(|it| &it.labels.discipline).collect();
    let post = VouchedPost { department: department.clone(), ..VouchedPost::default() };
    let mut on_ward = visitor("staff of the patient's ward there".into(), None, post.clone());
    on_ward.statement.posts.extend(disciplines.into_iter().map(|discipline| VouchedPost {
        role: "physician".into(),
        discipline: discipline.clone(),
        ..post.clone()
    }));
    on_ward.statement.stays.push(VouchedStay { department, ends_unix_millis: None });
    visitors.push(on_ward);
    Ok(visitors)
}
