//! Domains whose pseudonyms are stored. A pseudonym there is the local ID of a random UUID, and
//! its row holds the original's local ID under the same key version. Without that row, no key
//! leads from one to the other.

use std::collections::HashMap;
use std::sync::Arc;

use hospes_audit::{Actor, Batch, Entry, Event};
use hospes_crypto::{GlobalId, Kind, LocalId, Scheme, random_bytes};
use hospes_federation::limits::BATCH_IDS;
use hospes_federation::{Callers, ContextName, Role};
use hospes_proto::Refusal;
use hospes_proto::v1::pseudonym_service_server::PseudonymService;
use hospes_proto::v1::{
    AssignPseudonymsRequest, AssignPseudonymsResponse, AssignedPseudonyms, ErasePseudonymsRequest,
    ErasePseudonymsResponse, ErrorReason, IdResult, PseudonymDomain, RecoverPseudonymsRequest,
    RecoverPseudonymsResponse,
};
use hospes_store::{PersonIds, Pseudonym, PseudonymSeed, Pseudonyms};
use tonic::{Request, Response, Status};
use zeroize::Zeroizing;

use crate::keys::bad_local_id;
use crate::people::{global_id, kind, short_text, within_batch_limit};
use crate::{Idp, Keys};

/// In one reply, and so for one original.
const MAX_PSEUDONYMS: u64 = BATCH_IDS as u64;

#[derive(Clone)]
struct Domain {
    name: String,
    context: ContextName,
    kind: Kind,
    keys: Arc<Keys>,
}

/// One original's IDs under every key version that is still held.
type Original = Result<PersonIds, Refusal>;

#[tonic::async_trait]
impl PseudonymService for Idp {
    async fn assign_pseudonyms(
        &self,
        request: Request<AssignPseudonymsRequest>,
    ) -> Result<Response<AssignPseudonymsResponse>, Status> {
        let actor = self.gateway_account(&request, &request.get_ref().actor)?;
        let AssignPseudonymsRequest { domain, global_ids, add, add_if_none, .. } =
            request.into_inner();
        let domain = self.domain(domain)?;
        let originals = self.originals(&domain, global_ids)?;

        let (named, wanted) = (domain.name.clone(), originals.clone());
        let assigned = self.store.task(move |store| match (add, add_if_none) {
            (0, false) => store.read_pseudonyms(&named, |table| find(table, &wanted, false)),
            (0, true) => store.write_pseudonyms(&named, |table| find(table, &wanted, true)),
            _ => store.write_pseudonyms(&named, |table| add_more(table, &wanted, add)),
        });
        let assigned = assigned.await?;

        let stored = assigned.iter().map(|it| Some(it.as_ref().ok()?.first()?.original));
        let mut entry = domain.entry(Entry::new(Event::Issue, actor), stored);
        entry.details.extend((add > 0).then(|| ("added to each".into(), add.to_string())));
        let result = |found: Result<Vec<Pseudonym>, Refusal>| match found
            .and_then(|found| found.iter().map(|it| domain.text_of(it)).collect())
        {
            Ok(pseudonyms) => AssignedPseudonyms { pseudonyms, failure: None },
            Err(why) => AssignedPseudonyms { failure: Some(why.into()), ..Default::default() },
        };
        let response =
            AssignPseudonymsResponse { results: assigned.into_iter().map(result).collect() };
        Ok(Response::new(self.log.record_outcome(entry, Ok(response)).await?))
    }

    async fn recover_pseudonyms(
        &self,
        request: Request<RecoverPseudonymsRequest>,
    ) -> Result<Response<RecoverPseudonymsResponse>, Status> {
        let actor = self.gateway_account(&request, &request.get_ref().actor)?;
        let RecoverPseudonymsRequest { domain, pseudonyms, reason, .. } = request.into_inner();
        within_batch_limit(pseudonyms.len(), BATCH_IDS)?;
        let domain = self.domain(domain)?;
        let ciphers = domain.keys.context(&domain.context)?;
        let seeds = ciphers.recover_all(pseudonyms.iter().map(String::as_str), Some(domain.kind));
        let seeds: Vec<_> = seeds.iter().map(|uuid| seed_of(uuid.as_ref()?)).collect();

        let (named, wanted) =
            (domain.name.clone(), Vec::from_iter(seeds.iter().flatten().copied()));
        let rows =
            self.store.task(move |store| store.read_pseudonyms(&named, |it| it.originals(&wanted)));
        let mut rows = rows.await.map_err(Refusal::from)?.into_iter();
        let recover = |seed: &Option<PseudonymSeed>| {
            let original = seed.and_then(|_| rows.next()?).ok_or_else(bad_local_id)?;
            let original = original.ok_or_else(|| {
                Refusal::new(ErrorReason::NoPseudonym, "this pseudonym has been anonymised")
            })?;
            ciphers.recover(&original.to_text(), Some(domain.kind))
        };
        let found: Vec<_> = seeds.iter().map(recover).collect();

        let stored = found.iter().map(|it| Some(it.as_ref().ok()?.0));
        let mut entry = domain.entry(Entry::new(Event::Recovery, actor), stored);
        entry.reason = short_text("a reason", &reason)?.into();
        let found = self.log.record_outcome(entry, Ok(found)).await?;
        let result = |found: Result<(_, GlobalId), Refusal>| match found {
            Ok((_, it)) => IdResult { id: it.expose_text().to_string(), ..IdResult::default() },
            Err(refusal) => refusal.into(),
        };
        let results = found.into_iter().map(result).collect();
        Ok(Response::new(RecoverPseudonymsResponse { results }))
    }

    async fn erase_pseudonyms(
        &self,
        request: Request<ErasePseudonymsRequest>,
    ) -> Result<Response<ErasePseudonymsResponse>, Status> {
        let actor = self.gateway_account(&request, &request.get_ref().actor)?;
        let ErasePseudonymsRequest { domain, global_ids, anonymize, .. } = request.into_inner();
        let domain = self.domain(domain)?;
        let originals = self.originals(&domain, global_ids)?;

        let (named, wanted) = (domain.name.clone(), originals.clone());
        let counts =
            self.store.task(move |store| store.read_pseudonyms(&named, |it| count(it, &wanted)));
        let counts = counts.await?;
        let held = |original: Original| {
            original.and_then(|it| {
                counts.contains_key(&it.active).then_some(it).ok_or_else(no_pseudonym)
            })
        };
        let originals: Vec<_> = originals.into_iter().map(held).collect();

        // The log and the table cannot be written at once, and no erasure may go unlogged.
        let act = if anonymize { "anonymize originals" } else { "delete pseudonyms" };
        let erased = originals.iter().map(|it| Some(it.as_ref().ok()?.active));
        self.log.record_outcome(domain.entry(Entry::act(act, actor), erased), Ok(())).await?;
        let ids = every_id(&originals);
        let erase = move |table: &Pseudonyms<'_>| {
            ids.iter()
                .try_for_each(|id| if anonymize { table.anonymize(id) } else { table.delete(id) })
        };
        let erased = self.store.task(move |store| store.write_pseudonyms(&domain.name, erase));
        erased.await.map_err(Refusal::from)?;
        let results = originals.into_iter().map(|it| it.err().map(Into::into).unwrap_or_default());
        Ok(Response::new(ErasePseudonymsResponse { results: results.collect() }))
    }
}

impl Idp {
    /// Admits the member's own gateway, which acts for `account`.
    pub(crate) fn gateway_account<T>(
        &self,
        request: &Request<T>,
        account: &str,
    ) -> Result<Actor, Refusal> {
        let caller = self.node.admit(request, Callers::Own(&[Role::Gateway]))?;
        Ok(self.actor(short_text("an actor", account)?, Some(&caller)))
    }

    fn domain(&self, domain: Option<PseudonymDomain>) -> Result<Domain, Refusal> {
        let domain = domain.ok_or_else(|| Refusal::bad_request("the domain is missing"))?;
        let (context, kind) = (self.own_context(&domain.context)?, kind(&domain.kind)?);
        short_text("a domain's name", &domain.name)?;
        Ok(Domain { name: domain.name, keys: self.keys.for_issuing(&context)?, context, kind })
    }

    fn originals(&self, domain: &Domain, texts: Vec<String>) -> Result<Vec<Original>, Refusal> {
        let (texts, reading) = (Zeroizing::new(texts), self.reading());
        within_batch_limit(texts.len(), BATCH_IDS)?;
        let (ciphers, issuer) =
            (domain.keys.context(&domain.context)?, domain.keys.issuer(&domain.context)?);
        let original = |text: &String| {
            let person = global_id(text, reading)?;
            let active = issuer.active(domain.kind, &person)?;
            let mut others = ciphers.every_id(domain.kind, &person);
            others.retain(|id| *id != active);
            Ok(PersonIds { active, others })
        };
        Ok(texts.iter().map(original).collect())
    }
}

impl Domain {
    fn text_of(&self, pseudonym: &Pseudonym) -> Result<String, Refusal> {
        let subject = [&[Scheme::Uuid as u8][..], &pseudonym.seed, &[0; 3]].concat();
        let ciphers = self.keys.context(&self.context)?;
        let ids = GlobalId::from_subject(&subject).map(|uuid| ciphers.every_id(self.kind, &uuid));
        let id = ids.into_iter().flatten().find(|it| it.version() == pseudonym.original.version());
        Ok(id.ok_or_else(bad_local_id)?.to_text())
    }

    /// An entry has the originals and never the pseudonyms, or it would outlive their erasure.
    fn entry(&self, entry: Entry, originals: impl Iterator<Item = Option<LocalId>>) -> Entry {
        let texts: Vec<_> = originals.map(|id| id.map(|id| id.to_text())).collect();
        let batch = Batch::of(self.context.as_str(), texts.iter().map(Option::as_deref));
        Entry { batch: Some(batch), ..entry }.with("kind", self.kind).with("domain", &self.name)
    }
}

type Found = Vec<Result<Vec<Pseudonym>, Refusal>>;

/// Each original's pseudonyms, oldest first.
fn find(
    table: &Pseudonyms<'_>,
    originals: &[Original],
    add_if_none: bool,
) -> Result<Found, Refusal> {
    let counts = count(table, originals)?;
    within_reply(originals.iter().flatten().filter_map(|it| counts.get(&it.active)).sum())?;
    let ids = every_id(originals);
    let mut held: HashMap<_, _> = ids.iter().copied().zip(table.of(&ids)?).collect();
    let mut found = Vec::new();
    for original in originals {
        let stored = original.iter().flat_map(PersonIds::iter).filter_map(|id| held.get(id));
        let mut stored: Vec<_> = stored.flatten().cloned().collect();
        stored.sort_by_key(|it| it.position);
        if let Ok(original) = original
            && stored.is_empty()
            && add_if_none
        {
            stored.push(add(table, original, 0)?);
            held.insert(original.active, stored.clone());
        }
        let any = (!stored.is_empty()).then_some(stored).ok_or_else(no_pseudonym);
        found.push(original.clone().and(any));
    }
    Ok(found)
}

/// Each original's new pseudonyms.
fn add_more(table: &Pseudonyms<'_>, originals: &[Original], more: u32) -> Result<Found, Refusal> {
    within_reply(originals.len() as u64 * u64::from(more))?;
    let (mut counts, mut found) = (count(table, originals)?, Vec::new());
    for original in originals {
        let room = original.clone().and_then(|original| {
            let held = counts.entry(original.active).or_default();
            let positions = *held..*held + u64::from(more);
            if positions.end > MAX_PSEUDONYMS {
                let message = format!("an original has at most {MAX_PSEUDONYMS} pseudonyms");
                return Err(Refusal::new(ErrorReason::Limit, message));
            }
            *held = positions.end;
            Ok((original, positions))
        });
        found.push(match room {
            Ok((it, positions)) => {
                Ok(positions.map(|at| add(table, &it, at)).collect::<Result<_, _>>()?)
            }
            Err(refusal) => Err(refusal),
        });
    }
    Ok(found)
}

fn add(table: &Pseudonyms<'_>, original: &PersonIds, position: u64) -> Result<Pseudonym, Refusal> {
    let pseudonym =
        Pseudonym { seed: random_bytes(), original: original.active, position: position as u32 };
    table.add(&pseudonym)?;
    Ok(pseudonym)
}

/// By the active ID of each original that has any.
fn count(table: &Pseudonyms<'_>, originals: &[Original]) -> Result<HashMap<LocalId, u64>, Refusal> {
    let mut counts = table.count(&every_id(originals))?.into_iter();
    let totals = originals.iter().flatten();
    let totals = totals.map(|it| (it.active, counts.by_ref().take(it.iter().count()).sum()));
    Ok(totals.filter(|&(_, total)| total > 0).collect())
}

fn every_id(originals: &[Original]) -> Vec<LocalId> {
    originals.iter().flatten().flat_map(PersonIds::iter).copied().collect()
}

fn seed_of(uuid: &GlobalId) -> Option<PseudonymSeed> {
    let value = uuid.expose_subject().strip_prefix(&[Scheme::Uuid as u8])?;
    value.first_chunk().copied()
}

fn within_reply(pseudonyms: u64) -> Result<(), Refusal> {
    let message = format!("a request gives at most {MAX_PSEUDONYMS} pseudonyms; split it");
    (pseudonyms <= MAX_PSEUDONYMS)
        .then_some(())
        .ok_or_else(|| Refusal::new(ErrorReason::Limit, message))
}

fn no_pseudonym() -> Refusal {
    Refusal::new(ErrorReason::NoPseudonym, "this original has no pseudonym in the domain")
}
