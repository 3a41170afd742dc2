//! A peer's ticket, for another policy engine. That engine knows nothing of the patient's will,
//! so it gets the IDs only if the will keeps no record from the request.

use hospes_audit::{Entry, Flag};
use hospes_proto::Refusal;
use hospes_proto::v1::{ErrorReason, RedeemTicketResponse, Statement};

use crate::situation::{Asking, Situation};
use crate::will::Blocked;
use crate::{Pdp, statement};

/// Those whose overrule breaks a block that yields, as in the default policy.
const DOCTORS: [&str; 2] = ["physician", "gp"];

impl Pdp {
    pub(crate) async fn hand_over(
        &self,
        (asking, statement): (Asking, Statement),
        entry: &mut Entry,
    ) -> Result<RedeemTicketResponse, Refusal> {
        asking.describe(entry);
        statement::describe(&statement, &asking.occasion.origin, entry);
        let (asking, statement) = self.count_exceptions((asking, statement), entry).await?;
        let (doctor_ids, patient_ids) = (asking.doctor.to_texts(), asking.patient.to_texts());
        let gathered = self.store.task(move |store| {
            store.read(|facts| Situation::gather(facts, asking.parties(facts)?, asking.occasion))
        });
        let mut situation = gathered.await?;
        situation.believe(statement.clone());

        let is_doctor = situation.doctor.posts.iter().any(|it| DOCTORS.contains(&it.role.as_str()));
        let blocked = situation.blocks_any_record();
        let may_pass = match blocked {
            Blocked::No => true,
            Blocked::ButForEmergencies => is_doctor && !statement.overrule_reason.is_empty(),
            Blocked::Firmly => false,
        };
        let lacks_consent =
            self.settings.access.require_consent && !situation.will.consents_to_all();
        if !may_pass || lacks_consent {
            let message = "the patient's will keeps records from this request; answer the peer as \
                           for an unknown patient";
            return Err(Refusal::new(ErrorReason::Withheld, message));
        }
        entry.review.extend((blocked != Blocked::No).then_some(Flag::BlockBroken));
        Ok(RedeemTicketResponse { doctor_ids, patient_ids, statement: Some(statement) })
    }
}
