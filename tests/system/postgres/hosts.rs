use std::collections::BTreeMap;
use std::fs;

use hospes_federation::{Attestation, Identity};
use hospes_member::Home;
use hospes_proto::v1::ErrorReason::{SignInFailed, SignInSlowed};
use hospes_testdata::Postgres;
use serde_json::{Value, json};

use super::{PATIENT, USUAL, hospitals, records, replicate};
use crate::support::cli::{Ran, Site, edit, eventually};

const FORBID: &str = "forbid (principal, action, resource);";
const HOSTS: [&str; 2] = ["general", "general-b"];

/// `general` has two hosts, and its database the URL that comes with it.
fn two_hosts(postgres: &Postgres) -> (Site, String) {
    let site = hospitals();
    let url = replicate(&site, "general", postgres);
    site.run("psychiatric", &["join", "general/card.toml"]).success();
    (site, url)
}

fn run(site: &Site, host: &str, line: &str) -> Ran {
    site.run(host, &Vec::from_iter(line.split(' ')))
}

#[test]
fn keys_and_peers_that_change_at_one_host_bind_the_other() {
    let Some(postgres) = Postgres::shared().unwrap() else { return };
    let (site, _) = two_hosts(postgres);
    let [first, _second, _peer] =
        ["general", "general-b", "psychiatric"].map(|it| site.serve(it, &[]));
    let issue = |host| site.pipe(host, &["id", "issue", "--kind", "patient"], PATIENT).success();
    let old = issue("general");

    let steps = [
        "stage",
        "promote",
        "rekey",
        "archive 1",
        "stage sealing",
        "promote sealing",
        "stage token",
        "promote token",
        "stage ca",
        "promote ca",
    ];
    for (step, host) in steps.iter().zip(HOSTS.iter().cycle()) {
        let ran = run(&site, host, &format!("keys {step}"));
        assert!(!ran.err.contains("warning"), "{step}: {}", ran.err);
        ran.success();
    }
    assert!(issue("general") != old && issue("general") == issue("general-b"));
    assert_eq!(records(&site).unwrap(), USUAL);

    // The second host is never told, and is all that is left to answer.
    drop(first);
    assert_eq!(records(&site).unwrap(), USUAL);
    run(&site, "general", "status").fails_with("not every service");
    let findings = run(&site, "general-b", "doctor").success();
    assert_eq!(findings.matches("cannot be reached").count(), 4, "{findings}");
    run(&site, "general", "remove psychiatric").success();
    assert_eq!(records(&site).unwrap(), USUAL[..1]);
    run(&site, "general", "keys revoke operator").success();
    run(&site, "general", "keys status").success();
    // What the revoked operator signed has been signed anew, so a host that lacks it takes it.
    fs::write(site.path("general/peers/stale.toml"), "").unwrap();
    run(&site, "general", "store sync").success();
    assert!(!site.path("general/peers/stale.toml").exists());
}

#[test]
fn a_sealed_replica_is_passed_over_until_its_own_custodians_come() {
    let Some(postgres) = Postgres::shared().unwrap() else { return };
    let (site, _) = two_hosts(postgres);
    let [first, _second, _peer] =
        ["general", "general-b", "psychiatric"].map(|it| site.serve(it, &[]));
    run(&site, "general", "keys custody custodians ann bob --threshold 2 --shares-to shares")
        .success();
    // The whole second host is behind now, since it cannot read the keyring.
    eventually(|| run(&site, "general", "status").out.contains("sealed"));
    for _ in 0..2 {
        assert_eq!(records(&site).unwrap(), USUAL);
    }
    let previous = site.path("general-b/secrets/idp/keyring.previous");
    assert!(previous.exists());
    for (_, share) in crate::support::files_under(&site.path("shares")) {
        site.pipe("general-b", &["keys", "unseal"], share).success();
    }
    eventually(|| run(&site, "general", "status").ok);
    assert!(!previous.exists());
    drop(first);
    assert_eq!(records(&site).unwrap(), USUAL);
}

#[test]
fn a_policy_that_is_edited_at_one_host_is_the_members_if_it_loads_and_comes_first() {
    let Some(postgres) = Postgres::shared().unwrap() else { return };
    let (site, _) = two_hosts(postgres);
    let [second, _peer] = ["general-b", "psychiatric"].map(|it| site.serve(it, &[]));
    let [here, there] = HOSTS.map(|host| site.path(host).join("policy/own.cedar"));

    fs::write(&here, "forbid (").unwrap();
    run(&site, "general", "store sync").fails_with("own.cedar");
    assert_eq!(records(&site).unwrap(), USUAL);
    fs::write(&here, FORBID).unwrap();
    run(&site, "general", "store sync").success();
    eventually(|| records(&site).is_ok_and(|it| !it.contains(&USUAL[0].into())));
    assert_eq!(fs::read_to_string(&there).unwrap(), FORBID);

    // The served host shares its edit by itself. The other's then comes too late, and is kept.
    fs::remove_file(&there).unwrap();
    eventually(|| records(&site).is_ok_and(|it| it == USUAL));
    fs::write(&here, format!("// Too late.\n{FORBID}")).unwrap();
    assert!(run(&site, "general", "store sync").err.contains("policy.unshared-"));
    assert!(!here.exists());
    assert_eq!(records(&site).unwrap(), USUAL);

    edit(&site.path("general/hospes.toml"), r#"ask = "all""#, r#"ask = "named""#);
    let _first = site.serve("general", &[]);
    eventually(|| second.log().contains("has started with other settings"));
    assert_eq!(records(&site).unwrap(), USUAL[..1]);
    drop(second);
    run(&site, "general-b", "serve --role idp").fails_with("has started with other settings");

    // Deleting the last rule ends it, as on SQLite.
    for (file, _) in crate::support::files_under(&site.path("general/policy")) {
        fs::remove_file(file).unwrap();
    }
    eventually(|| records(&site).is_ok_and(|it| it.is_empty()));
}

#[test]
fn rules_for_what_is_sensitive_are_the_same_at_every_host() {
    let Some(postgres) = Postgres::shared().unwrap() else { return };
    let (site, url) = two_hosts(postgres);
    let in_force =
        |host| Home::open(&site.path(host)).unwrap().sensitivity_rules().unwrap().digest();
    let [here, there] = HOSTS.map(|host| site.path(host).join("sensitive/own.csv"));
    let built_in = in_force("general");

    fs::create_dir(site.path("general/sensitive")).unwrap();
    fs::write(&here, "action,match,value\nprotcet,words,gout\n").unwrap();
    run(&site, "general", "store sync").fails_with("own.csv, line 2");
    assert_eq!(in_force("general"), built_in);
    let latin_1 = b"action,match,value\nprotect,words,d\xe9pression\n";
    fs::write(&here, latin_1).unwrap();
    HOSTS.iter().for_each(|host| drop(run(&site, host, "store sync").success()));
    assert_eq!(fs::read(there).unwrap(), latin_1);
    assert!(in_force("general") != built_in && in_force("general-b") == in_force("general"));

    postgres.sql(&url, "DELETE FROM hospes_state.shared_files WHERE name = 'sensitive'").unwrap();
    run(&site, "general-b", "store sync").fails_with("the database's sensitive/ is damaged");
}

#[test]
fn a_host_refuses_a_database_that_has_gone_back_or_has_a_strangers_card_or_keyring() {
    let Some(postgres) = Postgres::shared().unwrap() else { return };
    let (site, url) = two_hosts(postgres);
    let sql =
        |sql: &str| postgres.sql(&url, &format!("SET search_path = hospes_state; {sql}")).unwrap();
    let [_second, _peer] = ["general-b", "psychiatric"].map(|it| site.serve(it, &[]));
    let is_behind = || records(&site).is_err_and(|why| why.contains("may be out of date"));
    let held = || {
        ["card.toml", "secrets/idp/keyring"]
            .map(|it| fs::read(site.path("general-b").join(it)).unwrap())
    };

    let stranger = Site::new();
    stranger.init("general", &[]);
    let old_keyring = held()[1].clone();
    run(&site, "general-b", "keys stage").success();
    let before = held();
    for (name, contents) in [
        ("card.toml", fs::read(stranger.path("general/card.toml")).unwrap()),
        ("keyring", fs::read(stranger.path("general/secrets/idp/keyring")).unwrap()),
        ("keyring", old_keyring),
    ] {
        let contents = hex::encode(contents);
        sql(&format!(
            "UPDATE shared_files SET contents = '\\x{contents}' WHERE name = '{name}';
             UPDATE shared_revision SET revision = revision + 1"
        ));
        eventually(is_behind);
        assert!(held() == before);
        run(&site, "general-b", "store reseed").fails_with("is using the database");
        run(&site, "general-b", "store reseed --force").success();
        eventually(|| records(&site).is_ok());
    }

    sql("UPDATE shared_revision SET revision = 1");
    eventually(is_behind);
    run(&site, "general-b", "peers").fails_with("the database is older than this folder");
    run(&site, "general-b", "store reseed --force").success();
    eventually(|| records(&site).is_ok_and(|it| it == USUAL));
}

#[test]
fn a_writer_of_the_database_changes_neither_the_peers_nor_the_policy() {
    let Some(postgres) = Postgres::shared().unwrap() else { return };
    let (site, url) = two_hosts(postgres);
    let sql =
        |sql: &str| postgres.sql(&url, &format!("SET search_path = hospes_state; {sql}")).unwrap();
    let read = |name: &str| -> Value {
        let text =
            sql(&format!("SELECT encode(contents, 'hex') FROM shared_files WHERE name = '{name}'"));
        serde_json::from_slice(&hex::decode(text.trim()).unwrap()).unwrap()
    };
    let sync_with = |name: &str, bundle: &Value| {
        let contents = hex::encode(bundle.to_string());
        sql(&format!("UPDATE shared_files SET contents = '\\x{contents}' WHERE name = '{name}'"));
        run(&site, "general", "store sync")
    };
    let signed_by = |role: &str, name: &str, mut bundle: Value| {
        let identity = Identity::watch(site.path(&format!("{role}/tls.pem"))).unwrap();
        let files: BTreeMap<String, String> =
            serde_json::from_value(bundle["files"].clone()).unwrap();
        let message = serde_json::to_vec(&(name, 1, &bundle["edition"], files)).unwrap();
        bundle["attestation"] = json!(Attestation::new(&identity, &message).unwrap());
        bundle
    };

    let with_peer = read("peers");
    run(&site, "general", "remove psychiatric").success();
    let genuine = read("peers");
    sync_with("peers", &with_peer).fails_with("is older than this folder's");
    let mut forged = genuine.clone();
    forged["files"] = with_peer["files"].clone();
    sync_with("peers", &forged).fails_with("no valid signature");
    for role in ["general/secrets/mediator", "general/secrets/pdp", "psychiatric/secrets/operator"]
    {
        sync_with("peers", &signed_by(role, "peers", forged.clone()))
            .fails_with("no valid signature");
    }
    assert!(!site.path("general/peers/psychiatric.toml").exists());
    sync_with("peers", &signed_by("general/secrets/idp", "peers", forged)).success();
    assert!(site.path("general/peers/psychiatric.toml").exists());

    let mut forged = read("policy");
    forged["files"]["own.cedar"] = "permit (".into();
    sync_with("policy", &forged).fails_with("no valid signature");
    let unloadable = signed_by("general/secrets/pdp", "policy", forged);
    sync_with("policy", &unloadable).fails_with("does not load here");
    assert!(!site.path("general/policy/own.cedar").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn waits_and_budgets_hold_across_replicas_and_archives_need_a_common_folder() {
    let Some(postgres) = Postgres::shared().unwrap() else { return };
    let (site, _) = two_hosts(postgres);
    let _served = ["general", "general-b", "psychiatric"].map(|it| site.serve(it, &[]));

    // One terminal takes the replicas in turn.
    let terminal = Home::open(&site.path("general")).unwrap().terminal().unwrap();
    for expected in [SignInFailed; 5].into_iter().chain([SignInSlowed]) {
        assert_eq!(
            terminal.sign_in("adams", "a wrong guess").await.err().unwrap().reason,
            expected
        );
    }

    run(&site, "general", "context add study").success();
    run(&site, "general", "grant add --to general.study --purpose p --until 2099-01-01 --budget 2")
        .success();
    let id = site.pipe("general", &["id", "issue", "--kind", "patient"], PATIENT).success();
    let translate =
        |host| site.pipe(host, &["translate", "--from", "general", "--to", "general.study"], &id);
    assert_eq!(translate("general").success(), translate("general-b").success());
    for host in HOSTS {
        translate(host).fails_with("too little budget");
    }

    for command in ["audit archive", "audit expire"] {
        run(&site, "general", command).fails_with("set audit.archive_folder");
    }
}
