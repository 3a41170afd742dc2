//! The target's half of a translation: from a transfer to an answer.

use hospes_audit::{Batch, Entry};
use hospes_crypto::{GlobalId, Kind};
use hospes_federation::limits::BATCH_IDS;
use hospes_federation::{Header, Right, Role};
use hospes_proto::Refusal;
use hospes_proto::v1::{
    AnswerBody, ErrorReason, LinkageAnswer, LinkageTransfer, Sealed, TransferBody, VisitAnswer,
    VisitTransfer, answer_body, transfer_body,
};

use crate::Idp;
use crate::conversion::{LONG_SUBJECT_PLACE, SUBJECT_BYTES};
use crate::convert::{may_cross, member_only, wipe};
use crate::keys::bad_local_id;
use crate::people::{kind, within_batch_limit};

impl Idp {
    pub(crate) fn accept_transfer(
        &self,
        header: &Header,
        transfer: &Sealed,
        entry: &mut Entry,
    ) -> Result<Vec<u8>, Refusal> {
        let keys = self.keys.get();
        let (own_keys, from) = (&keys.ring.sealing_keys, header.source.member().service(Role::Idp));
        let mut body: TransferBody =
            self.sealer.open(own_keys, &from, &transfer.header, &transfer.envelope)?;
        let answer = match &body.kind {
            Some(transfer_body::Kind::Visit(visit)) => {
                self.accept_visit(header, visit, entry).map(answer_body::Kind::Visit)
            }
            Some(transfer_body::Kind::Linkage(linkage)) => {
                self.accept_linkage(header, linkage, entry).map(answer_body::Kind::Linkage)
            }
            None => Err(Refusal::bad_ticket()),
        };
        wipe(&mut body);
        let to = self.node.member().service(Role::Pdp);
        self.sealer.seal(own_keys, &to, &transfer.header, &AnswerBody { kind: Some(answer?) })
    }

    fn accept_visit(
        &self,
        header: &Header,
        visit: &VisitTransfer,
        entry: &mut Entry,
    ) -> Result<VisitAnswer, Refusal> {
        let source = header.source.member();
        entry.actor.member = source.to_string();
        if !header.suits_a_visit() || !self.node.directory().allows(source, Right::Query) {
            return Err(Refusal::bad_ticket());
        }
        let (doctor, patient) =
            (person(header, &visit.doctor_subject)?, person(header, &visit.patient_subject)?);
        let keys = self.keys.for_issuing(&header.target)?;
        let issuer = keys.issuer(&header.target)?;
        let doctor = issuer.all(Kind::Practitioner, &doctor)?;
        let patient = issuer.all(Kind::Patient, &patient)?;
        (entry.actor.practitioner, entry.patient) = (Some(doctor.active), Some(patient.active));
        Ok(VisitAnswer {
            doctor_ids: doctor.to_texts(),
            patient_ids: patient.to_texts(),
            statement: visit.statement.clone(),
        })
    }

    fn accept_linkage(
        &self,
        header: &Header,
        linkage: &LinkageTransfer,
        entry: &mut Entry,
    ) -> Result<LinkageAnswer, Refusal> {
        entry.actor.member = self.node.member().to_string();
        let (subjects, []) = linkage.subjects.as_chunks::<SUBJECT_BYTES>() else {
            return Err(Refusal::bad_ticket());
        };
        within_batch_limit(subjects.len(), BATCH_IDS)?;
        let (keys, kind) = (self.keys.for_issuing(&header.target)?, kind(&linkage.kind)?);
        let long_places = subjects.iter().filter(|&subject| *subject == LONG_SUBJECT_PLACE);
        if long_places.count() != linkage.long_subjects.len() {
            return Err(Refusal::bad_ticket());
        }
        let mut long_subjects = linkage.long_subjects.iter().map(Vec::as_slice);
        let people = subjects.iter().map(|subject| match subject {
            &LONG_SUBJECT_PLACE => person(header, long_subjects.next().unwrap_or_default()),
            [0, reason, ..] if *reason == ErrorReason::MemberOnlyId as u8 => Err(member_only()),
            [0, ..] => Err(bad_local_id()),
            _ => person(header, subject),
        });
        let results =
            keys.issuer(&header.target)?.active_results(kind, &people.collect::<Vec<_>>());
        let issued = results.iter().map(|it| it.failure.is_none().then_some(it.id.as_str()));
        entry.batch = Some(Batch::of(header.target.as_str(), issued));
        Ok(LinkageAnswer { results })
    }
}

fn person(header: &Header, subject: &[u8]) -> Result<GlobalId, Refusal> {
    may_cross(header, GlobalId::from_subject(subject).ok_or_else(Refusal::bad_ticket)?)
}
