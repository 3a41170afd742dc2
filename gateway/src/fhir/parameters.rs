//! Reads and writes Parameters resources.

use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use super::outcome::Outcome;
use crate::error::Error;
use crate::json::{self, Object};

/// A request's parameters, each with its name.
pub(super) struct Parameters<'a>(Vec<(&'a str, &'a Object)>);

/// A parameter's value, which came either as a string or as an Identifier.
#[derive(Clone, Copy)]
pub(super) struct Given<'a> {
    pub(super) value: &'a str,
    pub(super) system: Option<&'a str>,
    pub(super) is_identifier: bool,
    pub(super) position: usize,
}

impl<'a> Parameters<'a> {
    pub(super) fn of(resource: &'a Object) -> Result<Self, Error> {
        expect_type(resource, "Parameters")?;
        let named = json::list(resource.get("parameter"), "parameter")?.iter().map(|parameter| {
            let parameter = json::object(Some(parameter), "a parameter")?;
            Ok((json::text(parameter.get("name"), "a parameter's name")?, parameter))
        });
        named.collect::<Result<_, _>>().map(Self)
    }

    /// Every parameter of that name, in order. Each is good or bad by itself.
    pub(super) fn all(&self, name: &str) -> Vec<Result<Given<'a>, Outcome>> {
        let matching = self.0.iter().enumerate().filter(|(_, (found, _))| *found == name);
        let read = |(position, (_, parameter)): (usize, &(_, &'a Object))| {
            Given::read(parameter, name, position).map_err(|error| Outcome::at(error, position))
        };
        matching.map(read).collect()
    }

    pub(super) fn optional(&self, name: &str) -> Result<Option<Given<'a>>, Outcome> {
        let mut all = self.all(name);
        match all.len() {
            0 | 1 => all.pop().transpose(),
            _ => Err(Error::invalid(format!("{name} may be given only once")).into()),
        }
    }

    pub(super) fn one(&self, name: &str) -> Result<Given<'a>, Outcome> {
        self.optional(name)?.ok_or_else(|| Error::absent(name).into())
    }

    /// A number of things, which must be given once.
    pub(super) fn count(&self, name: &str) -> Result<u32, Error> {
        let mut matching = self.0.iter().filter(|(found, _)| *found == name);
        let (_, parameter) = matching.next().ok_or_else(|| Error::absent(name))?;
        let count = parameter.get("valueInteger").and_then(Value::as_u64);
        let count = count.filter(|_| matching.next().is_none()).and_then(|it| it.try_into().ok());
        count.ok_or_else(|| Error::invalid(format!("{name} needs one valueInteger of 0 or more")))
    }
}

impl<'a> Given<'a> {
    fn read(parameter: &'a Object, name: &str, position: usize) -> Result<Self, Error> {
        let mut values = parameter.iter().filter(|(key, _)| key.starts_with("value"));
        let (key, value) = values.next().ok_or_else(|| Error::absent(name))?;
        let (value, system, is_identifier) = match (key.as_str(), values.next()) {
            ("valueString" | "valueUri" | "valueCode", None) => (Some(value), None, false),
            ("valueIdentifier", None) => {
                let identifier = json::object(Some(value), name)?;
                let system = identifier.get("system");
                let system = system.map(system_uri).transpose()?;
                (identifier.get("value"), system, true)
            }
            _ => {
                let message = format!("{name} needs one valueString or one valueIdentifier");
                return Err(Error::invalid(message));
            }
        };
        Ok(Self { value: json::text(value, name)?, system, is_identifier, position })
    }
}

fn system_uri(value: &Value) -> Result<&str, Error> {
    let uri = json::text(Some(value), "system")?;
    match uri.contains(|c: char| c.is_whitespace() || c.is_control()) {
        true => Err(Error::invalid("system must be a URI, without spaces")),
        false => Ok(uri),
    }
}

pub(super) fn expect_type(resource: &Object, expected: &str) -> Result<(), Error> {
    match resource.get("resourceType").and_then(Value::as_str) == Some(expected) {
        true => Ok(()),
        false => Err(Error::invalid(format!("resourceType must be {expected}"))),
    }
}

/// The Parameters resource that a URL's query stands for.
pub(super) fn from_query(query: &str) -> Result<Object, Error> {
    // The parser would turn every bad byte into one character, and so two people into one.
    if percent_decode_str(query).decode_utf8().is_err() {
        return Err(Error::invalid("the query must be percent-encoded UTF-8"));
    }
    let pairs = form_urlencoded::parse(query.as_bytes());
    Ok(listing(pairs.map(|(name, value)| json!({"name": name, "valueString": value})).collect()))
}

pub(super) fn resource(parameters: Vec<Value>) -> Value {
    listing(parameters).into()
}

pub(super) fn identifier(name: &str, system: Option<&str>, value: &str) -> Value {
    match system {
        Some(system) => {
            json!({"name": name, "valueIdentifier": {"system": system, "value": value}})
        }
        None => json!({"name": name, "valueIdentifier": {"value": value}}),
    }
}

fn listing(parameters: Vec<Value>) -> Object {
    let mut resource = Object::from_iter([("resourceType".into(), "Parameters".into())]);
    // FHIR forbids an empty array.
    if !parameters.is_empty() {
        resource.insert("parameter".into(), parameters.into());
    }
    resource
}
