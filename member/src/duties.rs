//! Granting duties, and what a signed-in user does with them apart from reading the log.

use std::collections::BTreeSet;

use hospes_federation::with_bearer;
use hospes_proto::Refusal;
use hospes_proto::v1::duty_service_client::DutyServiceClient;
use hospes_proto::v1::session_service_client::SessionServiceClient;
use hospes_proto::v1::will_service_client::WillServiceClient;
use hospes_proto::v1::{
    EndWishRequest, FactRow, GetUserRequest, GetUserResponse, GrantDutyRequest, HeldDuty,
    ListDutiesRequest, ListWishesRequest, RecordWishRequest, RestoreWishRequest, RevokeDutyRequest,
    Wish,
};

use crate::{Duty, Error, Operator, Session};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Holder {
    /// A user of staff.csv.
    User(String),
    /// The name that the operator's commands give for the person who runs them.
    CommandLine(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct User {
    pub user: String,
    pub name: String,
    /// They have a post whose role is not a duty's name. What it opens is for the policy to say.
    pub clinician: bool,
    pub duties: BTreeSet<Duty>,
}

impl Operator {
    pub async fn grant_duty(&self, duty: Duty, holder: Holder) -> Result<(), Error> {
        let request = GrantDutyRequest { held: Some(holder.of(duty)), actor: self.actor().into() };
        DutyServiceClient::new(self.idp()?).grant_duty(request).await?;
        Ok(())
    }

    pub async fn revoke_duty(&self, duty: Duty, holder: Holder) -> Result<(), Error> {
        let request = RevokeDutyRequest { held: Some(holder.of(duty)), actor: self.actor().into() };
        DutyServiceClient::new(self.idp()?).revoke_duty(request).await?;
        Ok(())
    }

    pub async fn duties(&self) -> Result<Vec<HeldDuty>, Error> {
        let reply = DutyServiceClient::new(self.idp()?).list_duties(ListDutiesRequest {}).await?;
        Ok(reply.into_inner().held)
    }
}

impl Session {
    /// As they stand now. It fails once the session has ended.
    pub async fn user(&self) -> Result<User, Refusal> {
        let request = with_bearer(GetUserRequest {}, &self.secret)?;
        let reply = SessionServiceClient::new(self.idp_link()).get_user(request).await?;
        let GetUserResponse { user, name, clinician, duties } = reply.into_inner();
        let duties = duties.iter().filter_map(|duty| duty.parse().ok()).collect();
        Ok(User { user, name, clinician, duties })
    }

    pub async fn wishes(&self, patient: &str) -> Result<Vec<Wish>, Refusal> {
        let request = with_bearer(ListWishesRequest { patient: patient.into() }, &self.secret)?;
        Ok(WillServiceClient::new(self.idp_link()).list_wishes(request).await?.into_inner().wishes)
    }

    pub async fn record_wish(&self, row: FactRow) -> Result<(), Refusal> {
        let request = with_bearer(RecordWishRequest { row: Some(row) }, &self.secret)?;
        WillServiceClient::new(self.idp_link()).record_wish(request).await?;
        Ok(())
    }

    pub async fn end_wish(&self, patient: &str, handle: &str) -> Result<(), Refusal> {
        let request = EndWishRequest { patient: patient.into(), handle: handle.into() };
        let request = with_bearer(request, &self.secret)?;
        WillServiceClient::new(self.idp_link()).end_wish(request).await?;
        Ok(())
    }

    pub async fn restore_wish(&self, patient: &str, handle: &str) -> Result<(), Refusal> {
        let request = RestoreWishRequest { patient: patient.into(), handle: handle.into() };
        let request = with_bearer(request, &self.secret)?;
        WillServiceClient::new(self.idp_link()).restore_wish(request).await?;
        Ok(())
    }
}

impl Holder {
    fn of(self, duty: Duty) -> HeldDuty {
        let (holder, command_line) = match self {
            Self::User(name) => (name, false),
            Self::CommandLine(name) => (name, true),
        };
        HeldDuty { duty: duty.name().into(), holder, command_line }
    }
}
