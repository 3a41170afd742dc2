//! Loading a folder of facts, with the IdP as the source of local IDs.

use std::path::Path;

use hospes_crypto::Kind;
use hospes_import::{Issued, Issuer, IssuerError, Load, Report, Settings};
use hospes_proto::v1::IdResult;
use hospes_store::PersonIds;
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
            operator
                .record_act("load", [("mode", format!("{:?}", load.mode).to_lowercase())])
                .await?;
        }
        let mut issuer = operator.clone();
        Ok(tokio::task::block_in_place(|| load.run(folder, &store, &mut issuer, settings))?)
    }
}

impl Issuer for Operator {
    fn issue(&mut self, kind: Kind, identifiers: &[&str]) -> Result<Vec<Issued>, IssuerError> {
        let identifiers = identifiers.iter().map(|&text| text.to_owned()).collect();
        let results = Handle::current().block_on(Operator::issue(self, "", kind, identifiers))?;
        Ok(results.into_iter().map(issued).collect())
    }
}

fn issued(result: IdResult) -> Issued {
    if let Some(failure) = result.failure {
        return Err(failure.message);
    }
    let ids = PersonIds::parse([result.id].into_iter().chain(result.other_versions));
    ids.ok_or_else(|| "the IdP gave no local ID".into())
}
