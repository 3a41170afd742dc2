//! Spreading calls over the replicas of a service, and leaving those that cannot answer.

use std::error::Error as _;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use hospes_proto::Refusal;
use http::{HeaderName, HeaderValue, Request, Response};
use http_body_util::{BodyExt, Full};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tonic::body::Body;
use tonic::{Status, transport};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;
use tower::{Service, ServiceExt};

use crate::Address;
use crate::breaker::Breaker;
use crate::channel::{Connector, NotConnected};
use crate::limits::HANDSHAKE;
use crate::metered::Sender;

/// On the refusal of a replica that has done nothing with a call, which another may take.
const ASK_ANOTHER: HeaderName = HeaderName::from_static("hospes-ask-another");
const PROBE_EVERY: Duration = Duration::from_millis(500);

/// Doing these twice gains nothing, and costs only a second entry in the log. Any other call is
/// repeated only if it has surely not been taken up.
const REPEATABLE: [&str; 9] = [
    "/hospes.v1.AccountService/CheckAccount",
    "/hospes.v1.ConversionService/",
    "/hospes.v1.DecisionService/",
    "/hospes.v1.IdentifierService/",
    "/hospes.v1.MediatorService/",
    "/hospes.v1.PeerService/",
    "/hospes.v1.RecordService/",
    "/hospes.v1.SessionService/",
    "/grpc.health.v1.Health/",
];
/// Each attempt would have a ticket of its own, and be charged to the grant.
const CHARGED: &str = "/hospes.v1.DecisionService/LinkIds";

/// The way to one service. Its replicas take calls in turn; one that fails is left until its
/// health is good again. Cheap to clone.
#[derive(Clone)]
pub struct Channel {
    replicas: Arc<[Arc<Replica>]>,
    turn: Arc<AtomicUsize>,
    preferred: Option<usize>,
    /// Set for a peer, whose replies count against its share while they arrive.
    sender: Option<Sender>,
}

struct Replica {
    connector: Connector,
    transport: transport::Channel,
    breaker: Arc<Breaker>,
    /// While it is left: when to ask for its health next.
    left_until: Mutex<Option<Instant>>,
    lost: Notify,
}

/// Why a replica gave no reply.
struct Failure {
    refusal: Refusal,
    was_never_sent: bool,
}

type Reply = Result<Response<Body>, Status>;

/// Tells the caller that this replica has done nothing with the call.
pub(crate) fn ask_another(refusal: Refusal) -> Response<Body> {
    let mut response = Status::from(refusal).into_http::<Body>();
    response.headers_mut().insert(ASK_ANOTHER, HeaderValue::from_static("1"));
    response
}

impl Channel {
    pub(crate) fn new(transports: Vec<(Connector, transport::Channel)>) -> Self {
        Self::of(transports.into_iter().map(|(connector, transport)| {
            let (breaker, (left_until, lost)) =
                (Breaker::new(connector.clone()), Default::default());
            Arc::new(Replica { connector, transport, breaker, left_until, lost })
        }))
    }

    pub(crate) fn metered(self, sender: Option<Sender>) -> Self {
        Self { sender, ..self }
    }

    /// A channel to each replica alone.
    pub fn replicas(&self) -> Vec<(Address, Self)> {
        let alone = |it: &Arc<Replica>| Self::of([it.clone()]).metered(self.sender.clone());
        self.replicas.iter().map(|it| (it.connector.address.clone(), alone(it))).collect()
    }

    /// Keeps to one replica for as long as that answers.
    pub fn preferring(self, address: &Address) -> Self {
        Self {
            preferred: self.replicas.iter().position(|it| it.connector.address == *address),
            ..self
        }
    }

    fn of(replicas: impl IntoIterator<Item = Arc<Replica>>) -> Self {
        let turn = Arc::new(usize::from(rand::random::<u16>()).into());
        Self { replicas: replicas.into_iter().collect(), turn, preferred: None, sender: None }
    }

    async fn spread(&self, request: Request<Body>) -> Reply {
        let path = request.uri().path();
        let is_repeatable = path != CHARGED && REPEATABLE.iter().any(|it| path.starts_with(it));
        if let [only] = &*self.replicas {
            return only.call(request, is_repeatable).await.map_err(|it| it.refusal.into());
        }
        let (head, body) = request.into_parts();
        let body = body.collect().await?.to_bytes();
        let mut outcome = Err(Status::unavailable("the card has no address"));
        let mut replicas = self.in_order().into_iter().peekable();
        while let Some(replica) = replicas.next() {
            let request = Request::from_parts(head.clone(), Body::new(Full::new(body.clone())));
            let reply = tokio::select! {
                reply = replica.call(request, is_repeatable) => reply,
                // Calls that wait for a connection would otherwise each wait out a failure.
                () = replica.lost.notified(), if is_repeatable && replicas.peek().is_some() => continue,
            };
            match reply {
                Ok(response) if response.headers().contains_key(ASK_ANOTHER) => {
                    replica.leave();
                    outcome = Ok(response);
                }
                Ok(response) => return Ok(response),
                Err(Failure { refusal, was_never_sent }) => {
                    replica.leave();
                    replica.lost.notify_waiters();
                    if !is_repeatable && !was_never_sent {
                        return Err(refusal.into());
                    }
                    // A replica's own refusal says more than a failed connection.
                    outcome = outcome.map_err(|_| refusal.into());
                }
            }
        }
        outcome
    }

    /// Those that have been left come last, in case no other answers.
    fn in_order(&self) -> Vec<&Arc<Replica>> {
        let first = self.preferred.unwrap_or_else(|| self.turn.fetch_add(1, Ordering::Relaxed));
        let (mut usable, left): (Vec<_>, Vec<_>) =
            self.replicas.iter().partition(|it| it.is_usable());
        let preferred = self.preferred.and_then(|index| self.replicas.get(index));
        let start = match preferred {
            Some(preferred) => usable.iter().position(|it| Arc::ptr_eq(it, preferred)),
            None => first.checked_rem(usable.len()),
        };
        usable.rotate_left(start.unwrap_or(0));
        [usable, left].concat()
    }
}

impl Service<Request<Body>> for Channel {
    type Response = Response<Body>;
    type Error = Status;
    type Future = Pin<Box<dyn Future<Output = Reply> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Status>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        let this = self.clone();
        Box::pin(async move {
            let response = this.spread(request).await?;
            Ok(match this.sender {
                Some(sender) => response.map(|body| Body::new(sender.count(body))),
                None => response,
            })
        })
    }
}

impl Replica {
    /// A call that is not repeatable is never given up, since it may yet take effect.
    async fn call(
        &self,
        request: Request<Body>,
        is_repeatable: bool,
    ) -> Result<Response<Body>, Failure> {
        let silent = |was_never_sent| {
            let why = format!("{} does not answer; it may be frozen or cut off", self.connector);
            Failure { refusal: Refusal::unavailable(why), was_never_sent }
        };
        if self.breaker.is_open() {
            return Err(silent(true));
        }
        let reply = tokio::select! {
            biased;
            reply = self.transport.clone().oneshot(request) => reply,
            () = self.breaker.until_open(), if is_repeatable => return Err(silent(false)),
        };
        reply.inspect(|_| self.breaker.note_reply()).map_err(|error| {
            let mut causes = std::iter::successors(error.source(), |&cause| cause.source());
            let was_never_sent = causes.any(|it| it.is::<NotConnected>());
            let refusal = Refusal::from(Status::from_error(error.into()));
            // A failure to connect names the service already.
            let refusal = if was_never_sent { refusal } else { refusal.at(&self.connector) };
            Failure { refusal, was_never_sent }
        })
    }

    fn leave(&self) {
        self.left_until.lock().get_or_insert_with(|| {
            tracing::warn!(replica = %self.connector, "leaving a replica until it is serving again");
            Instant::now() + PROBE_EVERY
        });
    }

    /// Asks for its health, in the background, if it has been left and that is due.
    fn is_usable(self: &Arc<Self>) -> bool {
        let mut left_until = self.left_until.lock();
        let Some(until) = left_until.as_mut() else { return true };
        if *until <= Instant::now() {
            *until = Instant::now() + HANDSHAKE;
            tokio::spawn(self.clone().probe());
        }
        false
    }

    async fn probe(self: Arc<Self>) {
        let mut health = HealthClient::new(self.transport.clone());
        let reply = tokio::time::timeout(HANDSHAKE, health.check(HealthCheckRequest::default()));
        let serves =
            matches!(reply.await, Ok(Ok(it)) if it.get_ref().status() == ServingStatus::Serving);
        *self.left_until.lock() = (!serves).then(|| Instant::now() + PROBE_EVERY);
    }
}
