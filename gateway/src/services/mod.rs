//! The backend of a real member: its IdP, PDP and repository, called as `spiffe://<member>/gateway`.

mod decisions;
mod paging;
mod pseudonyms;

use std::collections::HashMap;
use std::sync::{Arc, RwLock};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use futures_util::{StreamExt, TryStreamExt, stream};
use hospes_crypto::{GlobalId, Kind, LocalId, Reading};
use hospes_federation::limits::{IDP_REPLY_BYTES, split_batch};
use hospes_federation::{
    ACCOUNT_HEADER, Channel, ContextName, MemberName, Node, Role, Shares, with_bearer,
};
use hospes_proto::Refusal;
use hospes_proto::v1::account_service_client::AccountServiceClient;
use hospes_proto::v1::cross_reference_service_client::CrossReferenceServiceClient;
use hospes_proto::v1::decision_service_client::DecisionServiceClient;
use hospes_proto::v1::identifier_service_client::IdentifierServiceClient;
use hospes_proto::v1::record_service_client::RecordServiceClient;
use hospes_proto::v1::{
    self, AuthorizeLocalRequest, AuthorizeResponse, CheckAccountRequest, CheckRelationshipsRequest,
    DecideApplicationRequest, ErrorReason, FeedPatientRequest, GrantExceptionRequest, IdResult,
    IssueIdsRequest, IssueTokenForRequest, LinkIdsRequest, QueryRecordsResponse, QueryRequest,
    QueryResponse, RecordRefusalRequest, RecoverIdsRequest, RedeemResponse, RedeemTicketRequest,
    ResolvePatientRequest, Sealed, TimedException, Token,
};
use hospes_store::{ServiceAccount, Store};
use jiff::Timestamp;
use zeroize::Zeroizing;

use crate::{
    Access, Account, Answers, Backend, Batch, Credential, Doctor, Error, PatientIdentifiers,
    RecordDescription, StoredPseudonyms, Verdict,
};

/// What the IdP recovers was admitted once, and states its century.
const CANONICAL: Reading = Reading { test_identifiers: true, current_year: 2000 };

/// After this long the IdP is asked again, since only it knows of a revocation that a writer of the
/// database has undone.
const ACCOUNT_CHECK_LIFETIME: Duration = Duration::from_secs(1);

pub struct Services {
    node: Arc<Node>,
    store: Store,
    /// The repository sees all accounts as one caller, whose share no one of them may use up.
    queries: Arc<Shares>,
    /// The terms of the accounts that the IdP has vouched for, and when it was asked.
    genuine: RwLock<HashMap<Vec<u8>, Instant>>,
}

impl Services {
    pub fn new(node: Arc<Node>, store: Store) -> Self {
        let queries = Shares::new(node.limits().calls_at_once.get() as usize);
        Self { node, store, queries, genuine: RwLock::default() }
    }

    /// Whoever can write the database must not be able to give themselves an account.
    async fn is_genuine(&self, account: &ServiceAccount) -> Result<bool, Refusal> {
        let terms = account.terms();
        if self.genuine.read().is_ok_and(|known| {
            known.get(&terms).is_some_and(|asked| asked.elapsed() < ACCOUNT_CHECK_LIFETIME)
        }) {
            return Ok(true);
        }
        let asked = Instant::now();
        let request = CheckAccountRequest { terms: terms.clone(), tag: account.tag.clone() };
        let mut idp = AccountServiceClient::new(self.node.own_channel(Role::Idp)?);
        let genuine = idp.check_account(request).await?.into_inner().genuine;
        if !genuine {
            self.node.metrics().count("account_forged");
        } else if let Ok(mut known) = self.genuine.write() {
            known.insert(terms, asked);
        }
        Ok(genuine)
    }

    fn idp(&self) -> Result<IdentifierServiceClient<Channel>, Refusal> {
        let client = IdentifierServiceClient::new(self.node.own_channel(Role::Idp)?);
        Ok(client.max_decoding_message_size(IDP_REPLY_BYTES))
    }

    fn cross_references(&self) -> Result<CrossReferenceServiceClient<Channel>, Refusal> {
        self.node.own_channel(Role::Idp).map(CrossReferenceServiceClient::new)
    }

    fn pdp(&self) -> Result<DecisionServiceClient<Channel>, Refusal> {
        self.node.own_channel(Role::Pdp).map(DecisionServiceClient::new)
    }

    async fn issue_texts(
        &self,
        account: &Account,
        context: &ContextName,
        kind: Kind,
        global_ids: Vec<String>,
    ) -> Result<Vec<IdResult>, Error> {
        let (context, kind, actor) =
            (context.to_string(), kind.name().into(), account.name.clone());
        let request = IssueIdsRequest { context, kind, global_ids, actor };
        Ok(self.idp()?.issue_ids(request).await?.into_inner().results)
    }

    /// The token that was shown, which names its own patient, or a new one for a named user.
    async fn token(
        &self,
        account: &Account,
        access: &Access,
        patient: &str,
    ) -> Result<Token, Error> {
        let (purpose, overrule_reason) = (access.purpose.clone(), access.overrule_reason.clone());
        let user = match &access.doctor {
            Doctor::User(user) => user.clone(),
            Doctor::Token(jwt) if purpose.is_empty() && overrule_reason.is_empty() => {
                return Ok(Token { jwt: jwt.clone(), ..Token::default() });
            }
            Doctor::Token(_) => {
                return Err(Error::invalid(
                    "a token has its own purpose and overrule; give neither",
                ));
            }
        };
        let access = Some(v1::Access { patient: patient.into(), purpose, overrule_reason });
        let request = IssueTokenForRequest { user, access, actor: account.name.clone() };
        self.idp()?.issue_token_for(request).await?.into_inner().token.ok_or_else(Error::garbled)
    }
}

#[async_trait]
impl Backend for Services {
    fn now(&self) -> Timestamp {
        self.node.now()
    }

    async fn account(&self, credential: &Credential) -> Result<Option<Account>, Error> {
        let digest = *credential.digest();
        let stored = self.store.task(move |store| store.account_with(&digest)).await;
        let Some(stored) = stored.map_err(Refusal::from)? else { return Ok(None) };
        if !self.is_genuine(&stored).await? {
            return Ok(None);
        }
        self.node.rates().account(&stored.name)?;
        Ok(Some(Account::from_stored(stored)))
    }

    /// A stranger's call is only counted: anyone can make one, and could fill the log.
    async fn refused(&self, account: Option<&str>, error: &Error) {
        let Some(account) = account else {
            return self.node.metrics().count("credential_refused");
        };
        self.node.metrics().count("account_refused");
        let request =
            RecordRefusalRequest { account: account.into(), failure: Some(error.clone().into()) };
        let record = async {
            let mut idp = AccountServiceClient::new(self.node.own_channel(Role::Idp)?);
            idp.record_refusal(request).await.map_err(Refusal::from)
        };
        if let Err(cause) = record.await {
            tracing::error!(account, %cause, "a refused call is missing from the audit log");
        }
    }

    async fn issue(
        &self,
        account: &Account,
        context: &ContextName,
        kind: Kind,
        global_ids: &[String],
    ) -> Batch<LocalId> {
        Ok(local_ids(self.issue_texts(account, context, kind, global_ids.into()).await?))
    }

    async fn recover(
        &self,
        account: &Account,
        context: &ContextName,
        ids: &[LocalId],
        reason: &str,
    ) -> Batch<GlobalId> {
        let mut results = Vec::new();
        for local_ids in split_batch(ids.iter().map(LocalId::to_text).collect()) {
            let (context, actor) = (context.to_string(), account.name.clone());
            let request = RecoverIdsRequest { context, local_ids, actor, reason: reason.into() };
            results.extend(self.idp()?.recover_ids(request).await?.into_inner().results);
        }
        Ok(global_ids(results))
    }

    async fn translate(
        &self,
        account: &Account,
        source: &ContextName,
        target: &ContextName,
        kind: Kind,
        ids: &[LocalId],
    ) -> Batch<LocalId> {
        let mut results = Vec::new();
        for local_ids in split_batch(ids.iter().map(LocalId::to_text).collect()) {
            let request = LinkIdsRequest {
                source_context: source.to_string(),
                target_context: target.to_string(),
                kind: kind.name().into(),
                local_ids,
                actor: account.name.clone(),
            };
            results.extend(self.pdp()?.link_ids(request).await?.into_inner().results);
        }
        Ok(local_ids(results))
    }

    async fn resolve(
        &self,
        account: &Account,
        context: &ContextName,
        patient: &str,
    ) -> Result<LocalId, Error> {
        let (context, actor) = (context.to_string(), account.name.clone());
        let request = ResolvePatientRequest { context, patient: patient.into(), actor };
        let reply = self.cross_references()?.resolve_patient(request).await?;
        reply.get_ref().local_id.parse().map_err(|_| Error::garbled())
    }

    async fn feed(
        &self,
        account: &Account,
        PatientIdentifiers { patient, others, replaced_by }: PatientIdentifiers,
        may_merge: bool,
    ) -> Result<bool, Error> {
        let (replaced_by, actor) = (replaced_by.unwrap_or_default(), account.name.clone());
        let request = FeedPatientRequest { patient, others, replaced_by, may_merge, actor };
        Ok(self.cross_references()?.feed_patient(request).await?.into_inner().created)
    }

    fn stored_pseudonyms(&self) -> &dyn StoredPseudonyms {
        self
    }

    async fn decide(
        &self,
        account: &Account,
        access: &Access,
        records: &[RecordDescription],
    ) -> Batch<Verdict> {
        self.decide_by_patient(account, access, records).await
    }

    async fn decide_use(
        &self,
        account: &Account,
        user: &str,
        application: &str,
    ) -> Result<Vec<String>, Error> {
        let (user, application, actor) = (user.into(), application.into(), account.name.clone());
        let request = DecideApplicationRequest { user, application, actor };
        let reply = self.pdp()?.decide_application(request).await?.into_inner();
        Ok(reply.verdict.unwrap_or_default().rules)
    }

    async fn redeem(
        &self,
        account: &Account,
        ticket: Sealed,
        proved: &MemberName,
    ) -> Result<RedeemResponse, Error> {
        let (proved_member, actor) = (proved.to_string(), account.name.clone());
        let request = RedeemTicketRequest { ticket: Some(ticket), proved_member, actor };
        let reply = self.pdp()?.redeem_ticket(request).await?.into_inner();
        let (doctor_ids, patient_ids) = (reply.doctor_ids, reply.patient_ids);
        Ok(RedeemResponse { doctor_ids, patient_ids, statement: reply.statement })
    }

    async fn authorize(
        &self,
        account: &Account,
        access: &Access,
        patient: &str,
        QueryRequest { peers, page }: QueryRequest,
    ) -> Result<AuthorizeResponse, Error> {
        let Token { jwt: token, notices, .. } = self.token(account, access, patient).await?;
        let request =
            AuthorizeLocalRequest { token, peers, actor: account.name.clone(), page: page.clone() };
        let mut pages = self.pdp()?.authorize_local(request).await?.into_inner();
        let mut whole = AuthorizeResponse { notices, ..AuthorizeResponse::default() };
        while let Some(page) = pages.message().await? {
            whole.permits.extend(page.permits);
            whole.tickets.extend(page.tickets);
            whole.notices.extend(page.notices);
        }
        let member = self.node.member().as_str();
        whole.next_page = page.and_then(|page| paging::after_permits(page, member, &whole.permits));
        Ok(whole)
    }

    async fn query(
        &self,
        account: &Account,
        access: &Access,
        patient: &str,
        query: QueryRequest,
    ) -> Result<Answers, Error> {
        if !self.node.directory().own().has(Role::Repository) {
            let remedy = "this member has no repository; use Authorize";
            return Err(Error::new(ErrorReason::NotPossible, remedy));
        }
        let share = self.node.limits().calls_at_once.get().div_ceil(2) as usize;
        let place = self.queries.claim(&account.name, share, 1).map_err(|_| {
            Refusal::busy(format!(
                "one account is limited to {share} queries at once, and fewer while others have \
                 many (limits.calls_at_once); try again"
            ))
        })?;
        let Token { jwt, notices, .. } = self.token(account, access, patient).await?;
        let (page, mut request) = (query.page.clone(), with_bearer(query, &jwt)?);
        let name = account.name.parse().map_err(|_| Error::garbled())?;
        request.metadata_mut().insert(ACCOUNT_HEADER, name);
        let mut repository = RecordServiceClient::new(self.node.own_channel(Role::Repository)?);
        let answers = repository.query(request).await?;
        let member = self.node.member().to_string();
        let told = (!notices.is_empty())
            .then(|| Ok(QueryResponse { member, notices, ..QueryResponse::default() }));
        let answers = answers.into_inner().map_err(Error::from).inspect(move |_| {
            let _until_the_stream_ends = &place;
        });
        let wrap = |answer| QueryRecordsResponse { answer: Some(answer), next_page: None };
        Ok(paging::with_next_page(stream::iter(told).chain(answers).map_ok(wrap).boxed(), page))
    }

    async fn begin_exception(
        &self,
        account: &Account,
        access: &Access,
        patient: &str,
        exception: TimedException,
    ) -> Result<i64, Error> {
        let (token, actor) =
            (self.token(account, access, patient).await?.jwt, account.name.clone());
        let request = GrantExceptionRequest { token, exception: Some(exception), actor };
        Ok(self.pdp()?.grant_exception(request).await?.into_inner().ends_unix_seconds)
    }

    async fn relationships(
        &self,
        account: &Account,
        access: &Access,
        patient: &str,
    ) -> Result<Vec<String>, Error> {
        let (token, actor) =
            (self.token(account, access, patient).await?.jwt, account.name.clone());
        let request = CheckRelationshipsRequest { token, actor };
        Ok(self.pdp()?.check_relationships(request).await?.into_inner().relationships)
    }
}

fn local_ids(results: Vec<IdResult>) -> Vec<Result<LocalId, Error>> {
    results.into_iter().map(|it| it.into_id()?.parse().map_err(|_| Error::garbled())).collect()
}

fn global_ids(results: Vec<IdResult>) -> Vec<Result<GlobalId, Error>> {
    let read = |result: IdResult| {
        let text = Zeroizing::new(result.into_id()?);
        GlobalId::parse(&text, CANONICAL).map_err(|_| Error::garbled())
    };
    results.into_iter().map(read).collect()
}
