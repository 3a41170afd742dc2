//! A request by one of the member's own staff, and the tickets that take it to peers.

use hospes_audit::Entry;
use hospes_exchange::{AccessClaims, Claims};
use hospes_federation::{Header, MemberName, Role};
use hospes_proto::Refusal;
use hospes_proto::v1::{
    ErrorReason, PeerChoice, PeerTicket, Sealed, TicketBody, VisitTicket, ticket_body,
};
use hospes_store::PersonIds;
use prost::Message;

use crate::decision::{Claimed, Unlogged, Wanted};
use crate::situation::Asking;
use crate::{Pdp, statement};

pub(crate) type Token = Claims<AccessClaims>;

impl Pdp {
    pub(crate) async fn decide_at_home(
        &self,
        token: &Token,
        wanted: Wanted,
        entry: &mut Entry,
    ) -> Result<Unlogged, Refusal> {
        let asking = self.asking_at_home(token, entry)?;
        let claimed = Claimed::ByToken { overrule_reason: token.private.overrule.clone() };
        let mut decision = self.decide(asking, claimed, wanted, entry).await?;
        if decision.situation.doctor.name.is_empty() {
            decision.situation.doctor.name.clone_from(&token.sub);
        }
        Ok(decision)
    }

    pub(crate) fn asking_at_home(
        &self,
        token: &Token,
        entry: &mut Entry,
    ) -> Result<Asking, Refusal> {
        entry.actor.user.clone_from(&token.sub);
        let AccessClaims { doctor, patient, purpose, .. } = &token.private;
        let ids = PersonIds::parse(doctor).zip(PersonIds::parse(patient));
        let (doctor, patient) = ids.ok_or_else(|| Refusal::bad_request("the token has no IDs"))?;
        let occasion = self.occasion(self.node.member().clone(), purpose);
        let asking = Asking { doctor, patient, occasion };
        asking.describe(entry);
        Ok(asking)
    }

    /// The peers that a query goes to, and what the doctor should know about that.
    pub(crate) fn peers_to_ask(
        &self,
        token: &Token,
        choice: &PeerChoice,
    ) -> Result<(Vec<MemberName>, Option<&'static str>), Refusal> {
        let directory = self.node.directory();
        let mut named = Vec::new();
        for name in &choice.named {
            let member: MemberName = name.parse().map_err(Refusal::bad_request)?;
            if !directory.asks(&member) {
                let message = format!("{member} is no peer that this member asks");
                return Err(Refusal::new(ErrorReason::UnknownMember, message));
            }
            named.push(member);
        }
        let members = directory.peers().map(|peer| peer.card.member.clone());
        let mut peers: Vec<_> = members.filter(|member| directory.asks(member)).collect();
        if !named.is_empty() {
            peers.retain(|peer| named.contains(peer));
        }
        let not_asked = if choice.none || peers.is_empty() {
            None
        } else if token.private.proof.is_empty() {
            Some("peers were not asked: the patient or the doctor has only a number of this member")
        } else if named.is_empty() && !self.settings.ask_all_peers {
            Some("peers were not asked: this member asks only those that the doctor names")
        } else {
            return Ok((peers, None));
        };
        Ok((Vec::new(), not_asked))
    }

    /// Each peer that may be asked gets a ticket of its own, with an id that no other peer sees.
    pub(crate) fn seal_visits(
        &self,
        token: &Token,
        decision: &Unlogged,
        entry: &mut Entry,
    ) -> Result<Vec<PeerTicket>, Refusal> {
        let visit = VisitTicket {
            doctor_ids: token.private.doctor.clone(),
            patient_ids: token.private.patient.clone(),
            token_expires_unix_seconds: token.exp,
            proof: token.private.proof.clone(),
            statement: statement::vouch(&decision.situation).encode_to_vec(),
        };
        let body = TicketBody { kind: Some(ticket_body::Kind::Visit(visit)) };
        let (own, keys) = (self.node.member(), self.sealing_keys.get());
        let seal = |peer: &MemberName| {
            let header = Header::new(own.main_context(), peer.main_context(), self.node.now());
            entry.add_ticket(peer.as_str(), &header.id);
            let header = header.to_bytes();
            let envelope = self.sealer.seal(&keys, &own.service(Role::Idp), &header, &body)?;
            Ok(PeerTicket { member: peer.to_string(), ticket: Some(Sealed { header, envelope }) })
        };
        let asked = decision.peers.iter().filter(|(_, verdict)| verdict.opens());
        asked.map(|(peer, _)| peer).map(seal).collect()
    }
}
