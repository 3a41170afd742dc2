//! IHE PIXm's query for corresponding identifiers (ITI-83).

use hospes_crypto::{Kind, Scheme};
use hospes_federation::ContextName;
use hospes_proto::v1::ErrorReason;
use http::StatusCode;
use serde_json::{Value, json};

use super::outcome::Outcome;
use super::parameters::{self, Parameters};
use crate::Right;
use crate::caller::{Caller, local_id};
use crate::error::Error;
use crate::settings::System;

const SOURCE: &str = "sourceIdentifier";

pub(super) async fn query(caller: &Caller<'_>, request: &Parameters<'_>) -> Result<Value, Outcome> {
    let (source, value) = source(caller, request)?;
    // Checked before the loop, which may have no target to go through.
    match source {
        System::Scheme(_) => caller.require_right(Right::Issue)?,
        System::Context(_) => caller.require_right(Right::Translate)?,
    }
    let named = named_targets(caller, request)?;
    let any_will_do = named.is_empty();
    let targets = if any_will_do { all_targets(caller) } else { named };

    let mut found = Vec::new();
    for (system, target) in targets {
        let result = match &source {
            System::Scheme(scheme) => {
                caller.issue(&target, Kind::Patient, vec![Ok(format!("{scheme}:{value}"))]).await
            }
            System::Context(source) => {
                let id = local_id(&value, Kind::Patient).map_err(failure)?;
                // The profile forbids returning the identifier that was given.
                if *source == target {
                    continue;
                }
                caller.translate(source, &target, Kind::Patient, vec![Ok(id)]).await
            }
        };
        match result.and_then(Error::only) {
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
fn source(caller: &Caller, request: &Parameters) -> Result<(System, String), Outcome> {
    let given = request.one(SOURCE)?;
    let (uri, value) = match given.is_identifier {
        true => (given.system.unwrap_or_default(), given.value),
        false => given.value.split_once('|').unwrap_or(("", given.value)),
    };
    let value = Error::unless_filled(value, "the value of sourceIdentifier")?;
    match caller.settings().system(uri) {
        None => Err(unknown_source()),
        Some(System::Context(context)) if !caller.may_use(&context) => {
            caller.refuse(Error::new(
                ErrorReason::CallerNotAllowed,
                "this account lacks the source's context",
            ));
            Err(unknown_source())
        }
        Some(system) if given.is_identifier => Ok((system, value.to_owned())),
        // An unescaped plus arrives as a space, and without it the birth moves by a century.
        Some(System::Scheme(Scheme::SePnr)) if value.contains(' ') => {
            Err(Error::invalid("write a Swedish number without spaces, and its + as %2B").into())
        }
        Some(system) => Ok((system, unescape(value))),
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
