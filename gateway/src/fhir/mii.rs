//! The pseudonymisation operations of the German Medical Informatics Initiative.

use serde_json::{Value, json};

use super::domain::{Conversion, Operation};
use super::outcome::{self, Outcome};
use super::parameters::{self, Given, Parameters};
use crate::caller::Caller;
use crate::error::Error;
use crate::json::Object;
use crate::settings::Settings;

/// Each one's name, the id of its definition, and what it does. A request gives the `count`.
pub(super) const OPERATIONS: [(&str, &str, Operation); 6] = [
    ("pseudonymize", "Pseudonymize", Operation::Pseudonymize),
    ("get-pseudonym", "GetPseudonym", Operation::Get),
    ("de-pseudonymize", "DePseudonymize", Operation::Recover),
    ("pseudonymize-multiple", "PseudonymizeMultiple", Operation::Multiple { count: 0 }),
    ("delete-pseudonym", "DeletePseudonym", Operation::Erase { anonymize: false }),
    ("anonymize-original", "AnonymizeOriginal", Operation::Erase { anonymize: true }),
];

const MAX_ECHO_BYTES: usize = 512;

pub(super) struct Call<'a> {
    pub(super) conversion: Conversion<'a>,
    context: Given<'a>,
    pub(super) input: Given<'a>,
}

pub(super) async fn single(
    caller: &Caller<'_>,
    operation: Operation,
    resource: &Object,
) -> Result<Value, Outcome> {
    let call = Call::read(operation, resource)?;
    let mut results = call.conversion.apply(caller, &[call.input]).await?;
    call.answer(caller.settings(), &results.pop().ok_or_else(Error::garbled)??)
}

impl<'a> Call<'a> {
    pub(super) fn read(mut operation: Operation, resource: &'a Object) -> Result<Self, Outcome> {
        let request = Parameters::of(resource)?;
        // miracum/fhir-pseudonymizer says `target` where the guide says `context`.
        let context = match (request.optional("context")?, request.optional("target")?) {
            (Some(context), None) | (None, Some(context)) => context,
            (None, None) => return Err(Error::absent("context").into()),
            (Some(_), Some(_)) => return Err(Error::invalid("give context or target").into()),
        };
        let input = request.one(operation.input())?;
        if let Operation::Multiple { count } = &mut operation {
            *count = request.count("count")?;
        }
        Ok(Self {
            conversion: Conversion::new(operation, context.value, &request)?,
            context,
            input,
        })
    }

    pub(super) fn answer(&self, settings: &Settings, found: &[String]) -> Result<Value, Outcome> {
        let domain = self.conversion.domain(settings)?;
        let echo = |name, given: Given| parameters::identifier(name, given.system, given.value);
        let system = settings.context_uri(&domain.context);
        let pseudonym = |name, found| parameters::identifier(name, Some(&system), found);
        let (context, original) = (echo("context", self.context), echo("original", self.input));
        let listed = match (self.conversion.operation, found) {
            (Operation::Erase { anonymize: true }, _) => {
                return Ok(outcome::success("MSG_UPDATED", "The original is anonymised."));
            }
            (Operation::Erase { anonymize: false }, _) => {
                return Ok(outcome::success(
                    "MSG_DELETED",
                    "The original's pseudonyms are deleted.",
                ));
            }
            (Operation::Multiple { .. }, all) => {
                // The guide makes them optional, and they would be repeated up to 10,000 times.
                let mut echoes = vec![context, original];
                echoes.retain(|it| it.to_string().len() <= MAX_ECHO_BYTES);
                let parts = all.iter().map(|it| [&echoes[..], &[pseudonym("value", it)]].concat());
                parts.map(|parts| json!({"name": "pseudonym", "part": parts})).collect()
            }
            (Operation::Recover, [found]) => {
                let (system, value) = settings.identifier(domain.scheme, found);
                let value = parameters::identifier("value", system, value);
                let parts = [context, value, echo("pseudonym", self.input)];
                vec![json!({"name": "original", "part": parts})]
            }
            // A client that sends a string reads a string.
            (_, [found]) if !self.input.is_identifier => {
                vec![json!({"name": "pseudonym", "valueString": found})]
            }
            (_, [found]) => vec![context, original, pseudonym("pseudonym", found)],
            _ => return Err(Error::garbled().into()),
        };
        Ok(parameters::resource(listed))
    }
}
