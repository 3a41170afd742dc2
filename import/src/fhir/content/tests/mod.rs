mod elements;
mod names;
mod text;

use jiff::tz::TimeZone;
use serde_json::json;
use sha2::{Digest as _, Sha256};

use super::*;

fn digest(value: &str) -> [u8; 16] {
    Sha256::digest(value)[..16].try_into().unwrap()
}

/// A resource of Patient/p1, given without its type.
fn resource(resource_type: &str, mut elements: Value) -> String {
    elements["resourceType"] = resource_type.into();
    elements["subject"] = json!({"reference": "Patient/p1", "display": "Mrs Ann W."});
    elements.to_string()
}

/// The draft as it comes back from the store, and the references that it numbered.
fn draft(line: &str) -> (Draft, Vec<String>) {
    let mut links = Vec::new();
    let mut link = |reference: &Value| {
        links.push(reference.text("reference").to_owned());
        Some(links.len() as u32 - 1)
    };
    let made = Draft::of(Resource::parse(line).unwrap(), &mut link).ok().unwrap();
    (Draft::from_bytes(&made.to_bytes()).unwrap(), links)
}

/// References to a Condition are to another record, and those to a Medication or Binary are to
/// `included`.
fn rendered(line: &str, included: Option<Value>) -> Rendered {
    let included = included.map(|it| draft(&it.to_string()).0);
    let (draft, links) = draft(line);
    let referent = |number: u32| match links[number as usize].split_once('/') {
        Some(("Condition", "secret")) => record("Condition-2"),
        Some(("Condition", _)) => record("Condition-1"),
        Some(("Medication" | "Binary", _)) if let Some(it) = &included => Referent::Included(it),
        Some(("Patient" | "Practitioner" | "Encounter", _)) => Referent::Other,
        _ => Referent::Unresolved,
    };
    let id = format!("{}-0", draft.0.text("resourceType"));
    draft.render(&id, &referent, &Calendar::new(TimeZone::get("Europe/Brussels").unwrap()))
}

fn record(id: &'static str) -> Referent<'static> {
    Referent::Record { resource_type: "Condition", id }
}

fn content(rendered: &Rendered) -> Value {
    serde_json::from_slice(&rendered.content).unwrap()
}
