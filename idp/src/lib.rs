//! A member's identity provider: the only holder of its ID keys, and the only service in whose
//! memory a global ID is in clear. It signs staff in, and does both halves of a translation.

mod accept;
mod accounts;
mod audit;
mod back_off;
mod console;
mod contexts;
mod conversion;
mod convert;
mod cross_reference;
mod duties;
mod facts;
mod identifiers;
mod interests;
mod keyring;
mod keys;
mod loads;
mod manual;
mod merges;
mod operator;
mod passwords;
mod people;
mod proof;
mod proofs;
mod provider;
mod pseudonyms;
mod replicas;
mod restoring;
mod revocations;
mod rollback;
mod rotation;
mod secrets;
mod sessions;
mod sign_in;
mod tokens;
mod versions;
mod vouching;
mod will;
mod withheld;

use std::sync::Arc;

use hospes_audit::{Actor, AuditSettings, Log};
use hospes_exchange::Sealer;
use hospes_federation::{Node, ServiceName, limits};
use hospes_proto::v1::account_service_server::AccountServiceServer;
use hospes_proto::v1::audit_service_server::AuditServiceServer;
use hospes_proto::v1::console_service_server::ConsoleServiceServer;
use hospes_proto::v1::context_service_server::ContextServiceServer;
use hospes_proto::v1::conversion_service_server::ConversionServiceServer;
use hospes_proto::v1::cross_reference_service_server::CrossReferenceServiceServer;
use hospes_proto::v1::duty_service_server::DutyServiceServer;
use hospes_proto::v1::fact_service_server::FactServiceServer;
use hospes_proto::v1::identifier_service_server::IdentifierServiceServer;
use hospes_proto::v1::load_service_server::LoadServiceServer;
use hospes_proto::v1::operator_service_server::OperatorServiceServer;
use hospes_proto::v1::proof_service_server::ProofServiceServer;
use hospes_proto::v1::pseudonym_service_server::PseudonymServiceServer;
use hospes_proto::v1::rotation_service_server::RotationServiceServer;
use hospes_proto::v1::session_service_server::SessionServiceServer;
use hospes_proto::v1::will_service_server::WillServiceServer;
use hospes_proto::v1::witness_service_server::WitnessServiceServer;
use hospes_store::Store;
use tonic::service::Routes;

use audit::{Audit, Turns};
pub use duties::Duty;
use facts::Facts;
pub use keyring::{Keyring, KeyringError};
pub use keys::{KeyStore, Keys};
pub use passwords::PasswordCost;
use passwords::Passwords;
pub use proofs::RECONCILE_SECONDS;
pub use provider::{Provider, ProviderSettings};
pub use replicas::{have_seen, live_replicas};
pub use restoring::Fitted;
pub use secrets::{Issued, Overlap, Secret};
pub use versions::{KeyRecord, KeyState};

pub struct Idp {
    node: Arc<Node>,
    keys: Arc<KeyStore>,
    store: Store,
    log: Log,
    sealer: Sealer,
    passwords: Passwords,
    /// Lets one batch of a re-keying run at a time.
    rekeying_turn: tokio::sync::Mutex<()>,
    turns: Turns,
    settings: Settings,
}

#[derive(Clone, Debug)]
pub struct Settings {
    /// Admit placeholders and reserved test ranges.
    pub test_identifiers: bool,
    /// False if an operator's command has opened the folder for itself.
    pub served: bool,
    pub password_cost: PasswordCost,
    pub audit: AuditSettings,
    pub provider: Option<Arc<Provider>>,
}

impl Idp {
    pub fn new(
        node: Arc<Node>,
        keys: Arc<KeyStore>,
        store: Store,
        log: Log,
        settings: Settings,
    ) -> Arc<Self> {
        let (sealer, passwords) =
            (Sealer::new(node.clone()), Passwords::new(settings.password_cost));
        Arc::new(Self {
            node,
            keys,
            store,
            log,
            sealer,
            passwords,
            rekeying_turn: ().into(),
            turns: Turns::default(),
            settings,
        })
    }

    pub fn service_routes(self: &Arc<Self>, cells: hospes_import::Settings) -> Routes {
        let proofs = Arc::new(self.proofs());
        self.officer_routes(&cells)
            .add_service(ConversionServiceServer::from_arc(self.clone()))
            .add_service(AccountServiceServer::from_arc(self.clone()))
            .add_service(ConsoleServiceServer::from_arc(self.clone()))
            .add_service(ContextServiceServer::from_arc(self.clone()))
            .add_service(CrossReferenceServiceServer::new(Facts::new(self.clone(), cells.clone())))
            .add_service(DutyServiceServer::from_arc(self.clone()))
            .add_service(IdentifierServiceServer::from_arc(self.clone()))
            .add_service(FactServiceServer::new(Facts::new(self.clone(), cells)))
            .add_service(LoadServiceServer::from_arc(self.clone()))
            .add_service(OperatorServiceServer::from_arc(self.clone()))
            .add_service(ProofServiceServer::from_arc(proofs.clone()))
            .add_service(PseudonymServiceServer::from_arc(self.clone()))
            .add_service(RotationServiceServer::from_arc(self.clone()))
            .add_service(self.sessions())
            .add_service(WitnessServiceServer::from_arc(proofs))
    }

    pub fn staff_routes(self: &Arc<Self>, cells: &hospes_import::Settings) -> Routes {
        self.officer_routes(cells).add_service(self.sessions())
    }

    fn sessions(self: &Arc<Self>) -> SessionServiceServer<Self> {
        let sessions = SessionServiceServer::from_arc(self.clone());
        sessions.max_decoding_message_size(limits::STAFF_REQUEST_BYTES)
    }

    /// On both listeners, since an officer may come by a terminal or through a service.
    fn officer_routes(self: &Arc<Self>, cells: &hospes_import::Settings) -> Routes {
        let audit = AuditServiceServer::new(Audit { idp: self.clone(), cells: cells.clone() });
        let will = WillServiceServer::new(Facts::new(self.clone(), cells.clone()));
        Routes::new(audit.max_decoding_message_size(limits::STAFF_REQUEST_BYTES))
            .add_service(will.max_decoding_message_size(limits::STAFF_REQUEST_BYTES))
    }

    /// Someone of this member, through one of its services if `caller` is given.
    fn actor(&self, user: &str, caller: Option<&ServiceName>) -> Actor {
        Actor {
            member: self.node.member().to_string(),
            user: user.into(),
            through: caller.map(ToString::to_string).unwrap_or_default(),
            ..Actor::default()
        }
    }
}
