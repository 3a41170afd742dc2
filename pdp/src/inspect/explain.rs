//! Why one request is permitted or denied.

use hospes_federation::limits::is_reason;
use hospes_proto::v1::Statement;
use hospes_store::{ExceptionKind, PersonIds, Record, Snapshot};
use jiff::Timestamp;
use serde::Serialize;

use super::conditions::Staged;
use super::{Asker, InspectError, Inspector, Unmet, post_in_words};
use crate::access::OTHER_REASON;
use crate::evaluate::Verdict;
use crate::situation::{Parties, Situation};
use crate::terms::Subject;

/// Empty texts are not given.
pub struct Question {
    pub asker: Asker,
    pub at: Timestamp,
    pub patient: Option<PersonIds>,
    /// Only this one, and not all of the patient's.
    pub record: String,
    pub application: String,
    pub purpose: String,
    pub overrule_reason: String,
    /// Suppose that the user has opened the patient for this reason.
    pub opening_reason: String,
    /// Suppose that the user has emergency access to `record`.
    pub emergency: bool,
}

#[derive(Debug, Serialize)]
pub struct Explanation {
    /// Its digest, as decisions record it.
    pub policy: String,
    pub posts: Vec<String>,
    pub relationships: Vec<&'static str>,
    pub notes: Vec<String>,
    pub findings: Vec<Finding>,
}

#[derive(Debug, Serialize)]
pub struct Finding {
    /// `record`, `peer` or `application`.
    pub kind: &'static str,
    pub name: String,
    /// Empty if it is denied.
    pub rules: Vec<String>,
    pub exception: bool,
    pub forbidden_by: Vec<String>,
    /// Empty unless it is denied for want of a permit.
    pub unmet: Vec<Unmet>,
}

impl Inspector {
    pub fn explain(&self, question: &Question) -> Result<Explanation, InspectError> {
        let mut notes = Vec::new();
        let (situation, records) = self.store.read(|facts| {
            let situation = self.situation(facts, question, &mut notes)?;
            records(facts, &situation, &question.record).map(|records| (situation, records))
        })?;
        if question.patient.is_some() && records.is_empty() {
            notes.push("this member has no record of the patient".into());
        }
        let judge = self.judge(&situation);
        let mut subjects =
            records.iter().map(|it| judge.subject(it)).collect::<Result<Vec<_>, _>>()?;
        if question.patient.is_some() && question.record.is_empty() && situation.occasion.at_home()
        {
            subjects.extend(self.asked.iter().map(|peer| Subject::Peer(peer.as_str())));
        }
        let application = question.application.trim().to_lowercase();
        subjects.extend((!application.is_empty()).then_some(Subject::Application(&application)));

        let (mut staged, mut findings) = (Vec::new(), Vec::new());
        for subject in subjects {
            let Verdict { rules, exception, forbidden_by } = judge.verdict(subject)?;
            let mut unmet = Vec::new();
            if rules.is_empty() && forbidden_by.is_empty() {
                if staged.is_empty() {
                    staged = Staged::permits_of(&self.policy)?;
                }
                let query = judge.terms(true).question(subject).query(&judge.policy.names)?;
                unmet.extend(staged.iter().filter_map(|permit| permit.unmet(&query)));
            }
            let (kind, name) = match subject {
                Subject::Record { record, .. } => ("record", record.id.clone()),
                Subject::Peer(name) => ("peer", name.into()),
                Subject::Application(name) => ("application", name.into()),
            };
            findings.push(Finding { kind, name, rules, exception, forbidden_by, unmet });
        }
        let posts = situation.doctor.posts.iter();
        Ok(Explanation {
            policy: self.policy.digest().into(),
            posts: posts.map(|post| post_in_words(&post.role, &post.department)).collect(),
            relationships: situation.relationships().into_iter().collect(),
            notes,
            findings,
        })
    }

    fn situation(
        &self,
        facts: &Snapshot<'_>,
        question: &Question,
        notes: &mut Vec<String>,
    ) -> Result<Situation, InspectError> {
        let person = |ids: &Option<PersonIds>| {
            ids.as_ref().map_or(Ok(None), |ids| super::person(facts, ids))
        };
        let (doctor, origin) = match &question.asker {
            Asker::User(user) => (Some(Self::holder(facts, user, question.at)?), &self.member),
            Asker::Peer { member, practitioner, .. } => (person(practitioner)?, member),
        };
        let mut occasion = self.occasion(origin, question.at);
        if !question.purpose.is_empty() {
            occasion.purpose.clone_from(&question.purpose);
        }
        let parties = Parties { doctor, patient: person(&question.patient)? };
        let mut situation = self.gather(facts, parties, question.patient.as_ref(), occasion)?;

        let opening = match question.opening_reason.trim() {
            "" => "",
            typed => self.settings.listed_reason(typed).map_or(OTHER_REASON, |(name, _)| name),
        };
        let overrule = Some(&question.overrule_reason).filter(|reason| is_reason(reason));
        if overrule.is_none() && !question.overrule_reason.is_empty() {
            notes.push("the overrule is ignored: its reason is too short".into());
        }
        let overrule_reason = overrule.cloned().unwrap_or_default();
        if let Asker::Peer { statement, .. } = &question.asker {
            let mut statement = Statement::clone(statement);
            (statement.overrule_reason, statement.opening_reason) =
                (overrule_reason, opening.into());
            self.believe(&mut situation, &statement)?;
        } else {
            situation.exceptions.overrule_reason = overrule_reason;
            self.suppose(&mut situation, opening, question, notes);
        }
        if situation.doctor.posts.is_empty() {
            notes.push(
                "they have no post: none runs, or it is suspended by leave, or revoked".into(),
            );
        }
        Ok(situation)
    }

    /// Adds the exceptions that the user has a right to.
    fn suppose(
        &self,
        situation: &mut Situation,
        opening: &str,
        question: &Question,
        notes: &mut Vec<String>,
    ) {
        let lacks =
            |kind: ExceptionKind| format!("they lack the right `{}` (rights.csv)", kind.name());
        if situation.drop_overrule_without_right(&self.settings) {
            notes.push(lacks(ExceptionKind::Overrule));
        }
        let mut may = |kind| {
            let may = situation.doctor.rights.contains(&kind);
            notes.extend((!may).then(|| lacks(kind)));
            may
        };
        if !opening.is_empty() && may(ExceptionKind::Opening) {
            situation.exceptions.opening = opening.into();
        }
        if question.emergency && may(ExceptionKind::Emergency) {
            situation.exceptions.emergency_records.insert(question.record.clone());
        }
    }
}

fn records(
    facts: &Snapshot<'_>,
    situation: &Situation,
    only: &str,
) -> Result<Vec<Record>, InspectError> {
    let records = situation.parties.patient.map(|patient| facts.records_of(patient));
    let mut records = records.transpose()?.unwrap_or_default();
    records.retain(|record| only.is_empty() || record.id == only);
    // A case that expects a denial must not pass by a slip of the pen.
    if records.is_empty() && !only.is_empty() {
        return Err(InspectError::Question("the patient has no record with this id".into()));
    }
    Ok(records)
}
