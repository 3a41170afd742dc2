//! The mediator: it takes a ticket to its source's IdP, and the transfer to its target's.
//!
//! It reads a ticket's clear header and nothing else. It has no key that opens an envelope, no
//! store, and no memory of one request in the next.

use std::sync::Arc;

use hospes_federation::{Callers, ContextName, Header, Node, Role};
use hospes_proto::Refusal;
use hospes_proto::v1::conversion_service_client::ConversionServiceClient;
use hospes_proto::v1::mediator_service_server::{MediatorService, MediatorServiceServer};
use hospes_proto::v1::{
    AcceptRequest, ConvertRequest, EnvelopeResult, ErrorReason, MediateRequest, MediateResponse,
    Sealed,
};
use tonic::service::Routes;
use tonic::transport::Channel;
use tonic::{Request, Response, Status};

pub struct Mediator {
    node: Arc<Node>,
    observer: Option<Observer>,
}

/// Is shown all that the mediator handles, so that the demo and the tests can show how little
/// that is: `ticket`, `transfer` or `answer`, and its bytes.
pub type Observer = Arc<dyn Fn(&'static str, &Sealed) + Send + Sync>;

impl Mediator {
    pub fn new(node: Arc<Node>, observer: Option<Observer>) -> Self {
        Self { node, observer }
    }

    pub fn routes(self) -> Routes {
        Routes::new(MediatorServiceServer::new(self))
    }

    async fn convert(&self, source: &ContextName, ticket: Sealed) -> Result<Vec<u8>, Refusal> {
        let reply = self.idp(source)?.convert(ConvertRequest { tickets: vec![ticket] }).await?;
        EnvelopeResult::only(reply.into_inner().transfers)
    }

    async fn accept(&self, target: &ContextName, transfer: Sealed) -> Result<Vec<u8>, Refusal> {
        let reply = self.idp(target)?.accept(AcceptRequest { transfers: vec![transfer] }).await?;
        EnvelopeResult::only(reply.into_inner().answers)
    }

    fn idp(&self, context: &ContextName) -> Result<ConversionServiceClient<Channel>, Refusal> {
        self.node.channel(&context.member().service(Role::Idp)).map(ConversionServiceClient::new)
    }
}

#[tonic::async_trait]
impl MediatorService for Mediator {
    async fn mediate(
        &self,
        request: Request<MediateRequest>,
    ) -> Result<Response<MediateResponse>, Status> {
        let caller = self.node.admit(&request, Callers::Any(Role::Pdp))?;
        let ticket = request.into_inner().ticket.ok_or_else(Refusal::bad_ticket)?;
        let Header { source, target, .. } = Header::read(&ticket.header, self.node.now())?;
        if *target.member() != caller.member {
            let message = "only the PDP of a ticket's target may have it translated";
            return Err(Refusal::new(ErrorReason::CallerNotAllowed, message).into());
        }
        let at = |context: &ContextName, it: Refusal| it.at(format!("{}'s IdP", context.member()));

        let header = ticket.header.clone();
        let handle = |what, envelope| {
            let sealed = Sealed { header: header.clone(), envelope };
            self.observer.iter().for_each(|observe| observe(what, &sealed));
            sealed
        };
        let ticket = handle("ticket", ticket.envelope);
        let transfer = self.convert(&source, ticket).await.map_err(|it| at(&source, it))?;
        let transfer = handle("transfer", transfer);
        let answer = self.accept(&target, transfer).await.map_err(|it| at(&target, it))?;
        Ok(Response::new(MediateResponse { answer: handle("answer", answer).envelope }))
    }
}
