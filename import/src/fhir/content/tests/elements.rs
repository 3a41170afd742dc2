use hospes_resource::references::{self, absent};

use super::*;

#[test]
fn what_identifies_goes_and_what_is_clinical_stays() {
    let clinical = json!({
        "code": {"coding": [{"display": "ECG"}]},
        "effectiveTiming": {"event": ["2024-01-01"], "repeat": {"when": ["WAKE"]}},
        "valueSampledData": {"origin": {"value": 0}, "period": 10, "dimensions": 1, "data": "1 2 E"},
    });
    let mut elements = json!({
        "id": "obs-771203", "meta": {"versionId": "3"}, "identifier": [{"value": "lab-550123"}],
        "text": {"status": "generated", "div": "<div>Ann</div>"},
        "extension": [{"url": "urn:mother", "valueString": "Eve"}, {"url": "urn:fasting", "valueBoolean": true}],
        "contained": [{"resourceType": "RelatedPerson", "id": "r", "name": [{"family": "Okafor"}]}],
        "encounter": {"reference": "Encounter/e1"}, "device": {"reference": "Device/d", "display": "Holter"},
        "performer": [{"reference": "#r"}, {"display": "Nurse Joy"}],
        "note": [{"authorString": "Joy", "text": "Okafor brought lab-550123 for obs-771203."}],
    });
    elements.as_object_mut().unwrap().extend(clinical.as_object().unwrap().clone());
    let line = resource("Observation", elements);
    let mut expected = json!({
        "resourceType": "Observation", "id": "Observation-0", "subject": absent("masked"),
        "extension": [{"url": "urn:fasting", "valueBoolean": true}], "device": {"display": "Holter"},
        "note": [{"text": "[removed] brought [removed] for [removed]."}],
    });
    expected.as_object_mut().unwrap().extend(clinical.as_object().unwrap().clone());
    assert_eq!(content(&rendered(&line, None)), expected);

    let stored = String::from_utf8(draft(&line).0.to_bytes()).unwrap();
    for id in ["771203", "550123", "p1", "e1", "Device/d", "Ann", "Joy"] {
        assert!(!stored.contains(id), "{id} in {stored}");
    }
}

#[test]
fn a_medication_is_written_into_the_record_with_what_it_contains() {
    let medication = json!({"resourceType": "Medication", "id": "m",
        "contained": [{"resourceType": "Substance", "id": "s", "code": {"text": "warfarin"}}],
        "ingredient": [{"itemReference": {"reference": "#s"}, "strength": {
            "numerator": {"value": 5, "unit": "mg"}, "denominator": {"value": 1, "unit": "tablet"}}}]});
    let request = json!({"medicationReference": {"reference": "Medication/m"}});
    let rendered = rendered(&resource("MedicationRequest", request), Some(medication));
    assert_eq!(rendered.text, "warfarin 5 mg per 1 tablet");
    let content = content(&rendered);
    assert_eq!(content["medicationReference"], json!({"reference": "#i1"}));
    assert_eq!(content["contained"][0]["ingredient"][0]["itemReference"]["reference"], "#i1-c1");
    assert_eq!(content["contained"][1]["id"], "i1-c1");
}

#[test]
fn an_attachment_gets_its_data_from_wherever_it_is_held() {
    let binary =
        json!({"resourceType": "Binary", "id": "b", "contentType": "text/plain", "data": "aGk="});
    for (url, contained) in
        [("Binary/b", json!([])), ("#b", json!([binary])), ("data:text/plain,hi", json!([]))]
    {
        let report = json!({"contained": contained, "presentedForm": [{"url": url, "size": 2}, {"url": url}]});
        let rendered = rendered(&resource("DiagnosticReport", report), Some(binary.clone()));
        let form = json!({"contentType": "text/plain", "data": "aGk="});
        assert_eq!(content(&rendered)["presentedForm"], json!([form, form]), "{url}");
    }
}

#[test]
fn data_that_cannot_be_searched_for_names_is_refused() {
    let line = resource("Media", json!({"content": {"data": "Dear Ann White, ..."}}));
    let fault = Draft::of(Resource::parse(&line).unwrap(), &mut |_| None).err().unwrap();
    assert!(fault.why.contains("not in Base64"), "{}", fault.why);
}

#[test]
fn a_section_keeps_its_narrative_without_links() {
    let div = r#"<div xmlns="http://www.w3.org/1999/xhtml"><!-- p1 --><p id="e1">See <a href="Patient/p1">this</a> &amp; <del>that</del><br/></p></div>"#;
    let sections = json!([{"title": "Plan", "text": {"status": "generated", "div": div}}]);
    let letter = json!({"author": [{"reference": "Practitioner/d"}], "section": sections});
    let content = content(&rendered(&resource("Composition", letter), None));
    assert_eq!(content["author"], json!([absent("masked")]));
    assert_eq!(
        content["section"][0]["text"]["div"],
        r#"<div xmlns="http://www.w3.org/1999/xhtml"><p>See this &amp; <del>that</del><br/></p></div>"#
    );
}

/// Each case is a resource with a reference to a withheld record, and the same without it.
#[test]
fn a_withheld_record_leaves_no_sign() {
    let open = json!({"reference": "Condition/open", "display": "Gout"});
    let secret = json!({"reference": "Condition/secret", "display": "HIV"});
    let narrative =
        |status: &str, text: &str| json!({"status": status, "div": format!("<div>{text}</div>")});
    let cases = [
        ("Procedure", json!({"reasonReference": [secret]}), json!({})),
        (
            "Procedure",
            json!({"reasonReference": [secret, open]}),
            json!({"reasonReference": [open]}),
        ),
        (
            "Procedure",
            json!({"extension": [{"url": "urn:due-to", "valueReference": secret}]}),
            json!({}),
        ),
        ("Observation", json!({"focus": [secret]}), json!({})),
        (
            "Condition",
            json!({"stage": [{"type": {"text": "CDC"}, "assessment": [secret]}], "evidence": [{"detail": [secret]}]}),
            json!({}),
        ),
        ("DiagnosticReport", json!({"media": [{"comment": "Kaposi", "link": secret}]}), json!({})),
        (
            "DocumentReference",
            json!({"relatesTo": [{"code": "appends", "target": secret}]}),
            json!({}),
        ),
        (
            "Composition",
            json!({"section": [
                {"title": "Infections", "section": [{"entry": [secret], "text": narrative("generated", "Since 2019")}]},
                {"entry": [secret, open], "text": narrative("additional", "Gout and hiv")},
                {"entry": [secret], "text": narrative("additional", "Walks well")},
            ]}),
            json!({"section": [{"entry": [open]}, {"text": narrative("additional", "Walks well")}]}),
        ),
    ];
    let released = |resource_type: &str, elements| {
        let rendered = rendered(&resource(resource_type, elements), None);
        let mut released = content(&rendered);
        let is_linked = references::is_linked(&format!("{resource_type}-0"), &rendered.content);
        if is_linked {
            references::withhold(&mut released, &|id| id == "Condition-1");
        }
        (released, rendered.text)
    };
    for (resource_type, with, without) in cases {
        assert_eq!(released(resource_type, with), released(resource_type, without));
    }
    let (kept, _) = released("Procedure", json!({"reasonReference": [open]}));
    let reference = json!([{"reference": "Condition/Condition-1", "display": "Gout"}]);
    assert_eq!((&kept["reasonReference"], kept.get("meta")), (&reference, None));
}

#[test]
fn a_reference_that_does_not_resolve_loses_its_display() {
    let reasons =
        json!([{"reference": "Observation/later", "display": "HIV"}, {"display": "Pain"}]);
    let rendered = rendered(&resource("Procedure", json!({"reasonReference": reasons})), None);
    assert_eq!(content(&rendered)["reasonReference"], json!([{"display": "Pain"}]));
}
