//! What a Patient or Practitioner resource says about who it is.

use hospes_crypto::Scheme;
use serde_json::Value;

use super::element::Element;
use super::security::Domain;

pub(super) struct Someone {
    /// An identifier that other members know too, as `scheme:value`.
    pub(super) global: Option<String>,
    /// This member's own number.
    pub(super) number: Option<String>,
    /// The resource's id, for someone who has neither.
    pub(super) fallback: String,
    pub(super) name: String,
    pub(super) email: String,
    pub(super) active: bool,
    pub(super) domain: Domain,
    /// Identifiers and telephone numbers, to be taken out of records in any spelling.
    pub(super) numbers: Vec<String>,
    /// Names, streets and the like, to be taken out as whole words.
    pub(super) words: Vec<String>,
}

impl Someone {
    pub(super) fn read(resource: &Value, preferred: Option<Scheme>) -> Self {
        let all = resource.each("identifier");
        let current =
            all.iter().filter(|id| id.text("use") != "old" && !id.text("value").is_empty());
        let global = current.clone().filter_map(|id| match id.text("value") {
            value if value.starts_with("urn:uuid:") => Some((Scheme::Uuid, value)),
            value => Some((Scheme::of_system(id.text("system"))?, value)),
        });
        let global =
            global.min_by_key(|&(scheme, _)| (Some(scheme) != preferred, scheme == Scheme::Uuid));
        let is_own = |id: &&Value| match id.at("type").each("coding") {
            _ if Scheme::of_system(id.text("system")).is_some() => false,
            [] => id.text("use") == "usual" || all.len() == 1,
            types => {
                types.iter().any(|coding| matches!(coding.text("code"), "MR" | "PI" | "EI" | "PRN"))
            }
        };
        let own = current.filter(is_own).map(|id| id.text("value")).next();
        let id = resource.text("id");
        let mut email = resource.each("telecom").iter().filter(|to| to.text("system") == "email");
        Self {
            global: global.map(|(scheme, value)| format!("{scheme}:{value}")),
            number: own.filter(|own| own.len() <= 19).map(|own| format!("text:{own}")),
            fallback: match own.into_iter().chain([id]).find(|id| uuid::Uuid::try_parse(id).is_ok())
            {
                Some(uuid) => format!("uuid:{uuid}"),
                // Marked, since another person's number may be the same.
                None if !id.is_empty() => format!("text:#{id}"),
                None => String::new(),
            },
            name: resource.each("name").first().map(full_name).unwrap_or_default(),
            email: email.next().map(|to| to.text("value").to_lowercase()).unwrap_or_default(),
            active: resource.at("active") != false,
            domain: Domain::of(resource),
            numbers: numbers(resource),
            words: words(resource),
        }
    }

    pub(super) fn identifier(&self) -> &str {
        self.global.as_ref().or(self.number.as_ref()).unwrap_or(&self.fallback)
    }
}

fn full_name(name: &Value) -> String {
    let parts = ["prefix", "given", "family"].iter().flat_map(|part| name.each(part));
    match name.text("text") {
        "" => parts.filter_map(Value::as_str).collect::<Vec<_>>().join(" "),
        text => text.to_owned(),
    }
}

fn numbers(resource: &Value) -> Vec<String> {
    let values = ["identifier", "telecom"].iter().flat_map(|list| resource.each(list));
    values.map(|one| one.text("value")).chain([resource.text("id")]).map(String::from).collect()
}

/// Longest first, so that a street goes before a name in it does.
fn words(resource: &Value) -> Vec<String> {
    let mut words = vec![resource.text("birthDate")];
    for holder in [resource].into_iter().chain(resource.each("contact")) {
        for item in ["name", "address"].iter().flat_map(|list| holder.each(list)) {
            let parts = ["text", "family", "given", "line", "city", "postalCode"];
            words.extend(parts.iter().flat_map(|part| item.each(part)).filter_map(Value::as_str));
        }
    }
    words.retain(|word| word.chars().count() > 1);
    words.sort_by_key(|&word| (std::cmp::Reverse(word.len()), word));
    words.dedup();
    words.into_iter().map(String::from).collect()
}
