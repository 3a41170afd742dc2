//! Incoming connections.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tokio_rustls::TlsAcceptor;
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;
use tonic::transport::Server;

use crate::connection::Connection;
use crate::gate::Gate;
use crate::{Capacity, Error, Health, Node, limits, tls};

/// A bound port, not yet served.
pub struct Listener(pub(crate) TcpListener);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Audience {
    /// Every caller needs a certificate of a joined member.
    Services,
    /// No certificate is asked for; each handler checks a password or a token.
    Staff,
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
        let capacity = Capacity::new(node.limits(), node.metrics().clone());
        let routes = routes.add_service(health.service()).prepare();
        let gate = Gate::new(node.clone(), audience, routes, capacity.clone());
        let streams = match audience {
            Audience::Services => limits::STREAMS_PER_CONNECTION,
            Audience::Staff => limits::STREAMS_PER_STAFF_CONNECTION,
        };

        let (ready, incoming) = mpsc::channel(64);
        let serving = Server::builder()
            .timeout(limits::CALL)
            .max_concurrent_streams(streams)
            // A service passes its callers' cancellations on, and must not lose its connection.
            .http2_max_pending_accept_reset_streams(Some(streams as usize))
            .http2_max_header_list_size(limits::HTTP_HEADER_BYTES)
            .http2_keepalive_interval(Some(limits::KEEP_ALIVE))
            .serve_with_incoming_shutdown(gate, ReceiverStream::new(incoming), stop.cancelled());
        let accepting = stop.run_until_cancelled(self.accept(node, capacity, tls, ready));
        Ok(tokio::join!(serving, accepting).0?)
    }

    /// Each handshake has a task of its own, so a stalled one holds up no other.
    async fn accept(
        self,
        node: Arc<Node>,
        capacity: Arc<Capacity>,
        tls: TlsAcceptor,
        ready: mpsc::Sender<io::Result<Connection>>,
    ) {
        loop {
            let (tcp, origin, place) = capacity.accept(&self.0).await;
            let (node, capacity) = (node.clone(), capacity.clone());
            let (tls, ready) = (tls.clone(), ready.clone());
            tokio::spawn(async move {
                let mut connection = match Connection::establish(&tls, tcp, origin, place).await {
                    Ok(connection) => connection,
                    Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return,
                    Err(error) => {
                        let why = format!("at {}: {error}", node.name());
                        return capacity.complain("handshake_failed", origin, why);
                    }
                };
                let caller = connection.presented.caller(node.directory());
                if let Some(peer) = caller.filter(|it| it.name.member != *node.member()) {
                    let Some(place) = capacity.peers_connection(&peer.name.member) else { return };
                    connection.places.push(place);
                }
                drop(ready.send(Ok(connection)).await);
            });
        }
    }
}
