//! Answering one of the member's own staff: its records, and its peers', in one stream.

use std::time::Duration;

use futures_util::future::try_join_all;
use hospes_federation::{MemberName, Meter, Role, bearer};
use hospes_proto::Refusal;
use hospes_proto::v1::peer_service_client::PeerServiceClient;
use hospes_proto::v1::record_service_server::RecordService;
use hospes_proto::v1::{
    AuthorizeLocalRequest, AuthorizeLocalResponse, BeginExceptionRequest, BeginExceptionResponse,
    ErrorReason, FetchRequest, FetchResponse, GrantExceptionRequest, Page, PeerTicket,
    QueryRequest, QueryResponse,
};
use prost::Message;
use tokio::time::{Instant, timeout_at};
use tonic::codegen::BoxStream;
use tonic::{Request, Response, Status, Streaming};

use crate::Repository;
use crate::outbox::{Outbox, stream_from};
use crate::receipt::PendingReceipt;
use crate::release::Release;

/// A peer earns time by sending. One that is slower than this runs out of it.
const MIN_BYTES_A_SECOND: f64 = 64.0 * 1024.0;

#[tonic::async_trait]
impl RecordService for Repository {
    type QueryStream = BoxStream<QueryResponse>;

    async fn query(
        &self,
        request: Request<QueryRequest>,
    ) -> Result<Response<Self::QueryStream>, Status> {
        let (actor, token) = (self.account_of(&request)?, bearer(&request)?.to_owned());
        let meter = Meter::of(&request);
        let QueryRequest { peers, page } = request.into_inner();
        let request = AuthorizeLocalRequest { token, peers, actor, page: page.clone() };
        let mut pages =
            self.pdp()?.authorize_local(request).await.map_err(Refusal::from)?.into_inner();
        let first = pages.message().await.map_err(Refusal::from)?;
        let AuthorizeLocalResponse {
            permits,
            tickets,
            notices,
            long_identifier,
            open_on_other_pages,
        } = first.ok_or_else(|| Refusal::unavailable("the PDP gave no decision"))?;

        let mut release = Release::default();
        release.add(permits, open_on_other_pages);

        let this = self.clone();
        Ok(stream_from(
            meter,
            self.node.limits().reader_patience(),
            async move |outbox: Outbox<QueryResponse>| {
                let member = this.node.member().to_string();
                let asked = tickets.iter().map(|ticket| ticket.member.clone()).collect();
                outbox
                    .send(QueryResponse { member, notices, asked, ..QueryResponse::default() })
                    .await?;
                let peers = tickets.into_iter().map(|PeerTicket { member, ticket }| {
                    let page = page.as_ref().map(|page| part_for(&member, page));
                    this.ask(member, FetchRequest { ticket, page }, long_identifier, &outbox)
                });
                tokio::try_join!(try_join_all(peers), this.send_own(release, pages, &outbox))
                    .map(drop)
            },
        ))
    }

    async fn begin_exception(
        &self,
        request: Request<BeginExceptionRequest>,
    ) -> Result<Response<BeginExceptionResponse>, Status> {
        let (actor, token) = (self.account_of(&request)?, bearer(&request)?.to_owned());
        let request =
            GrantExceptionRequest { token, exception: request.into_inner().exception, actor };
        let granted = self.pdp()?.grant_exception(request).await.map_err(Refusal::from)?;
        let ends_unix_seconds = granted.into_inner().ends_unix_seconds;
        Ok(Response::new(BeginExceptionResponse { ends_unix_seconds }))
    }
}

/// Another member's record ids would let a peer link that member's patient to its own.
pub(crate) fn part_for(peer: &str, page: &Page) -> Page {
    let own = page.after.get(peer).map(|id| (peer.to_owned(), id.clone()));
    Page { limit: page.limit, after: own.into_iter().collect() }
}

impl Repository {
    async fn send_own(
        &self,
        mut release: Release,
        mut more: Streaming<AuthorizeLocalResponse>,
        outbox: &Outbox<QueryResponse>,
    ) -> Result<(), Refusal> {
        while let Some(page) = more.message().await? {
            release.add(page.permits, page.open_on_other_pages);
        }
        while let Some(parts) = release.next(&self.store).await? {
            let member = self.node.member().to_string();
            outbox.send(QueryResponse { member, parts, ..QueryResponse::default() }).await?;
        }

        Ok(())
    }

    /// A peer that fails is named to the doctor. It never looks like a peer with no records.
    async fn ask(
        &self,
        member: String,
        request: FetchRequest,
        long_identifier: bool,
        outbox: &Outbox<QueryResponse>,
    ) -> Result<(), Refusal> {
        let Err(mut refusal) = self.relay(&member, request, outbox).await else {
            return Ok(());
        };
        // The first release refuses a long identifier as it does a forged ticket.
        if long_identifier && refusal.reason == ErrorReason::BadTicket {
            refusal = refusal.at(
                "the patient's or the doctor's identifier is longer than 19 bytes, which a member \
                 on the first release of Hospes cannot read until it upgrades",
            );
        }
        self.node.metrics().count("peer_unreachable");
        // The peer wrote the message, and could put an identifier in it.
        tracing::warn!(peer = member, reason = refusal.reason.label(), "a peer gave no answer");
        let unreachable = Some(refusal.into());
        outbox.send(QueryResponse { member, unreachable, ..QueryResponse::default() }).await
    }

    async fn relay(
        &self,
        member: &str,
        request: FetchRequest,
        outbox: &Outbox<QueryResponse>,
    ) -> Result<(), Refusal> {
        let peer: MemberName = member.parse().map_err(Refusal::bad_request)?;
        let mut receipt = PendingReceipt::new(self, member, &request)?;
        let (mut deadline, mut messages) = self.begin_fetch(&peer, request).await?;
        let late = |_| Refusal::unavailable(format!("no answer within {:?}", self.deadlines.full));
        while let Some(message) = timeout_at(deadline, messages.message()).await.map_err(late)?? {
            receipt.note(&message.parts);
            let earned = Duration::from_secs_f64(message.encoded_len() as f64 / MIN_BYTES_A_SECOND);
            let left = deadline.duration_since(Instant::now()) + earned;
            let (member, parts) = (member.to_owned(), message.parts);
            outbox.send(QueryResponse { member, parts, ..QueryResponse::default() }).await?;
            // Waiting for the doctor's terminal is not charged to the peer.
            deadline = Instant::now() + left.min(self.deadlines.full);
        }
        receipt.complete().await;
        Ok(())
    }

    /// The peer's messages, and when the first is due.
    async fn begin_fetch(
        &self,
        peer: &MemberName,
        request: FetchRequest,
    ) -> Result<(Instant, Streaming<FetchResponse>), Refusal> {
        let mut client =
            PeerServiceClient::new(self.node.channel(&peer.service(Role::Repository))?);
        let (began, full) = (Instant::now(), self.deadlines.full);
        let allowed = self.deadlines.of(peer, began);
        let reply = timeout_at(began + allowed, client.fetch(request)).await;
        let failed_after = (!matches!(reply, Ok(Ok(_)))).then(|| began.elapsed());
        self.deadlines.note(peer, failed_after, Instant::now());
        let late = |_| {
            let again = if allowed < full { ", and none to the query before" } else { "" };
            Refusal::unavailable(format!("no answer within {allowed:?}{again}"))
        };
        Ok((began + full, reply.map_err(late)??.into_inner()))
    }
}
