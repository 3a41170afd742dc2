//! The token that lets one member of staff ask for one patient's records.

use hospes_audit::{Actor, Entry, HeldPost};
use hospes_crypto::{Kind, LocalId};
use hospes_exchange::{AccessClaims, Claims};
use hospes_federation::Role;
use hospes_federation::limits::{MIN_REASON_CHARS, is_reason};
use hospes_proto::Refusal;
use hospes_proto::v1::{Access, ErrorReason, Token};
use hospes_store::{Person, Post, Store};
use jiff::Timestamp;
use serde::Serialize;

use crate::people::short_text;
use crate::{Duty, Idp, KeyringError, Keys, proof};

const TOKEN_SECONDS: i64 = 120;
const DEFAULT_PURPOSE: &str = "treatment";

/// A user during a working period.
pub(crate) struct Staff {
    pub(crate) person: Person,
    user: String,
    id: LocalId,
    pub(crate) posts: Vec<Post>,
}

impl Staff {
    /// Finds no one if two practitioners have the name at once.
    pub(crate) fn find(store: &Store, user: &str, now: Timestamp) -> Result<Option<Self>, Refusal> {
        store.read(|facts| {
            let Some(person) = facts.holder_of_user(user, now)? else { return Ok(None) };
            let standing = facts.standing(person, now)?;
            // A row that only lets them visit from another member is no working period here.
            let working = standing.posts().any(|(row, post)| {
                post.user == user || (post.user.is_empty() && row.via.is_empty())
            });
            let posts = standing.posts().map(|(_, post)| post.clone()).collect();
            let id = facts.local_id(person)?;
            Ok(working.then(|| Self { person, user: user.into(), id, posts }))
        })
    }

    pub(crate) fn is_clinician(&self) -> bool {
        self.posts.iter().any(|post| post.role.parse::<Duty>().is_err())
    }

    pub(crate) fn describe(&self, actor: &mut Actor) {
        let held =
            |it: &Post| HeldPost { role: it.role.clone(), department: it.department.clone() };
        actor.user.clone_from(&self.user);
        actor.practitioner = Some(self.id);
        actor.posts = self.posts.iter().map(held).collect();
    }
}

impl Idp {
    pub(crate) async fn token(
        &self,
        staff: &Staff,
        access: &Access,
        entry: &mut Entry,
    ) -> Result<Token, Refusal> {
        staff.describe(&mut entry.actor);
        // A token holds the patient's local IDs, which a duty gives no right to see.
        if !staff.is_clinician()
            && !self.describe_user(staff.user.clone(), staff).await?.duties.is_empty()
        {
            return Err(Refusal::new(
                ErrorReason::CallerNotAllowed,
                "this user has no clinical post",
            ));
        }
        let context = self.node.member().main_context();
        let keys = self.keys.for_issuing(&context)?;
        let (_, doctor) = keys.context(&context)?.recover(&staff.id.to_string(), None)?;
        let named = self.patient(&keys, &access.patient)?;
        let patient = self.identities(&keys, &named).await?.into_iter().next().unwrap_or(named);

        let mut notices = Vec::new();
        let purpose = short_text("a purpose", &access.purpose)?;
        let purpose = if purpose.is_empty() { DEFAULT_PURPOSE } else { purpose };
        let mut overrule = short_text("a reason", &access.overrule_reason)?;
        if !access.overrule_reason.is_empty() && !is_reason(overrule) {
            overrule = "";
            notices.push(format!(
                "the overrule was ignored: its reason needs at least {MIN_REASON_CHARS} characters"
            ));
        }

        let issuer = keys.issuer(&context)?;
        let patient_ids = issuer.all(Kind::Patient, &patient)?;
        entry.patient = Some(patient_ids.active);
        (entry.purpose, entry.reason) = (purpose.into(), overrule.into());
        let mut claims = AccessClaims {
            doctor: issuer.all(Kind::Practitioner, &doctor)?.to_texts(),
            patient: patient_ids.to_texts(),
            purpose: purpose.into(),
            overrule: overrule.into(),
            proof: Vec::new(),
        };
        let expires = self.node.now().as_second() + TOKEN_SECONDS;
        if doctor.scheme().crosses_members() && patient.scheme().crosses_members() {
            claims.proof =
                proof::make(&keys.ring.own_key, &claims.doctor, &claims.patient, expires);
        }
        let jwt = keys.sign(&Claims::new(&self.node, Role::Pdp, &staff.user, expires, claims))?;
        Ok(Token { jwt, expires_unix_seconds: expires, notices })
    }
}

impl Keys {
    pub(crate) fn sign<T: Serialize>(&self, claims: &Claims<T>) -> Result<String, Refusal> {
        self.ring.token_keys.first().ok_or(KeyringError::Lacks("token key"))?.sign(claims)
    }
}
