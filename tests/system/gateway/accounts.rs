//! What an account may do, and the commands that make one.

use super::*;

#[tokio::test(flavor = "multi_thread")]
async fn each_call_needs_its_right_and_each_refusal_is_audited() {
    let sandbox = start().await;
    let id = issue(&sandbox, "north", &[PATIENT.into()]).await;
    let mut refusals = 0;
    for lacking in Right::ALL {
        let rights = Vec::from_iter(Right::ALL.into_iter().filter(|right| *right != lacking));
        let client = admit(&sandbox, lacking.name(), &["north", "south"], &rights).await;
        let (mut stub, asker) = (client.stub(), Some(user("ann")));
        let decide = DecideRequest { asker, record: Some(record("n1", None, "")) };
        let redeem =
            RedeemRequest { ticket: Some(Default::default()), proved_member: some("south") };
        let (authorize, query) = (anns_authorization(), anns_query());
        // Past the gateway it is a bad request, which the user's own rights play no part in.
        let begun = client.begin_exception(user("ann"), Some(PATIENT), Default::default()).await;
        use Right::{ActForUser, Decide, Exception, Issue, Query, Recover, Redeem, Translate};
        for (needs, refusal) in [
            (&[Issue][..], client.issue("north", "patient", &[PATIENT]).await.err()),
            (&[Recover], client.recover("north", "why", &id).await.err()),
            (&[Translate], client.translate("south", "north", "patient", &id).await.err()),
            (&[Decide, ActForUser], stub.decide(decide).await.err().map(Into::into)),
            (&[Redeem], stub.redeem(redeem).await.err().map(Into::into)),
            (&[Query, ActForUser], stub.authorize(authorize).await.err().map(Into::into)),
            (&[Query, ActForUser], stub.query_records(query).await.err().map(Into::into)),
            (&[Exception, ActForUser], begun.err()),
            (&[Decide, ActForUser], client.relationships(user("ann"), Some(PATIENT)).await.err()),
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
async fn an_account_keeps_to_its_contexts_and_never_learns_where_a_service_is() {
    let mut sandbox = start().await;
    let study = "north.study".parse().unwrap();
    sandbox.operator("north").await.unwrap().add_context(&study).await.unwrap();
    let client = admit(&sandbox, "lab", &["north", "south"], &Right::ALL).await;
    let ids = issue(&sandbox, "north.study", &[PATIENT.into()]).await;
    for refused in [
        client.issue("north.study", "patient", &[PATIENT]).await,
        client.issue("south", "patient", &[PATIENT]).await,
        client.recover("north.study", "why", &ids).await,
        client.translate("north.study", "north", "patient", &ids).await,
        client.translate("south", "north.study", "patient", &ids).await,
    ] {
        assert_eq!(reason(refused), ErrorReason::CallerNotAllowed);
    }
    sandbox.stop("hub").await.unwrap();
    let away = client.translate("south", "north", "patient", &ids).await.unwrap_err();
    assert!(away.reason == ErrorReason::Unavailable && !away.message.contains("127."), "{away}");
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
async fn a_writer_of_the_database_gives_no_account_a_right_and_no_user_a_password() {
    let sandbox = start().await;
    let client = admit(&sandbox, "lab", &["north"], &[Right::Issue]).await;
    let ids = issue(&sandbox, "north", &[PATIENT.into()]).await;
    client.issue("north", "patient", &[PATIENT]).await.unwrap();
    let staff = "practitioner,user,role,department,start\nshared:bob,bob,nurse,heart,2020-01-01\n";
    load(&sandbox, "north", &[("staff.csv", staff)]).await;
    sandbox.sign_in("north", "ann").await.unwrap();
    sandbox.operator("north").await.unwrap().set_password("bob", "the writer's own").await.unwrap();

    let state =
        rusqlite::Connection::open(sandbox.home("north").unwrap().root().join("data/state.db"));
    let forge = "UPDATE accounts SET rights = 'issue recover';
                 UPDATE passwords SET (hash, tag) = (SELECT hash, tag FROM passwords WHERE user_name = 'bob')";
    state.unwrap().execute_batch(forge).unwrap();
    assert_eq!(reason(client.recover("north", "why", &ids).await), ErrorReason::UnknownCaller);
    let terminal = sandbox.terminal("north").await.unwrap();
    terminal.sign_in("bob", "the writer's own").await.unwrap();
    assert_eq!(
        reason(terminal.sign_in("ann", "the writer's own").await),
        ErrorReason::SignInFailed
    );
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
    std::fs::write(site.path("pacs.crt"), format!("\u{feff}{certificate}")).unwrap();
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
    let log = site.log("north", "");
    assert!(
        ["enable gateway", "add account", "revoke account"].iter().all(|act| log.contains(act))
    );

    assert!(metrics(port + 7).contains(r#"hospes_events_total{event="credential_refused"} 2"#));

    drop(server);
    let own =
        "\n[gateway]\ntls = { certificate = 'own.crt', private_key = 'own.key' }\n[roles.gateway]";
    edit(&site.path("north/hospes.toml"), "\n[roles.gateway]", own);
    run("gateway ca").fails_with("trust its issuer");
    assert!(run("doctor").fails_with("fault").out.contains("own.crt is not a readable PEM file"));
    for (path, bytes) in files_under(&site.path("")) {
        assert!(!holds(&bytes, token.trim()) && !holds(&bytes, PATIENT), "{path:?}");
    }
}
