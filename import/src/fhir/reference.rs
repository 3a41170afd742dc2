//! Literal, conditional and logical references.

use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::element::Element;

/// A reference in any of its forms, reduced to a key of the directory.
#[derive(Default)]
pub(super) struct Target {
    /// `/id` or `?system|value`.
    pub(super) key: String,
    /// Empty if the reference does not say.
    pub(super) resource_type: String,
    pub(super) display: String,
}

impl Target {
    pub(super) fn of(reference: &Value) -> Self {
        let literal = reference.text("reference");
        let (path, key) = if let Some((path, query)) = literal.split_once("?identifier=") {
            (path, format!("?{}", percent_decode_str(query).decode_utf8_lossy()))
        } else if let Some(id) = literal.strip_prefix("urn:uuid:") {
            (reference.text("type"), format!("/{id}"))
        } else if let Some((path, id)) =
            literal.split("/_history/").next().and_then(|url| url.rsplit_once('/'))
        {
            (path, format!("/{id}"))
        } else {
            let identifier = reference.get("identifier").map(identifier_key);
            (reference.text("type"), identifier.unwrap_or_default())
        };
        let resource_type = path.rsplit('/').next().unwrap_or_default().to_owned();
        Self { key, resource_type, display: reference.text("display").to_owned() }
    }
}

pub(super) fn own_key(resource: &Value) -> String {
    format!("{}/{}", resource.text("resourceType"), resource.text("id"))
}

pub(super) fn identifier_key(identifier: &Value) -> String {
    format!("?{}|{}", identifier.text("system"), identifier.text("value"))
}
