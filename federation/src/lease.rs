//! A replica's right to answer. It holds for a moment after each check that the replica is up to
//! date, so a change that is older than that moment binds every replica that still answers.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::Request;
use axum::middleware::{Next, from_fn};
use hospes_proto::Refusal;
use tokio::sync::{Notify, watch};
use tonic::Status;
use tonic::service::Routes;

use crate::caller::unknown_caller;
use crate::gate::Presented;
use crate::replicas::ask_another;
use crate::{Caller, Node};

const CHECK_EVERY: Duration = Duration::from_millis(250);
/// How long a call waits for a check that is late.
const PATIENCE: Duration = Duration::from_secs(5);

/// These act on keys and cards, and so wait for a check of their own.
const EXACTING: [&str; 6] = [
    "/hospes.v1.CardService/",
    "/hospes.v1.ContextService/",
    "/hospes.v1.CustodyService/",
    "/hospes.v1.LoadService/",
    "/hospes.v1.OperatorService/",
    "/hospes.v1.RotationService/",
];
/// A replica that is behind may need these to catch up.
const UNSEALING: [&str; 2] =
    ["/hospes.v1.CustodyService/Unseal", "/hospes.v1.CustodyService/DescribeCustody"];

/// Cheap to clone.
#[derive(Clone, Default)]
pub struct Lease {
    last: watch::Sender<Option<Check>>,
    wanted: Arc<Notify>,
}

#[derive(Clone, Copy)]
struct Check {
    began: Instant,
    passed: bool,
}

impl Lease {
    pub const TERM: Duration = Duration::from_secs(1);

    /// Renews the lease for as long as `check` passes. It never returns.
    pub async fn keep<F: Future<Output = bool>>(self, check: impl Fn() -> F) {
        loop {
            let began = Instant::now();
            self.last.send_replace(Some(Check { began, passed: check().await }));
            let _ = tokio::time::timeout(CHECK_EVERY, self.wanted.notified()).await;
        }
    }

    /// Whether the last check failed.
    pub fn is_lost(&self) -> bool {
        self.last.borrow().is_some_and(|check| !check.passed)
    }

    /// Returns once [`Self::is_lost`] is `lost`.
    pub async fn until_lost_is(&self, lost: bool) {
        let _ = self.last.subscribe().wait_for(|it| it.is_some_and(|it| it.passed != lost)).await;
    }

    /// Routes that refuse while the lease does not hold.
    pub fn guard(&self, node: Arc<Node>, routes: Routes) -> Routes {
        let lease = self.clone();
        let guard = from_fn(move |request: Request, next: Next| {
            let (lease, node) = (lease.clone(), node.clone());
            async move {
                let path = request.uri().path();
                let is_exacting = EXACTING.iter().any(|it| path.starts_with(it));
                let is_unsealing = UNSEALING.contains(&path);
                if !lease.holds(is_exacting).await && !is_unsealing {
                    node.metrics().count("call_while_behind");
                    let why = "this replica may be out of date; its log says why";
                    return ask_another(Refusal::unavailable(why)).map(axum::body::Body::new);
                }
                // The gate may have judged the certificate by a card that has since been replaced.
                let presented = request.extensions().get::<Arc<Presented>>();
                if request.extensions().get::<Caller>().is_some()
                    && presented.and_then(|it| it.caller(node.directory())).is_none()
                {
                    return Status::from(unknown_caller()).into_http();
                }
                next.run(request).await
            }
        });
        routes.into_axum_router().layer(guard).into()
    }

    async fn holds(&self, as_of_now: bool) -> bool {
        let (asked, last) = (Instant::now(), *self.last.borrow());
        let term = if as_of_now { Duration::ZERO } else { Self::TERM };
        let counts = |check: &Check| asked <= check.began + term;
        if let Some(check) = last.filter(|it| counts(it) || (!it.passed && !as_of_now)) {
            return check.passed;
        }
        self.wanted.notify_one();
        let mut checks = self.last.subscribe();
        let next = checks.wait_for(|check| check.as_ref().is_some_and(counts));
        let next = tokio::time::timeout(PATIENCE, next).await;
        matches!(next, Ok(Ok(check)) if check.is_some_and(|it| it.passed))
    }
}
