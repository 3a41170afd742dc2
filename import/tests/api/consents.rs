//! FHIR Consent, as blocks and consents.

use std::{env, fs};

use hospes_import::{Load, Note};
use serde_json::{Value, json};

use crate::member::Member;
use crate::resources::*;

const ONE: &str = "text:1";
const EVERYONE: [&str; 2] = ["block *", "block north"];

fn hospital() -> Member {
    let mut member = Member::new();
    let by_d2 = json!({"performer": [to("Practitioner/d2")], "effectiveDateTime": "2020-05-01"});
    member.import(&[
        patient(1),
        doctor("d1"),
        doctor("d2"),
        role("d1", "Location/b4"),
        resource("Practitioner/outside", json!({})),
        resource("CareTeam/vague", json!({"participant": [{"member": {"display": "Dr Who"}}]})),
        resource("Organization/heart", json!({"name": "Heart", "type": [coded("dept")]})),
        resource("Organization/far", json!({"name": "Far"})),
        place("b4", "wa"),
        with(role("d2", "Location/b4"), json!({"organization": to("Organization/heart")})),
        resource("CareTeam/t", json!({"participant": [{"member": to("Practitioner/d2")}]})),
        encounter("e", json!({})),
        observation("pulse", by_d2),
        labelled(
            observation(
                "mood",
                json!({"encounter": to("Encounter/e"), "effectiveDateTime": "2024"}),
            ),
            "PSY",
        ),
    ]);
    member
}

fn actor(role: &str, name: &str) -> Value {
    json!([{"role": coded(role), "reference": to(name)}])
}

/// The rows of a Consent, and whether the load names it.
#[track_caller]
fn check(member: &mut Member, elements: Value, rows: &[&str], is_named: bool) {
    let report = member.import(&[consent(elements.clone())]);
    assert_eq!(member.rows(ONE), rows, "{elements}");
    let named = notes(&report).contains("all.ndjson, line 1 (Consent/c1): this Consent ");
    assert_eq!(named, is_named, "{elements}: {}", notes(&report));
}

#[test]
fn a_denial_blocks_at_least_what_it_says() {
    let south =
        json!([{"reference": {"identifier": {"system": "urn:hospes:member", "value": "south"}}}]);
    let d1 = actor("PRCP", "Practitioner/d1");
    let data = |meaning, name| json!([{"meaning": meaning, "reference": to(name)}]);
    let cases: &[(Value, &[&str], bool)] = &[
        (json!({}), &["block *"], false),
        (json!({"actor": d1}), &["block d1"], false),
        (
            json!({"actor": south, "securityLabel": [label("PSY")]}),
            &["block south psychiatric"],
            false,
        ),
        (
            json!({"actor": actor("PRCP", "Organization/heart")}),
            &["block b4", "block heart"],
            false,
        ),
        (json!({"actor": actor("PRCP", "CareTeam/t")}), &["block d2"], false),
        (json!({"actor": actor("PRCP", "RelatedPerson/son")}), &[], false),
        (json!({"data": data("instance", "Observation/pulse")}), &["block pulse"], false),
        (json!({"action": [coded("correct")]}), &[], false),
        (
            json!({"provision": [{"type": "permit", "purpose": [{"code": "ETREAT"}]}]}),
            &["block * yields"],
            false,
        ),
        (json!({"actor": actor("PRCP", "Organization/far")}), &["block *", "block far"], true),
        (json!({"actor": actor("PRCP", "Practitioner/unknown")}), &EVERYONE, true),
        (
            json!({"securityLabel": [label("HIV")]}),
            &["block psychiatric", "block restricted"],
            true,
        ),
        (json!({"securityLabel": [label("R")], "actor": d1}), &["block d1"], true),
        (json!({"securityLabel": [label("R")]}), &EVERYONE, true),
        (json!({"purpose": [{"code": "HRESCH"}]}), &["block *"], true),
        (json!({"actor": actor("PRCP", "Practitioner/outside")}), &["block", "block *"], true),
        (json!({"actor": actor("PRCP", "CareTeam/vague")}), &EVERYONE, true),
        (
            json!({"class": [{"code": "Observation"}]}),
            &["block *", "block mood", "block pulse"],
            true,
        ),
        (json!({"class": [{"code": "Condition"}], "actor": d1}), &["block d1"], true),
        (
            json!({"dataPeriod": {"start": "2024-06", "end": "2025"}}),
            &["block *", "block mood"],
            true,
        ),
        (json!({"actor": actor("AUT", "Practitioner/d2")}), &["block *", "block pulse"], true),
        (
            json!({"actor": actor("PROV", "Practitioner/d2")}),
            &["block *", "block d2", "block pulse"],
            true,
        ),
        (json!({"data": data("dependents", "Encounter/e")}), &["block *", "block mood"], true),
        (
            json!({"data": data("related", "Task/t")}),
            &["block *", "block mood", "block pulse"],
            true,
        ),
    ];
    let mut member = hospital();
    for (provision, rows, is_named) in cases {
        check(
            &mut member,
            json!({"provision": with(provision.clone(), json!({"type": "deny"}))}),
            rows,
            *is_named,
        );
    }
}

#[test]
fn a_permit_never_opens_more_than_it_says() {
    let d1 = actor("IRCP", "Practitioner/d1");
    let by_label = |codes: &[&str]| json!({"actor": d1, "securityLabel": Vec::from_iter(codes.iter().map(|it| label(it)))});
    let cases: &[(Value, &[&str], bool)] = &[
        (json!({"actor": d1}), &["consent d1"], false),
        (by_label(&["PSY"]), &["consent d1 psychiatric"], false),
        (by_label(&["N"]), &["consent d1 somatic"], false),
        (
            by_label(&["R"]),
            &["consent d1 psychiatric", "consent d1 restricted", "consent d1 somatic"],
            false,
        ),
        (by_label(&["V"]), &["consent d1"], false),
        (
            json!({"actor": d1, "provision": [{"type": "deny", "securityLabel": [label("PSY")]}]}),
            &["block d1 psychiatric", "consent d1"],
            false,
        ),
        (by_label(&["L"]), &[], true),
        (by_label(&["N", "PSY"]), &[], true),
        (by_label(&["HIV"]), &[], true),
        (json!({"actor": actor("INF", "Practitioner/d1")}), &[], true),
        (json!({"actor": actor("WIT", "Practitioner/d1")}), &[], true),
        (json!({"actor": actor("PRCP", "Organization/far")}), &[], true),
        (json!({"actor": d1, "class": [{"code": "Observation"}]}), &[], true),
        (json!({"actor": d1, "purpose": [{"code": "HRESCH"}]}), &[], true),
        (json!({"actor": d1, "purpose": [{"code": "ETREAT"}]}), &[], true),
        (json!({"actor": d1, "modifierExtension": [{"url": "urn:unless"}]}), &[], true),
    ];
    let mut member = hospital();
    for (provision, rows, is_named) in cases {
        check(
            &mut member,
            json!({"provision": with(provision.clone(), json!({"type": "permit"}))}),
            rows,
            *is_named,
        );
    }
}

#[test]
fn a_root_with_no_type_is_an_exception_to_the_policy() {
    let (d1, custodian) = (actor("PRCP", "Practitioner/d1"), actor("CST", "Organization/far"));
    let cases: &[(&str, Value, &[&str], bool)] = &[
        ("OPTIN", Value::Null, &["consent *"], false),
        ("OPTIN", json!({"period": {"end": "2030"}}), &["consent *"], false),
        (
            "OPTIN",
            json!({"provision": [{"type": "deny", "actor": d1}]}),
            &["block d1", "consent *"],
            false,
        ),
        ("OPTIN", json!({"type": "deny", "actor": d1}), &["block d1", "consent *"], false),
        ("OPTIN", json!({"actor": d1}), &["block d1"], true),
        ("OPTIN", json!({"actor": custodian}), &["block *"], true),
        ("OPTOUT", Value::Null, &["block *"], false),
        ("OPTOUT", json!({"actor": custodian}), &["block *"], false),
        (
            "OPTOUT",
            json!({"actor": custodian, "purpose": [{"code": "ETREAT"}]}),
            &["block * yields"],
            false,
        ),
        ("OPTOUT", json!({"actor": d1}), &["block *"], true),
        ("OPTOUT", json!({"action": [coded("collect")]}), &["block *"], true),
        ("other", Value::Null, &["block *"], true),
    ];
    let mut member = hospital();
    for (rule, provision, rows, is_named) in cases {
        check(
            &mut member,
            json!({"policyRule": coded(rule), "provision": provision}),
            rows,
            *is_named,
        );
    }
    // The opt-out outlasts the exception that is made to it.
    let exception = json!({"type": "permit", "actor": d1, "period": {"end": "2025"}});
    check(
        &mut member,
        json!({"policyRule": coded("OPTOUT"), "provision": exception}),
        &["block *", "consent d1"],
        true,
    );
    assert_eq!(
        sorted(member.facts(ONE).iter().map(|it| it.period.end.is_some().to_string())),
        ["false", "true"]
    );
    check(&mut member, json!({"policyRule": coded("OPTOUT"), "status": "inactive"}), &[], false);
}

#[test]
fn a_consent_follows_what_is_loaded_after_it() {
    let mut member = hospital();
    let denial = json!({"provision": {"type": "deny", "actor": actor("PRCP", "Practitioner/d0")}});
    check(&mut member, denial, &EVERYONE, true);
    member.import(&[doctor("d0"), role("d0", "Location/b4")]);
    assert_eq!(member.rows(ONE), ["block d0"]);

    let denial = json!({"provision": {"type": "deny", "class": [{"code": "Condition"}]}});
    check(&mut member, denial, &["block *"], true);
    member.import(&[resource(
        "Condition/c",
        json!({"subject": to("Patient/p1"), "code": {"text": "gout"}}),
    )]);
    assert_eq!(member.rows(ONE), ["block *", "block gout"]);

    let denial = json!({"provision": {"type": "deny", "securityLabel": [label("PSY")]}});
    check(&mut member, denial, &["block psychiatric"], false);
    member.import(&[observation("lost", json!({"encounter": to("Encounter/missing")}))]);
    assert_eq!(member.rows(ONE), ["block lost", "block psychiatric"]);

    let permit = json!({"type": "permit", "actor": actor("PRCP", "Practitioner/d1"), "securityLabel": [label("PSY")]});
    check(&mut member, json!({"provision": permit}), &["consent d1 psychiatric"], false);
    let report = member.import(&[labelled(encounter("e", json!({})), "HIV")]);
    assert!(member.rows(ONE).is_empty() && notes(&report).contains("of an earlier load"));

    check(&mut member, json!({"policyRule": coded("OPTOUT")}), &["block *"], false);
    member.import(&[deletion("Patient/p1")]);
    assert_eq!(member.rows(ONE), ["block *"], "another source may have records of theirs");
}

/// `.ci/run` unpacks the package `hl7.fhir.r4.examples`.
#[test]
fn the_examples_of_r4_load_and_each_refusal_blocks() {
    let examples = env::var_os("HOSPES_R4_EXAMPLES").map(std::path::PathBuf::from);
    let is_there =
        hospes_testdata::available(examples.is_some(), "R4's examples in HOSPES_R4_EXAMPLES");
    let Some(examples) = examples.filter(|_| is_there) else { return };
    let read = |name: &str| -> Value {
        serde_json::from_slice(&fs::read(examples.join(format!("{name}.json"))).unwrap()).unwrap()
    };
    let refusals = [
        "-Emergency",
        "-Out",
        "-grantor",
        "-notAuthor",
        "-notOrg",
        "-notThem",
        "-notThis",
        "-pkb",
        "-signature",
    ];
    // The narrative of notTime is a refusal, but its elements are those of basic, which permits.
    for name in refusals.into_iter().chain(["-basic", "-notTime", "-smartonfhir"]) {
        let consent = read(&format!("Consent-consent-example{name}"));
        let patient = resource(
            consent["patient"]["reference"].as_str().unwrap(),
            json!({"identifier": [number("1")]}),
        );
        let mut member = Member::new();
        let report = member.import_with(Load::default(), std::slice::from_ref(&consent)).unwrap();
        assert!(matches!(report.notes[0], Note::ConsentAdjusted { .. }), "{name}");
        member.import(&[patient, read("Organization-f001"), read("Practitioner-f204")]);
        let rows = member.rows(ONE);
        assert!(!rows.is_empty(), "{name}");
        assert_eq!(
            rows.iter().any(|row| row.starts_with("block")),
            refusals.contains(&name),
            "{name}: {rows:?}"
        );
    }
}
