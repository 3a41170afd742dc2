//! Answering a peer.

use hospes_federation::{Callers, Meter, Right, Role};
use hospes_proto::Refusal;
use hospes_proto::v1::peer_service_server::PeerService;
use hospes_proto::v1::{AuthorizePeerRequest, FetchRequest, FetchResponse, Page};
use tonic::codegen::BoxStream;
use tonic::{Request, Response, Status};

use crate::Repository;
use crate::outbox::{Outbox, stream_from};
use crate::query::part_for;
use crate::release::Release;

#[tonic::async_trait]
impl PeerService for Repository {
    type FetchStream = BoxStream<FetchResponse>;

    async fn fetch(
        &self,
        request: Request<FetchRequest>,
    ) -> Result<Response<Self::FetchStream>, Status> {
        let caller =
            self.node.admit(&request, Callers::WithRight(Role::Repository, Right::Query))?;
        let meter = Meter::of(&request);
        let FetchRequest { ticket, page } = request.into_inner();
        if let (Some(ticket), Some(page)) = (&ticket, &page)
            && *page != Page::default()
        {
            self.node.rates().page(&caller.member, &ticket.header)?;
        }
        let page = page.map(|page| part_for(self.node.member().as_str(), &page));
        let request =
            AuthorizePeerRequest { ticket, proved_member: caller.member.to_string(), page };
        let mut pages =
            self.pdp()?.authorize_peer(request).await.map_err(Refusal::from)?.into_inner();

        let store = self.store.clone();
        Ok(stream_from(
            meter,
            self.node.limits().reader_patience(),
            async move |outbox: Outbox<FetchResponse>| {
                let mut release = Release::default();
                while let Some(page) = pages.message().await? {
                    release.add(page.permits, page.open_on_other_pages);
                }
                while let Some(parts) = release.next(&store).await? {
                    outbox.send(FetchResponse { parts }).await?;
                }
                Ok(())
            },
        ))
    }
}
