//! FHIR Consent, as blocks and consents.

use hospes_store::Detail;
use serde_json::{Value, json};

use crate::member::{ANN, Member};

/// Loads a Consent, and describes the patient's facts.
fn load(member: &mut Member, more: Value) -> Result<Vec<String>, String> {
    let mut consent = json!({"resourceType": "Consent", "id": "c1", "status": "active",
        "scope": {"coding": [{"code": "patient-privacy"}]}, "patient": {"reference": "Patient/p1"}});
    consent.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    let resources = [
        consent,
        json!({"resourceType": "Patient", "id": "p1",
            "identifier": [{"system": "http://hl7.org/fhir/sid/us-ssn", "value": "999511343"}]}),
        json!({"resourceType": "Practitioner", "id": "d1",
            "identifier": [{"system": "http://hl7.org/fhir/sid/us-npi", "value": "9999974493"}]}),
        json!({"resourceType": "Organization", "id": "unit", "name": "Heart",
            "type": [{"coding": [{"code": "dept"}]}]}),
        json!({"resourceType": "Organization", "id": "far", "name": "Far"}),
        json!({"resourceType": "Observation", "id": "o1", "subject": {"reference": "Patient/p1"}}),
    ];
    member.load(&[("all.ndjson", &resources.map(|it| format!("{it}\n")).concat())])?;
    let record = member.record_ids(ANN).remove(0);
    let describe = |fact: hospes_store::Fact| {
        let words = match &fact.detail {
            Detail::Block(it) => {
                let yields = if it.yields { "yields" } else { "" };
                vec!["block", &it.department, &it.member, &it.domain, &it.record, yields]
            }
            Detail::Consent(it) => vec!["consent", &it.member, &it.domain],
            other => panic!("{other:?}"),
        };
        let doctor = fact.practitioner.map_or("", |_| "doctor");
        let end = fact.period.end.map(|end| end.to_string()).unwrap_or_default();
        let words = words.into_iter().chain([doctor, &end]).filter(|word| !word.is_empty());
        words.collect::<Vec<_>>().join(" ").replace(&record, "o1")
    };
    let mut facts: Vec<_> = member.facts(ANN).into_iter().map(describe).collect();
    facts.sort();
    Ok(facts)
}

fn actor(reference: &str) -> Value {
    json!([{"role": {"coding": [{"code": "PRCP"}]}, "reference": {"reference": reference}}])
}

#[test]
fn provisions_become_rows_that_each_edition_replaces() {
    let south =
        json!([{"reference": {"identifier": {"system": "urn:hospes:member", "value": "south"}}}]);
    let (doctor, psychiatric) = (actor("Practitioner/d1"), json!([{"code": "PSY"}]));
    let data = json!([{"meaning": "instance", "reference": {"reference": "Observation/o1"}}]);
    let cases: [(Value, &[&str]); 13] = [
        (json!({"type": "deny"}), &["block *"]),
        (json!({"type": "deny", "actor": doctor}), &["block doctor"]),
        (json!({"type": "deny", "actor": actor("Organization/unit")}), &["block heart"]),
        (json!({"type": "deny", "actor": actor("Organization/far")}), &["block *", "block far"]),
        (
            json!({"type": "deny", "actor": south, "securityLabel": psychiatric}),
            &["block south psychiatric"],
        ),
        (json!({"type": "deny", "data": data}), &["block o1"]),
        (
            json!({"type": "deny", "provision": [{"type": "permit", "purpose": [{"code": "ETREAT"}]}]}),
            &["block * yields"],
        ),
        (
            json!({"type": "permit", "actor": doctor, "period": {"end": "2025"},
                "provision": [{"type": "deny", "securityLabel": psychiatric}]}),
            &[
                "block psychiatric doctor 2025-12-31T23:00:00Z",
                "consent doctor 2025-12-31T23:00:00Z",
            ],
        ),
        (json!({"type": "permit", "actor": south}), &["consent south"]),
        // As rows, these would permit more than the patient did.
        (json!({"type": "permit", "actor": doctor, "data": data}), &[]),
        (json!({"type": "permit", "actor": doctor, "securityLabel": [{"code": "HIV"}]}), &[]),
        (json!({"type": "permit", "actor": actor("Organization/far")}), &[]),
        (json!({"type": "permit", "purpose": [{"code": "HRESCH"}]}), &[]),
    ];
    let mut member = Member::new();
    for (provision, expected) in cases {
        assert_eq!(
            load(&mut member, json!({"provision": provision})).unwrap(),
            expected,
            "{provision}"
        );
    }
    let by_class = json!({"provision": {"type": "deny", "class": [{"code": "Observation"}]}});
    assert!(load(&mut member, by_class).is_err());
}

#[test]
fn the_policy_rule_is_the_base_and_only_an_active_consent_counts() {
    let mut member = Member::new();
    let rule = |code, status| json!({"status": status, "policyRule": {"coding": [{"code": code}]}});
    assert_eq!(load(&mut member, rule("OPTIN", "active")).unwrap(), ["consent *"]);
    assert_eq!(load(&mut member, rule("OPTOUT", "active")).unwrap(), ["block *"]);
    assert_eq!(load(&mut member, rule("OPTOUT", "inactive")).unwrap(), [""; 0]);
}

#[test]
fn an_unclear_will_is_refused() {
    let related = json!([{"meaning": "related", "reference": {"reference": "Encounter/e1"}}]);
    let cases = [
        (json!({"actor": actor("Practitioner/d1")}), "permit or deny"),
        (json!({"type": "deny", "actor": actor("Practitioner/gone")}), "not in the export"),
        (json!({"type": "deny", "actor": actor("CareTeam/t1")}), "Practitioner or an Organization"),
        (json!({"type": "deny", "data": related}), "list each one"),
    ];
    for (provision, words) in cases {
        let error = load(&mut Member::new(), json!({"provision": provision})).unwrap_err();
        assert!(error.contains(words), "{error}");
    }
}
