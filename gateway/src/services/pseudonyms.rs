//! Calling the IdP about a domain whose pseudonyms are stored.

use hospes_crypto::{GlobalId, LocalId};
use hospes_federation::{Channel, Role};
use hospes_proto::Refusal;
use hospes_proto::v1::pseudonym_service_client::PseudonymServiceClient;
use hospes_proto::v1::{
    AssignPseudonymsRequest, AssignedPseudonyms, ErasePseudonymsRequest, PseudonymDomain,
    RecoverPseudonymsRequest,
};

use super::{Services, global_ids};
use crate::{Account, Assignment, Batch, StoredDomain, StoredPseudonyms};

#[async_trait::async_trait]
impl StoredPseudonyms for Services {
    async fn assign(
        &self,
        account: &Account,
        domain: StoredDomain<'_>,
        global_ids: &[String],
        assignment: Assignment,
    ) -> Batch<Vec<String>> {
        let request = AssignPseudonymsRequest {
            domain: Some(domain.into()),
            global_ids: global_ids.into(),
            add: if let Assignment::Add(count) = assignment { count } else { 0 },
            add_if_none: assignment == Assignment::FindOrAdd,
            actor: account.name.clone(),
        };
        let results = self.pseudonyms()?.assign_pseudonyms(request).await?.into_inner().results;
        let read = |AssignedPseudonyms { pseudonyms, failure }| {
            failure.map_or(Ok(pseudonyms), |failure| Err(Refusal::from(failure).into()))
        };
        Ok(results.into_iter().map(read).collect())
    }

    async fn recover(
        &self,
        account: &Account,
        domain: StoredDomain<'_>,
        pseudonyms: &[LocalId],
        reason: &str,
    ) -> Batch<GlobalId> {
        let request = RecoverPseudonymsRequest {
            domain: Some(domain.into()),
            pseudonyms: pseudonyms.iter().map(LocalId::to_text).collect(),
            reason: reason.into(),
            actor: account.name.clone(),
        };
        Ok(global_ids(self.pseudonyms()?.recover_pseudonyms(request).await?.into_inner().results))
    }

    async fn erase(
        &self,
        account: &Account,
        domain: StoredDomain<'_>,
        global_ids: &[String],
        anonymize: bool,
    ) -> Batch<()> {
        let (domain, actor) = (Some(domain.into()), account.name.clone());
        let request =
            ErasePseudonymsRequest { domain, global_ids: global_ids.into(), anonymize, actor };
        let results = self.pseudonyms()?.erase_pseudonyms(request).await?.into_inner().results;
        Ok(results.into_iter().map(|it| Ok(it.into_id().map(drop)?)).collect())
    }
}

impl Services {
    fn pseudonyms(&self) -> Result<PseudonymServiceClient<Channel>, Refusal> {
        self.node.own_channel(Role::Idp).map(PseudonymServiceClient::new)
    }
}

impl From<StoredDomain<'_>> for PseudonymDomain {
    fn from(StoredDomain { name, context, kind }: StoredDomain<'_>) -> Self {
        Self { name: name.into(), context: context.to_string(), kind: kind.name().into() }
    }
}
