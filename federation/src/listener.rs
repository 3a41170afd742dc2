//! Incoming connections.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::{Semaphore, mpsc};
use tokio_rustls::TlsAcceptor;
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;
use tonic::transport::Server;
use tonic_health::ServingStatus;
use tonic_health::pb::health_server::HealthServer;
use tonic_health::server::{HealthReporter, HealthService};

use crate::connection::Connection;
use crate::gate::Gate;
use crate::{Error, Node, limits, tls};

/// A bound port, not yet served.
pub struct Listener(pub(crate) TcpListener);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Audience {
    /// Every caller needs a certificate of a joined member.
    Services,
    /// No certificate is asked for; each handler checks a password or a token.
    Staff,
}

/// What `grpc.health.v1.Health` says of a service.
#[derive(Clone, Default)]
pub struct Health(HealthReporter);

impl Health {
    pub async fn set_serving(&self, serving: bool) {
        let status = if serving { ServingStatus::Serving } else { ServingStatus::NotServing };
        self.0.set_service_status("", status).await;
    }
}

/// For a server that is not among the federation's.
impl From<Listener> for TcpListener {
    fn from(listener: Listener) -> Self {
        listener.0
    }
}

impl Listener {
    pub async fn bind(address: SocketAddr) -> Result<Self, Error> {
        let bound = TcpListener::bind(address).await;
        bound.map(Self).map_err(|cause| Error::Listen { address, cause })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.0.local_addr()
    }

    /// Serves `routes` and health until `stop`; then closes the port and finishes the calls under way.
    pub async fn serve(
        self,
        node: Arc<Node>,
        audience: Audience,
        routes: Routes,
        health: Health,
        stop: CancellationToken,
    ) -> Result<(), Error> {
        let clients = (audience == Audience::Services).then(|| node.directory.clone());
        let tls = TlsAcceptor::from(Arc::new(tls::server_config(node.identity.clone(), clients)?));
        let health = HealthServer::new(HealthService::from_health_reporter(health.0))
            .max_decoding_message_size(limits::STAFF_REQUEST_BYTES);
        let gate = Gate::new(node.clone(), audience, routes.add_service(health).prepare());

        let (ready, incoming) = mpsc::channel(64);
        let serving = Server::builder()
            .timeout(limits::CALL)
            .max_concurrent_streams(limits::STREAMS_PER_CONNECTION)
            .http2_max_header_list_size(limits::HTTP_HEADER_BYTES)
            .http2_keepalive_interval(Some(limits::KEEP_ALIVE))
            .serve_with_incoming_shutdown(gate, ReceiverStream::new(incoming), stop.cancelled());
        let accepting = stop.run_until_cancelled(self.accept(node, tls, ready));
        Ok(tokio::join!(serving, accepting).0?)
    }

    /// Each handshake has a task of its own, so a stalled one holds up no other.
    async fn accept(
        self,
        node: Arc<Node>,
        tls: TlsAcceptor,
        ready: mpsc::Sender<io::Result<Connection>>,
    ) {
        let places = Arc::new(Semaphore::new(limits::CONNECTIONS));
        loop {
            let (tcp, from) = match self.0.accept().await {
                Ok(accepted) => accepted,
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
            let Ok(place) = places.clone().try_acquire_owned() else {
                node.metrics().count("connection_over_limit");
                continue;
            };
            let (node, tls, ready) = (node.clone(), tls.clone(), ready.clone());
            tokio::spawn(async move {
                match Connection::establish(&tls, tcp, place).await {
                    Ok(connection) => drop(ready.send(Ok(connection)).await),
                    Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {}
                    Err(error) => {
                        node.metrics().count("handshake_failed");
                        tracing::warn!(service = %node.name(), %from, %error, "handshake failed");
                    }
                }
            });
        }
    }
}
