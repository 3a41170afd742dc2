//! Reads JSON requests. Errors name the place and never quote the value, which serde's would.

mod unique;

use std::error::Error as _;
use std::time::Duration;

use axum::body::{Body, Bytes, to_bytes};
use hospes_proto::v1::ErrorReason;
use http::HeaderMap;
use http::header::CONTENT_TYPE;
use serde_json::{Map, Value};
use tonic::Status;

use self::unique::UniqueNames;
use crate::error::Error;

pub(crate) type Object = Map<String, Value>;

const MAX_BODY_BYTES: usize = 8 << 20;
pub(crate) const MAX_VALUES: usize = 500_000;
/// The parser's own limit.
pub(crate) const MAX_DEPTH: usize = 127;
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// The request's media type in lower case, without parameters.
pub(crate) fn media_type(headers: &HeaderMap) -> String {
    let header = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
    header.and_then(|value| value.split(';').next()).unwrap_or_default().trim().to_lowercase()
}

/// A request's body, within the limits on size and time.
pub(crate) async fn bytes(body: Body) -> Result<Bytes, Error> {
    tokio::time::timeout(BODY_TIMEOUT, to_bytes(body, MAX_BODY_BYTES))
        .await
        .map_err(|_| Error::invalid("the request's body did not arrive in time"))?
        .map_err(unread)
}

pub(crate) async fn read(body: Body) -> Result<Object, Error> {
    let bytes = bytes(body).await?;
    // A parsed value takes far more memory than its text. Each but the first follows one of these.
    if bytes.iter().filter(|byte| b",[{".contains(byte)).count() > MAX_VALUES {
        let message = format!("the body has more than {MAX_VALUES} values; split it");
        return Err(Error::new(ErrorReason::Limit, message));
    }
    // Windows tools put a byte-order mark before UTF-8, and RFC 8259 lets a parser skip it.
    let bytes = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&bytes);
    match serde_json::from_slice(bytes).and_then(|UniqueNames| serde_json::from_slice(bytes)) {
        Ok(Value::Object(object)) => Ok(object),
        Ok(_) => Err(Error::invalid("the body must be a JSON object")),
        Err(error) if error.to_string().starts_with("recursion limit") => {
            Err(Error::invalid(format!("the body nests deeper than {MAX_DEPTH}")))
        }
        Err(error) => Err(Error::invalid(format!(
            "the body {}; see line {}, column {}",
            if error.is_data() { "names a member twice" } else { "is not JSON in UTF-8" },
            error.line(),
            error.column()
        ))),
    }
}

/// A string that must be there and say something. `name` is what the error calls it.
pub(crate) fn text<'a>(value: Option<&'a Value>, name: &str) -> Result<&'a str, Error> {
    let value = present(value, name)?.as_str().ok_or_else(|| mistyped(name, "a string"))?;
    Error::unless_filled(value, name)
}

pub(crate) fn object<'a>(value: Option<&'a Value>, name: &str) -> Result<&'a Object, Error> {
    present(value, name)?.as_object().ok_or_else(|| mistyped(name, "an object"))
}

/// A list that may be left out.
pub(crate) fn list<'a>(value: Option<&'a Value>, name: &str) -> Result<&'a [Value], Error> {
    match value {
        None | Some(Value::Null) => Ok(&[]),
        Some(Value::Array(items)) => Ok(items),
        Some(_) => Err(mistyped(name, "an array")),
    }
}

/// A member of `object`, with null counting as left out.
pub(crate) fn optional<'a>(object: &'a Object, key: &str) -> Option<&'a Value> {
    object.get(key).filter(|value| !value.is_null())
}

/// The listener fails a body that is past its sender's share of memory.
fn unread(error: axum::Error) -> Error {
    let mut causes = std::iter::successors(error.source(), |&cause| cause.source());
    if let Some(status) = causes.find_map(|cause| cause.downcast_ref::<Status>()) {
        return status.clone().into();
    }
    let limit = MAX_BODY_BYTES >> 20;
    Error::new(ErrorReason::Limit, format!("the body is broken off or over {limit} MiB"))
}

fn present<'a>(value: Option<&'a Value>, name: &str) -> Result<&'a Value, Error> {
    match value {
        None => Err(Error::absent(name)),
        Some(Value::Null) => Err(Error::new(ErrorReason::ValueNull, format!("{name} is null"))),
        Some(value) => Ok(value),
    }
}

fn mistyped(name: &str, expected: &str) -> Error {
    Error::invalid(format!("{name} must be {expected}"))
}
