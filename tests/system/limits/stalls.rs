//! Peers that hang, and readers that stop.

use std::future::pending;

use futures_util::stream::FuturesUnordered;
use hospes_federation::{Audience, Health, Listener};
use hospes_gateway::Right;
use hospes_probe::calls::Hop;
use hospes_proto::v1::conversion_service_server::{ConversionService, ConversionServiceServer};
use hospes_proto::v1::peer_service_client::PeerServiceClient;
use hospes_proto::v1::peer_service_server::{PeerService, PeerServiceServer};
use hospes_proto::v1::{
    AcceptRequest, AcceptResponse, ConvertRequest, ConvertResponse, FetchRequest, FetchResponse,
    QueryRecordsRequest, Sealed,
};
use tokio::sync::mpsc;
use tokio::time::timeout;
use tonic::service::Routes;
use tonic::{Request, Response};

use super::*;
use crate::gateway::{admit, user};
use crate::support::federation::{USUAL, released};
use crate::support::rogue::Rogue;

/// Takes every call, says that it has, and never answers, unless a ticket says how to.
#[derive(Clone)]
struct Hung(mpsc::UnboundedSender<()>);

/// It gets a transfer of this many bytes.
fn ticket_that_swells(rogue: &Rogue, bytes: usize) -> Sealed {
    let header = rogue.header("east", "east.study").to_bytes();
    Sealed { header, envelope: bytes.to_be_bytes().into() }
}

impl Hung {
    /// Stands in for one of `east`'s roles.
    async fn replace(sandbox: &mut Sandbox, role: Role) -> mpsc::UnboundedReceiver<()> {
        sandbox.stop("east").await.unwrap();
        let (called, calls) = mpsc::unbounded_channel();
        let routes = Routes::new(PeerServiceServer::new(Self(called.clone())))
            .add_service(ConversionServiceServer::new(Self(called)));
        let port = Listener::bind(address(sandbox, "east", role).as_str().parse().unwrap()).await;
        let node = sandbox.home("east").unwrap().lone_node(role).unwrap();
        let (health, stop) = (Health::default(), Default::default());
        tokio::spawn(port.unwrap().serve(node, Audience::Services, routes, health, stop));
        calls
    }

    async fn hang<T>(&self) -> T {
        let _ = self.0.send(());
        pending().await
    }
}

#[tonic::async_trait]
impl PeerService for Hung {
    type FetchStream = tonic::codegen::BoxStream<FetchResponse>;

    async fn fetch(&self, _: Request<FetchRequest>) -> Result<Response<Self::FetchStream>, Status> {
        self.hang().await
    }
}

#[tonic::async_trait]
impl ConversionService for Hung {
    async fn convert(
        &self,
        request: Request<ConvertRequest>,
    ) -> Result<Response<ConvertResponse>, Status> {
        let Ok(bytes) = request.get_ref().tickets[0].envelope[..].try_into() else {
            return self.hang().await;
        };
        let transfers = vec![Ok(vec![0; usize::from_be_bytes(bytes)]).into()];
        Ok(Response::new(ConvertResponse { transfers }))
    }

    async fn accept(&self, _: Request<AcceptRequest>) -> Result<Response<AcceptResponse>, Status> {
        self.hang().await
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn queries_that_wait_for_a_hung_peer_hold_up_no_other() {
    let mut sandbox = start_with("north", |_| ()).await;
    let mut calls = Hung::replace(&mut sandbox, Role::Repository).await;
    let (token, terminal) = (Rogue(&sandbox).token(PATIENT).await, sandbox.terminal("north").await);
    let (token, terminal) =
        (hospes_proto::v1::Token { jwt: token, ..Default::default() }, terminal.unwrap());
    let east = PeerChoice { named: vec!["east".into()], none: false };
    let mut waiting: FuturesUnordered<_> =
        (0..40).map(|_| terminal.query(&token, east.clone(), |_, _| Ok(()))).collect();
    let meanwhile = async {
        for _ in 0..40 {
            calls.recv().await;
        }
        ann_asks(&sandbox, "south").await
    };
    tokio::select! {
        ended = waiting.next() => panic!("{ended:?}"),
        answer = meanwhile => assert_eq!(released(answer), USUAL),
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_peer_that_runs_and_hangs_costs_only_the_first_query_its_whole_deadline() {
    let mut plan = unhurried_plan(&["north", "south", "east"]);
    plan.members[0].query.peer_deadline_ms = 1000.try_into().unwrap();
    let mut sandbox = Sandbox::start(plan).await.unwrap();
    load_north_and_south(&sandbox).await;
    let _calls = Hung::replace(&mut sandbox, Role::Repository).await;
    for why in ["no answer within 1s", "no answer within 100ms, and none to the query before"] {
        let answer = ann_asks(&sandbox, "east").await.unwrap();
        assert_eq!((answer.records.len(), &*answer.unreachable["east"].message), (1, why));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn one_accounts_waiting_queries_leave_the_others_their_way_to_the_repository() {
    let mut sandbox =
        start_with("north", |limits| limits.calls_at_once = 8.try_into().unwrap()).await;
    let _calls = Hung::replace(&mut sandbox, Role::Repository).await;
    let rights = [Right::Query, Right::ActForUser];
    let greedy = admit(&sandbox, "greedy", &["north"], &rights).await;
    let viewer = admit(&sandbox, "viewer", &["north"], &rights).await;
    let request = QueryRecordsRequest {
        asker: Some(user("ann")),
        patient: Some(PATIENT.into()),
        ..QueryRecordsRequest::default()
    };
    let mut waiting = Vec::new();
    let query = async || {
        waiting.push(greedy.stub().query_records(request.clone()).await?);
        Ok(())
    };
    assert_eq!(flood("one account is limited to 4 queries at once", query).await, 4);
    viewer.stub().query_records(request).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_peer_whose_idp_hangs_fills_only_its_own_share_all_the_way_to_the_mediator() {
    let mut sandbox =
        start_with("south", |limits| limits.calls_at_once = 20.try_into().unwrap()).await;
    let mut calls = Hung::replace(&mut sandbox, Role::Idp).await;
    let rogue = Rogue(&sandbox);
    let ticket = Sealed { header: rogue.header("east", "south").to_bytes(), envelope: vec![] };
    let south = PeerServiceClient::new(rogue.channel("east/repository", "south/repository"));
    let fetch = async |_| {
        south.clone().fetch(FetchRequest { ticket: Some(ticket.clone()), page: None }).await
    };
    let mut flood: FuturesUnordered<_> = (0..200).map(fetch).collect();
    for _ in 20..200 {
        let refusal = Refusal::from(flood.next().await.unwrap().unwrap_err());
        assert!(refusal.message.contains("limited to 20 calls at once"), "{refusal}");
    }
    calls.recv().await;
    assert_eq!(released(ann_asks(&sandbox, "south").await), USUAL);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_whose_idp_swells_its_tickets_fills_only_its_share_of_the_mediator() {
    let mut sandbox = start_with("north", |_| ()).await;
    let mut accepting = Hung::replace(&mut sandbox, Role::Idp).await;
    let rogue = Rogue(&sandbox);
    let hub = rogue.channel("east/pdp", "hub/mediator");
    let mediate =
        async |bytes| Hop::Mediate.one(hub.clone(), &ticket_that_swells(&rogue, bytes)).await;
    let refusal = timeout(DEADLINE, mediate(100_000)).await.unwrap().unwrap_err();
    assert_eq!(refusal.reason, ErrorReason::Limit, "{refusal}");

    // Each of these could be answered with 4 MiB.
    let mut waiting = FuturesUnordered::new();
    let refusal = loop {
        assert!(waiting.len() < 100);
        waiting.push(mediate(70_000));
        tokio::select! {
            ended = waiting.next() => break ended.unwrap().unwrap_err(),
            _ = accepting.recv() => {}
        }
    };
    assert!(refusal.message.contains("384 MiB of unread replies"), "{refusal}");
    assert_eq!(released(ann_asks(&sandbox, "south").await), USUAL);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reader_that_stalls_is_given_up_and_its_reply_does_not_look_whole() {
    let sandbox = start_with("south", |it| it.reader_patience_ms = 100.try_into().unwrap()).await;
    let records = format!("id,patient,domain,file\nscan,{PATIENT},somatic,scan.bin\n");
    // It is more than the buffers hold.
    load(&sandbox, "south", &[("records.csv", &records), ("scan.bin", &"0".repeat(5_000_000))])
        .await;
    let rogue = Rogue(&sandbox);
    let mut south = PeerServiceClient::new(rogue.channel("north/repository", "south/repository"));
    let request = FetchRequest { ticket: Some(rogue.ticket(PATIENT).await), page: None };
    // A busy machine takes longer to fill the buffers.
    for pause in (0..7).map(|doublings| Duration::from_millis(500 << doublings)) {
        let mut reply = south.fetch(request.clone()).await.unwrap().into_inner();
        tokio::time::sleep(pause).await;
        while let Some(message) = reply.next().await {
            if let Err(status) = message {
                let words = "the caller read nothing for 100ms (limits.reader_patience_ms)";
                return assert_eq!(status.message(), words);
            }
        }
    }
    panic!("the repository waited for ever");
}
