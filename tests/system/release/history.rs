//! A member with a history, made by the first release: something of every kind that it stores.

use hospes_member::Home;
use hospes_proto::v1::FactRow;
use hospes_testdata::Postgres;

use super::Hospes;
use crate::support::cli::{OPERATOR, PASSWORD};

/// Tables and a FHIR export. Each record of the tables is named for what happens to it.
pub(super) const FACTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/system/release/facts");
pub(super) const PATIENT: &str = "shared:one";
pub(super) const FHIR_PATIENT: &str = "us-ssn:999402002";
/// The only number of this patient is long, so the first release took the resource's id.
pub(super) const FHIR_PATIENT_BY_ID: &str = "text:#long";
/// The export's practitioner, whose only number is long too.
pub(super) const EVE: &str = "eve@north.example";

/// What the first release handed out, and its holders still have.
pub(super) struct HandedOut {
    /// The patient's local IDs, under an archived, a retired and the active key version.
    pub(super) local_ids: String,
    pub(super) study_id: String,
    pub(super) account_token: String,
    pub(super) revoked_token: String,
}

/// Leaves the member stopped, with a backup of its keys in `keys.backup`.
pub(super) async fn make(first: &Hospes, postgres: Option<&Postgres>) -> HandedOut {
    first.init("idp,pdp,repository,mediator,gateway");
    if let Some(postgres) = postgres {
        first.move_to(postgres);
    }
    let server = first.serve();
    first.ok(&format!("load {FACTS}"));
    first.ok(&format!("patient merge shared:twice {PATIENT} --reason duplicate"));
    for user in ["ann", "bob", "cy", "dee", "pia", EVE] {
        first.ok(&format!("user password {user}"));
    }
    first.ok(&format!("duty grant privacy-officer {OPERATOR} --command-line"));
    first.ok("duty grant privacy-officer pia");
    first.ok("duty grant privacy-officer dee");
    first.ok("duty revoke privacy-officer dee");
    record_blocks(first).await;
    take_exceptions(first);

    first.ok("audit checkpoint");
    first.ok("audit archive --before 2999-01-01");
    let local_ids = rotate_keys(first);
    let study_id = grant_linkage(first);
    let account = |name| first.ok(&format!("account add {name} --allow issue --until 2999-01-01"));
    let [account_token, revoked_token] = ["lab", "old"].map(|name| account(name).trim().to_owned());
    first.ok("account revoke old");
    first.ok("audit checkpoint");
    first.ok("keys backup keys.backup");
    server.stop();
    HandedOut { local_ids, study_id, account_token, revoked_token }
}

async fn record_blocks(first: &Hospes) {
    let write = |cells: String| first.ok(&format!("fact write blocks start=2024-01-01 {cells}"));
    write(format!("patient={PATIENT} record=blocked-by-command"));
    write(format!("patient={FHIR_PATIENT_BY_ID} practitioner=shared:dee"));
    let records = first.records("ann", FHIR_PATIENT);
    let asthma = records.iter().find(|record| record["text"] == "Asthma").unwrap();
    write(format!("patient={FHIR_PATIENT} record={}", asthma["id"].as_str().unwrap()));

    // No command records an officer's block, so today's client calls the first release's IdP.
    let terminal = Home::open(&first.site.path(first.member)).unwrap().terminal().unwrap();
    let officer = terminal.sign_in("pia", PASSWORD).await.unwrap();
    let block = async |patient: &str, column: &str, cell: &str| {
        let cells = [("patient", patient), (column, cell), ("start", "2024-01-01")];
        let cells = cells.into_iter().map(|(column, cell)| (column.into(), cell.into())).collect();
        officer.record_wish(FactRow { form: "blocks".into(), cells }).await.unwrap();
    };
    block(FHIR_PATIENT, "practitioner", EVE).await;
    block(PATIENT, "record", "blocked-by-officer").await;
    block(PATIENT, "record", "block-ended").await;
    for wish in officer.wishes(PATIENT).await.unwrap() {
        if wish.row.unwrap().cells.values().any(|cell| cell == "block-ended") {
            officer.end_wish(PATIENT, &wish.handle).await.unwrap();
        }
    }
}

/// The opening and the emergency access outlast the test. The overrule gets a verdict.
fn take_exceptions(first: &Hospes) {
    let ask = |user: &str, exception: &str| {
        first.ok(&format!("records --user {user} --patient {PATIENT} {exception}"));
    };
    ask("dee", "--overrule found-unconscious");
    let overrule = first.json("audit list --flagged --last 1");
    first.ok(&format!("audit verdict {} justified", overrule["sequence"]));
    ask("bob", "--open care");
    ask("cy", "--emergency emergency found-unconscious");
}

/// Leaves a version in each state, people under two of them, and the other secrets in an overlap.
fn rotate_keys(first: &Hospes) -> String {
    let issue = || first.pipe("id issue --kind patient", PATIENT).success();
    let mut local_ids = issue();
    for steps in [&["rekey", "archive 1"][..], &["rekey --limit 4"]] {
        for step in ["stage", "promote"].iter().chain(steps) {
            first.ok(&format!("keys {step}"));
        }
        local_ids += &issue();
    }
    first.ok("keys stage --suite classic");
    for secret in ["audit", "sealing", "token", "ca"] {
        first.ok(&format!("keys stage {secret}"));
        first.ok(&format!("keys promote {secret}"));
    }
    local_ids
}

/// Leaves a revoked grant, and one with a budget of one left. Returns the patient's ID in the study.
fn grant_linkage(first: &Hospes) -> String {
    first.ok("context add north.study");
    let grant = "grant add --from north.study --to north --purpose recall --until 2999-01-01";
    first.ok(&format!("{grant} --budget 100"));
    first.ok("grant revoke 1");
    first.ok(&format!("{grant} --budget 2"));
    let id = first.pipe("id issue --kind patient --context north.study", PATIENT).success();
    first.pipe("translate --from north.study", &id).success();
    id
}
