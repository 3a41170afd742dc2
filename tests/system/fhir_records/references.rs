use serde_json::json;

use super::*;
use crate::support::federation::start;

/// The patient, their doctor, and these resources.
pub(super) fn export(resources: impl IntoIterator<Item = Value>) -> String {
    let ssn = json!({"system": "http://hl7.org/fhir/sid/us-ssn", "value": "999-71-3268"});
    let people = [
        json!({"resourceType": "Patient", "id": "p", "identifier": [ssn], "name": [{"family": "Quill"}]}),
        json!({"resourceType": "Practitioner", "id": "d", "name": [{"family": "Okafor"}]}),
    ];
    people.into_iter().chain(resources).map(|resource| format!("{resource}\n")).collect()
}

/// Valid resources that refer to an open and to a protected condition.
fn resources(scan: &str) -> Vec<Value> {
    let open = json!({"reference": "Condition/source-gout", "display": "Gout"});
    let closed = json!({"reference": "Condition/source-closed", "display": "Paranoia"});
    let doctor = json!([{"reference": "Practitioner/d", "display": "Dr Okafor"}]);
    let label =
        json!({"system": "http://terminology.hl7.org/CodeSystem/v3-ActCode", "code": "PSY"});
    let div = |text| format!(r#"<div xmlns="http://www.w3.org/1999/xhtml">{text}</div>"#);
    let of_patient = [
        json!({"resourceType": "Condition", "id": "source-gout", "code": {"text": "Gout"},
            "evidence": [{"detail": [closed]}]}),
        json!({"resourceType": "Condition", "id": "source-closed", "code": {"text": "Paranoia"},
            "meta": {"security": [label]}}),
        json!({"resourceType": "MedicationRequest", "id": "source-order", "status": "stopped", "intent": "order",
            "medicationReference": {"reference": "Medication/source-drug"}, "reasonReference": [closed, open]}),
        json!({"resourceType": "Composition", "id": "source-summary", "status": "final", "title": "Summary",
            "type": {"text": "Summary"}, "date": "2024-03-31", "author": doctor, "section": [
                {"title": "Joints", "entry": [open], "text": {"status": "generated", "div": div("Okafor saw Quill")}},
                {"title": "Mind", "entry": [closed], "text": {"status": "generated", "div": div("Since 2019")}}]}),
        json!({"resourceType": "DocumentReference", "id": "source-scan", "status": "current",
            "context": {"related": [closed, open]}, "content": [
                {"attachment": {"url": "Binary/source-image"}}, {"attachment": {"url": "https://example.org/source-1"}}]}),
        json!({"resourceType": "ImagingStudy", "id": "source-study", "status": "available", "reasonReference": [closed],
            "series": [{"uid": "2.25.1234567", "modality": {"code": "CT"}, "performer": [{"actor": doctor[0]}]}]}),
    ];
    let of_patient = of_patient.into_iter().map(|mut resource| {
        resource["subject"] = json!({"reference": "Patient/p"});
        resource
    });
    let shared = [
        json!({"resourceType": "Medication", "id": "source-drug", "code": {"text": "allopurinol"}}),
        json!({"resourceType": "Binary", "id": "source-image", "contentType": "image/png", "data": scan}),
    ];
    of_patient.chain(shared).collect()
}

fn of_type<'a>(records: &'a [Released], category: &str) -> &'a Released {
    records.iter().find(|it| it.found.category.eq_ignore_ascii_case(category)).unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reference_is_released_only_with_its_target() {
    // More than two chunks, so that a reference and the data lie in different ones.
    let scan: String = (0..150_000).map(|number| format!("{:04}", number % 9973)).collect();
    for holder in ["north", "south"] {
        let sandbox = start(&["north", "south"]).await;
        admit(&sandbox, PATIENT).await;
        load(&sandbox, holder, &[("all.ndjson", &export(resources(&scan)))]).await;

        let records = eva_reads(&sandbox, PATIENT, Page::default()).await;
        assert_eq!(records.len(), 5);
        for Released { found, content } in &records {
            for sign in
                ["Paranoia", "Mind", "Since", "source-", "Okafor", "Quill", "meta", "evidence"]
            {
                assert!(
                    !content.contains(sign) && !found.text.contains(sign),
                    "{sign} in {}",
                    found.id
                );
            }
            have_validated(content);
        }
        let gout = format!("Condition/{}", of_type(&records, "Condition").found.id);
        let gout = json!([{"reference": gout, "display": "Gout"}]);
        let order = of_type(&records, "MedicationRequest");
        assert_eq!(order.found.text, "allopurinol (stopped)");
        assert_eq!(order.resource()["reasonReference"], gout);
        let section = &of_type(&records, "Composition").resource()["section"][0];
        assert_eq!(section["entry"], gout);
        assert!(section["text"]["div"].as_str().unwrap().contains("[removed] saw [removed]"));
        let document = of_type(&records, "DocumentReference").resource();
        assert_eq!(document["context"]["related"], gout);
        assert!(document["content"][0]["attachment"]["data"] == scan);

        // One at a time, as the console downloads them, they are the same.
        let mut page = Page { limit: 1, ..Page::default() };
        for record in &records {
            let alone = eva_reads(&sandbox, PATIENT, page.clone()).await;
            assert!(alone.len() == 1 && alone[0].content == record.content, "{}", record.found.id);
            page.after.insert(holder.into(), record.found.id.clone());
        }

        load(&sandbox, holder, &[("gps.csv", &registration())]).await;
        let all = eva_reads(&sandbox, PATIENT, Page::default()).await;
        let closed = all.iter().find(|it| it.found.text == "Paranoia").unwrap();
        let reasons = &of_type(&all, "MedicationRequest").resource()["reasonReference"];
        assert_eq!(reasons[0]["reference"], format!("Condition/{}", closed.found.id));
        all.iter().for_each(|record| have_validated(&record.content));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_fhir_file_of_a_table_is_released_as_it_is() {
    let sandbox = start(&["north", "south"]).await;
    admit(&sandbox, PATIENT).await;
    let file = r#"{"resourceType":"Procedure","id":"Procedure-1","meta":{"versionId":"1"},
        "reasonReference": [{"reference": "Condition/Condition-2"}]}"#;
    let table = format!(
        "id,patient,domain,file,content_type\nProcedure-1,{PATIENT},somatic,p.txt,application/fhir+json"
    );
    load(&sandbox, "south", &[("records.csv", &table), ("p.txt", file)]).await;
    assert_eq!(eva_reads(&sandbox, PATIENT, Page::default()).await[0].content, file);
}
