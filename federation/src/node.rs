//! One service's place in the federation.

use std::collections::HashMap;
use std::sync::Arc;

use hospes_proto::Refusal;
use jiff::Timestamp;
use parking_lot::Mutex;
use rustls::pki_types::UnixTime;
use rustls::server::ResolvesServerCert;
use rustls::sign::CertifiedKey;
use webpki::KeyUsage;

use crate::limits::ARRIVING_BYTES_AT_ONCE;
use crate::metered::Sender;
use crate::{
    Channel, Clock, Directory, Error, Identity, Limits, MemberName, Metrics, Rates, Role,
    ServiceName, Shares, Watched, channel, tls,
};

/// Its name and certificate, whom it trusts, its channels to them, its limits, clock and metrics.
pub struct Node {
    name: ServiceName,
    pub(crate) identity: Arc<Identity>,
    pub(crate) directory: Arc<Watched<Directory>>,
    channels: Mutex<Channels>,
    /// Of peers' replies.
    arriving_bytes: Arc<Shares>,
    clock: Clock,
    limits: Limits,
    rates: Rates,
    metrics: Metrics,
}

/// Channels, and the trust under which their servers and our certificate were accepted.
struct Channels {
    directory: Arc<Directory>,
    identity: Arc<CertifiedKey>,
    open: HashMap<ServiceName, Channel>,
}

impl Node {
    pub fn new(
        role: Role,
        identity: Identity,
        directory: Arc<Watched<Directory>>,
        clock: Clock,
        metrics: Metrics,
    ) -> Self {
        let channels =
            Channels { directory: directory.get(), identity: identity.get(), open: HashMap::new() };
        Self {
            name: channels.directory.own().member.service(role),
            identity: Arc::new(identity),
            directory,
            channels: Mutex::new(channels),
            arriving_bytes: Shares::new(ARRIVING_BYTES_AT_ONCE * 4),
            clock,
            limits: Limits::default(),
            rates: Rates::new(&Limits::default(), metrics.clone()),
            metrics,
        }
    }

    pub fn with_limits(self, limits: Limits) -> Self {
        Self { limits, rates: Rates::new(&limits, self.metrics.clone()), ..self }
    }

    pub fn name(&self) -> &ServiceName {
        &self.name
    }

    pub fn member(&self) -> &MemberName {
        &self.name.member
    }

    pub fn directory(&self) -> Arc<Directory> {
        self.directory.get()
    }

    /// For whoever has just written a card.
    pub fn refresh_directory(&self) -> Arc<Directory> {
        self.directory.refresh()
    }

    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }

    pub fn clock(&self) -> &Clock {
        &self.clock
    }

    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    pub fn rates(&self) -> &Rates {
        &self.rates
    }

    pub fn metrics(&self) -> &Metrics {
        &self.metrics
    }

    /// For a listener whose callers are not of the federation. It follows the certificate's file.
    pub fn certificate(&self) -> Arc<dyn ResolvesServerCert> {
        self.identity.clone()
    }

    /// Fails if peers would refuse this service's certificate.
    pub fn check_certificate(&self) -> Result<(), Error> {
        let (identity, usage) = (self.identity.get(), KeyUsage::client_auth());
        match self.directory().authenticate(identity.end_entity_cert()?, usage, UnixTime::now()) {
            Ok(name) if name == self.name => Ok(()),
            Ok(other) => Err(Error::Card(format!("this is the certificate of {other}"))),
            Err(error) => Err(Error::Card(error.to_string())),
        }
    }

    /// A mutual-TLS channel that reaches only this service. It is reused until a card or our own
    /// certificate changes; calls under way then finish on the old one.
    pub fn channel(&self, to: &ServiceName) -> Result<Channel, Refusal> {
        let (directory, identity) = (self.directory(), self.identity.get());
        let mut channels = self.channels.lock();
        if !Arc::ptr_eq(&directory, &channels.directory)
            || !Arc::ptr_eq(&identity, &channels.identity)
        {
            *channels = Channels { directory: directory.clone(), identity, open: HashMap::new() };
        }
        if let Some(channel) = channels.open.get(to) {
            return Ok(channel.clone());
        }
        let addresses = directory.service(to)?.addresses.clone();
        let channel = tls::client_config(Some(self.identity.clone()), directory, to.clone())
            .and_then(|config| channel::lazy(config, to, &addresses))
            .map_err(Refusal::unavailable)?;
        let peer = Some(to.member.clone()).filter(|member| member != self.member());
        let channel = channel.metered(peer.map(|it| Sender::new(self.arriving_bytes.clone(), it)));
        channels.open.insert(to.clone(), channel.clone());
        Ok(channel)
    }

    /// A channel to another role of this member.
    pub fn own_channel(&self, role: Role) -> Result<Channel, Refusal> {
        self.channel(&self.member().service(role))
    }
}
