//! IHE PIXm's patient identity feed (ITI-104). Of a Patient it reads only the identifiers, `active`
//! and `link`.

use hospes_crypto::Kind;
use hospes_proto::v1::ErrorReason;
use http::StatusCode;
use serde_json::Value;

use super::Reply;
use super::outcome::{self, Outcome};
use super::parameters::{self, Parameters};
use super::pixm;
use super::systems::System;
use crate::caller::{Caller, local_id};
use crate::json::{self, Object};
use crate::{Error, PatientIdentifiers, Right};

/// A conditional update, whose condition is in `query`.
pub(super) async fn update(
    caller: &Caller<'_>,
    query: &Parameters<'_>,
    resource: &Object,
) -> Result<Reply, Outcome> {
    caller.require_at_home(Right::Feed)?;
    parameters::expect_type(resource, "Patient")?;
    refuse_modifiers(resource)?;
    let condition = query.one("identifier")?;
    let (uri, value) = pixm::token(caller, condition.value)?;
    let patient = identity(caller, uri, &value)?.ok_or_else(|| unknown_system("identifier"))?;

    let (mut others, mut has_condition) = (Vec::new(), false);
    for identifier in json::list(resource.get("identifier"), "Patient.identifier")? {
        let identifier = json::object(Some(identifier), "an identifier")?;
        let Some(found) = system_and_value(identifier)? else { continue };
        if found == (uri, &value) {
            has_condition = true;
        } else if is_current(caller, identifier) {
            others.extend(identity(caller, found.0, found.1)?);
        }
    }
    // The profile also lets the condition be the resource's id on the source's own server.
    let id = resource.get("id").and_then(Value::as_str);
    if !has_condition && id.is_none_or(|id| value.strip_prefix("Patient/") != Some(id)) {
        return Err(Error::invalid("the Patient lacks the identifier that is in the URL").into());
    }
    // An inactive record may have been made in error, so its identifiers join no one.
    match json::optional(resource, "active") {
        None | Some(Value::Bool(true)) => {}
        Some(Value::Bool(false)) => others.clear(),
        Some(_) => return Err(Error::invalid("active must be true or false").into()),
    }

    let replaced_by = survivor(caller, resource)?;
    let created = caller.feed(PatientIdentifiers { patient, others, replaced_by }).await?;
    Ok(match created {
        true => (StatusCode::CREATED, outcome::success("MSG_CREATED", "The patient is added.")),
        false => (StatusCode::OK, outcome::success("MSG_UPDATED", "The patient is up to date.")),
    })
}

fn survivor(caller: &Caller<'_>, resource: &Object) -> Result<Option<String>, Error> {
    let mut survivors = Vec::new();
    for link in json::list(resource.get("link"), "Patient.link")? {
        let link = json::object(Some(link), "a link")?;
        refuse_modifiers(link)?;
        if json::text(link.get("type"), "link.type")? != "replaced-by" {
            continue;
        }
        let name = "link.other.identifier";
        let other = json::object(link.get("other"), "link.other")?;
        let identifier = system_and_value(json::object(other.get("identifier"), name)?)?;
        let (uri, value) =
            identifier.ok_or_else(|| Error::absent("the survivor's system or value"))?;
        survivors.push(identity(caller, uri, value)?.ok_or_else(|| unknown_system(name))?);
    }
    match survivors.len() {
        0 | 1 => Ok(survivors.pop()),
        _ => Err(Error::invalid("a patient is replaced by one other at most")),
    }
}

/// A global ID or a local ID of the member; nothing if the system is neither's.
fn identity(caller: &Caller<'_>, uri: &str, value: &str) -> Result<Option<String>, Error> {
    match caller.settings().system(uri) {
        Some(System::Register(register)) => {
            register.fed_by.map_or(Ok(()), |source| caller.require_account(source))?;
            caller.settings().global_id(register, value).map(Some)
        }
        Some(System::Context(context)) if context == *caller.home() => {
            Ok(Some(local_id(value, Kind::Patient)?.to_text()))
        }
        Some(System::Context(_)) | None => Ok(None),
    }
}

/// Nothing for one that is masked, or has no system.
fn system_and_value(identifier: &Object) -> Result<Option<(&str, &str)>, Error> {
    let text =
        |key| json::optional(identifier, key).map(|it| json::text(Some(it), key)).transpose();
    Ok(text("system")?.zip(text("value")?))
}

/// A number that a patient no longer has may have been a stranger's.
fn is_current(caller: &Caller<'_>, identifier: &Object) -> bool {
    let end = identifier.get("period").and_then(|period| period.get("end"));
    // Dates compare as text. One that ends today, or cannot be read, has ended.
    let today = caller.now().strftime("%Y-%m-%dT99").to_string();
    let is_ahead = |end: &str| end.starts_with(|c: char| c.is_ascii_digit()) && *end > *today;
    identifier.get("use").is_none_or(|it| it != "old")
        && end.is_none_or(|end| end.as_str().is_some_and(is_ahead))
}

fn refuse_modifiers(element: &Object) -> Result<(), Error> {
    match json::list(element.get("modifierExtension"), "modifierExtension")? {
        [] => Ok(()),
        _ => Err(Error::invalid("a modifierExtension is not understood; leave it out")),
    }
}

fn unknown_system(name: &str) -> Error {
    let remedy = "is no national register's, and is not listed under [gateway.systems]";
    Error::new(ErrorReason::BadGlobalId, format!("the system of {name} {remedy}"))
}
