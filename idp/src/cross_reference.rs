//! The gateway's view of patients who have several identities. It can join identities and never
//! separate them, and a block covers all that are joined, so nothing here can lift one.

use std::cmp::Reverse;

use hospes_audit::{Batch, Entry, Event};
use hospes_crypto::{GlobalId, Kind, LocalId};
use hospes_proto::Refusal;
use hospes_proto::v1::cross_reference_service_server::CrossReferenceService;
use hospes_proto::v1::{
    ErrorReason, FactChange, FeedPatientRequest, FeedPatientResponse, ResolvePatientRequest,
    ResolvePatientResponse,
};
use hospes_store::{Loader, Outcome, Snapshot};
use tonic::{Request, Response, Status};

use crate::facts::{Changed, Facts};
use crate::people::{global_id, within_batch_limit};
use crate::{Idp, Keys};

const MAX_OTHER_IDENTIFIERS: usize = 100;

/// What the store has of one identifier's patient.
struct Identity {
    id: GlobalId,
    /// The identity by which peers are asked.
    main: GlobalId,
    is_stored: bool,
    is_joined: bool,
    has_facts_or_records: bool,
}

#[tonic::async_trait]
impl CrossReferenceService for Facts {
    async fn resolve_patient(
        &self,
        request: Request<ResolvePatientRequest>,
    ) -> Result<Response<ResolvePatientResponse>, Status> {
        let actor = self.idp.gateway_account(&request, &request.get_ref().actor)?;
        let ResolvePatientRequest { context, patient, .. } = request.into_inner();
        let mut entry = Entry::new(Event::Issue, actor).with("kind", Kind::Patient);
        let resolved = self.idp.resolve(&context, &patient, &mut entry).await;
        let local_id = self.idp.log.record_outcome(entry, resolved).await?;
        Ok(Response::new(ResolvePatientResponse { local_id }))
    }

    async fn feed_patient(
        &self,
        request: Request<FeedPatientRequest>,
    ) -> Result<Response<FeedPatientResponse>, Status> {
        let actor = self.idp.gateway_account(&request, &request.get_ref().actor)?;
        let (entry, request) = (Entry::act("feed patient", actor), request.into_inner());
        within_batch_limit(request.others.len(), MAX_OTHER_IDENTIFIERS)?;
        let begun = entry.clone();
        let change = self.change(move |idp, keys, loader| idp.feed(keys, loader, &request, begun));
        let change = self.idp.log.record_refusal(&entry, change.await).await?;
        Ok(Response::new(FeedPatientResponse { created: change == FactChange::Added }))
    }
}

impl Idp {
    async fn resolve(
        &self,
        context: &str,
        text: &str,
        entry: &mut Entry,
    ) -> Result<String, Refusal> {
        let (context, given) = (self.own_context(context)?, text.parse::<LocalId>().ok());
        let patient = match given {
            Some(_) => self.keys.get().context(&context)?.recover(text, Some(Kind::Patient))?.1,
            None => global_id(text, self.reading())?,
        };
        let keys = self.keys.for_issuing(&context)?;
        let main = self.identities(&keys, &patient).await?.into_iter().next();
        let main = main.filter(|main| *main != patient);
        entry.details.extend(main.as_ref().map(|_| ("from".into(), "another identity".into())));
        let id = match (main, given) {
            (None, Some(given)) => given,
            (main, _) => keys.issuer(&context)?.active(Kind::Patient, &main.unwrap_or(patient))?,
        };
        let id = id.to_text();
        entry.batch = Some(Batch::of(context.as_str(), [Some(id.as_str())]));
        Ok(id)
    }

    /// Its outcome is `Added` if the patient's own identifier is new.
    fn feed(
        &self,
        keys: &Keys,
        loader: &mut Loader,
        request: &FeedPatientRequest,
        entry: Entry,
    ) -> Result<Changed, Refusal> {
        let is_duplicate = !request.replaced_by.is_empty();
        let others =
            if is_duplicate { std::slice::from_ref(&request.replaced_by) } else { &request.others };
        // The loader's own view lacks the blocks and consents that people have entered.
        let (patient, others) = self.store.read(|facts| {
            let identify = |text: &String| self.identity(keys, facts, text);
            let others = others.iter().map(identify).collect::<Result<Vec<_>, _>>()?;
            Ok::<_, Refusal>((identify(&request.patient)?, others))
        })?;
        if !request.may_merge && (is_duplicate || are_several_patients(&patient, &others)) {
            return Err(Refusal::new(
                ErrorReason::CallerNotAllowed,
                "this would merge two patients, and this account lacks the right `merge`",
            ));
        }

        let ids = self.patient_ids(keys, &patient.id)?;
        loader.person(&ids)?;
        let mut entries = vec![Entry { patient: Some(ids.active), ..entry.clone() }];
        let joins = match others.first().filter(|_| is_duplicate) {
            Some(survivor) => vec![replacement(&patient, survivor)],
            None => joins_to_the_best(&patient, &others),
        };
        let merging = entry.with("act", "merge patient");
        for (from, into) in joins {
            let one = loader.person(&self.patient_ids(keys, from)?)?;
            let other = loader.person(&self.patient_ids(keys, into)?)?;
            let facts = loader.snapshot();
            if facts.identities(one)?.contains(&other) {
                continue;
            }
            // A source that still has the mistake would send it again with every update.
            if facts.were_separated(one, other)? {
                return Err(Refusal::new(
                    ErrorReason::NotPossible,
                    "the operator has separated two of these identities; correct the source, or \
                     have them joined with `hospes patient merge`",
                ));
            }
            let (from, into) = (from.expose_text(), into.expose_text());
            entries.extend(self.merge(keys, loader, (&from, &into), &merging)?.1);
            loader.attribute_link_to_feed(one)?;
        }
        Ok((if patient.is_stored { Outcome::Unchanged } else { Outcome::Added }, entries))
    }

    fn identity(&self, keys: &Keys, facts: &Snapshot, text: &str) -> Result<Identity, Refusal> {
        let id = self.patient(keys, text)?;
        let Some(person) = facts.person(&self.patient_ids(keys, &id)?)? else {
            let main = id.clone();
            return Ok(Identity {
                id,
                main,
                is_stored: false,
                is_joined: false,
                has_facts_or_records: false,
            });
        };
        let identities = facts.identities(person)?;
        let main = facts.local_id(identities.first().copied().unwrap_or(person))?;
        Ok(Identity {
            id,
            main: self.patient(keys, &main.to_text())?,
            is_stored: true,
            is_joined: identities.len() > 1,
            has_facts_or_records: !facts.facts_of_patient(person)?.is_empty()
                || !facts.records_of(person)?.is_empty(),
        })
    }
}

fn are_several_patients(patient: &Identity, others: &[Identity]) -> bool {
    let mut known = [patient].into_iter().chain(others).filter(|it| it.has_facts_or_records);
    known.next().is_some_and(|first| known.any(|other| other.main != first.main))
}

/// Which identity joins which. The duplicate's national number stays the main identity if the
/// survivor has none, since peers can be asked by nothing else.
fn replacement<'a>(
    duplicate: &'a Identity,
    survivor: &'a Identity,
) -> (&'a GlobalId, &'a GlobalId) {
    match crosses(&duplicate.main) && !crosses(&duplicate.id) && !crosses(&survivor.main) {
        true => (&survivor.main, &duplicate.id),
        false => (&duplicate.id, &survivor.id),
    }
}

/// All join the one that peers can be asked by, or else the one that is best known. A number that
/// is tied to another person therefore fails to join, and does not bring that person along.
fn joins_to_the_best<'a>(
    patient: &'a Identity,
    others: &'a [Identity],
) -> Vec<(&'a GlobalId, &'a GlobalId)> {
    let all = || [patient].into_iter().chain(others);
    let rank = |it: &&Identity| {
        Reverse((crosses(&it.id), crosses(&it.main), it.is_joined, it.has_facts_or_records))
    };
    let best = all().min_by_key(rank).unwrap_or(patient);
    all().filter(|it| it.main != best.main).map(|it| (&it.id, &best.id)).collect()
}

fn crosses(id: &GlobalId) -> bool {
    id.scheme().crosses_members()
}
