//! A privacy officer records what a patient wants.

use std::collections::BTreeSet;

use hospes_audit::{Entry, Event};
use hospes_crypto::{Kind, LocalId, Scheme};
use hospes_import::Row;
use hospes_import::identifier::restore;
use hospes_proto::Refusal;
use hospes_proto::v1::will_service_server::WillService;
use hospes_proto::v1::{
    self, EndWishRequest, EndWishResponse, ErrorReason, FactChange, FactRow, ListWishesRequest,
    ListWishesResponse, RecordWishRequest, RecordWishResponse, RestoreWishRequest,
    RestoreWishResponse,
};
use hospes_store::{Amendment, Detail, Fact, Person, PersonIds, Snapshot, StoredFact, Wish};
use jiff::Timestamp;
use tonic::{Request, Response, Status};

use crate::facts::Facts;
use crate::interests::Interests;
use crate::manual::{Plan, is_pending};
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
                wishes(facts, &ids)?.into_iter().map(|wish| listed(facts, wish, now)).collect()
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
            *cell = self.practitioner(cell.trim()).await?;
        }
        let this = self.clone();
        self.act(move |idp, keys, facts| {
            let (row, entry) = this.read(keys, facts, &FactRow { form, cells }, entry)?;
            let Row::Fact { fact: fact @ Fact { patient: Some(patient), .. }, key } = row else {
                return Err(Refusal::bad_request("a wish names a patient"));
            };
            let [mut replaced, elsewhere] = facts.editions(&fact, &key)?;
            replaced.extend(elsewhere);
            // An officer's key may be a loaded block's by chance.
            replaced.retain(|row| {
                row.source().is_none()
                    || !fact.detail.kind().restricts()
                    || row.fact.has_subject_of(&fact)
            });
            let (officer, interests) = idp.interests(facts, &entry, patient)?;
            let now = idp.node.now();
            let mut lifted = replaced
                .iter()
                .filter(|it| is_pending(it, now) && !it.fact.says_the_same_as(&fact));
            if fact.practitioner == Some(officer)
                || interests.are_served_by(&fact)
                || lifted.any(|it| interests.are_restricted_by(&it.fact))
            {
                return Ok(Err(entry));
            }
            Plan::recording(facts, (&fact, &key), &replaced, (entry, now)).map(Ok)
        })
        .await?;
        Ok(Response::new(RecordWishResponse {}))
    }

    async fn end_wish(
        &self,
        request: Request<EndWishRequest>,
    ) -> Result<Response<EndWishResponse>, Status> {
        let entry = self.begin(&request, "end wish").await?;
        let EndWishRequest { patient, handle } = request.into_inner();
        self.act(move |idp, keys, facts| {
            let (patient, wish, entry) =
                idp.listed_wish(keys, facts, (&patient, &handle), entry)?;
            if idp.interests(facts, &entry, patient)?.1.are_restricted_by(&wish.fact) {
                return Ok(Err(entry));
            }
            let ending = facts.ending(&wish.rows, Some(idp.node.now()))?;
            Ok(Ok(Plan::unless_empty(ending, FactChange::Replaced, entry)))
        })
        .await?;
        Ok(Response::new(EndWishResponse {}))
    }

    async fn restore_wish(
        &self,
        request: Request<RestoreWishRequest>,
    ) -> Result<Response<RestoreWishResponse>, Status> {
        let entry = self.begin(&request, "restore wish").await?;
        let RestoreWishRequest { patient, handle } = request.into_inner();
        self.act(move |idp, keys, facts| {
            let (patient, wish, entry) =
                idp.listed_wish(keys, facts, (&patient, &handle), entry)?;
            if !can_return(&wish, idp.node.now()) {
                let why =
                    "this wish was not ended by a person, or is past its own end; record a new one";
                return Err(Refusal::new(ErrorReason::NotPossible, why));
            }
            if idp.interests(facts, &entry, patient)?.1.are_served_by(&wish.fact) {
                return Ok(Err(entry));
            }
            Ok(Ok(Plan::unless_empty(
                Amendment::restoring(&wish.rows),
                FactChange::Replaced,
                entry,
            )))
        })
        .await?;
        Ok(Response::new(RestoreWishResponse {}))
    }
}

/// A change, or the entry of one that would be in the officer's own favour.
type Judged = Result<Plan, Entry>;

impl Facts {
    async fn act(
        &self,
        judge: impl FnOnce(&Idp, &Keys, &Snapshot) -> Result<Judged, Refusal> + Send + 'static,
    ) -> Result<(), Refusal> {
        match self.plan(judge).await? {
            Ok(plan) => self.carry_out(plan).await.map(drop),
            Err(entry) => {
                let why =
                    "this concerns your own access to the records; ask another privacy officer";
                self.idp
                    .log
                    .record_outcome(entry, Err(Refusal::new(ErrorReason::NotPossible, why)))
                    .await
            }
        }
    }

    /// These calls have no `actor`, so only a session can hold the duty.
    async fn begin<T: Sync>(&self, request: &Request<T>, act: &str) -> Result<Entry, Refusal> {
        hospes_federation::bearer(request)?;
        Ok(Entry::act(act, self.idp.admit_officer(request, "", Event::Administration).await?.actor))
    }

    /// The cell as a load would have it. Where any text is a valid number, a
    /// misspelt user name would be a stranger's, and a block on it would protect nothing.
    async fn practitioner(&self, cell: &str) -> Result<String, Refusal> {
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
            let known = idp.store.task(move |store| store.read(|facts| facts.person(&ids))).await?;
            known.ok_or_else(|| {
                Refusal::bad_request(
                    "no user or practitioner here has this name; check it, or write a stranger's \
                     number as scheme:value",
                )
            })?;
        }
        Ok(full)
    }
}

impl Idp {
    /// Finds a wish by its handle, and says in the entry what it is.
    fn listed_wish(
        &self,
        keys: &Keys,
        facts: &Snapshot,
        (patient, handle): (&str, &str),
        mut entry: Entry,
    ) -> Result<(Person, Wish, Entry), Refusal> {
        let ids = self.ids_of_named(keys, patient)?;
        let wish = wishes(facts, &ids)?.into_iter().find(|it| hex::encode(it.edition) == handle);
        let (patient, wish) =
            wish.and_then(|it| Some((it.fact.patient?, it))).ok_or_else(|| {
                Refusal::new(ErrorReason::Changed, "this wish has changed; list the wishes again")
            })?;
        let row = describe(facts, &wish.fact)?;
        entry.patient = Some(ids.active);
        entry.details.extend(row.cells);
        Ok((patient, wish, entry.with("form", row.form)))
    }

    /// Of the officer whose act the entry is.
    fn interests(
        &self,
        facts: &Snapshot,
        entry: &Entry,
        patient: Person,
    ) -> Result<(Person, Interests<'_>), Refusal> {
        let now = self.node.now();
        let officer = facts.holder_of_user(&entry.actor.user, now)?.ok_or_else(|| {
            Refusal::new(ErrorReason::BadToken, "the user's last working period has ended")
        })?;
        Ok((officer, Interests::of(facts, (officer, patient), self.node.member().as_str(), now)?))
    }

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

fn wishes(facts: &Snapshot, patient: &PersonIds) -> Result<Vec<Wish>, Refusal> {
    Ok(facts.person(patient)?.map(|person| facts.wishes(person)).transpose()?.unwrap_or_default())
}

/// Whether undoing its ending would make it count again.
fn can_return(wish: &Wish, now: Timestamp) -> bool {
    let runs_on = |row: &StoredFact| row.written().period.end.is_none_or(|end| now < end);
    wish.rows.iter().any(|row| row.is_ended_by_hand() && runs_on(row))
}

fn listed(facts: &Snapshot, wish: Wish, now: Timestamp) -> Result<v1::Wish, Refusal> {
    let sources: BTreeSet<_> = wish.rows.iter().map(StoredFact::source).collect();
    Ok(v1::Wish {
        handle: hex::encode(wish.edition),
        row: Some(describe(facts, &wish.fact)?),
        in_force: wish.fact.period.contains(now),
        recorded_by_hand: sources.contains(&None),
        sources: sources.into_iter().flatten().map(String::from).collect(),
        ended_by_hand: can_return(&wish, now),
    })
}

/// A block or a consent, without its patient.
pub(crate) fn describe(facts: &Snapshot, fact: &Fact) -> Result<FactRow, Refusal> {
    let (form, mut cells) = match fact.detail.clone() {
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
    Ok(FactRow { form: form.into(), cells })
}

fn name_of(facts: &Snapshot, practitioner: Person) -> Result<String, Refusal> {
    let posts = facts.facts_of_practitioner(practitioner)?.into_iter();
    let mut names = posts.filter_map(|fact| match fact.detail {
        Detail::Post(post) => [post.name, post.user].into_iter().find(|name| !name.is_empty()),
        _ => None,
    });
    names.next().map_or_else(|| Ok(facts.local_id(practitioner)?.to_string()), Ok)
}
