//! What a load needs from the IdP beside local IDs.

use hospes_audit::Entry;
use hospes_proto::Refusal;
use hospes_proto::v1::load_service_server::LoadService;
use hospes_proto::v1::{
    DeriveGraphKeyRequest, DeriveGraphKeyResponse, EndedBlock, ErrorReason,
    RecordEndedBlocksRequest, RecordEndedBlocksResponse,
};
use tonic::{Request, Response, Status};

use crate::Idp;
use crate::keys::bad_local_id;

const GRAPH_KEY_LABEL: &[u8] = b"hospes fhir graph 1";

#[tonic::async_trait]
impl LoadService for Idp {
    /// Audit keys are kept for good, so every backup of the keyring from the graph's time opens it.
    async fn derive_graph_key(
        &self,
        request: Request<DeriveGraphKeyRequest>,
    ) -> Result<Response<DeriveGraphKeyResponse>, Status> {
        let actor = self.admit_operator(&request, &request.get_ref().actor)?;
        let DeriveGraphKeyRequest { source, key_id, salt, .. } = request.into_inner();
        let keys = self.keys.get();
        let mut audit_keys = keys.ring.audit_keys.iter();
        let parent = audit_keys.find(|key| key_id.is_empty() || key.public().id() == *key_id);
        let derived = parent.map(|parent| DeriveGraphKeyResponse {
            key_id: parent.public().id().into(),
            key: parent.derive([GRAPH_KEY_LABEL, source.as_bytes(), &salt]).to_vec(),
        });
        let derived = derived.ok_or_else(|| {
            let message = "the keyring lacks the audit key under which this source's FHIR is kept; \
                           restore the latest key backup, or load a full export with --rebuild";
            Refusal::new(ErrorReason::NotPossible, message)
        });
        let entry = Entry::act("open graph", actor).with("source", source);
        Ok(Response::new(self.log.record_outcome(entry, derived).await?))
    }

    async fn record_ended_blocks(
        &self,
        request: Request<RecordEndedBlocksRequest>,
    ) -> Result<Response<RecordEndedBlocksResponse>, Status> {
        let actor = self.admit_operator(&request, &request.get_ref().actor)?;
        let RecordEndedBlocksRequest { source, blocks, .. } = request.into_inner();
        let entry = |EndedBlock { patient, details }| {
            let mut entry = Entry::act("end block by load", actor.clone()).with("source", &source);
            entry.patient = Some(patient.parse().map_err(|_| bad_local_id())?);
            for (name, value) in details {
                entry.details.entry(name).or_insert(value);
            }
            Ok(entry)
        };
        let entries = blocks.into_iter().map(entry).collect::<Result<Vec<_>, Refusal>>()?;
        self.log.record_all(&entries).await.map_err(Refusal::from)?;
        Ok(Response::new(RecordEndedBlocksResponse {}))
    }
}
