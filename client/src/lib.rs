//! A client of a member's gateway.
//!
//! ```no_run
//! use hospes_client::{Client, Credential};
//!
//! async fn pseudonyms(ca: &[u8], token: &str) -> Result<(), hospes_client::Error> {
//!     let client = Client::new("https://127.0.0.1:7406", ca, Credential::Token(token))?;
//!     for result in client.issue("general.study", "patient", &["us-ssn:999-40-1001"]).await? {
//!         println!("{}", result?);
//!     }
//!     Ok(())
//! }
//! ```

mod connection;

use hospes_proto::v1::gateway_service_client::GatewayServiceClient;
use hospes_proto::v1::id_outcome::Outcome;
pub use hospes_proto::{Refusal, v1};
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Channel;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;
use v1::{
    Asker, BatchDecideRequest, BatchIssueIdsRequest, BatchRecoverIdsRequest,
    BatchTranslateIdsRequest, DecisionOutcome, GatewayServiceBeginExceptionRequest,
    GatewayServiceCheckRelationshipsRequest, IdOutcome, Page, QueryRecordsRequest, QueryResponse,
    RecordInQuestion, TimedException,
};

pub use connection::{Bearer, Credential};

/// `Authorize` lists every permitted record of a patient in one message.
const MAX_REPLY_BYTES: usize = 64 << 20;

/// It is cheap to clone, and clones share one connection.
#[derive(Clone)]
pub struct Client {
    stub: Stub,
    health: HealthClient<Channel>,
}

/// One page of a patient's records.
#[derive(Clone, Debug, Default)]
pub struct RecordPage {
    /// Look for `unreachable` in these: such a member's records are missing or incomplete.
    pub answers: Vec<QueryResponse>,
    /// The request's `page` for what follows, if any member may have more.
    pub next: Option<Page>,
}

pub type Stub = GatewayServiceClient<InterceptedService<Channel, Bearer>>;

/// A failure of the whole call, or one result for each item, in order.
pub type Batch<T> = Result<Vec<Result<T, Refusal>>, Refusal>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("expected {0}")]
    Setup(&'static str),
    #[error(transparent)]
    Refused(#[from] Refusal),
}

impl Client {
    /// Trusts only the authorities in `ca_pem`. It connects on first use and after a failure, and
    /// must be made within a Tokio runtime.
    pub fn new(url: &str, ca_pem: &[u8], credential: Credential<'_>) -> Result<Self, Error> {
        let channel = connection::channel(url, ca_pem, credential)?;
        let health = HealthClient::new(channel.clone());
        let stub = GatewayServiceClient::with_interceptor(channel, Bearer::of(credential)?);
        Ok(Self { stub: stub.max_decoding_message_size(MAX_REPLY_BYTES), health })
    }

    /// For every call of the service. [`Refusal::from`] reads the reason in a failure.
    pub fn stub(&self) -> Stub {
        self.stub.clone()
    }

    /// Whether a query would work now. It needs no account.
    pub async fn is_serving(&self) -> Result<bool, Refusal> {
        let reply = self.health.clone().check(HealthCheckRequest::default()).await?;
        Ok(reply.get_ref().status() == ServingStatus::Serving)
    }

    pub async fn issue(
        &self,
        context: &str,
        kind: &str,
        global_ids: &[impl AsRef<str>],
    ) -> Batch<String> {
        let (context, kind) = (Some(context.into()), Some(kind.into()));
        let request = BatchIssueIdsRequest { context, kind, global_ids: owned(global_ids) };
        Ok(ids(self.stub().batch_issue_ids(request).await?.into_inner().results))
    }

    pub async fn recover(
        &self,
        context: &str,
        reason: &str,
        local_ids: &[impl AsRef<str>],
    ) -> Batch<String> {
        let (context, reason) = (Some(context.into()), Some(reason.into()));
        let request = BatchRecoverIdsRequest { context, reason, local_ids: owned(local_ids) };
        Ok(ids(self.stub().batch_recover_ids(request).await?.into_inner().results))
    }

    pub async fn translate(
        &self,
        source: &str,
        target: &str,
        kind: &str,
        local_ids: &[impl AsRef<str>],
    ) -> Batch<String> {
        let request = BatchTranslateIdsRequest {
            source_context: Some(source.into()),
            target_context: Some(target.into()),
            kind: Some(kind.into()),
            local_ids: owned(local_ids),
        };
        Ok(ids(self.stub().batch_translate_ids(request).await?.into_inner().results))
    }

    /// For each record, the rules that open it, or `None` if it is denied.
    pub async fn decide(
        &self,
        asker: Asker,
        records: Vec<RecordInQuestion>,
    ) -> Batch<Option<Vec<String>>> {
        let request = BatchDecideRequest { asker: Some(asker), records };
        let results = self.stub().batch_decide(request).await?.into_inner().results;
        let verdict = |it: DecisionOutcome| match it.failure {
            Some(failure) => Err(failure.into()),
            None => Ok(it.permitted.then_some(it.rules)),
        };
        Ok(results.into_iter().map(verdict).collect())
    }

    /// Holds the whole page in memory, content included. [`Self::stub`] can stream it instead.
    pub async fn query(&self, request: QueryRecordsRequest) -> Result<RecordPage, Refusal> {
        let mut messages = self.stub().query_records(request).await?.into_inner();
        let mut page = RecordPage::default();
        while let Some(message) = messages.message().await? {
            page.answers.extend(message.answer);
            page.next = message.next_page;
        }
        Ok(page)
    }

    /// Returns when it ends, in seconds since 1970. An asker with a token gives no `patient`.
    pub async fn begin_exception(
        &self,
        asker: Asker,
        patient: Option<&str>,
        exception: TimedException,
    ) -> Result<i64, Refusal> {
        let request = GatewayServiceBeginExceptionRequest {
            asker: Some(asker),
            patient: patient.map(String::from),
            exception: Some(exception),
        };
        Ok(self.stub().begin_exception(request).await?.into_inner().ends_unix_seconds)
    }

    /// What ties the asker to the patient now, such as `stay`.
    pub async fn relationships(
        &self,
        asker: Asker,
        patient: Option<&str>,
    ) -> Result<Vec<String>, Refusal> {
        let (asker, patient) = (Some(asker), patient.map(String::from));
        let request = GatewayServiceCheckRelationshipsRequest { asker, patient };
        Ok(self.stub().check_relationships(request).await?.into_inner().relationships)
    }
}

fn owned(texts: &[impl AsRef<str>]) -> Vec<String> {
    texts.iter().map(|text| text.as_ref().into()).collect()
}

fn ids(results: Vec<IdOutcome>) -> Vec<Result<String, Refusal>> {
    let id = |result: IdOutcome| match result.outcome {
        Some(Outcome::Id(id)) => Ok(id),
        Some(Outcome::Failure(failure)) => Err(failure.into()),
        None => Err(Refusal::unavailable("the reply was empty")),
    };
    results.into_iter().map(id).collect()
}
