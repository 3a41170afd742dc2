//! The gRPC face of the PDP: who may call what, and how results are sent.

use std::time::Duration;
use std::vec;

use hospes_audit::{Actor, Entry, Event};
use hospes_exchange::verify;
use hospes_federation::limits::BATCH_IDS;
use hospes_federation::{Callers, Role};
use hospes_proto::Refusal;
use hospes_proto::v1::decision_service_server::DecisionService;
use hospes_proto::v1::{
    AuthorizeLocalRequest, AuthorizeLocalResponse, AuthorizePeerRequest, AuthorizePeerResponse,
    CheckRelationshipsRequest, CheckRelationshipsResponse, DecideApplicationRequest,
    DecideApplicationResponse, DecideRecordsRequest, DecideRecordsResponse, ErrorReason,
    GrantExceptionRequest, GrantExceptionResponse, LinkIdsRequest, LinkIdsResponse, Permit,
    RedeemTicketRequest, RedeemTicketResponse, Verdict,
};
use prost::Message;
use tokio::time::{Instant, sleep_until};
use tonic::{Request, Response, Status};

use crate::Pdp;
use crate::decision::{Claimed, Logged, Wanted};
use crate::described::described;
use crate::exception::Restraint;
use crate::local::Token;
use crate::situation::Situation;

/// Judging a known patient's records takes longer than finding none, which must not show.
const EMPTY_REPLY_DELAY: Duration = Duration::from_millis(25);
const PAGE_BYTES: usize = 256 * 1024;
/// So many record ids fit in those bytes.
const PAGE_IDS: usize = 1000;

type Pages<T> = tokio_stream::Iter<vec::IntoIter<Result<T, Status>>>;

#[tonic::async_trait]
impl DecisionService for Pdp {
    type AuthorizeLocalStream = Pages<AuthorizeLocalResponse>;
    type AuthorizePeerStream = Pages<AuthorizePeerResponse>;

    async fn authorize_local(
        &self,
        request: Request<AuthorizeLocalRequest>,
    ) -> Result<Response<Self::AuthorizeLocalStream>, Status> {
        let mut entry =
            self.begin(Event::Decision, &request, &[Role::Repository, Role::Gateway])?;
        let AuthorizeLocalRequest { token, peers, actor, page } = request.into_inner();
        entry.details.extend((!actor.is_empty()).then(|| ("system".into(), actor)));
        let token = self.token(&token)?;
        self.node.rates().user(&token.sub)?;
        let (peers, notice) = self.peers_to_ask(&token, &peers.unwrap_or_default())?;
        let wanted = Wanted::Held { page: page.unwrap_or_default(), peers };
        let (mut tickets, mut notices) = (Vec::new(), Vec::from_iter(notice.map(String::from)));
        let decision = self.decide_at_home(&token, wanted, &mut entry).await.and_then(|decision| {
            tickets = self.seal_visits(&token, &decision, &mut entry)?;
            notices.extend(decision.restraint.map(Restraint::notice));
            // That a block is the cause is not for the blocked to know.
            let withheld = decision.peers_withheld();
            notices.extend(withheld.map(|it| format!("not asked, by this member's policy: {it}")));
            Ok(decision)
        });
        let logged = self.conclude(entry, decision).await?;
        let long_identifier = token.private.has_long_identifier();
        Ok(pages(logged, |permits, open_on_other_pages| AuthorizeLocalResponse {
            permits,
            open_on_other_pages,
            long_identifier,
            tickets: std::mem::take(&mut tickets),
            notices: std::mem::take(&mut notices),
        }))
    }

    async fn authorize_peer(
        &self,
        request: Request<AuthorizePeerRequest>,
    ) -> Result<Response<Self::AuthorizePeerStream>, Status> {
        let mut entry = self.begin(Event::Decision, &request, &[Role::Repository])?;
        let AuthorizePeerRequest { ticket, proved_member, page } = request.into_inner();
        let redeemed = self.redeem(ticket, &proved_member, &mut entry).await;
        let translated = Instant::now();
        let wanted = Wanted::Held { page: page.unwrap_or_default(), peers: Vec::new() };
        let decision = match redeemed {
            Ok((asking, it)) => self.decide(asking, Claimed::ByPeer(it), wanted, &mut entry).await,
            Err(refusal) => Err(refusal),
        };
        let logged = self.conclude(entry, decision).await?;
        if logged.opens_nothing() {
            sleep_until(translated + EMPTY_REPLY_DELAY).await;
        }
        Ok(pages(logged, |permits, open_on_other_pages| AuthorizePeerResponse {
            permits,
            open_on_other_pages,
        }))
    }

    async fn decide_records(
        &self,
        request: Request<DecideRecordsRequest>,
    ) -> Result<Response<DecideRecordsResponse>, Status> {
        let entry = self.begin(Event::Decision, &request, &[Role::Gateway])?;
        let DecideRecordsRequest { token, records, owner, actor } = request.into_inner();
        let mut entry = entry.with("system", actor);
        let token = self.token(&token)?;
        if records.len() > BATCH_IDS {
            let message = format!("a batch has at most {BATCH_IDS} items");
            return Err(Refusal::new(ErrorReason::Limit, message).into());
        }
        let is_the_tokens = |id| token.private.patient.contains(id);
        if owner.as_ref().is_some_and(|owner| !owner.patient_ids.iter().any(is_the_tokens)) {
            self.asking_at_home(&token, &mut entry)?;
            // The records are not this patient's, and nothing here proves whose they are.
            entry.patient = None;
            entry.denied = Some(records.len() as u64);
            let verdicts = vec![Verdict::default(); records.len()];
            let denied = DecideRecordsResponse { verdicts, notices: Vec::new() };
            let entry = entry.with("why", "the token is for another patient");
            return Ok(Response::new(self.log.record_outcome(entry, Ok(denied)).await?));
        }
        let (mut valid, mut verdicts) = (Vec::new(), Vec::new());
        for record in records {
            let record = described(record, self.node.member(), &self.settings.access);
            let failure = record.map(|record| valid.push(record)).err().map(Into::into);
            verdicts.push(Verdict { failure, ..Verdict::default() });
        }
        let mut notices = Vec::new();
        // With nothing to decide on, an overrule would be spent in vain.
        if !valid.is_empty() {
            let decision = self.decide_at_home(&token, Wanted::Given(valid), &mut entry).await;
            notices.extend(decision.iter().filter_map(|it| it.restraint).map(Restraint::notice));
            let decided = self.conclude(entry, decision).await?.rules();
            let open = verdicts.iter_mut().filter(|verdict| verdict.failure.is_none());
            open.zip(decided).for_each(|(verdict, rules)| verdict.rules = rules);
        }
        Ok(Response::new(DecideRecordsResponse { verdicts, notices }))
    }

    async fn grant_exception(
        &self,
        request: Request<GrantExceptionRequest>,
    ) -> Result<Response<GrantExceptionResponse>, Status> {
        let mut entry =
            self.begin(Event::Exception, &request, &[Role::Repository, Role::Gateway])?;
        let GrantExceptionRequest { token, exception, actor } = request.into_inner();
        entry.details.extend((!actor.is_empty()).then(|| ("system".into(), actor)));
        let token = self.token(&token)?;
        self.node.rates().user(&token.sub)?;
        let end = self.begin_exception(&token, exception.unwrap_or_default(), entry).await?;
        Ok(Response::new(GrantExceptionResponse { ends_unix_seconds: end.as_second() }))
    }

    async fn check_relationships(
        &self,
        request: Request<CheckRelationshipsRequest>,
    ) -> Result<Response<CheckRelationshipsResponse>, Status> {
        let entry = self.begin(Event::Decision, &request, &[Role::Gateway, Role::Operator])?;
        let mut entry = entry.with("checked", "relationships");
        let CheckRelationshipsRequest { token, actor } = request.into_inner();
        entry.details.extend((!actor.is_empty()).then(|| ("system".into(), actor)));
        let asking = self.asking_at_home(&self.token(&token)?, &mut entry)?;
        let situation = self.store.task(move |store| Situation::of(store, &asking)).await;
        let situation = self.log.record_outcome(entry, situation).await?;
        // The caller may take a relationship for a right to read.
        let kinds =
            situation.relationships().into_iter().filter(|_| !situation.blocks_every_record());
        let relationships = kinds.map(String::from).collect();
        Ok(Response::new(CheckRelationshipsResponse { relationships }))
    }

    async fn decide_application(
        &self,
        request: Request<DecideApplicationRequest>,
    ) -> Result<Response<DecideApplicationResponse>, Status> {
        let mut entry = self.begin(Event::Decision, &request, &[Role::Gateway, Role::Operator])?;
        let DecideApplicationRequest { user, application, actor } = request.into_inner();
        entry.details.extend((!actor.is_empty()).then(|| ("system".into(), actor)));
        let rules = self.decide_use(&user, &application, &mut entry).await;
        let rules = self.log.record_outcome(entry, rules).await?;
        Ok(Response::new(DecideApplicationResponse {
            verdict: Some(Verdict { rules, failure: None }),
        }))
    }

    async fn redeem_ticket(
        &self,
        request: Request<RedeemTicketRequest>,
    ) -> Result<Response<RedeemTicketResponse>, Status> {
        let entry = self.begin(Event::Translation, &request, &[Role::Gateway])?;
        let RedeemTicketRequest { ticket, proved_member, actor } = request.into_inner();
        let mut entry = entry.with("system", actor);
        let response = match self.redeem(ticket, &proved_member, &mut entry).await {
            Ok(visit) => self.hand_over(visit, &mut entry).await,
            Err(refusal) => Err(refusal),
        };
        Ok(Response::new(self.log.record_outcome(entry, response).await?))
    }

    async fn link_ids(
        &self,
        request: Request<LinkIdsRequest>,
    ) -> Result<Response<LinkIdsResponse>, Status> {
        let mut entry =
            self.begin(Event::Translation, &request, &[Role::Operator, Role::Gateway])?;
        entry.actor.user.clone_from(&request.get_ref().actor);
        let results = self.link(request.into_inner(), &mut entry).await;
        Ok(Response::new(LinkIdsResponse {
            results: self.log.record_outcome(entry, results).await?,
        }))
    }
}

impl Pdp {
    /// Admits one of the member's own roles, and starts the request's audit entry.
    pub(crate) fn begin<T>(
        &self,
        event: Event,
        request: &Request<T>,
        roles: &'static [Role],
    ) -> Result<Entry, Refusal> {
        let through = self.node.admit(request, Callers::Own(roles))?.to_string();
        let member = self.node.member().to_string();
        Ok(Entry::new(event, Actor { member, through, ..Actor::default() }))
    }

    /// A bad token is counted and not logged: anyone can send one, and it names no one.
    fn token(&self, jwt: &str) -> Result<Token, Refusal> {
        verify(&self.node, jwt).inspect_err(|_| self.node.metrics().count("token_refused"))
    }
}

/// At least one page, and none too large for a message.
fn pages<T>(
    mut logged: Logged,
    mut wrap: impl FnMut(Vec<Permit>, Vec<String>) -> T,
) -> Response<Pages<T>> {
    let has_permits = !logged.opens_nothing();
    let others = std::mem::take(&mut logged.open_on_other_pages);
    let (mut pages, mut page, mut bytes) = (Vec::new(), Vec::new(), 0);
    for permit in logged.permits() {
        if bytes >= PAGE_BYTES {
            pages.push(Ok(wrap(std::mem::take(&mut page), Vec::new())));
            bytes = 0;
        }
        bytes += permit.encoded_len();
        page.push(permit);
    }
    pages.push(Ok(wrap(page, Vec::new())));
    if has_permits {
        pages.extend(others.chunks(PAGE_IDS).map(|ids| Ok(wrap(Vec::new(), ids.to_vec()))));
    }
    Response::new(tokio_stream::iter(pages))
}
