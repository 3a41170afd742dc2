//! What the rules protect by content, and how a member changes them.

use std::collections::BTreeSet;
use std::fs;

use hospes_import::sensitivity::{Code, Rules, built_in_beside, codes, place_codes};
use serde_json::{Value, json};

const SNOMED: &str = "http://snomed.info/sct";
const ICD10: &str = "http://hl7.org/fhir/sid/icd-10";

fn condition(concept: Value) -> Value {
    json!({"resourceType": "Condition", "code": concept})
}

fn coded(system: &str, code: &str) -> Value {
    condition(json!({"coding": [{"system": system, "code": code}]}))
}

fn worded(display: &str) -> Value {
    condition(json!({"coding": [{"system": SNOMED, "code": "100000", "display": display}]}))
}

/// Empty if the resource is left open.
fn topic_under(rules: &Rules, resource: &Value) -> String {
    rules.judge(&codes(resource)).map(|finding| finding.topic).unwrap_or_default()
}

fn topic(resource: &Value) -> String {
    topic_under(&Rules::built_in(), resource)
}

fn own(files: &[(&str, &str)]) -> Result<Rules, String> {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    Rules::read(folder.path()).map_err(|error| error.to_string())
}

#[test]
fn a_classification_is_judged_by_range_however_it_is_written() {
    for (system, code, expected) in [
        (ICD10, "F20.0", "psychiatry"),
        (ICD10, "f200", "psychiatry"),
        (ICD10, "F99", "psychiatry"),
        (ICD10, "G00.1", ""),
        (ICD10, "E90", ""),
        (ICD10, "F17.2", ""),
        (ICD10, "G05.1* B23.8†", "hiv"),
        (ICD10, "O03.9", ""),
        (ICD10, "O04.9", "abortion"),
        (ICD10, "Z71.3", ""),
        ("http://hl7.org/fhir/sid/icd-10-cm", "T74.11XA", "abuse"),
        ("http://fhir.de/CodeSystem/bfarm/icd-10-gm", "U60.1!", "hiv"),
        ("https://smt.esante.gouv.fr/terminologie-cim-10", "F10.2", "substance-use"),
        ("urn:oid:2.16.840.1.113883.6.3.2", "A53.9", "sexual-health"),
        ("urn:oid:1.2.276.0.76.5.518", "F32", "psychiatry"),
        ("urn:example:diagnoses", "F32.1", "psychiatry"),
        ("", "Z15.01", "genetics"),
        ("http://www.cms.gov/Medicare/Coding/ICD10", "B2011ZZ", ""),
        ("http://hl7.org/fhir/sid/icd-9-cm", "295.30", "psychiatry"),
        ("http://hl7.org/fhir/sid/icd-9-cm", "29.5", ""),
        ("http://www.whocc.no/atc", "N06AB06", "psychiatry"),
        ("http://www.whocc.no/atc", "J05AR03", "hiv"),
        ("http://www.whocc.no/atc", "J05AE30", ""),
        ("urn:oid:2.16.840.1.113883.6.73", "C07AB02", ""),
    ] {
        assert_eq!(topic(&coded(system, code)), expected, "{system} {code}");
    }
}

#[test]
fn a_display_is_judged_by_whole_words_and_an_exception_hides_only_its_own() {
    for (display, expected) in [
        ("HIV-1 infection", "hiv"),
        ("Hives", ""),
        ("Morphine [Presence] in Urine", "substance-use"),
        ("Morphine 10 MG Oral Tablet", ""),
        ("Provision of hearing aids", ""),
        ("Épisode DÉPRESSIF", "psychiatry"),
        ("ST depression", ""),
        ("Respiratory depression", ""),
        ("Respiratory depression in major depression", "psychiatry"),
        ("Non-alcoholic fatty liver", ""),
        ("Misuses drugs (finding)", "substance-use"),
        ("Drug abuse", "substance-use"),
        ("Victim of intimate partner abuse (finding)", "abuse"),
        ("Spontaneous abortion", ""),
        ("Termination of pregnancy", "abortion"),
        ("BRCA1 gene mutation detected", "genetics"),
        ("SARS-CoV-2 N gene", ""),
        ("HIV infection with psychosis", "psychiatry"),
    ] {
        assert_eq!(topic(&worded(display)), expected, "{display}");
    }
}

#[test]
fn a_concept_counts_wherever_it_says_what_the_resource_is_about() {
    let hiv = json!({"text": "HIV"});
    for parts in [
        json!({"reasonCode": [hiv]}),
        json!({"valueCodeableConcept": hiv}),
        json!({"valueString": "HIV positive"}),
        json!({"component": [{"code": hiv}]}),
        json!({"medicationReference": {"reference": "Medication/1", "display": "Dolutegravir"}}),
        json!({"contained": [{"resourceType": "Medication", "ingredient": [{"itemCodeableConcept": hiv}]}]}),
        json!({"item": [{"item": [{"answer": [{"valueCoding": {"display": "HIV"}}]}]}]}),
        json!({"item": [{"linkId": "1", "text": "Last HIV test"}]}),
        json!({"section": [{"title": "HIV care"}]}),
    ] {
        assert_eq!(topic(&parts), "hiv", "{parts}");
    }
    for parts in [
        json!({"performer": [{"display": "Gene Smith"}]}),
        json!({"result": [{"reference": "Observation/1", "display": "HIV"}]}),
        json!({"dosageInstruction": [{"text": "No alcohol"}]}),
        json!({"valueQuantity": {"value": 1, "system": "http://unitsofmeasure.org", "code": "gene"}}),
    ] {
        assert_eq!(topic(&parts), "", "{parts}");
    }
}

#[test]
fn a_code_without_words_is_protected_unless_something_else_tells_what_it_is() {
    let bare = json!({"system": SNOMED, "code": "58214004"});
    assert_eq!(topic(&condition(json!({"coding": [bare]}))), "unreadable");
    assert_eq!(topic(&condition(json!({"coding": [bare], "text": "Gout"}))), "");
    assert_eq!(topic(&condition(json!({"coding": [bare, {"system": ICD10, "code": "I10"}]}))), "");
    assert_eq!(topic(&coded("http://loinc.org", "8867-4")), "");
}

#[test]
fn allergies_and_ordinary_pregnancies_stay_open() {
    let rules = Rules::built_in();
    let is_open =
        |it: &Value| rules.is_always_open(it["resourceType"].as_str().unwrap(), &codes(it));
    assert!(is_open(&json!({"resourceType": "AllergyIntolerance", "code": {"text": "Abacavir"}})));
    for display in ["Allergy to sertraline", "Normal pregnancy (finding)"] {
        assert!(is_open(&worded(display)) && topic(&worded(display)).is_empty(), "{display}");
    }
    for display in ["Concealed pregnancy", "Schizophrenia; nut allergy", "Gout"] {
        assert!(!is_open(&worded(display)), "{display}");
    }
    assert!(!is_open(&json!({"resourceType": "Procedure", "reasonCode": [{"text": "Pregnancy"}]})));
    let drug = json!({"text": "Sertraline (no known allergy)"});
    let order = json!({"resourceType": "MedicationRequest", "medicationCodeableConcept": drug});
    assert_eq!(topic(&order), "psychiatry");
}

#[test]
fn a_place_is_judged_by_its_specialty_or_name() {
    let role = "http://terminology.hl7.org/CodeSystem/v3-RoleCode";
    for (place, expected) in [
        (json!({"name": "Kinder- und Jugendpsychiatrie"}), Some("psychiatry")),
        (json!({"type": [{"coding": [{"system": role, "code": "SURF"}]}]}), Some("substance-use")),
        (json!({"serviceType": {"text": "Sexual health"}}), Some("sexual-health")),
        (json!({"name": "Huntington Hospital"}), None),
    ] {
        let finding = Rules::built_in().judge_place(&place_codes(&place));
        assert_eq!(finding.map(|it| it.topic).as_deref(), expected, "{place}");
    }
}

#[test]
fn stored_codes_come_back_whole_and_hold_no_typed_number() {
    let codings = json!([{"system": SNOMED, "code": "58214004"}, {"system": "urn:x", "code": "a"}]);
    let mut resource = condition(json!({"coding": codings}));
    resource["valueString"] = json!("HIV/123-45-6789 and 85 07 30 033 61");
    let stored = serde_json::to_string(&codes(&resource)).unwrap();
    assert_eq!(serde_json::from_str::<Vec<Code>>(&stored).unwrap(), codes(&resource));
    assert!(stored.contains("\"HIV and\"") && !stored.contains("snomed"), "{stored}");
}

#[test]
fn a_members_file_replaces_only_the_built_in_table_of_its_name() {
    let rules = own(&[("HIV.csv", "action;match;value\nprotect;words;gout\n")]).unwrap();
    let finding = rules.judge(&codes(&worded("Gout"))).unwrap();
    assert_eq!((&*finding.topic, &*finding.rule), ("hiv", "HIV.csv, line 2: words gout"));
    assert_eq!(topic_under(&rules, &worded("AIDS")), "");
    assert_eq!(topic_under(&rules, &worded("Psychosis")), "psychiatry");
    assert_ne!(rules.digest(), Rules::built_in().digest());
    assert_eq!(
        own(&Vec::from_iter(built_in_beside(&Default::default()))).unwrap().digest(),
        Rules::built_in().digest()
    );
}

#[test]
fn a_typing_error_in_a_rule_is_refused_with_its_place() {
    for (row, expected) in [
        ("protcet,words,gout", "column action: write protect"),
        ("protect,icd10x,F20", "column match: write a system's URI"),
        ("protect,icd-10,FF0", "column value: this is none of the system's codes"),
        ("protect,icd-10,F20 F21", "column value: this is none"),
        ("protect,icd-10,F29-F20", "column value: the range ends before"),
        ("protect,icd-9,42", "column value: this is none"),
        ("protect,snomed,8.64E+07", "column value: this is none"),
        ("protect,words,a | b", "column value: a word has only"),
        ("protect,words,", "column value: words are missing"),
        (",words,gout", "column action"),
    ] {
        let error = own(&[("hiv.csv", &format!("action,match,value\n{row}\n"))]).unwrap_err();
        assert!(error.contains(&format!("hiv.csv, line 2, {expected}")), "{error}");
    }
    assert!(own(&[("hiv.cvs", "")]).unwrap_err().contains("a rule file is a table"));
}

#[test]
fn a_value_set_protects_its_codes_or_says_why_it_cannot() {
    let read = |mut set: Value| {
        set["resourceType"] = json!("ValueSet");
        own(&[("psychiatry.ours.json", &set.to_string())])
    };
    let listed = |codes: &[&str]| {
        let concepts: Vec<_> = codes.iter().map(|code| json!({"code": code})).collect();
        json!({"system": "urn:x", "concept": concepts})
    };
    let below = |system| json!({"system": system, "filter": [{"property": "concept", "op": "is-a", "value": "G30"}]});
    let compose =
        json!({"include": [listed(&["a", "b"]), below(ICD10)], "exclude": [listed(&["b"])]});
    let rules = read(json!({"compose": compose})).unwrap();
    let topics = [("urn:x", "a"), ("urn:x", "b"), (ICD10, "G30.1"), (ICD10, "F20")]
        .map(|(system, code)| topic_under(&rules, &coded(system, code)));
    assert_eq!(topics, ["psychiatry", "", "psychiatry", "psychiatry"]);

    let (compose, nested) = (
        json!({"include": [below(SNOMED)]}),
        json!([{"contains": [{"system": "urn:x", "code": "c"}]}]),
    );
    let rules = read(json!({"compose": compose, "expansion": {"contains": nested}})).unwrap();
    assert_eq!(topic_under(&rules, &coded("urn:x", "c")), "psychiatry");
    for (set, expected) in [
        (json!({"compose": compose}), "compose.include[0] has a filter"),
        (json!({"compose": {"include": [{"valueSet": ["urn:y"]}]}}), "another ValueSet"),
        (json!({"compose": {"include": [{"system": "urn:x", "concpet": []}]}}), "concpet"),
        (json!({"expansion": {"total": 9, "contains": nested}}), "only part"),
        (json!({}), "no codes"),
    ] {
        let error = read(set).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn of_syntheas_conditions_only_the_sensitive_ones_are_closed() {
    let Some(folder) = hospes_testdata::shared("fhir") else { return };
    let export = fs::read_to_string(folder.join("Condition.000.ndjson")).unwrap();
    let judged = export.lines().map(|line| {
        let condition: Value = serde_json::from_str(line).unwrap();
        (condition["code"]["coding"][0]["code"].as_str().unwrap().to_owned(), topic(&condition))
    });
    let judged = BTreeSet::from_iter(judged);
    let closed = judged.iter().filter(|(_, topic)| !topic.is_empty());
    // Model-labelled: unhealthy drinking, drug misuse, partner abuse and severe anxiety.
    let sensitive = [
        "10939881000119105 substance-use",
        "361055000 substance-use",
        "706893006 abuse",
        "80583007 psychiatry",
    ];
    assert_eq!(Vec::from_iter(closed.map(|(code, topic)| format!("{code} {topic}"))), sensitive);
    assert_eq!(judged.len(), 92);
}
