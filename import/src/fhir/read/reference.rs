//! Literal, conditional, logical and contained references, and the identifiers that they find.

use hospes_crypto::{Kind, Scheme};
use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::people::is_masked;
use super::{Reader, department};
use crate::fhir::cipher::Key;
use crate::fhir::element::Element;
use crate::fhir::node::{Node, Reference, ReferenceForm};
use crate::sensitivity::place_codes;

/// The system of an identifier whose value is a URI.
const URI_SYSTEM: &str = "urn:ietf:rfc:3986";

/// What a reference says, before it is digested.
pub(super) enum Target<'a> {
    Resource {
        base: &'a str,
        resource_type: &'a str,
        id: &'a str,
    },
    Identifier {
        form: ReferenceForm,
        resource_type: &'a str,
        system: String,
        value: String,
    },
    Contained(&'a str),
    /// An address of a shape that is not known here.
    Unknown,
    Nothing,
}

impl<'a> Target<'a> {
    pub(super) fn of(reference: &'a Value) -> Self {
        let resource_type = last_segment(reference.text("type"));
        let identifier = reference.at("identifier");
        match (reference.text("reference").trim(), identifier.text("value")) {
            // A bare string is no Reference, but it does refer to something.
            _ if reference.is_string() => Self::Unknown,
            ("", "") => Self::Nothing,
            ("", value) => Self::Identifier {
                form: ReferenceForm::Logical,
                resource_type,
                system: identifier.text("system").into(),
                value: value.into(),
            },
            (url, _) => Self::at(url, resource_type),
        }
    }

    pub(super) fn at(url: &'a str, resource_type: &'a str) -> Self {
        let form = ReferenceForm::Conditional;
        if let Some(id) = url.strip_prefix('#') {
            Self::Contained(id)
        } else if url.starts_with("urn:") {
            Self::Identifier { form, resource_type, system: URI_SYSTEM.into(), value: url.into() }
        } else if let Some((path, query)) = url.split_once('?') {
            let token = query.split('&').find_map(|pair| pair.strip_prefix("identifier="));
            let Some(token) = token.map(|it| percent_decode_str(it).decode_utf8_lossy()) else {
                return Self::Unknown;
            };
            let (system, value) = token.split_once('|').unwrap_or(("", &token));
            let resource_type = last_segment(path);
            Self::Identifier { form, resource_type, system: system.into(), value: value.into() }
        } else if let Some((path, id)) =
            url.split("/_history/").next().and_then(|url| url.rsplit_once('/'))
        {
            let (base, resource_type) = path.rsplit_once('/').unwrap_or(("", path));
            Self::Resource { base, resource_type, id }
        } else {
            Self::Unknown
        }
    }
}

impl Reader<'_> {
    /// A reference that is not understood gets a key that finds nothing, and so never resolves.
    pub(super) fn reference(&self, reference: &Value) -> Reference {
        let nowhere = Some(Key::default());
        let (key, form, resource_type) = match Target::of(reference) {
            Target::Resource { base, resource_type, id } => {
                let key = self.is_own_server(base).then(|| self.cipher.resource(resource_type, id));
                (key.or(nowhere), ReferenceForm::Literal, resource_type)
            }
            Target::Identifier { form, resource_type, system, value } => {
                (Some(self.cipher.identifier(&system, &value)), form, resource_type)
            }
            Target::Contained(_) | Target::Unknown => (nowhere, ReferenceForm::Literal, ""),
            Target::Nothing => (None, ReferenceForm::Literal, last_segment(reference.text("type"))),
        };
        // Any other text in this place could be an identifier.
        let is_type = resource_type.starts_with(|c: char| c.is_ascii_uppercase())
            && resource_type.bytes().all(|byte| byte.is_ascii_alphabetic());
        let resource_type = if is_type { resource_type.into() } else { String::new() };
        Reference { key, form, resource_type, ..Reference::default() }
    }

    /// A reference in `holder` to a Location or an Organization.
    pub(super) fn place_reference(&self, holder: &Value, reference: &Value) -> Reference {
        match contained(holder, reference).filter(|place| place.get("partOf").is_none()) {
            Some(place) => Reference {
                display: department(place.text("name")),
                codes: place_codes(place),
                ..Reference::default()
            },
            None => Reference {
                display: department(reference.text("display")),
                ..self.reference(reference)
            },
        }
    }

    /// A reference in `holder` that may be to a person of this kind. An identifier in it that is
    /// masked or invalid names no one.
    pub(super) fn person_reference(
        &mut self,
        kind: Kind,
        holder: &Value,
        reference: &Value,
    ) -> Reference {
        let expected = if kind == Kind::Patient { "Patient" } else { "Practitioner" };
        let mut read = self.reference(reference);
        let (mut global, mut stated) = (None, None);
        if let Some(person) = contained(holder, reference) {
            (read.form, read.resource_type) =
                (ReferenceForm::Logical, person.text("resourceType").into());
            // It may be another hospital's, so its number counts only with its system.
            let number = self.own_number(person).ok().flatten();
            stated = number.map(|it| (it.text("system").to_owned(), it.text("value").to_owned()));
            read.key = stated
                .as_ref()
                .map(|(system, value)| self.cipher.identifier(system, value))
                .or(read.key);
            global = self.global_id(person);
        } else if let Target::Identifier { system, value, .. } = Target::of(reference) {
            stated = Some((system, value));
        }
        let identifier = global.or_else(|| {
            let (system, value) = stated?;
            let is_own = self.settings.fhir.number_system(expected) == Some(&system);
            let scheme = Scheme::of_system(&system).or(is_own.then_some(Scheme::Text));
            scheme.filter(|&it| !is_masked(it, &value)).map(|it| format!("{it}:{value}"))
        });
        if let Some(identifier) = identifier.filter(|_| read.may_be(&[expected])) {
            read.person = self.person(kind, identifier).ok().flatten();
        }
        read
    }

    pub(super) fn add_identifiers(&self, node: &mut Node, resource: &Value) {
        let id = resource.text("id");
        if uuid::Uuid::try_parse(id).is_ok() {
            node.aliases.push(self.cipher.identifier(URI_SYSTEM, &format!("urn:uuid:{id}")));
        }
        for identifier in
            resource.each("identifier").iter().chain(resource.each("masterIdentifier"))
        {
            let (system, value) = (identifier.text("system"), identifier.text("value"));
            if !is_masked(Scheme::of_system(system).unwrap_or(Scheme::Text), value) {
                let is_current = self.is_current(identifier);
                let aliases = if is_current { &mut node.aliases } else { &mut node.former_aliases };
                aliases.push(self.cipher.identifier(system, value));
            }
        }
    }

    pub(super) fn is_own_server(&self, base: &str) -> bool {
        let own = &self.settings.fhir.base_urls;
        base.is_empty() || own.is_empty() || own.iter().any(|url| url.trim_end_matches('/') == base)
    }
}

pub(super) fn contained<'a>(holder: &'a Value, reference: &Value) -> Option<&'a Value> {
    let Target::Contained(id) = Target::of(reference) else { return None };
    holder.each("contained").iter().find(|inner| inner.text("id") == id)
}

fn last_segment(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or_default()
}
