//! The duties of those who oversee and run a member. They open no record, and no post gives one.
//!
//! A grant is stored under a tag that only the IdP can make, so another role that can write the
//! database cannot make one up. A row that it puts back after a revocation counts for nothing, since
//! the keyring knows of that.

use std::str::FromStr;

use hospes_audit::{Actor, Entry, Event};
use hospes_crypto::{LogOpener, LogSealer, MacKey};
use hospes_exchange::{Claims, SessionClaims, verify};
use hospes_federation::{Caller, Callers, Role, bearer};
use hospes_proto::Refusal;
use hospes_proto::v1::duty_service_server::DutyService;
use hospes_proto::v1::{
    ErrorReason, GetUserResponse, GrantDutyRequest, GrantDutyResponse, HeldDuty, ListDutiesRequest,
    ListDutiesResponse, RevokeDutyRequest, RevokeDutyResponse,
};
use hospes_store::{DutyRow, Person, Store};
use serde::{Deserialize, Serialize};
use tonic::{Request, Response, Status};

use crate::people::short_text;
use crate::tokens::Staff;
use crate::{Idp, Keys};

/// What a sealed grant is bound to, beside its tag. It is the format's version.
const LABEL: &[u8] = b"duty 1";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Duty {
    /// Reads the log, reviews exceptions, and records what patients want.
    PrivacyOfficer,
    /// Sees the state of the member, and nothing of patients.
    Operator,
}

/// Someone who had the duty `privacy-officer` when their call began.
pub(crate) struct Officer {
    pub(crate) actor: Actor,
    /// Absent at the command line.
    session: Option<Claims<SessionClaims>>,
}

#[derive(Serialize, Deserialize)]
struct Grant {
    duty: Duty,
    holder: String,
    /// So that a user name that passes to someone else does not take the duty along. Absent for a
    /// name at the command line.
    person: Option<Person>,
}

#[tonic::async_trait]
impl DutyService for Idp {
    async fn grant_duty(
        &self,
        request: Request<GrantDutyRequest>,
    ) -> Result<Response<GrantDutyResponse>, Status> {
        let actor = self.admit_operator(&request, &request.get_ref().actor)?;
        let (duty, held) = checked(request.into_inner().held)?;
        let person = match held.command_line {
            true => None,
            false => Some(self.person_with_user_name(&held.holder).await?),
        };
        let grant = Grant { duty, holder: held.holder.clone(), person };
        let row = grant.seal(&self.keys.get())?;
        self.log.record_outcome(act("grant duty", actor, &held), Ok(())).await?;
        self.set_ended(&grant.terms(), false)?;
        self.store.task(move |store| store.add_duty(&row)).await.map_err(Refusal::from)?;
        Ok(Response::new(GrantDutyResponse {}))
    }

    async fn revoke_duty(
        &self,
        request: Request<RevokeDutyRequest>,
    ) -> Result<Response<RevokeDutyResponse>, Status> {
        let actor = self.admit_operator(&request, &request.get_ref().actor)?;
        let (_, held) = checked(request.into_inner().held)?;
        let mut grants = self.grants().await?;
        grants.retain(|(_, granted)| granted.held() == held);
        if grants.is_empty() {
            let message = "no one holds this duty under this name; see `hospes duty list`";
            return Err(Refusal::new(ErrorReason::NotPossible, message).into());
        }
        self.log.record_outcome(act("revoke duty", actor, &held), Ok(())).await?;
        for (tag, grant) in grants {
            self.set_ended(&grant.terms(), true)?;
            self.store.task(move |store| store.remove_duty(&tag)).await.map_err(Refusal::from)?;
        }
        Ok(Response::new(RevokeDutyResponse {}))
    }

    async fn list_duties(
        &self,
        request: Request<ListDutiesRequest>,
    ) -> Result<Response<ListDutiesResponse>, Status> {
        self.node.admit(&request, Callers::Own(&[Role::Operator]))?;
        let (keys, grants) = (self.keys.get(), self.grants().await?);
        let standing = grants.iter().filter(|(tag, grant)| grant.tags(&keys).contains(tag));
        let mut held: Vec<_> = standing.map(|(_, grant)| grant.held()).collect();
        held.sort_by_key(|it| (it.duty.clone(), it.command_line, it.holder.clone()));
        held.dedup();
        Ok(Response::new(ListDutiesResponse { held }))
    }
}

impl Idp {
    /// Admits the holder of a session, or else the operator's command for the person that `name`
    /// names. Someone who lacks the duty is logged under `event`.
    pub(crate) async fn admit_officer<T: Sync>(
        &self,
        request: &Request<T>,
        name: &str,
        event: Event,
    ) -> Result<Officer, Refusal> {
        let by_service = request.extensions().get::<Caller>().is_some();
        let mut officer = if by_service && bearer(request).is_err() {
            Officer { actor: self.admit_operator(request, name)?, session: None }
        } else {
            let carrier = || self.node.admit(request, Callers::Own(&[Role::Gateway]));
            let through = by_service.then(carrier).transpose()?;
            let session: Claims<SessionClaims> = verify(&self.node, bearer(request)?)?;
            self.node.rates().user(&session.sub)?;
            Officer { actor: self.actor(&session.sub, through.as_ref()), session: Some(session) }
        };
        let mut entry = Entry::new(event, officer.actor.clone());
        if event == Event::Administration {
            entry = entry.with("act", "act as privacy officer");
        }
        let staff = self.log.record_refusal(&entry, self.confirm(&officer).await).await?;
        staff.inspect(|staff| staff.describe(&mut officer.actor));
        Ok(officer)
    }

    /// Checks that the session and the duty still hold. A long read asks again for each page.
    pub(crate) async fn confirm(&self, officer: &Officer) -> Result<Option<Staff>, Refusal> {
        let staff = match &officer.session {
            Some(session) => Some(self.session_holder(session).await?),
            None => None,
        };
        let (name, person) = (&officer.actor.user, staff.as_ref().map(|staff| staff.person));
        if self.holds(Duty::PrivacyOfficer, name, person).await? {
            return Ok(staff);
        }
        let whose = if staff.is_some() { "" } else { " --command-line" };
        let message = format!(
            "{name} lacks the duty `privacy-officer`; the member's operator grants it with \
             `hospes duty grant privacy-officer {name}{whose}`, which is logged"
        );
        Err(Refusal::new(ErrorReason::CallerNotAllowed, message))
    }

    pub(crate) async fn describe_user(
        &self,
        user: String,
        staff: &Staff,
    ) -> Result<GetUserResponse, Refusal> {
        let mut duties = Vec::new();
        for duty in Duty::ALL {
            if self.holds(duty, &user, Some(staff.person)).await? {
                duties.push(duty.name().into());
            }
        }
        let name = staff.posts.iter().map(|post| &post.name).find(|name| !name.is_empty());
        let name = name.unwrap_or(&user).clone();
        Ok(GetUserResponse { user, name, clinician: staff.is_clinician(), duties })
    }

    async fn holds(&self, duty: Duty, name: &str, person: Option<Person>) -> Result<bool, Refusal> {
        let tags = Grant { duty, holder: name.into(), person }.tags(&self.keys.get());
        let is_stored = move |store: &Store| {
            tags.iter().try_fold(false, |found, tag| Ok(found || store.has_duty(tag)?))
        };
        self.store.task(is_stored).await
    }

    /// Moves the grants that count to the MAC key in use.
    pub(crate) async fn renew_duty_tags(&self) -> Result<(), Refusal> {
        let keys = self.keys.get();
        for (old, grant) in self.grants().await? {
            let new = grant.seal(&keys)?;
            if new.tag != old && grant.tags(&keys).contains(&old) {
                self.store
                    .task(move |it| it.add_duty(&new).and_then(|()| it.remove_duty(&old)))
                    .await?;
            }
        }
        Ok(())
    }

    /// The rows of grants that have been revoked, each with a name for the log.
    pub(crate) async fn ended_duties(&self) -> Result<Vec<([u8; 32], String)>, Refusal> {
        let (keys, mut grants) = (self.keys.get(), self.grants().await?);
        grants.retain(|(_, grant)| keys.ring.revocations.has_ended(&grant.terms()));
        let named = |(tag, it): (_, Grant)| (tag, format!("{} of {}", it.duty.name(), it.holder));
        Ok(grants.into_iter().map(named).collect())
    }

    /// Each with its tag.
    async fn grants(&self) -> Result<Vec<([u8; 32], Grant)>, Refusal> {
        let rows = self.store.task(|store| store.duties()).await?;
        let mut opener = LogOpener::new(self.keys.get().ring.audit_keys.clone());
        let open = |DutyRow { tag, sealed }| {
            let json = opener.open(&[LABEL, &tag].concat(), &sealed).ok();
            let grant = json.and_then(|json| serde_json::from_slice(&json).ok());
            let grant = grant.ok_or_else(|| {
                Refusal::unavailable("a stored duty does not open; restore the database")
            })?;
            Ok((tag, grant))
        };
        rows.into_iter().map(open).collect()
    }
}

impl Grant {
    fn held(&self) -> HeldDuty {
        let Self { duty, holder, person } = self;
        HeldDuty {
            duty: duty.name().into(),
            holder: holder.clone(),
            command_line: person.is_none(),
        }
    }

    fn terms(&self) -> Vec<u8> {
        serde_json::json!(["duty", self.duty, self.holder, self.person]).to_string().into()
    }

    /// Those under which its row counts. There are none once it is revoked.
    fn tags(&self, keys: &Keys) -> Vec<[u8; 32]> {
        let has_ended = keys.ring.revocations.has_ended(&self.terms());
        keys.ring.own_keys().filter(|_| !has_ended).map(|key| self.tag(key)).collect()
    }

    fn tag(&self, key: &MacKey) -> [u8; 32] {
        let person = serde_json::json!(self.person).to_string();
        key.tag([LABEL, self.duty.name().as_bytes(), self.holder.as_bytes(), person.as_bytes()])
    }

    fn seal(&self, keys: &Keys) -> Result<DutyRow, Refusal> {
        let (tag, recipient) =
            (self.tag(&keys.ring.own_key), keys.ring.audit_writer_key()?.recipient);
        let json = serde_json::to_vec(self).map_err(Refusal::unavailable)?;
        let sealed =
            LogSealer::new(recipient).and_then(|mut it| it.seal(&[LABEL, &tag].concat(), &json));
        Ok(DutyRow { tag, sealed: sealed.map_err(Refusal::unavailable)? })
    }
}

impl Duty {
    const ALL: [Self; 2] = [Self::PrivacyOfficer, Self::Operator];

    pub fn name(self) -> &'static str {
        match self {
            Self::PrivacyOfficer => "privacy-officer",
            Self::Operator => "operator",
        }
    }
}

impl FromStr for Duty {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let named = Self::ALL.into_iter().find(|duty| duty.name() == name);
        named.ok_or("a duty is privacy-officer or operator")
    }
}

fn checked(held: Option<HeldDuty>) -> Result<(Duty, HeldDuty), Refusal> {
    let held = held.unwrap_or_default();
    let (duty, holder) = (held.duty.parse(), short_text("a name", &held.holder)?.to_owned());
    let duty = duty.map_err(Refusal::bad_request)?;
    if holder.is_empty() {
        return Err(Refusal::bad_request("name the duty's holder"));
    }
    if held.command_line && duty == Duty::Operator {
        return Err(Refusal::bad_request(
            "the command line is the operator's already; this duty is for a user of the console",
        ));
    }
    Ok((duty, HeldDuty { holder, ..held }))
}

fn act(act: &str, actor: Actor, held: &HeldDuty) -> Entry {
    let holder = if held.command_line { "command line" } else { "user" };
    Entry::act(act, actor).with("duty", &held.duty).with(holder, &held.holder)
}
