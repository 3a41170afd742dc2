//! Members as separate processes, on an export that Synthea wrote.

use super::*;
use crate::support::cli::{PASSWORD, Site};
use crate::support::write_files;

/// The patient's id in the export.
const SOURCE_ID: &str = "cbc86e51-9eca-3855-76ec-c058f72c5761";

fn of_patient(export: &Path, resource_type: &str) -> Vec<Value> {
    let lines = fs::read_to_string(export.join(format!("{resource_type}.000.ndjson"))).unwrap();
    let lines = lines.lines().filter(|line| line.contains(SOURCE_ID));
    lines.map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// What a resource is about, and when.
fn gist(resource: &Value) -> String {
    let parts = ["resourceType", "code", "vaccineCode", "recordedDate", "occurrenceDateTime"];
    parts.map(|name| resource[name].to_string()).concat()
}

/// The text and the content of each record that `eva` gets.
fn eva_saves(site: &Site, folder: &str) -> Vec<(String, String)> {
    let args = ["records", "--user", "eva", "--patient", PATIENT, "--json", "--save", folder];
    let answer = site.pipe("north", &args, PASSWORD).success();
    let answer: Value = serde_json::from_str(&answer).unwrap();
    assert_eq!(answer["unreachable"], serde_json::json!([]));
    let records = answer["records"].as_array().unwrap().iter().map(|record| {
        let file = site.path(folder).join("south").join(record["id"].as_str().unwrap());
        (record["text"].as_str().unwrap().into(), fs::read_to_string(file).unwrap())
    });
    records.collect()
}

#[test]
fn a_ward_doctor_at_a_peer_reads_all_but_abuse_and_drug_misuse() {
    let Some(export) = hospes_testdata::shared("fhir") else { return };
    let site = Site::new();
    site.init("north", &[]);
    site.init("south", &[]);
    site.init("hub", &["--role", "mediator"]);
    site.join_all(&["north", "south", "hub"], &["--allow", "mediate,query,ward"]);

    write_files(&site.path("ward"), &[("staff.csv", STAFF), ("stays.csv", &stay(PATIENT))]);
    site.run("north", &["load", "ward"]).success();
    site.run("south", &["load", export.to_str().unwrap()]).success();
    let _served = ["north", "south", "hub"].map(|member| site.serve(member, &[]));
    site.pipe("north", &["user", "password", "eva"], PASSWORD).success();

    let by_ward = eva_saves(&site, "by-ward");
    write_files(&site.path("gp"), &[("gps.csv", &registration())]);
    site.run("south", &["load", "gp"]).success();
    let as_gp = eva_saves(&site, "as-gp");
    let mut closed: Vec<_> = as_gp.iter().filter(|it| !by_ward.contains(it)).collect();
    closed.sort();
    let expected = ["Misuses drugs", "Victim of intimate partner abuse"];
    assert_eq!(closed.len(), expected.len(), "{closed:?}");
    assert!(closed.iter().zip(expected).all(|((text, _), start)| text.starts_with(start)));

    let sources = ["AllergyIntolerance", "Condition", "Immunization"];
    let sources = sources.map(|resource_type| of_patient(&export, resource_type)).concat();
    let mut given: Vec<_> = sources.iter().map(gist).collect();
    let read = as_gp.iter().map(|(_, content)| gist(&serde_json::from_str(content).unwrap()));
    let mut read: Vec<_> = read.collect();
    given.sort();
    read.sort();
    assert_eq!((read.len(), read), (40, given));

    let patient = &of_patient(&export, "Patient")[0];
    let ids = sources.iter().map(|resource| &resource["id"]);
    let secrets = ids.chain([&patient["id"], &patient["name"][0]["family"]]);
    let secrets: Vec<_> = secrets.map(|it| it.as_str().unwrap()).chain(["Encounter/"]).collect();
    for (_, content) in by_ward.iter().chain(&as_gp) {
        assert!(!secrets.iter().any(|secret| content.contains(secret)), "{content}");
        have_validated(content);
    }
}
