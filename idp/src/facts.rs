//! Changes to the member's facts, one at a time. They name people by global ID, so they come here.

use std::sync::Arc;

use hospes_audit::{Actor, Entry};
use hospes_crypto::{GlobalId, Kind, LocalId, Reading};
use hospes_federation::{Callers, Role};
use hospes_import::{Issued, IssuerError, Row};
use hospes_proto::Refusal;
use hospes_proto::v1::fact_service_server::FactService;
use hospes_proto::v1::{
    FactChange, FactRow, MergePatientRequest, MergePatientResponse, RemoveFactRequest,
    RemoveFactResponse, RestoreFactRequest, RestoreFactResponse, UnmergePatientRequest,
    UnmergePatientResponse, WriteFactRequest, WriteFactResponse,
};
use hospes_store::{Loader, Outcome, Snapshot};
use tokio::runtime::Handle;
use tonic::{Request, Response, Status};

use crate::manual::Done;
use crate::people::short_text;
use crate::{Idp, Keys, keys};

const OPERATOR: Callers = Callers::Own(&[Role::Operator]);

/// What a change did, and the entries that say so.
pub(crate) type Changed<T = Outcome> = (T, Vec<Entry>);

pub(crate) type ApplyRow = fn(
    &mut Loader,
    &mut dyn hospes_import::Issuer,
    &hospes_import::Settings,
    &str,
    &[(&str, &str)],
) -> Result<Outcome, hospes_import::Error>;

#[derive(Clone)]
pub(crate) struct Facts {
    pub(crate) idp: Arc<Idp>,
    pub(crate) settings: Arc<hospes_import::Settings>,
}

/// Issues from the keys at hand, and remembers whom for.
struct RowIssuer<'a> {
    keys: keys::Issuer<'a>,
    reading: Reading,
    issued: Vec<LocalId>,
}

#[tonic::async_trait]
impl FactService for Facts {
    async fn write_fact(
        &self,
        request: Request<WriteFactRequest>,
    ) -> Result<Response<WriteFactResponse>, Status> {
        let actor = self.admit(&request, OPERATOR, &request.get_ref().actor)?;
        let row = request.into_inner().row.unwrap_or_default();
        let Done { change, notices } = self.write(Entry::act("write fact", actor), row).await?;
        Ok(Response::new(WriteFactResponse { change: change.into(), notices }))
    }

    async fn remove_fact(
        &self,
        request: Request<RemoveFactRequest>,
    ) -> Result<Response<RemoveFactResponse>, Status> {
        let actor = self.admit(&request, OPERATOR, &request.get_ref().actor)?;
        let row = request.into_inner().row.unwrap_or_default();
        let Done { change, notices } = self.remove(Entry::act("remove fact", actor), row).await?;
        Ok(Response::new(RemoveFactResponse { change: change.into(), notices }))
    }

    async fn restore_fact(
        &self,
        request: Request<RestoreFactRequest>,
    ) -> Result<Response<RestoreFactResponse>, Status> {
        let actor = self.admit(&request, OPERATOR, &request.get_ref().actor)?;
        let row = request.into_inner().row.unwrap_or_default();
        let Done { change, notices } = self.restore(Entry::act("restore fact", actor), row).await?;
        Ok(Response::new(RestoreFactResponse { change: change.into(), notices }))
    }

    async fn merge_patient(
        &self,
        request: Request<MergePatientRequest>,
    ) -> Result<Response<MergePatientResponse>, Status> {
        let actor = self.admit(&request, OPERATOR, &request.get_ref().actor)?;
        let MergePatientRequest { patient, into, reason, .. } = request.into_inner();
        let mut entry = Entry::act("merge patient", actor);
        entry.reason = short_text("a reason", &reason)?.into();
        let merge = move |idp: &Idp, keys: &Keys, loader: &mut Loader| {
            idp.merge(keys, loader, (&patient, &into), &entry)
        };
        Ok(Response::new(MergePatientResponse { change: self.change(merge).await?.into() }))
    }

    async fn unmerge_patient(
        &self,
        request: Request<UnmergePatientRequest>,
    ) -> Result<Response<UnmergePatientResponse>, Status> {
        let actor = self.admit(&request, OPERATOR, &request.get_ref().actor)?;
        let UnmergePatientRequest { patient, reason, .. } = request.into_inner();
        let mut entry = Entry::act("unmerge patient", actor);
        entry.reason = short_text("a reason", &reason)?.into();
        let unmerge = move |idp: &Idp, keys: &Keys, loader: &mut Loader| {
            idp.unmerge(keys, loader, &patient, &entry)
        };
        Ok(Response::new(UnmergePatientResponse { parted_blocks: self.load(unmerge).await? }))
    }
}

impl Facts {
    pub(crate) fn new(idp: Arc<Idp>, settings: hospes_import::Settings) -> Self {
        Self { idp, settings: Arc::new(settings) }
    }

    fn admit<T>(
        &self,
        request: &Request<T>,
        callers: Callers,
        actor: &str,
    ) -> Result<Actor, Status> {
        let caller = self.idp.node.admit(request, callers)?;
        Ok(self.idp.actor(short_text("an actor", actor)?, Some(&caller)))
    }

    /// Reads a row, and names its form and its people in the entry.
    pub(crate) fn read(
        &self,
        keys: &Keys,
        facts: &Snapshot,
        FactRow { form, cells }: &FactRow,
        entry: Entry,
    ) -> Result<(Row, Entry), Refusal> {
        let mut issuer = RowIssuer::new(&self.idp, keys)?;
        let cells: Vec<_> = cells.iter().map(|(name, text)| (&**name, &**text)).collect();
        let row = hospes_import::read_row(facts, &mut issuer, &self.settings, form, &cells);
        Ok((row.map_err(refusal)?, issuer.name_people(entry.with("form", form))))
    }

    /// Changes the default load by one row.
    pub(crate) async fn load_row(
        &self,
        entry: Option<Entry>,
        FactRow { form, cells }: FactRow,
        apply: ApplyRow,
    ) -> Result<FactChange, Refusal> {
        let settings = self.settings.clone();
        self.change(move |idp, keys, loader| {
            let mut issuer = RowIssuer::new(idp, keys)?;
            let cells: Vec<_> = cells.iter().map(|(name, text)| (&**name, &**text)).collect();
            let outcome = apply(loader, &mut issuer, &settings, &form, &cells).map_err(refusal)?;
            let entry = entry.map(|entry| {
                let entry = entry.with("form", &form).with("change", change(outcome).as_str_name());
                issuer.name_people(entry)
            });
            Ok((outcome, Vec::from_iter(entry)))
        })
        .await
    }

    pub(crate) async fn change(
        &self,
        work: impl FnOnce(&Idp, &Keys, &mut Loader) -> Result<Changed, Refusal> + Send + 'static,
    ) -> Result<FactChange, Refusal> {
        self.load(work).await.map(change)
    }

    /// The entries are written inside the transaction, so that no change outlives a failed log.
    async fn load<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Idp, &Keys, &mut Loader) -> Result<Changed<T>, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let idp = self.idp.clone();
        let changed = self.idp.store.task(move |store| {
            let keys = idp.keys.for_issuing(&idp.node.member().main_context())?;
            store.load(|loader| {
                let (outcome, entries) = work(&idp, &keys, loader)?;
                Handle::current().block_on(idp.log.record_all(&entries))?;
                Ok(outcome)
            })
        });
        changed.await
    }
}

impl<'a> RowIssuer<'a> {
    fn new(idp: &Idp, keys: &'a Keys) -> Result<Self, Refusal> {
        let keys = keys.issuer(&idp.node.member().main_context())?;
        Ok(Self { keys, reading: idp.reading(), issued: Vec::new() })
    }

    fn name_people(self, mut entry: Entry) -> Entry {
        for id in self.issued {
            match id.kind() {
                Kind::Patient => entry.patient = Some(id),
                kind => entry = entry.with(kind.name(), id),
            }
        }
        entry
    }
}

impl hospes_import::Issuer for RowIssuer<'_> {
    fn issue(&mut self, kind: Kind, identifiers: &[&str]) -> Result<Vec<Issued>, IssuerError> {
        let issue = |text: &&str| {
            let person = GlobalId::parse(text, self.reading).map_err(|why| why.to_string())?;
            let ids = self.keys.all(kind, &person).map_err(|why| why.message)?;
            self.issued.push(ids.active);
            Ok(ids)
        };
        Ok(identifiers.iter().map(issue).collect())
    }
}

fn change(outcome: Outcome) -> FactChange {
    match outcome {
        Outcome::Added => FactChange::Added,
        Outcome::Changed => FactChange::Replaced,
        Outcome::Removed => FactChange::Removed,
        Outcome::Unchanged | Outcome::Repeated => FactChange::None,
    }
}

fn refusal(error: hospes_import::Error) -> Refusal {
    match error {
        hospes_import::Error::Input(error) => Refusal::bad_request(error),
        hospes_import::Error::Store(error) => error.into(),
        error => Refusal::unavailable(error),
    }
}
