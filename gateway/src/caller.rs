//! An authenticated account. Every interface reaches the backend through it, so its rights are
//! checked in this one place.

use hospes_crypto::{BadLocalId, GlobalId, Kind, LocalId};
use http::request::Parts;

use crate::{
    Access, Account, Backend, Batch, Context, Credential, Doctor, Error, Gateway, Reason,
    RecordDescription, Right, Settings, Verdict,
};

pub(crate) struct Caller<'a> {
    gateway: &'a Gateway,
    backend: &'a dyn Backend,
    account: Account,
}

/// A batch in which some items may have failed already.
type Items<T> = Vec<Result<T, Error>>;

impl<'a> Caller<'a> {
    pub(crate) async fn authenticate(
        gateway: &'a Gateway,
        backend: &'a dyn Backend,
        request: &Parts,
    ) -> Result<Self, Error> {
        let refuse = |remedy| Error::new(Reason::Unauthenticated, remedy);
        let credential = Credential::presented(request)
            .ok_or_else(|| refuse("send an account's token, or its client certificate"))?;
        let account = backend.account(&credential).await?;
        let account = account.filter(|account| backend.now() < account.expires).ok_or_else(|| {
            refuse("this credential is unknown, expired or revoked; ask the operator for a new one")
        })?;
        Ok(Self { gateway, backend, account })
    }

    pub(crate) async fn issue(
        &self,
        context: &Context,
        kind: Kind,
        global_ids: Items<String>,
    ) -> Batch<LocalId> {
        self.require(Right::Issue, context)?;
        let (places, ids) = Places::sift(global_ids)?;
        places.fill(self.backend.issue(&self.account, context, kind, &ids)).await
    }

    pub(crate) async fn recover(
        &self,
        context: &Context,
        ids: Items<LocalId>,
        reason: Option<&str>,
    ) -> Batch<GlobalId> {
        self.require(Right::Recover, context)?;
        let reason = reason.or(self.account.standing_reason.as_deref());
        let reason = reason.filter(|reason| !reason.trim().is_empty()).ok_or_else(|| {
            let remedy = "recovering needs a `reason`, or an account with a standing reason";
            Error::new(Reason::ReasonRequired, remedy)
        })?;
        let (places, ids) = Places::sift(ids)?;
        places.fill(self.backend.recover(&self.account, context, &ids, reason)).await
    }

    pub(crate) async fn translate(
        &self,
        source: &Context,
        target: &Context,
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
        self.require_at_home(Right::Decide)?;
        if let Doctor::User(_) = access.doctor {
            self.require_right(Right::ActForUser)?;
        }
        let (places, records) = Places::sift(records)?;
        places.fill(self.backend.decide(&self.account, access, &records)).await
    }

    pub(crate) fn settings(&self) -> &'a Settings {
        &self.gateway.settings
    }

    pub(crate) fn may_use(&self, context: &Context) -> bool {
        self.account.contexts.contains(context)
    }

    /// Those of the account's contexts that belong to this member.
    pub(crate) fn own_contexts(&self) -> impl Iterator<Item = &Context> {
        let member = self.gateway.home.member();
        self.account.contexts.iter().filter(move |context| context.member() == member)
    }

    pub(crate) fn require_at_home(&self, right: Right) -> Result<(), Error> {
        self.require(right, &self.gateway.home)
    }

    pub(crate) fn require_right(&self, right: Right) -> Result<(), Error> {
        match self.account.rights.contains(&right) {
            true => Ok(()),
            false => Err(not_permitted(format!("this account lacks the right `{right}`"))),
        }
    }

    fn require(&self, right: Right, context: &Context) -> Result<(), Error> {
        self.require_right(right)?;
        self.require_context(context)?;
        match context.member() == self.gateway.home.member() {
            true => Ok(()),
            false => Err(not_permitted(format!("the context `{context}` is another member's"))),
        }
    }

    fn require_context(&self, context: &Context) -> Result<(), Error> {
        match self.may_use(context) {
            true => Ok(()),
            false => Err(not_permitted(format!("this account lacks the context `{context}`"))),
        }
    }
}

/// An ID of another kind gets the same error as any other bad ID.
pub(crate) fn local_id(text: &str, kind: Kind) -> Result<LocalId, Error> {
    let id = text.parse::<LocalId>().ok().filter(|id| id.kind() == kind);
    Ok(id.ok_or(BadLocalId)?)
}

fn not_permitted(message: String) -> Error {
    Error::new(Reason::NotPermitted, message)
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

    /// A wrong count fails the whole batch, since answers could have slid to other people.
    async fn fill<T>(self, call: impl Future<Output = Batch<T>>) -> Batch<T> {
        let open = self.0.iter().flatten().count();
        let answers = if open == 0 { Vec::new() } else { call.await? };
        if answers.len() != open {
            return Err(Error::miscounted());
        }
        let mut answers = answers.into_iter();
        let mut next = || answers.next().ok_or_else(Error::miscounted)?;
        Ok(self.0.into_iter().map(|place| place.and_then(|()| next())).collect())
    }
}
