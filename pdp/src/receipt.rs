//! Logging what the member's repository has received from a peer.

use hospes_audit::{Event, Receipt};
use hospes_federation::{MemberName, Role};
use hospes_proto::Refusal;
use hospes_proto::v1::receipt_service_server::ReceiptService;
use hospes_proto::v1::{RecordReceiptRequest, RecordReceiptResponse};
use tonic::{Request, Response, Status};

use crate::Pdp;

#[tonic::async_trait]
impl ReceiptService for Pdp {
    async fn record_receipt(
        &self,
        request: Request<RecordReceiptRequest>,
    ) -> Result<Response<RecordReceiptResponse>, Status> {
        let entry = self.begin(Event::Receipt, &request, &[Role::Repository])?;
        let RecordReceiptRequest { peer, ticket_id, records, digest, broken_off } =
            request.into_inner();
        let peer: MemberName = peer.parse().map_err(Refusal::bad_request)?;
        let mut entry = entry.with_receipt(&Receipt { records, digest, broken_off });
        entry.add_ticket(peer.as_str(), &ticket_id);
        Ok(Response::new(self.log.record_outcome(entry, Ok(RecordReceiptResponse {})).await?))
    }
}
