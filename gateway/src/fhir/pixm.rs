//! IHE PIXm's query for corresponding identifiers (ITI-83).

use hospes_crypto::{Kind, LocalId, Scheme};
use hospes_federation::ContextName;
use hospes_proto::v1::ErrorReason;
use http::StatusCode;
use serde_json::{Value, json};

use super::outcome::Outcome;
use super::parameters::{self, Parameters};
use super::systems::System;
use crate::Right;
use crate::caller::{Caller, local_id};
use crate::error::Error;

const SOURCE: &str = "sourceIdentifier";

enum Source {
    Global(String),
    Local(ContextName, Box<LocalId>),
}

pub(super) async fn query(caller: &Caller<'_>, request: &Parameters<'_>) -> Result<Value, Outcome> {
    let source = source(caller, request)?;
    let named = named_targets(caller, request)?;
    let any_will_do = named.is_empty();
    let targets = if any_will_do { all_targets(caller) } else { named };

    let mut found = Vec::new();
    for (system, target) in targets {
        let result = match &source {
            Source::Global(id) => caller.issue_main(&target, id).await,
            Source::Local(source, id) => caller.translate_to_main(source, &target, **id).await,
        };
        match result {
            // The profile forbids returning the identifier that was given.
            Ok(id) if matches!(&source, Source::Local(_, given) if **given == id) => {}
            Ok(id) => found.push(json!({
                "name": "targetIdentifier",
                "valueIdentifier": {
                    "system": system,
                    "value": id,
                    "assigner": {"display": target.to_string()},
                },
            })),
            Err(error) if any_will_do && error.reason == ErrorReason::NoGrant => {}
            Err(error) => return Err(failure(error)),
        }
    }
    Ok(parameters::resource(found))
}

/// A context that the account may not use is one that the server does not recognise.
fn source(caller: &Caller, request: &Parameters) -> Result<Source, Outcome> {
    let given = request.one(SOURCE)?;
    let (uri, value) = match given.is_identifier {
        true => (given.system.unwrap_or_default(), given.value.to_owned()),
        false => token(caller, given.value)?,
    };
    // Rights are checked here too, since there may be no target to go through.
    match caller.settings().system(uri).ok_or_else(unknown_source)? {
        System::Context(context) if !caller.may_use(&context) => {
            caller.refuse(Error::new(
                ErrorReason::CallerNotAllowed,
                "this account lacks the source's context",
            ));
            Err(unknown_source())
        }
        System::Context(context) => {
            caller.require_right(Right::Translate)?;
            Ok(Source::Local(context, local_id(&value, Kind::Patient).map_err(failure)?.into()))
        }
        System::Register(register) => {
            caller.require_right(Right::Issue)?;
            Ok(Source::Global(caller.settings().global_id(register, &value).map_err(failure)?))
        }
    }
}

/// Reads a query's `system|value`.
pub(super) fn token<'a>(caller: &Caller, text: &'a str) -> Result<(&'a str, String), Error> {
    let (uri, value) = text.split_once('|').unwrap_or(("", text));
    let value = Error::unless_filled(value, "the identifier's value")?;
    match caller.settings().system(uri) {
        // An unescaped plus arrives as a space, and without it the birth moves by a century.
        Some(System::Register(it)) if it.scheme == Scheme::SePnr && value.contains(' ') => {
            Err(Error::invalid("write a Swedish number without spaces, and its + as %2B"))
        }
        _ => Ok((uri, unescape(value))),
    }
}

/// A FHIR query puts a backslash before each of its own separators, and before a backslash.
fn unescape(value: &str) -> String {
    let mut chars = value.chars().peekable();
    let next = || match chars.next()? {
        '\\' => chars.next_if(|c| r"|,$\".contains(*c)).or(Some('\\')),
        other => Some(other),
    };
    std::iter::from_fn(next).collect()
}

fn named_targets(
    caller: &Caller,
    request: &Parameters,
) -> Result<Vec<(String, ContextName)>, Outcome> {
    let mut targets = Vec::new();
    for given in request.all("targetSystem") {
        // A comma separates alternatives in a FHIR query.
        for uri in given?.value.split(',') {
            let target = match caller.settings().system(uri) {
                Some(System::Context(context))
                    if caller.own_contexts().any(|it| *it == context) =>
                {
                    (uri.to_owned(), context)
                }
                _ => return Err(unknown_target(caller)),
            };
            if !targets.contains(&target) {
                targets.push(target);
            }
        }
    }
    Ok(targets)
}

fn all_targets(caller: &Caller) -> Vec<(String, ContextName)> {
    let with_system =
        |context: &ContextName| (caller.settings().context_uri(context), context.clone());
    caller.own_contexts().map(with_system).collect()
}

fn unknown_source() -> Outcome {
    let remedy =
        "write system|value, with the system of a scheme or of one of the account's contexts";
    Outcome::prescribed(
        StatusCode::BAD_REQUEST,
        "code-invalid",
        "sourceIdentifier Assigning Authority not found",
        Error::new(ErrorReason::UnknownContext, remedy),
    )
}

fn unknown_target(caller: &Caller) -> Outcome {
    let remedy = "a target must be a context of this member that the account may use";
    let error = caller.refuse(Error::new(ErrorReason::UnknownContext, remedy));
    Outcome::prescribed(StatusCode::FORBIDDEN, "code-invalid", "targetSystem not found", error)
}

fn failure(error: Error) -> Outcome {
    match error.reason {
        ErrorReason::BadGlobalId | ErrorReason::BadLocalId | ErrorReason::MemberOnlyId => {
            Outcome::prescribed(
                StatusCode::NOT_FOUND,
                "not-found",
                "sourceIdentifier Patient Identifier not found",
                error,
            )
        }
        _ => error.into(),
    }
}
