//! Who may make an exception, how often, and for how long.

use hospes_audit::{Entry, Flag, Log};
use hospes_federation::limits::{MIN_REASON_CHARS, TEXT_BYTES, is_reason};
use hospes_proto::Refusal;
use hospes_proto::v1::{ErrorReason, Statement, TimedException};
use hospes_store::{Allowance, Error, ExceptionKind, Store};
use jiff::{SignedDuration, Timestamp};

use crate::access::OTHER_REASON;
use crate::local::Token;
use crate::situation::{Asking, Situation};
use crate::timed::Begun;
use crate::{AccessSettings, Pdp};

const USED_UP: &str = "the limit on exceptions in 24 hours is reached";

/// Holds one request's exceptions to the member's limits.
pub(crate) struct Limiter<'a> {
    pub(crate) store: &'a Store,
    pub(crate) log: &'a Log,
    pub(crate) settings: &'a AccessSettings,
    pub(crate) asking: &'a Asking,
}

impl Pdp {
    /// Returns when it ends. It is in the audit log before it counts.
    pub(crate) async fn begin_exception(
        &self,
        token: &Token,
        asked: TimedException,
        mut entry: Entry,
    ) -> Result<Timestamp, Refusal> {
        let asking = self.asking_at_home(token, &mut entry)?;
        let (kind, scope, hours) = terms(&self.settings.access, &asked)?;
        let (start, patient_ids) = (asking.occasion.now, asking.patient.to_texts());
        let end = start.checked_add(SignedDuration::from_hours(hours.into()));
        let end = end.map_err(Refusal::bad_request)?;
        entry.reason = asked.reason.trim().into();
        entry.review.insert(if kind == ExceptionKind::Opening {
            Flag::Opening
        } else {
            Flag::Emergency
        });
        let mut entry = entry.with("until", end);

        let (log, settings, its_scope) =
            (self.log.clone(), self.settings.access.clone(), scope.clone());
        let admit = move |store: &Store| {
            let situation = Situation::of(store, &asking)?;
            let doctor =
                situation.parties.doctor.filter(|_| situation.doctor.rights.contains(&kind));
            let doctor = doctor.ok_or_else(|| {
                let message =
                    format!("the user lacks the right `{}`; rights.csv grants it", kind.name());
                Refusal::new(ErrorReason::CallerNotAllowed, message)
            })?;
            let limiter = Limiter { store, log: &log, settings: &settings, asking: &asking };
            if !limiter.spend(kind, &its_scope)? {
                return Err(Refusal::new(ErrorReason::Limit, USED_UP));
            }
            let patient = situation.parties.patient;
            // What names none of the patient's records may be an identifier in the wrong field.
            let keep = match (kind, patient) {
                (ExceptionKind::Emergency, Some(patient)) => {
                    let records = store.read(|facts| facts.records_of(patient))?;
                    records.iter().any(|it| it.id == its_scope)
                }
                _ => kind == ExceptionKind::Opening,
            };
            Ok((situation, doctor, patient, keep))
        };
        let admitted = self.store.task(admit).await;
        if kind != ExceptionKind::Emergency || matches!(admitted, Ok((.., true))) {
            entry = entry.with(kind.name(), &scope);
        }
        match &admitted {
            Ok((situation, ..)) => situation.describe_doctor(&mut entry.actor),
            Err(it) => {
                entry.review.extend((it.reason == ErrorReason::Limit).then_some(Flag::OverLimit))
            }
        }
        let (_, doctor, patient, keep) = self.log.record_outcome(entry, admitted).await?;
        if keep {
            let begun = Begun { kind, patient, patient_ids, scope, start, end };
            let sealed = begun.seal(doctor, &self.log.key())?;
            self.store.task(move |store| store.add_exception(&sealed, start)).await?;
        }
        Ok(end)
    }

    /// Another policy engine gets a peer's exceptions under the same limits and flags as ours.
    pub(crate) async fn count_exceptions(
        &self,
        (asking, statement): (Asking, Statement),
        entry: &mut Entry,
    ) -> Result<(Asking, Statement), Refusal> {
        let mut made = vec![
            (&statement.overrule_reason, ExceptionKind::Overrule, Flag::Overrule),
            (&statement.opening_reason, ExceptionKind::Opening, Flag::Opening),
        ];
        made.retain(|(reason, ..)| !reason.is_empty());
        entry.review.extend(made.iter().map(|&(.., flag)| flag));
        let kinds: Vec<_> = made.iter().map(|&(_, kind, _)| kind).collect();
        let (log, settings) = (self.log.clone(), self.settings.access.clone());
        let spend = move |store: &Store| {
            let limiter = Limiter { store, log: &log, settings: &settings, asking: &asking };
            let spent = kinds
                .into_iter()
                .try_fold(true, |all, kind| limiter.spend(kind, "").map(|it| all && it));
            spent.map(|spent| spent.then_some(asking))
        };
        let asking = self.store.task(spend).await?;
        entry.review.extend(asking.is_none().then_some(Flag::OverLimit));
        Ok((asking.ok_or_else(|| Refusal::new(ErrorReason::Limit, USED_UP))?, statement))
    }
}

impl Limiter<'_> {
    /// Takes from the situation the exceptions that may not be made. It goes by what was asked,
    /// never by what would open, so that it shows nothing of the patient.
    pub(crate) fn restrain(&self, situation: &mut Situation) -> Result<Option<Restraint>, Error> {
        if situation.drop_overrule_without_right(self.settings) {
            return Ok(Some(Restraint::NoRight));
        }
        let exceptions = &mut situation.exceptions;
        if !exceptions.overrule_reason.is_empty() && !self.spend(ExceptionKind::Overrule, "")? {
            exceptions.overrule_reason.clear();
            return Ok(Some(Restraint::OverruleOverLimit));
        }
        // At home, an opening was counted when it began.
        let vouched = !exceptions.opening.is_empty() && !self.asking.occasion.at_home();
        if vouched && !self.spend(ExceptionKind::Opening, "")? {
            exceptions.opening.clear();
            return Ok(Some(Restraint::OpeningOverLimit));
        }
        Ok(None)
    }

    /// A peer could invent any number of doctors, so it has an allowance as a whole too.
    fn spend(&self, kind: ExceptionKind, scope: &str) -> Result<bool, Error> {
        let Asking { doctor, patient, occasion } = self.asking;
        let (doctor, patient) = (doctor.active.to_string(), patient.active.to_string());
        let origin = occasion.origin.as_str();
        let allowance =
            |holder: &[&str], per_day| Allowance { holder_tag: self.log.tag(holder), per_day };
        let user =
            allowance(&["allowance", origin, &doctor], self.settings.exceptions_per_user_per_day);
        let peer = allowance(&["allowance", origin], self.settings.exceptions_per_peer_per_day);
        let allowances = if occasion.at_home() { &[user][..] } else { &[user, peer] };
        let tag = self.log.tag(&[kind.name(), &doctor, &patient, scope]);
        self.store.spend_exception(tag, allowances, occasion.now)
    }
}

/// Why an exception was not honoured.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Restraint {
    NoRight,
    OverruleOverLimit,
    OpeningOverLimit,
}

impl Restraint {
    pub(crate) fn flags(self) -> &'static [Flag] {
        match self {
            Self::NoRight => &[Flag::Overrule, Flag::NoRight],
            Self::OverruleOverLimit => &[Flag::Overrule, Flag::OverLimit],
            Self::OpeningOverLimit => &[Flag::Opening, Flag::OverLimit],
        }
    }

    pub(crate) fn notice(self) -> String {
        match self {
            Self::NoRight => "the overrule was ignored: the user lacks the right `overrule`".into(),
            Self::OverruleOverLimit => format!("the overrule was ignored: {USED_UP}"),
            Self::OpeningOverLimit => format!("the opening was ignored: {USED_UP}"),
        }
    }

    /// A peer's doctor gets no notices, and must not take an ignored overrule for "no records".
    pub(crate) fn refusal_to_peer(self) -> Option<Refusal> {
        let refusal =
            || Refusal::new(ErrorReason::Limit, format!("{USED_UP}; ask without an overrule"));
        (self == Self::OverruleOverLimit).then(refusal)
    }
}

impl Situation {
    /// Returns whether it did. A peer's doctors overrule by their member's right instead.
    pub(crate) fn drop_overrule_without_right(&mut self, settings: &AccessSettings) -> bool {
        settings.overrule_needs_right
            && self.occasion.at_home()
            && !self.doctor.rights.contains(&ExceptionKind::Overrule)
            && !std::mem::take(&mut self.exceptions.overrule_reason).is_empty()
    }
}

/// The kind of exception, what it is stored under, and its hours.
fn terms(
    settings: &AccessSettings,
    asked: &TimedException,
) -> Result<(ExceptionKind, String, u16), Refusal> {
    let (reason, record) = (asked.reason.trim(), asked.emergency_record.trim());
    if reason.len().max(record.len()) > TEXT_BYTES {
        let message = format!("a reason or a record's id has at most {TEXT_BYTES} bytes");
        return Err(Refusal::new(ErrorReason::Limit, message));
    }
    let typed = format!("a reason of at least {MIN_REASON_CHARS} characters");
    match (record, settings.listed_reason(reason)) {
        ("", Some((name, hours))) => Ok((ExceptionKind::Opening, name.into(), hours)),
        ("", None) if is_reason(reason) => {
            Ok((ExceptionKind::Opening, OTHER_REASON.into(), settings.other_opening_hours))
        }
        ("", None) => {
            let listed: Vec<_> = settings.opening_hours.keys().map(String::as_str).collect();
            Err(Refusal::bad_request(format!("give {typed}, or one of: {}", listed.join(", "))))
        }
        _ if is_reason(reason) => {
            Ok((ExceptionKind::Emergency, record.into(), settings.emergency_hours))
        }
        _ => Err(Refusal::bad_request(format!("emergency access needs {typed}"))),
    }
}
