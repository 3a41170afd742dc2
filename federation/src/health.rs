//! Whether a service could do its part of a query, and `grpc.health.v1.Health`, which says so.

use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};
use tonic::codegen::BoxStream;
use tonic::metadata::MetadataValue;
use tonic::{Request, Response, Status};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_server::{self, HealthServer};
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse};

use crate::limits::STAFF_REQUEST_BYTES;
use crate::{Caller, MemberName};

const CHECK_EVERY: Duration = Duration::from_secs(5);
const CHECK_TIMEOUT: Duration = Duration::from_secs(4);
/// A good result is given again for this long. A fault is checked anew for each caller.
const RESULT_LIFETIME: Duration = Duration::from_millis(500);
/// Anyone may ask, and must not keep the service checking.
const PAUSE_BETWEEN_CHECKS: Duration = Duration::from_millis(50);
const FAULT_HEADER: &str = "hospes-fault-bin";
const TOO_SLOW: &str = "its check of itself takes too long";

/// Cheap to clone. The default has no check, and is serving until it is stopped.
#[derive(Clone, Default)]
pub struct Health {
    /// The member whose own services are told a fault's cause. `None` if there is no check.
    member: Option<MemberName>,
    state: watch::Sender<State>,
    wanted: Arc<Notify>,
}

#[derive(Default)]
struct State {
    /// When the last check that has ended began.
    checked: Option<Instant>,
    fault: Option<String>,
    is_stopping: bool,
}

impl Health {
    /// The service name that is `SERVING` whenever the process answers at all.
    pub const LIVENESS: &str = "liveness";

    /// Its answers wait for [`Self::keep_checking`].
    pub fn of(member: MemberName) -> Self {
        Self { member: Some(member), ..Self::default() }
    }

    /// Runs `check` regularly, and whenever someone asks. It never returns.
    pub async fn keep_checking<F>(&self, check: impl Fn() -> F)
    where
        F: Future<Output = Result<(), String>>,
    {
        loop {
            let (began, mut checking) = (Instant::now(), pin!(check()));
            let result = match timeout(CHECK_TIMEOUT, &mut checking).await {
                Ok(result) => result,
                // Waited out, so that stuck checks do not pile up.
                Err(_) => {
                    self.publish(began, Some(TOO_SLOW.into()));
                    checking.await
                }
            };
            self.publish(began, result.err());
            sleep(PAUSE_BETWEEN_CHECKS).await;
            let _ = timeout(CHECK_EVERY, self.wanted.notified()).await;
        }
    }

    /// Why a query would fail now, if it would.
    pub async fn fault(&self) -> Option<String> {
        let asked = Instant::now();
        let is_current = |state: &State| {
            let lifetime = if state.fault.is_none() { RESULT_LIFETIME } else { Duration::ZERO };
            state.is_stopping || state.checked.is_some_and(|began| asked <= began + lifetime)
        };
        if self.member.is_some() && !is_current(&self.state.borrow()) {
            self.wanted.notify_one();
            let mut states = self.state.subscribe();
            if timeout(CHECK_TIMEOUT, states.wait_for(is_current)).await.is_err() {
                return self.last_fault().or_else(|| Some(TOO_SLOW.into()));
            }
        }
        self.last_fault()
    }

    /// [`Self::fault`] as of the last check.
    pub fn last_fault(&self) -> Option<String> {
        self.state.borrow().fault.clone()
    }

    /// From now on it is not serving.
    pub fn stop(&self) {
        self.state.send_modify(|state| {
            (state.is_stopping, state.fault) = (true, Some("it is stopping".into()));
        });
    }

    pub fn service(&self) -> HealthServer<Self> {
        HealthServer::new(self.clone()).max_decoding_message_size(STAFF_REQUEST_BYTES)
    }

    /// What a reply to `Check` says is wrong. The text is empty unless the caller may know it.
    pub fn fault_in(reply: &Response<HealthCheckResponse>) -> Option<String> {
        let cause = reply.metadata().get_bin(FAULT_HEADER).and_then(|it| it.to_bytes().ok());
        let cause = String::from_utf8_lossy(cause.as_deref().unwrap_or_default());
        let is_serving = reply.get_ref().status() == ServingStatus::Serving;
        (!is_serving).then(|| cause.replace(char::is_control, " "))
    }

    fn publish(&self, began: Instant, fault: Option<String>) {
        self.state.send_if_modified(|state| {
            if state.is_stopping {
                return false;
            }
            match &fault {
                _ if fault == state.fault => {}
                Some(fault) => tracing::warn!(fault, "NOT SERVING"),
                None => tracing::info!("serving again"),
            }
            (state.checked, state.fault) = (Some(began), fault);
            true
        });
    }

    async fn fault_of(&self, service: &str) -> Result<Option<String>, Status> {
        match service {
            "" => Ok(self.fault().await),
            Self::LIVENESS => Ok(None),
            _ => Err(Status::not_found("the services are \"\" and \"liveness\"")),
        }
    }
}

#[tonic::async_trait]
impl health_server::Health for Health {
    type WatchStream = BoxStream<HealthCheckResponse>;

    async fn check(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<HealthCheckResponse>, Status> {
        let fault = self.fault_of(&request.get_ref().service).await?;
        let mut response = Response::new(status(fault.is_none()));
        let caller = request.extensions().get::<Caller>();
        let is_own = caller.is_some_and(|it| Some(&it.name.member) == self.member.as_ref());
        if let Some(fault) = fault.filter(|_| is_own) {
            let cause = MetadataValue::from_bytes(fault.as_bytes());
            response.metadata_mut().insert_bin(FAULT_HEADER, cause);
        }
        Ok(response)
    }

    /// The stream ends when the service stops, so that it does not hold up the draining.
    async fn watch(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<Self::WatchStream>, Status> {
        let service = &request.get_ref().service;
        let (first, is_liveness) = (self.fault_of(service).await?.is_none(), !service.is_empty());
        let serves = move |it: &State| !it.is_stopping && (is_liveness || it.fault.is_none());
        let next = move |(mut states, told): (watch::Receiver<State>, Option<bool>)| async move {
            let mut serving = first;
            if let Some(told) = told {
                let changed = states.wait_for(|it| it.is_stopping || serves(it) != told).await;
                serving = changed.ok().map(|it| serves(&it)).filter(|&now| now != told)?;
            }
            Some((Ok(status(serving)), (states, Some(serving))))
        };
        let changes = futures_util::stream::unfold((self.state.subscribe(), None), next);
        Ok(Response::new(Box::pin(changes)))
    }
}

fn status(serving: bool) -> HealthCheckResponse {
    let status = if serving { ServingStatus::Serving } else { ServingStatus::NotServing };
    HealthCheckResponse { status: status.into() }
}

#[cfg(test)]
mod tests {
    use futures_util::StreamExt;
    use parking_lot::Mutex;
    use tonic_health::pb::health_server::Health as _;

    use super::*;
    use crate::Role;

    #[tokio::test]
    async fn a_fault_is_checked_anew_for_each_caller_and_only_own_services_learn_its_cause() {
        let health = Health::of("north".parse().unwrap());
        let result = Arc::new(Mutex::new(Err("the disk is full".to_owned())));
        let (checked, found) = (health.clone(), result.clone());
        let check = move || std::future::ready(found.lock().clone());
        tokio::spawn(async move { checked.keep_checking(check).await });
        let ask = async |member: &str, service: &str| {
            let mut request = Request::new(HealthCheckRequest { service: service.into() });
            let name = member.parse::<MemberName>().unwrap().service(Role::Repository);
            request.extensions_mut().insert(Caller { name, serial: None });
            Health::fault_in(&health.check(request).await.unwrap())
        };
        assert_eq!(ask("north", "").await.unwrap(), "the disk is full");
        assert_eq!(ask("south", "").await.unwrap(), "");
        assert_eq!(ask("south", Health::LIVENESS).await, None);

        let watched = health.watch(Request::new(HealthCheckRequest::default())).await;
        let mut watched = watched.unwrap().into_inner().map(Result::unwrap);
        assert_eq!(watched.next().await, Some(status(false)));
        *result.lock() = Ok(());
        assert_eq!(ask("south", "").await, None);
        assert_eq!(watched.next().await, Some(status(true)));
        health.stop();
        assert_eq!(watched.collect::<Vec<_>>().await, [status(false)]);
    }
}
