//! A backend with real ID keys, one grant and a two-line policy, which notes each call.

use std::collections::BTreeMap;

use async_trait::async_trait;
use hospes_crypto::{GlobalId, IdCipher, IdKey, KeyVersion, Kind, LocalId, Reading, Suite};
use hospes_federation::ContextName;
use hospes_federation::MemberName;
use hospes_gateway::{
    Access, Account, Answers, Backend, Batch, Credential, Doctor, Error, PatientIdentifiers,
    RecordDescription, Right, StoredPseudonyms, Verdict,
};
use hospes_proto::v1::ErrorReason;
use hospes_proto::v1::{AuthorizeResponse, QueryRequest, RedeemResponse, Sealed, TimedException};
use jiff::Timestamp;
use parking_lot::Mutex;

pub(crate) const CONTEXTS: [&str; 3] = ["north", "north.study", "south"];
pub(crate) const EXPIRY: Timestamp = Timestamp::constant(1_900_000_000, 0);
const READING: Reading = Reading { test_identifiers: true, current_year: 2026 };

pub(crate) struct Member {
    ciphers: BTreeMap<ContextName, IdCipher>,
    pub(crate) now: Mutex<Timestamp>,
    pub(crate) accounts: Mutex<Vec<(Credential, Account)>>,
    pub(crate) fault: Mutex<Option<Fault>>,
    pub(crate) calls: Mutex<Vec<String>>,
    pub(crate) refusals: Mutex<Vec<Option<String>>>,
    pub(crate) questions: Mutex<Vec<(Access, RecordDescription)>>,
}

#[derive(Clone, Copy)]
pub(crate) enum Fault {
    Fails(ErrorReason),
    DropsAnItem,
    LosesItsAccounts,
}

/// An account that may do everything.
pub(crate) fn account() -> Account {
    use Right::*;
    Account {
        name: "lab".into(),
        rights: [Issue, Recover, Translate, Decide, ActForUser, Feed, Merge].into(),
        contexts: CONTEXTS.map(|name| name.parse().unwrap()).into(),
        expires: EXPIRY,
        standing_reason: Some("standing".into()),
    }
}

impl Member {
    pub(crate) fn new() -> Self {
        let cipher = |name: &str| {
            let key = IdKey::generate(KeyVersion::FIRST, Suite::Compact).unwrap();
            (name.parse().unwrap(), IdCipher::new(&key, name))
        };
        Self {
            ciphers: CONTEXTS.map(cipher).into(),
            now: Timestamp::constant(1_800_000_000, 5).into(),
            accounts: Mutex::default(),
            fault: Mutex::default(),
            calls: Mutex::default(),
            refusals: Mutex::default(),
            questions: Mutex::default(),
        }
    }

    pub(crate) fn id(&self, context: &str, kind: Kind, global_id: &str) -> String {
        let person = GlobalId::parse(global_id, READING).unwrap();
        self.ciphers[&context.parse().unwrap()].issue(kind, &person).to_string()
    }

    pub(crate) fn patient(&self, context: &str, global_id: &str) -> String {
        self.id(context, Kind::Patient, global_id)
    }

    fn each<I, O>(&self, call: &str, items: &[I], f: impl Fn(&I) -> Result<O, Error>) -> Batch<O> {
        self.calls.lock().push(format!("{call} x{}", items.len()));
        match *self.fault.lock() {
            Some(Fault::Fails(reason)) => Err(Error::new(reason, "the backend failed")),
            Some(Fault::DropsAnItem) => Ok(items.iter().skip(1).map(f).collect()),
            _ => Ok(items.iter().map(f).collect()),
        }
    }
}

#[async_trait]
impl Backend for Member {
    fn now(&self) -> Timestamp {
        *self.now.lock()
    }

    async fn account(&self, credential: &Credential) -> Result<Option<Account>, Error> {
        if let Some(Fault::LosesItsAccounts) = *self.fault.lock() {
            return Err(Error::new(ErrorReason::Unavailable, "the store is away"));
        }
        Ok(self.accounts.lock().iter().find(|it| it.0 == *credential).map(|it| it.1.clone()))
    }

    async fn refused(&self, account: Option<&str>, _: &Error) {
        self.refusals.lock().push(account.map(String::from));
    }

    async fn decide_use(&self, _: &Account, _: &str, _: &str) -> Result<Vec<String>, Error> {
        panic!("no HTTP interface decides on applications")
    }

    async fn redeem(
        &self,
        _: &Account,
        _: Sealed,
        _: &MemberName,
    ) -> Result<RedeemResponse, Error> {
        panic!("no HTTP interface redeems")
    }

    async fn authorize(
        &self,
        _: &Account,
        _: &Access,
        _: &str,
        _: QueryRequest,
    ) -> Result<AuthorizeResponse, Error> {
        panic!("no HTTP interface authorizes")
    }

    async fn query(
        &self,
        _: &Account,
        _: &Access,
        _: &str,
        _: QueryRequest,
    ) -> Result<Answers, Error> {
        panic!("no HTTP interface queries")
    }

    async fn begin_exception(
        &self,
        _: &Account,
        _: &Access,
        _: &str,
        _: TimedException,
    ) -> Result<i64, Error> {
        panic!("no HTTP interface begins an exception")
    }

    async fn relationships(&self, _: &Account, _: &Access, _: &str) -> Result<Vec<String>, Error> {
        panic!("no HTTP interface checks relationships")
    }

    async fn issue(
        &self,
        _: &Account,
        context: &ContextName,
        kind: Kind,
        global_ids: &[String],
    ) -> Batch<LocalId> {
        let issue =
            |id: &String| Ok(self.ciphers[context].issue(kind, &GlobalId::parse(id, READING)?));
        self.each("issue", global_ids, issue)
    }

    async fn recover(
        &self,
        _: &Account,
        context: &ContextName,
        ids: &[LocalId],
        reason: &str,
    ) -> Batch<GlobalId> {
        self.each(&format!("recover ({reason})"), ids, |id| Ok(self.ciphers[context].recover(id)?))
    }

    async fn translate(
        &self,
        _: &Account,
        source: &ContextName,
        target: &ContextName,
        kind: Kind,
        ids: &[LocalId],
    ) -> Batch<LocalId> {
        if format!("{source} to {target}") != "south to north" {
            return Err(Error::new(ErrorReason::NoGrant, "there is no grant"));
        }
        let convert =
            |id: &_| Ok(self.ciphers[target].issue(kind, &self.ciphers[source].recover(id)?));
        self.each("translate", ids, convert)
    }

    async fn resolve(
        &self,
        _: &Account,
        context: &ContextName,
        patient: &str,
    ) -> Result<LocalId, Error> {
        let cipher = &self.ciphers[context];
        let resolve = |text: &&str| match text.parse() {
            Ok(id) => Ok(cipher.recover(&id).map(|_| id)?),
            Err(_) => Ok(cipher.issue(Kind::Patient, &GlobalId::parse(text, READING)?)),
        };
        let lost = Error::new(ErrorReason::Internal, "the backend gave no answer");
        self.each("resolve", &[patient], resolve)?.pop().unwrap_or(Err(lost))
    }

    async fn feed(&self, _: &Account, it: PatientIdentifiers, _: bool) -> Result<bool, Error> {
        let survivor = it.replaced_by.map(|survivor| format!("into {survivor}"));
        let words = Vec::from_iter([it.patient].into_iter().chain(it.others).chain(survivor));
        self.calls.lock().push(format!("feed {}", words.join(" ")));
        Ok(true)
    }

    fn stored_pseudonyms(&self) -> &dyn StoredPseudonyms {
        panic!("stored pseudonyms are tested on a real member")
    }

    async fn decide(
        &self,
        _: &Account,
        access: &Access,
        records: &[RecordDescription],
    ) -> Batch<Verdict> {
        self.each("decide", records, |record| {
            self.questions.lock().push((access.clone(), record.clone()));
            match &access.doctor {
                Doctor::Token(token) if token != "signed" => {
                    Err(Error::new(ErrorReason::BadToken, "the token is not valid"))
                }
                _ if record.id == "record-1" => Ok(Verdict::Permit { rules: vec!["ward".into()] }),
                _ => Ok(Verdict::Deny),
            }
        })
    }
}
