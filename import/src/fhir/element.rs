//! Reads FHIR's common elements, of which any part may be absent.

use jiff::civil::Date;
use serde_json::Value;

pub(super) trait Element {
    /// The element of that name, or null.
    fn at(&self, name: &str) -> &Value;
    /// Empty unless the element is a string.
    fn text(&self, name: &str) -> &str;
    /// The repeats of an element, whether or not it is one that repeats.
    fn each(&self, name: &str) -> &[Value];
    /// What a person would call a CodeableConcept.
    fn wording(&self) -> Option<&str>;
}

impl Element for Value {
    fn at(&self, name: &str) -> &Value {
        self.get(name).unwrap_or(&Value::Null)
    }

    fn text(&self, name: &str) -> &str {
        self.at(name).as_str().unwrap_or_default()
    }

    fn each(&self, name: &str) -> &[Value] {
        match self.at(name) {
            Value::Null => &[],
            Value::Array(repeats) => repeats,
            one => std::slice::from_ref(one),
        }
    }

    fn wording(&self) -> Option<&str> {
        let codings = |part| self.each("coding").iter().map(move |coding| coding.text(part));
        let mut words =
            [self.text("text")].into_iter().chain(codings("display")).chain(codings("code"));
        words.find(|words| !words.is_empty())
    }
}

/// FHIR may give only a year, or a year and a month.
pub(super) fn first_day(time: &str) -> String {
    match time.len() {
        4 => format!("{time}-01-01"),
        7 => format!("{time}-01"),
        _ => time.to_owned(),
    }
}

pub(super) fn last_day(time: &str) -> String {
    match (time.len(), first_day(time).parse::<Date>()) {
        (4, Ok(first)) => first.last_of_year().to_string(),
        (7, Ok(first)) => first.last_of_month().to_string(),
        _ => time.to_owned(),
    }
}
