//! What every request passes on its way in: a fresh look at its certificate, the limits, and
//! the metrics. None of it needs the request's message, so a refusal reads none.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use hospes_proto::Refusal;
use hospes_proto::v1::ErrorReason;
use http::{HeaderMap, Request, Response};
use parking_lot::Mutex;
use rustls::pki_types::{CertificateDer, UnixTime};
use tonic::body::Body;
use tonic::service::Routes;
use tonic::{Code, Status};
use tower::Service;
use webpki::{EndEntityCert, KeyUsage};

use crate::caller::{not_allowed, unknown_caller};
use crate::capacity::Party;
use crate::deferred::Unrouted;
use crate::{Audience, Call, Caller, Callers, Capacity, Directory, Node, Origin, Right, Role};

/// How long a connection can outlive its certificate. A changed card counts at once.
const RECHECK_AFTER: Duration = Duration::from_secs(1);

/// The only services that another member may call. Their handlers check the caller too.
const OPEN_TO_PEERS: &[(&str, &[Callers], Rated)] = &[
    (
        "/hospes.v1.ConversionService/",
        &[Callers::WithRight(Role::Mediator, Right::Mediate)],
        Rated::ByTicket,
    ),
    ("/hospes.v1.MediatorService/", &[Callers::Any(Role::Pdp)], Rated::ByTicket),
    ("/hospes.v1.WitnessService/", &[Callers::Any(Role::Idp)], Rated::ByCall),
    (
        "/hospes.v1.PeerService/",
        &[Callers::WithRight(Role::Repository, Right::Query)],
        Rated::ByCall,
    ),
    (
        "/hospes.v1.CardService/",
        &[Callers::Any(Role::Idp), Callers::Any(Role::Mediator), Callers::Any(Role::Operator)],
        Rated::ByCall,
    ),
    ("/grpc.health.v1.Health/", &[Callers::Joined], Rated::ByCall),
];

#[derive(Clone, Copy, PartialEq)]
enum Rated {
    ByCall,
    /// The caller carries many members' tickets, and the handler rates those.
    ByTicket,
}

#[derive(Clone)]
pub(crate) struct Gate {
    node: Arc<Node>,
    audience: Audience,
    routes: Routes,
    capacity: Arc<Capacity>,
}

/// Where a connection's client is, and the certificate that it proved to hold.
pub(crate) struct Presented {
    origin: Origin,
    certificate: Option<CertificateDer<'static>>,
    accepted: Mutex<Option<(Caller, Arc<Directory>, Instant)>>,
}

impl Gate {
    pub(crate) fn new(
        node: Arc<Node>,
        audience: Audience,
        routes: Routes,
        capacity: Arc<Capacity>,
    ) -> Self {
        Self { node, audience, routes, capacity }
    }

    fn admit(&self, request: &mut Request<Body>) -> Result<Call, Refusal> {
        let presented = request.extensions().get::<Arc<Presented>>().ok_or_else(unknown_caller)?;
        if self.audience == Audience::Staff {
            let origin = presented.origin;
            request.extensions_mut().insert(origin);
            return self.capacity.admit(origin);
        }
        let caller = presented.caller(self.node.directory()).ok_or_else(unknown_caller)?;
        let party = if caller.name.member == *self.node.member() {
            Party::Own(caller.name.role)
        } else {
            self.admit_peer(&caller, request.uri().path())?
        };
        request.extensions_mut().insert(caller);
        self.capacity.admit_party(party)
    }

    fn admit_peer(&self, Caller { name, .. }: &Caller, path: &str) -> Result<Party, Refusal> {
        let open = OPEN_TO_PEERS.iter().find(|(service, ..)| path.starts_with(service));
        let (allowed, rated) = open.map_or((&[][..], Rated::ByCall), |it| (it.1, it.2));
        let checks = allowed.iter().map(|&allowed| self.node.check(name, allowed));
        checks.reduce(Result::or).unwrap_or_else(|| Err(not_allowed(name)))?;
        // A member can make a certificate for any role, so that alone earns nothing.
        if rated == Rated::ByTicket && self.node.directory().service(name).is_ok() {
            self.node.rates().settle(&name.member)?;
            return Ok(Party::Carrier(name.clone()));
        }
        self.node.rates().peer(&name.member)?;
        Ok(Party::Peer(name.member.clone()))
    }
}

impl Presented {
    pub(crate) fn new(origin: Origin, certificate: Option<CertificateDer<'static>>) -> Self {
        Self { origin, certificate, accepted: Mutex::default() }
    }

    pub(crate) fn caller(&self, directory: Arc<Directory>) -> Option<Caller> {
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
        let call = match self.admit(&mut request) {
            Ok(call) => call,
            Err(refusal) => {
                node.metrics().count("call_turned_away");
                return Box::pin(async { Ok(Status::from(refusal).into_http()) });
            }
        };
        let carrier = call.carrier().cloned();
        request.extensions_mut().insert(call.meter());
        let response = self.routes.call(request.map(|body| call.request(body, true)));
        Box::pin(async move {
            let response = response.await?;
            let status = response.headers().get("grpc-status");
            let code = status.map_or(Code::Ok, |status| Code::from_bytes(status.as_bytes()));
            if let Some(carrier) = carrier.filter(|_| is_callers_fault(response.headers())) {
                node.rates().charge_later(&carrier);
            }
            let routed = response.extensions().get::<Unrouted>().is_none();
            let path = if routed { uri.path() } else { "unknown" };
            node.metrics().observe_call(path, code, started.elapsed());
            Ok(call.reply(response).map(Body::new))
        })
    }
}

/// A batch is refused whole when it cannot be read, or for the service's own trouble.
fn is_callers_fault(response: &HeaderMap) -> bool {
    Status::from_header_map(response).is_some_and(|status| {
        !matches!(status.code(), Code::Ok | Code::Unavailable)
            && Refusal::from(status).reason != ErrorReason::Busy
    })
}
