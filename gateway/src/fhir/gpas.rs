//! The operations of gPAS's FHIR gateway.

use http::StatusCode;
use serde_json::{Value, json};

use super::domain::{Conversion, Direction};
use super::outcome::Outcome;
use super::parameters::{self, Parameters};
use crate::caller::Caller;
use crate::error::Error;

const SYSTEM: Option<&str> = Some("https://ths-greifswald.de/gpas");
const ISSUE_TYPES: &str = "http://hl7.org/fhir/issue-type";

pub(super) fn direction(operation: &str) -> Result<Direction, Outcome> {
    let refuse = |remedy| Err(Outcome::unsupported(StatusCode::NOT_FOUND, remedy));
    match operation {
        // Pseudonyms are computed and not stored, so every one exists already.
        "$pseudonymize" | "$pseudonymizeAllowCreate" => Ok(Direction::ToPseudonym),
        "$dePseudonymize" => Ok(Direction::ToOriginal),
        "$pseudonymize-allow-create" | "$de-pseudonymize" => {
            refuse("that is the name in gPAS 1.10.2 and older; set the client to version 2023.1.0")
        }
        _ => refuse("use $pseudonymize, $pseudonymizeAllowCreate or $dePseudonymize"),
    }
}

pub(super) async fn convert(
    caller: &Caller<'_>,
    direction: Direction,
    request: &Parameters<'_>,
) -> Result<Value, Outcome> {
    let conversion = Conversion::new(direction, request.one("target")?.value, request)?;
    let inputs = request.all(direction.input());
    Error::unless_within_batch(inputs.len())?;
    let readable: Vec<_> = inputs.iter().flatten().copied().collect();
    let mut converted = conversion.apply(caller, &readable).await?.into_iter();
    let results: Vec<_> = inputs
        .into_iter()
        .map(|given| Ok((given?.value, converted.next().ok_or_else(Error::garbled)??)))
        .collect();

    // With nothing converted, a client that looks only at the status must not see success.
    if results.iter().all(Result::is_err) {
        let outcome = results.into_iter().filter_map(Result::err).reduce(Outcome::and);
        return Err(outcome.unwrap_or_else(|| Error::absent(direction.input()).into()));
    }
    let target = parameters::identifier("target", SYSTEM, conversion.domain);
    let pair = |name, original, pseudonym| {
        let original = parameters::identifier("original", SYSTEM, original);
        let pseudonym = parameters::identifier("pseudonym", SYSTEM, pseudonym);
        json!({"name": name, "part": [original, target, pseudonym]})
    };
    let listed = results.iter().map(|result| match (result, direction) {
        (Ok((given, found)), Direction::ToPseudonym) => pair("pseudonym", given, found),
        (Ok((given, found)), Direction::ToOriginal) => pair("original", found, given),
        (Err(outcome), _) => json!({"name": "error", "part": [
            target,
            {"name": "error-code", "valueCoding": {"system": ISSUE_TYPES, "code": outcome.code()}},
            {"name": "outcome", "resource": outcome.resource()},
        ]}),
    });
    Ok(parameters::resource(listed.collect()))
}
