//! A circuit breaker for one replica. A frozen process, or a host behind a firewall that drops
//! packets, refuses nothing, so each call to it would wait out its whole time-out.
//!
//! The breaker opens only when a bare TLS handshake gets no answer. That carries nothing of any
//! call, so neither the probe nor the breaker's state says anything about a patient.

use std::convert::Infallible;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::sleep;

use crate::channel::Connector;

/// How long a call waits before the replica is probed, and between probes that are answered.
const PROBE_AFTER: Duration = Duration::from_secs(1);

pub(crate) struct Breaker {
    connector: Connector,
    is_open: watch::Sender<bool>,
    is_probing: AtomicBool,
    replies: AtomicU64,
}

impl Breaker {
    pub(crate) fn new(connector: Connector) -> Arc<Self> {
        let (is_open, is_probing, replies) = Default::default();
        Arc::new(Self { connector, is_open, is_probing, replies })
    }

    pub(crate) fn is_open(&self) -> bool {
        *self.is_open.borrow()
    }

    /// A replica that still answers calls is only busy, however slow its handshakes are.
    pub(crate) fn note_reply(&self) {
        self.replies.fetch_add(1, Ordering::Relaxed);
    }

    /// For a call to await beside its reply. The probing goes on if that call is given up.
    pub(crate) async fn until_open(self: &Arc<Self>) {
        let mut is_open = self.is_open.subscribe();
        tokio::select! {
            _ = is_open.wait_for(|&is_open| is_open) => {}
            never = self.start_probes() => match never {},
        }
    }

    async fn start_probes(self: &Arc<Self>) -> Infallible {
        loop {
            sleep(PROBE_AFTER).await;
            if !self.is_probing.swap(true, Ordering::Relaxed) {
                tokio::spawn(probe(Arc::downgrade(self)));
            }
        }
    }
}

/// While the breaker is open a handshake is always under way, so it closes as soon as the replica
/// runs again.
async fn probe(breaker: Weak<Breaker>) {
    while let Some(breaker) = breaker.upgrade() {
        let replies = breaker.replies.load(Ordering::Relaxed);
        let is_silent = breaker.connector.is_silent().await
            && breaker.replies.load(Ordering::Relaxed) == replies;
        let service = &breaker.connector;
        match (breaker.is_open.send_replace(is_silent), is_silent) {
            (false, true) => tracing::warn!(%service, "no answer: calls to it now fail at once"),
            (true, false) => tracing::info!(%service, "it answers again"),
            _ => {}
        }
        if !is_silent {
            sleep(PROBE_AFTER).await;
            return breaker.is_probing.store(false, Ordering::Relaxed);
        }
    }
}
