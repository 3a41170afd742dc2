//! The operations of gPAS's FHIR gateway.

use http::StatusCode;
use serde_json::{Value, json};

use super::domain::{Conversion, Operation};
use super::outcome::Outcome;
use super::parameters::{self, Parameters};
use crate::caller::Caller;
use crate::error::Error;

const SYSTEM: Option<&str> = Some("https://ths-greifswald.de/gpas");
const ISSUE_TYPES: &str = "http://hl7.org/fhir/issue-type";

pub(super) const OPERATIONS: [(&str, Operation); 3] = [
    ("pseudonymize", Operation::Get),
    ("pseudonymizeAllowCreate", Operation::Pseudonymize),
    ("dePseudonymize", Operation::Recover),
];

pub(super) fn operation(path: &str) -> Result<Operation, Outcome> {
    let found = OPERATIONS.into_iter().find(|(name, _)| path.strip_prefix('$') == Some(name));
    let remedy = match path {
        "$pseudonymize-allow-create" | "$de-pseudonymize" => {
            "that is the name in gPAS 1.10.2 and older; set the client to version 2023.1.0"
        }
        _ => "use $pseudonymize, $pseudonymizeAllowCreate or $dePseudonymize",
    };
    found.map(|(_, it)| it).ok_or_else(|| Outcome::unsupported(StatusCode::NOT_FOUND, remedy))
}

pub(super) async fn convert(
    caller: &Caller<'_>,
    operation: Operation,
    request: &Parameters<'_>,
) -> Result<Value, Outcome> {
    let conversion = Conversion::new(operation, request.one("target")?.value, request)?;
    let inputs = request.all(operation.input());
    Error::unless_within_batch(inputs.len())?;
    let readable: Vec<_> = inputs.iter().flatten().copied().collect();
    let mut converted = conversion.apply(caller, &readable).await?.into_iter();
    let results: Vec<_> = inputs
        .into_iter()
        .map(|given| {
            let (given, mut found) = (given?, converted.next().ok_or_else(Error::garbled)??);
            Ok((given.value, found.pop().ok_or_else(Error::garbled)?))
        })
        .collect();

    // With nothing converted, a client that looks only at the status must not see success.
    if results.iter().all(Result::is_err) {
        let outcome = results.into_iter().filter_map(Result::err).reduce(Outcome::and);
        return Err(outcome.unwrap_or_else(|| Error::absent(operation.input()).into()));
    }
    let target = parameters::identifier("target", SYSTEM, conversion.domain);
    let pair = |name, original, pseudonym| {
        let original = parameters::identifier("original", SYSTEM, original);
        let pseudonym = parameters::identifier("pseudonym", SYSTEM, pseudonym);
        json!({"name": name, "part": [original, target, pseudonym]})
    };
    let listed = results.iter().map(|result| match (result, operation) {
        (Ok((given, found)), Operation::Recover) => pair("original", found, given),
        (Ok((given, found)), _) => pair("pseudonym", given, found),
        (Err(outcome), _) => json!({"name": "error", "part": [
            target,
            {"name": "error-code", "valueCoding": {"system": ISSUE_TYPES, "code": outcome.code()}},
            {"name": "outcome", "resource": outcome.resource()},
        ]}),
    });
    Ok(parameters::resource(listed.collect()))
}
