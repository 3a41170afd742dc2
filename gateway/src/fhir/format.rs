//! Writes a resource as JSON or XML, whichever the client asks for. IHE requires both of a server.

use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::{ACCEPT, CONTENT_TYPE};
use http::request::Parts;
use quick_xml::escape::escape;
use serde_json::Value;

use super::outcome::Outcome;
use crate::json::Object;

#[derive(Clone, Copy)]
pub(super) enum Format {
    Json,
    Xml,
}

impl Format {
    pub(super) fn wanted(request: &Parts) -> Result<Self, Outcome> {
        let query = request.uri.query().unwrap_or_default().as_bytes();
        if let Some((_, name)) = form_urlencoded::parse(query).find(|(key, _)| key == "_format") {
            // A plus that was not escaped arrives as a space.
            return Self::of_parameter(&name.replace(' ', "+"));
        }
        let accept = request.headers.get(ACCEPT).and_then(|value| value.to_str().ok());
        let offers = accept.unwrap_or_default().split(',');
        let offers = offers.filter_map(|offer| Some((Self::named(offer)?, quality(offer))));
        let best = offers.filter(|(_, quality)| *quality > 0.0).max_by(
            |(a, a_quality), (b, b_quality)| {
                let is_json = |format: &Self| matches!(format, Self::Json);
                a_quality.total_cmp(b_quality).then(is_json(a).cmp(&is_json(b)))
            },
        );
        Ok(best.map_or(Self::Json, |(format, _)| format))
    }

    pub(super) fn of_parameter(name: &str) -> Result<Self, Outcome> {
        Self::named(name).ok_or_else(|| {
            Outcome::unsupported(StatusCode::NOT_ACCEPTABLE, "_format must be json or xml")
        })
    }

    pub(super) fn reply(self, status: StatusCode, resource: &Value) -> Response {
        let (content_type, body) = match self {
            Self::Json => ("application/fhir+json; charset=utf-8", resource.to_string()),
            Self::Xml => ("application/fhir+xml; charset=utf-8", xml(resource)),
        };
        (status, [(CONTENT_TYPE, content_type)], body).into_response()
    }

    pub(super) fn named(media_type: &str) -> Option<Self> {
        let name = media_type.split(';').next()?.trim().to_lowercase();
        match name.rsplit('/').next()? {
            "json" | "fhir+json" | "json+fhir" => Some(Self::Json),
            "xml" | "fhir+xml" | "xml+fhir" => Some(Self::Xml),
            _ => None,
        }
    }
}

fn quality(offer: &str) -> f32 {
    let given = offer.split(';').find_map(|parameter| parameter.trim().strip_prefix("q="));
    given.and_then(|quality| quality.parse().ok()).unwrap_or(1.0)
}

/// FHIR's XML fixes the order of elements, so resources are built in that order.
fn xml(resource: &Value) -> String {
    let mut out = String::new();
    if let Some(resource) = resource.as_object() {
        write_content(&mut out, resource);
    }
    out
}

fn write_content(out: &mut String, object: &Object) {
    let resource_type = object.get("resourceType").and_then(Value::as_str);
    if let Some(name) = resource_type {
        out.push_str(&format!(r#"<{name} xmlns="http://hl7.org/fhir">"#));
    }
    for (name, value) in object.iter().filter(|(name, _)| *name != "resourceType") {
        write_element(out, name, value);
    }
    if let Some(name) = resource_type {
        out.push_str(&format!("</{name}>"));
    }
}

fn write_element(out: &mut String, name: &str, value: &Value) {
    match value {
        Value::Null => {}
        Value::Array(items) => items.iter().for_each(|item| write_element(out, name, item)),
        Value::Object(object) => {
            out.push_str(&format!("<{name}>"));
            write_content(out, object);
            out.push_str(&format!("</{name}>"));
        }
        Value::String(text) => {
            // XML cannot hold these, even escaped.
            let text = text.replace(|c| matches!(c, ..' ' | '\u{fffe}' | '\u{ffff}'), "\u{fffd}");
            out.push_str(&format!(r#"<{name} value="{}"/>"#, escape(text)));
        }
        Value::Bool(_) | Value::Number(_) => out.push_str(&format!(r#"<{name} value="{value}"/>"#)),
    }
}
