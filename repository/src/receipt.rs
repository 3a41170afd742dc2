//! Having the PDP log what a peer has sent, so that the peer cannot deny it in its own log.

use hospes_audit::{Receipt, RecordTally};
use hospes_federation::Role;
use hospes_proto::Refusal;
use hospes_proto::v1::receipt_service_client::ReceiptServiceClient;
use hospes_proto::v1::record_part::Part;
use hospes_proto::v1::{FetchRequest, RecordPart, RecordReceiptRequest, TicketHeader};
use prost::Message;
use tokio::runtime::Handle;
use tokio::task::JoinHandle;

use crate::Repository;

/// If it is dropped, as when the peer fails or the reader hangs up, it is logged as broken off.
pub(crate) struct PendingReceipt<'a> {
    repository: &'a Repository,
    peer: &'a str,
    ticket_id: Vec<u8>,
    tally: RecordTally,
}

impl<'a> PendingReceipt<'a> {
    pub(crate) fn new(
        repository: &'a Repository,
        peer: &'a str,
        request: &FetchRequest,
    ) -> Result<Self, Refusal> {
        let header = request.ticket.as_ref().and_then(|it| TicketHeader::decode(&*it.header).ok());
        let ticket_id = header.ok_or_else(Refusal::bad_ticket)?.id;
        Ok(Self { repository, peer, ticket_id, tally: RecordTally::default() })
    }

    pub(crate) fn note(&mut self, parts: &[RecordPart]) {
        for part in parts {
            if let Some(Part::Record(record)) = &part.part {
                self.tally.add(record.labels.as_ref().map_or("", |labels| &labels.id));
            }
        }
    }

    /// For a reply that came to its end.
    pub(crate) async fn complete(mut self) {
        if let Some(logging) = self.send(false) {
            drop(logging.await);
        }
    }

    /// In a task of its own, which a reader who hangs up cannot stop. The records have left the
    /// peer whatever happens here, so a failure is reported and does not fail the query.
    fn send(&mut self, broken_off: bool) -> Option<JoinHandle<()>> {
        let Receipt { records, digest, broken_off } =
            std::mem::take(&mut self.tally).receipt(broken_off);
        if records == 0 {
            return None;
        }
        let (node, peer) = (self.repository.node.clone(), self.peer.to_owned());
        let ticket_id = self.ticket_id.clone();
        let request = RecordReceiptRequest { peer, ticket_id, records, digest, broken_off };
        Some(Handle::try_current().ok()?.spawn(async move {
            let record = async {
                let mut pdp = ReceiptServiceClient::new(node.own_channel(Role::Pdp)?);
                pdp.record_receipt(request).await.map_err(Refusal::from)
            };
            if let Err(cause) = record.await {
                node.metrics().count("receipt_not_logged");
                tracing::error!(%cause, "a receipt of records is missing from the audit log");
            }
        }))
    }
}

impl Drop for PendingReceipt<'_> {
    fn drop(&mut self) {
        self.send(true);
    }
}
