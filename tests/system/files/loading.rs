use std::fs;

use hospes_proto::v1::fact_service_client::FactServiceClient;
use hospes_proto::v1::{FactChange, FactRow, RemoveFactRequest, WriteFactRequest};
use serde_json::Value;

use super::{ANN, Member, ask, federation};

fn counts(report: &str) -> Vec<&str> {
    report.lines().skip(1).flat_map(str::split_whitespace).collect()
}

#[test]
fn flags_settle_what_is_ambiguous_and_say_what_is_kept() {
    let member = Member::new();
    let stays =
        |rows: &str| member.write("facts/stays.csv", format!("patient,department,start\n{rows}"));
    stays("999511343,a,03/04/24 10:00\n");
    let load = "load facts --scheme us-ssn --first-year 2000";
    assert!(member.fails(load).contains("--date-order"));
    member.ok(&format!("{load} --date-order day-first"));

    stays(&format!("{ANN},a,2024-04-03T08:00Z\n{ANN},b,2024-05-01\nus-ssn:1,a,2024-05-01\n"));
    let report = member.ok("load facts --rejects bad.csv");
    assert_eq!(counts(&report), ["stays", "1", "0", "1", "0", "1"]);
    assert!(member.read("bad.csv").contains(",4,patient,"));
    assert!(member.fails("load facts --rejects facts/stays.csv").contains("is no rejects file"));

    stays("");
    for flags in ["--replace --dry-run --rejects bad.csv", "--replace"] {
        assert_eq!(
            counts(&member.ok(&format!("load facts {flags}"))),
            ["stays", "0", "0", "0", "2", "0"]
        );
    }
    assert!(member.fails("load north").contains("nothing to load"));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_next_decision_sees_a_fact_written_over_grpc() {
    let (sandbox, north, _) = federation("2024-05-02T00:00Z").await;
    north.write(
        "f/staff.csv",
        "practitioner,role,start,user,department\ntext:7,physician,2024-01-01,eva,a",
    );
    north.write("f/records.csv", format!("id,patient,domain\nr1,{ANN},somatic"));
    north.ok("load f");
    let row = |start: &str| {
        let cells = [("patient", ANN), ("department", "A"), ("start", start)];
        Some(FactRow {
            form: "stays".into(),
            cells: cells.map(|(k, v)| (k.into(), v.into())).into(),
        })
    };
    let write = |start| WriteFactRequest { row: row(start), actor: "admissions".into() };
    let mut facts = FactServiceClient::new(sandbox.operator("north").await.unwrap().idp().unwrap());

    let refused = facts.write_fact(write("soon")).await.unwrap_err();
    assert!(refused.message().starts_with("stays, column start: "), "{refused}");
    assert!(ask(&sandbox, "eva", ANN).await.0.is_empty());

    let written = facts.write_fact(write("2024-05-01")).await.unwrap();
    assert_eq!(written.get_ref().change(), FactChange::Added);
    assert_eq!(ask(&sandbox, "eva", ANN).await.0, ["north/r1"]);
    assert!(north.site.log(&north.home, &format!("--patient {ANN}")).contains("write fact"));

    facts
        .remove_fact(RemoveFactRequest { row: row("2024-05-01"), actor: String::new() })
        .await
        .unwrap();
    assert!(ask(&sandbox, "eva", ANN).await.0.is_empty());

    let peer = sandbox.operator("south").await.unwrap();
    let idp = sandbox.home("north").unwrap().config().member.service(hospes_federation::Role::Idp);
    let mut from_peer = FactServiceClient::new(peer.node().channel(&idp).unwrap());
    let refused = from_peer.write_fact(write("2024-05-01")).await.unwrap_err();
    assert_eq!(refused.code(), tonic::Code::PermissionDenied);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_doctor_of_a_fhir_export_reads_its_patient_from_another_member() {
    let Some(export) = hospes_testdata::shared("fhir") else { return };
    let all = |name: &str| -> Vec<Value> {
        let lines = fs::read_to_string(export.join(format!("{name}.000.ndjson"))).unwrap();
        lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    };
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let encounter = all("Encounter").remove(0);
    let (subject, npi) =
        (&encounter["subject"], text(&encounter["participant"][0]["individual"]["reference"]));
    let doctor = all("Practitioner")
        .into_iter()
        .find(|it| npi.ends_with(&text(&it["identifier"][0]["value"])));
    let patient = all("Patient")
        .into_iter()
        .find(|it| text(&subject["reference"]).ends_with(&text(&it["id"])));
    let user = text(&doctor.unwrap()["telecom"][0]["value"]).to_lowercase();
    let ssn = format!("us-ssn:{}", text(&patient.unwrap()["identifier"][2]["value"]));
    let clinical = ["AllergyIntolerance", "Condition", "Immunization"].into_iter().flat_map(all);
    let theirs = |it: &Value| {
        ["subject", "patient"].iter().any(|&to| it[to]["reference"] == subject["reference"])
    };
    let expected = clinical.filter(theirs).count();

    let (sandbox, north, _) = federation(&text(&encounter["period"]["end"])).await;
    for name in ["Patient", "Practitioner", "PractitionerRole", "Location"] {
        let file = format!("{name}.000.ndjson");
        north.write(&format!("f/{file}"), fs::read(export.join(file)).unwrap());
    }
    north.write("f/Encounter.ndjson", encounter.to_string());
    north.ok("load f");
    sandbox.load("south", &export).await.unwrap();
    let (records, _) = ask(&sandbox, &user, &ssn).await;
    assert!(expected > 0 && records.iter().all(|record| record.starts_with("south/")));
    let held = sandbox.home("south").unwrap().store().unwrap().read(|facts| {
        let (patient, _) = facts.labelled_record(records[0].trim_start_matches("south/"))?.unwrap();
        facts.records_of(facts.person_stored_as(&patient)?.unwrap())
    });
    let held = held.unwrap();
    let unprotected = held.iter().filter(|record| record.labels.domain == "somatic");
    assert_eq!((held.len(), records.len()), (expected, unprotected.count()));
}
