//! Takes out of a resource the elements that identify, and numbers its references.

use std::collections::HashMap;

use data_encoding::{BASE64, BASE64_NOPAD};
use hospes_resource::references::absent;
use percent_encoding::percent_decode_str;
use serde_json::{Map, Value, json};

use super::names::{Finder, Names};
use super::{CLINICAL, MAX_INCLUDED_BYTES, html, redact, summary};
use crate::cells::Fault;
use crate::fhir::element::Element;

type Object = Map<String, Value>;

/// Members of a draft's references and attachments. No element of FHIR has such a name.
/// The number that the caller gave the reference, or null.
pub(super) const LINK: &str = "#link";
/// Present if the display may stay whatever the reference turns out to mean.
pub(super) const OWN_WORDS: &str = "#own";
/// The id of a contained resource, or nothing for the one that contains it.
pub(super) const LOCAL: &str = "#local";

const DROPPED: &[&str] = &[
    "address",
    "authorString",
    "birthDate",
    "contact",
    "hash",
    "id",
    "identifier",
    "image",
    "meta",
    "name",
    "requisition",
    "securityContext",
    "serialNumber",
    "size",
    "telecom",
    "udiCarrier",
    "valueId",
    "valueMeta",
    "valueOid",
    "valueUrl",
    "valueUuid",
];
const DROPPED_ENDINGS: [&str; 6] =
    ["Identifier", "HumanName", "Address", "ContactPoint", "Signature", "Uri"];

/// What an ordinary extension may hold and stay. Free text could name anyone.
const EXTENSION_VALUES: &[&str] = &[
    "Age",
    "Boolean",
    "Code",
    "CodeableConcept",
    "Coding",
    "DateTime",
    "Decimal",
    "Dosage",
    "Duration",
    "Period",
    "Quantity",
    "Range",
    "Ratio",
    "Reference",
    "Timing",
];

/// All that a Reference may hold.
const REFERENCE: [&str; 6] = ["reference", "type", "identifier", "display", "extension", "id"];
/// Elements that are no references, though they may look like one.
const NOT_REFERENCES: &[&str] = &[
    "bodySite",
    "coding",
    "container",
    "education",
    "format",
    "laterality",
    "modality",
    "sopClass",
    "valueCoding",
];
/// Types that belong to no patient, so that nobody withholds them.
const THINGS: [&str; 3] = ["Device", "Medication", "Substance"];
/// Elements that refer only to those.
const TO_THINGS: &[&str] = &[
    "additive",
    "additiveReference",
    "device",
    "manipulated",
    "manufacturer",
    "medicationReference",
    "productReference",
    "substanceReference",
    "usedReference",
];
/// Elements that may refer to a record. The display of any other is a person's or a place's name.
const TO_RECORDS: &[&str] = &[
    "addresses",
    "allergyIntolerance",
    "assessment",
    "authorizingPrescription",
    "basedOn",
    "basis",
    "complicationDetail",
    "condition",
    "derivedFrom",
    "detail",
    "detectedIssue",
    "entry",
    "goal",
    "hasMember",
    "imagingStudy",
    "implicated",
    "instance",
    "item",
    "itemReference",
    "link",
    "outcomeReference",
    "parent",
    "partOf",
    "previous",
    "priorPrescription",
    "problem",
    "procedureReference",
    "prognosisReference",
    "reasonReference",
    "reference",
    "referenceDocument",
    "related",
    "replaces",
    "report",
    "request",
    "result",
    "resultingCondition",
    "specimen",
    "statusReasonReference",
    "subjectMedicalHistory",
    "supportingInfo",
    "supportingInformation",
    "target",
    "targetReference",
    "valueReference",
];
/// Elements whose display is usually a person's name.
const TO_PEOPLE: &[&str] = &[
    "actor",
    "asserter",
    "author",
    "authorReference",
    "patient",
    "performer",
    "recorder",
    "requester",
    "subject",
];
const PEOPLE: [&str; 4] = ["Patient", "Person", "Practitioner", "RelatedPerson"];

pub(super) fn strip(
    mut resource: Value,
    link: &mut dyn FnMut(&Value) -> Option<u32>,
) -> Result<Value, Fault> {
    let mut stripper = Stripper {
        link,
        local_ids: HashMap::new(),
        binaries: HashMap::new(),
        names: Names::default(),
        included_bytes: 0,
        fault: None,
    };
    let contained = resource.as_object_mut().and_then(|parts| parts.shift_remove("contained"));
    let contained = stripper.sort_contained(contained);
    let mut draft = stripper.resource(resource);
    let contained = contained.into_iter().map(|(id, mut one)| {
        one.as_object_mut().and_then(|parts| parts.shift_remove("text"));
        let mut one = stripper.resource(one);
        one.insert("id".into(), id.into());
        Value::Object(one)
    });
    let contained: Vec<_> = contained.collect();
    if !contained.is_empty() {
        draft.insert("contained".into(), contained.into());
    }
    let mut draft = Value::Object(draft);
    redact::resource(&mut draft, &Finder::new(&[&stripper.names], &fingerprint));
    stripper.fault.map_or(Ok(draft), Err)
}

struct Stripper<'a> {
    link: &'a mut dyn FnMut(&Value) -> Option<u32>,
    /// The new id of each contained resource that stays, by its old id.
    local_ids: HashMap<String, String>,
    /// Contained, and copied into the attachments that point to them.
    binaries: HashMap<String, Value>,
    /// The ids and people that the resource itself tells of, to take out of its text.
    names: Names,
    included_bytes: usize,
    fault: Option<Fault>,
}

impl Stripper<'_> {
    /// Returns those that stay, with new ids.
    fn sort_contained(&mut self, contained: Option<Value>) -> Vec<(String, Value)> {
        let mut kept = Vec::new();
        let Some(Value::Array(contained)) = contained else { return kept };
        for one in contained {
            let (resource_type, id) = (one.text("resourceType"), one.text("id").to_owned());
            if PEOPLE.contains(&resource_type) {
                self.names.add_person(&one, &fingerprint);
            } else if resource_type == "Binary" {
                self.binaries.insert(id, one);
            } else if [CLINICAL, &THINGS, &["BodyStructure"]]
                .iter()
                .any(|it| it.contains(&resource_type))
            {
                let new_id = format!("c{}", kept.len() + 1);
                self.local_ids.insert(id, new_id.clone());
                kept.push((new_id, one));
            }
        }
        kept
    }

    fn resource(&mut self, resource: Value) -> Object {
        // A generated narrative adds nothing but the names and ids of what the resource refers to.
        let keeps_narrative = resource.at("text").text("status") == "additional"
            || summary::needs_narrative(&resource);
        if let Some(id) = resource.at("id").as_str().filter(|_| keeps_narrative) {
            self.names.add_phrase(&format!("id: {id}"));
        }
        let Value::Object(mut parts) = resource else { return Object::new() };
        if !keeps_narrative {
            parts.shift_remove("text");
        }
        parts.shift_remove("contained");
        parts.shift_remove("url");
        self.object("", parts).unwrap_or_default()
    }

    /// `None` if nothing is left, since FHIR allows no empty element.
    fn element(&mut self, (whole, name): (&str, &str), element: Value) -> Option<Value> {
        match element {
            Value::Null => None,
            Value::String(text) if text.trim().is_empty() => None,
            Value::Array(repeats) => {
                let kept = repeats.into_iter().filter_map(|one| self.element((whole, name), one));
                Some(kept.collect::<Vec<_>>()).filter(|kept| !kept.is_empty()).map(Value::Array)
            }
            Value::Object(ref parts) if is_reference(name, parts) => {
                Some(self.reference((whole, name), &element))
            }
            Value::Object(parts) => self.object(name, parts).map(Value::Object),
            other => Some(other),
        }
    }

    fn object(&mut self, name: &str, mut parts: Object) -> Option<Object> {
        let mut kept = Object::new();
        let is_extension = matches!(name, "extension" | "modifierExtension");
        if !is_extension && !parts.contains_key("origin") {
            self.attachment(&mut parts, &mut kept);
        }
        for (part_name, part) in parts {
            let plain_name = part_name.strip_prefix('_').unwrap_or(&part_name);
            let part = match (name, part_name.as_str(), part) {
                ("deviceName", "name", part) => part,
                ("modifierExtension", "extension", part) => part,
                (_, "div", Value::String(div)) => html::narrative(&div).into(),
                (_, "bornDate", Value::String(date)) => date.get(..4).into(),
                ("series" | "instance", "uid", uid) => {
                    self.learn(&uid);
                    kept.insert("_uid".into(), absent("masked"));
                    continue;
                }
                (_, "authorString" | "name", Value::String(name)) => {
                    // One word may be no name, but "Mother" or "Nurse".
                    if name.trim().contains(' ') {
                        self.names.add_phrase(&name);
                    }
                    continue;
                }
                (_, _, part) if is_dropped(name, plain_name) => {
                    if plain_name != "meta" {
                        self.learn(&part);
                    }
                    continue;
                }
                // These would no longer line up with the repeats that they extend.
                (_, _, Value::Array(_)) if plain_name != part_name => continue,
                (_, _, part) if holds_uri(plain_name) && is_of_source(&part) => continue,
                (_, _, part) => part,
            };
            if let Some(part) = self.element((name, &part_name), part) {
                kept.insert(part_name, part);
            }
        }
        let has_value = kept.keys().any(|key| key.starts_with("value") || key == "extension");
        match name {
            "extension" if !has_value => return None,
            "modifierExtension" if !has_value => {
                kept.insert("valueCoding".into(), absent("masked"))
            }
            "relatesTo" if !kept.keys().any(|key| key.starts_with("target")) => return None,
            "version" if !kept.contains_key("value") => return None,
            "attachment" | "content" if kept.is_empty() => {
                return absent("masked").as_object().cloned();
            }
            _ => None,
        };
        (!kept.is_empty()).then_some(kept)
    }

    fn reference(&mut self, (whole, name): (&str, &str), reference: &Value) -> Value {
        let (literal, display) = (reference.text("reference"), reference.text("display"));
        let mut segments = literal.split(['?', '#']).next().unwrap_or_default().rsplit('/');
        let named = segments.clone().take(4).find(|it| {
            it.starts_with(char::is_uppercase) && (THINGS.contains(it) || PEOPLE.contains(it))
        });
        let only_words = literal.is_empty() && reference.get("identifier").is_none();
        let target_type = named.unwrap_or(reference.text("type"));
        let is_person = PEOPLE.contains(&target_type) || only_words && TO_PEOPLE.contains(&name);
        if is_person && display.trim().contains(' ') {
            self.names.add_phrase(display);
        }
        if literal.contains('/') && !literal.contains('?') {
            self.names.add_phrase(literal);
        }
        if TO_RECORDS.contains(&name) || matches!(name, "encounter" | "context") {
            self.names.add_id(segments.next().unwrap_or_default(), &fingerprint);
        }
        self.learn(reference.at("identifier"));

        let mut kept = Object::new();
        match literal.strip_prefix('#') {
            Some("") => kept.insert(LOCAL.into(), "".into()),
            Some(id) if let Some(id) = self.local_ids.get(id) => {
                kept.insert(LOCAL.into(), id.as_str().into())
            }
            Some(_) => kept.insert(LINK.into(), Value::Null),
            None => kept.insert(LINK.into(), (self.link)(reference).into()),
        };
        let is_thing =
            TO_THINGS.contains(&name) || whole == "ingredient" || THINGS.contains(&target_type);
        let is_record = TO_RECORDS.contains(&name) && !PEOPLE.contains(&target_type);
        if !display.trim().is_empty() && (is_thing || is_record) {
            kept.insert("display".into(), display.into());

            if is_thing || only_words && whole != "extension" {
                kept.insert(OWN_WORDS.into(), true.into());
            }
        }
        kept.into()
    }

    /// Leaves an attachment's data in plain Base64, and turns its address into a link.
    fn attachment(&mut self, parts: &mut Object, kept: &mut Object) {
        if let Some(Value::String(url)) = parts.shift_remove("url")
            && !parts.contains_key("data")
        {
            let local = url.strip_prefix('#');
            match local.and_then(|id| self.binary(id)).or_else(|| data_url(&url)) {
                Some(Value::Object(mut binary)) => {
                    binary.retain(|name, _| matches!(name.as_str(), "contentType" | "data"));
                    parts.extend(binary);
                }
                _ => {
                    let link = local.is_none().then(|| (self.link)(&json!({"reference": url})));
                    kept.insert("url".into(), json!({LINK: link.flatten()}));
                }
            }
        }
        if let Some(Value::String(data)) = parts.get_mut("data") {
            match plain_base64(std::mem::take(data)) {
                Some(plain) => *data = plain,
                None => {
                    let why = "an attachment is not in Base64, so names cannot be taken out of \
                               it; correct the export";
                    self.fault = Some(Fault::new("data", why));
                }
            }
            parts.entry("contentType").or_insert("application/octet-stream".into());
        }
    }

    fn binary(&mut self, id: &str) -> Option<Value> {
        let binary = self.binaries.get(id)?;
        self.included_bytes += binary.text("data").len();
        (self.included_bytes <= MAX_INCLUDED_BYTES).then(|| binary.clone())
    }

    /// Notes the ids in an element that goes.
    fn learn(&mut self, element: &Value) {
        match element {
            Value::String(id) => self.names.add_id(id, &fingerprint),
            Value::Array(repeats) => repeats.iter().for_each(|one| self.learn(one)),
            Value::Object(_) => self.names.add_id(element.text("value"), &fingerprint),
            _ => {}
        }
    }
}

fn is_dropped(whole: &str, name: &str) -> bool {
    let in_extension = name.strip_prefix("value").filter(|_| whole == "extension");
    !name.bytes().all(|byte| byte.is_ascii_alphanumeric())
        || DROPPED.contains(&name)
        || DROPPED_ENDINGS.iter().any(|ending| name.ends_with(ending))
        || in_extension.is_some_and(|kind| !EXTENSION_VALUES.contains(&kind))
}

fn is_reference(name: &str, parts: &Object) -> bool {
    let is_text = |name| parts.get(name).is_some_and(Value::is_string);
    let points = is_text("reference") || is_text("display");
    let only = || parts.keys().all(|name| REFERENCE.contains(&name.trim_start_matches('_')));
    // DetectedIssue has a `reference` to literature.
    let is_literal = is_text("reference") && !parts.contains_key("resourceType");
    !NOT_REFERENCES.contains(&name)
        && (is_literal
            || (points || parts.get("identifier").is_some_and(Value::is_object)) && only())
}

fn holds_uri(name: &str) -> bool {
    ["definition", "instantiates", "protocol", "questionnaire", "reference"].contains(&name)
        || name.ends_with("Canonical")
}

/// A relative address is an id of the source. An absolute one names a form or a guideline.
fn is_of_source(uri: &Value) -> bool {
    match uri {
        Value::String(uri) => !uri.contains("://"),
        Value::Array(repeats) => repeats.iter().any(is_of_source),
        _ => false,
    }
}

fn data_url(url: &str) -> Option<Value> {
    let (media_type, data) = url.strip_prefix("data:")?.split_once(',')?;
    Some(match media_type.strip_suffix(";base64") {
        Some(media_type) => json!({"contentType": media_type, "data": data}),
        None => {
            let data = BASE64.encode(&percent_decode_str(data).collect::<Vec<_>>());
            json!({"contentType": if media_type.is_empty() { "text/plain" } else { media_type }, "data": data})
        }
    })
}

/// Exports also wrap their lines, leave out the padding or use the alphabet for URLs.
fn plain_base64(data: String) -> Option<String> {
    if BASE64.decode(data.as_bytes()).is_ok() {
        return Some(data);
    }
    let symbols = data.bytes().filter(|byte| !byte.is_ascii_whitespace() && *byte != b'=');
    let symbols = symbols.map(|byte| match byte {
        b'-' => b'+',
        b'_' => b'/',
        other => other,
    });
    Some(BASE64.encode(&BASE64_NOPAD.decode(&symbols.collect::<Vec<_>>()).ok()?))
}

/// Stands in for the keyed digest where nothing is stored.
fn fingerprint(value: &str) -> [u8; 16] {
    use std::hash::{DefaultHasher, Hasher};
    let mut hasher = DefaultHasher::new();
    hasher.write(value.as_bytes());
    u128::from(hasher.finish()).to_le_bytes()
}
