//! Outgoing connections.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use http::Uri;
use hyper_util::rt::TokioIo;
use rand::seq::SliceRandom;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tonic::transport::{Channel, Endpoint};

use crate::limits::{HANDSHAKE, KEEP_ALIVE, STREAM_WINDOW_BYTES, STREAMS_PER_CONNECTION};
use crate::{Address, Card, Directory, Error, Role, tls};

/// A staff terminal's channel to one of its member's services. It needs only the public card.
pub fn staff_channel(card: &Card, role: Role, address: &Address) -> Result<Channel, Error> {
    let directory = Arc::new(Directory::new(card.clone(), BTreeMap::new())?);
    lazy(tls::client_config(None, directory, card.member.service(role))?, vec![address.clone()])
}

/// Connects on first use and after a failure, to whichever address answers.
pub(crate) fn lazy(config: ClientConfig, addresses: Vec<Address>) -> Result<Channel, Error> {
    let first = addresses.first().ok_or_else(|| Error::Card("the card has no address".into()))?;
    let origin = Uri::try_from(format!("https://{first}"));
    // The connector does the TLS, so tonic is given the plain scheme to connect by.
    let endpoint = Endpoint::from_shared(format!("http://{first}"))?
        .origin(origin.map_err(|error| Error::Card(error.to_string()))?)
        .initial_stream_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(STREAM_WINDOW_BYTES * STREAMS_PER_CONNECTION)
        .http2_keep_alive_interval(KEEP_ALIVE)
        .keep_alive_timeout(KEEP_ALIVE)
        .keep_alive_while_idle(true);
    let tls = TlsConnector::from(Arc::new(config));
    Ok(endpoint.connect_with_connector_lazy(tower::service_fn(move |_: Uri| {
        let (tls, mut addresses) = (tls.clone(), addresses.clone());
        addresses.shuffle(&mut rand::rng());
        async move {
            let mut last = io::Error::from(io::ErrorKind::AddrNotAvailable);
            for address in addresses {
                let connected = tokio::time::timeout(HANDSHAKE, connect(&tls, &address)).await;
                match connected.unwrap_or_else(|elapsed| Err(elapsed.into())) {
                    Ok(stream) => return Ok(TokioIo::new(stream)),
                    Err(cause) => {
                        tracing::warn!(%address, %cause, "cannot connect");
                        last = io::Error::other(format!("cannot connect to {address}: {cause}"));
                    }
                }
            }
            Err(last)
        }
    })))
}

async fn connect(tls: &TlsConnector, address: &Address) -> io::Result<TlsStream<TcpStream>> {
    let tcp = TcpStream::connect(address.as_str()).await?;
    tcp.set_nodelay(true)?;
    let host = ServerName::try_from(address.host().to_owned()).map_err(io::Error::other)?;
    tls.connect(host, tcp).await
}
