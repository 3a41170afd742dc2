//! Asking services for their health.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use hospes_federation::{
    Channel, Clock, Directory, Health, Node, Role, ServiceName, pinned_channel, staff_channel,
};
use hospes_proto::Refusal;
use hospes_proto::v1::DescribeCustodyRequest;
use hospes_proto::v1::custody_service_client::CustodyServiceClient;
use jiff::fmt::rfc2822::DateTimeParser;
use jiff::{SignedDuration, Timestamp};
use tonic::{Code, Response, Status};
use tonic_health::pb::health_client::HealthClient;
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse};

use crate::keeper::sealed;
use crate::{Error, Home};

pub(crate) const PATIENCE: Duration = Duration::from_secs(5);

/// What a service says of itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Readiness {
    /// A query would work, as far as this service and the roles behind it go.
    Serving,
    /// The cause is empty unless the service is of this member, and knows its caller.
    NotServing(String),
}

pub(crate) struct Pulse {
    pub(crate) readiness: Readiness,
    /// The least by which its clock can be ahead of ours; negative if it is behind.
    pub(crate) ahead: Option<SignedDuration>,
}

impl Home {
    /// Whether each service of this member says that it is serving; and, with `peers`, each that it
    /// calls at other members.
    pub async fn status(
        &self,
        peers: bool,
    ) -> Result<Vec<(ServiceName, Result<Readiness, Refusal>)>, Error> {
        let node = self.caller()?;
        let directory = node.directory();
        let called = called_at_peers(&directory).into_iter().filter(|_| peers);
        let ask = async |service| {
            let readiness = self.readiness(&node, &service).await;
            (service, readiness)
        };
        Ok(join_all(self.own_services(&directory).into_iter().chain(called).map(ask)).await)
    }

    /// Those on the card, and the gateway, unless this host lacks the certificate to know it by.
    pub(crate) fn own_services(&self, directory: &Directory) -> Vec<ServiceName> {
        let own = directory.own();
        let is_known = self.gateway_certificate().is_none_or(|file| file.exists());
        let gateway = (self.config.has(Role::Gateway) && is_known).then_some(Role::Gateway);
        own.services.keys().copied().chain(gateway).map(|role| own.member.service(role)).collect()
    }

    pub(crate) fn channel_to(
        &self,
        node: &Node,
        service: &ServiceName,
    ) -> Result<Channel, Refusal> {
        let Some(gateway) =
            self.config.roles.get(&service.role).filter(|_| service.role == Role::Gateway)
        else {
            return node.channel(service);
        };
        let channel = match self.gateway_certificate() {
            Some(file) => pinned_channel(&file, service, &gateway.address),
            None => staff_channel(node.directory().own(), Role::Gateway, &gateway.address),
        };
        channel.map_err(Refusal::unavailable)
    }

    fn gateway_certificate(&self) -> Option<PathBuf> {
        self.config.gateway.as_ref()?.own_certificate(&self.root)
    }

    /// A service of the member itself is serving only if all of its replicas are.
    async fn readiness(&self, node: &Node, service: &ServiceName) -> Result<Readiness, Refusal> {
        let channel = self.channel_to(node, service)?;
        let replicas = channel.replicas();
        if service.member != *node.member() || replicas.len() == 1 {
            return Ok(pulse(node, service, channel, &Clock::REAL).await?.readiness);
        }
        let answers = replicas.into_iter().map(async |(address, channel)| {
            let pulse = pulse(node, service, channel, &Clock::REAL).await;
            Ok(match pulse.map_err(|why| why.at(&address))?.readiness {
                Readiness::NotServing(why) => Readiness::NotServing(format!("{address}: {why}")),
                serving => serving,
            })
        });
        let mut answers = join_all(answers).await.into_iter();
        answers.find(|it| *it != Ok(Readiness::Serving)).unwrap_or(Ok(Readiness::Serving))
    }

    /// The operator or, on a host that lacks its certificate, any role that has one there.
    pub(crate) fn caller(&self) -> Result<Arc<Node>, Error> {
        self.lone_node(Role::Operator).or_else(|error| {
            self.config.roles.keys().find_map(|&role| self.lone_node(role).ok()).ok_or(error)
        })
    }
}

pub(crate) fn called_at_peers(directory: &Directory) -> Vec<ServiceName> {
    let (own, mediators) = (directory.own(), directory.mediators());
    let is_called = |service: &ServiceName| match service.role {
        Role::Repository => own.has(Role::Repository) && directory.asks(&service.member),
        Role::Mediator => own.has(Role::Pdp) && mediators.contains(service),
        Role::Idp => own.has(Role::Mediator),
        _ => false,
    };
    let cards = directory.peers().map(|peer| &peer.card);
    let services = cards.flat_map(|card| card.services.keys().map(|&it| card.member.service(it)));
    services.filter(is_called).collect()
}

/// Fails, with the reason `sealed`, for an IdP of this member that waits for its custodians.
pub(crate) async fn pulse(
    node: &Node,
    service: &ServiceName,
    channel: Channel,
    clock: &Clock,
) -> Result<Pulse, Refusal> {
    let sent = clock.now();
    let (reply, received) = (ask_health(channel.clone(), "", PATIENCE).await?, clock.now());
    let fault = Health::fault_in(&reply);
    // Only the operator may ask about custody.
    let is_own_idp =
        node.name().role == Role::Operator && *service == node.member().service(Role::Idp);
    if fault.is_some() && is_own_idp && is_sealed(channel).await {
        return Err(sealed());
    }
    // The reply was dated between `sent` and `received`, in whole seconds.
    let ahead = date_of(&reply).map(|date| {
        let latest = date.duration_since(sent) + SignedDuration::from_secs(1);
        date.duration_since(received).max(latest.min(SignedDuration::ZERO))
    });
    Ok(Pulse { readiness: fault.map_or(Readiness::Serving, Readiness::NotServing), ahead })
}

/// Whether a service says that it is serving.
pub async fn health(node: &Node, service: &ServiceName) -> Result<bool, Refusal> {
    Ok(Health::fault_in(&ask_health(node.channel(service)?, "", PATIENCE).await?).is_none())
}

/// Succeeds if a service answers at all. Unlike [`health`], it waits for no check.
pub(crate) async fn ping(node: &Node, service: &ServiceName) -> Result<(), Refusal> {
    match ask_health(node.channel(service)?, Health::LIVENESS, PATIENCE).await {
        // This is how a service that does not know that name answers.
        Err(status) if status.code() == Code::NotFound => Ok(()),
        reply => Ok(reply.map(drop)?),
    }
}

pub(crate) async fn ask_health(
    channel: Channel,
    service: &str,
    limit: Duration,
) -> Result<Response<HealthCheckResponse>, Status> {
    let mut client = HealthClient::new(channel);
    let reply = client.check(HealthCheckRequest { service: service.into() });
    tokio::time::timeout(limit, reply).await.map_err(|_| too_slow())?
}

pub(crate) fn too_slow() -> Refusal {
    Refusal::unavailable("no answer in time")
}

async fn is_sealed(idp: Channel) -> bool {
    let custody = CustodyServiceClient::new(idp).describe_custody(DescribeCustodyRequest {}).await;
    custody.is_ok_and(|it| it.get_ref().missing_shares > 0)
}

fn date_of<T>(reply: &Response<T>) -> Option<Timestamp> {
    DateTimeParser::new().parse_timestamp(reply.metadata().get("date")?.as_bytes()).ok()
}
