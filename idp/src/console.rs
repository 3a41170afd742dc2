//! What the console asks of the IdP. Its certificate alone opens nothing but the public cards.

use hospes_audit::{Entry, Event};
use hospes_exchange::{Claims, SessionClaims, verify};
use hospes_federation::{Callers, Card, Right, Role, ServiceName, bearer};
use hospes_proto::Refusal;
use hospes_proto::v1::console_service_server::ConsoleService;
use hospes_proto::v1::{
    BeginProviderSignInRequest, BeginProviderSignInResponse, DescribeMemberRequest,
    DescribeMemberResponse, EnterAreaRequest, EnterAreaResponse, ErrorReason,
    FinishProviderSignInRequest, FinishProviderSignInResponse, GetUserResponse, GrantState,
    IdentifyPatientRequest, IdentifyPatientResponse, JoinedMember, ListMembersRequest,
    ListMembersResponse,
};
use hospes_store::Grant;
use tonic::{Request, Response, Status};

use crate::{Duty, Idp, Provider, rotation};

const CONSOLE: Callers = Callers::Own(&[Role::Gateway]);

#[tonic::async_trait]
impl ConsoleService for Idp {
    async fn begin_provider_sign_in(
        &self,
        request: Request<BeginProviderSignInRequest>,
    ) -> Result<Response<BeginProviderSignInResponse>, Status> {
        self.node.admit(&request, CONSOLE)?;
        self.node.rates().sign_in(self.node.origin(&request)?)?;
        Ok(Response::new(self.provider()?.begin(&self.keys.get().ring.own_key).await?))
    }

    async fn finish_provider_sign_in(
        &self,
        request: Request<FinishProviderSignInRequest>,
    ) -> Result<Response<FinishProviderSignInResponse>, Status> {
        let (caller, origin) = (self.node.admit(&request, CONSOLE)?, self.node.origin(&request)?);
        self.node.rates().sign_in(origin)?;
        let (provider, reply) = (self.provider()?, request.into_inner());
        let entry = Entry::new(Event::SignIn, self.actor("", Some(&caller)));
        let mut entry = entry.with("address", origin).with("provider", provider.issuer());
        let session = async {
            let user = provider.finish(&self.keys.get().ring, &reply).await?;
            // A name that is not on the staff may be an identifier, and stays out of the log.
            let staff = self.account(&user).await?.1;
            let credential = staff.inspect(|it| it.describe(&mut entry.actor));
            let credential = credential.and_then(|it| self.provider_tag(&it)).ok_or_else(|| {
                let message = "this account has no working period here; ask your operator";
                Refusal::new(ErrorReason::SignInFailed, message)
            })?;
            self.begin_session(&user, credential, reply.idle_seconds).await
        };
        let session = session.await;
        self.node.metrics().count(if session.is_ok() { "sign_in" } else { "sign_in_refused" });
        let session = self.log.record_outcome(entry, session).await?.session;
        Ok(Response::new(FinishProviderSignInResponse { session }))
    }

    async fn identify_patient(
        &self,
        request: Request<IdentifyPatientRequest>,
    ) -> Result<Response<IdentifyPatientResponse>, Status> {
        let may = |user: &GetUserResponse| user.clinician || has(user, Duty::PrivacyOfficer);
        let mut entry = self.admit_user(&request, "identify patient", may).await?;
        let context = self.node.member().main_context();
        let identified = self.keys.for_issuing(&context).and_then(|keys| {
            let patient = self.patient(&keys, &request.get_ref().patient)?;
            Ok(self.patient_ids(&keys, &patient)?.active)
        });
        (entry.event, entry.patient) = (Event::Issue, identified.as_ref().ok().copied());
        let local_id = self.log.record_outcome(entry, identified).await?.to_string();
        Ok(Response::new(IdentifyPatientResponse { local_id }))
    }

    async fn enter_area(
        &self,
        request: Request<EnterAreaRequest>,
    ) -> Result<Response<EnterAreaResponse>, Status> {
        let duty = Some(&request.get_ref().duty).filter(|duty| !duty.is_empty());
        let duty = duty.map(|it| it.parse()).transpose().map_err(Refusal::bad_request)?;
        let act = format!("open {} pages", duty.map_or("clinician", Duty::name));
        let may = |user: &GetUserResponse| duty.map_or(user.clinician, |duty| has(user, duty));
        self.admit_user(&request, &act, may).await?;
        Ok(Response::new(EnterAreaResponse {}))
    }

    async fn list_members(
        &self,
        request: Request<ListMembersRequest>,
    ) -> Result<Response<ListMembersResponse>, Status> {
        self.node.admit(&request, CONSOLE)?;
        let members = self.node.directory().peers().map(|peer| self.joined(&peer.card)).collect();
        Ok(Response::new(ListMembersResponse { members }))
    }

    async fn describe_member(
        &self,
        request: Request<DescribeMemberRequest>,
    ) -> Result<Response<DescribeMemberResponse>, Status> {
        self.admit_user(&request, "describe member", |user| has(user, Duty::Operator)).await?;
        let (keys, main) = (self.keys.refresh(), self.node.member().main_context());
        let member = Some(self.joined(self.node.directory().own()));
        let described = self.store.task(move |store| {
            Ok::<_, Refusal>(DescribeMemberResponse {
                member,
                key_versions: rotation::list(&keys.ring, &main, store)?,
                certificates: keys.ring.certificates.iter().map(Into::into).collect(),
                grants: store.grants()?.into_iter().map(grant_state).collect(),
            })
        });
        Ok(Response::new(described.await?))
    }
}

impl Idp {
    fn provider(&self) -> Result<&Provider, Refusal> {
        let none = || Refusal::new(ErrorReason::NotPossible, "this member has no sign-in provider");
        self.settings.provider.as_deref().ok_or_else(none)
    }

    /// Begins an entry for the session's holder. Someone who may not do `act` is logged.
    async fn admit_user<T: Sync>(
        &self,
        request: &Request<T>,
        act: &str,
        may: impl FnOnce(&GetUserResponse) -> bool,
    ) -> Result<Entry, Refusal> {
        let caller: ServiceName = self.node.admit(request, CONSOLE)?;
        let session: Claims<SessionClaims> = verify(&self.node, bearer(request)?)?;
        self.node.rates().user(&session.sub)?;
        let staff = self.session_holder(&session).await?;
        let mut entry = Entry::act(act, self.actor("", Some(&caller)));
        staff.describe(&mut entry.actor);
        let refusal =
            Refusal::new(ErrorReason::CallerNotAllowed, "this is not for the user's role");
        let allowed = may(&self.describe_user(session.sub, &staff).await?).then_some(());
        self.log.record_refusal(&entry, allowed.ok_or(refusal)).await?;
        Ok(entry)
    }

    fn joined(&self, card: &Card) -> JoinedMember {
        let (directory, member) = (self.node.directory(), &card.member);
        let rights = Right::ALL.into_iter().filter(|&right| directory.allows(member, right));
        JoinedMember {
            name: member.to_string(),
            roles: card.services.keys().map(|role| role.as_str().into()).collect(),
            allow: rights.map(|right| right.as_str().into()).collect(),
            asked: directory.asks(member),
            authority_expires_unix_seconds: card.authority().map_or(0, |it| it.expires.as_second()),
        }
    }
}

fn has(user: &GetUserResponse, duty: Duty) -> bool {
    user.duties.iter().any(|held| held == duty.name())
}

fn grant_state(Grant { number, terms, used, revoked, .. }: Grant) -> GrantState {
    GrantState {
        number,
        source_context: terms.scope.source,
        target_context: terms.scope.target,
        kind: terms.scope.kind.name().into(),
        purpose: terms.purpose,
        until_unix_seconds: terms.until.as_second(),
        budget: terms.budget,
        used,
        revoked,
    }
}
