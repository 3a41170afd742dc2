//! What the gateway asks of its member.

use async_trait::async_trait;
use futures_util::stream::BoxStream;
use hospes_crypto::{GlobalId, Kind, LocalId};
use hospes_federation::ContextName;
use hospes_federation::MemberName;
use hospes_proto::v1::{
    AuthorizeResponse, QueryRecordsResponse, QueryRequest, RedeemResponse, Sealed, TimedException,
};
use jiff::Timestamp;

use crate::{Account, Credential, Error};

/// A failure of the whole call, or one result for each item, in order.
pub type Batch<T> = Result<Vec<Result<T, Error>>, Error>;

pub type Answers = BoxStream<'static, Result<QueryRecordsResponse, Error>>;

/// The gateway has checked the account's rights before each call, and sends no empty batch. The
/// account is passed on for the audit log.
#[async_trait]
pub trait Backend: Send + Sync {
    fn now(&self) -> Timestamp;

    /// Asked on every request, so that a revocation takes effect at once. It fails for an account
    /// that is past its rate.
    async fn account(&self, credential: &Credential) -> Result<Option<Account>, Error>;

    /// Told of each request that lacked a credential, a right, a context or a reason.
    async fn refused(&self, account: Option<&str>, error: &Error);

    /// Each global ID is an unchecked `scheme:value`.
    async fn issue(
        &self,
        account: &Account,
        context: &ContextName,
        kind: Kind,
        global_ids: &[String],
    ) -> Batch<LocalId>;

    async fn recover(
        &self,
        account: &Account,
        context: &ContextName,
        ids: &[LocalId],
        reason: &str,
    ) -> Batch<GlobalId>;

    async fn translate(
        &self,
        account: &Account,
        source: &ContextName,
        target: &ContextName,
        kind: Kind,
        ids: &[LocalId],
    ) -> Batch<LocalId>;

    /// The ID of the patient's main identity. `patient` is a global ID, or an ID of the context.
    async fn resolve(
        &self,
        account: &Account,
        context: &ContextName,
        patient: &str,
    ) -> Result<LocalId, Error>;

    /// Returns whether the patient is new. It joins two known patients only with `may_merge`.
    async fn feed(
        &self,
        account: &Account,
        identifiers: PatientIdentifiers,
        may_merge: bool,
    ) -> Result<bool, Error>;

    fn stored_pseudonyms(&self) -> &dyn StoredPseudonyms;

    async fn decide(
        &self,
        account: &Account,
        access: &Access,
        records: &[RecordDescription],
    ) -> Batch<Verdict>;

    /// The rules that let the user use the application: none if they may not.
    async fn decide_use(
        &self,
        account: &Account,
        user: &str,
        application: &str,
    ) -> Result<Vec<String>, Error>;

    async fn redeem(
        &self,
        account: &Account,
        ticket: Sealed,
        proved: &MemberName,
    ) -> Result<RedeemResponse, Error>;

    /// Here and in the calls below, `patient` is empty if the doctor shows a token.
    async fn authorize(
        &self,
        account: &Account,
        access: &Access,
        patient: &str,
        query: QueryRequest,
    ) -> Result<AuthorizeResponse, Error>;

    async fn query(
        &self,
        account: &Account,
        access: &Access,
        patient: &str,
        query: QueryRequest,
    ) -> Result<Answers, Error>;

    /// Returns when it ends, in seconds since 1970.
    async fn begin_exception(
        &self,
        account: &Account,
        access: &Access,
        patient: &str,
        exception: TimedException,
    ) -> Result<i64, Error>;

    async fn relationships(
        &self,
        account: &Account,
        access: &Access,
        patient: &str,
    ) -> Result<Vec<String>, Error>;
}

/// The part of a [`Backend`] that serves domains whose pseudonyms are stored.
#[async_trait]
pub trait StoredPseudonyms: Send + Sync {
    async fn assign(
        &self,
        account: &Account,
        domain: StoredDomain<'_>,
        global_ids: &[String],
        assignment: Assignment,
    ) -> Batch<Vec<String>>;

    async fn recover(
        &self,
        account: &Account,
        domain: StoredDomain<'_>,
        pseudonyms: &[LocalId],
        reason: &str,
    ) -> Batch<GlobalId>;

    async fn erase(
        &self,
        account: &Account,
        domain: StoredDomain<'_>,
        global_ids: &[String],
        anonymize: bool,
    ) -> Batch<()>;
}

#[derive(Clone, Copy)]
pub struct StoredDomain<'a> {
    pub name: &'a str,
    pub context: &'a ContextName,
    pub kind: Kind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Assignment {
    Find,
    /// Adds one if there is none.
    FindOrAdd,
    /// Gives only the new ones.
    Add(u32),
}

/// Each is a global ID, or a local ID of the member's main context.
pub struct PatientIdentifiers {
    pub patient: String,
    pub others: Vec<String>,
    /// The survivor, if the patient is a duplicate.
    pub replaced_by: Option<String>,
}

/// Who wants to read, and why. An empty text is one that was not given.
#[derive(Clone, PartialEq, Eq)]
pub struct Access {
    pub doctor: Doctor,
    pub purpose: String,
    pub overrule_reason: String,
}

/// It has no `Debug`, which would show the token.
#[derive(Clone, PartialEq, Eq)]
pub enum Doctor {
    User(String),
    Token(String),
}

/// With a patient, a record that the caller keeps. Without, the member's own record of that id.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct RecordDescription {
    pub id: String,
    pub patient: Option<String>,
    pub domain: String,
    pub treatment: String,
    pub department: String,
    pub discipline: String,
    pub category: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    Permit { rules: Vec<String> },
    Deny,
}
