//! Outgoing connections.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fmt, io};

use http::Uri;
use hyper_util::rt::TokioIo;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tonic::transport::{self, Endpoint};

use crate::limits::{HANDSHAKE, KEEP_ALIVE, STREAM_WINDOW_BYTES, STREAMS_PER_CONNECTION};
use crate::{Address, Card, Channel, Directory, Error, Role, ServiceName, tls};

/// Where there is another to turn to, a replica that is silent during a call is soon given up.
const REPLICA_PING: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(4));

/// The call has not left this host.
#[derive(Debug, thiserror::Error)]
#[error("cannot connect to {0}: {1}")]
pub(crate) struct NotConnected(String, io::Error);

/// Connects to one replica, and names it in messages.
#[derive(Clone)]
pub(crate) struct Connector {
    tls: TlsConnector,
    service: ServiceName,
    pub(crate) address: Address,
}

/// A staff terminal's channel to one of its member's services. It needs only the public card.
pub fn staff_channel(
    card: &Card,
    role: Role,
    addresses: &impl AsRef<[Address]>,
) -> Result<Channel, Error> {
    let directory = Arc::new(Directory::new(card.clone(), BTreeMap::new())?);
    let service = card.member.service(role);
    lazy(tls::client_config(None, directory, service.clone())?, &service, addresses.as_ref())
}

/// A channel to a service that shows the first certificate in a PEM file, whoever issued it.
pub fn pinned_channel(
    certificate: &Path,
    service: &ServiceName,
    address: &Address,
) -> Result<Channel, Error> {
    lazy(tls::pinned_config(certificate)?, service, address.as_ref())
}

/// Connects to each replica on first use, and after a failure.
pub(crate) fn lazy(
    config: ClientConfig,
    service: &ServiceName,
    addresses: &[Address],
) -> Result<Channel, Error> {
    if addresses.is_empty() {
        return Err(Error::Card("the card has no address".into()));
    }
    let (tls, is_alone) = (TlsConnector::from(Arc::new(config)), addresses.len() == 1);
    let open = |address: &Address| {
        let connector =
            Connector { tls: tls.clone(), service: service.clone(), address: address.clone() };
        connector.clone().transport(is_alone).map(|transport| (connector, transport))
    };
    addresses.iter().map(open).collect::<Result<_, _>>().map(Channel::new)
}

impl Connector {
    /// Whether a handshake gets no answer in time. A refusal is an answer.
    pub(crate) async fn is_silent(&self) -> bool {
        match self.connect().await {
            Ok(mut stream) => {
                let _ = timeout(HANDSHAKE, stream.shutdown()).await;
                false
            }
            Err(error) => error.kind() == io::ErrorKind::TimedOut,
        }
    }

    fn transport(self, is_alone: bool) -> Result<transport::Channel, Error> {
        let origin = Uri::try_from(format!("https://{}", self.address));
        let (ping_after, patience) = if is_alone { (KEEP_ALIVE, KEEP_ALIVE) } else { REPLICA_PING };
        // The connector does the TLS, so tonic is given the plain scheme to connect by.
        let endpoint = Endpoint::from_shared(format!("http://{}", self.address))?
            .origin(origin.map_err(|error| Error::Card(error.to_string()))?)
            .initial_stream_window_size(STREAM_WINDOW_BYTES)
            .initial_connection_window_size(STREAM_WINDOW_BYTES * STREAMS_PER_CONNECTION)
            .http2_keep_alive_interval(ping_after)
            .keep_alive_timeout(patience)
            .keep_alive_while_idle(is_alone);
        Ok(endpoint.connect_with_connector_lazy(tower::service_fn(move |_: Uri| {
            let this = self.clone();
            async move {
                let began = Instant::now();
                let mut connected = this.connect().await;
                // tonic suspends an attempt whose call was given up, and resumes it for the next
                // call, which must not fail on that stale attempt.
                if began.elapsed() > HANDSHAKE + Duration::from_secs(1) {
                    connected = this.connect().await;
                }
                connected.map(TokioIo::new).map_err(|cause| {
                    // Whoever leaves a replica says so, once.
                    if is_alone {
                        tracing::warn!(service = %this, %cause, "cannot connect");
                    }
                    NotConnected(this.to_string(), cause)
                })
            }
        })))
    }

    async fn connect(&self) -> io::Result<TlsStream<TcpStream>> {
        let handshake = async {
            let tcp = TcpStream::connect(self.address.as_str()).await?;
            tcp.set_nodelay(true)?;
            let host = ServerName::try_from(self.address.host().to_owned());
            self.tls.connect(host.map_err(io::Error::other)?, tcp).await
        };
        let late =
            |_| io::Error::new(io::ErrorKind::TimedOut, format!("no answer within {HANDSHAKE:?}"));
        timeout(HANDSHAKE, handshake).await.map_err(late)?
    }
}

impl fmt::Display for Connector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ServiceName { member, role } = &self.service;
        let role = match role {
            Role::Idp => "IdP".into(),
            Role::Pdp => "PDP".into(),
            role => role.to_string(),
        };
        write!(f, "{member}'s {role} at {}", self.address)
    }
}
