//! What every request passes on its way in: a fresh look at its certificate, and the metrics.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use hospes_proto::Refusal;
use hospes_proto::v1::ErrorReason;
use http::{Request, Response};
use parking_lot::Mutex;
use rustls::pki_types::{CertificateDer, UnixTime};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::body::Body;
use tonic::service::Routes;
use tonic::{Code, Status};
use tower::Service;
use webpki::{EndEntityCert, KeyUsage};

use crate::caller::unknown_caller;
use crate::deferred::Unrouted;
use crate::limits::CALLS_AT_ONCE;
use crate::{Audience, Caller, Directory, Node};

/// How long a connection can outlive its certificate. A changed card counts at once.
const RECHECK_AFTER: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(crate) struct Gate {
    node: Arc<Node>,
    audience: Audience,
    routes: Routes,
    places: Arc<Semaphore>,
}

/// The certificate that a connection's client proved to hold.
pub(crate) struct Presented {
    certificate: Option<CertificateDer<'static>>,
    accepted: Mutex<Option<(Caller, Arc<Directory>, Instant)>>,
}

impl Gate {
    pub(crate) fn new(node: Arc<Node>, audience: Audience, routes: Routes) -> Self {
        Self { node, audience, routes, places: Arc::new(Semaphore::new(CALLS_AT_ONCE)) }
    }

    fn admit(&self, request: &mut Request<Body>) -> Result<OwnedSemaphorePermit, Refusal> {
        if self.audience == Audience::Services {
            let presented = request.extensions().get::<Arc<Presented>>();
            let caller = presented.and_then(|it| it.caller(self.node.directory()));
            request.extensions_mut().insert(caller.ok_or_else(unknown_caller)?);
        }
        self.places.clone().try_acquire_owned().map_err(|_| {
            Refusal::new(
                ErrorReason::Limit,
                format!("{CALLS_AT_ONCE} calls are under way; try again"),
            )
        })
    }
}

impl Presented {
    pub(crate) fn new(certificate: Option<CertificateDer<'static>>) -> Self {
        Self { certificate, accepted: Mutex::default() }
    }

    fn caller(&self, directory: Arc<Directory>) -> Option<Caller> {
        let mut accepted = self.accepted.lock();
        let holds = accepted.as_ref().is_some_and(|(_, under, when)| {
            Arc::ptr_eq(under, &directory) && when.elapsed() < RECHECK_AFTER
        });
        if !holds {
            let certificate = self.certificate.as_ref()?;
            let name =
                directory.authenticate(certificate, KeyUsage::client_auth(), UnixTime::now());
            let serial =
                EndEntityCert::try_from(certificate).ok().map(|it| hex::encode(it.serial()).into());
            *accepted = name.ok().map(|name| (Caller { name, serial }, directory, Instant::now()));
        }
        accepted.as_ref().map(|(caller, ..)| caller.clone())
    }
}

impl Service<Request<Body>> for Gate {
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = Pin<Box<dyn Future<Output = Result<Response<Body>, Infallible>> + Send>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Service::<Request<Body>>::poll_ready(&mut self.routes, context)
    }

    fn call(&mut self, mut request: Request<Body>) -> Self::Future {
        let (node, uri, started) = (self.node.clone(), request.uri().clone(), Instant::now());
        let place = match self.admit(&mut request) {
            Ok(place) => place,
            Err(refusal) => {
                node.metrics().count("call_turned_away");
                return Box::pin(async { Ok(Status::from(refusal).into_http()) });
            }
        };
        let response = self.routes.call(request);
        Box::pin(async move {
            let response = response.await?;
            drop(place);
            let status = response.headers().get("grpc-status");
            let code = status.map_or(Code::Ok, |status| Code::from_bytes(status.as_bytes()));
            let routed = response.extensions().get::<Unrouted>().is_none();
            let path = if routed { uri.path() } else { "unknown" };
            node.metrics().observe_call(path, code, started.elapsed());
            Ok(response)
        })
    }
}
