//! What a doctor at one member reads of another member's FHIR records.

mod cases;
mod dates;
mod references;
mod synthea;

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use hospes_demo::Sandbox;
use hospes_member::Found;
use hospes_proto::v1::{Access, Page, PeerChoice};
use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::support::federation::load;

const PATIENT: &str = "us-ssn:999-71-3268";
const STAFF: &str = "practitioner,user,role,department,start\n\
                     us-npi:9999974493,eva,physician,heart,2020-01-01\n\
                     us-npi:9999974493,eva,gp,,2020-01-01\n";

struct Released {
    found: Found,
    content: String,
}

impl Released {
    fn resource(&self) -> Value {
        serde_json::from_str(&self.content).unwrap()
    }
}

fn stay(patient: &str) -> String {
    format!("patient,department,start\n{patient},heart,2020-01-01\n")
}

/// Makes `eva` the patient's GP, who reads protected records too.
fn registration() -> String {
    format!("patient,practitioner,start,via\n{PATIENT},us-npi:9999974493,2020-01-01,north\n")
}

/// Puts the patient on the ward of `eva`, at `north`.
async fn admit(sandbox: &Sandbox, patient: &str) {
    load(sandbox, "north", &[("staff.csv", STAFF), ("stays.csv", &stay(patient))]).await;
}

async fn eva_reads(sandbox: &Sandbox, patient: &str, page: Page) -> Vec<Released> {
    let access = Access { patient: patient.into(), ..Access::default() };
    let token = sandbox.sign_in("north", "eva").await.unwrap().token(access).await.unwrap();
    let mut contents = BTreeMap::<String, Vec<u8>>::new();
    let keep = |found: &Found, chunk: &[u8]| {
        contents.entry(found.id.clone()).or_default().extend(chunk);
        Ok(())
    };
    let terminal = sandbox.terminal("north").await.unwrap();
    let answer = terminal.query_page(&token, PeerChoice::default(), page, keep).await.unwrap();
    assert!(answer.unreachable.is_empty(), "{:?}", answer.unreachable);
    let records = answer.records.into_iter().map(|found| {
        let content = String::from_utf8(contents.remove(&found.id).unwrap_or_default()).unwrap();
        Released { found, content }
    });
    records.collect()
}

/// Hands a released resource to `tests/check_records.py`, if that is what runs the test.
fn have_validated(content: &str) {
    if let Some(folder) = std::env::var_os("HOSPES_FHIR_RECORDS") {
        let name = hex::encode(Sha256::digest(content));
        fs::write(Path::new(&folder).join(name), content).unwrap();
    }
}
