//! Asking services for their health.

use std::time::Duration;

use futures_util::future::join_all;
use hospes_federation::{Node, Role, ServiceName};
use hospes_proto::Refusal;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::{Error, Home};

const PATIENCE: Duration = Duration::from_secs(5);

impl Home {
    /// Whether each service of this member says that it is serving; and, with `peers`, each that it
    /// calls at other members.
    pub async fn status(
        &self,
        peers: bool,
    ) -> Result<Vec<(ServiceName, Result<bool, Refusal>)>, Error> {
        let node = self.lone_node(Role::Operator)?;
        let directory = node.directory();
        let own = directory.own().services.keys().map(|&role| node.member().service(role));
        let asked = directory.peers().map(|peer| &peer.card.member).filter(|it| directory.asks(it));
        let called =
            asked.map(|member| member.service(Role::Repository)).chain(directory.mediators());
        let services = own.chain(called.filter(|it| peers && it.member != *node.member()));
        let ask = async |service| {
            let health = health(&node, &service).await;
            (service, health)
        };
        Ok(join_all(services.map(ask)).await)
    }
}

pub(crate) async fn health(node: &Node, service: &ServiceName) -> Result<bool, Refusal> {
    let mut client = HealthClient::new(node.channel(service)?);
    let reply = tokio::time::timeout(PATIENCE, client.check(HealthCheckRequest::default())).await;
    let reply = reply.map_err(|_| Refusal::unavailable("no answer in time"))??;
    Ok(reply.get_ref().status() == ServingStatus::Serving)
}
