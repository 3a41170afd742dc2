//! Other systems calling a served member over gRPC, and the accounts that they need.

mod accounts;
mod fhir;
mod identifiers;
mod pixm;
mod pseudonyms;
mod queries;
mod records;

use hospes_audit::{Entry, Event, Logged};
use hospes_client::{Client, Credential as Shown, RecordPage};
use hospes_demo::{Plan, Sandbox};
use hospes_federation::{Address, Role};
use hospes_gateway::{Account, Credential, Right};
use hospes_member::RoleConfig;
use hospes_proto::v1::asker::Who;
use hospes_proto::v1::fact_service_client::FactServiceClient;
use hospes_proto::v1::record_part::Part;
use hospes_proto::v1::{
    Access, Asker, AuthorizeRequest, DecideRequest, ErrorReason, IssueIdRequest,
    MergePatientRequest, QueryRecordsRequest, RecordInQuestion, RecordLabels, RecoverIdRequest,
    RedeemRequest, TranslateIdRequest,
};
use jiff::SignedDuration;
use secrecy::ExposeSecret;

use crate::linkage::{grant, issue};
use crate::support::cli::{Site, edit, metrics};
use crate::support::federation::{
    NOW, PATIENT, USUAL, at, load, load_north_and_south, reason, unhurried_plan,
};
use crate::support::{files_under, holds};

const EXPIRY: &str = "2025-03-05T00:00:00Z";

/// Gives each hospital a gateway.
pub(crate) async fn start_with_gateways(mut plan: Plan) -> Sandbox {
    for config in plan.members.iter_mut().filter(|config| config.has(Role::Pdp)) {
        let address = Address::new("127.0.0.1", 7).unwrap();
        config.roles.insert(Role::Gateway, RoleConfig::at(address));
    }
    Sandbox::start(plan).await.unwrap()
}

async fn start() -> Sandbox {
    let sandbox = start_with_gateways(unhurried_plan(&["north", "south"])).await;
    load_north_and_south(&sandbox).await;
    sandbox
}

/// An account at the member of the first context.
pub(crate) async fn admit(
    sandbox: &Sandbox,
    name: &str,
    contexts: &[&str],
    rights: &[Right],
) -> Client {
    let token = add_account(sandbox, name, contexts, rights).await;
    let home = sandbox.home(contexts[0]).unwrap();
    let ca = home.card().unwrap().authorities.concat();
    Client::new(&home.gateway_url().unwrap(), ca.as_bytes(), Shown::Token(&token)).unwrap()
}

/// Returns its token.
async fn add_account(sandbox: &Sandbox, name: &str, contexts: &[&str], rights: &[Right]) -> String {
    let account = Account {
        name: name.into(),
        rights: rights.iter().copied().collect(),
        contexts: contexts.iter().map(|context| context.parse().unwrap()).collect(),
        expires: at(EXPIRY),
        standing_reason: None,
    };
    let (token, credential) = Credential::new_token().unwrap();
    let (home, operator) =
        (sandbox.home(contexts[0]).unwrap(), sandbox.operator(contexts[0]).await);
    home.add_account(&account, &credential, &operator.unwrap()).await.unwrap();
    token.expose_secret().into()
}

pub(crate) async fn logged(sandbox: &Sandbox, member: &str, event: Event) -> Vec<Entry> {
    let mut entries = Vec::new();
    let keep = |logged: Logged| {
        entries.extend(Some(logged.entry).filter(|entry| entry.event == event));
        Ok::<_, hospes_member::Error>(())
    };
    sandbox.operator(member).await.unwrap().read_log(None, keep).await.unwrap();
    entries
}

fn some(text: &str) -> Option<String> {
    Some(text.into())
}

pub(crate) fn user(name: &str) -> Asker {
    Asker { who: Some(Who::User(name.into())), ..Asker::default() }
}

fn anns_query() -> QueryRecordsRequest {
    QueryRecordsRequest { asker: Some(user("ann")), patient: some(PATIENT), ..Default::default() }
}

fn anns_authorization() -> AuthorizeRequest {
    AuthorizeRequest { asker: Some(user("ann")), patient: some(PATIENT), ..Default::default() }
}

/// Each record as `member/id rule+rule`, and each member that is away.
fn listed(page: &RecordPage) -> Vec<String> {
    let mut found = Vec::new();
    for answer in &page.answers {
        let member = &answer.member;
        found.extend(answer.unreachable.as_ref().map(|_| format!("{member} is away")));
        for part in &answer.parts {
            let Some(Part::Record(it)) = &part.part else { continue };
            let id = &it.labels.as_ref().unwrap().id;
            found.push(format!("{member}/{id} {}", it.rules.join("+")));
        }
    }
    found.sort();
    found
}

fn record(id: &str, patient: Option<&str>, domain: &str) -> RecordInQuestion {
    let labels = RecordLabels { id: id.into(), domain: domain.into(), ..RecordLabels::default() };
    RecordInQuestion { labels: Some(labels), patient: patient.map(String::from) }
}

/// Each record's rules, `denied`, or the reason of its failure.
async fn decide(client: &Client, asker: Asker, records: &[RecordInQuestion]) -> Vec<String> {
    let verdicts = client.decide(asker, records.into()).await.unwrap().into_iter();
    let describe = |rules: Option<Vec<String>>| rules.map_or("denied".into(), |it| it.join("+"));
    verdicts.map(|it| it.map_or_else(|refusal| refusal.reason.label(), describe)).collect()
}
