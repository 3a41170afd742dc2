//! What a served role checks before it says that it is serving: all that a query needs of it, and
//! the health of the role that it calls next.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::select_ok;
use hospes_federation::{Channel, Health, Lease, Metrics, Node, Role};
use hospes_proto::Refusal;
use hospes_store::Store;
use tracing::Instrument;

use crate::keeper::{Keeper, sealed};
use crate::status::ask_health;

/// A query passes these in order, as far as the member has them.
const QUERY_PATH: [Role; 4] = [Role::Gateway, Role::Repository, Role::Pdp, Role::Idp];
/// Shorter than a check may take, so that a role that is silent is named.
const NEXT_ROLE_TIMEOUT: Duration = Duration::from_secs(3);

pub(crate) struct HealthCheck {
    pub(crate) node: Arc<Node>,
    pub(crate) store: Option<Store>,
    pub(crate) keeper: Option<Arc<Keeper>>,
    pub(crate) lease: Option<Lease>,
}

impl HealthCheck {
    /// It never returns.
    pub(crate) async fn keep(self, health: Health) {
        let span = tracing::warn_span!("health", role = %self.node.name().role);
        health.keep_checking(|| self.run()).instrument(span).await;
    }

    async fn run(&self) -> Result<(), String> {
        if self.keeper.as_ref().is_some_and(|keeper| keeper.is_sealed()) {
            return Err(sealed().message);
        }
        if self.lease.as_ref().is_some_and(Lease::is_lost) {
            return Err("it cannot follow the database; its log says why".into());
        }
        self.node
            .check_certificate()
            .map_err(|why| format!("its certificate is refused: {why}"))?;
        let (store, next_role) = tokio::join!(self.store(), self.next_role());
        store.and(next_role)
    }

    async fn store(&self) -> Result<(), String> {
        let role = self.node.name().role;
        let Some(store) = self.store.as_ref().filter(|_| role != Role::Mediator) else {
            return Ok(());
        };
        let read = store.task(Store::check_reading).await;
        read.map_err(|error| format!("the store cannot be read: {error}"))?;
        if matches!(role, Role::Idp | Role::Pdp) {
            let written = store.task(Store::check_logging).await;
            written.map_err(|error| format!("the audit log cannot be written: {error}"))?;
        }
        Ok(())
    }

    /// One replica that is serving is enough.
    async fn next_role(&self) -> Result<(), String> {
        let directory = self.node.directory();
        let mut later =
            QUERY_PATH.into_iter().skip_while(|&it| it != self.node.name().role).skip(1);
        let Some(next) = later.find(|&role| directory.own().has(role)) else { return Ok(()) };
        let ask = async |channel: Channel| {
            let reply = ask_health(channel, "", NEXT_ROLE_TIMEOUT).await.map_err(Refusal::from);
            Health::fault_in(&reply.map_err(|why| why.message)?).map_or(Ok(()), Err)
        };
        let replicas = self.node.own_channel(next).map_err(|why| why.message)?.replicas();
        let answers = Vec::from_iter(replicas.into_iter().map(|(_, it)| Box::pin(ask(it))));
        select_ok(answers).await.map(drop).map_err(|why| format!("it needs the {next}: {why}"))
    }
}

/// The gauges of one process.
pub(crate) fn expose(metrics: &Metrics, roles: Vec<Health>, store: Option<Store>) {
    let help = "How many of this process's roles could not do their part of a query";
    metrics.gauge("not_serving", help, move || {
        roles.iter().map(|health| i64::from(health.last_fault().is_some())).sum()
    });
    if let Some(store) = store.filter(|store| store.disk_space().is_some()) {
        metrics.gauge("disk_free_bytes", "Free on the disk of the SQLite files", move || {
            store.disk_space().map_or(0, |disk| disk.free.try_into().unwrap_or(i64::MAX))
        });
    }
}
