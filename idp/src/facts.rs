//! Changes to the member's facts, one at a time. They name people by global ID, so they come here.

use std::sync::Arc;

use hospes_audit::{Actor, Entry};
use hospes_crypto::{GlobalId, Kind, LocalId, Reading};
use hospes_federation::{Callers, Role};
use hospes_import::{Issued, IssuerError};
use hospes_proto::Refusal;
use hospes_proto::v1::fact_service_server::FactService;
use hospes_proto::v1::{
    FactChange, FactRow, MergePatientRequest, MergePatientResponse, RemoveFactRequest,
    RemoveFactResponse, UnmergePatientRequest, UnmergePatientResponse, WriteFactRequest,
    WriteFactResponse,
};
use hospes_store::{Loader, Outcome};
use tokio::runtime::Handle;
use tonic::{Request, Response, Status};

use crate::people::short_text;
use crate::{Idp, Keys, keys};

const OPERATOR: Callers = Callers::Own(&[Role::Operator]);

/// What a change did, and the entries that say so.
pub(crate) type Changed = (Outcome, Vec<Entry>);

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
        let change = self.row(Entry::act("write fact", actor), request.into_inner().row, false);
        Ok(Response::new(WriteFactResponse { change: change.await?.into() }))
    }

    async fn remove_fact(
        &self,
        request: Request<RemoveFactRequest>,
    ) -> Result<Response<RemoveFactResponse>, Status> {
        let actor = self.admit(&request, OPERATOR, &request.get_ref().actor)?;
        let change = self.row(Entry::act("remove fact", actor), request.into_inner().row, true);
        Ok(Response::new(RemoveFactResponse { change: change.await?.into() }))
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
        self.change(move |idp, keys, loader| idp.unmerge(keys, loader, &patient, &entry)).await?;
        Ok(Response::new(UnmergePatientResponse {}))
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

    pub(crate) async fn row(
        &self,
        entry: Entry,
        row: Option<FactRow>,
        remove: bool,
    ) -> Result<FactChange, Refusal> {
        let (FactRow { form, cells }, settings) = (row.unwrap_or_default(), self.settings.clone());
        let apply = if remove { hospes_import::remove_row } else { hospes_import::write_row };
        self.change(move |idp, keys, loader| {
            let keys = keys.issuer(&idp.node.member().main_context())?;
            let mut issuer = RowIssuer { keys, reading: idp.reading(), issued: Vec::new() };
            let cells: Vec<_> = cells.iter().map(|(name, text)| (&**name, &**text)).collect();
            let outcome = apply(loader, &mut issuer, &settings, &form, &cells).map_err(refusal)?;

            let mut entry = entry.with("form", &form).with("change", change(outcome).as_str_name());
            for id in issuer.issued {
                match id.kind() {
                    Kind::Patient => entry.patient = Some(id),
                    kind => entry = entry.with(kind.name(), id),
                }
            }
            Ok((outcome, vec![entry]))
        })
        .await
    }

    /// The entries are written inside the transaction, so that no change outlives a failed log.
    pub(crate) async fn change(
        &self,
        work: impl FnOnce(&Idp, &Keys, &mut Loader) -> Result<Changed, Refusal> + Send + 'static,
    ) -> Result<FactChange, Refusal> {
        let idp = self.idp.clone();
        let changed = self.idp.store.task(move |store| {
            let keys = idp.keys.for_issuing(&idp.node.member().main_context())?;
            store.load(|loader| {
                let (outcome, entries) = work(&idp, &keys, loader)?;
                Handle::current().block_on(idp.log.record_all(&entries))?;
                Ok(change(outcome))
            })
        });
        changed.await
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
