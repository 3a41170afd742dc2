//! An entry as a FHIR R4 AuditEvent, after IHE's Basic Audit Log Patterns (BALP).
//!
//! Records that go to a peer are a privacy disclosure, and any other request for records is a
//! query. BALP's query must have succeeded, so a denial has its shape and claims no profile.

use data_encoding::BASE64;
use hospes_crypto::LocalId;
use serde_json::{Value, json};

use crate::{Actor, Entry, Event, Flag, Logged, Opened};

const BALP: &str = "https://profiles.ihe.net/ITI/BALP/StructureDefinition/IHE.BasicAudit.";
const DICOM: &str = "http://dicom.nema.org/resources/ontology/DCM";
const TERMINOLOGY: &str = "http://terminology.hl7.org/CodeSystem/";
const SOURCE: &str = "110153";
const DESTINATION: &str = "110152";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Pattern {
    Query,
    Disclosure,
    Other,
}

pub(super) fn audit_event(member: &str, Logged { sequence, time, entry }: &Logged) -> Value {
    let pattern = match entry.is_request() && entry.event == Event::Decision {
        true if entry.is_access() && entry.actor.member != member => Pattern::Disclosure,
        true => Pattern::Query,
        false => Pattern::Other,
    };
    let profile = match pattern {
        _ if entry.is_denial() || entry.patient.is_none() => None,
        Pattern::Query => Some("PatientQuery"),
        Pattern::Disclosure => Some("PrivacyDisclosure.Source"),
        Pattern::Other => None,
    };
    let (kind, subtype, action) = classify(pattern, entry.event);
    let mut event = json!({
        "resourceType": "AuditEvent",
        "id": format!("{member}-{sequence}"),
        "meta": { "profile": [profile.map(|profile| format!("{BALP}{profile}"))] },
        "type": kind,
        "subtype": [subtype, coding("urn:hospes:event", entry.event.name())],
        "action": action,
        "recorded": time,
        "outcome": if entry.is_denial() { "4" } else { "0" },
        "outcomeDesc": entry.summary(),
        "purposeOfEvent": purposes(entry),
        "agent": agents(member, pattern, entry),
        "source": { "site": member, "observer": organisation(member) },
        "entity": entities(member, pattern, entry),
    });
    prune(&mut event);
    event
}

/// The type, the standard subtype if there is one, and the action.
fn classify(pattern: Pattern, event: Event) -> (Value, Value, &'static str) {
    let (dicom, lifecycle) = (|code| coding(DICOM, code), |code| hl7("iso-21089-lifecycle", code));
    let (authentication, alert) = (dicom("110114"), dicom("110113"));
    match (pattern, event) {
        (Pattern::Query, _) => {
            let search = coding("http://hl7.org/fhir/restful-interaction", "search");
            (hl7("audit-event-type", "rest"), search, "E")
        }
        (Pattern::Disclosure, _) => (dicom("110106"), lifecycle("disclose"), "R"),
        (_, Event::SignIn) => (authentication, dicom("110122"), "E"),
        (_, Event::Token) => (authentication, Value::Null, "E"),
        (_, Event::Decision) => (alert, Value::Null, "E"),
        (_, Event::Exception) => (alert, dicom("110127"), "E"),
        (_, Event::Call) => (alert, dicom("110132"), "E"),
        (_, Event::Administration) => (alert, dicom("110129"), "E"),
        (_, Event::LogRead) => (dicom("110101"), Value::Null, "R"),
        (_, Event::Verdict) => (lifecycle("verify"), Value::Null, "C"),
        (_, Event::Issue | Event::Acceptance) => (lifecycle("pseudonymize"), Value::Null, "E"),
        (_, Event::Recovery | Event::Conversion) => (lifecycle("reidentify"), Value::Null, "E"),
        (_, Event::Receipt) => (dicom("110107"), lifecycle("receive"), "R"),
        (_, Event::Translation) => (lifecycle("transform"), Value::Null, "E"),
    }
}

/// The codings of one concept are synonyms, so each purpose has its own.
fn purposes(entry: &Entry) -> Value {
    let reason = |code, holds: bool| holds.then(|| hl7("v3-ActReason", code));
    let granted = entry.event == Event::Exception && entry.refused.is_none();
    json!([
        { "coding": [reason("TREAT", entry.purpose == "treatment")], "text": entry.purpose },
        { "coding": [reason("BTG", granted || entry.is_exception())], "text": entry.reason },
        { "coding": [reason("ETREAT", entry.honours(Flag::Emergency))] },
    ])
}

fn agents(member: &str, pattern: Pattern, entry: &Entry) -> Value {
    // In a query the one who asks is the source, and in a disclosure the one who answers.
    let (asking, answering) = match pattern {
        Pattern::Disclosure => (DESTINATION, SOURCE),
        Pattern::Query | Pattern::Other => (SOURCE, DESTINATION),
    };
    let agent = |role, who: Value, name: &str| {
        json!({
            "type": { "coding": [coding(DICOM, role)] },
            "who": who,
            "requestor": false,
            "network": { "address": format!("spiffe://{name}"), "type": "5" },
        })
    };
    let party = |role, member: &str| agent(role, organisation(member), member);
    let origin = Some(entry.actor.member.as_str()).filter(|origin| !origin.is_empty());
    let asking = match (origin.unwrap_or(member), entry.actor.through.as_str()) {
        (origin, through) if origin != member || through.is_empty() => party(asking, origin),
        // Within the member, the client is the service that carried the request.
        (_, service) => {
            let name = service.trim_start_matches("spiffe://");
            agent(asking, identified("urn:hospes:service", name), name)
        }
    };
    json!([asking, party(answering, member), user(member, entry)])
}

fn user(member: &str, entry: &Entry) -> Option<Value> {
    let Actor { user, name, practitioner, posts, .. } = &entry.actor;
    let who = match practitioner {
        Some(id) => person("Practitioner", member, *id),
        None if user.trim().is_empty() => return None,
        None => json!({ "display": user }),
    };
    let roles = posts.iter().map(|post| match post.department.as_str() {
        "" => json!({ "text": post.role }),
        department => json!({ "text": format!("{} in {department}", post.role) }),
    });
    let policy = Some(&entry.policy).filter(|digest| !digest.is_empty());
    Some(json!({
        "type": { "coding": [hl7("v3-ParticipationType", "IRCP")] },
        "role": Vec::from_iter(roles),
        "who": who,
        "altId": user,
        "name": name,
        "requestor": true,
        "purposeOfUse": purposes(entry),
        "policy": [policy.map(|digest| format!("urn:hospes:policy:{digest}"))],
    }))
}

fn entities(member: &str, pattern: Pattern, entry: &Entry) -> Vec<Value> {
    let mut entities = Vec::from_iter(entry.patient.map(|id| {
        json!({
            "what": person("Patient", member, id),
            "type": hl7("audit-entity-type", "1"),
            "role": hl7("object-role", "1"),
        })
    }));
    if pattern == Pattern::Query {
        let query = entry.patient.map_or("records".into(), |id| format!("records?patient={id}"));
        entities.push(json!({
            "type": hl7("audit-entity-type", "2"),
            "role": hl7("object-role", "24"),
            "query": BASE64.encode(query.as_bytes()),
        }));
    }
    entities.extend(entry.opened.iter().map(|opened| record(member, opened)));

    let mut rest = Vec::from_iter(entry.details.clone());
    rest.extend(entry.tickets.iter().map(|(end, id)| (format!("ticket {end}"), id.clone())));
    rest.extend(entry.denied.map(|count| ("denied".into(), count.to_string())));
    rest.extend(entry.batch.iter().map(|batch| ("batch".into(), json!(batch).to_string())));
    rest.extend(entry.review.iter().map(|flag| ("flag".into(), flag.name().into())));
    rest.push(("through".into(), entry.actor.through.clone()));
    let rest = details(rest.iter().map(|(name, value)| (name.as_str(), value.as_str())));
    if !rest.is_empty() {
        entities.push(json!({ "type": hl7("audit-entity-type", "4"), "detail": rest }));
    }
    entities
}

fn record(member: &str, record: &Opened) -> Value {
    let labels = [("domain", record.domain.as_str()), ("category", &record.category)];
    let rules = record.rules.iter().map(|rule| ("rule", rule.as_str()));
    let exception = record.exception.then_some(("exception", "true"));
    json!({
        "what": identified(&format!("urn:hospes:record:{member}"), &record.id),
        "type": coding("http://hl7.org/fhir/resource-types", "DocumentReference"),
        "role": hl7("object-role", "4"),
        "detail": details(labels.into_iter().chain(rules).chain(exception)),
    })
}

fn details<'a>(pairs: impl Iterator<Item = (&'a str, &'a str)>) -> Vec<Value> {
    let whole = pairs.filter(|(name, value)| !clean(name).is_empty() && !clean(value).is_empty());
    whole.map(|(name, value)| json!({ "type": name, "valueString": value })).collect()
}

fn person(kind: &str, member: &str, id: LocalId) -> Value {
    let system = format!("urn:hospes:context:{member}");
    json!({ "type": kind, "identifier": { "system": system, "value": id } })
}

fn organisation(member: &str) -> Value {
    identified("urn:hospes:member", member)
}

fn identified(system: &str, value: &str) -> Value {
    json!({ "identifier": { "system": system, "value": value } })
}

fn hl7(system: &str, code: &str) -> Value {
    coding(&format!("{TERMINOLOGY}{system}"), code)
}

fn coding(system: &str, code: &str) -> Value {
    json!({ "system": system, "code": code })
}

/// FHIR forbids empty elements. Returns whether anything is left.
fn prune(value: &mut Value) -> bool {
    match value {
        Value::Null => false,
        Value::Bool(_) | Value::Number(_) => true,
        Value::String(text) => {
            *text = clean(text);
            !text.is_empty()
        }
        Value::Array(items) => {
            items.retain_mut(prune);
            !items.is_empty()
        }
        Value::Object(fields) => {
            fields.retain(|_, field| prune(field));
            !fields.is_empty()
        }
    }
}

/// FHIR's strings have no control characters, and no unusual spaces.
fn clean(text: &str) -> String {
    text.replace(|c: char| c.is_control() || c.is_whitespace(), " ").trim().into()
}
