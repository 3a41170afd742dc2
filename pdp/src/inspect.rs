//! Decisions that release nothing: explanations and reports for the member's own people. They use
//! the PDP's own code, and no service offers them, so no peer can get one.

mod blocks;
mod conditions;
mod explain;
mod reach;
mod rights;

use std::collections::BTreeSet;

use hospes_audit::WriterKey;
use hospes_federation::{MemberName, Right, Rights};
use hospes_proto::v1::Statement;
use hospes_store::{Detail, Person, PersonIds, Snapshot, Store};
use jiff::Timestamp;
use prost::Message;

use crate::evaluate::Judge;
use crate::question::Fault;
use crate::situation::{Occasion, Parties, Situation};
use crate::{AccessSettings, Policy, statement};
pub use conditions::Unmet;
pub use explain::{Explanation, Finding, Question};
pub use reach::{Abilities, Reach};
pub use rights::{ContractTerms, DangerousCombination, Holding};

const USUAL_PURPOSE: &str = "treatment";

/// It judges by today's policy and by the facts as they are stored today, whatever the time asked
/// about.
pub struct Inspector {
    pub member: MemberName,
    pub store: Store,
    /// Opens timed exceptions, which are left out without it.
    pub audit_key: Option<WriterKey>,
    pub policy: Policy,
    pub settings: AccessSettings,
    /// What each peer is allowed here.
    pub peers: Vec<(MemberName, Rights)>,
    /// The peers that the member's own queries go to.
    pub asked: Vec<MemberName>,
}

#[expect(clippy::large_enum_variant, reason = "a question has one")]
pub enum Asker {
    User(String),
    /// What the peer says counts as far as its rights go.
    Peer {
        member: MemberName,
        practitioner: Option<PersonIds>,
        statement: Box<Statement>,
    },
}

#[derive(Debug, thiserror::Error)]
pub enum InspectError {
    #[error(transparent)]
    Store(#[from] hospes_store::Error),
    #[error("the policy fails to evaluate, so the request would be refused: {0}")]
    Policy(#[from] Fault),
    #[error("{0}")]
    Question(String),
}

impl Inspector {
    fn holder(facts: &Snapshot<'_>, user: &str, at: Timestamp) -> Result<Person, InspectError> {
        let unknown = "no practitioner, or more than one, has this user name at that time";
        facts.holder_of_user(user.trim(), at)?.ok_or_else(|| InspectError::Question(unknown.into()))
    }

    fn occasion(&self, origin: &MemberName, now: Timestamp) -> Occasion {
        let (home, origin) = (self.member.clone(), origin.clone());
        Occasion { home, origin, now, purpose: USUAL_PURPOSE.into() }
    }

    fn at_home(
        &self,
        facts: &Snapshot<'_>,
        parties: Parties,
        at: Timestamp,
    ) -> Result<Situation, InspectError> {
        self.gather(facts, parties, None, self.occasion(&self.member, at))
    }

    fn gather(
        &self,
        facts: &Snapshot<'_>,
        parties: Parties,
        patient: Option<&PersonIds>,
        occasion: Occasion,
    ) -> Result<Situation, InspectError> {
        let mut situation = Situation::gather(facts, parties, occasion)?;
        if let Some(key) = &self.audit_key {
            situation.add_timed_exceptions((&self.store, facts), key, patient)?;
        }
        Ok(situation)
    }

    /// Adds what a peer says, as far as it would be believed.
    fn believe(&self, situation: &mut Situation, said: &Statement) -> Result<(), InspectError> {
        let origin = &situation.occasion.origin;
        let (_, rights) =
            self.querying_peers().find(|(peer, _)| peer == origin).ok_or_else(|| {
                InspectError::Question(format!(
                    "{origin} is no peer with the right `query`, and is refused"
                ))
            })?;
        let admitted = statement::admit(&said.encode_to_vec(), |right| rights.contains(&right));
        situation.believe(admitted.map_err(|refusal| InspectError::Question(refusal.message))?);
        Ok(())
    }

    fn querying_peers(&self) -> impl Iterator<Item = &(MemberName, Rights)> {
        self.peers.iter().filter(|(_, rights)| rights.contains(&Right::Query))
    }

    fn judge<'a>(&'a self, situation: &'a Situation) -> Judge<'a> {
        Judge { policy: &self.policy, settings: &self.settings, situation }
    }
}

/// A typed local ID is of one key version, which during a rotation may not be the stored one.
fn person(facts: &Snapshot<'_>, ids: &PersonIds) -> Result<Option<Person>, InspectError> {
    match facts.person(ids) {
        Err(hospes_store::Error::KeyVersionChanged(_)) => {
            let why = "no one is stored under this local ID; give the global ID instead";
            let stored = facts.person_stored_as(&ids.active)?;
            stored.map(Some).ok_or_else(|| InspectError::Question(why.into()))
        }
        found => Ok(found?),
    }
}

/// A practitioner's user names, or else their name, or else their local ID.
fn label(facts: &Snapshot<'_>, practitioner: Person) -> Result<String, InspectError> {
    let (mut users, mut names) = (BTreeSet::new(), BTreeSet::new());
    for fact in facts.facts_of_practitioner(practitioner)? {
        if let Detail::Post(post) = fact.detail {
            users.extend(Some(post.user).filter(|user| !user.is_empty()));
            names.extend(Some(post.name).filter(|name| !name.is_empty()));
        }
    }
    match [users, names].into_iter().find(|known| !known.is_empty()) {
        Some(known) => Ok(Vec::from_iter(known).join("/")),
        None => Ok(facts.local_id(practitioner)?.to_string()),
    }
}

/// Such as `physician in heart`.
fn post_in_words(role: &str, department: &str) -> String {
    if department.is_empty() { role.into() } else { format!("{role} in {department}") }
}
