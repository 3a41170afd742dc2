//! The handlers. A single call is a batch of one.

use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use hospes_proto::v1::gateway_service_server::GatewayService;
use hospes_proto::v1::{
    AuthorizeRequest, AuthorizeResponse, BatchDecideRequest, BatchDecideResponse,
    BatchIssueIdsRequest, BatchIssueIdsResponse, BatchRecoverIdsRequest, BatchRecoverIdsResponse,
    BatchTranslateIdsRequest, BatchTranslateIdsResponse, DecideRequest, DecideResponse,
    DecideUseRequest, DecideUseResponse, DecisionOutcome, GatewayServiceBeginExceptionRequest,
    GatewayServiceBeginExceptionResponse, GatewayServiceCheckRelationshipsRequest,
    GatewayServiceCheckRelationshipsResponse, IssueIdRequest, IssueIdResponse, QueryRecordsRequest,
    QueryRecordsResponse, QueryRequest, RecoverIdRequest, RecoverIdResponse, RedeemRequest,
    RedeemResponse, TranslateIdRequest, TranslateIdResponse,
};
use tonic::{Request, Response, Status};

use super::messages::{
    access, batch, decision_outcome, id_outcomes, parsed, patient, record, text,
};
use crate::caller::{Caller, local_id};
use crate::{Batch, Error, Gateway};

type Reply<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl GatewayService for Gateway {
    type QueryRecordsStream = BoxStream<'static, Result<QueryRecordsResponse, Status>>;

    async fn issue_id(&self, request: Request<IssueIdRequest>) -> Reply<IssueIdResponse> {
        let (caller, IssueIdRequest { context, kind, global_id }) = self.open(request)?;
        let global_ids = Vec::from_iter(global_id);
        let results = issue(&caller, BatchIssueIdsRequest { context, kind, global_ids }).await?;
        Ok(Response::new(IssueIdResponse { local_id: Error::only(results)? }))
    }

    async fn batch_issue_ids(
        &self,
        request: Request<BatchIssueIdsRequest>,
    ) -> Reply<BatchIssueIdsResponse> {
        let (caller, request) = self.open(request)?;
        let results = id_outcomes(issue(&caller, request).await?);
        Ok(Response::new(BatchIssueIdsResponse { results }))
    }

    async fn recover_id(&self, request: Request<RecoverIdRequest>) -> Reply<RecoverIdResponse> {
        let (caller, RecoverIdRequest { context, local_id, reason }) = self.open(request)?;
        let local_ids = Vec::from_iter(local_id);
        let results =
            recover(&caller, BatchRecoverIdsRequest { context, local_ids, reason }).await?;
        Ok(Response::new(RecoverIdResponse { global_id: Error::only(results)? }))
    }

    async fn batch_recover_ids(
        &self,
        request: Request<BatchRecoverIdsRequest>,
    ) -> Reply<BatchRecoverIdsResponse> {
        let (caller, request) = self.open(request)?;
        let results = id_outcomes(recover(&caller, request).await?);
        Ok(Response::new(BatchRecoverIdsResponse { results }))
    }

    async fn translate_id(
        &self,
        request: Request<TranslateIdRequest>,
    ) -> Reply<TranslateIdResponse> {
        let (caller, request) = self.open(request)?;
        let TranslateIdRequest { source_context, target_context, kind, local_id } = request;
        let local_ids = Vec::from_iter(local_id);
        let request = BatchTranslateIdsRequest { source_context, target_context, kind, local_ids };
        let local_id = Error::only(translate(&caller, request).await?)?;
        Ok(Response::new(TranslateIdResponse { local_id }))
    }

    async fn batch_translate_ids(
        &self,
        request: Request<BatchTranslateIdsRequest>,
    ) -> Reply<BatchTranslateIdsResponse> {
        let (caller, request) = self.open(request)?;
        let results = id_outcomes(translate(&caller, request).await?);
        Ok(Response::new(BatchTranslateIdsResponse { results }))
    }

    async fn decide(&self, request: Request<DecideRequest>) -> Reply<DecideResponse> {
        let (caller, request) = self.open(request)?;
        let asked = request.record.ok_or_else(|| Error::absent("record")).and_then(record);
        let verdict = Error::only(caller.decide(&access(request.asker)?, vec![asked]).await?)?;
        let DecisionOutcome { permitted, rules, .. } = decision_outcome(Ok(verdict));
        Ok(Response::new(DecideResponse { permitted, rules }))
    }

    async fn batch_decide(
        &self,
        request: Request<BatchDecideRequest>,
    ) -> Reply<BatchDecideResponse> {
        let (caller, BatchDecideRequest { asker, records }) = self.open(request)?;
        let records = batch(records, "records")?.into_iter().map(record).collect();
        let verdicts = caller.decide(&access(asker)?, records).await?;
        let results = verdicts.into_iter().map(decision_outcome).collect();
        Ok(Response::new(BatchDecideResponse { results }))
    }

    async fn decide_use(&self, request: Request<DecideUseRequest>) -> Reply<DecideUseResponse> {
        let (caller, DecideUseRequest { user, application }) = self.open(request)?;
        let user = user.ok_or_else(|| Error::absent("user"))?;
        let application = application.ok_or_else(|| Error::absent("application"))?;
        let rules = caller.decide_use(&user, &application).await?;
        Ok(Response::new(DecideUseResponse { rules }))
    }

    async fn redeem(&self, request: Request<RedeemRequest>) -> Reply<RedeemResponse> {
        let (caller, RedeemRequest { ticket, proved_member }) = self.open(request)?;
        let ticket = ticket.ok_or_else(|| Error::absent("ticket"))?;
        Ok(Response::new(caller.redeem(ticket, &parsed(proved_member, "proved_member")?).await?))
    }

    async fn authorize(&self, request: Request<AuthorizeRequest>) -> Reply<AuthorizeResponse> {
        let (caller, request) = self.open(request)?;
        let access = access(request.asker)?;
        let patient = patient(&access, request.patient)?;
        let query = QueryRequest { peers: request.peers, page: request.page };
        Ok(Response::new(caller.authorize(&access, &patient, query).await?))
    }

    async fn query_records(
        &self,
        request: Request<QueryRecordsRequest>,
    ) -> Reply<Self::QueryRecordsStream> {
        let (caller, request) = self.open(request)?;
        let access = access(request.asker)?;
        let patient = patient(&access, request.patient)?;
        let query = QueryRequest { peers: request.peers, page: request.page };
        let answers = caller.query(&access, &patient, query).await?;
        Ok(Response::new(answers.map_err(Status::from).boxed()))
    }

    async fn begin_exception(
        &self,
        request: Request<GatewayServiceBeginExceptionRequest>,
    ) -> Reply<GatewayServiceBeginExceptionResponse> {
        let (caller, request) = self.open(request)?;
        let access = access(request.asker)?;
        let patient = patient(&access, request.patient)?;
        let exception = request.exception.ok_or_else(|| Error::absent("exception"))?;
        let ends_unix_seconds = caller.begin_exception(&access, &patient, exception).await?;
        Ok(Response::new(GatewayServiceBeginExceptionResponse { ends_unix_seconds }))
    }

    async fn check_relationships(
        &self,
        request: Request<GatewayServiceCheckRelationshipsRequest>,
    ) -> Reply<GatewayServiceCheckRelationshipsResponse> {
        let (caller, request) = self.open(request)?;
        let access = access(request.asker)?;
        let patient = patient(&access, request.patient)?;
        let relationships = caller.relationships(&access, &patient).await?;
        Ok(Response::new(GatewayServiceCheckRelationshipsResponse { relationships }))
    }
}

impl Gateway {
    fn open<T>(&self, request: Request<T>) -> Result<(Caller<'_>, T), Error> {
        Ok((Caller::left_in(self, request.extensions())?, request.into_inner()))
    }
}

async fn issue(caller: &Caller<'_>, request: BatchIssueIdsRequest) -> Batch<String> {
    let (context, kind) = (parsed(request.context, "context")?, parsed(request.kind, "kind")?);
    let ids = batch(request.global_ids, "the global ID")?.into_iter();
    let ids = ids.map(|id| text(Some(id), "the global ID")).collect();
    let issued = caller.issue(&context, kind, ids).await?;
    Ok(issued.into_iter().map(|id| Ok(id?.to_string())).collect())
}

async fn recover(caller: &Caller<'_>, request: BatchRecoverIdsRequest) -> Batch<String> {
    let context = parsed(request.context, "context")?;
    let ids = batch(request.local_ids, "the local ID")?.into_iter();
    let ids = ids.map(|id| Ok(text(Some(id), "the local ID")?.parse()?)).collect();
    let recovered = caller.recover(&context, ids, request.reason.as_deref()).await?;
    Ok(recovered.into_iter().map(|id| Ok(id?.expose_text().to_string())).collect())
}

async fn translate(caller: &Caller<'_>, request: BatchTranslateIdsRequest) -> Batch<String> {
    let source = parsed(request.source_context, "source_context")?;
    let target = parsed(request.target_context, "target_context")?;
    let kind = parsed(request.kind, "kind")?;
    let ids = batch(request.local_ids, "the local ID")?.into_iter();
    let ids = ids.map(|id| local_id(&text(Some(id), "the local ID")?, kind)).collect();
    let translated = caller.translate(&source, &target, kind, ids).await?;
    Ok(translated.into_iter().map(|id| Ok(id?.to_string())).collect())
}
