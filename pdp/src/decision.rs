//! One decision, from the facts to the audit log. Its result can be had only by logging it.

use std::sync::Arc;

use hospes_audit::{Entry, HeldPost, Opened};
use hospes_proto::Refusal;
use hospes_proto::v1::{ErrorReason, Permit, Statement};
use hospes_store::Record;

use crate::Pdp;
use crate::evaluate::Verdict;
use crate::situation::{Asking, Situation};

/// What a request says beside its IDs.
pub(crate) enum Claimed {
    ByToken { purpose: String, overrule_reason: String },
    ByPeer(Statement),
}

/// A decision that is not yet in the audit log.
pub(crate) struct Unlogged {
    pub(crate) situation: Situation,
    policy: String,
    judged: Vec<(Record, Arc<Verdict>)>,
}

/// A decision that is on disk. Only [`Pdp::conclude`] makes one.
pub(crate) struct Logged(Vec<(Record, Arc<Verdict>)>);

impl Pdp {
    /// Decides on the given records, or else on all that the member holds of the patient.
    pub(crate) async fn decide(
        &self,
        asking: Asking,
        claimed: Claimed,
        given: Option<Vec<Record>>,
        entry: &mut Entry,
    ) -> Result<Unlogged, Refusal> {
        entry.actor.member = asking.origin.to_string();
        (entry.actor.practitioner, entry.patient) =
            (Some(asking.doctor.active), Some(asking.patient.active));
        let policy = self.policy.get();
        let decide = move |store: &hospes_store::Store| {
            let (mut situation, records) = store.read(|facts| {
                let situation = Situation::gather(facts, &asking)?;
                let records = match (given, situation.patient) {
                    (Some(given), _) => given,
                    (None, Some(patient)) => facts.records_of(patient)?,
                    (None, None) => Vec::new(),
                };
                Ok::<_, Refusal>((situation, records))
            })?;
            match claimed {
                Claimed::ByToken { .. } if situation.posts.is_empty() => {
                    let message = "the user's last working period has ended";
                    return Err(Refusal::new(ErrorReason::BadToken, message));
                }
                Claimed::ByToken { purpose, overrule_reason } => {
                    (situation.purpose, situation.overrule_reason) = (purpose, overrule_reason);
                }
                Claimed::ByPeer(statement) => situation.believe(statement, &asking.origin),
            }
            let labels = records.iter().map(|record| &record.labels);
            let verdicts = policy.judge(&asking, &situation, labels).map_err(|error| {
                tracing::error!(%error, "the policy failed to evaluate; nothing was released");
                Refusal::new(ErrorReason::PolicyFailed, "the policy failed; the PDP's log says why")
            })?;
            let judged = records.into_iter().zip(verdicts).collect();
            Ok(Unlogged { situation, policy: policy.digest().into(), judged })
        };
        self.store.task(decide).await
    }

    /// Writes the decision, or its refusal, to the audit log.
    pub(crate) async fn conclude(
        &self,
        mut entry: Entry,
        decision: Result<Unlogged, Refusal>,
    ) -> Result<Logged, Refusal> {
        if let Ok(decision) = &decision {
            decision.describe(&mut entry);
        }
        let overruled = entry.opened.iter().any(|opened| opened.exception);
        let logged =
            self.log.record_outcome(entry, decision).await.map(|decision| Logged(decision.judged));
        self.node.metrics().count(match logged {
            Ok(_) if overruled => "decision_overruled",
            Ok(_) => "decision",
            Err(_) => "decision_refused",
        });
        logged
    }
}

impl Unlogged {
    fn describe(&self, entry: &mut Entry) {
        let Situation { doctor_name, posts, purpose, overrule_reason, .. } = &self.situation;
        entry.actor.name.clone_from(doctor_name);
        entry.actor.posts = posts
            .iter()
            .map(|post| HeldPost { role: post.role.clone(), department: post.department.clone() })
            .collect();
        (entry.purpose, entry.reason) = (purpose.clone(), overrule_reason.clone());
        entry.policy.clone_from(&self.policy);
        let opened = self.judged.iter().filter(|(_, verdict)| !verdict.rules.is_empty());
        entry.opened = opened
            .map(|(record, verdict)| Opened {
                id: record.id.clone(),
                domain: record.labels.domain.clone(),
                category: record.labels.category.clone(),
                rules: verdict.rules.clone(),
                exception: verdict.exception,
            })
            .collect();
        entry.denied = Some((self.judged.len() - entry.opened.len()) as u64);
    }
}

impl Logged {
    /// Each record's rules, in order: none if it is denied.
    pub(crate) fn rules(self) -> impl Iterator<Item = Vec<String>> {
        self.0.into_iter().map(|(_, verdict)| verdict.rules.clone())
    }

    pub(crate) fn permits(self) -> impl Iterator<Item = Permit> {
        let opened = self.0.into_iter().filter(|(_, verdict)| !verdict.rules.is_empty());
        opened.map(|(record, verdict)| Permit {
            record_id: record.id,
            revision: record.revision.into(),
            rules: verdict.rules.clone(),
        })
    }
}
