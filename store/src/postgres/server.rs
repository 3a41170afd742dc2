//! Which server and database, and on what terms.

use std::fmt;
use std::num::{NonZeroU16, NonZeroU32};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio_postgres::Config;
use tokio_postgres::config::SslMode;

use super::Session;
use super::hosts::Hosts;
use super::options::{Host, Options, fault};
use super::tls::Tls;
use crate::sql::{Access, Tx};
use crate::{Error, Examined, schema};

const CONNECTIONS: u16 = 6;
const TIMEOUT_MS: u32 = 5000;

/// What the server's operator should change, and the condition under which they should.
const ADVICE: [(&str, &str); 2] = [
    (
        "PostgreSQL runs with fsync off, so a power cut can lose entries of the audit log; turn it on",
        "current_setting('fsync') = 'off'",
    ),
    (
        "PostgreSQL logs statements with their values, which are local IDs, records and whatever \
         is typed as a user name; have its operator set log_parameter_max_length = 0 for this role",
        "current_setting('log_parameter_max_length') <> '0' AND (
             current_setting('log_statement') IN ('mod', 'all')
             OR current_setting('log_min_duration_statement') <> '-1'
             OR current_setting('log_min_duration_sample') <> '-1'
             OR current_setting('log_transaction_sample_rate') <> '0')",
    ),
];

/// `[postgresql]` in `hospes.toml`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ServerSettings {
    /// `postgresql://user@host:port/database`, with libpq's options and without a password.
    pub url: String,
    /// The CAs of the server's certificate, in PEM, if they are not the system's.
    pub ca_file: Option<PathBuf>,
    /// The most that one process holds to each of the two schemas.
    pub connections: Option<NonZeroU16>,
    /// How long a request waits for a connection, or for an answer.
    pub timeout_ms: Option<NonZeroU32>,
}

/// A database on a PostgreSQL server, and what it takes to connect to it.
#[derive(Clone)]
pub struct Server {
    pub(super) hosts: Arc<Hosts>,
    pub(super) connections: usize,
    pub(super) timeout: Duration,
}

impl ServerSettings {
    pub fn check(&self) -> Result<(), Error> {
        self.read().map(drop)
    }

    fn read(&self) -> Result<(Options, Config, Vec<Host>), Error> {
        let options = Options::parse(&self.url)?;
        let (mut config, hosts) = (options.config()?, options.hosts()?);
        options.connect_timeout()?;
        let is_plain =
            options.get("sslmode") == Some("disable") || hosts.iter().all(Host::is_socket);
        if is_plain && !hosts.iter().all(Host::is_local) {
            return Err(fault("sslmode=disable is only for a server on this host; take it out"));
        }
        if options.get("sslkey").is_some() && options.get("sslcert").is_none() {
            return Err(fault("the URL has sslkey; name its certificate with sslcert"));
        }
        // Every connection with TLS is verified in full, so all other modes mean the same.
        config.ssl_mode(if is_plain { SslMode::Disable } else { SslMode::Require });
        Ok((options, config, hosts))
    }
}

impl Server {
    /// Connects to nothing yet. A relative path starts at `folder`.
    pub fn new(
        settings: &ServerSettings,
        folder: &Path,
        password: Option<&str>,
    ) -> Result<Self, Error> {
        let timeout_ms = settings.timeout_ms.map_or(TIMEOUT_MS, NonZeroU32::get);
        let timeout = Duration::from_millis(timeout_ms.into());
        let (options, mut config, list) = settings.read()?;
        if let Some(password) = password {
            config.password(password);
        }
        let has_tls = config.get_ssl_mode() != SslMode::Disable;
        let tls = Tls::new(&options, settings.ca_file.as_deref(), folder, has_tls)?;
        let connect_timeout = options.connect_timeout()?.unwrap_or(timeout);
        Ok(Self {
            hosts: Arc::new(Hosts { list, config, tls, connect_timeout, preferred: 0.into() }),
            connections: settings.connections.map_or(CONNECTIONS, NonZeroU16::get).into(),
            timeout,
        })
    }

    /// Fails unless it holds a member at this program's schema version. Unlike opening, it changes
    /// nothing.
    pub fn examine(&self) -> Result<Examined, Error> {
        let look = |schema| {
            let session = Session::connect(self, schema)?;
            let found = session.begin(Access::Read, schema)?;
            session.roll_back();
            schema.require_present(found, self).map(|()| session)
        };
        let (state, facts) = (look(&schema::STATE)?, look(&schema::FACTS)?);
        Examined::read(Tx::Postgres(facts.call()), Tx::Postgres(state.call()))
    }

    /// The server's settings that undo a promise of the store, each with its remedy.
    pub fn warnings(&self) -> Result<Vec<&'static str>, Error> {
        let (session, mut found) = (Session::connect(self, &schema::STATE)?, Vec::new());
        for (advice, condition) in ADVICE {
            if Tx::Postgres(session.call()).number(&format!("SELECT {condition}"), &[])? != 0 {
                found.push(advice);
            }
        }
        Ok(found)
    }

    pub(super) fn away(&self, cause: impl ToString) -> Error {
        Error::Away { server: self.to_string(), cause: cause.to_string() }
    }
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Hosts { list, config, .. } = &*self.hosts;
        let hosts = list.iter().map(|host| host.name.as_str());
        let name = config.get_dbname().or(config.get_user()).unwrap_or_default();
        write!(f, "the PostgreSQL database {name} at {}", hosts.collect::<Vec<_>>().join(","))
    }
}
