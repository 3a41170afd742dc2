//! An authenticated account. Every interface reaches the backend through it, so its rights are
//! checked in this one place.

use hospes_crypto::{BadLocalId, GlobalId, Kind, LocalId};
use hospes_federation::ContextName;
use hospes_federation::MemberName;
use hospes_proto::v1::ErrorReason;
use hospes_proto::v1::{AuthorizeResponse, QueryRequest, RedeemResponse, Sealed, TimedException};
use http::Extensions;
use http::request::Parts;
use jiff::Timestamp;

use crate::refusals::Refusals;
use crate::{
    Access, Account, Answers, Assignment, Backend, Batch, Credential, Doctor, Error, Gateway,
    PatientIdentifiers, RecordDescription, Right, Settings, StoredDomain, Verdict,
};

pub(crate) struct Caller<'a> {
    gateway: &'a Gateway,
    backend: &'a dyn Backend,
    account: Account,
    refusals: Refusals,
}

/// A batch in which some items may have failed already.
type Items<T> = Vec<Result<T, Error>>;

impl<'a> Caller<'a> {
    pub(crate) async fn authenticate(gateway: &'a Gateway, request: &Parts) -> Result<Self, Error> {
        let (backend, refusals) = (gateway.backend.as_ref(), Refusals::of(&request.extensions));
        let refuse = |remedy| refusals.note(None, Error::new(ErrorReason::UnknownCaller, remedy));
        let credential = Credential::presented(request)
            .ok_or_else(|| refuse("send an account's token, or its client certificate"))?;
        let account = backend.account(&credential).await?;
        let account = account.filter(|account| backend.now() < account.expires).ok_or_else(|| {
            refuse("this credential is unknown, expired or revoked; ask the operator for a new one")
        })?;
        Ok(Self { gateway, backend, account, refusals })
    }

    /// Hands the account on to the request's handler, which takes it with [`Self::left_in`].
    pub(crate) fn leave_in(self, request: &mut Extensions) {
        request.insert(self.account);
    }

    pub(crate) fn left_in(gateway: &'a Gateway, request: &Extensions) -> Result<Self, Error> {
        let unknown = || Error::new(ErrorReason::UnknownCaller, "the caller was not authenticated");
        let account = request.get().cloned().ok_or_else(unknown)?;
        let (backend, refusals) = (gateway.backend.as_ref(), Refusals::of(request));
        Ok(Self { gateway, backend, account, refusals })
    }

    pub(crate) async fn issue(
        &self,
        context: &ContextName,
        kind: Kind,
        global_ids: Items<String>,
    ) -> Batch<LocalId> {
        self.require(Right::Issue, context)?;
        let (places, ids) = Places::sift_global_ids(global_ids)?;
        places.fill(self.backend.issue(&self.account, context, kind, &ids)).await
    }

    pub(crate) async fn recover(
        &self,
        context: &ContextName,
        ids: Items<LocalId>,
        reason: Option<&str>,
    ) -> Batch<GlobalId> {
        let reason = self.reason_to_recover(context, reason)?;
        let (places, ids) = Places::sift(ids)?;
        places.fill(self.backend.recover(&self.account, context, &ids, reason)).await
    }

    pub(crate) async fn assign(
        &self,
        domain: StoredDomain<'_>,
        global_ids: Items<String>,
        assignment: Assignment,
    ) -> Batch<Vec<String>> {
        self.require(Right::Issue, domain.context)?;
        if assignment != Assignment::Find {
            self.require_right(Right::Assign)?;
        }
        let (places, ids) = Places::sift_global_ids(global_ids)?;
        let stored = self.backend.stored_pseudonyms();
        places.fill(stored.assign(&self.account, domain, &ids, assignment)).await
    }

    pub(crate) async fn recover_stored(
        &self,
        domain: StoredDomain<'_>,
        pseudonyms: Items<LocalId>,
        reason: Option<&str>,
    ) -> Batch<GlobalId> {
        let reason = self.reason_to_recover(domain.context, reason)?;
        let (places, ids) = Places::sift(pseudonyms)?;
        places
            .fill(self.backend.stored_pseudonyms().recover(&self.account, domain, &ids, reason))
            .await
    }

    pub(crate) async fn erase(
        &self,
        domain: StoredDomain<'_>,
        global_ids: Items<String>,
        anonymize: bool,
    ) -> Batch<()> {
        self.require(Right::Erase, domain.context)?;
        let (places, ids) = Places::sift_global_ids(global_ids)?;
        places
            .fill(self.backend.stored_pseudonyms().erase(&self.account, domain, &ids, anonymize))
            .await
    }

    /// The ID of the main identity of the patient with this global ID.
    pub(crate) async fn issue_main(
        &self,
        context: &ContextName,
        global_id: &str,
    ) -> Result<LocalId, Error> {
        self.require(Right::Issue, context)?;
        self.backend.resolve(&self.account, context, global_id).await
    }

    /// Like [`Self::issue_main`], from a local ID. The two contexts may be the same.
    pub(crate) async fn translate_to_main(
        &self,
        source: &ContextName,
        target: &ContextName,
        mut id: LocalId,
    ) -> Result<LocalId, Error> {
        self.require(Right::Translate, target)?;
        if source != target {
            id = Error::only(self.translate(source, target, Kind::Patient, vec![Ok(id)]).await?)?;
        }
        self.backend.resolve(&self.account, target, &id.to_text()).await
    }

    pub(crate) async fn feed(&self, identifiers: PatientIdentifiers) -> Result<bool, Error> {
        self.require_at_home(Right::Feed)?;
        if identifiers.replaced_by.is_some() {
            self.require_right(Right::Merge)?;
        }
        let may_merge = self.account.rights.contains(&Right::Merge);
        self.backend.feed(&self.account, identifiers, may_merge).await
    }

    pub(crate) async fn translate(
        &self,
        source: &ContextName,
        target: &ContextName,
        kind: Kind,
        ids: Items<LocalId>,
    ) -> Batch<LocalId> {
        self.require(Right::Translate, target)?;
        self.require_context(source)?;
        let (places, ids) = Places::sift(ids)?;
        places.fill(self.backend.translate(&self.account, source, target, kind, &ids)).await
    }

    pub(crate) async fn decide(
        &self,
        access: &Access,
        records: Items<RecordDescription>,
    ) -> Batch<Verdict> {
        self.require_for(Right::Decide, access)?;
        let (places, records) = Places::sift(records)?;
        places.fill(self.backend.decide(&self.account, access, &records)).await
    }

    pub(crate) async fn decide_use(
        &self,
        user: &str,
        application: &str,
    ) -> Result<Vec<String>, Error> {
        self.require_at_home(Right::Decide)?;
        Error::unless_filled(user, "user")?;
        Error::unless_filled(application, "application")?;
        self.backend.decide_use(&self.account, user, application).await
    }

    pub(crate) async fn redeem(
        &self,
        ticket: Sealed,
        proved: &MemberName,
    ) -> Result<RedeemResponse, Error> {
        self.require_at_home(Right::Redeem)?;
        self.backend.redeem(&self.account, ticket, proved).await
    }

    pub(crate) async fn authorize(
        &self,
        access: &Access,
        patient: &str,
        query: QueryRequest,
    ) -> Result<AuthorizeResponse, Error> {
        self.require_for(Right::Query, access)?;
        self.backend.authorize(&self.account, access, patient, query).await
    }

    pub(crate) async fn query(
        &self,
        access: &Access,
        patient: &str,
        query: QueryRequest,
    ) -> Result<Answers, Error> {
        self.require_for(Right::Query, access)?;
        self.backend.query(&self.account, access, patient, query).await
    }

    pub(crate) async fn begin_exception(
        &self,
        access: &Access,
        patient: &str,
        exception: TimedException,
    ) -> Result<i64, Error> {
        self.require_for(Right::Exception, access)?;
        self.backend.begin_exception(&self.account, access, patient, exception).await
    }

    pub(crate) async fn relationships(
        &self,
        access: &Access,
        patient: &str,
    ) -> Result<Vec<String>, Error> {
        self.require_for(Right::Decide, access)?;
        self.backend.relationships(&self.account, access, patient).await
    }

    /// Has the refusal audited.
    pub(crate) fn refuse(&self, error: Error) -> Error {
        self.refusals.note(Some(&self.account.name), error)
    }

    pub(crate) fn settings(&self) -> &'a Settings {
        &self.gateway.settings
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.backend.now()
    }

    pub(crate) fn home(&self) -> &'a ContextName {
        &self.gateway.home
    }

    pub(crate) fn may_use(&self, context: &ContextName) -> bool {
        self.account.contexts.contains(context)
    }

    /// Those of the account's contexts that belong to this member.
    pub(crate) fn own_contexts(&self) -> impl Iterator<Item = &ContextName> {
        let member = self.gateway.home.member();
        self.account.contexts.iter().filter(move |context| context.member() == member)
    }

    pub(crate) fn require_at_home(&self, right: Right) -> Result<(), Error> {
        self.require(right, &self.gateway.home)
    }

    pub(crate) fn require_right(&self, right: Right) -> Result<(), Error> {
        match self.account.rights.contains(&right) {
            true => Ok(()),
            false => Err(self.not_allowed(format!("this account lacks the right `{right}`"))),
        }
    }

    /// For a system that only one account may feed.
    pub(crate) fn require_account(&self, name: &str) -> Result<(), Error> {
        let refuse = || self.not_allowed("one of these systems is fed by another account".into());
        (self.account.name == name).then_some(()).ok_or_else(refuse)
    }

    fn reason_to_recover<'r>(
        &'r self,
        context: &ContextName,
        given: Option<&'r str>,
    ) -> Result<&'r str, Error> {
        self.require(Right::Recover, context)?;
        let reason = given.or(self.account.standing_reason.as_deref());
        reason.filter(|reason| !reason.trim().is_empty()).ok_or_else(|| {
            let remedy = "recovering needs a `reason`, or an account with a standing reason";
            self.refuse(Error::new(ErrorReason::ReasonRequired, remedy))
        })
    }

    fn not_allowed(&self, message: String) -> Error {
        self.refuse(Error::new(ErrorReason::CallerNotAllowed, message))
    }

    fn require_for(&self, right: Right, access: &Access) -> Result<(), Error> {
        self.require_at_home(right)?;
        match access.doctor {
            Doctor::User(_) => self.require_right(Right::ActForUser),
            Doctor::Token(_) => Ok(()),
        }
    }

    fn require(&self, right: Right, context: &ContextName) -> Result<(), Error> {
        self.require_right(right)?;
        self.require_context(context)?;
        match context.member() == self.gateway.home.member() {
            true => Ok(()),
            false => Err(self.not_allowed(format!("the context `{context}` is another member's"))),
        }
    }

    fn require_context(&self, context: &ContextName) -> Result<(), Error> {
        match self.may_use(context) {
            true => Ok(()),
            false => Err(self.not_allowed(format!("this account lacks the context `{context}`"))),
        }
    }
}

/// A scheme's name before an empty value does not make it less empty.
fn with_value(global_id: String) -> Result<String, Error> {
    let value = global_id.split_once(':').map_or(&*global_id, |(_, value)| value);
    Error::unless_filled(value, "the global ID")?;
    Ok(global_id)
}

/// An ID of another kind gets the same error as any other bad ID.
pub(crate) fn local_id(text: &str, kind: Kind) -> Result<LocalId, Error> {
    let id = text.parse::<LocalId>().ok().filter(|id| id.kind() == kind);
    Ok(id.ok_or(BadLocalId)?)
}

/// Each item's place in a batch: its error, or room for the backend's answer.
struct Places(Vec<Result<(), Error>>);

impl Places {
    fn sift<T>(items: Items<T>) -> Result<(Self, Vec<T>), Error> {
        Error::unless_within_batch(items.len())?;
        let mut good = Vec::with_capacity(items.len());
        let places = items.into_iter().map(|item| item.map(|item| good.push(item))).collect();
        Ok((Self(places), good))
    }

    fn sift_global_ids(ids: Items<String>) -> Result<(Self, Vec<String>), Error> {
        Self::sift(ids.into_iter().map(|id| with_value(id?)).collect())
    }

    /// A wrong count fails the whole batch, since answers could have slid to other people.
    async fn fill<T>(self, call: impl Future<Output = Batch<T>>) -> Batch<T> {
        let open = self.0.iter().flatten().count();
        let answers = if open == 0 { Vec::new() } else { call.await? };
        if answers.len() != open {
            return Err(Error::garbled());
        }
        let mut answers = answers.into_iter();
        let mut next = || answers.next().ok_or_else(Error::garbled)?;
        Ok(self.0.into_iter().map(|place| place.and_then(|()| next())).collect())
    }
}
