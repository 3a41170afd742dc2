//! Contexts, the grants between them, and translating under a grant.

use hospes_crypto::Kind;
use hospes_federation::limits::{TEXT_BYTES, split_batch};
use hospes_federation::{ContextName, Role};
use hospes_proto::v1::context_service_client::ContextServiceClient;
use hospes_proto::v1::decision_service_client::DecisionServiceClient;
use hospes_proto::v1::{AddContextRequest, IdResult, LinkIdsRequest, ListContextsRequest};
use hospes_store::{Grant, GrantScope, GrantTerms};
use jiff::Timestamp;

use crate::status::ping;
use crate::{Error, Home, Operator, ServeOptions, Served};

/// A source's consent that a target may translate its IDs.
#[derive(Clone, Debug)]
pub struct NewGrant {
    pub source: ContextName,
    pub target: ContextName,
    pub kind: Kind,
    pub purpose: String,
    /// The first moment at which it no longer holds.
    pub until: Timestamp,
    pub budget: u32,
}

impl Home {
    /// Returns the grant's number.
    pub async fn add_grant(&self, grant: &NewGrant, operator: &Operator) -> Result<u64, Error> {
        let NewGrant { source, target, kind, purpose, until, budget } = grant;
        let purpose = purpose.trim();
        if purpose.is_empty() || purpose.len() > TEXT_BYTES {
            return Err(Error::setup(format!("a grant needs a purpose of 1-{TEXT_BYTES} bytes")));
        }
        if source == target || *source.member() != self.config.member {
            return Err(Error::setup(
                "a grant goes from a context of this member to another context",
            ));
        }
        operator.check_contexts([source, target]).await?;
        let store = self.store()?;
        let details = [
            ("source", source.to_string()),
            ("target", target.to_string()),
            ("kind", kind.to_string()),
            ("purpose", purpose.into()),
            ("until", until.to_string()),
            ("budget", budget.to_string()),
        ];
        let scope =
            GrantScope { source: source.to_string(), target: target.to_string(), kind: *kind };
        let (purpose, until, budget) = (purpose.into(), *until, (*budget).into());
        let terms = GrantTerms { scope, purpose, until, budget };
        let tag = operator.vouch("add grant", details, terms.to_bytes()).await?;
        Ok(store.add_grant(&terms, &tag)?)
    }

    pub fn grants(&self) -> Result<Vec<Grant>, Error> {
        Ok(self.store()?.grants()?)
    }

    /// Grants with the very same terms share a tag, so they end together. Returns their numbers.
    pub async fn revoke_grant(&self, number: u64, operator: &Operator) -> Result<Vec<u64>, Error> {
        let store = self.store()?;
        let grants = store.grants()?;
        let Some(Grant { terms, .. }) = grants.iter().find(|grant| grant.number == number) else {
            return Err(Error::setup(format!(
                "there is no grant {number}; see `hospes grant list`"
            )));
        };
        let ends = |it: &&Grant| it.number == number || (it.terms == *terms && !it.revoked);
        let numbers: Vec<_> = grants.iter().filter(ends).map(|it| it.number).collect();
        for &number in &numbers {
            let detail = ("grant", number.to_string());
            operator.revoke("revoke grant", detail, vec![terms.to_bytes()]).await?;
            store.revoke_grant(number)?;
        }
        Ok(numbers)
    }

    /// [`Operator::link`] needs the PDP, and an IdP that a mediator can call. If the member is not
    /// being served, this serves those roles until the result is dropped.
    pub async fn serve_for_linking(&self, operator: &Operator) -> Result<Option<Served>, Error> {
        self.config.role(Role::Pdp)?;
        let mut roles = Vec::new();
        for role in [Role::Idp, Role::Pdp, Role::Mediator] {
            let is_here = self.config.has(role) && self.secret(role, "").exists();
            if is_here && ping(operator.node(), &self.config.member.service(role)).await.is_err() {
                roles.push(role);
            }
        }
        if !roles.contains(&Role::Pdp) {
            return Ok(None);
        }
        Ok(Some(self.serve(ServeOptions { roles, ..ServeOptions::default() }).await?))
    }
}

impl Operator {
    pub async fn add_context(&self, context: &ContextName) -> Result<(), Error> {
        let request =
            AddContextRequest { context: context.to_string(), actor: self.actor().into() };
        ContextServiceClient::new(self.idp()?).add_context(request).await?;
        Ok(())
    }

    pub async fn contexts(&self) -> Result<Vec<String>, Error> {
        let mut client = ContextServiceClient::new(self.idp()?);
        Ok(client.list_contexts(ListContextsRequest {}).await?.into_inner().contexts)
    }

    /// Translates one batch under the source's grant, which is charged for every item. An empty
    /// `target` is the member's main context.
    pub async fn link(
        &self,
        source: &ContextName,
        target: &str,
        kind: Kind,
        local_ids: Vec<String>,
    ) -> Result<Vec<IdResult>, Error> {
        let mut pdp = DecisionServiceClient::new(self.node().own_channel(Role::Pdp)?);
        let mut results = Vec::new();
        for local_ids in split_batch(local_ids) {
            let request = LinkIdsRequest {
                source_context: source.to_string(),
                target_context: target.into(),
                kind: kind.name().into(),
                local_ids,
                actor: self.actor().into(),
            };
            results.extend(pdp.link_ids(request).await?.into_inner().results);
        }
        Ok(results)
    }

    /// A misspelt name would otherwise wait for whoever takes it later.
    pub(crate) async fn check_contexts(
        &self,
        contexts: impl IntoIterator<Item = &ContextName>,
    ) -> Result<(), Error> {
        let (own, directory) = (self.contexts().await?, self.node().refresh_directory());
        for context in contexts {
            let member = context.member();
            if member != self.node().member() {
                directory.service(&member.service(Role::Idp)).map_err(|why| {
                    Error::setup(format!("{why}; check the name, or `hospes join` its card"))
                })?;
            } else if !own.iter().any(|name| name == context.as_str()) {
                return Err(Error::setup(format!(
                    "there is no context {context} here; make it with `hospes context add`"
                )));
            }
        }
        Ok(())
    }
}
