//! One decision, from the facts to the audit log. Its result can be had only by logging it.

use std::sync::Arc;

use hospes_audit::{Actor, Entry, Flag, HeldPost, Opened};
use hospes_federation::MemberName;
use hospes_proto::Refusal;
use hospes_proto::v1::{ErrorReason, Page, Permit, Statement};
use hospes_store::{Record, Snapshot, Store};

use crate::Pdp;
use crate::evaluate::{Judge, Verdict};
use crate::exception::{Limiter, Restraint};
use crate::question::Fault;
use crate::situation::{Asking, Situation};
use crate::terms::Subject;
use crate::will::Blocked;

/// What a request says beside its IDs.
pub(crate) enum Claimed {
    ByToken { overrule_reason: String },
    ByPeer(Statement),
}

/// What is to be decided on.
pub(crate) enum Wanted {
    /// A page of the records that the member holds of the patient, and which peers may be asked.
    Held { page: Page, peers: Vec<MemberName> },
    /// Records that another system keeps.
    Given(Vec<Record>),
}

/// A decision that is not yet in the audit log.
pub(crate) struct Unlogged {
    pub(crate) situation: Situation,
    pub(crate) restraint: Option<Restraint>,
    pub(crate) peers: Vec<(MemberName, Verdict)>,
    judged: Vec<(Record, Arc<Verdict>)>,
    open_on_other_pages: Vec<String>,
}

/// A decision that is on disk. Only [`Pdp::conclude`] makes one.
pub(crate) struct Logged {
    judged: Vec<(Record, Arc<Verdict>)>,
    /// The ids of the records to which those of the page may refer.
    pub(crate) open_on_other_pages: Vec<String>,
}

impl Pdp {
    pub(crate) async fn decide(
        &self,
        asking: Asking,
        claimed: Claimed,
        mut wanted: Wanted,
        entry: &mut Entry,
    ) -> Result<Unlogged, Refusal> {
        asking.describe(entry);
        let (policy, log, settings) =
            (self.policy().await?, self.log.clone(), self.settings.access.clone());
        entry.policy = policy.digest().into();
        entry.reason.clone_from(match &claimed {
            Claimed::ByToken { overrule_reason } => overrule_reason,
            Claimed::ByPeer(statement) => &statement.overrule_reason,
        });
        if let Wanted::Held { page, .. } = &wanted
            && *page != Page::default()
        {
            entry.set_page(!page.after.is_empty());
            entry.page_asked = format!("{page:?}");
        }
        let decide = move |store: &Store| {
            let (mut situation, records) = store.read(|facts| {
                let mut situation = Situation::seen(facts, &asking)?;
                situation.add_timed_exceptions(
                    (store, facts),
                    &log.key(),
                    Some(&asking.patient),
                )?;
                wanted.records(facts, &situation).map(|records| (situation, records))
            })?;
            match claimed {
                Claimed::ByToken { overrule_reason } => {
                    situation.exceptions.overrule_reason = overrule_reason;
                }
                Claimed::ByPeer(statement) => situation.believe(statement),
            }
            let limiter = Limiter { store, log: &log, settings: &settings, asking: &asking };
            let restraint = limiter.restrain(&mut situation)?;

            let judge = Judge { policy: &policy, settings: &settings, situation: &situation };
            let verdicts = judge.records(&records).map_err(policy_failed)?;
            let (mut judged, mut peers) = (records.into_iter().zip(verdicts).collect(), Vec::new());
            let mut open_on_other_pages = Vec::new();
            if let Wanted::Held { page, peers: wanted } = wanted {
                let after = page.after.get(situation.occasion.home.as_str());
                open_on_other_pages = cut_to_page(&mut judged, after, page.limit);
                for peer in wanted {
                    let verdict = judge.verdict(Subject::Peer(peer.as_str()));
                    peers.push((peer, verdict.map_err(policy_failed)?));
                }
            }
            Ok::<_, Refusal>(Unlogged { situation, restraint, peers, judged, open_on_other_pages })
        };
        let decision = self.store.compute(decide).await?;
        entry.review.extend(decision.restraint.iter().flat_map(|it| it.flags()));
        let of_peer = decision.restraint.filter(|_| !decision.situation.occasion.at_home());
        let Some(refusal) = of_peer.and_then(Restraint::refusal_to_peer) else {
            return Ok(decision);
        };
        decision.situation.describe_doctor(&mut entry.actor);
        Err(refusal)
    }

    /// Writes the decision, or its refusal, to the audit log.
    pub(crate) async fn conclude(
        &self,
        mut entry: Entry,
        decision: Result<Unlogged, Refusal>,
    ) -> Result<Logged, Refusal> {
        if let Ok(decision) = &decision {
            decision.describe(&mut entry);
            decision.flag(&mut entry);
        }
        let overruled = entry.opened.iter().any(|opened| opened.exception);
        let logged = self.log.record_outcome(entry, decision).await.map(
            |Unlogged { judged, open_on_other_pages, .. }| Logged { judged, open_on_other_pages },
        );
        self.node.metrics().count(match logged {
            Ok(_) if overruled => "decision_overruled",
            Ok(_) => "decision",
            Err(_) => "decision_refused",
        });
        logged
    }
}

pub(crate) fn policy_failed(error: Fault) -> Refusal {
    tracing::error!(%error, "the policy failed to evaluate; nothing was released");
    Refusal::new(ErrorReason::PolicyFailed, "the policy failed; the PDP's log says why")
}

/// Only opened records fill a page, so its length shows nothing of the others. Returns the ids of
/// those outside it that are open.
fn cut_to_page(
    judged: &mut Vec<(Record, Arc<Verdict>)>,
    after: Option<&String>,
    limit: u32,
) -> Vec<String> {
    let mut outside: Vec<_> =
        judged.extract_if(.., |(record, _)| Some(&record.id) <= after).collect();
    let mut opened = judged.iter().enumerate().filter(|(_, (_, verdict))| verdict.opens());
    if let Some((last, _)) = limit.checked_sub(1).and_then(|last| opened.nth(last as usize)) {
        outside.extend(judged.drain(last + 1..));
    }
    // What an exception opens must be in the log, which lists only the page.
    outside.retain(|(_, verdict)| verdict.opens() && !verdict.exception);
    outside.into_iter().map(|(record, _)| record.id).collect()
}

impl Wanted {
    fn records(
        &mut self,
        facts: &Snapshot<'_>,
        situation: &Situation,
    ) -> Result<Vec<Record>, Refusal> {
        Ok(match (self, situation.parties.patient) {
            (Self::Given(records), _) => std::mem::take(records),
            (Self::Held { .. }, None) => Vec::new(),
            (Self::Held { .. }, Some(patient)) => facts.records_of(patient)?,
        })
    }
}

impl Asking {
    pub(crate) fn describe(&self, entry: &mut Entry) {
        entry.actor.member = self.occasion.origin.to_string();
        entry.actor.practitioner = Some(self.doctor.active);
        entry.patient = Some(self.patient.active);
        entry.purpose.clone_from(&self.occasion.purpose);
    }
}

impl Situation {
    /// Without the doctor's timed exceptions.
    pub(crate) fn of(store: &Store, asking: &Asking) -> Result<Self, Refusal> {
        store.read(|facts| Self::seen(facts, asking))
    }

    /// A token outlives neither its user's last working period nor the start of their leave.
    fn seen(facts: &Snapshot<'_>, asking: &Asking) -> Result<Self, Refusal> {
        let situation = Self::gather(facts, asking.parties(facts)?, asking.occasion.clone())?;
        if asking.occasion.at_home() && situation.doctor.posts.is_empty() {
            let message = "the user's last working period has ended";
            return Err(Refusal::new(ErrorReason::BadToken, message));
        }
        Ok(situation)
    }

    pub(crate) fn describe_doctor(&self, actor: &mut Actor) {
        actor.name.clone_from(&self.doctor.name);
        let posts = self.doctor.posts.iter();
        actor.posts = posts
            .map(|post| HeldPost { role: post.role.clone(), department: post.department.clone() })
            .collect();
    }
}

impl Unlogged {
    fn describe(&self, entry: &mut Entry) {
        self.situation.describe_doctor(&mut entry.actor);
        let opened = self.judged.iter().filter(|(_, verdict)| verdict.opens());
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
        if let Some(peers) = self.peers_withheld() {
            entry.details.insert("not asked".into(), peers);
        }
    }

    /// The peers that the policy keeps the query from.
    pub(crate) fn peers_withheld(&self) -> Option<String> {
        let withheld = self.peers.iter().filter(|(_, verdict)| !verdict.opens());
        let names: Vec<_> = withheld.map(|(peer, _)| peer.as_str()).collect();
        (!names.is_empty()).then(|| names.join(", "))
    }

    fn flag(&self, entry: &mut Entry) {
        let (situation, exceptions) = (&self.situation, &self.situation.exceptions);
        let excepted =
            || self.judged.iter().filter(|(_, it)| it.exception).map(|(record, _)| record);
        let asked =
            || self.peers.iter().filter(|(_, it)| it.opens()).map(|(peer, _)| peer.as_str());
        let mut blocks = (excepted().map(|record| situation.blocks_record(record)))
            .chain(asked().map(|peer| situation.blocks_asking(peer)));
        let any_use = excepted().next().is_some() || asked().next().is_some();
        let opening = !exceptions.opening.is_empty() && any_use;
        let flags = [
            (Flag::Overrule, !exceptions.overrule_reason.is_empty()),
            (Flag::Opening, opening),
            (Flag::Emergency, excepted().any(|it| exceptions.emergency_records.contains(&it.id))),
            (Flag::BlockBroken, blocks.any(|blocked| blocked != Blocked::No)),
        ];
        entry.review.extend(flags.into_iter().filter_map(|(flag, holds)| holds.then_some(flag)));
        if opening {
            entry.details.insert("opening".into(), exceptions.opening.clone());
        }
    }
}

impl Logged {
    pub(crate) fn opens_nothing(&self) -> bool {
        self.judged.iter().all(|(_, verdict)| verdict.rules.is_empty())
    }

    /// Each record's rules, in order: none if it is denied.
    pub(crate) fn rules(self) -> impl Iterator<Item = Vec<String>> {
        self.judged.into_iter().map(|(_, verdict)| verdict.rules.clone())
    }

    pub(crate) fn permits(self) -> impl Iterator<Item = Permit> {
        let opened = self.judged.into_iter().filter(|(_, verdict)| verdict.opens());
        opened.map(|(record, verdict)| Permit {
            record_id: record.id,
            revision: record.revision.into(),
            rules: verdict.rules.clone(),
        })
    }
}
