//! The rows that each type of resource stands for.

use serde_json::Value;

use super::directory::Directory;
use super::element::{Element, first_day, last_day};
use super::security::Domain;
use super::strip::Stripper;
use crate::cells::{Entry, Fault};
use crate::form::{PATIENTS, RECORDS, STAFF, STAYS, TREATMENTS};

/// The types that become records.
pub(super) const CLINICAL: &[&str] = &[
    "AdverseEvent",
    "AllergyIntolerance",
    "CarePlan",
    "ClinicalImpression",
    "Composition",
    "Condition",
    "DetectedIssue",
    "DeviceUseStatement",
    "DiagnosticReport",
    "DocumentReference",
    "FamilyMemberHistory",
    "Flag",
    "Goal",
    "ImagingStudy",
    "Immunization",
    "Media",
    "MedicationAdministration",
    "MedicationDispense",
    "MedicationRequest",
    "MedicationStatement",
    "NutritionOrder",
    "Observation",
    "Procedure",
    "QuestionnaireResponse",
    "RiskAssessment",
    "ServiceRequest",
    "Specimen",
];

/// Where a record's time may stand, best first.
const TIMES: [&str; 14] = [
    "/effectiveDateTime",
    "/effectiveInstant",
    "/effectivePeriod/start",
    "/occurrenceDateTime",
    "/performedDateTime",
    "/performedPeriod/start",
    "/onsetDateTime",
    "/authoredOn",
    "/authored",
    "/recordedDate",
    "/issued",
    "/date",
    "/started",
    "/period/start",
];

/// Where the concept that names a record may stand, best first.
const TITLES: [&str; 5] = ["code", "vaccineCode", "medicationCodeableConcept", "type", "category"];

/// The start of a period that states none.
pub(super) const ALWAYS: &str = "1900-01-01T00:00:00Z";

pub(super) fn tie(directory: &Directory, patient: &Value) -> Result<Vec<Entry>, Fault> {
    let someone = directory.itself(patient).filter(|one| directory.owns_number("Patient", one));
    let both = someone.and_then(|one| one.number.as_ref().zip(one.global.as_ref()));
    let row = both.map(|(number, global)| {
        Entry::named(&PATIENTS, &[("number", number), ("patient", global)])
    });
    Ok(Vec::from_iter(row))
}

pub(super) fn posts(directory: &Directory, role: &Value) -> Result<Vec<Entry>, Fault> {
    let reference = ("practitioner", role.at("practitioner"));
    // Without a practitioner it is a vacancy.
    let Some((practitioner, someone)) = directory.person("Practitioner", reference)? else {
        return Ok(Vec::new());
    };
    let start = Some(role.at("period").text("start")).filter(|start| !start.is_empty());
    let (start, end) =
        (first_day(start.unwrap_or(ALWAYS)), last_day(role.at("period").text("end")));
    let places = match role.each("location") {
        [] => std::slice::from_ref(role.at("organization")),
        locations => locations,
    };
    let post = |place| Entry {
        withdrawn: role.at("active") == false || someone.is_some_and(|one| !one.active),
        ..Entry::named(
            &STAFF,
            &[
                ("practitioner", &practitioner),
                ("role", role_name(role.each("code"))),
                ("start", &start),
                ("end", &end),
                ("user", someone.map_or("", |one| &one.email)),
                ("name", someone.map_or("", |one| &one.name)),
                ("department", &directory.place(place).name),
                (
                    "discipline",
                    role.each("specialty").iter().find_map(Value::wording).unwrap_or(""),
                ),
            ],
        )
    };
    Ok(places.iter().map(post).collect())
}

pub(super) fn stays_and_treatments(
    directory: &Directory,
    encounter: &Value,
) -> Result<Vec<Entry>, Fault> {
    let Some((patient, _)) = directory.person("Patient", ("subject", encounter.at("subject")))?
    else {
        return Ok(Vec::new());
    };
    let treatment = directory.stored_id(encounter)?;
    let mut rows = Vec::new();
    let mut add = |form, part: &Value, cells: &[(&str, &str)]| {
        if let Some((start, end)) = period(encounter, part) {
            let common = [("patient", patient.as_str()), ("start", &start), ("end", &end)];
            let withdrawn = !took_place(encounter) || !took_place(part);
            rows.push(Entry { withdrawn, ..Entry::named(form, &[&common, cells].concat()) });
        }
    };
    for at in encounter.each("location") {
        add(&STAYS, at, &[("department", &directory.place(at.at("location")).name)]);
    }
    if let ([], Some(provider)) = (encounter.each("location"), encounter.get("serviceProvider")) {
        add(&STAYS, encounter, &[("department", &directory.place(provider).name)]);
    }
    for participant in encounter.each("participant") {
        let Some(capacity) = capacity(participant) else { continue };
        let reference = ("participant", participant.at("individual"));
        if let Some((practitioner, _)) = directory.person("Practitioner", reference)? {
            let cells = [
                ("treatment", &*treatment),
                ("practitioner", &practitioner),
                ("capacity", capacity),
            ];
            add(&TREATMENTS, participant, &cells);
        }
    }
    Ok(rows)
}

pub(super) fn record(directory: &Directory, resource: &Value) -> Result<Vec<Entry>, Fault> {
    let element = if resource.get("patient").is_some() { "patient" } else { "subject" };
    let (patient, someone) = (directory.person("Patient", (element, resource.at(element)))?)
        .ok_or_else(|| Fault::new(element, "this refers to no Patient"))?;
    let context = resource.at("context");
    let mut encounters =
        [resource.each("encounter"), context.each("encounter"), resource.each("context")]
            .into_iter()
            .flatten()
            .map(|reference| directory.encounter(reference));
    let encounter = encounters.next().unwrap_or_default();
    let inherited = encounters.map(|other| other.domain).chain(someone.map(|one| one.domain));
    let domain = inherited.fold(Domain::of(resource).max(encounter.domain), Domain::max);
    // A department's physicians read its records in any domain, and a place may be a whole hospital.
    let shared = domain == Domain::Somatic || encounter.place.is_unit;

    let stripped = Stripper::new(directory, (&patient, someone), resource).strip(resource);
    let time = TIMES.iter().find_map(|path| resource.pointer(path)?.as_str());
    let concepts = TITLES.iter().flat_map(|name| stripped.each(name));
    let medication = stripped.at("medicationReference").at("display").as_str();
    let title = medication.or_else(|| concepts.filter_map(Value::wording).next());
    let cells = [
        ("id", &*directory.stored_id(resource)?),
        ("patient", &patient),
        ("domain", domain.name()),
        ("treatment", &encounter.treatment),
        ("department", if shared { &encounter.place.name } else { "" }),
        ("category", resource.text("resourceType")),
        ("time", &first_day(time.unwrap_or_default())),
        ("text", title.unwrap_or_default()),
        ("content_type", "application/fhir+json"),
    ];
    let verification = resource.at("verificationStatus").each("coding").iter();
    let mut statuses =
        verification.map(|coding| coding.text("code")).chain([resource.text("status")]);
    Ok(vec![Entry {
        content: stripped.to_string().into_bytes(),
        withdrawn: statuses.any(|status| status == "entered-in-error"),
        ..Entry::named(&RECORDS, &cells)
    }])
}

/// The period of an encounter's location or participant, which falls back on the encounter's.
fn period(encounter: &Value, part: &Value) -> Option<(String, String)> {
    let bound = |name| {
        let mut stated = [part, encounter].into_iter().map(|holder| holder.at("period").text(name));
        stated.find(|time| !time.is_empty())
    };
    let start = bound("start")?;
    let under_way =
        matches!(encounter.text("status"), "arrived" | "triaged" | "in-progress" | "onleave")
            && part.text("status") != "completed";
    // What is over must not open records for ever, merely because nobody wrote down when it ended.
    let end = bound("end").unwrap_or(if under_way { "" } else { start });
    Some((first_day(start), last_day(end)))
}

fn took_place(part: &Value) -> bool {
    !matches!(part.text("status"), "planned" | "reserved" | "cancelled" | "entered-in-error")
}

/// `None` for those who take no part in the care, such as a referrer or an interpreter.
fn capacity(participant: &Value) -> Option<&'static str> {
    let codings = participant.each("type").iter().flat_map(|one| one.each("coding"));
    let codes: Vec<&str> = codings.map(|coding| coding.text("code")).collect();
    let bystander =
        |code: &&str| matches!(*code, "REF" | "CALLBCK" | "ESC" | "translator" | "emergency");
    if codes.contains(&"ATND") {
        Some("supervisor")
    } else {
        (codes.is_empty() || !codes.iter().all(bystander)).then_some("executing")
    }
}

fn role_name(concepts: &[Value]) -> &str {
    let mut codings = concepts.iter().flat_map(|concept| concept.each("coding"));
    let known = codings.find_map(|coding| {
        let taxonomy = coding.text("system") == "http://nucc.org/provider-taxonomy";
        match coding.text("code") {
            code if taxonomy && code.starts_with("20") => Some("physician"),
            code if taxonomy && (code.starts_with("163W") || code.starts_with("164W")) => {
                Some("nurse")
            }
            // HL7's own codes, and SNOMED CT's.
            "doctor" | "309343006" | "112247003" | "158965000" | "62247001" => Some("physician"),
            "nurse" | "106292003" | "224535009" => Some("nurse"),
            _ => None,
        }
    });
    known.or_else(|| concepts.iter().find_map(Value::wording)).unwrap_or("other")
}
