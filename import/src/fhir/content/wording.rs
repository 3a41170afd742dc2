//! FHIR's data types in words. Each function gives an empty string for an absent element.

use hospes_resource::json;
use serde_json::Value;

use crate::fhir::element::Element;

/// More than a record's text has room for.
const ENOUGH_BYTES: usize = 16 * 1024;

/// Leaves out empty parts, and stops when there is enough.
pub(super) fn join(parts: impl IntoIterator<Item = String>, separator: &str) -> String {
    let mut joined = String::new();
    for part in parts.into_iter().filter(|part| !part.is_empty()) {
        joined.extend([if joined.is_empty() { "" } else { separator }, &part]);
        if joined.len() > ENOUGH_BYTES {
            break;
        }
    }
    joined
}

/// `words` with `value` in place of `{}`, unless there is no value.
pub(super) fn phrase(words: &str, value: String) -> String {
    if value.is_empty() { value } else { words.replacen("{}", &value, 1) }
}

/// Every repeat of an element, of whatever type.
pub(super) fn all(whole: &Value, name: &str) -> String {
    join(whole.each(name).iter().map(any), ", ")
}

/// An element such as `value[x]`.
pub(super) fn choice(whole: &Value, stem: &str) -> String {
    let mut parts = whole.as_object().into_iter().flatten();
    let is_chosen =
        |name: &str| name.strip_prefix(stem).is_some_and(|it| it.starts_with(char::is_uppercase));
    match parts.find(|(name, _)| is_chosen(name)) {
        // What a reference says may be withheld.
        Some((name, part)) if !name.ends_with("Reference") => any(part),
        _ => String::new(),
    }
}

pub(super) fn any(element: &Value) -> String {
    let has = |names: &[&str]| names.iter().any(|name| element.get(name).is_some());
    match element {
        Value::String(text) => json::decimal(text).unwrap_or(text).to_owned(),
        Value::Number(number) => number.to_string(),
        Value::Bool(yes) => if *yes { "yes" } else { "no" }.to_owned(),
        _ if has(&["origin"]) => "sampled data".into(),
        _ if has(&["value"]) => quantity(element),
        _ if has(&["low", "high"]) => span(element, ("low", "at least"), ("high", "at most")),
        _ if has(&["start", "end"]) => span(element, ("start", "from"), ("end", "until")),
        _ if has(&["numerator"]) => {
            let [above, below] = ["numerator", "denominator"].map(|name| element.at(name));
            let separator = if unit(below).is_empty() { ":" } else { " per " };
            join([any(above), any(below)], separator)
        }
        _ if has(&["repeat", "event"]) || element.at("code").is_object() => timing(element),
        _ if has(&["contentType"]) => join([all(element, "title"), "(attached)".into()], " "),
        _ => concept(element).to_owned(),
    }
}

/// A CodeableConcept or a Coding.
pub(super) fn concept(concept: &Value) -> &str {
    let codings =
        |part| concept.each("coding").iter().chain([concept]).map(move |it| it.text(part));
    let mut words =
        [concept.text("text")].into_iter().chain(codings("display")).chain(codings("code"));
    words.find(|words| !words.is_empty()).unwrap_or_default()
}

/// A Dosage, or the dosage of a MedicationAdministration.
pub(super) fn dosage(dosage: &Value) -> String {
    let doses = dosage.each("doseAndRate").iter().chain([dosage]);
    let doses = doses.flat_map(|it| [all(it, "dose"), choice(it, "dose"), choice(it, "rate")]);
    let as_needed = match dosage.at("asNeededBoolean").as_bool() {
        Some(true) => "as needed".into(),
        _ => phrase("as needed for {}", all(dosage, "asNeededCodeableConcept")),
    };
    let parts = doses.chain([
        all(dosage, "route"),
        all(dosage, "timing"),
        as_needed,
        phrase("at most {}", all(dosage, "maxDosePerPeriod")),
        phrase("at most {} at a time", all(dosage, "maxDosePerAdministration")),
        phrase("at most {} in a lifetime", all(dosage, "maxDosePerLifetime")),
        all(dosage, "additionalInstruction"),
    ]);
    let text = Some(dosage.text("text")).filter(|text| !text.is_empty());
    let text = text.unwrap_or(dosage.text("patientInstruction"));
    // The text often leaves out what the other elements say.
    let parts = parts.filter(|part| !text.contains(part.as_str()));
    join([text.to_owned()].into_iter().chain(parts), ", ")
}

fn quantity(quantity: &Value) -> String {
    join([all(quantity, "comparator") + &all(quantity, "value"), unit(quantity).to_owned()], " ")
}

fn unit(quantity: &Value) -> &str {
    quantity.at("unit").as_str().unwrap_or(quantity.text("code"))
}

fn span(element: &Value, (low, from): (&str, &str), (high, to): (&str, &str)) -> String {
    match (all(element, low), all(element, high)) {
        (low, high) if high.is_empty() => phrase(&format!("{from} {{}}"), low),
        (low, high) if low.is_empty() => format!("{to} {high}"),
        (low, high) => format!("{low} to {high}"),
    }
}

fn timing(timing: &Value) -> String {
    let repeat = timing.at("repeat");
    let range = |name: &str| join([all(repeat, name), all(repeat, &format!("{name}Max"))], " to ");
    let length = |name: &str| {
        let unit = match repeat.text(&format!("{name}Unit")) {
            "h" => "hour",
            "d" => "day",
            "wk" => "week",
            "mo" => "month",
            "a" => "year",
            "min" => "minute",
            "s" => "second",
            other => other,
        };
        match range(name).as_str() {
            "" => String::new(),
            "1" | "1.0" => format!("1 {unit}"),
            count => format!("{count} {unit}s"),
        }
    };
    let times = |name| match range(name).as_str() {
        "1" => "once".to_owned(),
        count => phrase("{} times", count.to_owned()),
    };
    let period = length("period");
    let period = period.strip_prefix("1 ").filter(|unit| !unit.contains(' ')).unwrap_or(&period);
    let parts = [
        all(timing, "code"),
        join([times("frequency"), phrase("every {}", period.to_owned())], " "),
        phrase("over {}", length("duration")),
        all(repeat, "dayOfWeek"),
        phrase("at {}", all(repeat, "timeOfDay")),
        join([phrase("{} minutes", all(repeat, "offset")), all(repeat, "when")], " "),
        phrase("{} in all", times("count")),
        phrase("for {}", all(repeat, "boundsDuration") + &all(repeat, "boundsRange")),
        all(repeat, "boundsPeriod"),
        phrase("on {}", all(timing, "event")),
    ];
    join(parts, ", ")
}
