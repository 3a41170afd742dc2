//! Loading a folder of facts, with the IdP as the source of local IDs.

use std::path::Path;

use hospes_crypto::Kind;
use hospes_import::{GraphKey, Issued, Issuer, IssuerError, Load, Report, Settings, Source};
use hospes_proto::v1::load_service_client::LoadServiceClient;
use hospes_proto::v1::{DeriveGraphKeyRequest, EndedBlock, IdResult, RecordEndedBlocksRequest};
use hospes_store::{Detail, Lapse, LapseCause, PersonIds};
use tokio::runtime::Handle;

use crate::{Error, Home, Operator};

impl Home {
    pub async fn load(
        &self,
        load: Load<'_>,
        folder: &Path,
        operator: &Operator,
    ) -> Result<Report, Error> {
        self.load_with(load, &self.config.import_settings()?, folder, operator).await
    }

    /// It blocks its thread, so it needs a runtime that has others.
    pub async fn load_with(
        &self,
        load: Load<'_>,
        settings: &Settings,
        folder: &Path,
        operator: &Operator,
    ) -> Result<Report, Error> {
        let store = self.store()?;
        if !load.dry_run {
            let mode = format!("{:?}", load.mode).to_lowercase();
            operator
                .record_act("load", [("mode", mode), ("source", load.source.to_string())])
                .await?;
        }
        let (now, rules) = (operator.node().now(), Some(self.checked_sensitivity_rules()?));
        let (load, mut issuer) = (Load { now, rules, ..load }, operator.clone());
        Ok(tokio::task::block_in_place(|| load.run(folder, &store, &mut issuer, settings))?)
    }
}

impl Issuer for Operator {
    fn issue(&mut self, kind: Kind, identifiers: &[&str]) -> Result<Vec<Issued>, IssuerError> {
        let identifiers = identifiers.iter().map(|&text| text.to_owned()).collect();
        let results = Handle::current().block_on(Operator::issue(self, "", kind, identifiers))?;
        Ok(results.into_iter().map(issued).collect())
    }

    fn graph_key(
        &mut self,
        source: &Source,
        id: &[u8],
        salt: &[u8],
    ) -> Result<GraphKey, IssuerError> {
        let (actor, source) = (self.actor().into(), source.name().into());
        let request = DeriveGraphKeyRequest { actor, source, key_id: id.into(), salt: salt.into() };
        let mut client = LoadServiceClient::new(self.idp()?);
        let reply = Handle::current().block_on(client.derive_graph_key(request));
        let reply = reply.map_err(Error::from)?.into_inner();
        Ok(GraphKey { parent_id: reply.key_id, secret: reply.key.into() })
    }

    fn record_lapses(&mut self, source: &Source, lapses: &[Lapse]) -> Result<(), IssuerError> {
        let (actor, source) = (self.actor().into(), source.name().into());
        let blocks = lapses.iter().map(ended_block).collect();
        let mut client = LoadServiceClient::new(self.idp()?);
        let call = client.record_ended_blocks(RecordEndedBlocksRequest { actor, source, blocks });
        Ok(Handle::current().block_on(call).map(drop).map_err(Error::from)?)
    }
}

fn ended_block(Lapse { patient, practitioner, block, cause }: &Lapse) -> EndedBlock {
    let how = match cause {
        LapseCause::Ended => "removed or narrowed",
        LapseCause::Separated => "its records moved to another identity",
    };
    let mut details = vec![("how", how.to_owned()), ("start", block.period.start.to_string())];
    details.extend(block.period.end.map(|end| ("end", end.to_string())));
    details.extend(practitioner.as_ref().map(|id| ("practitioner", id.to_string())));
    if let Detail::Block(it) = block.detail.clone() {
        details.extend([("department", it.department), ("member", it.member)]);
        details.extend([("domain", it.domain), ("record", it.record)]);
        details.extend(it.yields.then(|| ("yields", "yes".into())));
    }
    let given = details.into_iter().filter(|(_, value)| !value.is_empty());
    let details = given.map(|(name, value)| (name.into(), value)).collect();
    EndedBlock { patient: patient.to_string(), details }
}

fn issued(result: IdResult) -> Issued {
    if let Some(failure) = result.failure {
        return Err(failure.message);
    }
    let ids = PersonIds::parse([result.id].into_iter().chain(result.other_versions));
    ids.ok_or_else(|| "the IdP gave no local ID".into())
}
