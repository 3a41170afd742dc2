//! A member's policy decision point. It judges the relationship between a doctor and a patient
//! on this member's own local IDs, and never sees a global ID or another member's local one.

mod access;
mod application;
mod care;
mod decision;
mod described;
mod evaluate;
mod exception;
mod inspect;
mod linkage;
mod local;
mod peer;
mod policy;
mod question;
mod receipt;
mod redeem;
mod service;
mod situation;
mod statement;
mod terms;
mod timed;
mod translation;
mod will;

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use hospes_audit::{Actor, Entry, Log};
use hospes_crypto::SealingSecret;
use hospes_exchange::Sealer;
use hospes_federation::{MemberName, Node, Shuttle, Watched};
use hospes_proto::Refusal;
use hospes_proto::v1::decision_service_server::DecisionServiceServer;
use hospes_proto::v1::receipt_service_server::ReceiptServiceServer;
use hospes_store::Store;
use tokio::sync::Mutex;
use tonic::service::Routes;

pub use access::AccessSettings;
pub use inspect::{
    Abilities, Asker, ContractTerms, DangerousCombination, Explanation, Finding, Holding,
    InspectError, Inspector, Question, Reach, Unmet,
};
pub use policy::{DEFAULT_POLICY, Policy, PolicyError, SCHEMA};
use situation::Occasion;

pub struct Pdp {
    node: Arc<Node>,
    sealing_keys: Watched<Vec<SealingSecret>>,
    policy: Arc<Watched<Policy>>,
    /// The digest of the last that the audit log was told of.
    logged_policy: Mutex<String>,
    store: Store,
    log: Log,
    sealer: Sealer,
    shuttle: Shuttle,
    /// Where in the list of mediators the last one that worked stands.
    preferred_mediator: AtomicUsize,
    settings: Settings,
}

#[derive(Clone, Debug)]
pub struct Settings {
    /// Whether a query that names no peer goes to all of them, or to none.
    pub ask_all_peers: bool,
    /// How long one mediator gets before the next is tried.
    pub mediator_timeout: Duration,
    pub access: Arc<AccessSettings>,
}

impl Pdp {
    pub fn new(
        node: Arc<Node>,
        sealing_keys: Watched<Vec<SealingSecret>>,
        policy: Watched<Policy>,
        (store, log): (Store, Log),
        settings: Settings,
    ) -> Self {
        let policy = Arc::new(policy);
        let watched = policy.clone();
        let help = "1 while the policy's files do not load, and an older policy is in force";
        node.metrics().gauge("policy_outdated", help, move || watched.is_outdated().into());
        let (sealer, shuttle) = (Sealer::new(node.clone()), Shuttle::new(node.clone()));
        let preferred_mediator = AtomicUsize::new(0);
        Self {
            node,
            sealing_keys,
            policy,
            logged_policy: Mutex::default(),
            store,
            log,
            sealer,
            shuttle,
            preferred_mediator,
            settings,
        }
    }

    pub fn routes(self) -> Routes {
        let pdp = Arc::new(self);
        tokio::spawn(timed::sweep(Arc::downgrade(&pdp)));
        Routes::new(DecisionServiceServer::from_arc(pdp.clone()))
            .add_service(ReceiptServiceServer::from_arc(pdp))
    }

    /// The policy in force. Editing its files is an act that no command logs, so this does.
    async fn policy(&self) -> Result<Arc<Policy>, Refusal> {
        let policy = self.policy.get();
        // Not held while writing, or requests would queue behind a log that is away.
        if *self.logged_policy.lock().await != policy.digest() {
            let (member, through) = (self.node.member().to_string(), self.node.name().to_string());
            let mut entry = Entry::act("use policy", Actor { member, through, ..Actor::default() });
            entry.policy = policy.digest().into();
            self.log.record(&entry).await?;
            *self.logged_policy.lock().await = entry.policy;
        }
        Ok(policy)
    }

    fn occasion(&self, origin: MemberName, purpose: &str) -> Occasion {
        let (home, now) = (self.node.member().clone(), self.node.now());
        Occasion { home, origin, now, purpose: purpose.into() }
    }
}
