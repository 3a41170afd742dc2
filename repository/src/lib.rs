//! A member's repository. It decides nothing: it releases what its own PDP has permitted, and
//! takes its doctors' tickets to peers.

mod content;
mod deadlines;
mod fetch;
mod outbox;
mod query;
mod receipt;
mod release;

use std::sync::Arc;
use std::time::Duration;

use hospes_federation::{ACCOUNT_HEADER, Caller, Callers, Channel, Node, Role, limits};
use hospes_proto::Refusal;
use hospes_proto::v1::decision_service_client::DecisionServiceClient;
use hospes_proto::v1::peer_service_server::PeerServiceServer;
use hospes_proto::v1::record_service_server::RecordServiceServer;
use hospes_store::Store;
use tonic::Request;
use tonic::service::Routes;

use crate::deadlines::Deadlines;

#[derive(Clone)]
pub struct Repository {
    node: Arc<Node>,
    store: Store,
    deadlines: Arc<Deadlines>,
}

impl Repository {
    /// Peers have `peer_deadline` to answer in, and more only while they keep sending.
    pub fn new(node: Arc<Node>, store: Store, peer_deadline: Duration) -> Self {
        Self { node, store, deadlines: Arc::new(Deadlines::new(peer_deadline)) }
    }

    pub fn service_routes(&self) -> Routes {
        let peers = PeerServiceServer::new(self.clone());
        let peers = peers.max_decoding_message_size(limits::VISIT_REQUEST_BYTES);
        self.staff_routes().add_service(peers)
    }

    pub fn staff_routes(&self) -> Routes {
        let records = RecordServiceServer::new(self.clone());
        Routes::new(records.max_decoding_message_size(limits::STAFF_REQUEST_BYTES))
    }

    /// The account behind a call of the gateway. On the listener for staff nothing proves who
    /// calls, so no account is believed there.
    fn account_of<T>(&self, request: &Request<T>) -> Result<String, Refusal> {
        if request.extensions().get::<Caller>().is_none() {
            return Ok(String::new());
        }
        self.node.admit(request, Callers::Own(&[Role::Gateway]))?;
        let account = request.metadata().get(ACCOUNT_HEADER).and_then(|it| it.to_str().ok());
        Ok(account.unwrap_or_default().into())
    }

    fn pdp(&self) -> Result<DecisionServiceClient<Channel>, Refusal> {
        self.node.own_channel(Role::Pdp).map(DecisionServiceClient::new)
    }
}
