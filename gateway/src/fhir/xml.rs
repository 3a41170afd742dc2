//! Reads a request in FHIR's XML into the shape that it has in JSON. Errors give a place, and never
//! quote the text.

use hospes_proto::v1::ErrorReason;
use quick_xml::events::{BytesStart, Event};
use quick_xml::name::{Namespace, ResolveResult};
use quick_xml::{NsReader, XmlVersion};
use serde_json::Value;

use crate::Error;
use crate::json::{MAX_DEPTH, MAX_VALUES, Object};

const FHIR: Namespace = Namespace("http://hl7.org/fhir");
/// Of the elements that are read, those that JSON has as arrays, as it has a Patient's `identifier`.
const LISTS: [&str; 6] = ["entry", "extension", "link", "modifierExtension", "parameter", "part"];

struct Element {
    name: String,
    value: Option<String>,
    children: Object,
}

pub(super) fn read(bytes: &[u8]) -> Result<Object, Error> {
    let text = str::from_utf8(bytes).map_err(|_| Error::invalid("the body is not XML in UTF-8"))?;
    let mut reader = NsReader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let (mut open, mut elements, mut root) = (Vec::<Element>::new(), 0, None);
    loop {
        let at = reader.buffer_position();
        let fault = |what: &str| Error::invalid(format!("the body {what}; see byte {at}"));
        let malformed = || fault("is not FHIR's XML");
        match reader.read_resolved_event().map_err(|_| malformed())? {
            (ResolveResult::Bound(FHIR), Event::Start(start)) if root.is_none() => {
                elements += 1;
                if elements > MAX_VALUES {
                    let message = format!("the body has more than {MAX_VALUES} values; split it");
                    return Err(Error::new(ErrorReason::Limit, message));
                }
                if open.len() >= MAX_DEPTH {
                    return Err(fault(&format!("nests deeper than {MAX_DEPTH}")));
                }
                open.push(Element::begin(&start).ok_or_else(malformed)?);
            }
            // A narrative, which is XHTML.
            (_, Event::Start(start)) if open.last().is_some_and(|it| it.name == "text") => {
                reader.read_to_end(start.name()).map_err(|_| malformed())?;
            }
            (_, Event::End(_)) => match (open.pop().ok_or_else(malformed)?, open.last_mut()) {
                (element, Some(parent)) => parent.adopt(element).ok_or_else(malformed)?,
                (element, None) => root = Some(element.into_resource()),
            },
            (_, Event::Text(text)) if text.trim().is_empty() => {}
            (_, Event::Decl(_) | Event::Comment(_) | Event::PI(_)) => {}
            (_, Event::Eof) => return root.ok_or_else(malformed),
            // This includes a DOCTYPE, so no entity is ever defined.
            _ => return Err(malformed()),
        }
    }
}

impl Element {
    fn begin(start: &BytesStart<'_>) -> Option<Self> {
        let mut value = None;
        // The parser's own check for repeated attributes is slow when there are many.
        for attribute in start.attributes().with_checks(false) {
            let attribute = attribute.ok()?;
            if attribute.key.0 == "value" {
                let text = attribute.normalized_value(XmlVersion::Implicit1_0).ok()?;
                value.replace(text.into_owned()).is_none().then_some(())?;
            }
        }
        Some(Self { name: start.local_name().into_inner().into(), value, children: Object::new() })
    }

    fn adopt(&mut self, child: Self) -> Option<()> {
        if child.name.starts_with(char::is_uppercase) {
            self.children.is_empty().then_some(())?;
            self.children = child.into_resource();
            return Some(());
        }
        let Self { name, value, children } = child;
        let is_list = LISTS.contains(&&*name) || (name == "identifier" && self.name == "Patient");
        let value = match value {
            Some(text) if name == "active" || name == "valueBoolean" => {
                text.parse().map_or_else(|_| text.into(), Value::Bool)
            }
            Some(text) if name == "valueInteger" => {
                text.parse::<i64>().map_or_else(|_| text.into(), Value::from)
            }
            Some(text) => text.into(),
            // A value that is masked or unknown has only extensions in its place.
            None if !is_list && children.keys().all(|key| key == "extension") => return Some(()),
            None => children.into(),
        };
        match self.children.get_mut(&name) {
            None => {
                drop(self.children.insert(name, if is_list { vec![value].into() } else { value }))
            }
            Some(Value::Array(items)) => items.push(value),
            // Whoever reads it as a single value then refuses it.
            Some(first) => *first = vec![first.take(), value].into(),
        }
        Some(())
    }

    fn into_resource(mut self) -> Object {
        self.children.insert("resourceType".into(), self.name.into());
        self.children
    }
}
