//! From wire messages to checked values, and back.

use std::fmt::Display;
use std::str::FromStr;

use hospes_proto::v1::asker::Who;
use hospes_proto::v1::id_outcome::Outcome;
use hospes_proto::v1::{Asker, DecisionOutcome, IdOutcome, RecordInQuestion};

use crate::{Access, Doctor, Error, RecordDescription, Verdict};

pub(super) fn text(value: Option<String>, name: &str) -> Result<String, Error> {
    let value = value.ok_or_else(|| Error::absent(name))?;
    Error::unless_filled(&value, name)?;
    Ok(value)
}

/// For types whose errors do not quote the text.
pub(super) fn parsed<T: FromStr<Err: Display>>(
    value: Option<String>,
    name: &str,
) -> Result<T, Error> {
    text(value, name)?.parse().map_err(|why| Error::invalid(format!("{name}: {why}")))
}

/// Protobuf cannot tell an empty list from one that was forgotten.
pub(super) fn batch<T>(items: Vec<T>, name: &str) -> Result<Vec<T>, Error> {
    Error::unless_within_batch(items.len())?;
    if items.is_empty() { Err(Error::absent(name)) } else { Ok(items) }
}

pub(super) fn access(asker: Option<Asker>) -> Result<Access, Error> {
    let Asker { who, purpose, overrule_reason } = asker.ok_or_else(|| Error::absent("asker"))?;
    let doctor = match who.ok_or_else(|| Error::absent("the asker's user or token"))? {
        Who::User(user) => Doctor::User(text(Some(user), "user")?),
        Who::Token(token) => Doctor::Token(text(Some(token), "token")?),
    };
    Ok(Access { doctor, purpose, overrule_reason })
}

/// Beside a token it is refused, lest the caller take another patient's records for this one's.
pub(super) fn patient(access: &Access, patient: Option<String>) -> Result<String, Error> {
    match (&access.doctor, patient) {
        (Doctor::User(_), patient) => text(patient, "patient"),
        (Doctor::Token(_), None) => Ok(String::new()),
        (Doctor::Token(_), Some(_)) => Err(Error::invalid("a token names its patient; give none")),
    }
}

pub(super) fn record(record: RecordInQuestion) -> Result<RecordDescription, Error> {
    let labels = record.labels.ok_or_else(|| Error::absent("labels"))?;
    Ok(RecordDescription {
        id: text(Some(labels.id), "the record's id")?,
        patient: record.patient.map(|patient| text(Some(patient), "patient")).transpose()?,
        domain: labels.domain,
        treatment: labels.treatment,
        department: labels.department,
        discipline: labels.discipline,
        category: labels.category,
    })
}

pub(super) fn id_outcomes(results: Vec<Result<String, Error>>) -> Vec<IdOutcome> {
    let outcome = |result| match result {
        Ok(id) => Outcome::Id(id),
        Err(error) => Outcome::Failure(Error::into(error)),
    };
    results.into_iter().map(|result| IdOutcome { outcome: Some(outcome(result)) }).collect()
}

pub(super) fn decision_outcome(result: Result<Verdict, Error>) -> DecisionOutcome {
    match result {
        Ok(Verdict::Permit { rules }) => DecisionOutcome { permitted: true, rules, failure: None },
        Ok(Verdict::Deny) => DecisionOutcome::default(),
        Err(error) => DecisionOutcome { failure: Some(error.into()), ..DecisionOutcome::default() },
    }
}
