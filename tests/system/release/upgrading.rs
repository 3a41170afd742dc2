//! Today's release opens, serves and verifies all that the first one stored.

use std::fs;

use hospes_client::{Client, Credential};
use hospes_member::Home;
use hospes_proto::v1::ErrorReason;
use hospes_testdata::Postgres;
use serde_json::{Value, json};

use super::history::{self, EVE, FHIR_PATIENT, FHIR_PATIENT_BY_ID, HandedOut, PATIENT};
use super::{Hospes, both_releases, fhir};
use crate::support::cli::PASSWORD;
use crate::support::federation::reason;

/// What the patient's ward may read.
const UNBLOCKED: [&str; 4] = ["attached", "block-ended", "merged", "tied"];

#[tokio::test(flavor = "multi_thread")]
async fn a_member_on_sqlite_loses_nothing() {
    upgrade(None).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_on_postgresql_loses_nothing() {
    let Some(postgres) = Postgres::shared().unwrap() else { return };
    upgrade(Some(postgres)).await;
}

async fn upgrade(postgres: Option<&Postgres>) {
    let Some((first, today)) = both_releases("north") else { return };
    let handed_out = history::make(&first, postgres).await;
    let server = first.serve();
    let (answers, log) = (all_answers(&first), entries(&first, ""));
    let about_the_patient = entries(&first, &format!(" --patient {PATIENT}"));
    let (queue, lists) = (first.json("audit queue --all"), lists(&first));
    server.stop();

    let _server = today.serve();
    assert_holds("the review queue", &today.json("audit queue --all"), &queue);
    assert_holds("the answers", &all_answers(&today), &answers);
    assert_holds("the lists", &self::lists(&today), &lists);
    assert_begins_with(&entries(&today, ""), &log);
    assert_begins_with(&entries(&today, &format!(" --patient {PATIENT}")), &about_the_patient);
    each_restriction_holds(&today);
    ids_and_grants_hold(&today, &handed_out);
    accounts_hold(&today, &handed_out).await;
    the_key_backup_restores(&today, &handed_out);
    fhir::load_again(&today);

    // Whatever the first release tagged or indexed must outlast the keys that it used.
    for secret in ["mac", "index"] {
        for step in ["stage", "promote", "drop --force"] {
            today.ok(&format!("keys {step} {secret}"));
        }
    }
    assert_begins_with(&entries(&today, &format!(" --patient {PATIENT}")), &about_the_patient);
    accounts_hold(&today, &handed_out).await;
    work_goes_on(&today);
}

/// Today's commands change what the first release stored.
fn work_goes_on(today: &Hospes) {
    for step in ["keys rekey", "keys archive 2", "audit checkpoint"] {
        today.ok(step);
    }
    assert_eq!(today.record_ids("dee", PATIENT), UNBLOCKED, "no load lifts a person's block");
    let block = format!("blocks patient={PATIENT} start=2024-01-01 record");
    today.ok(&format!("fact remove {block}=blocked-by-command"));
    today.ok(&format!("fact write {block}=attached"));
    today.ok("patient unmerge shared:twice --reason mistake");
    assert_eq!(today.record_ids("dee", PATIENT), ["block-ended", "blocked-by-command", "tied"]);

    // Only the gateway's MII operations read this table, and the history has no domain for them.
    let store = Home::open(&today.site.path(today.member)).unwrap().store().unwrap();
    let id = today.pipe("id issue --kind patient", PATIENT).success().parse().unwrap();
    assert_eq!(store.read_pseudonyms("study", |stored| stored.count(&[id])).unwrap(), [0]);

    today.ok("backup whole.backup");
    today.ok("restore whole.backup --key-file north.key --check");
    assert_eq!(today.json("audit verify")["whole"], true);
    assert_eq!(today.json("doctor")["faults"], 0);
    assert!(!today.ok("audit list").contains("find rollback"), "an upgrade is no rollback");
}

fn all_answers(hospes: &Hospes) -> Value {
    let at_home = ["ann", "bob", "cy", "dee"].map(|user| (user, PATIENT));
    let from_fhir = ["ann", "dee", EVE]
        .into_iter()
        .flat_map(|user| [(user, FHIR_PATIENT), (user, FHIR_PATIENT_BY_ID)]);
    let answer =
        |(user, patient)| (format!("{user} on {patient}"), json!(hospes.records(user, patient)));
    Value::Object(at_home.into_iter().chain(from_fhir).map(answer).collect())
}

/// The words of each line of the commands that list what is stored.
fn lists(hospes: &Hospes) -> Value {
    let words = |line: &str| json!(Vec::from_iter(line.split_whitespace()));
    let commands = ["grant list", "account list", "duty list", "context list", "access rights"];
    let list = |command: &str| (command.into(), hospes.ok(command).lines().map(words).collect());
    Value::Object(commands.into_iter().map(list).collect())
}

fn entries(hospes: &Hospes, filter: &str) -> Vec<Value> {
    let lines = hospes.ok(&format!("audit list --json{filter}"));
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Equal answers would not show that the history gave the first release anything to enforce.
fn each_restriction_holds(today: &Hospes) {
    assert_eq!(today.record_ids("dee", PATIENT), UNBLOCKED);
    assert_eq!(today.record_ids("bob", PATIENT), UNBLOCKED, "by his opening");
    assert_eq!(today.record_ids("cy", PATIENT), ["emergency"]);
    assert!(today.record_ids("ann", PATIENT).contains(&"consented".into()));
    today.pipe(&format!("records --user ann --patient {PATIENT}"), "wrong").fails_with("password");
    today.ok("audit list --last 1 --as pia");
    today.pipe("audit list --last 1 --as dee", PASSWORD).fails_with("privacy-officer");

    today.ok(&format!("records --user dee --patient {PATIENT} --save saved"));
    let saved = fs::read_to_string(today.site.path("saved/north/attached")).unwrap();
    assert_eq!(saved, "Sinus rhythm\n");
}

fn ids_and_grants_hold(today: &Hospes, HandedOut { local_ids, study_id, .. }: &HandedOut) {
    let active = format!("{}\n", local_ids.lines().last().unwrap());
    assert_eq!(today.pipe("id recover", local_ids).success(), format!("{PATIENT}\n").repeat(3));
    assert_eq!(today.pipe("id issue --kind patient", PATIENT).success(), active);
    assert_eq!(today.pipe("translate --from north.study", study_id).success(), active);
    today.pipe("translate --from north.study", study_id).fails_with("too little budget");
}

async fn accounts_hold(today: &Hospes, handed_out: &HandedOut) {
    let (url, ca) = (today.ok("gateway url"), today.ok("gateway ca"));
    let issue = async |token| {
        let client = Client::new(url.trim(), ca.as_bytes(), Credential::Token(token)).unwrap();
        client.issue("north", "patient", &[PATIENT]).await
    };
    let active = handed_out.local_ids.lines().last().unwrap();
    assert_eq!(issue(&handed_out.account_token).await, Ok(vec![Ok(active.into())]));
    assert_eq!(reason(issue(&handed_out.revoked_token).await), ErrorReason::UnknownCaller);
}

fn the_key_backup_restores(today: &Hospes, handed_out: &HandedOut) {
    let elsewhere = today.at("restored");
    let listed = elsewhere.ok("keys verify keys.backup --key-file north.key");
    assert!(listed.contains("north.study"), "{listed}");
    // With PostgreSQL among its settings, the restored folder would be a second host.
    if today.site.path("north/data/state.db").exists() {
        elsewhere.ok("keys restore keys.backup --key-file north.key");
        let recovered = elsewhere.pipe("id recover", &handed_out.local_ids).success();
        assert_eq!(recovered, format!("{PATIENT}\n").repeat(3));
    }
}

#[track_caller]
fn assert_begins_with(today: &[Value], first: &[Value]) {
    assert!(first.len() > 10 && today.len() > first.len());
    assert_holds("the log", &json!(today[..first.len()]), &json!(first));
}

/// Formats only grow, so an object of today's may have further fields.
#[track_caller]
fn assert_holds(place: &str, today: &Value, first: &Value) {
    match (today, first) {
        (Value::Object(_), Value::Object(first)) => {
            for (name, first) in first {
                assert_holds(&format!("{place}: {name}"), &today[name], first);
            }
        }
        (Value::Array(today), Value::Array(first)) if today.len() == first.len() => {
            for (index, (today, first)) in today.iter().zip(first).enumerate() {
                assert_holds(&format!("{place}: {index}"), today, first);
            }
        }
        _ => assert!(today == first, "{place}\n first release: {first}\n today: {today}"),
    }
}
