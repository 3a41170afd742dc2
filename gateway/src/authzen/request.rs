//! Reads AuthZEN requests. Their shape is checked first: a fault there is a bad request, while a
//! well-formed question about something that Hospes does not know is a denial.

use serde_json::Value;

use crate::error::Error;
use crate::json::{self, Object};
use crate::{Access, Doctor, RecordDescription};

pub(super) struct Evaluation<'a> {
    subject: Entity<'a>,
    action: &'a str,
    resource: Entity<'a>,
    context: Option<&'a Object>,
}

pub(super) enum Semantic {
    ExecuteAll,
    /// Ends with the first evaluation that has this decision.
    StopAt(bool),
}

struct Entity<'a> {
    kind: &'a str,
    id: &'a str,
    properties: Option<&'a Object>,
}

/// The items of `evaluations`. A bad default spoils the request, and a bad item only itself.
pub(super) fn batch(body: &Object) -> Result<Vec<Result<Evaluation<'_>, Error>>, Error> {
    let items = json::list(body.get("evaluations"), "evaluations")?;
    Error::unless_within_batch(items.len())?;
    for name in ["subject", "resource"] {
        json::optional(body, name).map(|entity| Entity::read(Some(entity), name)).transpose()?;
    }
    json::optional(body, "action").map(|given| action(Some(given))).transpose()?;
    optional_object(body.get("context"), "context")?;
    let read = |item| Evaluation::read(json::object(Some(item), "an evaluation")?, Some(body));
    Ok(items.iter().map(read).collect())
}

impl Semantic {
    pub(super) fn of(body: &Object) -> Result<Self, Error> {
        let options = optional_object(body.get("options"), "options")?;
        match options.and_then(|it| json::optional(it, "evaluations_semantic")).map(Value::as_str) {
            None | Some(Some("execute_all")) => Ok(Self::ExecuteAll),
            Some(Some("deny_on_first_deny")) => Ok(Self::StopAt(false)),
            Some(Some("permit_on_first_permit")) => Ok(Self::StopAt(true)),
            Some(_) => Err(Error::invalid(
                "evaluations_semantic must be execute_all, deny_on_first_deny or permit_on_first_permit",
            )),
        }
    }
}

impl<'a> Evaluation<'a> {
    /// A key of `item` replaces its default whole.
    pub(super) fn read(item: &'a Object, defaults: Option<&'a Object>) -> Result<Self, Error> {
        let get = |key| item.get(key).or_else(|| defaults?.get(key));
        Ok(Self {
            subject: Entity::read(get("subject"), "subject")?,
            action: action(get("action"))?,
            resource: Entity::read(get("resource"), "resource")?,
            context: optional_object(get("context"), "context")?,
        })
    }

    pub(super) fn question(self) -> Result<(Access, RecordDescription), Error> {
        let doctor = match self.subject.kind {
            "user" => Doctor::User(self.subject.id.to_owned()),
            "token" => Doctor::Token(self.subject.id.to_owned()),
            _ => return Err(Error::invalid("subject.type must be user or token")),
        };
        if (self.action, self.resource.kind) != ("read", "record") {
            return Err(Error::invalid("Hospes decides only the action read, on a record"));
        }
        let access = Access {
            doctor,
            purpose: attribute(self.context, "purpose")?,
            overrule_reason: attribute(self.context, "overrule_reason")?,
        };
        let properties = self.resource.properties;
        // A patient who is given as null must not turn this into a question about a stored record.
        let patient = properties.and_then(|properties| properties.get("patient"));
        let patient = patient.map(|given| json::text(Some(given), "patient")).transpose()?;
        let record = RecordDescription {
            id: self.resource.id.to_owned(),
            patient: patient.map(str::to_owned),
            domain: attribute(properties, "domain")?,
            treatment: attribute(properties, "treatment")?,
            department: attribute(properties, "department")?,
            discipline: attribute(properties, "discipline")?,
            category: attribute(properties, "category")?,
        };
        Ok((access, record))
    }
}

impl<'a> Entity<'a> {
    fn read(value: Option<&'a Value>, name: &str) -> Result<Self, Error> {
        let entity = json::object(value, name)?;
        Ok(Self {
            kind: json::text(entity.get("type"), &format!("{name}.type"))?,
            id: json::text(entity.get("id"), &format!("{name}.id"))?,
            properties: optional_object(entity.get("properties"), &format!("{name}.properties"))?,
        })
    }
}

fn action(value: Option<&Value>) -> Result<&str, Error> {
    let action = json::object(value, "action")?;
    optional_object(action.get("properties"), "action.properties")?;
    json::text(action.get("name"), "action.name")
}

fn optional_object<'a>(value: Option<&'a Value>, name: &str) -> Result<Option<&'a Object>, Error> {
    value.filter(|value| !value.is_null()).map(|value| json::object(Some(value), name)).transpose()
}

fn attribute(object: Option<&Object>, key: &str) -> Result<String, Error> {
    match object.and_then(|object| json::optional(object, key)) {
        None => Ok(String::new()),
        Some(Value::String(text)) => Ok(text.clone()),
        Some(_) => Err(Error::invalid(format!("{key} must be a string"))),
    }
}
