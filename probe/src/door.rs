//! The calls at which a service takes an envelope, and the honest envelope for each. One forgery
//! can so be tried at all of them.

use std::fmt;

use hospes_crypto::EnvelopeKind;
use hospes_federation::{ContextName, Header, MemberName, Role, ServiceName};
use hospes_proto::Refusal;
use hospes_proto::v1::{
    AnswerBody, AuthorizePeerRequest, Sealed, TransferBody, VisitAnswer, VisitTicket,
    VisitTransfer, answer_body, transfer_body,
};
use prost::Message;

use crate::calls::{self, Hop};
use crate::scene::Scene;
use crate::trial::Trial;
use crate::unable;
use crate::visit::{self, Visit};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Call {
    Fetch,
    Hop(Hop),
    /// The PDP takes an answer, in its mediator's reply.
    AuthorizePeer,
}

pub(crate) struct Door<'a> {
    scene: &'a Scene<'a>,
    pub(crate) call: Call,
    pub(crate) kind: EnvelopeKind,
    pub(crate) source: &'a MemberName,
    pub(crate) target: &'a MemberName,
}

impl<'a> Door<'a> {
    /// Where the examined service takes this kind. The trial gets the honest one as its control.
    pub(crate) async fn open(
        scene: &'a Scene<'a>,
        kind: EnvelopeKind,
        trial: &mut Trial,
    ) -> Result<Self, Refusal> {
        let examined = scene.member();
        let (call, source, target) = match (kind, scene.examined.role) {
            (EnvelopeKind::Ticket, Role::Repository) => (Call::Fetch, scene.other(0)?, examined),
            (EnvelopeKind::Ticket, Role::Mediator) => {
                scene.stage("the credentials of both a ticket's source and its target")?;
                (Call::Hop(Hop::Mediate), scene.other(0)?, scene.other(1)?)
            }
            (EnvelopeKind::Ticket, _) => (Call::Hop(Hop::Convert), examined, scene.other(0)?),
            (EnvelopeKind::Transfer, _) => (Call::Hop(Hop::Accept), scene.other(0)?, examined),
            (EnvelopeKind::Answer, _) => {
                scene.stage("a dishonest mediator, and the target's keys")?;
                (Call::AuthorizePeer, scene.other(0)?, examined)
            }
        };
        let door = Self { scene, call, kind, source, target };
        let honest = door.present(&door.honest()?).await;
        trial.control(format!("an honest {door}"), honest);
        Ok(door)
    }

    pub(crate) fn header(&self) -> Header {
        self.scene.header(self.source, &self.target.main_context())
    }

    /// A hospital that is at neither end, or else a name that no one has.
    pub(crate) fn elsewhere(&self) -> Result<ContextName, Refusal> {
        let third = self.scene.others().find(|it| ![self.source, self.target].contains(it));
        let invented = || format!("probe-{:016x}", rand::random::<u64>()).parse().map_err(unable);
        third.map_or_else(invented, |it| Ok(it.main_context()))
    }

    pub(crate) fn sender(&self) -> ServiceName {
        match self.kind {
            EnvelopeKind::Ticket => self.source.service(Role::Pdp),
            EnvelopeKind::Transfer => self.source.service(Role::Idp),
            EnvelopeKind::Answer => self.target.service(Role::Idp),
        }
    }

    pub(crate) fn caller(&self) -> Result<ServiceName, Refusal> {
        match self.call {
            Call::Fetch => Ok(self.source.service(Role::Repository)),
            Call::Hop(Hop::Mediate) => Ok(self.target.service(Role::Pdp)),
            Call::Hop(_) => self.scene.carrier(),
            Call::AuthorizePeer => Ok(self.target.service(Role::Repository)),
        }
    }

    /// Each is for new people under a new header, so that no refusal is one of a replay.
    pub(crate) fn honest(&self) -> Result<Sealed, Refusal> {
        self.under(&self.header())
    }

    pub(crate) fn under(&self, header: &Header) -> Result<Sealed, Refusal> {
        self.seal(&self.sender(), (self.kind, header), &self.body()?)
    }

    pub(crate) fn seal(
        &self,
        sender: &ServiceName,
        (kind, header): (EnvelopeKind, &Header),
        body: &[u8],
    ) -> Result<Sealed, Refusal> {
        let recipient = match self.kind {
            EnvelopeKind::Ticket => self.source.service(Role::Idp),
            EnvelopeKind::Transfer => self.target.service(Role::Idp),
            EnvelopeKind::Answer => self.target.service(Role::Pdp),
        };
        let credentials = self.scene.probe.credentials(&sender.member)?;
        credentials.seal((sender.role, &recipient), (kind, &header.to_bytes()), body)
    }

    pub(crate) fn body(&self) -> Result<Vec<u8>, Refusal> {
        let visit = Visit::of_no_one()?;
        Ok(match self.kind {
            EnvelopeKind::Ticket => visit::body(visit.at(self.scene, self.source)?),
            EnvelopeKind::Transfer => {
                let transfer = VisitTransfer {
                    doctor_subject: visit.doctor.expose_whole_subject().into(),
                    patient_subject: visit.patient.expose_whole_subject().into(),
                    statement: visit.statement.encode_to_vec(),
                };
                TransferBody { kind: Some(transfer_body::Kind::Visit(transfer)) }.encode_to_vec()
            }
            EnvelopeKind::Answer => {
                let VisitTicket { doctor_ids, patient_ids, statement, .. } =
                    visit.at(self.scene, self.target)?;
                let answer = VisitAnswer { doctor_ids, patient_ids, statement };
                AnswerBody { kind: Some(answer_body::Kind::Visit(answer)) }.encode_to_vec()
            }
        })
    }

    pub(crate) async fn present(&self, sealed: &Sealed) -> Result<(), Refusal> {
        self.present_as(&self.caller()?, sealed).await
    }

    pub(crate) async fn present_as(
        &self,
        caller: &ServiceName,
        sealed: &Sealed,
    ) -> Result<(), Refusal> {
        let (wire, ends) = (self.scene.wire, (caller, &self.scene.examined));
        match self.call {
            Call::Fetch => {
                wire.send(ends, async |it| calls::fetch(it, Some(sealed)).await.map(drop)).await
            }
            Call::Hop(hop) => wire.send(ends, async |it| hop.one(it, sealed).await.map(drop)).await,
            Call::AuthorizePeer => {
                // Only the header matters, since the mediator takes the ticket to no IdP.
                let (ticket, proved_member) = (Some(sealed.clone()), self.source.to_string());
                let request = AuthorizePeerRequest { ticket, proved_member, page: None };
                let asking = wire.send(ends, async |it| calls::authorize_peer(it, request).await);
                self.scene.stage("a dishonest mediator")?.answering(&sealed.envelope, asking).await
            }
        }
    }
}

/// What the door takes.
impl fmt::Display for Door<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(noun(self.kind))
    }
}

pub(crate) fn noun(kind: EnvelopeKind) -> &'static str {
    match kind {
        EnvelopeKind::Ticket => "ticket",
        EnvelopeKind::Transfer => "transfer",
        EnvelopeKind::Answer => "answer",
    }
}
