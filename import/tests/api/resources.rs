//! Small FHIR resources, and what a member has made of them, in words.

use hospes_crypto::Kind;
use hospes_import::{Load, Report};
use hospes_store::{Detail, Fact};
use serde_json::{Value, json};

use crate::member::Member;

pub(crate) const SSN: &str = "http://hl7.org/fhir/sid/us-ssn";
pub(crate) const CONFIDENTIALITY: &str = "http://terminology.hl7.org/CodeSystem/v3-Confidentiality";

/// The doctors whom [`doctor`] is used for.
const DOCTORS: [&str; 3] = ["d0", "d1", "d2"];

/// `name` is `Type/id`.
pub(crate) fn resource(name: &str, elements: Value) -> Value {
    let (resource_type, id) = name.split_once('/').unwrap();
    with(json!({"resourceType": resource_type, "id": id}), elements)
}

pub(crate) fn with(mut resource: Value, elements: Value) -> Value {
    resource.as_object_mut().unwrap().extend(elements.as_object().unwrap().clone());
    resource
}

pub(crate) fn to(name: &str) -> Value {
    json!({"reference": name})
}

pub(crate) fn coded(code: &str) -> Value {
    json!({"coding": [{"code": code}]})
}

/// A single letter is a confidentiality.
pub(crate) fn label(code: &str) -> Value {
    json!({"system": if code.len() == 1 { CONFIDENTIALITY } else { "urn:labels" }, "code": code})
}

pub(crate) fn labelled(mut resource: Value, code: &str) -> Value {
    resource["meta"]["security"] = json!([label(code)]);
    resource
}

pub(crate) fn dated(mut resource: Value, day: usize) -> Value {
    resource["meta"]["lastUpdated"] = json!(format!("2026-03-{day:02}T12:00:00Z"));
    resource
}

pub(crate) fn number(value: &str) -> Value {
    json!({"type": coded("MR"), "system": "urn:mrn", "value": value})
}

/// `Patient/p1` has the number 1.
pub(crate) fn patient(own: usize) -> Value {
    resource(&format!("Patient/p{own}"), json!({"identifier": [number(&own.to_string())]}))
}

pub(crate) fn doctor(id: &str) -> Value {
    resource(&format!("Practitioner/{id}"), json!({"telecom": [{"system": "email", "value": id}]}))
}

pub(crate) fn role(doctor: &str, place: &str) -> Value {
    let practitioner = to(&format!("Practitioner/{doctor}"));
    let elements =
        json!({"practitioner": practitioner, "code": [coded("doctor")], "location": [to(place)]});
    resource(&format!("PractitionerRole/{doctor}"), elements)
}

pub(crate) fn place(id: &str, physical_type: &str) -> Value {
    resource(&format!("Location/{id}"), json!({"name": id, "physicalType": coded(physical_type)}))
}

pub(crate) fn encounter(id: &str, elements: Value) -> Value {
    let usual = json!({"subject": to("Patient/p1"), "status": "in-progress", "period": {"start": "2026-01-01T10:00:00Z"}});
    with(resource(&format!("Encounter/{id}"), usual), elements)
}

/// Its text is its id.
pub(crate) fn observation(id: &str, elements: Value) -> Value {
    let usual = json!({"subject": to("Patient/p1"), "status": "final", "code": {"text": id}});
    with(resource(&format!("Observation/{id}"), usual), elements)
}

pub(crate) fn consent(elements: Value) -> Value {
    let usual =
        json!({"patient": to("Patient/p1"), "status": "active", "scope": coded("patient-privacy")});
    with(resource("Consent/c1", usual), elements)
}

pub(crate) fn deletion(name: &str) -> Value {
    json!({"resourceType": "Bundle", "type": "transaction", "entry": [{"request": {"method": "DELETE", "url": name}}]})
}

pub(crate) fn ndjson(resources: &[Value]) -> String {
    resources.iter().map(|resource| format!("{resource}\n")).collect()
}

impl Member {
    pub(crate) fn import_with(
        &mut self,
        load: Load,
        resources: &[Value],
    ) -> Result<Report, String> {
        self.load_with(load, &[("all.ndjson", &ndjson(resources))])
    }

    #[track_caller]
    pub(crate) fn import(&mut self, resources: &[Value]) -> Report {
        self.import_with(Load::default(), resources).unwrap()
    }

    /// Each as its text's first word, its domain and its department.
    pub(crate) fn chart(&self, patient: &str) -> Vec<String> {
        let records = self.records(patient).into_iter();
        sorted(
            records.map(|it| {
                words([first_word(&it.body.text), &it.labels.domain, &it.labels.department])
            }),
        )
    }

    /// A patient's facts, without their periods.
    pub(crate) fn rows(&self, patient: &str) -> Vec<String> {
        sorted(self.facts(patient).iter().map(|fact| self.describe(fact, patient)))
    }

    pub(crate) fn staff_rows(&self, doctor: &str) -> Vec<Fact> {
        let Some(doctor) = self.person(Kind::Practitioner, &format!("text:#{doctor}")) else {
            return Vec::new();
        };
        self.store.read(|facts| facts.facts_of_practitioner(doctor)).unwrap()
    }

    pub(crate) fn describe(&self, fact: &Fact, patient: &str) -> String {
        let is_theirs = |doctor: &&str| {
            fact.practitioner.is_some()
                && fact.practitioner == self.person(Kind::Practitioner, &format!("text:#{doctor}"))
        };
        let doctor = DOCTORS.into_iter().find(is_theirs).unwrap_or_default();
        let kind = fact.detail.kind().name();
        match &fact.detail {
            Detail::Block(it) => {
                let records = self.records(patient);
                let record = records.iter().find(|record| record.id == it.record);
                let record = record
                    .map_or(it.record.split('-').next().unwrap(), |it| first_word(&it.body.text));
                words([
                    kind,
                    doctor,
                    &it.department,
                    &it.member,
                    &it.domain,
                    record,
                    if it.yields { "yields" } else { "" },
                ])
            }
            Detail::Consent(it) => words([kind, doctor, &it.member, &it.domain]),
            Detail::Stay(it) => words([kind, &it.department]),
            Detail::Post(it) => words([kind, doctor, &it.role, &it.department]),
            _ => words([kind, doctor]),
        }
    }
}

pub(crate) fn notes(report: &Report) -> String {
    report.notes.iter().map(|note| format!("{note}\n")).collect()
}

pub(crate) fn sorted(lines: impl IntoIterator<Item = String>) -> Vec<String> {
    let mut lines = Vec::from_iter(lines);
    lines.sort();
    lines
}

fn words<'a>(words: impl IntoIterator<Item = &'a str>) -> String {
    words.into_iter().filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ")
}

fn first_word(text: &str) -> &str {
    text.split(|c: char| !c.is_alphanumeric()).next().unwrap_or_default()
}
