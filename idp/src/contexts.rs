//! Making the contexts of studies and subsystems.

use hospes_audit::Entry;
use hospes_crypto::{IdKey, KeyVersion, Suite};
use hospes_federation::ContextName;
use hospes_proto::Refusal;
use hospes_proto::v1::context_service_server::ContextService;
use hospes_proto::v1::{
    AddContextRequest, AddContextResponse, ListContextsRequest, ListContextsResponse,
};
use tonic::{Request, Response, Status};

use crate::{Idp, Keyring, KeyringError};

#[tonic::async_trait]
impl ContextService for Idp {
    async fn add_context(
        &self,
        request: Request<AddContextRequest>,
    ) -> Result<Response<AddContextResponse>, Status> {
        let actor = self.admit_operator(&request, &request.get_ref().actor)?;
        let context = self.own_context(&request.get_ref().context)?;
        let entry = Entry::act("add context", actor).with("context", &context);
        let trial = unless_taken(&self.keys.get().ring, &context);
        self.log.record_outcome(entry, trial.map_err(Refusal::from)).await?;
        let added = self.keys.update(|keyring| {
            unless_taken(keyring, &context)?;
            let key = IdKey::generate(KeyVersion::FIRST, Suite::default())?;
            keyring.import(&context, key, true, self.node.now())
        });
        added.map_err(Refusal::from)?;
        Ok(Response::new(AddContextResponse {}))
    }

    async fn list_contexts(
        &self,
        request: Request<ListContextsRequest>,
    ) -> Result<Response<ListContextsResponse>, Status> {
        self.admit_operator(&request, "")?;
        let contexts = self.keys.get().ring.contexts.keys().map(ToString::to_string).collect();
        Ok(Response::new(ListContextsResponse { contexts }))
    }
}

fn unless_taken(keyring: &Keyring, context: &ContextName) -> Result<(), KeyringError> {
    if !keyring.contexts.contains_key(context) && keyring.lost.iter().any(|it| it.0 == *context) {
        return Err(KeyringError::NotPossible(format!(
            "the key of {context} was lost in a restore, and a new one would give everyone another \
             ID; restore a later backup, `hospes keys import` the key, or choose another name"
        )));
    }
    match keyring.contexts.contains_key(context) {
        true => Err(KeyringError::NotPossible(format!(
            "the context {context} exists already; choose another name"
        ))),
        false => Ok(()),
    }
}
