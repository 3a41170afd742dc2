//! A privacy officer records what a patient wants.

use hospes_audit::{Entry, Event};
use hospes_crypto::{Kind, LocalId, Scheme};
use hospes_import::identifier::restore;
use hospes_proto::Refusal;
use hospes_proto::v1::will_service_server::WillService;
use hospes_proto::v1::{
    self, EndWishRequest, EndWishResponse, ErrorReason, FactRow, ListWishesRequest,
    ListWishesResponse, RecordWishRequest, RecordWishResponse,
};
use hospes_store::{Detail, Loader, Outcome, Person, PersonIds, Snapshot, Wish};
use jiff::Timestamp;
use tonic::{Request, Response, Status};

use crate::facts::Facts;
use crate::people::global_id;
use crate::{Idp, Keys};

const BLOCKS: &str = "blocks";
const CONSENTS: &str = "consents";

#[tonic::async_trait]
impl WillService for Facts {
    async fn list_wishes(
        &self,
        request: Request<ListWishesRequest>,
    ) -> Result<Response<ListWishesResponse>, Status> {
        let mut entry = self.begin(&request, "list wishes").await?;
        let ids = self.idp.ids_of_named(&self.idp.keys.get(), &request.get_ref().patient)?;
        entry.patient = Some(ids.active);
        let now = self.idp.node.now();
        let listed = self.idp.store.task(move |store| {
            store.read(|facts| {
                wishes(facts, &ids)?.into_iter().map(|wish| describe(facts, wish, now)).collect()
            })
        });
        let wishes = self.idp.log.record_outcome(entry, listed.await).await?;
        Ok(Response::new(ListWishesResponse { wishes }))
    }

    async fn record_wish(
        &self,
        request: Request<RecordWishRequest>,
    ) -> Result<Response<RecordWishResponse>, Status> {
        let entry = self.begin(&request, "record wish").await?;
        let FactRow { form, mut cells } = request.into_inner().row.unwrap_or_default();
        if ![BLOCKS, CONSENTS].contains(&form.as_str()) {
            return Err(Refusal::bad_request("a wish has the form blocks or consents").into());
        }
        cells.retain(|_, cell| !cell.trim().is_empty());
        cells.entry("start".into()).or_insert_with(|| format!("{:.0}", self.idp.node.now()));
        if let Some(cell) = cells.get_mut("patient") {
            *cell = self.idp.as_global(Kind::Patient, cell.trim())?;
        }
        if let Some(cell) = cells.get_mut("practitioner") {
            let ids;
            (*cell, ids) = self.practitioner(cell.trim()).await?;
            let is_own = entry
                .actor
                .practitioner
                .is_some_and(|own| ids.active == own || ids.others.contains(&own));
            let allowed = if is_own { Err(in_own_favour()) } else { Ok(()) };
            self.idp.log.record_refusal(&entry, allowed).await?;
        }
        self.row(entry, Some(FactRow { form, cells }), false).await?;
        Ok(Response::new(RecordWishResponse {}))
    }

    async fn end_wish(
        &self,
        request: Request<EndWishRequest>,
    ) -> Result<Response<EndWishResponse>, Status> {
        let mut entry = self.begin(&request, "end wish").await?;
        let EndWishRequest { patient, handle } = request.into_inner();
        let end = move |idp: &Idp, keys: &Keys, loader: &mut Loader| {
            let (ids, now) = (idp.ids_of_named(keys, &patient)?, idp.node.now());
            let mut held = wishes(&loader.snapshot(), &ids)?.into_iter();
            let wish = held.find(|wish| hex::encode(wish.edition) == handle).ok_or_else(|| {
                Refusal::new(ErrorReason::Changed, "this wish has changed; list the wishes again")
            })?;
            if let (Detail::Block(_), Some(blocked)) = (&wish.fact.detail, wish.fact.practitioner)
                && entry.actor.practitioner == Some(loader.snapshot().local_id(blocked)?)
            {
                return Err(in_own_favour());
            }
            loader.end_wish(&wish, now)?;
            let row = describe(&loader.snapshot(), wish, now)?.row.unwrap_or_default();
            entry.patient = Some(ids.active);
            entry.details.extend(row.cells);
            Ok((Outcome::Changed, vec![entry.with("form", row.form)]))
        };
        self.change(end).await?;
        Ok(Response::new(EndWishResponse {}))
    }
}

impl Facts {
    /// These calls have no `actor`, so only a session can hold the duty.
    async fn begin<T: Sync>(&self, request: &Request<T>, act: &str) -> Result<Entry, Refusal> {
        hospes_federation::bearer(request)?;
        Ok(Entry::act(act, self.idp.admit_officer(request, "", Event::Administration).await?.actor))
    }

    /// The cell as a load would have it, and whom it names. Where any text is a valid number, a
    /// misspelt user name would be a stranger's, and a block on it would protect nothing.
    async fn practitioner(&self, cell: &str) -> Result<(String, PersonIds), Refusal> {
        let (idp, user) = (&self.idp, self.idp.id_of_user(cell).await?);
        let named = user.map_or_else(|| cell.into(), |id| id.to_string());
        let named = idp.as_global(Kind::Practitioner, &named)?;
        let full = restore(&named, self.settings.practitioner_scheme)
            .map_err(|why| Refusal::bad_request(format!("practitioner: no user, and {why}")))?;
        let (person, context) =
            (global_id(&full, idp.reading())?, idp.node.member().main_context());
        let ids =
            idp.keys.for_issuing(&context)?.issuer(&context)?.all(Kind::Practitioner, &person)?;
        if !named.contains(':') && matches!(person.scheme(), Scheme::Text | Scheme::Shared) {
            let ids = ids.clone();
            let known = idp.store.task(move |store| store.read(|facts| facts.person(&ids))).await?;
            known.ok_or_else(|| {
                Refusal::bad_request(
                    "no user or practitioner here has this name; check it, or write a stranger's \
                     number as scheme:value",
                )
            })?;
        }
        Ok((full, ids))
    }
}

impl Idp {
    fn ids_of_named(&self, keys: &Keys, patient: &str) -> Result<PersonIds, Refusal> {
        self.patient_ids(keys, &self.patient(keys, patient)?)
    }

    /// A cell as a load would have it, where an officer gave a local ID.
    fn as_global(&self, kind: Kind, cell: &str) -> Result<String, Refusal> {
        let Ok(id) = cell.parse::<LocalId>() else { return Ok(cell.into()) };
        let keys = self.keys.get();
        let context = keys.context(&self.node.member().main_context())?;
        Ok(context.recover(&id.to_string(), Some(kind))?.1.expose_text().to_string())
    }
}

/// An officer who is also a clinician could otherwise open any record, with no review.
fn in_own_favour() -> Refusal {
    Refusal::new(ErrorReason::NotPossible, "this wish names you; ask another privacy officer")
}

fn wishes(facts: &Snapshot, patient: &PersonIds) -> Result<Vec<Wish>, Refusal> {
    Ok(facts.person(patient)?.map(|person| facts.wishes(person)).transpose()?.unwrap_or_default())
}

fn describe(facts: &Snapshot, wish: Wish, now: Timestamp) -> Result<v1::Wish, Refusal> {
    let Wish { edition, fact } = wish;
    let (form, mut cells) = match fact.detail {
        Detail::Block(it) => {
            let emergency = if it.yields { "yes" } else { "" }.into();
            let whom = [("department", it.department), ("member", it.member)];
            let what = [("domain", it.domain), ("record", it.record), ("emergency", emergency)];
            (BLOCKS, Vec::from_iter(whom.into_iter().chain(what)))
        }
        Detail::Consent(it) => (CONSENTS, vec![("member", it.member), ("domain", it.domain)]),
        _ => return Err(hospes_store::Error::Damaged("fact").into()),
    };
    cells.extend([("start", fact.period.start.to_string()), ("via", fact.via.join(" "))]);
    cells.extend(fact.period.end.map(|end| ("end", end.to_string())));
    if let Some(person) = fact.practitioner {
        cells.push(("practitioner", name_of(facts, person)?));
    }
    let filled = cells.into_iter().filter(|(_, cell)| !cell.is_empty());
    let cells = filled.map(|(column, cell)| (column.into(), cell)).collect();
    let row = Some(FactRow { form: form.into(), cells });
    Ok(v1::Wish { handle: hex::encode(edition), row, in_force: fact.period.contains(now) })
}

fn name_of(facts: &Snapshot, practitioner: Person) -> Result<String, Refusal> {
    let posts = facts.facts_of_practitioner(practitioner)?.into_iter();
    let mut names = posts.filter_map(|fact| match fact.detail {
        Detail::Post(post) => [post.name, post.user].into_iter().find(|name| !name.is_empty()),
        _ => None,
    });
    names.next().map_or_else(|| Ok(facts.local_id(practitioner)?.to_string()), Ok)
}
