//! The operator's way to the IdP. It is the same gRPC service whether the member is being served
//! or the command has opened the folder itself, so both have the same checks and the same log.

use std::convert::Infallible;
use std::sync::Arc;

use hospes_crypto::Kind;
use hospes_custody::Custody;
use hospes_federation::limits::{IDP_REPLY_BYTES, split_batch};
use hospes_federation::{Channel, Node, Role};
use hospes_idp::PasswordCost;
use hospes_proto::v1::custody_service_client::CustodyServiceClient;
use hospes_proto::v1::custody_service_server::CustodyServiceServer;
use hospes_proto::v1::fact_service_client::FactServiceClient;
use hospes_proto::v1::identifier_service_client::IdentifierServiceClient;
use hospes_proto::v1::operator_service_client::OperatorServiceClient;
use hospes_proto::v1::rotation_service_client::RotationServiceClient;
use hospes_proto::v1::{
    FactChange, IdResult, ImportKeyRequest, ImportKeyResponse, IssueIdsRequest,
    MergePatientRequest, RecordActRequest, RecoverIdsRequest, SetPasswordRequest,
    UnmergePatientRequest,
};
use tonic::Status;
use tonic::body::Body;
use tonic::service::Routes;
use tower::ServiceExt;
use tower::util::BoxCloneSyncService;

use crate::keeper::Keeper;
use crate::status::{ping, too_slow};
use crate::{Error, Home};

pub type Link = BoxCloneSyncService<http::Request<Body>, http::Response<Body>, Status>;

#[derive(Clone)]
pub struct Operator {
    node: Arc<Node>,
    /// Absent if the member has no IdP.
    idp: Option<Link>,
    /// Absent if the member has no IdP, and its keyring is not here.
    keeper: Option<Link>,
    actor: String,
}

impl Home {
    /// `actor` names the person, for the audit log.
    pub async fn operator(&self, actor: &str) -> Result<Operator, Error> {
        self.check_name(&self.card()?)?;
        self.sync().await?;
        self.renew_if_due().await?;
        let node = self.lone_node(Role::Operator)?;
        let has_keyring = self.keyring_path().exists();
        let link = if self.config.has(Role::Idp) {
            Some(match ping(&node, &self.config.member.service(Role::Idp)).await {
                Ok(()) => self.served_idp(&node, has_keyring).await,
                // It may be running, and a command must not then act as if it were not.
                Err(slow) if slow == too_slow() => return Err(slow.at("the IdP").into()),
                Err(_) if has_keyring => in_process(self.own_idp().await?, &node),
                Err(refusal) => {
                    return Err(refusal.at("the keyring is not here, and the IdP is away").into());
                }
            })
        } else if has_keyring {
            let keeper = Keeper::new(self, node.clone(), self.journal_in(None), None).await?;
            Some(in_process(Routes::new(CustodyServiceServer::from_arc(keeper)), &node))
        } else {
            None
        };
        let idp = link.clone().filter(|_| self.config.has(Role::Idp));
        Ok(Operator { node, idp, keeper: link, actor: actor.into() })
    }

    async fn served_idp(&self, operator: &Arc<Node>, has_keyring: bool) -> Link {
        if !has_keyring && let Err(error) = self.catch_up(operator).await {
            tracing::debug!(%error, "the operator's card and certificate were not refreshed");
        }
        // The channel is asked for at each call, since it changes with the certificate.
        // It keeps to this host's replica, which is the one that custodians here mean to unseal.
        let node = operator.clone();
        let nearest = self.config.roles.get(&Role::Idp).map(|idp| idp.address.clone());
        Link::new(tower::service_fn(move |request| {
            let channel = node.own_channel(Role::Idp);
            let channel = channel.map(|it| nearest.iter().fold(it, Channel::preferring));
            async move { channel?.oneshot(request).await }
        }))
    }

    async fn own_idp(&self) -> Result<Routes, Error> {
        if let custody @ Custody::Custodians(_) = self.custody()? {
            return Err(Error::setup(format!(
                "the IdP is not running, and its keyring is sealed by {custody}; run `hospes \
                 serve`, and have them each run `hospes keys unseal`"
            )));
        }
        let node = self.lone_node(Role::Idp)?;
        let store = self.store()?;
        let log = self.log(&node, &store)?;
        Ok(self.guarded_idp(&node, (store, log), false, PasswordCost::Full).await?.services)
    }
}

fn in_process(routes: Routes, operator: &Node) -> Link {
    let caller = operator.as_caller();
    let routes = routes.map_request(move |mut request: http::Request<Body>| {
        request.extensions_mut().insert(caller.clone());
        request
    });
    Link::new(routes.map_err(|never: Infallible| match never {}))
}

impl Operator {
    pub fn node(&self) -> &Node {
        &self.node
    }

    pub fn actor(&self) -> &str {
        &self.actor
    }

    /// For the clients of the IdP's services.
    pub fn idp(&self) -> Result<Link, Error> {
        self.idp.clone().ok_or_else(|| Error::setup(format!("{} has no idp", self.node.member())))
    }

    pub fn rotation(&self) -> Result<RotationServiceClient<Link>, Error> {
        Ok(RotationServiceClient::new(self.idp()?))
    }

    pub fn custody(&self) -> Result<CustodyServiceClient<Link>, Error> {
        let keeper = self.keeper.clone().map(CustodyServiceClient::new);
        // A key backup holds the member's rules, whose ValueSets can be large.
        let keeper =
            keeper.map(|it| it.max_decoding_message_size(hospes_custody::MAX_KEY_BACKUP_BYTES));
        keeper.ok_or_else(|| Error::setup("the keyring is not on this host"))
    }

    /// An empty `context` is the member's main one.
    pub async fn issue(
        &self,
        context: &str,
        kind: Kind,
        global_ids: Vec<String>,
    ) -> Result<Vec<IdResult>, Error> {
        let (context, kind, actor) = (context.into(), kind.name().into(), self.actor.clone());
        let request = IssueIdsRequest { context, kind, global_ids, actor };
        let idp = IdentifierServiceClient::new(self.idp()?);
        let reply = idp.max_decoding_message_size(IDP_REPLY_BYTES).issue_ids(request).await?;
        Ok(reply.into_inner().results)
    }

    pub async fn recover(
        &self,
        context: &str,
        reason: &str,
        local_ids: Vec<String>,
    ) -> Result<Vec<IdResult>, Error> {
        let (mut idp, mut results) = (IdentifierServiceClient::new(self.idp()?), Vec::new());
        for local_ids in split_batch(local_ids) {
            let (context, reason, actor) = (context.into(), reason.into(), self.actor.clone());
            let request = RecoverIdsRequest { context, local_ids, actor, reason };
            results.extend(idp.recover_ids(request).await?.into_inner().results);
        }
        Ok(results)
    }

    /// Returns whether they were two patients until now.
    pub async fn merge(
        &self,
        patient: String,
        into: String,
        reason: String,
    ) -> Result<bool, Error> {
        let request = MergePatientRequest { patient, into, reason, actor: self.actor.clone() };
        let reply = FactServiceClient::new(self.idp()?).merge_patient(request).await?;
        Ok(reply.get_ref().change() == FactChange::Added)
    }

    /// Returns how many blocks cover only one of the two now.
    pub async fn unmerge(&self, patient: String, reason: String) -> Result<u32, Error> {
        let request = UnmergePatientRequest { patient, reason, actor: self.actor.clone() };
        let reply = FactServiceClient::new(self.idp()?).unmerge_patient(request).await?;
        Ok(reply.get_ref().parted_blocks)
    }

    pub async fn set_password(&self, user: &str, password: &str) -> Result<(), Error> {
        let (user, password, actor) = (user.into(), password.into(), self.actor.clone());
        self.client()?.set_password(SetPasswordRequest { user, password, actor }).await?;
        Ok(())
    }

    /// `shares` are a quorum of the custodians', if the keyring has custodians.
    pub async fn import_key(
        &self,
        context: &str,
        key: &[u8],
        shares: Vec<String>,
    ) -> Result<ImportKeyResponse, Error> {
        let (context, key, actor) = (context.into(), key.into(), self.actor.clone());
        let request = ImportKeyRequest { context, key, actor, shares };
        Ok(self.client()?.import_key(request).await?.into_inner())
    }

    /// Call it before the act takes effect. A member without an IdP keeps no log.
    pub async fn record_act(
        &self,
        act: &str,
        details: impl IntoIterator<Item = (&'static str, String)>,
    ) -> Result<(), Error> {
        if self.idp.is_some() {
            self.vouch(act, details, Vec::new()).await?;
        }
        Ok(())
    }

    /// Like [`Self::record_act`], for one that stores `terms`. Returns the IdP's tag for them.
    pub(crate) async fn vouch(
        &self,
        act: &str,
        details: impl IntoIterator<Item = (&'static str, String)>,
        terms: Vec<u8>,
    ) -> Result<Vec<u8>, Error> {
        let details = details.into_iter().map(|(name, value)| (name.into(), value)).collect();
        let request = RecordActRequest {
            act: act.into(),
            details,
            actor: self.actor.clone(),
            terms,
            ..Default::default()
        };
        Ok(self.client()?.record_act(request).await?.into_inner().tag)
    }

    /// Like [`Self::record_act`], for one that revokes the rows with these terms.
    pub(crate) async fn revoke(
        &self,
        act: &str,
        (detail, value): (&str, String),
        revoked_terms: Vec<Vec<u8>>,
    ) -> Result<(), Error> {
        let (act, details, actor) =
            (act.into(), [(detail.into(), value)].into(), self.actor.clone());
        let request = RecordActRequest { act, details, actor, terms: Vec::new(), revoked_terms };
        Ok(self.client()?.record_act(request).await.map(drop)?)
    }

    fn client(&self) -> Result<OperatorServiceClient<Link>, Error> {
        Ok(OperatorServiceClient::new(self.idp()?))
    }
}
