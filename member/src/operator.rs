//! The operator's way to the IdP. It is the same gRPC service whether the member is being served
//! or the command has opened the folder itself, so both have the same checks and the same log.

use std::convert::Infallible;
use std::sync::Arc;

use hospes_audit::Logged;
use hospes_crypto::Kind;
use hospes_federation::{Node, Role};
use hospes_idp::PasswordCost;
use hospes_proto::v1::fact_service_client::FactServiceClient;
use hospes_proto::v1::identifier_service_client::IdentifierServiceClient;
use hospes_proto::v1::operator_service_client::OperatorServiceClient;
use hospes_proto::v1::read_log_request::About;
use hospes_proto::v1::{
    FactChange, IdResult, ImportKeyRequest, ImportKeyResponse, IssueIdsRequest,
    MergePatientRequest, ReadLogRequest, RecordActRequest, RecoverIdsRequest, SetPasswordRequest,
    UnmergePatientRequest,
};
use tonic::Status;
use tonic::body::Body;
use tower::ServiceExt;
use tower::util::BoxCloneSyncService;

use crate::status::health;
use crate::{Error, Home};

/// One audit entry can list every record of a patient.
const LOG_PAGE_BYTES: usize = 256 << 20;

pub type Link = BoxCloneSyncService<http::Request<Body>, http::Response<Body>, Status>;

#[derive(Clone)]
pub struct Operator {
    node: Arc<Node>,
    /// Absent if the member has no IdP.
    idp: Option<Link>,
    actor: String,
}

impl Home {
    /// `actor` names the person, for the audit log.
    pub async fn operator(&self, actor: &str) -> Result<Operator, Error> {
        let node = self.lone_node(Role::Operator)?;
        self.check_name(node.directory().own())?;
        let mut operator = Operator { node, idp: None, actor: actor.into() };
        if self.config.has(Role::Idp) {
            let idp = self.config.member.service(Role::Idp);
            operator.idp = Some(match health(&operator.node, &idp).await {
                Ok(_) => {
                    let channel = operator.node.own_channel(Role::Idp)?;
                    Link::new(channel.map_err(|error| Status::from_error(error.into())))
                }
                Err(_) if self.keyring_path().exists() => self.own_idp(&operator.node)?,
                Err(refusal) => {
                    return Err(refusal.at("the keyring is not here, and the IdP is away").into());
                }
            });
        }
        Ok(operator)
    }

    fn own_idp(&self, operator: &Node) -> Result<Link, Error> {
        let node = self.lone_node(Role::Idp)?;
        let store = self.store()?;
        let log = self.log(&node, &store)?;
        let idp = self.idp(node, (store, log), false, PasswordCost::Full)?;
        let routes = idp.service_routes(self.config.import_settings()?);
        let caller = operator.as_caller();
        let routes = routes.map_request(move |mut request: http::Request<Body>| {
            request.extensions_mut().insert(caller.clone());
            request
        });
        Ok(Link::new(routes.map_err(|never: Infallible| match never {})))
    }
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

    /// An empty `context` is the member's main one.
    pub async fn issue(
        &self,
        context: &str,
        kind: Kind,
        global_ids: Vec<String>,
    ) -> Result<Vec<IdResult>, Error> {
        let (context, kind, actor) = (context.into(), kind.name().into(), self.actor.clone());
        let request = IssueIdsRequest { context, kind, global_ids, actor };
        Ok(IdentifierServiceClient::new(self.idp()?).issue_ids(request).await?.into_inner().results)
    }

    pub async fn recover(
        &self,
        context: &str,
        reason: &str,
        local_ids: Vec<String>,
    ) -> Result<Vec<IdResult>, Error> {
        let (context, reason, actor) = (context.into(), reason.into(), self.actor.clone());
        let request = RecoverIdsRequest { context, local_ids, actor, reason };
        Ok(IdentifierServiceClient::new(self.idp()?)
            .recover_ids(request)
            .await?
            .into_inner()
            .results)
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

    pub async fn unmerge(&self, patient: String, reason: String) -> Result<(), Error> {
        let request = UnmergePatientRequest { patient, reason, actor: self.actor.clone() };
        FactServiceClient::new(self.idp()?).unmerge_patient(request).await?;
        Ok(())
    }

    pub async fn set_password(&self, user: &str, password: &str) -> Result<(), Error> {
        let (user, password, actor) = (user.into(), password.into(), self.actor.clone());
        self.client()?.set_password(SetPasswordRequest { user, password, actor }).await?;
        Ok(())
    }

    pub async fn import_key(&self, context: &str, key: &[u8]) -> Result<ImportKeyResponse, Error> {
        let (context, key, actor) = (context.into(), key.into(), self.actor.clone());
        Ok(self.client()?.import_key(ImportKeyRequest { context, key, actor }).await?.into_inner())
    }

    /// Call it before the act takes effect. A member without an IdP keeps no log.
    pub async fn record_act(
        &self,
        act: &str,
        details: impl IntoIterator<Item = (&'static str, String)>,
    ) -> Result<(), Error> {
        if self.idp.is_some() {
            let details = details.into_iter().map(|(name, value)| (name.into(), value)).collect();
            let request = RecordActRequest { act: act.into(), details, actor: self.actor.clone() };
            self.client()?.record_act(request).await?;
        }
        Ok(())
    }

    /// Gives `each` the log's entries, oldest first.
    pub async fn read_log<E: From<Error>>(
        &self,
        about: Option<About>,
        mut each: impl FnMut(Logged) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut request = ReadLogRequest { about, after: 0, actor: self.actor.clone() };
        loop {
            let page = self.client()?.read_log(request.clone()).await.map_err(Error::from)?;
            let page = page.into_inner();
            for json in &page.entries {
                let logged: Logged = serde_json::from_str(json).map_err(Error::setup)?;
                request.after = logged.sequence;
                each(logged)?;
            }
            if !page.more {
                return Ok(());
            }
        }
    }

    fn client(&self) -> Result<OperatorServiceClient<Link>, Error> {
        Ok(OperatorServiceClient::new(self.idp()?).max_decoding_message_size(LOG_PAGE_BYTES))
    }
}
