//! Finding the host that takes writes. tokio-postgres would wait for ever at one that accepts a
//! connection and then says nothing, as a frozen server does.

use std::net::IpAddr;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::timeout;
use tokio_postgres::config::SslMode;
use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::{Client, Config, Connection, Socket};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::options::Host;
use super::session::cause;
use super::tls::{Tls, remedy};

/// How long one host or address is tried alone, before the next is tried beside it.
const HEAD_START: Duration = Duration::from_secs(1);

type Connected =
    (Client, Connection<Socket, <MakeRustlsConnect as MakeTlsConnect<Socket>>::Stream>);

pub(super) struct Hosts {
    pub(super) list: Vec<Host>,
    /// What all hosts have in common.
    pub(super) config: Config,
    pub(super) tls: Tls,
    /// Of one host.
    pub(super) connect_timeout: Duration,
    /// The place in the list of the host that answered last, which is tried first.
    pub(super) preferred: AtomicUsize,
}

impl Hosts {
    /// The error says what went wrong at each host.
    pub(super) async fn connect(&self) -> Result<Connected, String> {
        let tls = &self.tls.connector().map_err(|error| error.to_string())?;
        let first = self.preferred.load(Ordering::Relaxed);
        let in_order = self.list.iter().enumerate().cycle().skip(first).take(self.list.len());
        let mut attempts = Vec::new();
        for (place, host) in in_order {
            attempts.push(async move {
                let connected = timeout(self.connect_timeout, self.connect_to(host, tls)).await;
                match connected.unwrap_or_else(|_| Err("no answer in time".into())) {
                    Ok(connected) => Ok((place, connected)),
                    Err(why) if self.list.len() > 1 => Err(format!("{host}: {why}")),
                    Err(why) => Err(why),
                }
            });
        }
        let (place, connected) = self.first_to_succeed(attempts).await?;
        self.preferred.store(place, Ordering::Relaxed);
        Ok(connected)
    }

    async fn connect_to(&self, host: &Host, tls: &MakeRustlsConnect) -> Result<Connected, String> {
        let mut attempts = Vec::new();
        for address in addresses(host).await? {
            let mut config = self.config.clone();
            config.host(&host.name).port(host.port);
            match address {
                Some(address) => config.hostaddr(address),
                None => config.ssl_mode(SslMode::Disable),
            };
            attempts.push(async move {
                config.connect(tls.clone()).await.map_err(|error| match remedy(&error) {
                    Some(remedy) => format!("{}; {remedy}", cause(&error)),
                    None => cause(&error),
                })
            });
        }
        self.first_to_succeed(attempts).await
    }

    async fn first_to_succeed<T>(
        &self,
        attempts: Vec<impl Future<Output = Result<T, String>>>,
    ) -> Result<T, String> {
        let head_start = HEAD_START.min(self.connect_timeout / 2);
        let (mut waiting, mut running) = (attempts.into_iter(), FuturesUnordered::new());
        let mut failures = Vec::new();
        loop {
            running.extend(waiting.next());
            match timeout(head_start, running.next()).await {
                Ok(Some(Ok(value))) => return Ok(value),
                Ok(Some(Err(why))) if !failures.contains(&why) => failures.push(why),
                Ok(None) => return Err(failures.join("; ")),
                _ => {}
            }
        }
    }
}

/// A socket has one, which is `None`.
async fn addresses(host: &Host) -> Result<Vec<Option<IpAddr>>, String> {
    if host.is_socket() || host.address.is_some() {
        return Ok(vec![host.address]);
    }
    let found = tokio::net::lookup_host((host.name.as_str(), host.port)).await;
    Ok(found.map_err(|error| error.to_string())?.map(|it| Some(it.ip())).collect())
}
