//! Decisions, queries and tickets.

use super::*;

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
    // The denial counts against the user, and says nothing of the token's patient.
    assert_eq!(decide(&client, own.clone(), &records[2..3]).await, ["denied"]);
    let auditor = sandbox.operator("north").await.unwrap().auditor().unwrap();
    assert_eq!(auditor.outliers(Default::default()).await.unwrap().users, 1);
    assert_eq!(auditor.patient_report(PATIENT, Default::default()).await.unwrap().denials, 0);

    assert_eq!(decide(&client, own.clone(), &records).await, ["ward", "ward", "denied", "denied"]);
    assert_eq!(decide(&client, other, &records).await, ["denied", "denied", "overrule", "denied"]);

    load(&sandbox, "north", &[("records.csv", "id,patient,domain\nn2,shared:other,somatic\n")])
        .await;
    let merge = MergePatientRequest {
        patient: "shared:other".into(),
        into: PATIENT.into(),
        reason: "registered twice".into(),
        actor: "clerk".into(),
    };
    let idp = sandbox.operator("north").await.unwrap().idp().unwrap();
    FactServiceClient::new(idp).merge_patient(merge).await.unwrap();
    assert_eq!(decide(&client, own.clone(), &records[2..3]).await, ["ward"]);
    sandbox.clock.set(at(NOW) + SignedDuration::from_hours(1));
    assert_eq!(decide(&client, own, &records).await, ["bad-token"; 4]);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_outside_repository_queries_peers_for_a_named_user() {
    let mut sandbox = start().await;
    let client = admit(&sandbox, "viewer", &["north"], &[Right::Query, Right::ActForUser]).await;
    let query = async || listed(&client.query(anns_query()).await.unwrap());
    assert_eq!(query().await, USUAL);
    sandbox.stop("south").await.unwrap();
    assert_eq!(query().await, [USUAL[0], "south is away"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_outside_pdp_redeems_a_ticket_only_for_the_member_that_it_came_from() {
    let sandbox = start().await;
    let north = admit(&sandbox, "archive", &["north"], &[Right::Query, Right::ActForUser]).await;
    let south = admit(&sandbox, "engine", &["south"], &[Right::Redeem]).await;
    let mut authorized = north.stub().authorize(anns_authorization()).await.unwrap().into_inner();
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
async fn an_application_asks_whether_a_user_may_use_it() {
    let sandbox = start().await;
    let rule =
        r#"permit (principal, action == Action::"use", resource) when { resource.name == "x" };"#;
    std::fs::write(sandbox.home("north").unwrap().policy_folder().join("x.cedar"), rule).unwrap();
    tokio::time::sleep(hospes_federation::RELOAD_INTERVAL).await;
    let ask = async |client: &Client, user, application| {
        let request =
            hospes_proto::v1::DecideUseRequest { user: some(user), application: some(application) };
        client.stub().decide_use(request).await.map(|reply| reply.into_inner().rules)
    };
    let client = admit(&sandbox, "viewer", &["north"], &[Right::Decide]).await;
    for (user, application, rules) in
        [("ann", "X", &["x"][..]), ("ann", "y", &[]), ("nobody", "x", &[])]
    {
        assert_eq!(ask(&client, user, application).await.unwrap(), rules);
    }
    assert_eq!(logged(&sandbox, "north", Event::Decision).await[0].details["system"], "viewer");
    let other = admit(&sandbox, "other", &["north"], &[Right::Query]).await;
    assert_eq!(reason(ask(&other, "ann", "x").await), ErrorReason::CallerNotAllowed);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_overrule_in_a_redeemed_ticket_counts_against_the_limit() {
    let mut plan = unhurried_plan(&["north", "south"]);
    plan.members[1].access.exceptions_per_peer_per_day = 1;
    let sandbox = start_with_gateways(plan).await;
    let staff = "practitioner,user,role,start\nshared:ann,ann,physician,2020-01-01\n";
    crate::support::federation::load(&sandbox, "north", &[("staff.csv", staff)]).await;
    let south = admit(&sandbox, "engine", &["south"], &[Right::Redeem]).await;
    let session = sandbox.sign_in("north", "ann").await.unwrap();
    let redeem = async |patient: &str| {
        let overrule_reason = "unconscious on arrival".into();
        let access = hospes_proto::v1::Access {
            patient: patient.into(),
            overrule_reason,
            ..Default::default()
        };
        let token = session.token(access).await.unwrap().jwt;
        let ticket =
            crate::support::rogue::Rogue(&sandbox).tickets(&token).await.unwrap().remove(0).ticket;
        south.stub().redeem(RedeemRequest { ticket, proved_member: some("north") }).await
    };
    redeem(PATIENT).await.unwrap();
    assert_eq!(reason(redeem("shared:another").await), ErrorReason::Limit);

    let auditor = sandbox.operator("south").await.unwrap().auditor().unwrap();
    let report = async |patient| auditor.patient_report(patient, Default::default()).await.unwrap();
    let access = report(PATIENT).await.accesses.remove(0);
    assert_eq!((&*access.who, access.exception), ("ann, physician at north", true));
    assert_eq!(report("shared:another").await.denials, 1);
    let kinds = auditor.exceptions(Default::default()).await.unwrap().by_kind;
    assert_eq!((&*kinds[0].name, kinds[0].accesses.exceptions), ("overrule", 1));
    let north = auditor.outliers(Default::default()).await.unwrap().peers["north"];
    assert_eq!([north.requests, north.patients, north.denials, north.exceptions], [2, 2, 1, 1]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_domain_fails_alone_and_an_ignored_overrule_is_no_plain_denial() {
    let mut plan = unhurried_plan(&["north", "south"]);
    plan.members[0].access.domains = vec!["somatic".into(), "psychiatric".into()];
    plan.members[0].access.exceptions_per_user_per_day = 1;
    let sandbox = start_with_gateways(plan).await;
    load_north_and_south(&sandbox).await;
    let client = admit(&sandbox, "viewer", &["north"], &Right::ALL).await;
    let records = ["dental", "somatic", "psychiatric"].map(|it| record("x", Some(PATIENT), it));
    assert_eq!(decide(&client, user("ann"), &records).await, ["bad-request", "ward", "denied"]);

    let asker = Asker { overrule_reason: "found unconscious".into(), ..user("ann") };
    assert_eq!(decide(&client, asker.clone(), &records[2..]).await, ["overrule"]);
    let another = vec![record("x", Some("shared:other"), "psychiatric")];
    let refusal = client.decide(asker, another).await.unwrap().remove(0).unwrap_err();
    assert!(refusal.message.starts_with("the overrule was ignored"), "{refusal}");
}
