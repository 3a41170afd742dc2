//! A record's text: what it is, what changes its meaning, and its main details.
//!
//! The text is fixed before any decision, so it uses nothing that a reference to another record
//! says.

use serde_json::Value;

use super::html;
use super::wording::{all, any, choice, concept, dosage, join, phrase};
use crate::fhir::element::Element;

/// In characters, of the title and of the details. Each modifier has a title's room of its own.
const LONGEST_TITLE: usize = 300;
const LONGEST_DETAILS: usize = 1000;

/// Where what names a record may stand, best first.
const TITLES: &[&str] = &[
    "title",
    "code",
    "vaccineCode",
    "medicationCodeableConcept",
    "event",
    "procedureCode",
    "description",
];
/// These say only what kind of thing it is.
const KINDS: [&str; 3] = ["type", "modality", "category"];

/// Statuses that a reader assumes, and intents likewise.
const ASSUMED: &[&str] = &[
    "active",
    "actual",
    "available",
    "completed",
    "confirmed",
    "current",
    "final",
    "order",
    "original-order",
];

pub(super) fn text(resource: &Value) -> String {
    let title = match title(resource) {
        title if title.is_empty() => {
            KINDS.iter().map(|it| all(resource, it)).find(|it| !it.is_empty()).unwrap_or_default()
        }
        title => title,
    };
    let title = match resource.text("resourceType") {
        "FamilyMemberHistory" => join(["Family history".into(), title], ", "),
        "AllergyIntolerance" if self::title(resource).is_empty() => "Allergy or intolerance".into(),
        resource_type if title.is_empty() => in_words(resource_type),
        _ => title,
    };
    let mut details = join(details(resource), "; ");
    if details.is_empty() && needs_narrative(resource) && !refers_to_record(resource) {
        details = html::plain(resource.at("text").text("div"));
    }
    let notes = resource.each("note").iter().map(|note| phrase("note: {}", all(note, "text")));
    let details = join([details].into_iter().chain(notes), "; ");
    let mut modifiers = modifiers(resource);
    modifiers.dedup();
    let modifiers = modifiers.into_iter().map(|it| cut(it, LONGEST_TITLE));
    let head = join([cut(title, LONGEST_TITLE), phrase("({})", join(modifiers, ", "))], " ");
    join([head, cut(details, LONGEST_DETAILS)], ": ")
}

/// Whether the resource says little or nothing apart from its narrative.
pub(super) fn needs_narrative(resource: &Value) -> bool {
    let lacks = |stems: &[&str]| {
        let mut names = resource.as_object().into_iter().flat_map(|parts| parts.keys());
        !names.any(|name| stems.iter().any(|stem| name.starts_with(stem)))
    };
    resource.get("text").is_some()
        && match resource.text("resourceType") {
            "CarePlan" => lacks(&["activity", "description"]),
            "ClinicalImpression" => lacks(&["finding", "summary", "description"]),
            "Composition" => lacks(&["section"]),
            "DiagnosticReport" => lacks(&["result", "conclusion", "presentedForm"]),
            "DocumentReference" | "Media" => lacks(&["content"]),
            "FamilyMemberHistory" => lacks(&["condition"]),
            "Observation" => lacks(&["value", "component", "hasMember", "dataAbsentReason"]),
            "QuestionnaireResponse" => lacks(&["item"]),
            "RiskAssessment" => lacks(&["prediction"]),
            _ => lacks(&["medication"]) && title(resource).is_empty(),
        }
}

fn title(resource: &Value) -> String {
    let named = || TITLES.iter().map(|name| all(resource, name)).find(|it| !it.is_empty());
    let of_each = |list, name| join(resource.each(list).iter().map(|it| all(it, name)), ", ");
    let own = match resource.text("resourceType") {
        "AllergyIntolerance" => named().unwrap_or_else(|| of_each("reaction", "substance")),
        "Composition" | "DocumentReference" => {
            let (kind, name) =
                (all(resource, "type"), all(resource, "title") + &all(resource, "description"));
            if name.contains(&kind) { name } else { join([kind, name], ", ") }
        }
        "DeviceUseStatement" => thing(resource, resource.at("device")),
        "FamilyMemberHistory" => all(resource, "relationship"),
        "Media" => all(resource.at("content"), "title"),
        "NutritionOrder" => {
            let formula = resource.at("enteralFormula");
            let formula = ["baseFormulaType", "baseFormulaProductName"].map(|it| all(formula, it));
            let supplements = ["type", "productName"].map(|it| of_each("supplement", it));
            join([of_each("oralDiet", "type")].into_iter().chain(supplements).chain(formula), ", ")
        }
        "Specimen" => all(resource, "type"),
        _ if resource.get("medicationReference").is_some() => {
            let name = thing(resource, resource.at("medicationReference"));
            if name.is_empty() { "A medicine that the source does not name".into() } else { name }
        }
        _ => String::new(),
    };
    if own.is_empty() { named().unwrap_or_default() } else { own }
}

/// The name of a medicine, a substance or a device.
fn thing(resource: &Value, reference: &Value) -> String {
    let named = |reference: &Value| {
        let found = contained(resource, reference);
        let names =
            [all(found, "code"), all(found, "type"), of_device(found), own_display(reference)];
        names.into_iter().find(|name| !name.is_empty()).unwrap_or_default()
    };
    let found = contained(resource, reference);
    let name = named(reference);
    let ingredients = found.each("ingredient").iter().map(|it| {
        let item = all(it, "itemCodeableConcept") + &named(it.at("itemReference"));
        join([item, all(it, "strength")], " ")
    });
    // A name with a number in it gives the strength already.
    if name.contains(|c: char| c.is_ascii_digit()) && name.contains(char::is_alphabetic) {
        return name;
    }
    join([name].into_iter().chain(ingredients).chain([all(found, "form")]), ", ")
}

fn of_device(device: &Value) -> String {
    join(device.each("deviceName").iter().map(|it| all(it, "name")), ", ")
}

fn contained<'a>(resource: &'a Value, reference: &Value) -> &'a Value {
    let id = reference.text("reference").strip_prefix('#');
    let found = resource.each("contained").iter().find(|it| id == Some(it.text("id")));
    found.unwrap_or(&Value::Null)
}

fn own_display(reference: &Value) -> String {
    if refers_to_record(reference) { String::new() } else { all(reference, "display") }
}

fn modifiers(resource: &Value) -> Vec<String> {
    let resource_type = resource.text("resourceType");
    let mut words = Vec::new();
    let mut flag = |holds: bool, text: &str| words.extend(holds.then(|| text.to_owned()));
    let is_medicine = resource_type.starts_with("Medication");
    let prohibited = if is_medicine { "not to be given" } else { "not to be performed" };
    flag(resource.at("doNotPerform") == true, prohibited);
    flag(resource_type == "FamilyMemberHistory", "a relative, not the patient");
    let focus = resource.each("focus").iter().any(|it| !refers_to_record(it));
    flag(focus, "about someone or something other than the patient");
    flag(resource.at("isSubpotent") == true, "subpotent dose");
    flag(resource.at("primarySource") == false, "reported second-hand");
    let medication = contained(resource, resource.at("medicationReference"));
    flag(medication.text("status") == "entered-in-error", "medicine entered in error");
    let has_ended =
        resource.as_object().into_iter().flatten().any(|(name, _)| name.starts_with("abatement"));
    flag(has_ended && resource.get("clinicalStatus").is_none(), "abated");
    flag(
        holds(resource, &|it| it.get("modifierExtension").is_some()),
        "has a modifier extension that may change its meaning",
    );
    flag(
        holds(resource, &|it| it.get("implicitRules").is_some()),
        "written under implicit rules that may change its meaning",
    );
    flag(
        holds(resource, &|it| it.get("_data").is_some() && it.get("data").is_none()),
        "attachment not available",
    );

    let statuses = [
        "verificationStatus",
        "clinicalStatus",
        "status",
        "docStatus",
        "lifecycleStatus",
        "achievementStatus",
        "intent",
        "actuality",
    ];
    for name in statuses {
        words.extend(status(resource_type, name, resource.at(name)));
    }
    let is_request = matches!(resource_type, "ServiceRequest" | "Goal");
    words.extend(
        is_request.then(|| if resource_type == "Goal" { "goal" } else { "request" }.into()),
    );
    words.push(phrase(
        "reason: {}",
        all(resource, "statusReason") + &choice(resource, "statusReason"),
    ));
    words
}

/// A status in plain words, unless it is the one that a reader assumes.
fn status(resource_type: &str, name: &str, status: &Value) -> Option<String> {
    let mut codings = status.each("coding").iter();
    let standard =
        codings.find(|it| it.text("system").is_empty() || it.text("system").contains("hl7.org/"));
    let code = standard.and_then(|it| it.at("code").as_str()).or(status.as_str());
    let code = code.unwrap_or(concept(status));
    let is_medicine = resource_type.starts_with("Medication");
    Some(match code {
        "" => return None,
        // The course is over.
        "completed"
            if matches!(
                resource_type,
                "MedicationRequest"
                    | "MedicationStatement"
                    | "DeviceUseStatement"
                    | "NutritionOrder"
                    | "CarePlan"
                    | "Goal"
            ) =>
        {
            code.into()
        }
        "plan" if resource_type == "CarePlan" => return None,
        _ if ASSUMED.contains(&code) => return None,
        "unknown" if name == "status" => "status unknown".into(),
        "not-done" if is_medicine || resource_type == "Immunization" => {
            "not done, not given".into()
        }
        "plan" | "proposal" | "option" => format!("{code}, not an order"),
        _ => code.replace('-', " "),
    })
}

fn details(resource: &Value) -> Vec<String> {
    let each =
        |name, words: &dyn Fn(&Value) -> String| join(resource.each(name).iter().map(words), "; ");
    let field = |words, name| phrase(words, all(resource, name));
    match resource.text("resourceType") {
        "AdverseEvent" => vec![
            all(resource, "seriousness"),
            all(resource, "severity"),
            field("outcome {}", "outcome"),
            phrase(
                "suspected: {}",
                each("suspectEntity", &|it| thing(resource, it.at("instance"))),
            ),
        ],
        "AllergyIntolerance" => vec![
            all(resource, "type"),
            field("criticality {}", "criticality"),
            each("reaction", &|it| {
                let substance = Some(all(it, "substance")).filter(|it| *it != title(resource));
                let parts = [all(it, "manifestation"), phrase("({})", all(it, "severity"))];
                join(parts.into_iter().chain(substance.map(|it| phrase("from {}", it))), " ")
            }),
        ],
        "CarePlan" => vec![each("activity", &|it| activity(resource, it.at("detail")))],
        "ClinicalImpression" => {
            vec![all(resource, "summary"), each("finding", &|it| all(it, "itemCodeableConcept"))]
        }
        "Condition" => vec![
            all(resource, "severity"),
            all(resource, "bodySite"),
            each("stage", &|it| all(it, "summary")),
            phrase("abated {}", choice(resource, "abatement")),
        ],
        "DetectedIssue" => vec![field("severity {}", "severity"), all(resource, "detail")],
        "DiagnosticReport" => vec![
            all(resource, "conclusion"),
            all(resource, "conclusionCode"),
            each("result", &|it| match contained(resource, it) {
                Value::Null => own_display(it),
                found => text(found),
            }),
        ],
        "FamilyMemberHistory" => vec![
            each("condition", &|it| join([all(it, "code"), all(it, "outcome")], ", ")),
            field("no history: {}", "dataAbsentReason"),
        ],
        "Goal" => vec![each("target", &|it| join([all(it, "measure"), choice(it, "detail")], " "))],
        "Immunization" => vec![all(resource, "doseQuantity"), all(resource, "subpotentReason")],
        "MedicationAdministration" | "MedicationStatement" => vec![each("dosage", &dosage)],
        "MedicationDispense" | "MedicationRequest" => {
            vec![all(resource, "quantity"), each("dosageInstruction", &dosage)]
        }
        "NutritionOrder" => vec![field("exclude {}", "excludeFoodModifier")],
        "Observation" => vec![
            result(resource),
            each("component", &|it| join([all(it, "code"), result(it)], " ")),
            all(resource, "bodySite"),
        ],
        "Procedure" => vec![
            all(resource, "bodySite"),
            field("outcome {}", "outcome"),
            field("complication {}", "complication"),
        ],
        "QuestionnaireResponse" => vec![answers(resource)],
        "RiskAssessment" => vec![each("prediction", &|it| {
            let probability = phrase("probability {}", choice(it, "probability"));
            join([all(it, "outcome"), all(it, "qualitativeRisk"), probability], ", ")
        })],
        "ServiceRequest" => vec![all(resource, "orderDetail"), all(resource, "bodySite")],
        _ => Vec::new(),
    }
}

fn result(observation: &Value) -> String {
    let interpretations = observation.each("interpretation").iter().map(|it| match concept(it) {
        "H" => "high".into(),
        "HH" => "critically high".into(),
        "L" => "low".into(),
        "LL" => "critically low".into(),
        "N" => "normal".into(),
        "A" => "abnormal".into(),
        "AA" => "critically abnormal".into(),
        _ => any(it),
    });
    let parts = [
        choice(observation, "value"),
        phrase("no value ({})", all(observation, "dataAbsentReason")),
        phrase("({})", join(interpretations, ", ")),
    ];
    join(parts, " ")
}

fn answers(holder: &Value) -> String {
    let items = holder.each("item").iter().flat_map(|item| {
        let given = join(item.each("answer").iter().map(|it| choice(it, "value")), ", ");
        let question = item.at("text").as_str().unwrap_or(item.text("linkId"));
        let own = if given.is_empty() { given } else { format!("{question} {given}") };
        [own].into_iter().chain(item.each("answer").iter().chain([item]).map(answers))
    });
    join(items, "; ")
}

/// `RiskAssessment` as "Risk assessment".
fn in_words(resource_type: &str) -> String {
    let mut words = String::new();
    for letter in resource_type.chars() {
        if letter.is_uppercase() && !words.is_empty() {
            words.extend([' ', letter.to_ascii_lowercase()]);
        } else {
            words.push(letter);
        }
    }
    words
}

fn activity(plan: &Value, detail: &Value) -> String {
    let product =
        all(detail, "productCodeableConcept") + &thing(plan, detail.at("productReference"));
    let what = join([all(detail, "code"), product, all(detail, "description")], ", ");
    let status = status("CarePlan", "status", detail.at("status")).filter(|it| it != "in progress");
    // First, so that cutting the text cannot leave the activity without it.
    let prohibited = (detail.at("doNotPerform") == true).then(|| "not to be performed".to_owned());
    let modifiers = phrase("({})", join(prohibited.into_iter().chain(status), ", "));
    if what.is_empty() { what } else { join([modifiers, what], " ") }
}

fn refers_to_record(element: &Value) -> bool {
    holds(element, &|it| it.text("reference").contains('/'))
}

/// Whether this is true of the element or of any object in it.
fn holds(element: &Value, test: &dyn Fn(&Value) -> bool) -> bool {
    match element {
        Value::Object(parts) => test(element) || parts.values().any(|part| holds(part, test)),
        Value::Array(repeats) => repeats.iter().any(|one| holds(one, test)),
        _ => false,
    }
}

/// Cuts between details or else between words, since half a value would be another value.
fn cut(text: String, longest: usize) -> String {
    let Some(kept) = text.char_indices().nth(longest).and_then(|(end, _)| text.get(..end)) else {
        return text;
    };
    let whole = kept.rsplit_once("; ").or(kept.rsplit_once(' '));
    format!("{} …", whole.map_or(kept, |(whole, _)| whole))
}
