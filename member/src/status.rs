//! Asking services for their health.

use std::time::Duration;

use futures_util::future::join_all;
use hospes_federation::{Node, Role, ServiceName};
use hospes_proto::Refusal;
use hospes_proto::v1::DescribeCustodyRequest;
use hospes_proto::v1::custody_service_client::CustodyServiceClient;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::keeper::sealed;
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
            let mut health = health(&node, &service).await;
            let is_own_idp = service == node.member().service(Role::Idp);
            if health == Ok(false) && is_own_idp && is_sealed(&node).await {
                health = Err(sealed());
            }
            (service, health)
        };
        Ok(join_all(services.map(ask)).await)
    }
}

pub(crate) fn too_slow() -> Refusal {
    Refusal::unavailable("no answer in time")
}

async fn is_sealed(operator: &Node) -> bool {
    let Ok(channel) = operator.own_channel(Role::Idp) else { return false };
    let custody =
        CustodyServiceClient::new(channel).describe_custody(DescribeCustodyRequest {}).await;
    custody.is_ok_and(|it| it.get_ref().missing_shares > 0)
}

pub(crate) async fn health(node: &Node, service: &ServiceName) -> Result<bool, Refusal> {
    let mut client = HealthClient::new(node.channel(service)?);
    let reply = tokio::time::timeout(PATIENCE, client.check(HealthCheckRequest::default())).await;
    let reply = reply.map_err(|_| too_slow())??;
    Ok(reply.get_ref().status() == ServingStatus::Serving)
}
