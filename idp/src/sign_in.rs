//! Signing staff in with a password, and what they then ask of the IdP.

use hospes_audit::{Entry, Event};
use hospes_exchange::{Claims, SessionClaims, verify};
use hospes_federation::{Origin, bearer};
use hospes_proto::Refusal;
use hospes_proto::v1::session_service_server::SessionService;
use hospes_proto::v1::{
    ErrorReason, GetUserRequest, GetUserResponse, IssueTokenRequest, IssueTokenResponse,
    SignInRequest, SignInResponse, SignOutRequest, SignOutResponse,
};
use hospes_store::{Attempt, Credential};
use tonic::{Request, Response, Status};
use zeroize::Zeroizing;

use crate::back_off::wait;
use crate::passwords::Turn;
use crate::people::short_text;
use crate::sessions::password_tag;
use crate::tokens::Staff;
use crate::{Idp, Keys};

#[tonic::async_trait]
impl SessionService for Idp {
    async fn sign_in(
        &self,
        request: Request<SignInRequest>,
    ) -> Result<Response<SignInResponse>, Status> {
        let origin = self.node.origin(&request)?;
        self.node.rates().sign_in(origin)?;
        let SignInRequest { user, password, idle_seconds } = request.into_inner();
        let (user, password) = (short_text("a user name", &user)?, Zeroizing::new(password));
        let mut entry = Entry::new(Event::SignIn, self.actor("", None)).with("address", origin);
        let turn = self.passwords.turn(Some(origin)).await?;
        let session = match self.check_password(&turn, origin, user, password, &mut entry).await {
            Ok(credential) => self.begin_session(user, credential, idle_seconds).await,
            Err(refusal) => Err(refusal),
        };
        self.node.metrics().count(if session.is_ok() { "sign_in" } else { "sign_in_refused" });
        Ok(Response::new(self.log.record_outcome(entry, session).await?))
    }

    async fn sign_out(
        &self,
        request: Request<SignOutRequest>,
    ) -> Result<Response<SignOutResponse>, Status> {
        let session: Claims<SessionClaims> = verify(&self.node, bearer(&request)?)?;
        self.node.rates().user(&session.sub)?;
        self.end_session(&session.private).await?;
        Ok(Response::new(SignOutResponse {}))
    }

    async fn issue_token(
        &self,
        request: Request<IssueTokenRequest>,
    ) -> Result<Response<IssueTokenResponse>, Status> {
        let session: Claims<SessionClaims> = verify(&self.node, bearer(&request)?)?;
        self.node.rates().user(&session.sub)?;
        let mut entry = Entry::new(Event::Token, self.actor(&session.sub, None));
        let access = request.into_inner().access.unwrap_or_default();
        let token =
            async { self.token(&self.session_holder(&session).await?, &access, &mut entry).await };
        let token = token.await;
        Ok(Response::new(IssueTokenResponse {
            token: Some(self.log.record_outcome(entry, token).await?),
        }))
    }

    async fn get_user(
        &self,
        request: Request<GetUserRequest>,
    ) -> Result<Response<GetUserResponse>, Status> {
        let session: Claims<SessionClaims> = verify(&self.node, bearer(&request)?)?;
        self.node.rates().user(&session.sub)?;
        let staff = self.session_holder(&session).await?;
        Ok(Response::new(self.describe_user(session.sub, &staff).await?))
    }
}

impl Idp {
    /// Returns the credential's tag.
    ///
    /// An unknown user, a wrong password and a time outside every working period all take the
    /// same steps and get the same answer.
    async fn check_password(
        &self,
        turn: &Turn,
        origin: Origin,
        user: &str,
        password: Zeroizing<String>,
        entry: &mut Entry,
    ) -> Result<String, Refusal> {
        let (keys, now) = (self.keys.get(), self.node.now());
        let (credential, staff) = self.account(user).await?;
        // What is typed as an unknown name may be a password or an identifier.
        if credential.is_some() || staff.is_some() {
            entry.actor.user = user.into();
        }
        let (name, address) = (user.as_bytes(), origin.to_string());
        let address_tag = keys.ring.own_key.tag([b"address", name, address.as_bytes()]);
        let attempt = Attempt { name_tag: name_tag(&keys, user), address_tag, time: now };
        let begun = self.store.task(move |store| store.begin_attempt(&attempt, |it| wait(it, now)));
        if let Some(seconds) = begun.await? {
            let message = format!("too many sign-ins have failed; try again in {seconds} s");
            return Err(Refusal::new(ErrorReason::SignInSlowed, message));
        }

        let hash = credential.as_ref().map(Credential::phc);
        let right = turn.matches(password, hash).await?;
        let signed_in =
            credential.zip(staff).filter(|(it, staff)| right && it.person == staff.person);
        let (credential, staff) = signed_in.ok_or_else(|| {
            let message = "the user name or password is wrong, or no working period is running";
            Refusal::new(ErrorReason::SignInFailed, message)
        })?;
        self.store.task(move |store| store.note_success(&attempt)).await?;
        staff.describe(&mut entry.actor);
        Ok(password_tag(&keys.ring.own_key, &credential))
    }

    pub(crate) async fn account(
        &self,
        user: &str,
    ) -> Result<(Option<Credential>, Option<Staff>), Refusal> {
        let (user, now, keys) = (user.to_owned(), self.node.now(), self.keys.get());
        self.store
            .glance(move |store| {
                Ok((
                    store.credential(&user)?.filter(|it| keys.is_credential_of(&user, it)),
                    Staff::find(store, &user, now)?,
                ))
            })
            .await
    }
}

pub(crate) fn name_tag(keys: &Keys, user: &str) -> [u8; 32] {
    keys.ring.own_key.tag([b"user name", user.as_bytes()])
}
