//! The source's half of a translation: from a ticket to a transfer.

use std::collections::BTreeSet;

use hospes_audit::{Batch, Entry};
use hospes_crypto::{GlobalId, Kind};
use hospes_federation::limits::{BATCH_IDS, CLOCK_SKEW};
use hospes_federation::{Header, MemberName, Role};
use hospes_proto::Refusal;
use hospes_proto::v1::{
    ErrorReason, LinkageTicket, LinkageTransfer, Sealed, TicketBody, TransferBody, VisitTicket,
    VisitTransfer, ticket_body, transfer_body,
};
use hospes_store::{Debit, Grant, GrantRefusal, GrantScope};
use zeroize::Zeroize;

use crate::conversion::{LONG_SUBJECT_PLACE, SUBJECT_BYTES};
use crate::people::{kind, within_batch_limit};
use crate::{Idp, Keys, proof};

impl Idp {
    pub(crate) async fn convert_ticket(
        &self,
        header: &Header,
        ticket: &Sealed,
        entry: &mut Entry,
    ) -> Result<Vec<u8>, Refusal> {
        let keys = self.keys.get();
        let (own, target) = (self.node.member(), header.target.member());
        let sealed_by = |member: &MemberName| {
            let (pdp, own_keys) = (member.service(Role::Pdp), &keys.ring.sealing_keys);
            let body =
                self.sealer.open::<TicketBody>(own_keys, &pdp, &ticket.header, &ticket.envelope);
            body.ok().and_then(|body| body.kind)
        };
        // Each kind counts only from the one PDP that may seal it.
        let transfer = if let Some(ticket_body::Kind::Visit(visit)) = sealed_by(own) {
            entry.actor.member = own.to_string();
            transfer_body::Kind::Visit(self.convert_visit(&keys, header, visit, entry)?)
        } else if let Some(ticket_body::Kind::Linkage(linkage)) = sealed_by(target) {
            entry.actor.member = target.to_string();
            self.charge(&keys, header, ticket, &linkage, entry).await?;
            let withheld = self.withheld(keys.clone(), header, &linkage).await?;
            transfer_body::Kind::Linkage(convert_linkage(&keys, header, linkage, &withheld, entry)?)
        } else {
            return Err(Refusal::bad_ticket());
        };
        let mut body = TransferBody { kind: Some(transfer) };
        let to = target.service(Role::Idp);
        let envelope = self.sealer.seal(&keys.ring.sealing_keys, &to, &ticket.header, &body);
        wipe(&mut body);
        envelope
    }

    fn convert_visit(
        &self,
        keys: &Keys,
        header: &Header,
        visit: VisitTicket,
        entry: &mut Entry,
    ) -> Result<VisitTransfer, Refusal> {
        let asked = self.node.directory().asks(header.target.member());
        if !header.suits_a_visit()
            || !asked
            || !keys.ring.own_keys().any(|key| proof::holds(key, &visit))
        {
            return Err(Refusal::bad_ticket());
        }
        if visit.token_expires_unix_seconds <= self.node.now().as_second() {
            return Err(Refusal::new(
                ErrorReason::TicketOutOfTime,
                "the doctor's token has expired",
            ));
        }
        let ciphers = keys.context(&header.source)?;
        // Any version will do, and the first may have been destroyed since the token was issued.
        let recover = |ids: &[String], kind| {
            let recovered = ids.iter().find_map(|id| ciphers.recover(id, Some(kind)).ok());
            recovered.ok_or_else(Refusal::bad_ticket)
        };
        let (doctor_id, doctor) = recover(&visit.doctor_ids, Kind::Practitioner)?;
        let (patient_id, patient) = recover(&visit.patient_ids, Kind::Patient)?;
        (entry.actor.practitioner, entry.patient) = (Some(doctor_id), Some(patient_id));
        Ok(VisitTransfer {
            doctor_subject: may_cross(header, doctor)?.expose_whole_subject().into(),
            patient_subject: may_cross(header, patient)?.expose_whole_subject().into(),
            statement: visit.statement,
        })
    }

    /// Bad IDs are charged too, so that guessing is never free.
    async fn charge(
        &self,
        keys: &Keys,
        header: &Header,
        ticket: &Sealed,
        linkage: &LinkageTicket,
        entry: &mut Entry,
    ) -> Result<(), Refusal> {
        within_batch_limit(linkage.local_ids.len(), BATCH_IDS)?;
        let (source, target, kind) = (&header.source, &header.target, kind(&linkage.kind)?);
        let debit = Debit {
            scope: GrantScope { source: source.to_string(), target: target.to_string(), kind },
            ids: linkage.local_ids.len() as u64,
            ticket_tag: keys.ring.own_key.tag([&b"debit"[..], &ticket.header, &ticket.envelope]),
            forget_after: header.expires.saturating_add(CLOCK_SKEW * 2).unwrap_or(header.expires),
        };
        let (now, keys) = (self.node.now(), self.keys.get());
        let is_genuine = move |it: &Grant| keys.has_vouched_for(&it.terms.to_bytes(), &it.tag);
        let grant = self.store.task(move |store| store.debit(&debit, now, is_genuine)).await?;
        let grant = grant.map_err(|refusal| match refusal {
            GrantRefusal::NoGrant => Refusal::new(
                ErrorReason::NoGrant,
                format!(
                    "no grant stands for {kind} IDs from {source} to {target}; ask its operator"
                ),
            ),
            GrantRefusal::OverBudget => Refusal::new(
                ErrorReason::OverBudget,
                format!("the grant from {source} to {target} has too little budget for this batch"),
            ),
        })?;
        entry.details.insert("grant".into(), grant.number.to_string());
        entry.purpose = grant.terms.purpose;
        Ok(())
    }
}

fn convert_linkage(
    keys: &Keys,
    header: &Header,
    linkage: LinkageTicket,
    withheld: &BTreeSet<usize>,
    entry: &mut Entry,
) -> Result<LinkageTransfer, Refusal> {
    let (ciphers, kind) = (keys.context(&header.source)?, kind(&linkage.kind)?);
    let mut subjects = Vec::with_capacity(linkage.local_ids.len() * SUBJECT_BYTES);
    let mut long_subjects = Vec::new();
    // A withheld ID fails as a bad one does, since a block is itself something about the patient.
    let asked = linkage.local_ids.iter().enumerate();
    let asked = asked.map(|(place, id)| if withheld.contains(&place) { "" } else { id.as_str() });
    let people = ciphers.recover_all(asked, Some(kind));
    let converted = people.iter().zip(&linkage.local_ids).map(|(person, id)| {
        let failure = match person {
            Some(person) if crosses(header, person) => {
                if person.is_long() {
                    subjects.extend(LONG_SUBJECT_PLACE);
                    long_subjects.push(person.expose_whole_subject().to_vec());
                } else {
                    subjects.extend_from_slice(person.expose_whole_subject());
                }
                return Some(id.trim());
            }
            Some(_) => ErrorReason::MemberOnlyId,
            None => ErrorReason::BadLocalId,
        };
        subjects.extend([0, failure as u8].into_iter().chain([0; SUBJECT_BYTES - 2]));
        None
    });
    entry.batch = Some(Batch::of(header.source.as_str(), converted));
    entry
        .details
        .extend((!withheld.is_empty()).then(|| ("blocked".into(), withheld.len().to_string())));
    Ok(LinkageTransfer { kind: linkage.kind, subjects, long_subjects })
}

pub(crate) fn may_cross(header: &Header, person: GlobalId) -> Result<GlobalId, Refusal> {
    if crosses(header, &person) { Ok(person) } else { Err(member_only()) }
}

/// Both IdPs ask this, since a `text` number would name a stranger at another member.
fn crosses(header: &Header, person: &GlobalId) -> bool {
    person.scheme().crosses_members() || header.source.member() == header.target.member()
}

pub(crate) fn member_only() -> Refusal {
    Refusal::new(ErrorReason::MemberOnlyId, "this person has only a number of their own member")
}

/// Generated messages do not wipe themselves.
pub(crate) fn wipe(transfer: &mut TransferBody) {
    match &mut transfer.kind {
        Some(transfer_body::Kind::Visit(visit)) => {
            visit.doctor_subject.zeroize();
            visit.patient_subject.zeroize();
        }
        Some(transfer_body::Kind::Linkage(linkage)) => {
            linkage.subjects.zeroize();
            linkage.long_subjects.zeroize();
        }
        None => {}
    }
}
