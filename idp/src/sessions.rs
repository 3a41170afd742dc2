//! What a sign-in gives, and how long it lasts.

use hospes_crypto::{MacKey, random_bytes};
use hospes_exchange::{Claims, SessionClaims};
use hospes_federation::Role;
use hospes_proto::Refusal;
use hospes_proto::v1::{ErrorReason, SignInResponse};
use hospes_store::{Credential, Store};

use crate::Idp;
use crate::tokens::Staff;

pub(crate) const SESSION_SECONDS: i64 = 8 * 60 * 60;

impl Idp {
    /// `credential` is the tag of what the user signed in with. A session with an idle limit is
    /// kept in the store, where every replica sees it end.
    pub(crate) async fn begin_session(
        &self,
        user: &str,
        credential: String,
        idle_seconds: u32,
    ) -> Result<SignInResponse, Refusal> {
        let (keys, now) = (self.keys.get(), self.node.now());
        let id = (idle_seconds > 0).then(|| hex::encode(random_bytes::<16>()));
        if let Some(tag) = id.as_deref().map(|id| session_tag(&keys.ring.own_key, id)) {
            let idle_seconds = idle_seconds.min(SESSION_SECONDS as u32);
            self.store.task(move |store| store.begin_session(&tag, now, idle_seconds)).await?;
        }
        let (expires, private) =
            (now.as_second() + SESSION_SECONDS, SessionClaims { credential, id });
        let session = keys.sign(&Claims::new(&self.node, Role::Idp, user, expires, private))?;
        Ok(SignInResponse { session, expires_unix_seconds: expires })
    }

    /// A session ends with its password or its provider, with the user's last working period, at a
    /// sign-out, and when it is left idle.
    pub(crate) async fn session_holder(
        &self,
        session: &Claims<SessionClaims>,
    ) -> Result<Staff, Refusal> {
        let (keys, now) = (self.keys.get(), self.node.now());
        let ended = || Refusal::new(ErrorReason::BadToken, "the session has ended; sign in again");
        let (password, staff) = self.account(&session.sub).await?;
        let staff = staff.ok_or_else(ended)?;
        let password = password.filter(|it| it.person == staff.person);
        let is_under = |key: &MacKey| {
            let valid = [
                password.as_ref().map(|it| password_tag(key, it)),
                self.provider_tag_under(key, &staff),
            ];
            valid.into_iter().flatten().any(|tag| tag == session.private.credential)
        };
        if !keys.ring.own_keys().any(is_under) {
            return Err(ended());
        }
        if let Some(id) = &session.private.id {
            let tags = self.session_tags(id);
            let is_running = move |store: &Store| {
                tags.iter().try_fold(false, |found, tag| {
                    Ok::<_, Refusal>(found || store.use_session(tag, now)?)
                })
            };
            if !self.store.task(is_running).await? {
                return Err(ended());
            }
        }
        Ok(staff)
    }

    pub(crate) async fn end_session(&self, session: &SessionClaims) -> Result<(), Refusal> {
        let id = session.id.as_deref().ok_or_else(|| {
            let message = "only a session with an idle limit can be ended; discard this one";
            Refusal::new(ErrorReason::NotPossible, message)
        })?;
        let tags = self.session_tags(id);
        Ok(self
            .store
            .task(move |store| tags.iter().try_for_each(|it| store.end_session(it)))
            .await?)
    }

    /// It names the person, so that a user name that passes on does not take a session along.
    pub(crate) fn provider_tag(&self, staff: &Staff) -> Option<String> {
        self.provider_tag_under(&self.keys.get().ring.own_key, staff)
    }

    fn provider_tag_under(&self, key: &MacKey, staff: &Staff) -> Option<String> {
        let issuer = self.settings.provider.as_ref()?.issuer().as_bytes();
        let person = serde_json::to_vec(&staff.person).ok()?;
        Some(hex::encode(key.tag([b"provider", issuer, &person])))
    }

    /// A session may have begun under either MAC key of a rotation.
    fn session_tags(&self, id: &str) -> Vec<[u8; 32]> {
        self.keys.get().ring.own_keys().map(|key| session_tag(key, id)).collect()
    }
}

pub(crate) fn password_tag(key: &MacKey, credential: &Credential) -> String {
    hex::encode(key.tag([b"credential", credential.hash.as_bytes()]))
}

fn session_tag(key: &MacKey, id: &str) -> [u8; 32] {
    key.tag([b"session", id.as_bytes()])
}
