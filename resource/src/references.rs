//! Takes references out of a resource, and leaves it valid.

use std::collections::HashSet;

use serde_json::{Map, Value, json};

type Object = Map<String, Value>;

const DATA_ABSENT_REASON: &str = "http://hl7.org/fhir/StructureDefinition/data-absent-reason";
const SUPPORTING_INFO: &str = "http://hl7.org/fhir/StructureDefinition/workflow-supportingInfo";

/// The `meta` of stored content that refers to other records. It is never released.
const LINKED: &str = "urn:hospes:refers-to-records";

/// R4's stand-in for an element that is required and not given.
pub fn absent(reason: &str) -> Value {
    json!({"extension": [{"url": DATA_ABSENT_REASON, "valueCode": reason}]})
}

/// Marks content that refers to other records, so that a release need not search all content.
pub fn linked_meta() -> Value {
    json!({"source": LINKED})
}

/// Whether stored content that starts with these bytes has that mark, after its type and id.
pub fn is_linked(id: &str, start: &[u8]) -> bool {
    let (resource_type, _) = id.split_once('-').unwrap_or_default();
    let head =
        format!(r#"{{"resourceType":"{resource_type}","id":"{id}","meta":{{"source":"{LINKED}"}}"#);
    start.starts_with(head.as_bytes())
}

/// A reference to another record, whose id starts with its type.
pub fn to_record(resource_type: &str, id: &str) -> String {
    format!("{resource_type}/{id}")
}

/// Takes out each reference to a record that is not `permitted`, and all sign that there was one.
pub fn withhold(resource: &mut Value, permitted: &dyn Fn(&str) -> bool) {
    let withheld = |object: &Object| record_id(object).is_some_and(|id| !permitted(id));
    if let Some(resource) = resource.as_object_mut() {
        resource.shift_remove("meta");
    }
    remove_narratives(resource, &withheld);
    remove(resource, &mut |_, object| withheld(object));
}

/// Removes each object that `unwanted` picks, given the name of its element, along with what is
/// left empty or invalid. A required reference gets a stand-in.
pub fn remove(resource: &mut Value, unwanted: &mut dyn FnMut(&str, &mut Object) -> bool) {
    if let Some(resource) = resource.as_object_mut() {
        prune("", resource, unwanted);
    }
    refer_to_all_contained(resource);
}

fn record_id(object: &Object) -> Option<&str> {
    let (resource_type, id) = object.get("reference")?.as_str()?.split_once('/')?;
    id.strip_prefix(resource_type)?.starts_with('-').then_some(id)
}

/// A narrative goes if it was generated from a withheld reference, or repeats its display. Returns
/// the displays of the withheld references in `element`.
fn remove_narratives(element: &mut Value, withheld: &dyn Fn(&Object) -> bool) -> Vec<String> {
    match element {
        Value::Object(parts) if withheld(parts) => {
            vec![parts.get("display").and_then(Value::as_str).unwrap_or_default().to_lowercase()]
        }
        Value::Object(parts) => {
            let displays: Vec<_> =
                parts.values_mut().flat_map(|part| remove_narratives(part, withheld)).collect();
            if !displays.is_empty() && parts.get("text").is_some_and(|it| tells(it, &displays)) {
                parts.shift_remove("text");
            }
            displays
        }
        Value::Array(repeats) => {
            repeats.iter_mut().flat_map(|one| remove_narratives(one, withheld)).collect()
        }
        _ => Vec::new(),
    }
}

fn tells(narrative: &Value, displays: &[String]) -> bool {
    let Some(div) = narrative.get("div").and_then(Value::as_str) else { return false };
    let div = div.to_lowercase();
    narrative.get("status").is_none_or(|status| status != "additional")
        || displays.iter().any(|display| !display.is_empty() && div.contains(display))
}

/// Returns whether the object can stay.
fn prune(
    name: &str,
    object: &mut Object,
    unwanted: &mut dyn FnMut(&str, &mut Object) -> bool,
) -> bool {
    let mut lost = Vec::new();
    object.retain(|part_name, part| {
        let mut stays = |one: &mut Value| match one {
            Value::Object(one) => !unwanted(part_name, one) && prune(part_name, one, unwanted),
            _ => true,
        };
        let stays = match part {
            Value::Array(repeats) => {
                repeats.retain_mut(stays);
                !repeats.is_empty()
            }
            one => stays(one),
        };
        if !stays {
            lost.push(part_name.clone());
        }
        stays
    });
    for part_name in lost {
        let whole = object.get("resourceType").and_then(Value::as_str).unwrap_or(name);
        let lacks = |others: &[&str]| !others.iter().any(|other| object.contains_key(*other));
        match (whole, part_name.as_str()) {
            ("Composition", "author") => object.insert(part_name, json!([absent("masked")])),
            (_, "subject" | "patient" | "medicationReference" | "manipulated")
            | ("DeviceUseStatement", "device")
            | ("ingredient", "itemReference" | "substanceReference")
            | ("modifierExtension", "valueReference") => object.insert(part_name, absent("masked")),
            ("modifierExtension", "extension") => {
                object.insert("valueCoding".into(), absent("masked"))
            }
            ("media", "link")
            | ("relatesTo", "target" | "targetReference")
            | ("suspectEntity", "instance")
            | ("performer", "actor")
            | ("extension", _) => return false,
            ("section", _) if lacks(&["text", "entry", "section"]) => return false,
            ("stage", _) if lacks(&["summary", "assessment"]) => return false,
            ("finding", _) if lacks(&["itemCodeableConcept"]) => return false,
            _ => None,
        };
    }
    !object.is_empty()
}

/// R4 allows a contained resource only if something refers to it.
fn refer_to_all_contained(resource: &mut Value) {
    let Some(contained) = resource.get("contained").and_then(Value::as_array) else { return };
    let mut referred = HashSet::new();
    local_references(resource, &mut referred);
    let added: Vec<_> = (contained.iter().filter_map(|one| one.get("id")?.as_str()))
        .filter(|id| !referred.contains(id))
        .map(
            |id| json!({"url": SUPPORTING_INFO, "valueReference": {"reference": format!("#{id}")}}),
        )
        .collect();
    if let (false, Some(resource)) = (added.is_empty(), resource.as_object_mut())
        && let Value::Array(extensions) = resource.entry("extension").or_insert(json!([]))
    {
        extensions.extend(added);
    }
}

fn local_references<'a>(element: &'a Value, ids: &mut HashSet<&'a str>) {
    match element {
        Value::Object(parts) => {
            ids.extend(parts.get("reference").and_then(|to| to.as_str()?.strip_prefix('#')));
            parts.values().for_each(|part| local_references(part, ids));
        }
        Value::Array(repeats) => repeats.iter().for_each(|one| local_references(one, ids)),
        _ => {}
    }
}
