//! Other systems calling a served member over gRPC, and the accounts that they need.

use hospes_audit::{Entry, Event, Logged};
use hospes_client::{Client, Credential as Shown};
use hospes_demo::{Plan, Sandbox};
use hospes_federation::{Address, Role};
use hospes_gateway::{Account, Credential, Right};
use hospes_member::RoleConfig;
use hospes_proto::v1::asker::Who;
use hospes_proto::v1::record_part::Part;
use hospes_proto::v1::{
    Access, Asker, AuthorizeRequest, DecideRequest, ErrorReason, IssueIdRequest,
    QueryRecordsRequest, RecordInQuestion, RecordLabels, RecoverIdRequest, RedeemRequest,
    TranslateIdRequest,
};
use jiff::SignedDuration;
use secrecy::ExposeSecret;

use crate::linkage::{grant, issue};
use crate::support::cli::Site;
use crate::support::federation::{
    NOW, PATIENT, USUAL, at, load_north_and_south, reason, unhurried_plan,
};
use crate::support::{files_under, holds};

const EXPIRY: &str = "2025-03-05T00:00:00Z";

/// Gives each hospital a gateway.
pub(crate) async fn start_with_gateways(mut plan: Plan) -> Sandbox {
    for config in plan.members.iter_mut().filter(|config| config.has(Role::Pdp)) {
        let address = Address::new("127.0.0.1", 7).unwrap();
        let role = RoleConfig { address, staff_port: None, bind: None, metrics: None };
        config.roles.insert(Role::Gateway, role);
    }
    Sandbox::start(plan).await.unwrap()
}

async fn start() -> Sandbox {
    let sandbox = start_with_gateways(unhurried_plan(&["north", "south"])).await;
    load_north_and_south(&sandbox).await;
    sandbox
}

/// An account at the member of the first context.
async fn admit(sandbox: &Sandbox, name: &str, contexts: &[&str], rights: &[Right]) -> Client {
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
    let ca = home.card().unwrap().authorities.concat();
    let token = Shown::Token(token.expose_secret());
    Client::new(&home.gateway_url().unwrap(), ca.as_bytes(), token).unwrap()
}

async fn logged(sandbox: &Sandbox, member: &str, event: Event) -> Vec<Entry> {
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

fn user(name: &str) -> Asker {
    Asker { who: Some(Who::User(name.into())), ..Asker::default() }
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

#[tokio::test(flavor = "multi_thread")]
async fn ids_are_issued_recovered_and_translated_singly_and_in_batches() {
    let sandbox = start().await;
    let client = admit(&sandbox, "lab", &["south", "north"], &Right::ALL).await;
    let people = [PATIENT.to_owned()];
    let north = issue(&sandbox, "north", &people).await.remove(0);
    let south = issue(&sandbox, "south", &people).await.remove(0);

    let request =
        IssueIdRequest { context: some("south"), kind: some("patient"), global_id: some(PATIENT) };
    assert_eq!(client.stub().issue_id(request).await.unwrap().into_inner().local_id, south);
    let too_long = "text:12345678901234567890";
    let issued = client.issue("south", "patient", &[PATIENT, too_long, PATIENT]).await.unwrap();
    assert_eq!([&issued[0], &issued[2]], [&Ok(south.clone()); 2]);
    assert!(issued[1].as_ref().unwrap_err().message.contains("at most 19 bytes"));
    assert_eq!(
        reason(client.issue("south", "patient", &[PATIENT; 10_001]).await),
        ErrorReason::Limit
    );

    let mut request =
        RecoverIdRequest { context: some("south"), local_id: some(&south), reason: None };
    assert_eq!(
        reason(client.stub().recover_id(request.clone()).await),
        ErrorReason::ReasonRequired
    );
    request.reason = some("a finding");
    assert_eq!(client.stub().recover_id(request).await.unwrap().into_inner().global_id, PATIENT);
    let mut recovered = client.recover("south", "a recall", &[&south, &north]).await.unwrap();
    assert_eq!(reason(recovered.remove(1)), ErrorReason::BadLocalId);
    assert_eq!(recovered, [Ok(PATIENT.into())]);
    let recoveries = logged(&sandbox, "south", Event::Recovery).await;
    let who_and_why = recoveries.iter().map(|it| (&*it.actor.user, &*it.reason));
    assert_eq!(Vec::from_iter(who_and_why), [("lab", "a finding"), ("lab", "a recall")]);

    let request = TranslateIdRequest {
        source_context: some("north"),
        target_context: some("south"),
        kind: some("patient"),
        local_id: some(&north),
    };
    assert_eq!(reason(client.stub().translate_id(request.clone()).await), ErrorReason::NoGrant);
    grant(&sandbox, "north", "south", 3).await;
    let single = client.stub().translate_id(request.clone()).await.unwrap();
    assert_eq!(single.into_inner().local_id, south);
    let mut batch = client.translate("north", "south", "patient", &[&south, &north]).await.unwrap();
    assert_eq!(reason(batch.remove(0)), ErrorReason::BadLocalId);
    assert_eq!(batch, [Ok(south)]);
    assert_eq!(reason(client.stub().translate_id(request).await), ErrorReason::OverBudget);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_absent_and_an_empty_value_are_each_an_error_of_their_own() {
    let sandbox = start().await;
    let client = admit(&sandbox, "lab", &["south", "north"], &Right::ALL).await;
    let (mut stub, context, kind) = (client.stub(), some("south"), some("patient"));
    let (absent, empty) = (ErrorReason::ValueAbsent, ErrorReason::ValueEmpty);
    for (value, expected) in [(None, absent), (some(""), empty), (some(" "), empty)] {
        let good = IssueIdRequest {
            context: context.clone(),
            kind: kind.clone(),
            global_id: some(PATIENT),
        };
        for request in [
            IssueIdRequest { global_id: value.clone(), ..good.clone() },
            IssueIdRequest { context: value.clone(), ..good.clone() },
            IssueIdRequest { kind: value.clone(), ..good },
        ] {
            assert_eq!(reason(stub.issue_id(request).await), expected);
        }
        let (context, local_id) = (context.clone(), value.clone());
        let request = RecoverIdRequest { context: context.clone(), local_id, reason: some("why") };
        assert_eq!(reason(stub.recover_id(request).await), expected);
        let request = TranslateIdRequest {
            source_context: some("north"),
            target_context: context,
            kind: kind.clone(),
            local_id: value,
        };
        assert_eq!(reason(stub.translate_id(request).await), expected);
    }
    assert_eq!(reason(client.issue("south", "patient", &[""; 0]).await), absent);
    let issued = client.issue("south", "patient", &["", "text:", "text: "]).await.unwrap();
    assert!(issued.len() == 3 && issued.into_iter().all(|result| reason(result) == empty));
}

#[tokio::test(flavor = "multi_thread")]
async fn each_call_needs_its_right_and_each_refusal_is_audited() {
    let sandbox = start().await;
    let id = issue(&sandbox, "north", &[PATIENT.into()]).await;
    let mut refusals = 0;
    for lacking in Right::ALL {
        let rights = Vec::from_iter(Right::ALL.into_iter().filter(|right| *right != lacking));
        let client = admit(&sandbox, lacking.name(), &["north", "south"], &rights).await;
        let (mut stub, asker, patient) = (client.stub(), Some(user("ann")), some(PATIENT));
        let decide = DecideRequest { asker: asker.clone(), record: Some(record("n1", None, "")) };
        let redeem =
            RedeemRequest { ticket: Some(Default::default()), proved_member: some("south") };
        let authorize =
            AuthorizeRequest { asker: asker.clone(), patient: patient.clone(), peers: None };
        let query = QueryRecordsRequest { asker, patient, peers: None };
        use Right::{ActForUser, Decide, Issue, Query, Recover, Redeem, Translate};
        for (needs, refusal) in [
            (&[Issue][..], client.issue("north", "patient", &[PATIENT]).await.err()),
            (&[Recover], client.recover("north", "why", &id).await.err()),
            (&[Translate], client.translate("south", "north", "patient", &id).await.err()),
            (&[Decide, ActForUser], stub.decide(decide).await.err().map(Into::into)),
            (&[Redeem], stub.redeem(redeem).await.err().map(Into::into)),
            (&[Query, ActForUser], stub.authorize(authorize).await.err().map(Into::into)),
            (&[Query, ActForUser], stub.query_records(query).await.err().map(Into::into)),
        ] {
            let refused = refusal.is_some_and(|it| it.reason == ErrorReason::CallerNotAllowed);
            assert_eq!(refused, needs.contains(&lacking), "{needs:?} without {lacking}");
            refusals += usize::from(refused);
        }
    }
    let entries = logged(&sandbox, "north", Event::Call).await;
    assert_eq!(entries.len(), refusals);
    for entry in entries {
        assert_eq!(
            entry.details["why"],
            format!("this account lacks the right `{}`", entry.actor.user)
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_account_ends_at_its_expiry_or_its_revocation_even_on_an_open_connection() {
    let sandbox = start().await;
    let client = admit(&sandbox, "lab", &["north"], &[Right::Issue]).await;
    let call = async || client.issue("north", "patient", &[PATIENT]).await;
    sandbox.clock.set(at(EXPIRY));
    assert_eq!(reason(call().await), ErrorReason::UnknownCaller);
    sandbox.clock.advance(SignedDuration::from_secs(-1));
    call().await.unwrap();
    let operator = sandbox.operator("north").await.unwrap();
    sandbox.home("north").unwrap().revoke_account("lab", &operator).await.unwrap();
    admit(&sandbox, "lab", &["north"], &[Right::Issue]).await;
    assert_eq!(reason(call().await), ErrorReason::UnknownCaller);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_decision_covers_described_and_stored_records_of_several_patients() {
    let sandbox = start().await;
    let client = admit(&sandbox, "viewer", &["north"], &Right::ALL).await;
    let local = issue(&sandbox, "north", &[PATIENT.into()]).await.remove(0);
    let mut of_her_department = record("x", Some("shared:other"), "psychiatric");
    of_her_department.labels.as_mut().unwrap().department = " North/Heart".into();
    let (records, expected): (Vec<_>, Vec<_>) = [
        (record("x", Some(PATIENT), "Somatic "), "ward"),
        (of_her_department, "department"),
        (record("x", Some(PATIENT), "psychiatric"), "denied"),
        (record("x", Some("shared:other"), "somatic"), "denied"),
        (record("x", Some(&local), "somatic"), "ward"),
        (record("n1", None, ""), "ward"),
        (record("unknown", None, ""), "denied"),
        (record("n1", None, "psychiatric"), "value-absent"),
        (record("x", Some(PATIENT), ""), "value-empty"),
        (record("x", Some(""), "somatic"), "value-empty"),
        (record("x", Some("us-ssn:1"), "somatic"), "bad-global-id"),
    ]
    .into_iter()
    .unzip();
    assert_eq!(decide(&client, user("ann"), &records).await, expected);
    assert_eq!(decide(&client, user("nobody"), &records[..2]).await, ["denied"; 2]);
    let decisions = logged(&sandbox, "north", Event::Decision).await;
    assert_eq!((&*decisions[0].actor.user, &*decisions[0].details["system"]), ("ann", "viewer"));

    for (why, expected) in [("found unconscious", "overrule"), ("hurry", "bad-request")] {
        let asker = Asker { overrule_reason: why.into(), ..user("ann") };
        assert_eq!(decide(&client, asker, &records[2..3]).await, [expected]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_users_token_opens_only_its_own_patients_records() {
    let sandbox = start().await;
    let client = admit(&sandbox, "viewer", &["north"], &[Right::Decide]).await;
    let session = sandbox.sign_in("north", "ann").await.unwrap();
    let overruling = async |patient: &str| {
        let (patient, overrule_reason) = (patient.into(), "found unconscious".into());
        let token = session.token(Access { patient, overrule_reason, ..Access::default() }).await;
        Asker { who: Some(Who::Token(token.unwrap().jwt)), ..Asker::default() }
    };
    let records = [
        record("n1", None, ""),
        record("x", Some(PATIENT), "somatic"),
        record("x", Some("shared:other"), "somatic"),
        record("unknown", None, ""),
    ];
    let (own, other) = (overruling(PATIENT).await, overruling("shared:other").await);
    assert_eq!(decide(&client, own.clone(), &records).await, ["ward", "ward", "denied", "denied"]);
    assert_eq!(decide(&client, other, &records).await, ["denied", "denied", "overrule", "denied"]);
    sandbox.clock.set(at(NOW) + SignedDuration::from_hours(1));
    assert_eq!(decide(&client, own, &records).await, ["bad-token"; 4]);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_outside_repository_queries_peers_for_a_named_user() {
    let mut sandbox = start().await;
    let client = admit(&sandbox, "viewer", &["north"], &[Right::Query, Right::ActForUser]).await;
    let query = async || {
        let request =
            QueryRecordsRequest { asker: Some(user("ann")), patient: some(PATIENT), peers: None };
        let mut messages = client.stub().query_records(request).await.unwrap().into_inner();
        let mut found = Vec::new();
        while let Some(answer) = messages.message().await.unwrap().and_then(|it| it.answer) {
            let member = answer.member;
            found.extend(answer.unreachable.map(|_| format!("{member} is away")));
            for part in answer.parts {
                let Some(Part::Record(it)) = part.part else { continue };
                found.push(format!("{member}/{} {}", it.labels.unwrap().id, it.rules.join("+")));
            }
        }
        found.sort();
        found
    };
    assert_eq!(query().await, USUAL);
    sandbox.stop("south").await.unwrap();
    assert_eq!(query().await, [USUAL[0], "south is away"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_outside_pdp_redeems_a_ticket_only_for_the_member_that_it_came_from() {
    let sandbox = start().await;
    let north = admit(&sandbox, "archive", &["north"], &[Right::Query, Right::ActForUser]).await;
    let south = admit(&sandbox, "engine", &["south"], &[Right::Redeem]).await;
    let request =
        AuthorizeRequest { asker: Some(user("ann")), patient: some(PATIENT), peers: None };
    let mut authorized = north.stub().authorize(request).await.unwrap().into_inner();
    assert_eq!(Vec::from_iter(authorized.permits.iter().map(|it| &*it.record_id)), ["n1"]);
    let redeem = async |ticket, proved_member| {
        south.stub().redeem(RedeemRequest { ticket, proved_member }).await
    };
    let ticket = authorized.tickets.remove(0).ticket;
    assert_eq!(reason(redeem(ticket.clone(), some("hub")).await), ErrorReason::BadTicket);
    assert_eq!(reason(redeem(ticket.clone(), None).await), ErrorReason::ValueAbsent);

    let redeemed = redeem(ticket, some("north")).await.unwrap().into_inner();
    assert_eq!(redeemed.patient_ids, issue(&sandbox, "south", &[PATIENT.into()]).await);
    let operator = sandbox.operator("south").await.unwrap();
    let doctor = operator.recover("", "", redeemed.doctor_ids).await.unwrap();
    assert_eq!(doctor[0].id, "shared:ann");
    assert_eq!(redeemed.statement.unwrap().posts[0].department, "heart");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_linkage_ticket_cannot_be_redeemed() {
    let plan = Plan { watch_mediators: true, ..unhurried_plan(&["north", "south"]) };
    let sandbox = start_with_gateways(plan).await;
    let south = admit(&sandbox, "engine", &["south", "north"], &Right::ALL).await;
    grant(&sandbox, "north", "south", 10).await;
    let ids = issue(&sandbox, "north", &[PATIENT.into()]).await;
    south.translate("north", "south", "patient", &ids).await.unwrap();
    let ticket = sandbox.take_seen().into_iter().find(|(what, _)| *what == "ticket").unwrap().1;
    let request = RedeemRequest { ticket: Some(ticket), proved_member: some("north") };
    assert_eq!(reason(south.stub().redeem(request).await), ErrorReason::BadTicket);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_plain_member_switches_its_gateway_on_and_admits_a_token_and_a_certificate() {
    let site = Site::new();
    let port = site.init("north", &[]);
    let run = |line: &str| site.run("north", &Vec::from_iter(line.split(' ')));
    let card = run("card show").success();
    run("gateway url").fails_with("hospes gateway enable");
    run(&format!("gateway enable --port {port}")).fails_with("in use twice");
    let url = run("gateway enable").success();
    assert_eq!(url, format!("https://127.0.0.1:{}\n", port + 6));
    run("gateway enable").fails_with("on already");
    assert_eq!(run("card show").success(), card);
    let server = site.serve("north", &[]);

    let add = "account add lab --allow issue --until 2999-01-01";
    for (from, to, complaint) in [
        ("issue", "everything", "act-for-user"),
        ("lab", "Lab", "an account's name"),
        ("2999", "2001", "has passed"),
        ("lab", "lab --context south", "needs a context of north"),
        ("lab", "lab --context north.study", "hospes context add"),
        ("lab", "lab --certificate north/card.toml.missing", "cannot read"),
        ("lab", "lab --certificate north/hospes.toml", "no certificate"),
    ] {
        run(&add.replace(from, to)).fails_with(complaint);
    }
    let token = run(add).success();
    run(add).fails_with("revoke");
    let made = rcgen::generate_simple_self_signed(["pacs".into()]).unwrap();
    let (certificate, key) = (made.cert.pem(), made.signing_key.serialize_pem());
    std::fs::write(site.path("pacs.crt"), &certificate).unwrap();
    let certified =
        Shown::Certificate { certificate_pem: certificate.as_bytes(), key_pem: key.as_bytes() };

    let ca = run("gateway ca").success();
    let call = async |shown| {
        Client::new(url.trim(), ca.as_bytes(), shown)
            .unwrap()
            .issue("north", "patient", &[PATIENT])
            .await
    };
    assert_eq!(reason(call(certified).await), ErrorReason::UnknownCaller);
    assert_eq!(run(&add.replace("lab", "pacs --certificate pacs.crt")).success(), "");
    let id = site.pipe("north", &["id", "issue", "--kind", "patient"], PATIENT).success();
    for shown in [Shown::Token(&token), certified] {
        assert_eq!(call(shown).await.unwrap(), [Ok(id.trim().into())]);
    }
    run("account revoke lab").success();
    assert_eq!(reason(call(Shown::Token(&token)).await), ErrorReason::UnknownCaller);
    let listed = run("account list").success();
    assert!(
        listed.starts_with("lab  revoked  issue in north") && listed.contains("pacs  standing")
    );
    let log = run("audit list").success();
    assert!(
        ["enable gateway", "add account", "revoke account"].iter().all(|act| log.contains(act))
    );

    drop(server);
    for (path, bytes) in files_under(&site.path("")) {
        assert!(!holds(&bytes, token.trim()) && !holds(&bytes, PATIENT), "{path:?}");
    }
}
