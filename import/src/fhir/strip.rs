//! Takes identifiers, names and addresses out of a resource, since records travel to peers.

use std::ops::Range;

use data_encoding::BASE64;
use serde_json::{Map, Value};

use super::directory::Directory;
use super::element::Element;
use super::people::Someone;

const REMOVED: &str = "[removed]";

/// A shorter number is as likely to be a dose.
const SHORTEST_NUMBER: usize = 6;

/// Extensions go whole, since any of them may hold a name as a plain string.
const DROPPED: &[&str] = &[
    "accession",
    "address",
    "authorString",
    "birthDate",
    "bornDate",
    "contact",
    "extension",
    "hash",
    "id",
    "identifier",
    "meta",
    "name",
    "requisition",
    "size",
    "telecom",
    "uid",
];
const DROPPED_ENDINGS: [&str; 6] =
    ["Identifier", "HumanName", "Address", "ContactPoint", "Signature", "Uri"];

/// All that a Reference may hold.
const REFERENCE: [&str; 6] = ["reference", "type", "identifier", "display", "extension", "id"];

pub(super) struct Stripper<'a> {
    directory: &'a Directory<'a>,
    numbers: Vec<&'a str>,
    words: Vec<&'a str>,
}

impl<'a> Stripper<'a> {
    /// Free text is searched for the patient, and for everyone else whom the resource refers to.
    pub(super) fn new(
        directory: &'a Directory<'a>,
        (identifier, patient): (&'a str, Option<&'a Someone>),
        resource: &'a Value,
    ) -> Self {
        let mut stripper = Self { directory, numbers: vec![identifier], words: Vec::new() };
        patient.into_iter().for_each(|patient| stripper.learn(patient));
        stripper.learn_references(resource);
        stripper.numbers.retain(|number| {
            number.rsplit(':').next().is_some_and(|value| value.len() >= SHORTEST_NUMBER)
        });
        stripper
    }

    pub(super) fn strip(&self, resource: &Value) -> Value {
        self.element("", resource).unwrap_or_default()
    }

    fn learn(&mut self, someone: &'a Someone) {
        self.numbers.extend(someone.numbers.iter().map(String::as_str));
        self.words.extend(someone.words.iter().map(String::as_str));
    }

    fn learn_references(&mut self, element: &'a Value) {
        match element {
            Value::Object(parts) if is_reference(parts) => {
                if let Ok(Some((_, Some(someone)))) =
                    self.directory.person("Practitioner", ("", element))
                {
                    self.learn(someone);
                }
            }
            Value::Object(parts) => parts.values().for_each(|part| self.learn_references(part)),
            Value::Array(repeats) => repeats.iter().for_each(|one| self.learn_references(one)),
            _ => {}
        }
    }

    /// `None` if nothing is left, since FHIR allows no empty element.
    fn element(&self, name: &str, element: &Value) -> Option<Value> {
        match element {
            Value::Object(_) if name == "medicationReference" => {
                let medication =
                    self.directory.medication(element).or(element.at("display").as_str());
                Some(Value::from_iter([("display", self.scrub(medication?))]))
            }
            Value::Object(parts) if is_reference(parts) || parts.contains_key("div") => None,
            Value::Object(_) if name == "contained" && !is_clinical(element) => None,
            Value::Object(parts) => {
                let kept = parts.iter().filter_map(|(name, part)| {
                    Some((name.clone(), self.part(element, name, part)?))
                });
                Some(kept.collect::<Map<_, _>>()).filter(|kept| !kept.is_empty()).map(Value::Object)
            }
            Value::Array(repeats) => {
                let kept: Vec<_> =
                    repeats.iter().filter_map(|one| self.element(name, one)).collect();
                (!kept.is_empty()).then_some(Value::Array(kept))
            }
            Value::String(text) => Some(self.scrub(text).into()),
            other => Some(other.clone()),
        }
    }

    fn part(&self, whole: &Value, name: &str, part: &Value) -> Option<Value> {
        let is_coding = whole.get("code").is_some_and(Value::is_string);
        let restates_coding = || whole.each("coding").iter().any(|one| one.at("display") == part);
        match name {
            _ if DROPPED.contains(&name) || name.starts_with('_') => None,
            _ if DROPPED_ENDINGS.iter().any(|ending| name.ends_with(ending)) => None,
            // An attachment's address is an identifier, and a modifier extension's is its meaning.
            "url" if !whole.as_object()?.keys().any(|key| key.starts_with("value")) => None,
            // Vocabulary stays, or a Mr White would lose his white cell count.
            "system" | "code" | "display" | "unit" if is_coding => Some(part.clone()),
            "text" if restates_coding() => Some(part.clone()),
            "data" if whole.get("origin").is_none() => Some(self.attachment(whole)),
            "date" | "issued" | "authoredOn" | "period" => self.times(part),
            _ if ["Date", "DateTime", "Period"].iter().any(|it| name.ends_with(it)) => {
                self.times(part)
            }
            _ => self.element(name, part),
        }
    }

    /// A time stays even if it falls on the day of birth.
    fn times(&self, part: &Value) -> Option<Value> {
        Self { directory: self.directory, numbers: Vec::new(), words: Vec::new() }.element("", part)
    }

    /// Only text can be searched. A scan or a PDF stays as it is.
    fn attachment(&self, attachment: &Value) -> Value {
        let media_type = attachment.text("contentType");
        let is_text = ["text/", "xml", "json"].iter().any(|sign| media_type.contains(sign));
        let encoded: Vec<u8> =
            attachment.text("data").bytes().filter(|b| !b.is_ascii_whitespace()).collect();
        match BASE64.decode(&encoded) {
            Ok(bytes) if is_text || media_type.is_empty() => {
                let pieces = bytes.utf8_chunks();
                let pieces = pieces
                    .map(|piece| [self.scrub(piece.valid()).as_bytes(), piece.invalid()].concat());
                BASE64.encode(&pieces.flatten().collect::<Vec<_>>()).into()
            }
            Ok(_) => attachment.at("data").clone(),
            Err(_) => self.scrub(attachment.text("data")).into(),
        }
    }

    fn scrub(&self, text: &str) -> String {
        let numbers =
            self.numbers.iter().flat_map(|number| hospes_tabular::occurrences(number, text));
        let words = self.words.iter().flat_map(|word| whole_words(word, text));
        let mut found: Vec<Range<usize>> = numbers.chain(words).collect();
        found.sort_by_key(|range| range.start);
        let (mut scrubbed, mut done) = (String::new(), 0);
        for range in found {
            if let Some(kept) = text.get(done..range.start) {
                scrubbed.extend([kept, REMOVED]);
            }
            done = done.max(range.end);
        }
        scrubbed + text.get(done..).unwrap_or_default()
    }
}

fn is_reference(parts: &Map<String, Value>) -> bool {
    let is_text = |name| parts.get(name).is_some_and(Value::is_string);
    let only = parts.keys().all(|name| REFERENCE.contains(&name.trim_start_matches('_')));
    only && (is_text("reference") || is_text("display") || parts.contains_key("identifier"))
}

fn is_clinical(resource: &Value) -> bool {
    let resource_type = resource.text("resourceType");
    resource_type == "Medication" || super::rows::CLINICAL.contains(&resource_type)
}

/// As written, in capitals or capitalised. In lower case, a name such as Will is just a word.
fn whole_words(word: &str, text: &str) -> Vec<Range<usize>> {
    let first = word.chars().take(1);
    let capitalised = first.chain(word.chars().skip(1).flat_map(char::to_lowercase)).collect();
    let stands_alone = |range: &Range<usize>| {
        let before = text.get(..range.start).and_then(|before| before.chars().next_back());
        let after = text.get(range.end..).and_then(|after| after.chars().next());
        !before.into_iter().chain(after).any(char::is_alphanumeric)
    };
    let spellings = [word.to_owned(), word.to_uppercase(), capitalised];
    let found = spellings.iter().flat_map(|spelling| text.match_indices(spelling.as_str()));
    found.map(|(start, found)| start..start + found.len()).filter(stands_alone).collect()
}
