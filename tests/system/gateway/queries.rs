//! Paging, timed exceptions and relationships, and whose name a query is logged under.

use hospes_federation::{ACCOUNT_HEADER, staff_channel, with_bearer};
use hospes_proto::v1::record_service_client::RecordServiceClient;
use hospes_proto::v1::{Page, QueryRequest, TimedException};

use super::*;
use crate::support::rogue::Rogue;

async fn anns_token(sandbox: &Sandbox) -> String {
    let access = Access { patient: PATIENT.into(), ..Access::default() };
    sandbox.sign_in("north", "ann").await.unwrap().token(access).await.unwrap().jwt
}

#[tokio::test(flavor = "multi_thread")]
async fn following_the_pages_gives_each_record_once() {
    let sandbox = start().await;
    let client = admit(&sandbox, "viewer", &["north"], &[Right::Query, Right::ActForUser]).await;
    let first = |limit| Some(Page { limit, ..Page::default() });
    let pages = async |mut page: Option<Page>| {
        let mut pages = Vec::new();
        while page.is_some() {
            let found = client.query(QueryRecordsRequest { page, ..anns_query() }).await.unwrap();
            pages.push(listed(&found));
            page = found.next;
        }
        pages
    };
    assert_eq!(pages(first(1)).await, [&USUAL[..2], &USUAL[2..], &[]]);
    assert_eq!(pages(first(3)).await, [USUAL]);

    let authorize = async |page| {
        let request = AuthorizeRequest { page, ..anns_authorization() };
        let reply = client.stub().authorize(request).await.unwrap().into_inner();
        (reply.permits.len(), reply.next_page)
    };
    let (permits, next) = authorize(first(1)).await;
    assert_eq!((permits, &*next.as_ref().unwrap().after["north"]), (1, "n1"));
    assert_eq!(authorize(next).await, (0, None));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_with_a_users_token_is_logged_with_the_account_which_only_the_gateway_can_name() {
    let sandbox = start().await;
    let client = admit(&sandbox, "viewer", &["north"], &[Right::Query]).await;
    let token = anns_token(&sandbox).await;
    let asker = Some(Asker { who: Some(Who::Token(token.clone())), ..Asker::default() });
    let found = client.query(QueryRecordsRequest { asker, ..Default::default() }).await;
    assert_eq!(listed(&found.unwrap()), USUAL);

    let claim = async |channel| {
        let mut request = with_bearer(QueryRequest::default(), &token).unwrap();
        request.metadata_mut().insert(ACCOUNT_HEADER, "viewer".parse().unwrap());
        RecordServiceClient::new(channel).query(request).await
    };
    for caller in ["south/repository", "north/pdp"] {
        let refused = claim(Rogue(&sandbox).channel(caller, "north/repository")).await;
        assert_eq!(reason(refused), ErrorReason::CallerNotAllowed);
    }
    let home = sandbox.home("north").unwrap();
    let address = [home.config().roles[&Role::Repository].staff_address().unwrap()];
    claim(staff_channel(&home.card().unwrap(), Role::Repository, &address).unwrap()).await.unwrap();

    let entries = logged(&sandbox, "north", Event::Decision).await;
    let names = entries.iter().map(|it| (&*it.actor.user, it.details.get("system").cloned()));
    assert_eq!(Vec::from_iter(names), [("ann", some("viewer")), ("ann", None)]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_timed_exception_opens_a_record_until_its_end_and_only_for_a_user_with_the_right() {
    let sandbox = start().await;
    let records = "id,patient,domain\nn2,shared:patient-one,psychiatric\n";
    load(&sandbox, "north", &[("records.csv", records)]).await;
    let rights = [Right::Decide, Right::Exception, Right::ActForUser];
    let client = admit(&sandbox, "ward-app", &["north"], &rights).await;
    let emergency =
        TimedException { reason: "unconscious on arrival".into(), emergency_record: "n2".into() };
    let begin =
        async || client.begin_exception(user("ann"), Some(PATIENT), emergency.clone()).await;
    let opens = async || decide(&client, user("ann"), &[record("n2", None, "")]).await;

    assert!(begin().await.unwrap_err().message.contains("the user lacks the right `emergency`"));
    let rights = "practitioner,right,start\nshared:ann,emergency,2025-01-01\n";
    load(&sandbox, "north", &[("rights.csv", rights)]).await;
    assert_eq!(opens().await, ["denied"]);
    let end = jiff::Timestamp::from_second(begin().await.unwrap()).unwrap();
    sandbox.clock.set(end - SignedDuration::from_secs(1));
    assert_eq!(opens().await, ["emergency"]);
    sandbox.clock.set(end);
    assert_eq!(opens().await, ["denied"]);

    let entry = logged(&sandbox, "north", Event::Exception).await.pop().unwrap();
    assert_eq!((&*entry.actor.user, &*entry.details["system"]), ("ann", "ward-app"));
}

#[tokio::test(flavor = "multi_thread")]
async fn relationships_are_checked_for_a_named_user_or_a_token() {
    let sandbox = start().await;
    let client = admit(&sandbox, "portal", &["north"], &[Right::Decide, Right::ActForUser]).await;
    let token = Asker { who: Some(Who::Token(anns_token(&sandbox).await)), ..Asker::default() };
    assert_eq!(client.relationships(token, None).await.unwrap(), ["stay"]);
    assert_eq!(client.relationships(user("ann"), Some(PATIENT)).await.unwrap(), ["stay"]);
    assert_eq!(client.relationships(user("ann"), Some("shared:other")).await.unwrap(), [""; 0]);
    let entries = logged(&sandbox, "north", Event::Decision).await;
    assert_eq!(Vec::from_iter(entries.iter().map(|it| &*it.details["system"])), ["portal"; 3]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_client_learns_without_an_account_whether_a_query_would_work() {
    let mut sandbox = start().await;
    let home = sandbox.home("north").unwrap();
    let (url, ca) = (home.gateway_url().unwrap(), home.gateway_authorities().unwrap());
    let stranger = Client::new(&url, ca.as_bytes(), Shown::Token("unknown")).unwrap();
    assert!(stranger.is_serving().await.unwrap());

    sandbox.stop("north").await.unwrap();
    let (roles, clock) = (vec![Role::Gateway], sandbox.clock.clock());
    let alone = hospes_member::ServeOptions { roles, clock, ..Default::default() };
    let _served = sandbox.home("north").unwrap().serve(alone).await.unwrap();
    let stranger = Client::new(&url, ca.as_bytes(), Shown::Token("unknown")).unwrap();
    assert!(!stranger.is_serving().await.unwrap());
}
