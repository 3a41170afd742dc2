//! Prometheus metrics. Labels are fixed in the code, so no identifier can become one.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::routing::get;
use parking_lot::Mutex;
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tokio_util::sync::CancellationToken;
use tonic::Code;

use crate::Listener;

const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// One process's metrics. Cheap to clone.
#[derive(Clone)]
pub struct Metrics(Arc<Shared>);

struct Shared {
    registry: Mutex<Registry>,
    calls: Family<[(&'static str, String); 2], Histogram>,
    events: Family<[(&'static str, &'static str); 1], Counter>,
    sampled: Mutex<Vec<(Gauge, Box<Sample>)>>,
}

type Sample = dyn Fn() -> i64 + Send;

impl Default for Metrics {
    fn default() -> Self {
        let buckets: fn() -> Histogram = || Histogram::new(exponential_buckets(0.001, 4.0, 8));
        let (calls, events) = (Family::new_with_constructor(buckets), Family::default());
        let mut registry = Registry::with_prefix("hospes");
        registry.register("call_seconds", "Time to a gRPC call's first response", calls.clone());
        registry.register("events", "Decisions, refusals and faults", events.clone());
        Self(Arc::new(Shared {
            registry: registry.into(),
            calls,
            events,
            sampled: Mutex::default(),
        }))
    }
}

impl Metrics {
    pub fn count(&self, event: &'static str) {
        self.0.events.get_or_create(&[("event", event)]).inc();
    }

    /// Adds a gauge that is sampled at each scrape.
    pub fn gauge(
        &self,
        name: &'static str,
        help: &'static str,
        sample: impl Fn() -> i64 + Send + 'static,
    ) {
        let gauge = Gauge::default();
        self.0.registry.lock().register(name, help, gauge.clone());
        self.0.sampled.lock().push((gauge, Box::new(sample)));
    }

    /// Serves `/metrics` over plain HTTP until `stop`.
    pub async fn serve(self, listener: Listener, stop: CancellationToken) {
        let page = get(async move || ([(http::header::CONTENT_TYPE, CONTENT_TYPE)], self.render()));
        let serving = axum::serve(listener.0, Router::new().route("/metrics", page));
        stop.run_until_cancelled(serving.into_future()).await;
    }

    pub(crate) fn observe_call(&self, path: &str, code: Code, took: Duration) {
        // A caller chooses the path, so it is a label only if a handler has it.
        let method = if code == Code::Unimplemented { "unknown" } else { path };
        let labels = [("method", method.to_owned()), ("code", format!("{code:?}"))];
        self.0.calls.get_or_create(&labels).observe(took.as_secs_f64());
    }

    fn render(&self) -> String {
        for (gauge, sample) in self.0.sampled.lock().iter() {
            gauge.set(sample());
        }
        let mut page = String::new();
        encode(&mut page, &self.0.registry.lock()).map(|()| page).unwrap_or_default()
    }
}
