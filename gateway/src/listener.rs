//! One TLS port for gRPC and HTTP.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use hyper_util::service::TowerToHyperService;
use rustls::server::ResolvesServerCert;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, Semaphore};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower::ServiceExt;

use crate::{Credential, Settings, TlsError, tls};

const MAX_CONNECTIONS: usize = 1024;
const MAX_STREAMS: u32 = 128;
const HANDSHAKE: Duration = Duration::from_secs(10);
const HEADERS: Duration = Duration::from_secs(30);
/// A connection on which no request begins for this long gives up its place.
const IDLE: Duration = Duration::from_secs(120);
const DRAIN: Duration = Duration::from_secs(60);

pub struct Listener {
    socket: TcpListener,
    acceptor: TlsAcceptor,
}

impl Listener {
    /// Shows `member_certificate`, unless the settings name the hospital's own, relative to `home`.
    pub fn new(
        socket: TcpListener,
        settings: &Settings,
        home: &Path,
        member_certificate: Arc<dyn ResolvesServerCert>,
    ) -> Result<Self, TlsError> {
        let certificate = match &settings.tls {
            Some(own) => own.load(home)?,
            None => member_certificate,
        };
        let config = tls::server_config(certificate, settings.ask_for_certificates)?;
        Ok(Self { socket, acceptor: Arc::new(config).into() })
    }

    /// Serves `routes` until `stop` is cancelled, then lets the running requests finish.
    pub async fn serve(self, routes: Router, stop: CancellationToken) {
        let Self { socket, acceptor } = self;
        let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        let connections = TaskTracker::new();
        let next = || async { (places.clone().acquire_owned().await, socket.accept().await) };
        while let Some((place, accepted)) = stop.run_until_cancelled(next()).await {
            match accepted {
                Ok((stream, _)) => {
                    let served = converse(stream, acceptor.clone(), routes.clone(), stop.clone());
                    connections.spawn(async move {
                        served.await;
                        drop(place);
                    });
                }
                Err(error) => {
                    // Usually a lack of file descriptors, which an immediate retry would not cure.
                    tracing::warn!(%error, "the gateway cannot accept a connection");
                    sleep(Duration::from_millis(100)).await;
                }
            }
        }
        drop(socket);
        connections.close();
        connections.wait().await;
    }
}

async fn converse(stream: TcpStream, tls: TlsAcceptor, routes: Router, stop: CancellationToken) {
    let _ = stream.set_nodelay(true);
    let handshake = stop.run_until_cancelled(timeout(HANDSHAKE, tls.accept(stream)));
    let Some(Ok(Ok(stream))) = handshake.await else {
        return tracing::debug!("a TLS handshake with the gateway failed");
    };
    let chain = stream.get_ref().1.peer_certificates();
    let certificate = chain.and_then(<[_]>::first).map(|leaf| Credential::of_certificate(leaf));

    let activity = Arc::new(Notify::new());
    let on_request = activity.clone();
    let service = routes.map_request(move |mut request: http::Request<Incoming>| {
        on_request.notify_one();
        if let Some(certificate) = certificate {
            request.extensions_mut().insert(certificate);
        }
        request
    });

    let mut http = Builder::new(TokioExecutor::new());
    http.http1().timer(TokioTimer::new()).header_read_timeout(HEADERS);
    http.http2().timer(TokioTimer::new()).max_concurrent_streams(MAX_STREAMS);
    let connection = http.serve_connection(TokioIo::new(stream), TowerToHyperService::new(service));
    tokio::pin!(connection);
    let idle = async { while timeout(IDLE, activity.notified()).await.is_ok() {} };
    tokio::select! {
        _ = connection.as_mut() => return,
        () = stop.cancelled() => {}
        () = idle => {}
    }
    connection.as_mut().graceful_shutdown();
    let _ = timeout(DRAIN, connection).await;
}
