//! Issuing and recovering IDs for the member's own operator and gateway.

use hospes_audit::{Batch, Entry, Event};
use hospes_crypto::{Kind, LocalId};
use hospes_federation::limits::BATCH_IDS;
use hospes_federation::{Callers, Role};
use hospes_proto::Refusal;
use hospes_proto::v1::identifier_service_server::IdentifierService;
use hospes_proto::v1::{
    ErrorReason, IdResult, IssueIdsRequest, IssueIdsResponse, IssueTokenForRequest,
    IssueTokenForResponse, RecoverIdsRequest, RecoverIdsResponse, RekeyIdsRequest,
    RekeyIdsResponse,
};
use tonic::{Request, Response, Status};
use zeroize::Zeroizing;

use crate::Idp;
use crate::keys::bad_local_id;
use crate::people::{global_id, kind, short_text, within_batch_limit};
use crate::tokens::Staff;

const OPERATOR_OR_GATEWAY: Callers = Callers::Own(&[Role::Operator, Role::Gateway]);

#[tonic::async_trait]
impl IdentifierService for Idp {
    async fn issue_ids(
        &self,
        request: Request<IssueIdsRequest>,
    ) -> Result<Response<IssueIdsResponse>, Status> {
        let caller = self.node.admit(&request, OPERATOR_OR_GATEWAY)?;
        let request = request.into_inner();
        let global_ids = Zeroizing::new(request.global_ids);
        within_batch_limit(global_ids.len(), BATCH_IDS)?;
        let (context, kind) = (self.own_context(&request.context)?, kind(&request.kind)?);
        let reading = self.reading();
        let people: Vec<_> = global_ids.iter().map(|text| global_id(text, reading)).collect();

        // A batch of nothing but errors issues nothing, and must leave a first key replaceable.
        let issues = people.iter().any(Result::is_ok);
        let keys = if issues { self.keys.for_issuing(&context)? } else { self.keys.get() };
        let results = keys.issuer(&context)?.results(kind, &people);

        let actor = self.actor(short_text("an actor", &request.actor)?, Some(&caller));
        let mut entry = Entry::new(Event::Issue, actor).with("kind", kind);
        let issued = results.iter().map(|it| it.failure.is_none().then_some(it.id.as_str()));
        entry.batch = Some(Batch::of(context.as_str(), issued));
        Ok(Response::new(self.log.record_outcome(entry, Ok(IssueIdsResponse { results })).await?))
    }

    async fn recover_ids(
        &self,
        request: Request<RecoverIdsRequest>,
    ) -> Result<Response<RecoverIdsResponse>, Status> {
        let caller = self.node.admit(&request, OPERATOR_OR_GATEWAY)?;
        let request = request.into_inner();
        within_batch_limit(request.local_ids.len(), BATCH_IDS)?;
        let (context, keys) = (self.own_context(&request.context)?, self.keys.get());
        let recovered =
            keys.context(&context)?.recover_all(request.local_ids.iter().map(String::as_str), None);

        let actor = self.actor(short_text("an actor", &request.actor)?, Some(&caller));
        let mut entry = Entry::new(Event::Recovery, actor);
        entry.reason = short_text("a reason", &request.reason)?.into();
        let asked = request.local_ids.iter().zip(&recovered);
        entry.batch = Some(Batch::of(
            context.as_str(),
            asked.map(|(id, it)| it.is_some().then_some(id.trim())),
        ));
        if let ([only], [Some(_)]) = (request.local_ids.as_slice(), recovered.as_slice()) {
            entry.patient = only.parse().ok().filter(|id: &LocalId| id.kind() == Kind::Patient);
        }
        let results =
            self.log.record_outcome(entry, Ok(&recovered)).await?.iter().map(|it| match it {
                Some(person) => {
                    IdResult { id: person.expose_text().to_string(), ..IdResult::default() }
                }
                None => bad_local_id().into(),
            });
        Ok(Response::new(RecoverIdsResponse { results: results.collect() }))
    }

    async fn rekey_ids(
        &self,
        request: Request<RekeyIdsRequest>,
    ) -> Result<Response<RekeyIdsResponse>, Status> {
        let caller = self.node.admit(&request, OPERATOR_OR_GATEWAY)?;
        let request = request.into_inner();
        within_batch_limit(request.local_ids.len(), BATCH_IDS)?;
        let context = self.own_context(&request.context)?;
        let keys = self.keys.for_issuing(&context)?;
        let (ciphers, issuer) = (keys.context(&context)?, keys.issuer(&context)?);
        let rekey = |id: &String| {
            let (old, person) = ciphers.recover(id, None)?;
            let id = issuer.active(old.kind(), &person)?.to_text();
            Ok(IdResult { id, ..IdResult::default() })
        };
        let results = request.local_ids.iter().map(rekey);
        let results: Vec<_> = results.map(|it| it.unwrap_or_else(Refusal::into)).collect();

        let actor = self.actor(short_text("an actor", &request.actor)?, Some(&caller));
        let mut entry = Entry::new(Event::Issue, actor).with("from", "local IDs");
        let issued = results.iter().map(|it| it.failure.is_none().then_some(it.id.as_str()));
        entry.batch = Some(Batch::of(context.as_str(), issued));
        Ok(Response::new(self.log.record_outcome(entry, Ok(RekeyIdsResponse { results })).await?))
    }

    async fn issue_token_for(
        &self,
        request: Request<IssueTokenForRequest>,
    ) -> Result<Response<IssueTokenForResponse>, Status> {
        let caller = self.node.admit(&request, Callers::Own(&[Role::Gateway]))?;
        let IssueTokenForRequest { user, access, actor } = request.into_inner();
        let system = short_text("an actor", &actor)?;
        let mut entry =
            Entry::new(Event::Token, self.actor("", Some(&caller))).with("system", system);
        let now = self.node.now();
        let staff = self.store.task(move |store| Staff::find(store, user.trim(), now)).await?;
        let token = match staff {
            Some(staff) => self.token(&staff, &access.unwrap_or_default(), &mut entry).await,
            None => Err(Refusal::new(ErrorReason::SignInFailed, "no such user is working now")),
        };
        Ok(Response::new(IssueTokenForResponse {
            token: Some(self.log.record_outcome(entry, token).await?),
        }))
    }
}
