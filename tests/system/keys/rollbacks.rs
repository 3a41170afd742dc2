//! Rows that give access: they outlast a rotation of the keys that tag them, and do not come back
//! once they are ended.

use std::time::Duration;

use hospes_audit::{Entry, Event};
use hospes_client::Client;
use hospes_demo::Sandbox;
use hospes_gateway::Right;
use hospes_proto::v1::ErrorReason;
use jiff::SignedDuration;
use rusqlite::Connection;

use super::command;
use crate::gateway::{admit, start_with_gateways};
use crate::support::cli::{OPERATOR, eventually};
use crate::support::federation::{
    PATIENT, USUAL, entries, load, load_north_and_south, reason, released, unhurried_plan,
};

const GRANT: &str = "grant add --to north.study --purpose trial --until 2999-01-01 --budget 9";

/// `north`, with a grant, a service account, a duty and a password.
struct North {
    sandbox: Sandbox,
    account: Client,
    id: Vec<String>,
}

impl North {
    async fn start() -> Self {
        let sandbox = start_with_gateways(unhurried_plan(&["north", "south"])).await;
        load_north_and_south(&sandbox).await;
        let account = admit(&sandbox, "lab", &["north"], &[Right::Issue]).await;
        let id = crate::linkage::issue(&sandbox, "north", &[PATIENT.into()]).await;
        let north = Self { sandbox, account, id };
        north.run("context add study");
        north.run(GRANT);
        north.run(&format!("duty grant privacy-officer {OPERATOR} --command-line"));
        north.set_password("the first password").await;
        north
    }

    fn run(&self, line: &str) -> String {
        command(&self.sandbox, "north", line).success()
    }

    async fn set_password(&self, password: &str) {
        self.sandbox.operator("north").await.unwrap().set_password("ann", password).await.unwrap();
    }

    fn sql(&self, statements: &str) {
        let state = self.sandbox.home("north").unwrap().root().join("data/state.db");
        Connection::open(state).unwrap().execute_batch(statements).unwrap();
    }

    /// How the grant, the account and the first password are refused, if they are.
    async fn refusals(&self) -> [Option<ErrorReason>; 3] {
        let (operator, source) = (self.sandbox.operator("north").await.unwrap(), "north".parse());
        let (source, kind) = (source.unwrap(), hospes_crypto::Kind::Patient);
        let linked = operator.link(&source, "north.study", kind, self.id.clone()).await;
        let terminal = self.sandbox.terminal("north").await.unwrap();
        [
            linked.err().map(|error| match error {
                hospes_member::Error::Refused(refusal) => refusal.reason,
                other => panic!("{other}"),
            }),
            self.account.issue("north", "patient", &[PATIENT]).await.err().map(|it| it.reason),
            terminal.sign_in("ann", "the first password").await.err().map(|it| it.reason),
        ]
    }

    /// Moves the clock from look to look until the log has this many findings.
    async fn findings(&self, count: usize) -> Vec<Entry> {
        for _ in 0..600 {
            let mut found = entries(&self.sandbox, "north", Event::Administration).await;
            found.retain(|entry| entry.details["act"] == "find rollback");
            if found.len() >= count {
                return found;
            }
            self.sandbox.clock.advance(SignedDuration::from_secs(10));
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
        panic!("the rollback was not found");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_mac_key_rotates_and_only_what_counted_under_the_old_one_goes_on_counting() {
    let north = North::start().await;
    let terminal = north.sandbox.terminal("north").await.unwrap();
    let session = terminal.sign_in("ann", "the first password").await.unwrap();
    north.sql("CREATE TABLE was AS SELECT * FROM passwords");
    north.sql(
        "INSERT INTO accounts (name, digest, rights, contexts, expires, revoked, tag)
         SELECT 'forged', zeroblob(32), rights, contexts, expires, 0, x'01' FROM accounts",
    );
    for step in ["stage", "promote"] {
        north.run(&format!("keys {step} mac"));
        assert_eq!(north.refusals().await, [None; 3]);
        assert_eq!(released(session.records(PATIENT, "").await), USUAL);
    }
    command(&north.sandbox, "north", "keys drop mac").fails_with("may need it until");
    north.run("keys drop mac --force");

    assert_eq!(north.refusals().await, [None; 3]);
    north.run("audit list");
    assert_eq!(north.run("duty list").lines().filter(|it| it.contains(OPERATOR)).count(), 1);
    assert_eq!(reason(session.records(PATIENT, "").await), ErrorReason::BadToken);
    assert_eq!(north.sandbox.home("north").unwrap().accounts().unwrap()[1].tag, [1]);
    north.sql("UPDATE passwords SET tag = (SELECT tag FROM was)");
    assert_eq!(north.refusals().await[2], Some(ErrorReason::SignInFailed));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_index_key_rotates_and_entries_under_each_are_found_and_verified() {
    let north = North::start().await;
    let session = north.sandbox.sign_in("north", "ann").await.unwrap();
    let pdps_key = north.sandbox.home("north").unwrap().root().join("secrets/pdp/audit.json");
    let read_key = || {
        let file: serde_json::Value =
            serde_json::from_slice(&std::fs::read(&pdps_key).unwrap()).unwrap();
        file["keys"]["index"].as_str().unwrap().to_owned()
    };
    let (first_key, mut queries) = (read_key(), 0);
    for step in ["stage index", "promote index", "drop index --force"].repeat(2) {
        north.run(&format!("keys {step}"));
        assert_eq!(released(session.records(PATIENT, "").await), USUAL);
        queries += 1;
        let found = north.run(&format!("audit list --patient {PATIENT}"));
        assert_eq!(found.matches("opened n1").count(), queries, "{found}");
    }
    north.run("audit verify");
    assert!(!std::fs::read_to_string(&pdps_key).unwrap().contains(&first_key));
}

#[tokio::test(flavor = "multi_thread")]
async fn what_was_ended_stays_ended_when_its_rows_come_back_and_that_is_logged() {
    const TABLES: [&str; 4] = ["grants", "accounts", "duties", "passwords"];
    let north = North::start().await;
    assert_eq!(north.refusals().await, [None; 3]);
    TABLES.iter().for_each(|it| north.sql(&format!("CREATE TABLE was_{it} AS SELECT * FROM {it}")));
    north.run("grant revoke 1");
    north.run("account revoke lab");
    north.run(&format!("duty revoke privacy-officer {OPERATOR} --command-line"));
    north.set_password("the second password").await;
    for it in TABLES {
        north.sql(&format!("DELETE FROM {it}; INSERT INTO {it} SELECT * FROM was_{it}"));
    }
    // The gateway remembers the IdP's word on an account for this long.
    tokio::time::sleep(Duration::from_secs(1)).await;

    use ErrorReason::{NoGrant, SignInFailed, UnknownCaller};
    assert_eq!(north.refusals().await, [NoGrant, UnknownCaller, SignInFailed].map(Some));
    command(&north.sandbox, "north", "audit list").fails_with("lacks the duty");
    let found = north.findings(4).await;
    let found = Vec::from_iter(found.iter().map(|it| it.details["of"].as_str()));
    assert_eq!(found, ["grant", "account", "duty", "password"]);
    assert!(north.sandbox.home("north").unwrap().grants().unwrap()[0].revoked);

    // The operator can give the same again.
    north.run(GRANT);
    north.run(&format!("duty grant privacy-officer {OPERATOR} --command-line"));
    north.set_password("the first password").await;
    assert_eq!(north.refusals().await, [None, Some(UnknownCaller), None]);
    north.run("audit list");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restore_is_in_the_witnessed_log_soon_after_the_start() {
    let mut north = North::start().await;
    let (folder, root) =
        (tempfile::TempDir::new().unwrap(), north.sandbox.home("north").unwrap().root().to_owned());
    let [backup, key] = ["backup", "key"].map(|it| folder.path().join(it).display().to_string());
    std::fs::copy(root.join("secrets/idp/keyring.key"), &key).unwrap();
    north.run(&format!("backup {backup}"));
    north.run("grant revoke 1");
    north.run("audit checkpoint");
    north.sandbox.stop("north").await.unwrap();
    std::fs::remove_dir_all(&root).unwrap();
    north.run(&format!("restore {backup} --key-file {key}"));
    north.sandbox.serve("north").await.unwrap();

    let found = north.findings(1).await;
    assert_eq!([&found[0].details["of"], &found[0].details["witness"]], ["audit log", "south"]);
    let witness = north.sandbox.home("south").unwrap().store().unwrap();
    let has_conflict =
        || witness.testimony("north").unwrap().unwrap().contains("\"abandoned\":true");
    tokio::task::block_in_place(|| eventually(has_conflict));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_block_that_goes_without_an_entry_is_logged_even_if_the_member_was_off() {
    let mut north = North::start().await;
    let root = north.sandbox.home("north").unwrap().root().to_owned();
    let blocks = "patient,department,start\nshared:patient-one,skin,2020-01-01\n\
                  shared:patient-two,eyes,2020-01-01\n";
    load(&north.sandbox, "north", &[("blocks.csv", blocks)]).await;
    let by_hand = "blocks patient=shared:patient-three department=bones start=2020-01-01";
    north.run(&format!("fact write {by_hand}"));
    let has_seen = |words: &str| {
        north.sandbox.clock.advance(SignedDuration::from_secs(10));
        let seen = std::fs::read_to_string(root.join("secrets/idp/blocks-seen.json"));
        seen.is_ok_and(|seen| seen.contains(words))
    };
    tokio::task::block_in_place(|| eventually(|| has_seen("bones")));
    // Neither of these is a rollback.
    north.run(&format!("fact remove {by_hand}"));
    ["stage", "promote", "rekey"].iter().for_each(|step| drop(north.run(&format!("keys {step}"))));
    tokio::task::block_in_place(|| eventually(|| !has_seen("bones")));

    let facts = |sql| Connection::open(root.join("data/facts.db")).unwrap().execute(sql, []);
    let shorten = "UPDATE facts SET ends = '2021-01-01T00:00:00Z' WHERE detail LIKE '%skin%'";
    assert_eq!(facts(shorten), Ok(1));
    north.findings(1).await;
    north.sandbox.stop("north").await.unwrap();
    assert_eq!(facts("DELETE FROM facts WHERE detail LIKE '%eyes%'"), Ok(1));
    north.sandbox.serve("north").await.unwrap();

    let found = north.findings(2).await;
    assert!(found.iter().all(|it| it.details["of"] == "block"));
    let names = |words| found.iter().any(|it| it.details["block"].contains(words));
    assert!(names("skin") && !names("bones"), "{found:?}");
    assert!(north.run(&format!("audit list --patient {PATIENT}")).contains("find rollback"));
    tokio::task::block_in_place(|| {
        eventually(|| north.run("audit list").contains("eyes"));
    });
}
