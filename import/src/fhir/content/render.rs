//! Turns a draft's numbered references into what they mean now.

use std::collections::BTreeMap;

use hospes_resource::references::{self, absent};
use serde_json::{Map, Value};

use super::strip::{LINK, LOCAL, OWN_WORDS};
use super::{MAX_INCLUDED_BYTES, Referent};
use crate::fhir::element::Element;

type Object = Map<String, Value>;

/// The resource as it is stored.
pub(super) fn resource<'a>(
    draft: &Value,
    id: &str,
    referent: &dyn Fn(u32) -> Referent<'a>,
) -> Value {
    let mut resolver = Resolver::new(referent);
    let mut body = draft.clone();
    references::remove(&mut body, &mut |name, object| !resolver.resolve(name, object));

    let mut resource = Object::new();
    resource.insert("resourceType".into(), draft.at("resourceType").clone());
    resource.insert("id".into(), id.into());
    if resolver.is_linked {
        resource.insert("meta".into(), references::linked_meta());
    }
    if let Value::Object(body) = body {
        resource.extend(body);
    }
    let included: Vec<_> = resolver.included.into_values().flat_map(contained).collect();
    if !included.is_empty()
        && let Value::Array(all) = resource.entry("contained").or_insert(Value::Array(Vec::new()))
    {
        all.extend(included);
    }
    resource.into()
}

struct Resolver<'a, 'b> {
    referent: &'b dyn Fn(u32) -> Referent<'a>,
    /// With the id under which each is contained.
    included: BTreeMap<u32, (String, &'a Value)>,
    included_bytes: usize,
    is_linked: bool,
}

impl<'a, 'b> Resolver<'a, 'b> {
    fn new(referent: &'b dyn Fn(u32) -> Referent<'a>) -> Self {
        Self { referent, included: BTreeMap::new(), included_bytes: 0, is_linked: false }
    }

    /// Returns whether the object stays.
    fn resolve(&mut self, name: &str, object: &mut Object) -> bool {
        if object.get("url").is_some_and(Value::is_object) {
            self.attachment(object);
        }
        let own_words = object.shift_remove(OWN_WORDS).is_some();
        let target = if let Some(local) = object.shift_remove(LOCAL) {
            format!("#{}", local.as_str().unwrap_or_default())
        } else if let Some(link) = object.shift_remove(LINK) {
            match self.follow(&link) {
                Some((_, Referent::Record { resource_type, id })) => {
                    self.is_linked = true;
                    references::to_record(resource_type, id)
                }
                Some((number, Referent::Included(draft))) => {
                    let id = format!("i{}", self.included.len() + 1);
                    format!("#{}", self.included.entry(number).or_insert((id, &draft.0)).0)
                }
                _ if own_words => return true,
                // Without it, a finding in a fetus or a donor would be the patient's own.
                _ if name == "focus" => return replace(object, absent("masked")),
                _ => return false,
            }
        } else {
            return true;
        };
        object.shift_insert(0, "reference".into(), target.into());
        true
    }

    fn attachment(&mut self, attachment: &mut Object) {
        let link = attachment.shift_remove("url").unwrap_or_default();
        match self.follow(link.at(LINK)) {
            Some((_, Referent::Included(binary))) if self.has_room(binary.0.text("data")) => {
                for name in ["contentType", "data"] {
                    attachment.insert(name.into(), binary.0.at(name).clone());
                }
            }
            _ => drop(attachment.insert("_data".into(), absent("unknown"))),
        }
    }

    fn has_room(&mut self, data: &str) -> bool {
        self.included_bytes += data.len();
        !data.is_empty() && self.included_bytes <= MAX_INCLUDED_BYTES
    }

    fn follow(&self, link: &Value) -> Option<(u32, Referent<'a>)> {
        let number = u32::try_from(link.as_u64()?).ok()?;
        Some((number, (self.referent)(number)))
    }
}

/// An included draft and what it contains itself, side by side, since R4 allows no nesting. Its
/// links have numbers of their own, which the caller's do not cover.
fn contained((id, draft): (String, &Value)) -> Vec<Value> {
    let referent = &|_| Referent::Unresolved;
    let mut resolver = Resolver::new(referent);
    let new_id = |local: &str| if local.is_empty() { id.clone() } else { format!("{id}-{local}") };
    let mut included = draft.clone();
    references::remove(&mut included, &mut |name, object| {
        let own_id = if name == "contained" { "id" } else { LOCAL };
        if let Some(Value::String(local)) = object.get_mut(own_id) {
            *local = new_id(local);
        }
        !resolver.resolve(name, object)
    });
    let Value::Object(mut included) = included else { return Vec::new() };
    included.insert("id".into(), id.into());
    included.shift_remove("text");
    let inner = included.shift_remove("contained").unwrap_or_default();
    [included.into()].into_iter().chain(inner.as_array().into_iter().flatten().cloned()).collect()
}

fn replace(object: &mut Object, with: Value) -> bool {
    *object = with.as_object().cloned().unwrap_or_default();
    true
}
