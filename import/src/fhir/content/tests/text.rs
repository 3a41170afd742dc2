use super::*;

fn coded(code: &str) -> Value {
    json!({"coding": [{"code": code}]})
}

#[test]
fn the_text_carries_what_changes_the_meaning() {
    let (mi, drug) = (json!({"text": "Infarction"}), json!({"text": "warfarin"}));
    let mg = |value: u32| json!({"value": value, "unit": "mg"});
    let cases = [
        (
            "Condition",
            json!({"code": mi, "clinicalStatus": coded("active"), "verificationStatus": coded("confirmed")}),
            "Infarction",
        ),
        (
            "Condition",
            json!({"code": mi, "verificationStatus": coded("refuted")}),
            "Infarction (refuted)",
        ),
        (
            "Condition",
            json!({"code": mi, "verificationStatus": {"text": "ruled out"}}),
            "Infarction (ruled out)",
        ),
        (
            "Condition",
            json!({"code": mi, "clinicalStatus": coded("resolved")}),
            "Infarction (resolved)",
        ),
        (
            "Condition",
            json!({"code": mi, "stage": [{"summary": {"text": "II"}, "modifierExtension": [{"url": "urn:x", "valueBoolean": true}]}]}),
            "Infarction (has a modifier extension that may change its meaning): II",
        ),
        (
            "Condition",
            json!({"code": mi, "implicitRules": "urn:x"}),
            "Infarction (written under implicit rules that may change its meaning)",
        ),
        (
            "Condition",
            json!({"text": {"status": "generated", "div": "<div><p>No <b>gout</b></p></div>"}}),
            "Condition: No gout",
        ),
        (
            "FamilyMemberHistory",
            json!({"relationship": {"text": "father"}, "condition": [{"code": mi}]}),
            "Family history, father (a relative, not the patient): Infarction",
        ),
        (
            "AllergyIntolerance",
            json!({"code": {"coding": [{"display": "Penicillin"}]}, "criticality": "high",
            "reaction": [{"manifestation": [{"coding": [{"display": "Anaphylaxis"}]}], "severity": "severe"}]}),
            "Penicillin: criticality high; Anaphylaxis (severe)",
        ),
        (
            "MedicationRequest",
            json!({"medicationCodeableConcept": drug, "status": "active", "intent": "order", "doNotPerform": true}),
            "warfarin (not to be given)",
        ),
        (
            "MedicationRequest",
            json!({"medicationCodeableConcept": drug, "status": "stopped", "statusReason": {"text": "bleeding"}}),
            "warfarin (stopped, reason: bleeding)",
        ),
        (
            "MedicationRequest",
            json!({"medicationCodeableConcept": drug, "intent": "proposal"}),
            "warfarin (proposal, not an order)",
        ),
        (
            "MedicationRequest",
            json!({"medicationReference": {"reference": "Medication/gone", "display": "warfarin"},
            "dosageInstruction": [{"doseAndRate": [{"doseQuantity": mg(5)}], "asNeededBoolean": true,
                "timing": {"repeat": {"frequency": 2, "period": 1, "periodUnit": "d"}}}]}),
            "warfarin: 5 mg, 2 times every day, as needed",
        ),
        (
            "MedicationRequest",
            json!({"medicationReference": {"reference": "#w"}, "contained": [{"resourceType": "Medication", "id": "w", "code": drug}]}),
            "warfarin",
        ),
        (
            "MedicationStatement",
            json!({"medicationReference": {"reference": "Medication/gone"}, "status": "not-taken"}),
            "A medicine that the source does not name (not taken)",
        ),
        (
            "Immunization",
            json!({"vaccineCode": {"text": "MMR"}, "status": "not-done"}),
            "MMR (not done, not given)",
        ),
        (
            "Immunization",
            json!({"vaccineCode": {"text": "MMR"}, "isSubpotent": true}),
            "MMR (subpotent dose)",
        ),
        (
            "AdverseEvent",
            json!({"event": {"text": "Fall"}, "actuality": "potential"}),
            "Fall (potential)",
        ),
        (
            "ServiceRequest",
            json!({"code": {"text": "CPR"}, "doNotPerform": true}),
            "CPR (not to be performed, request)",
        ),
        (
            "CarePlan",
            json!({"title": "Care", "activity": [{"detail": {"code": {"text": "CPR"}, "doNotPerform": true}}]}),
            "Care: (not to be performed) CPR",
        ),
        (
            "Observation",
            json!({"code": {"text": "CRP"}, "status": "preliminary", "interpretation": [coded("L")],
            "valueQuantity": {"comparator": "<", "value": 5, "unit": "mg/L"}}),
            "CRP (preliminary): <5 mg/L (low)",
        ),
        (
            "Observation",
            json!({"code": {"text": "BP"}, "component": [{"code": {"text": "systolic"}, "valueQuantity": {"value": 120, "code": "mm[Hg]"}},
            {"code": {"text": "diastolic"}, "dataAbsentReason": coded("error")}]}),
            "BP: systolic 120 mm[Hg]; diastolic no value (error)",
        ),
        (
            "Observation",
            json!({"code": {"text": "Pregnant"}, "valueBoolean": false}),
            "Pregnant: no",
        ),
        (
            "Observation",
            json!({"code": {"text": "Pulse"}, "valueInteger": 150, "focus": [{"reference": "Patient/fetus"}]}),
            "Pulse (about someone or something other than the patient): 150",
        ),
        (
            "DocumentReference",
            json!({"type": {"text": "Letter"}, "status": "superseded", "content": [{"attachment": {"url": "https://example.org/1"}}]}),
            "Letter (attachment not available, superseded)",
        ),
        (
            "Condition",
            json!({"id": "type-2-diabetes", "code": {"text": "Type 2 diabetes"}}),
            "Type 2 diabetes",
        ),
        (
            "Observation",
            json!({"code": {"text": "K"}, "valueInteger": 7, "note": [{"text": "haemolysed"}]}),
            "K: 7; note: haemolysed",
        ),
        (
            "QuestionnaireResponse",
            json!({"item": [{"item": [{"text": "Smokes?", "answer": [{"valueBoolean": false}]}]}]}),
            "Questionnaire response: Smokes? no",
        ),
        (
            "DiagnosticReport",
            json!({"code": {"text": "Panel"}, "result": [{"reference": "#k"}, {"reference": "Condition/secret", "display": "HIV"}],
            "contained": [{"resourceType": "Observation", "id": "k", "status": "cancelled", "code": {"text": "K"}}]}),
            "Panel: K (cancelled)",
        ),
        (
            "Procedure",
            json!({"id": "x", "asserter": {"display": "Dr Cecil Hand"},
            "text": {"status": "generated", "div": "<div><b>id</b>: x, Patient/p1, by Dr Cecil Hand</div>"}}),
            "Procedure: [removed], [removed], by [removed]",
        ),
    ];
    let wrong = cases.into_iter().filter_map(|(resource_type, elements, expected)| {
        let text = rendered(&resource(resource_type, elements), None).text;
        (text != expected).then_some((text, expected))
    });
    assert_eq!(wrong.collect::<Vec<_>>(), []);
}

#[test]
fn a_long_text_keeps_its_modifiers() {
    let long =
        json!({"code": {"text": "word ".repeat(500)}, "verificationStatus": coded("refuted")});
    let text = rendered(&resource("Condition", long), None).text;
    assert!(text.ends_with("word … (refuted)") && text.len() < 400, "{text}");
}

#[test]
fn decimals_keep_their_digits() {
    let line = r#"{"resourceType": "Observation", "code": {"text": "troponin"},
        "valueQuantity": {"value": 0.010, "unit": "ng/mL"}, "referenceRange": [{"high": {"value": 4.50}}]}"#;
    let rendered = rendered(line, None);
    assert_eq!(rendered.text, "troponin: 0.010 ng/mL");
    let content = String::from_utf8(rendered.content).unwrap();
    assert!(content.contains(":0.010,") && content.contains(":4.50}"), "{content}");
}

#[test]
fn the_time_is_the_first_that_can_be_read() {
    for (elements, expected) in [
        (json!({"onsetDateTime": "2024-03-31", "recordedDate": "2025-01-01"}), "2024-03-31"),
        (
            json!({"onsetDateTime": "soon", "recordedDate": "2025-01-01T10:00:00Z"}),
            "2025-01-01T10:00:00Z",
        ),
        (json!({"onsetDateTime": "2024-03-31T02:30:00"}), "2024-03-31"),
        (json!({"onsetDateTime": "2019"}), "2019"),
        (json!({}), ""),
    ] {
        assert_eq!(rendered(&resource("Condition", elements), None).time, expected);
    }
}
