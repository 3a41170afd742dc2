//! The service that the member's own operator calls. Each act is logged before it takes effect.

use hospes_audit::{Entry, Event};
use hospes_crypto::{IdKey, LocalId};
use hospes_federation::{Callers, Role};
use hospes_proto::Refusal;
use hospes_proto::v1::operator_service_server::OperatorService;
use hospes_proto::v1::{
    ErrorReason, ImportKeyRequest, ImportKeyResponse, RecordActRequest, RecordActResponse,
    SetPasswordRequest, SetPasswordResponse,
};
use hospes_store::{Fact, Person, Snapshot};
use jiff::Timestamp;
use tonic::{Request, Response, Status};
use zeroize::Zeroizing;

use crate::people::short_text;
use crate::sign_in::name_tag;
use crate::{Idp, Keyring};

#[tonic::async_trait]
impl OperatorService for Idp {
    async fn set_password(
        &self,
        request: Request<SetPasswordRequest>,
    ) -> Result<Response<SetPasswordResponse>, Status> {
        let actor = self.admit_operator(&request, &request.get_ref().actor)?;
        let SetPasswordRequest { user, password, .. } = request.into_inner();
        let (user, password) = (user.trim().to_owned(), Zeroizing::new(password));
        let person = self.person_with_user_name(&user).await?;
        let hash = self.passwords.turn(None).await?.hash(password).await?;
        let credential = self.keys.refresh().credential(&user, person, &hash);

        self.log
            .record_outcome(Entry::act("set password", actor).with("user", &user), Ok(()))
            .await?;
        let (tag, name, serial) =
            (name_tag(&self.keys.get(), &user), user.clone(), credential.serial());
        let set = self.store.task(move |store| {
            store.set_credential(&user, &credential).and_then(|()| store.forget_failures(&tag))
        });
        set.await.map_err(Refusal::from)?;
        let replace_older = |ring: &mut Keyring| {
            ring.revocations.note_password(&name, serial);
            Ok(())
        };
        self.keys.update(replace_older).map_err(Refusal::from)?;
        Ok(Response::new(SetPasswordResponse {}))
    }

    async fn import_key(
        &self,
        request: Request<ImportKeyRequest>,
    ) -> Result<Response<ImportKeyResponse>, Status> {
        let actor = self.admit_operator(&request, &request.get_ref().actor)?;
        let ImportKeyRequest { context, key, shares, .. } = request.into_inner();
        let (key, context) = (read_key(&Zeroizing::new(key))?, self.own_context(&context)?);
        let (version, activate, now) = (key.version, !self.settings.served, self.node.now());

        let entry =
            Entry::act("import key", actor).with("context", &context).with("version", version);
        let entry = self.keys.approve(&self.log, entry, shares).await?;
        let state =
            self.change_keys(entry, |ring| ring.import(&context, key.clone(), activate, now));
        let state = state.await?.name().into();
        Ok(Response::new(ImportKeyResponse { version: version.get().into(), state }))
    }

    async fn record_act(
        &self,
        request: Request<RecordActRequest>,
    ) -> Result<Response<RecordActResponse>, Status> {
        let actor = self.admit_operator(&request, &request.get_ref().actor)?;
        let RecordActRequest { act, details, terms, revoked_terms, .. } = request.into_inner();
        let mut entry = Entry::new(Event::Administration, actor);
        entry.details.extend(details);
        self.log.record_outcome(entry.with("act", act), Ok(())).await?;
        revoked_terms.iter().try_for_each(|terms| self.set_ended(terms, true))?;
        if terms.is_empty() {
            return Ok(Response::new(RecordActResponse::default()));
        }
        self.set_ended(&terms, false)?;
        Ok(Response::new(RecordActResponse { tag: self.keys.get().vouch_for(&terms) }))
    }
}

impl Idp {
    pub(crate) fn admit_operator<T>(
        &self,
        request: &Request<T>,
        name: &str,
    ) -> Result<hospes_audit::Actor, Refusal> {
        let caller = self.node.admit(request, Callers::Own(&[Role::Operator]))?;
        Ok(self.actor(short_text("an actor", name)?, Some(&caller)))
    }

    pub(crate) async fn person_with_user_name(&self, user: &str) -> Result<Person, Refusal> {
        let (user, now) = (user.to_owned(), self.node.now());
        let found = self.store.task(move |store| store.read(|facts| holder(facts, &user, now)));
        found.await?.ok_or_else(|| {
            let message =
                "no row of staff.csv has this user; check the name, or load the staff first";
            Refusal::new(ErrorReason::NotPossible, message)
        })
    }

    pub(crate) async fn id_of_user(&self, user: &str) -> Result<Option<LocalId>, Refusal> {
        let (user, now) = (user.to_owned(), self.node.now());
        let find = move |facts: &Snapshot<'_>| {
            Ok(holder(facts, &user, now)?.map(|person| facts.local_id(person)).transpose()?)
        };
        self.store.task(move |store| store.read(find)).await
    }
}

/// If the name has passed from one practitioner to another, it is its present holder's.
fn holder(facts: &Snapshot<'_>, user: &str, now: Timestamp) -> Result<Option<Person>, Refusal> {
    let recency = |post: &Fact| (post.period.contains(now), post.period.start);
    Ok(facts.posts_of_user(user)?.into_iter().max_by_key(recency).and_then(|it| it.practitioner))
}

/// serde's own message might quote a part of the key.
fn read_key(json: &[u8]) -> Result<IdKey, Refusal> {
    serde_json::from_slice(json).map_err(|error| {
        Refusal::bad_request(format!(
            "line {}: expected one JSON object with `version` (1-1023), `suite` (compact or \
             classic), and `encryption_key` and `mac_key` (64 hexadecimal digits each)",
            error.line()
        ))
    })
}
