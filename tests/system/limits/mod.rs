//! Floods, stalls, a full disk and wrong clocks. Every server here is the test's own, on loopback.

mod capacity;
mod clocks;
mod disk;
mod frozen;
mod process;
mod rates;
mod replays;
mod replies;
mod sign_ins;
mod stalls;
mod table;

use std::convert::Infallible;
use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroU32;
use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use hospes_demo::Sandbox;
use hospes_federation::{Address, Channel, Limits, Role, staff_channel};
use hospes_member::Answer;
use hospes_proto::Refusal;
use hospes_proto::v1::{Access, ErrorReason, PeerChoice};
use http_body_util::StreamBody;
use hyper::body::{Bytes, Frame};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tonic::Status;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;
use tower::ServiceExt;

use crate::gateway::start_with_gateways;
use crate::support::federation::{PATIENT, load, load_north_and_south, unhurried_plan};

const DEADLINE: Duration = Duration::from_secs(60);
const ONE: NonZeroU32 = NonZeroU32::MIN;

/// `north` and `south` with their usual facts, `east` with none, and `hub`; one has other limits.
async fn start_with(member: &str, change: impl Fn(&mut Limits)) -> Sandbox {
    let mut plan = unhurried_plan(&["north", "south", "east"]);
    let config = plan.members.iter_mut().find(|config| config.member.as_str() == member);
    change(&mut config.unwrap().limits);
    let sandbox = start_with_gateways(plan).await;
    load_north_and_south(&sandbox).await;
    sandbox
}

/// Quicker to start: `north` with `ann` and no other facts, and `hub`.
async fn north_with(change: impl Fn(&mut Limits)) -> Sandbox {
    let mut plan = unhurried_plan(&["north"]);
    change(&mut plan.members[0].limits);
    let sandbox = start_with_gateways(plan).await;
    let staff = "practitioner,user,role,start\nshared:ann,ann,physician,2020-01-01\n";
    load(&sandbox, "north", &[("staff.csv", staff)]).await;
    sandbox
}

async fn ann_asks(sandbox: &Sandbox, peer: &str) -> Result<Answer, Refusal> {
    let session = sandbox.sign_in("north", "ann").await.unwrap();
    let token = session.token(Access { patient: PATIENT.into(), ..Access::default() }).await?;
    let peers = PeerChoice { named: vec![peer.into()], none: false };
    sandbox.terminal("north").await.unwrap().query(&token, peers, |_, _| Ok(())).await
}

/// Calls until a limit refuses, and returns how many calls came before that.
async fn flood<T>(limit: &str, mut call: impl AsyncFnMut() -> Result<T, Refusal>) -> usize {
    let (started, mut calls) = (Instant::now(), 0);
    while started.elapsed() < DEADLINE {
        match call().await {
            Err(refusal) if refusal.reason == ErrorReason::Busy => {
                assert!(refusal.message.contains(limit), "{refusal}");
                return calls;
            }
            _ => calls += 1,
        }
    }
    panic!("{calls} calls, and none was refused for {limit}");
}

async fn recovers<T>(mut call: impl AsyncFnMut() -> Result<T, Refusal>) {
    let started = Instant::now();
    while let Err(refusal) = call().await {
        assert!(started.elapsed() < DEADLINE, "{refusal}");
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

fn address(sandbox: &Sandbox, member: &str, role: Role) -> Address {
    sandbox.home(member).unwrap().config().role(role).unwrap().address.clone()
}

/// Connects from `127.0.0.<host>`, where the sandbox itself is host 1.
async fn connect_from(host: u8, to: &Address) -> TcpStream {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(SocketAddr::from((Ipv4Addr::new(127, 0, 0, host), 0))).unwrap();
    let tcp = socket.connect(to.as_str().parse().unwrap()).await.unwrap();
    tcp.set_nodelay(true).unwrap();
    tcp
}

/// An address whose connections reach `to` from another loopback host.
async fn by_way_of(host: u8, to: Address) -> Address {
    let relay = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
    let address = Address::new("127.0.0.1", relay.local_addr().unwrap().port()).unwrap();
    tokio::spawn(async move {
        while let Ok((mut near, _)) = relay.accept().await {
            near.set_nodelay(true).unwrap();
            let mut far = connect_from(host, &to).await;
            tokio::spawn(async move { tokio::io::copy_bidirectional(&mut near, &mut far).await });
        }
    });
    address
}

/// A connection of its own to one of `north`'s listeners that ask for no certificate.
async fn terminal_at(host: u8, sandbox: &Sandbox, role: Role) -> Channel {
    let home = sandbox.home("north").unwrap();
    let settings = home.config().role(role).unwrap();
    let to = settings.staff_address().unwrap_or_else(|| settings.address.clone());
    staff_channel(&home.card().unwrap(), role, &by_way_of(host, to).await).unwrap()
}

async fn check_health(channel: &Channel) -> Result<(), Refusal> {
    HealthClient::new(channel.clone()).check(HealthCheckRequest::default()).await?;
    Ok(())
}

/// Begins a message of `bytes`, and never ends it. So only a refusal ends the call.
async fn stalled_call(channel: Channel, method: &str, bytes: u32) -> Refusal {
    let beginning = Bytes::from([&[0][..], &bytes.to_be_bytes(), &[0; 100]].concat());
    let frames =
        stream::iter([Ok::<_, Infallible>(Frame::data(beginning))]).chain(stream::pending());
    let request = http::Request::post(format!("/hospes.v1.{method}"))
        .header("content-type", "application/grpc")
        .body(tonic::body::Body::new(StreamBody::new(frames)));
    let response = channel.oneshot(request.unwrap()).await.unwrap();
    Status::from_header_map(response.headers()).unwrap().into()
}
