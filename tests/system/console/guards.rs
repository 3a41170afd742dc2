use hospes_audit::Event;
use hospes_federation::with_bearer;
use hospes_proto::v1::console_service_client::ConsoleServiceClient;
use hospes_proto::v1::{Access, DescribeMemberRequest, ErrorReason, IdentifyPatientRequest};

use super::*;
use crate::support::federation::{entries, reason};

/// Each user's own routes.
const ROUTES: [(&str, &str); 3] = [
    (
        "ann",
        "GET /records,POST /records,GET /records/timeline,POST /records/overrule,GET /records/download",
    ),
    (
        "pia",
        "GET /queue,POST /queue,GET /log,POST /log,GET /exceptions,GET /outliers,GET /patient,\
         POST /patient,GET /patient/report,POST /patient/report,GET /patient/wishes,\
         POST /patient/wishes,POST /patient/wishes/end,POST /patient/wishes/restore",
    ),
    ("otto", "GET /federation"),
];

async fn call(browser: &mut Browser, route: &str) -> Page {
    match route.split_once(' ').unwrap() {
        ("GET", path) => browser.get(path).await,
        (_, path) => browser.post(path, "").await,
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_route_admits_only_its_role_and_only_while_the_duty_lasts() {
    let member = Member::start().await;
    for (user, _) in ROUTES {
        let mut browser = member.browser_of(user).await;
        for (owner, route) in
            ROUTES.iter().flat_map(|it| it.1.split(',').map(|route| (it.0, route)))
        {
            let page = call(&mut browser, route).await;
            // Without their subject or their fields, some of its own are not well-formed.
            let expected = if owner == user { &[200, 303, 400, 410][..] } else { &[403] };
            assert!(expected.contains(&page.status), "{user}, {route}: {}", page.body);
            assert_eq!(call(&mut member.stranger(), route).await.header("location"), "/sign-in");
        }
    }

    let mut denied = entries(&member.sandbox, "north", Event::Administration).await;
    denied.retain(|it| it.actor.user == "ann" && it.refused.is_some());
    assert_eq!(denied.iter().filter(|it| it.details["act"] == "open operator pages").count(), 1);

    let (mut pia, operator) = (member.browser_of("pia").await, member.sandbox.operator("north"));
    let holder = Holder::User("pia".into());
    operator.await.unwrap().revoke_duty(Duty::PrivacyOfficer, holder).await.unwrap();
    assert_eq!(pia.get("/log").await.status, 403);
    pia.get("/").await.shows("nothing for you here");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_idp_checks_the_role_itself() {
    let member = Member::start().await;
    let mut idp =
        ConsoleServiceClient::new(gateway(&member.sandbox).own_channel(Role::Idp).unwrap());
    let identify = || IdentifyPatientRequest { patient: PATIENT.into() };
    for (user, _) in ROUTES {
        let cookie = member.browser_of(user).await.cookie;
        let session = cookie.split_once('.').unwrap().1;
        let described =
            idp.describe_member(with_bearer(DescribeMemberRequest {}, session).unwrap()).await;
        let identified = idp.identify_patient(with_bearer(identify(), session).unwrap()).await;
        let (allowed, refused) = match user {
            "otto" => (described.is_ok(), reason(identified)),
            _ => (identified.is_ok(), reason(described)),
        };
        assert_eq!((allowed, refused), (true, ErrorReason::CallerNotAllowed), "{user}");
        let session = member.sandbox.home("north").unwrap().terminal().unwrap().resume(session);
        let token = session.token(Access { patient: PATIENT.into(), ..Access::default() }).await;
        assert_eq!(token.is_ok(), user == "ann");
    }
    assert_eq!(reason(idp.identify_patient(identify()).await), ErrorReason::BadToken);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_form_counts_only_with_its_own_browsers_token_and_from_this_origin() {
    let member = Member::start().await;
    let (mut ann, other) = (member.browser_of("ann").await, member.browser_of("ann").await);
    let mut at_sign_in = member.stranger();
    at_sign_in.get("/sign-in").await;
    let forms =
        [(&ann, "/sign-out", String::new()), (&at_sign_in, "/sign-in", member.credentials("ann"))];
    for (browser, path, form) in forms {
        let forgeries =
            [("", "same-origin"), (&other.token, "same-origin"), (&browser.token, "same-site")];
        for (token, site) in forgeries {
            let request = Request::post(path).header("sec-fetch-site", site);
            let request = request.body(format!("{form}&csrf={token}").into()).unwrap();
            let page = browser.clone().send(request).await;
            assert_eq!(page.shows("The form was not accepted").status, 403);
        }
    }
    assert_eq!(ann.get("/sign-out").await.status, 405);
    assert_eq!(ann.post("/records", &"x".repeat(40_000)).await.status, 413);
    assert_eq!(ann.get("/records").await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn every_reply_is_guarded_and_so_is_every_cookie() {
    let member = Member::start().await;
    let mut ann = member.stranger();
    let form = ann.get("/sign-in").await;
    let signed_in = ann.post("/sign-in", &member.credentials("ann")).await;
    for cookie in [&form, &signed_in].map(|page| page.header("set-cookie")) {
        assert!(cookie.starts_with("__Host-"));
        assert!(cookie.ends_with("; HttpOnly; SameSite=Strict; Secure; Path=/"), "{cookie}");
    }
    let find = ann.get("/records").await;
    assert_eq!(find.header("refresh"), "900; url=/hidden");
    for page in [form, signed_in, find, ann.get("/log").await, ann.get("/nowhere").await] {
        let policy = page.header("content-security-policy");
        assert!(policy.starts_with("default-src 'none';") && !policy.contains("unsafe"));
        assert!(policy.contains("frame-ancestors 'none'") && !policy.contains("script"));
        assert_eq!(page.header("cache-control"), "no-store");
        assert_eq!(page.header("referrer-policy"), "no-referrer");
        assert_eq!(page.header("x-content-type-options"), "nosniff");
    }
}
