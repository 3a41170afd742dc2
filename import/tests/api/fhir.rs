use std::fs;

use data_encoding::BASE64;
use hospes_import::{Gap, Load, Note, Report};
use hospes_store::Detail;
use serde_json::{Value, json};

use crate::member::{ANN, Held, Member};

const SSN: &str = "http://hl7.org/fhir/sid/us-ssn";
const NPI: &str = "http://hl7.org/fhir/sid/us-npi";

/// A patient, a doctor with a post, and an encounter of theirs.
fn export() -> Vec<Value> {
    vec![
        json!({"resourceType": "Encounter", "id": "e1", "status": "finished",
            "subject": {"reference": "https://example.org/fhir/Patient/p1/_history/2"},
            "participant": [
                {"individual": {"reference": format!("Practitioner?identifier={NPI}%7C9999974493")}},
                {"individual": {"reference": "RelatedPerson/x"}},
                {"type": [{"coding": [{"code": "REF"}]}], "individual": {"reference": "Practitioner/x"}}],
            "period": {"start": "2024-05-01T08:00:00Z", "end": "2024-05"},
            "location": [{"location": {"reference": "Location/l1"}}]}),
        json!({"resourceType": "Patient", "id": "p1", "birthDate": "1970-02-03",
            "identifier": [
                {"type": {"coding": [{"code": "MR"}]}, "system": "urn:mrn", "value": "4471902"},
                {"system": SSN, "value": "999511343"}],
            "name": [{"family": "White", "given": ["Ann"]}], "address": [{"line": ["1 Elm Row"]}]}),
        json!({"resourceType": "Practitioner", "id": "d1", "name": [{"family": "Okafor"}],
            "identifier": [{"system": NPI, "value": "9999974493"}],
            "telecom": [{"system": "email", "value": "Okafor@example.org"}]}),
        json!({"resourceType": "PractitionerRole", "id": "r1",
            "practitioner": {"reference": "Practitioner/d1"},
            "code": [{"coding": [{"code": "doctor"}]}], "location": [{"reference": "Location/l1"}]}),
        json!({"resourceType": "Location", "id": "l1", "name": "Obs/Gyn"}),
    ]
}

fn observation(more: Value) -> Value {
    let mut resource = json!({"resourceType": "Observation", "id": "o1",
        "subject": {"reference": "Patient/p1"}, "encounter": {"reference": "Encounter/e1"}});
    resource.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    resource
}

fn load(member: &mut Member, resources: &[Value]) -> Result<Report, String> {
    let lines: String = resources.iter().map(|resource| format!("{resource}\r\n")).collect();
    member.load(&[("all.ndjson", &lines), ("log.ndjson", "{}")])
}

fn stored(mut resources: Vec<Value>, record: Value) -> Held {
    let mut member = Member::new();
    resources.push(record);
    load(&mut member, &resources).unwrap();
    member.records(ANN).remove(0)
}

#[test]
fn an_encounter_becomes_a_stay_and_the_treatment_of_its_records() {
    let (mut member, mut resources) = (Member::new(), export());
    resources.extend([observation(json!({})), json!({"resourceType": "Claim"})]);
    let report = load(&mut member, &resources).unwrap();
    assert_eq!(report.notes, [Note::SkippedResources { counts: [("Claim".into(), 1)].into() }]);

    let (facts, post) = (member.facts(ANN), member.posts("okafor@example.org").remove(0));
    let details: Vec<_> = facts.iter().chain([&post]).map(|fact| &fact.detail).collect();
    let [Detail::Stay(stay), Detail::Treatment(treatment), Detail::Post(job)] = details[..] else {
        panic!("{details:?}");
    };
    assert_eq!([&stay.department, &job.department, &job.role], ["obs-gyn", "obs-gyn", "physician"]);
    assert_eq!(facts[1].practitioner, post.practitioner);
    assert_eq!(facts[0].period.end, "2024-05-31T22:00Z".parse().ok());
    assert_eq!(member.records("text:4471902")[0].labels.treatment, treatment.treatment);
}

#[test]
fn what_is_over_or_never_happened_opens_nothing() {
    let (mut member, mut resources) = (Member::new(), export());
    resources.push(observation(json!({})));
    resources[0]["period"] = json!({"start": "2024-05-01T08:00:00Z"});
    load(&mut member, &resources).unwrap();
    let ended =
        member.facts(ANN).into_iter().filter(|fact| fact.period.end == Some(fact.period.start));
    assert_eq!(ended.count(), 2);

    resources[0]["status"] = json!("cancelled");
    resources[2]["active"] = json!(false);
    resources[5]["status"] = json!("entered-in-error");
    load(&mut member, &resources).unwrap();
    assert_eq!((member.facts(ANN), member.posts("okafor@example.org")), (vec![], vec![]));
    assert!(member.records(ANN).is_empty());
}

#[test]
fn a_label_on_the_resource_its_encounter_or_its_patient_chooses_the_domain() {
    let system = "http://terminology.hl7.org/CodeSystem/v3-Confidentiality";
    for (label, domain, department) in [
        (json!({"system": system, "code": "N"}), "somatic", "obs-gyn"),
        (json!({"system": system, "code": "R"}), "restricted", ""),
        (json!({"system": "urn:local", "code": "N"}), "restricted", ""),
        (json!("secret"), "restricted", ""),
        (json!({"code": "PSY"}), "psychiatric", ""),
    ] {
        for labelled in [0, 1, 5] {
            let mut resources = [export(), vec![observation(json!({}))]].concat();
            resources[labelled]["meta"] = json!({"security": [label]});
            let record = resources.pop().unwrap();
            let labels = stored(resources, record).labels;
            assert_eq!([labels.domain, labels.department], [domain, department], "{label}");
        }
    }
}

#[test]
fn a_record_keeps_its_clinical_content_and_nothing_that_names_someone() {
    let code = json!({"coding": [{"system": "http://loinc.org", "code": "6690-2", "display": "White cells"}],
        "text": "White cells"});
    let letter =
        |text: &str| json!({"contentType": "text/plain", "data": BASE64.encode(text.as_bytes())});
    let record = stored(
        export(),
        observation(json!({
            "identifier": [{"value": "lab-1"}], "text": {"div": "<div>Ann</div>"},
            "extension": [{"url": "urn:mother", "valueString": "Eve"}],
            "contained": [{"resourceType": "RelatedPerson", "gender": "female"}],
            "performer": [{"reference": "Practitioner/d1"}, {"display": "Nurse Joy"}],
            "code": code, "valueQuantity": {"value": 6.25, "unit": "10*9/L"},
            "effectiveDateTime": "1970-02-03", "issued": "1970-02-03",
            "note": [{"authorString": "Joy", "text": "Ann WHITE (999-51-1343), 1 Elm Row, saw Okafor. Annual."}],
            "valueAttachment": letter("Re: 4471902, born 1970-02-03"),
        })),
    );
    let expected = json!({
        "resourceType": "Observation", "id": record.id, "subject": {"extension": [
            {"url": "http://hl7.org/fhir/StructureDefinition/data-absent-reason", "valueCode": "masked"}]},
        "code": code, "valueQuantity": {"value": 6.25, "unit": "10*9/L"},
        "effectiveDateTime": "1970-02-03", "issued": "1970-02-03",
        "note": [{"text": "[removed] [removed] ([removed]), [removed], saw [removed]. Annual."}],
        "valueAttachment": letter("Re: [removed], born [removed]"),
    });
    assert_eq!(serde_json::from_slice::<Value>(&record.content).unwrap(), expected);
    let note = expected["note"][0]["text"].as_str().unwrap();
    assert_eq!(record.body.text, format!("White cells: 6.25 10*9/L; note: {note}"));
}

#[test]
fn two_patients_with_one_number_are_not_merged() {
    let (mut member, mut resources) = (Member::new(), export());
    let mut other = resources[1].clone();
    other["id"] = json!("p2");
    other["identifier"].as_array_mut().unwrap().pop();
    resources.extend([other, observation(json!({}))]);
    load(&mut member, &resources).unwrap();
    assert!(member.records("text:4471902").is_empty());

    resources[6]["subject"] = json!({"reference": "Patient/p2"});
    let report = load(&mut member, &resources).unwrap();
    assert_eq!(report.notes, [Note::Unresolved { gap: Gap::Patient, count: 1 }]);
    assert!(member.records("text:4471902").is_empty() && member.records(ANN).is_empty());
}

#[test]
fn a_broken_export_names_its_line_and_quotes_nothing() {
    let mut patient = export().remove(1);
    patient["identifier"][1]["value"] = json!("123456secret");
    let error = load(&mut Member::new(), &[patient]).unwrap_err();
    assert!(
        error.starts_with("all.ndjson, line 1, column identifier: ") && !error.contains("secret")
    );

    let rejecting = Load { rejects: Some(&mut Vec::new()), ..Load::default() };
    let error = Member::new().load_with(rejecting, &[("a.ndjson", "\n\"secret\"")]).unwrap_err();
    assert!(error.starts_with("a.ndjson, line 2: ") && !error.contains("secret"));
}

#[test]
fn a_real_export_loads_without_its_identifiers_names_or_addresses() {
    let Some(folder) = hospes_testdata::shared("fhir") else { return };
    let resources = |name: &str| -> Vec<Value> {
        let lines = fs::read_to_string(folder.join(format!("{name}.000.ndjson"))).unwrap();
        lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    };
    let mut member = Member::new();
    let report = member.run(Load::default(), &folder).unwrap();
    assert_eq!(report.notes, []);
    assert_eq!(report.get("staff").unwrap().added, resources("PractitionerRole").len() as u64);
    assert_eq!(report.get("treatments").unwrap().added, resources("Encounter").len() as u64);

    let (disk, mut records) = (member.on_disk(), 0);
    for patient in resources("Patient") {
        let identifiers = patient["identifier"].as_array().unwrap();
        let ssn = &identifiers.iter().find(|id| id["system"] == SSN).unwrap()["value"];
        let held = member.records(&format!("us-ssn:{}", ssn.as_str().unwrap()));
        records += held.len();
        let mut private =
            identifiers.iter().map(|id| &id["value"]).chain([&patient["address"][0]["line"][0]]);
        assert!(private.all(|text| !disk.contains(text.as_str().unwrap())));
        // Some of the staff, whose names are stored, have a patient's surname.
        let surname = patient["name"][0]["family"].as_str().unwrap();
        assert!(
            held.iter().all(|record| !str::from_utf8(&record.content).unwrap().contains(surname))
        );
    }
    let clinical = ["AllergyIntolerance", "Condition", "Immunization"];
    assert_eq!(records, clinical.iter().map(|name| resources(name).len()).sum::<usize>());
    assert!(!disk.contains("\"reference\"") && !disk.contains("9999974493"));
}
