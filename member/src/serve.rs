//! Starting a member's roles in this process, and stopping them in order.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use hospes_audit::Log;
use hospes_federation::{Address, Audience, Clock, Health, Listener, Metrics, Node, Role};
use hospes_idp::PasswordCost;
use hospes_mediator::{Mediator, Observer};
use hospes_pdp::{Pdp, Policy};
use hospes_repository::Repository;
use hospes_store::Store;
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::{CancellationToken, DropGuard};
use tonic::service::Routes;

use crate::health::{self, HealthCheck};
use crate::keeper::Keeper;
use crate::upkeep::Upkeep;
use crate::{Ask, Error, Home, Pages};

/// Callers first, so that a query under way still finds the roles that it needs.
const DRAIN_ORDER: [Role; 5] =
    [Role::Gateway, Role::Repository, Role::Pdp, Role::Mediator, Role::Idp];
const DRAIN_LIMIT: Duration = Duration::from_secs(20);

/// `hospes serve` sets `roles` and `pages`. The rest is for a federation inside one process.
#[derive(Default)]
pub struct ServeOptions {
    /// All of the member's if empty.
    pub roles: Vec<Role>,
    pub pages: Option<Pages>,
    pub clock: Clock,
    pub password_cost: PasswordCost,
    pub observer: Option<Observer>,
    /// Ports that are already bound, to use in place of binding them.
    pub listeners: Vec<Listener>,
}

/// Running roles. Dropping it stops them at once.
pub struct Served {
    roles: Vec<Running>,
    /// What the process does for all of its roles.
    background: JoinSet<()>,
}

struct Running {
    role: Role,
    tasks: JoinSet<()>,
    health: Health,
    stop: DropGuard,
}

/// What the roles of one process share, opened when the first of them needs it.
#[derive(Default)]
struct Shared {
    store: Option<Store>,
    log: Option<Log>,
    keeper: Option<Arc<Keeper>>,
}

impl Home {
    /// Returns once every port is listening. If one role cannot start, none does.
    pub async fn serve(&self, mut options: ServeOptions) -> Result<Served, Error> {
        self.sync().await?;
        self.check_card(&self.card()?)?;
        self.renew_if_due().await?;
        hospes_federation::raise_open_file_limit(&self.config.limits);
        let (directory, metrics) = (self.directory()?, Metrics::default());
        self.expose_expiry(&metrics)?;
        options.roles.iter().try_for_each(|&role| self.config.role(role).map(drop))?;
        let asked = |role: &Role| options.roles.is_empty() || options.roles.contains(role);
        let roles: Vec<_> =
            DRAIN_ORDER.into_iter().filter(|it| self.config.has(*it) && asked(it)).collect();

        let mut served = Served { roles: Vec::new(), background: JoinSet::new() };
        let with_idp = roles.contains(&Role::Idp);
        let compare_settings = with_idp || roles.contains(&Role::Pdp);
        let lease = self.keep_in_step(compare_settings, &metrics, &mut served.background)?;
        let (mut shared, mut built) = (Shared::default(), Vec::new());
        for &role in &roles {
            let node =
                self.node(role, directory.clone(), options.clock.clone(), metrics.clone())?;
            built.push((self.build(&node, &mut shared, &options).await?, node));
        }
        if let Some(log) = &shared.log {
            self.record_start(log, &roles).await?;
        }
        // Callees first, so that a port that is open means that its role can work.
        for (routes, node) in built.into_iter().rev() {
            let keeper = shared.keeper.take_if(|_| node.name().role == Role::Idp);
            let upkeep = self.upkeep(&node, keeper, shared.log.clone(), with_idp).await?;
            let upkeep = upkeep.under(lease.clone());
            let check = upkeep.health_check(shared.store.clone());
            served.roles.insert(0, self.listen(node, routes, (upkeep, check), &mut options).await?);
        }
        let healths = served.roles.iter().map(|running| running.health.clone()).collect();
        health::expose(&metrics, healths, shared.store);
        Ok(served)
    }

    async fn build(
        &self,
        node: &Arc<Node>,
        shared: &mut Shared,
        options: &ServeOptions,
    ) -> Result<Vec<(Audience, Routes)>, Error> {
        use Audience::{Services, Staff};
        let query = &self.config.query;
        Ok(match node.name().role {
            Role::Idp => {
                let parts = shared.both(self, node)?;
                let idp = self.guarded_idp(node, parts, true, options.password_cost).await?;
                shared.keeper = Some(idp.keeper);
                vec![(Services, idp.services), (Staff, idp.staff)]
            }
            Role::Pdp => {
                let keys = self.pdp_sealing_keys()?;
                let policy = Policy::watch(self.policy_in_force())?;
                let settings = hospes_pdp::Settings {
                    ask_all_peers: query.ask == Ask::All,
                    mediator_timeout: query.mediator_timeout(),
                    access: Arc::new(self.config.access.clone()),
                };
                let pdp = Pdp::new(node.clone(), keys, policy, shared.both(self, node)?, settings);
                vec![(Services, pdp.routes())]
            }
            Role::Repository => {
                let it = Repository::new(node.clone(), shared.store(self)?, query.peer_deadline());
                vec![(Services, it.service_routes()), (Staff, it.staff_routes())]
            }
            Role::Mediator => {
                vec![(Services, Mediator::new(node.clone(), options.observer.clone()).routes())]
            }
            // It has a listener of its own.
            Role::Gateway => shared.store(self).map(|_| Vec::new())?,
            role @ Role::Operator => {
                return Err(Error::setup(format!("{role} is not served")));
            }
        })
    }

    async fn listen(
        &self,
        node: Arc<Node>,
        routes: Vec<(Audience, Routes)>,
        (upkeep, check): (Upkeep, HealthCheck),
        ServeOptions { listeners: bound, pages, .. }: &mut ServeOptions,
    ) -> Result<Running, Error> {
        let role = node.name().role;
        let settings = self.config.role(role)?;
        let (mut tasks, stop) = (JoinSet::new(), CancellationToken::new());
        let health = Health::of(node.member().clone());
        if let Some(address) = settings.metrics {
            tasks.spawn(node.metrics().clone().serve(bind(address, bound).await?, stop.clone()));
        }
        if role == Role::Gateway {
            let address = resolve(&settings.address, settings.bind).await?;
            tasks.spawn(self.serve_gateway(
                node.clone(),
                bind(address, bound).await?,
                *pages,
                &health,
                stop.clone(),
            )?);
            tracing::info!(service = %node.name(), %address, "listening");
        }
        for (audience, routes) in routes {
            let staff = settings.staff_address().filter(|_| audience == Audience::Staff);
            let address =
                resolve(staff.as_ref().unwrap_or(&settings.address), settings.bind).await?;
            let listener = bind(address, bound).await?;
            tracing::info!(service = %node.name(), %address, ?audience, "listening");
            let routes = upkeep.add_to(routes, audience);
            let serving =
                listener.serve(node.clone(), audience, routes, health.clone(), stop.clone());
            tasks.spawn(async move {
                if let Err(error) = serving.await {
                    tracing::error!(%role, %error, "a listener stopped");
                }
            });
        }
        let listens_on = resolve(&settings.address, settings.bind).await?.to_string();
        tasks.spawn(upkeep.run(listens_on, stop.clone()));
        let checking = stop.clone().run_until_cancelled_owned(check.keep(health.clone()));
        tasks.spawn(async { checking.await.unwrap_or_default() });
        Ok(Running { role, tasks, health, stop: stop.drop_guard() })
    }
}

impl Served {
    /// Takes no new calls, and gives those under way a while to finish.
    pub async fn drain(self) {
        let deadline = Instant::now() + DRAIN_LIMIT;
        for running in &self.roles {
            running.health.stop();
        }
        for Running { role, tasks, stop, .. } in self.roles {
            drop(stop);
            if timeout_at(deadline, tasks.join_all()).await.is_err() {
                tracing::warn!(%role, "calls were still under way after {DRAIN_LIMIT:?}");
            }
        }
    }
}

impl Shared {
    fn store(&mut self, home: &Home) -> Result<Store, Error> {
        let store = self.store.take().map_or_else(|| home.store(), Ok)?;
        Ok(self.store.insert(store).clone())
    }

    /// One writer for all roles, so that they share commits rather than wait for each other's.
    fn both(&mut self, home: &Home, node: &Node) -> Result<(Store, Log), Error> {
        let store = self.store(home)?;
        let log = self.log.take().map_or_else(|| home.log(node, &store), Ok)?;
        Ok((store, self.log.insert(log).clone()))
    }
}

async fn resolve(address: &Address, bind: Option<IpAddr>) -> Result<SocketAddr, Error> {
    if let Some(interface) = bind {
        return Ok(SocketAddr::new(interface, address.port()));
    }
    let found = tokio::net::lookup_host(address.as_str()).await.ok();
    found.and_then(|found| found.min_by_key(SocketAddr::is_ipv6)).ok_or_else(|| {
        Error::setup(format!("{address} does not resolve on this host; set `bind` in hospes.toml"))
    })
}

async fn bind(address: SocketAddr, bound: &mut Vec<Listener>) -> Result<Listener, Error> {
    match bound.iter().position(|listener| listener.address().is_ok_and(|it| it == address)) {
        Some(index) => Ok(bound.swap_remove(index)),
        None => Ok(Listener::bind(address).await?),
    }
}
