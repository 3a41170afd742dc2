//! Loading again the export that the first release loaded, as the upgrade notes ask.

use super::Hospes;
use super::history::{EVE, FACTS, FHIR_PATIENT, FHIR_PATIENT_BY_ID};

const LONG_NUMBER: &str = "text:MRN-2024-000123456789";

pub(super) fn load_again(today: &Hospes) {
    let before = open_records(today);
    let diagnosis = today.pipe("doctor", "");
    assert!(!diagnosis.ok && diagnosis.out.contains("--replace"), "{}", diagnosis.out);

    today.ok(&format!("load {FACTS} --replace"));
    assert_eq!(open_records(today), before, "blocks name records by their ids");
    assert!(!today.ok("doctor").contains("--replace"));
    assert_eq!(today.record_ids("ann", LONG_NUMBER), before[1..]);
}

/// The ids of the two records that nothing closes. Of the others, a label closes one, a Consent
/// another, and the operator's block a third.
fn open_records(today: &Hospes) -> [String; 2] {
    let only = |user: &str, patient: &str, text: &str| {
        let records = today.records(user, patient);
        let [record] = &records[..] else { panic!("{user} on {patient}: {records:?}") };
        assert!(record["text"].as_str().unwrap().contains(text), "{record}");
        record["id"].as_str().unwrap().to_owned()
    };
    // These blocks name people whose numbers the first release could not hold.
    assert!(today.records(EVE, FHIR_PATIENT).is_empty());
    for patient in [FHIR_PATIENT_BY_ID, LONG_NUMBER] {
        assert!(today.records("dee", patient).is_empty());
    }
    [only("ann", FHIR_PATIENT, "Hypertension"), only(EVE, FHIR_PATIENT_BY_ID, "Migraine")]
}
