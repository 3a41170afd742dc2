//! The service that mediators call. [`convert`](crate::convert) and [`accept`](crate::accept)
//! do its two halves.

use hospes_audit::{Actor, Entry, Event};
use hospes_federation::limits::BATCH_ENVELOPES;
use hospes_federation::{Callers, Directory, Header, MemberName, Right, Role, ServiceName};
use hospes_proto::Refusal;
use hospes_proto::v1::conversion_service_server::ConversionService;
use hospes_proto::v1::{
    AcceptRequest, AcceptResponse, ConvertRequest, ConvertResponse, EnvelopeResult, ErrorReason,
    Sealed,
};
use tonic::{Request, Response, Status};

use crate::Idp;
use crate::people::within_batch_limit;

/// The bytes that each ID of a linkage has in its transfer.
pub(crate) const SUBJECT_BYTES: usize = 20;
/// Keeps the place of a subject that needs more, and travels in a list of its own.
pub(crate) const LONG_SUBJECT_PLACE: [u8; SUBJECT_BYTES] = [0; SUBJECT_BYTES];

#[derive(Clone, Copy)]
enum Half {
    Convert,
    Accept,
}

#[tonic::async_trait]
impl ConversionService for Idp {
    async fn convert(
        &self,
        request: Request<ConvertRequest>,
    ) -> Result<Response<ConvertResponse>, Status> {
        let carrier = self.admit_carrier(&request)?;
        let transfers = self.each(Half::Convert, &carrier, request.into_inner().tickets).await?;
        Ok(Response::new(ConvertResponse { transfers }))
    }

    async fn accept(
        &self,
        request: Request<AcceptRequest>,
    ) -> Result<Response<AcceptResponse>, Status> {
        let carrier = self.admit_carrier(&request)?;
        let answers = self.each(Half::Accept, &carrier, request.into_inner().transfers).await?;
        Ok(Response::new(AcceptResponse { answers }))
    }
}

impl Idp {
    /// Between two of the member's own contexts, its PDP needs no mediator.
    fn admit_carrier<T>(&self, request: &Request<T>) -> Result<ServiceName, Refusal> {
        self.node.admit(request, Callers::Own(&[Role::Pdp])).or_else(|_| {
            self.node.admit(request, Callers::WithRight(Role::Mediator, Right::Mediate))
        })
    }

    /// Nothing leaves until every item, refused or not, is in the audit log.
    async fn each(
        &self,
        half: Half,
        carrier: &ServiceName,
        items: Vec<Sealed>,
    ) -> Result<Vec<EnvelopeResult>, Refusal> {
        within_batch_limit(items.len(), BATCH_ENVELOPES)?;
        let joined = self.node.directory();
        if items.is_empty() {
            self.rate(carrier, None, &joined)?;
        }
        let (mut entries, mut results) = (Vec::new(), Vec::new());
        for item in items {
            let event = match half {
                Half::Convert => Event::Conversion,
                Half::Accept => Event::Acceptance,
            };
            let mut entry =
                Entry::new(event, Actor { through: carrier.to_string(), ..Actor::default() });
            let result = self.one(half, carrier, &joined, &item, &mut entry).await;
            self.node.metrics().count(if result.is_ok() {
                event.name()
            } else {
                "envelope_refused"
            });
            entry.refused = result.as_ref().err().map(|refusal| refusal.reason.label());
            entries.push(entry);
            results.push(result.into());
        }
        self.log.record_all(&entries).await?;
        Ok(results)
    }

    /// The member's own PDP asks for its accounts and its operator, and is no peer.
    fn rate(
        &self,
        carrier: &ServiceName,
        member: Option<&MemberName>,
        joined: &Directory,
    ) -> Result<(), Refusal> {
        match carrier.role {
            Role::Pdp => Ok(()),
            _ => self.node.rates().ticket(&carrier.member, member, joined),
        }
    }

    async fn one(
        &self,
        half: Half,
        carrier: &ServiceName,
        joined: &Directory,
        item: &Sealed,
        entry: &mut Entry,
    ) -> Result<Vec<u8>, Refusal> {
        let header = Header::read(&item.header, self.node.now())
            .or_else(|refusal| self.rate(carrier, None, joined).and(Err(refusal)))?;
        if carrier.role == Role::Pdp && header.source.member() != header.target.member() {
            let message = "a translation between two members goes through a mediator";
            return Err(Refusal::new(ErrorReason::CallerNotAllowed, message));
        }
        let (own_end, other_end) = match half {
            Half::Convert => (&header.source, &header.target),
            Half::Accept => (&header.target, &header.source),
        };
        self.rate(carrier, Some(other_end.member()), joined)?;
        entry.add_ticket(other_end.as_str(), &header.id);
        if own_end.member() != self.node.member() {
            return Err(Refusal::bad_ticket());
        }
        match half {
            Half::Convert => self.convert_ticket(&header, item, entry).await,
            Half::Accept => self.accept_transfer(&header, item, entry),
        }
    }
}
