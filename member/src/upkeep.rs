//! What a served role does beside its own work, to keep its keys and cards present.

use std::fs;
use std::sync::Arc;

use hospes_audit::Log;
use hospes_federation::{Audience, Card, Deferred, Lease, Metrics, Node, Role};
use hospes_idp::PasswordCost;
use hospes_proto::v1::card_service_server::CardServiceServer;
use hospes_proto::v1::custody_service_server::CustodyServiceServer;
use hospes_store::Store;
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;

use crate::follow::Follower;
use crate::health::HealthCheck;
use crate::keeper::{Keeper, StartIdp, sealed};
use crate::{Error, Home};

pub(crate) struct Upkeep {
    follower: Arc<Follower>,
    keeper: Option<Arc<Keeper>>,
    /// If the member has other hosts to keep up with.
    lease: Option<Lease>,
}

/// An IdP's routes. Until its keyring is open, they refuse all but its custodians' calls.
pub(crate) struct GuardedIdp {
    pub(crate) keeper: Arc<Keeper>,
    pub(crate) services: Routes,
    pub(crate) staff: Routes,
}

impl Home {
    pub(crate) async fn guarded_idp(
        &self,
        node: &Arc<Node>,
        (store, log): (Store, Log),
        served: bool,
        password_cost: PasswordCost,
    ) -> Result<GuardedIdp, Error> {
        let (behind, journal) = (<[Deferred; 2]>::default(), self.journal_in(Some(log.clone())));
        let [services, staff] = behind.each_ref().map(|it| it.routes(sealed()));
        let (home, idp_node, parts) = (self.clone(), node.clone(), (store.clone(), log));
        let start: StartIdp = Box::new(move |keys| {
            let idp = home.idp(idp_node.clone(), keys, parts.clone(), served, password_cost)?;
            let [services, staff] = &behind;
            let cells = home.config.import_settings()?;
            staff.open(idp.staff_routes(&cells));
            services.open(idp.service_routes(cells));
            Ok(idp)
        });
        let keeper = Keeper::new(self, node.clone(), journal, Some((store, start))).await?;
        let services = services.add_service(CustodyServiceServer::from_arc(keeper.clone()));
        let watched = Arc::downgrade(&keeper);
        let is_sealed = move || watched.upgrade().is_none_or(|it| it.is_sealed()).into();
        node.metrics().gauge("sealed", "1 while the IdP waits for its custodians", is_sealed);
        Ok(GuardedIdp { keeper, services, staff })
    }

    /// `keeper` is the IdP's, if this node is the IdP; `with_idp` says whether this process has it.
    pub(crate) async fn upkeep(
        &self,
        node: &Arc<Node>,
        mut keeper: Option<Arc<Keeper>>,
        log: Option<Log>,
        with_idp: bool,
    ) -> Result<Upkeep, Error> {
        let (journal, has_idp) = (self.journal_in(log), self.config.has(Role::Idp));
        if !has_idp && self.keyring_path().exists() {
            keeper = Some(Keeper::new(self, node.clone(), journal.clone(), None).await?);
        }
        // On PostgreSQL the IdP in this process may be sealed, while another changes the keys.
        let among_replicas = self.config.postgresql.is_some() && node.name().role == Role::Pdp;
        let (home, node, apart) =
            (self.clone(), node.clone(), has_idp && (!with_idp || among_replicas));
        let follower = Arc::new(Follower { home, node, journal, apart });
        Ok(Upkeep { follower, keeper, lease: None })
    }

    /// For a start after a long pause, when no service could renew anything.
    pub(crate) async fn renew_if_due(&self) -> Result<(), Error> {
        if !self.due_roles(&self.card()?).is_empty()
            && let Ok(keys) = self.keys()
        {
            self.publish(&keys, &self.journal()?).await?;
        }
        Ok(())
    }

    pub(crate) fn expose_expiry(&self, metrics: &Metrics) -> Result<(), Error> {
        let (home, directory) = (self.clone(), self.directory()?);
        let certificates = move || home.certificates().iter().map(|(_, it)| it.expires).min();
        metrics.gauge(
            "certificate_expiry_timestamp_seconds",
            "When the first of this host's certificates expires",
            move || certificates().map_or(0, |time| time.as_second()),
        );
        let authorities = move || {
            let directory = directory.get();
            let cards = directory.peers().map(|peer| &peer.card).chain([directory.own()]);
            cards.flat_map(Card::authority).map(|it| it.expires).min()
        };
        metrics.gauge(
            "authority_expiry_timestamp_seconds",
            "When the first of this member's and its peers' CAs expires",
            move || authorities().map_or(0, |time| time.as_second()),
        );
        Ok(())
    }
}

impl Upkeep {
    pub(crate) fn under(self, lease: Option<Lease>) -> Self {
        Self { lease, ..self }
    }

    pub(crate) fn health_check(&self, store: Option<Store>) -> HealthCheck {
        let (node, keeper) = (self.follower.node.clone(), self.keeper.clone());
        HealthCheck { node, store, keeper, lease: self.lease.clone() }
    }

    pub(crate) fn add_to(&self, routes: Routes, audience: Audience) -> Routes {
        let routes = match audience {
            Audience::Services => {
                routes.add_service(CardServiceServer::from_arc(self.follower.clone()))
            }
            Audience::Staff => routes,
        };
        match &self.lease {
            Some(lease) => lease.guard(self.follower.node.clone(), routes),
            None => routes,
        }
    }

    /// `listens_on` and the host's name tell a replica from others, and stay the same over a restart.
    pub(crate) async fn run(self, listens_on: String, stop: CancellationToken) {
        if let Some(keeper) = &self.keeper {
            let host = fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
            let replica = format!("{listens_on} on {}", host.trim());
            stop.run_until_cancelled(keeper.run(&replica)).await;
            keeper.sign_off(replica).await;
        } else if self.follower.apart {
            stop.run_until_cancelled(self.follower.run()).await;
        }
    }
}
