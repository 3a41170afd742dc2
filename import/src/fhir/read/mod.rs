//! From a resource to its node. Nothing here looks at another resource.

mod care;
mod consent;
mod deletion;
mod people;
mod record;
mod reference;

use std::collections::BTreeSet;

use hospes_crypto::Kind;
use hospes_store::Person;
use hospes_tabular::cell;
use hospes_tabular::time::Calendar;
use jiff::Timestamp;
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::cipher::{Cipher, Key};
use super::content::{CLINICAL, Resource};
use super::edition::Edition;
use super::element::{Element, first_day, last_day};
use super::node::{Body, Node, Span};
use super::security::Marks;
use crate::cells::{Fault, MAX_NAME};
use crate::writer::Met;
use crate::{Settings, Source};
pub(super) use deletion::deletes;

/// The types that have a node, beside the clinical ones.
const CONTEXT: [&str; 12] = [
    "Binary",
    "CareTeam",
    "Consent",
    "Encounter",
    "EpisodeOfCare",
    "Location",
    "Medication",
    "Organization",
    "Patient",
    "Practitioner",
    "PractitionerRole",
    "RelatedPerson",
];

pub(super) struct Reader<'a> {
    pub(super) cipher: &'a Cipher,
    pub(super) settings: &'a Settings,
    pub(super) source: &'a Source,
    pub(super) now: Timestamp,
    pub(super) exported: Option<Timestamp>,
    pub(super) met: &'a Met,
    /// Identifiers that have no local ID yet. A node that needed one is to be read again.
    pub(super) strangers: BTreeSet<(Kind, String)>,
    pub(super) met_stranger: bool,
}

/// One edition of a resource.
pub(super) struct Incoming {
    pub(super) key: Key,
    pub(super) node: Node,
    pub(super) content: Option<Vec<u8>>,
}

pub(crate) fn has_node(resource_type: &str) -> bool {
    CONTEXT.contains(&resource_type) || CLINICAL.contains(&resource_type)
}

impl Reader<'_> {
    pub(super) fn read(&mut self, resource: Resource) -> Result<Incoming, Fault> {
        let json = resource.json();
        let (resource_type, id) = (json.text("resourceType"), json.text("id"));
        if id.is_empty() {
            return Err(Fault::new("id", "the resource has no id"));
        }
        let (key, mut node) = self.tombstone(resource_type, id, self.edition(json)?);
        (node.marks, node.modified) = (Marks::of(json), is_modified(json));
        self.add_identifiers(&mut node, json);
        let mut content = None;
        node.body = match resource_type {
            "Patient" | "Practitioner" | "RelatedPerson" => {
                self.individual(json, &mut node.aliases)?
            }
            "PractitionerRole" => self.role(json, &mut node.aliases)?,
            "Location" | "Organization" => self.place(json, &mut node.aliases),
            "Encounter" | "EpisodeOfCare" => self.encounter(json, &mut node.aliases)?,
            "CareTeam" => self.team(json)?,
            "Consent" => self.consent(json)?,
            _ => {
                let (body, draft) = self.with_content(resource)?;
                content = Some(draft);
                body
            }
        };
        node.aliases.sort();
        node.aliases.dedup();
        node.former_aliases.sort();
        node.former_aliases.dedup();
        node.former_aliases.retain(|alias| !node.aliases.contains(alias));
        Ok(Incoming { key, node, content })
    }

    pub(super) fn edition(&self, resource: &Value) -> Result<Edition, Fault> {
        let updated = self.time("meta.lastUpdated", resource.at("meta").at("lastUpdated"))?.start;
        Ok(Edition { updated, exported: self.exported })
    }

    pub(super) fn tombstone(&self, resource_type: &str, id: &str, edition: Edition) -> (Key, Node) {
        let node = Node {
            resource_type: resource_type.into(),
            id: self.stored_id(resource_type, id),
            edition,
            aliases: Vec::new(),
            former_aliases: Vec::new(),
            marks: Marks::default(),
            modified: false,
            outdated: false,
            body: Body::Deleted,
        };
        (self.cipher.resource(resource_type, id), node)
    }

    /// The resource's own id may be known to other systems, where it would join their data to this
    /// member's. Blocks name these ids, so they never change.
    fn stored_id(&self, resource_type: &str, id: &str) -> String {
        let digest = Sha256::digest(format!("{} {resource_type}/{id}", self.settings.member));
        let plain = format!("{resource_type}-{}", hex::encode(&digest.0[..12]));
        match self.source.name() {
            "" => plain,
            source => format!("{plain}.{}", hex::encode(&Sha256::digest(source).0[..4])),
        }
    }

    /// `None` until the identifier has a local ID.
    fn person(&mut self, kind: Kind, identifier: String) -> Result<Option<Person>, Fault> {
        let known = self.met.get(kind.name(), &identifier).cloned();
        if known.is_none() {
            self.strangers.insert((kind, identifier));
            self.met_stranger = true;
        }
        known.transpose().map_err(|why| Fault::new("identifier", why))
    }

    /// A Period. An end that cannot be read is an error, and never an open end.
    fn period(&self, element: &'static str, period: &Value) -> Result<Span, Fault> {
        if !period.is_null() && !period.is_object() {
            return Err(Fault::new(element, "expected a Period, with a start or an end"));
        }
        let start = self.time(element, period.at("start"))?.start;
        let end = self.time(element, period.at("end"))?.end.filter(|&end| end != Timestamp::MAX);
        if start.zip(end).is_some_and(|(start, end)| end < start) {
            return Err(Fault::new(element, "the period ends before it starts"));
        }
        Ok(Span { start, end })
    }

    /// A date is that whole day in the member's time zone, and likewise a month or a year.
    fn time(&self, element: &'static str, time: &Value) -> Result<Span, Fault> {
        let read = |as_instant: fn(&Calendar, &str) -> Result<_, _>, text: String| {
            as_instant(&self.settings.calendar, &text)
                .map(Some)
                .map_err(|why| Fault::new(element, why))
        };
        match time {
            Value::Null => Ok(Span::default()),
            Value::String(text) if text.is_empty() => Ok(Span::default()),
            Value::String(text) => Ok(Span {
                start: read(Calendar::start, first_day(text))?,
                end: read(Calendar::end, last_day(text))?,
            }),
            _ => Err(Fault::new(element, "expected a date or a time, as text")),
        }
    }
}

fn is_modified(element: &Value) -> bool {
    ["modifierExtension", "implicitRules"].iter().any(|name| !element.each(name).is_empty())
}

fn codes(concepts: &[Value]) -> impl Iterator<Item = &str> + Clone {
    concepts.iter().flat_map(|it| it.each("coding")).map(|coding| coding.text("code"))
}

/// Text that can stand in a row: short, and on one line.
fn name(text: &str) -> String {
    let mut name = cell::present(text).unwrap_or_default().replace(char::is_control, " ");
    name.truncate(name.floor_char_boundary(MAX_NAME));
    name
}

/// A [`name`] that compares regardless of case and spacing.
fn label(text: &str) -> String {
    name(&cell::label(&name(text))).trim_end().into()
}

/// A slash would make it another member's department.
fn department(text: &str) -> String {
    label(&text.replace('/', "-"))
}
