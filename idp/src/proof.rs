//! The IdP's note to itself that someone signed in for this doctor and this patient. A visit must
//! carry it, so a PDP that is broken into cannot have IDs of its own choosing converted.

use hospes_crypto::{GlobalId, Kind, MacKey};
use hospes_federation::ContextName;
use hospes_proto::Refusal;
use hospes_proto::v1::VisitTicket;

use crate::Keys;

impl Keys {
    /// A visit by invented people, who cannot sign in. Only whoever has opened the keyring can
    /// make one; no service does.
    pub fn invent_visit(
        &self,
        context: &ContextName,
        (doctor, patient): (&GlobalId, &GlobalId),
        expires: i64,
    ) -> Result<VisitTicket, Refusal> {
        let issuer = self.issuer(context)?;
        let doctor_ids = issuer.all(Kind::Practitioner, doctor)?.to_texts();
        let patient_ids = issuer.all(Kind::Patient, patient)?.to_texts();
        Ok(VisitTicket {
            proof: make(&self.ring.own_key, &doctor_ids, &patient_ids, expires),
            doctor_ids,
            patient_ids,
            token_expires_unix_seconds: expires,
            statement: Vec::new(),
        })
    }
}

pub(crate) fn make(key: &MacKey, doctor: &[String], patient: &[String], expires: i64) -> Vec<u8> {
    key.tag(fields(doctor, patient, &expires.to_be_bytes())).into()
}

pub(crate) fn holds(key: &MacKey, visit: &VisitTicket) -> bool {
    let expires = visit.token_expires_unix_seconds.to_be_bytes();
    key.verifies(fields(&visit.doctor_ids, &visit.patient_ids, &expires), &visit.proof)
}

fn fields<'a>(
    doctor: &'a [String],
    patient: &'a [String],
    expires: &'a [u8],
) -> impl Iterator<Item = &'a [u8]> {
    let list = |label: &'a str, ids: &'a [String]| {
        [label.as_bytes()].into_iter().chain(ids.iter().map(String::as_bytes))
    };
    [b"visit", expires].into_iter().chain(list("doctor", doctor)).chain(list("patient", patient))
}
