//! The pseudonymisation operations of the German Medical Informatics Initiative.

use std::collections::BTreeMap;

use http::StatusCode;
use serde_json::{Value, json};

use super::domain::{Conversion, Direction};
use super::outcome::Outcome;
use super::parameters::{self, Given, Parameters};
use crate::caller::Caller;
use crate::error::Error;
use crate::json::{self, Object};
use crate::settings::Settings;

pub(super) fn direction(operation: &str) -> Result<Direction, Outcome> {
    match operation {
        "$pseudonymize" | "$get-pseudonym" => Ok(Direction::ToPseudonym),
        "$de-pseudonymize" => Ok(Direction::ToOriginal),
        _ => Err(Outcome::unsupported(
            StatusCode::NOT_FOUND,
            "this server has no such operation; its metadata lists those that it has",
        )),
    }
}

pub(super) async fn single(
    caller: &Caller<'_>,
    direction: Direction,
    resource: &Object,
) -> Result<Value, Outcome> {
    let call = Call::read(direction, resource)?;
    let mut results = call.conversion.apply(caller, &[call.input]).await?;
    call.answer(caller.settings(), &results.pop().ok_or_else(Error::garbled)??)
}

pub(super) async fn batch(caller: &Caller<'_>, bundle: &Object) -> Result<Value, Outcome> {
    parameters::expect_type(bundle, "Bundle")?;
    if json::text(bundle.get("type"), "Bundle.type")? != "batch" {
        return Err(Outcome::unsupported(StatusCode::BAD_REQUEST, "Bundle.type must be batch"));
    }
    let entries = json::list(bundle.get("entry"), "Bundle.entry")?;
    Error::unless_within_batch(entries.len())?;

    let mut answers = BTreeMap::new();
    let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for (position, entry) in entries.iter().enumerate() {
        match Call::of_entry(entry) {
            Ok(call) => groups.entry(call.conversion).or_default().push((position, call)),
            Err(outcome) => drop(answers.insert(position, Err(outcome))),
        }
    }
    for (conversion, calls) in groups {
        let inputs: Vec<_> = calls.iter().map(|(_, call)| call.input).collect();
        let results = conversion.apply(caller, &inputs).await;
        let results = results.unwrap_or_else(|error| vec![Err(error.into()); calls.len()]);
        for ((position, call), result) in calls.into_iter().zip(results) {
            answers.insert(position, result.and_then(|id| call.answer(caller.settings(), &id)));
        }
    }

    let entries: Vec<_> = answers.into_values().map(response_entry).collect();
    Ok(match entries.is_empty() {
        true => json!({"resourceType": "Bundle", "type": "batch-response"}),
        false => json!({"resourceType": "Bundle", "type": "batch-response", "entry": entries}),
    })
}

/// The guide has an error as the entry's resource; FHIR clients look in `response.outcome`.
fn response_entry(answer: Result<Value, Outcome>) -> Value {
    match answer {
        Ok(resource) => json!({"resource": resource, "response": {"status": "200 OK"}}),
        Err(outcome) => json!({
            "resource": outcome.resource(),
            "response": {"status": outcome.status.to_string(), "outcome": outcome.resource()},
        }),
    }
}

struct Call<'a> {
    conversion: Conversion<'a>,
    context: Given<'a>,
    input: Given<'a>,
}

impl<'a> Call<'a> {
    fn of_entry(entry: &'a Value) -> Result<Self, Outcome> {
        let request = json::object(entry.get("request"), "entry.request")?;
        let direction =
            direction(json::text(request.get("url"), "request.url")?.trim_matches('/'))?;
        if json::text(request.get("method"), "request.method")? != "POST" {
            return Err(Outcome::wrong_method("POST"));
        }
        Self::read(direction, json::object(entry.get("resource"), "entry.resource")?)
    }

    fn read(direction: Direction, resource: &'a Object) -> Result<Self, Outcome> {
        let request = Parameters::of(resource)?;
        // miracum/fhir-pseudonymizer says `target` where the guide says `context`.
        let context = match (request.optional("context")?, request.optional("target")?) {
            (Some(context), None) | (None, Some(context)) => context,
            (None, None) => return Err(Error::absent("context").into()),
            (Some(_), Some(_)) => return Err(Error::invalid("give context or target").into()),
        };
        let conversion = Conversion::new(direction, context.value, &request)?;
        Ok(Self { conversion, context, input: request.one(direction.input())? })
    }

    fn answer(&self, settings: &Settings, found: &str) -> Result<Value, Outcome> {
        let domain = self.conversion.domain(settings)?;
        let echo = |name, given: Given| parameters::identifier(name, given.system, given.value);
        let listed = match self.conversion.direction {
            // A client that sends a string reads a string.
            Direction::ToPseudonym if !self.input.is_identifier => {
                vec![json!({"name": "pseudonym", "valueString": found})]
            }
            Direction::ToPseudonym => {
                let system = settings.context_uri(&domain.context);
                let pseudonym = parameters::identifier("pseudonym", Some(&system), found);
                vec![echo("context", self.context), echo("original", self.input), pseudonym]
            }
            Direction::ToOriginal => {
                // Where a country has two systems, we leave it out sooner than name the wrong one.
                let system = match settings.scheme_uris(domain.scheme).as_slice() {
                    [only] => Some(*only),
                    _ => None,
                };
                let value = parameters::identifier("value", system, found);
                let parts = [echo("context", self.context), value, echo("pseudonym", self.input)];
                vec![json!({"name": "original", "part": parts})]
            }
        };
        Ok(parameters::resource(listed))
    }
}
