//! Takes from a resource the concepts that say what it is about.

use serde::{Deserialize, Serialize};
use serde_json::Value;

/// Elements that say who, when, how or how sure, and never what.
const SKIPPED: [&str; 22] = [
    "additionalInstruction",
    "bodySite",
    "clinicalStatus",
    "dataAbsentReason",
    "doseAndRate",
    "form",
    "identifier",
    "interpretation",
    "masterIdentifier",
    "meta",
    "note",
    "priority",
    "referenceRange",
    "route",
    "securityLabel",
    "severity",
    "site",
    "status",
    "timing",
    "verificationStatus",
    "format",
    "language",
];

/// The elements of a resource that hold its main concept.
const MAIN: [&str; 4] =
    ["code", "medicationCodeableConcept", "valueCodeableConcept", "vaccineCode"];

/// The types whose main concept is something found in the patient, and so may be an allergy.
const FINDINGS: [&str; 3] = ["Condition", "Flag", "Observation"];

/// Strings that name what they stand in.
const HEADINGS: [&str; 3] = ["title", "description", "questionnaire"];

/// A longer `valueString` is a report, whose words say little about its subject.
const MAX_VALUE_STRING: usize = 200;

/// Stored by their place in this list, which therefore only grows.
const COMMON_SYSTEMS: [&str; 8] = [
    "",
    "http://snomed.info/sct",
    "http://loinc.org",
    "http://www.nlm.nih.gov/research/umls/rxnorm",
    "http://hl7.org/fhir/sid/icd-10",
    "http://hl7.org/fhir/sid/icd-10-cm",
    "http://terminology.hl7.org/CodeSystem/condition-category",
    "http://terminology.hl7.org/CodeSystem/observation-category",
];

/// A Coding or, with no system and code, the text of a concept.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(from = "Stored", into = "Stored")]
pub struct Code {
    pub system: String,
    pub code: String,
    pub display: String,
    /// Part of the main concept of one of the [`FINDINGS`].
    pub(super) is_finding: bool,
    /// Part of a main concept that has neither a text nor any display.
    pub(super) lacks_words: bool,
}

/// The flags with the number of a common system above them, any other system, code and display.
#[derive(Serialize, Deserialize)]
struct Stored(u8, String, String, String);

/// The concepts of a clinical resource or a Medication. An allergy has none: it is never protected.
pub fn codes(resource: &Value) -> Vec<Code> {
    let mut found = Collector::default();
    found.resource(resource, true);
    found.finish()
}

/// What tells the specialty of an Encounter, Location, Organization or HealthcareService.
pub fn place_codes(resource: &Value) -> Vec<Code> {
    let mut found = Collector::default();
    for name in ["class", "type", "serviceType", "category", "specialty"] {
        repeats(resource, name).iter().for_each(|value| found.element(name, value, Part::Detail));
    }
    let names = ["name", "alias"].into_iter().flat_map(|name| repeats(resource, name));
    names.filter_map(Value::as_str).for_each(|name| found.text(name, Part::Detail));
    found.finish()
}

#[derive(Clone, Copy, PartialEq)]
enum Part {
    Finding,
    Main,
    Detail,
}

#[derive(Default)]
struct Collector(Vec<Code>);

impl Collector {
    fn resource(&mut self, resource: &Value, is_outermost: bool) {
        let kind = string(resource, "resourceType");
        if kind == "AllergyIntolerance" {
            return;
        }
        let main =
            if is_outermost && FINDINGS.contains(&kind) { Part::Finding } else { Part::Main };
        for (name, value) in resource.as_object().into_iter().flatten() {
            let part = if MAIN.contains(&name.as_str()) { main } else { Part::Detail };
            if name != "text" {
                self.element(name, value, part);
            }
        }
    }

    fn element(&mut self, name: &str, value: &Value, part: Part) {
        match value {
            _ if SKIPPED.contains(&name) => {}
            Value::Array(repeats) => repeats.iter().for_each(|one| self.element(name, one, part)),
            Value::String(text) if HEADINGS.contains(&name) => self.text(text, Part::Detail),
            Value::String(text) if name == "valueString" && text.len() <= MAX_VALUE_STRING => {
                self.text(text, Part::Detail);
            }
            Value::Object(_) if name == "contained" => self.resource(value, false),
            Value::Object(_) => self.object(name, value, part),
            _ => {}
        }
    }

    fn object(&mut self, name: &str, value: &Value, part: Part) {
        let has = |name| value.get(name).is_some();
        if matches!(name, "medicationReference" | "itemReference") {
            return self.text(string(value, "display"), Part::Detail);
        }
        // Any other reference's display belongs to its target, which is judged by itself.
        if name == "reasonReference" && !has("reference") {
            return self.text(string(value, "display"), Part::Detail);
        }
        let is_quantity = has("value") || has("unit");
        if !is_quantity && (name.ends_with("Coding") || !string(value, "code").is_empty()) {
            self.coding(value, part, false);
        }
        let (codings, text) = (repeats(value, "coding"), string(value, "text").trim());
        let displays = || codings.iter().map(|coding| string(coding, "display").trim());
        let lacks_words = part != Part::Detail && text.is_empty() && displays().all(str::is_empty);
        codings.iter().for_each(|coding| self.coding(coding, part, lacks_words));
        // A dosage's text is an instruction, such as "no alcohol".
        if !name.starts_with("dosage") && displays().all(|display| display != text) {
            self.text(text, part);
        }
        for (inner, value) in value.as_object().into_iter().flatten() {
            if inner != "coding" && !(name == "extension" && inner == "valueString") {
                self.element(inner, value, Part::Detail);
            }
        }
    }

    fn coding(&mut self, coding: &Value, part: Part, lacks_words: bool) {
        let [system, code, display] =
            ["system", "code", "display"].map(|name| string(coding, name).trim().to_owned());
        self.0.push(Code { system, code, display, is_finding: part == Part::Finding, lacks_words });
    }

    /// Leaves numbers out, since one that a person typed may be an identifier.
    fn text(&mut self, text: &str, part: Part) {
        let is_number = |word: &str| {
            let digits = word.bytes().filter(u8::is_ascii_digit).count();
            digits > 3 || (digits > 0 && !word.contains(char::is_alphabetic))
        };
        let pieces = text.split_whitespace().flat_map(|word| match is_number(word) {
            true => word.split(|c: char| !c.is_alphabetic()).filter(|it| it.len() > 2).collect(),
            false => vec![word],
        });
        let display = pieces.collect::<Vec<_>>().join(" ");
        let (system, code, is_finding) = (String::new(), String::new(), part == Part::Finding);
        self.0.push(Code { system, code, display, is_finding, lacks_words: false });
    }

    fn finish(mut self) -> Vec<Code> {
        self.0.retain(|code| !code.code.is_empty() || !code.display.is_empty());
        // Codings come before texts, so that a finding names a code where it can.
        self.0.sort_unstable_by(|a, b| b.cmp(a));
        self.0.dedup();
        self.0
    }
}

fn string<'a>(value: &'a Value, name: &str) -> &'a str {
    value.get(name).and_then(Value::as_str).unwrap_or_default()
}

fn repeats<'a>(value: &'a Value, name: &str) -> &'a [Value] {
    match value.get(name) {
        Some(Value::Array(repeats)) => repeats,
        Some(one) => std::slice::from_ref(one),
        None => &[],
    }
}

impl From<Code> for Stored {
    fn from(code: Code) -> Self {
        let flags = u8::from(code.is_finding) | u8::from(code.lacks_words) << 1;
        match (0_u8..).zip(COMMON_SYSTEMS).find(|(_, common)| *common == code.system) {
            Some((number, _)) => Self(number << 2 | flags, String::new(), code.code, code.display),
            None => Self(flags, code.system, code.code, code.display),
        }
    }
}

impl From<Stored> for Code {
    fn from(Stored(flags, other, code, display): Stored) -> Self {
        let common = COMMON_SYSTEMS.get(usize::from(flags >> 2)).filter(|_| other.is_empty());
        let system = common.map_or(other, |&common| common.to_owned());
        Self { system, code, display, is_finding: flags & 1 != 0, lacks_words: flags & 2 != 0 }
    }
}
