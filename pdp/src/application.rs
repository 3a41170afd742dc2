//! Whether one of the member's own staff may use an application.

use hospes_audit::Entry;
use hospes_federation::limits::TEXT_BYTES;
use hospes_proto::Refusal;
use hospes_proto::v1::ErrorReason;
use hospes_store::Store;

use crate::Pdp;
use crate::decision::policy_failed;
use crate::evaluate::Judge;
use crate::situation::{Parties, Situation};
use crate::terms::Subject;

impl Pdp {
    /// The rules that permit it: none for a user who is unknown or not at work.
    pub(crate) async fn decide_use(
        &self,
        user: &str,
        application: &str,
        entry: &mut Entry,
    ) -> Result<Vec<String>, Refusal> {
        if user.len().max(application.len()) > TEXT_BYTES {
            let message = format!("a name has at most {TEXT_BYTES} bytes");
            return Err(Refusal::new(ErrorReason::Limit, message));
        }
        let (user, application) = (user.trim().to_owned(), application.trim().to_lowercase());
        let (policy, settings) = (self.policy().await?, self.settings.access.clone());
        entry.policy = policy.digest().into();
        entry.details.insert("application".into(), application.clone());
        let (name, occasion) = (user.clone(), self.occasion(self.node.member().clone(), ""));
        let decide = move |store: &Store| {
            let situation = store.read(|facts| {
                let doctor = facts.holder_of_user(&name, occasion.now)?;
                Situation::gather(facts, Parties { doctor, patient: None }, occasion)
            })?;
            let judge = Judge { policy: &policy, settings: &settings, situation: &situation };
            let verdict = judge.verdict(Subject::Application(&application));
            Ok::<_, Refusal>((verdict.map_err(policy_failed)?.rules, situation))
        };
        let (rules, situation) = self.store.task(decide).await?;
        // An unknown name may be anything, an identifier included.
        if situation.parties.doctor.is_some() {
            entry.actor.user = user;
            situation.describe_doctor(&mut entry.actor);
        }
        entry.details.insert("rules".into(), rules.join(" "));
        Ok(rules)
    }
}
