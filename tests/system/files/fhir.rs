//! FHIR, loaded by the command and judged by the policy. The cases about a record's content are
//! tested with that.

use std::path::PathBuf;

use hospes_store::{Detail, Error, Snapshot, Store};
use serde_json::Value;

use super::Member;
use crate::support::cli::Ran;

const ONE: &str = "text:1";
const NONE: [&str; 0] = [];

/// A new member, and the folders of one of `shared/data/cases`.
struct Case {
    member: Member,
    folder: PathBuf,
}

impl Case {
    /// After its first load.
    fn of(name: &str) -> Option<Self> {
        let case =
            Self { folder: hospes_testdata::shared("cases")?.join(name), member: Member::new() };
        case.load(1).success();
        Some(case)
    }

    fn load(&self, number: u8) -> Ran {
        self.member.run(&format!("load {}/{number}", self.folder.display()))
    }

    fn domains(&self, patient: &str) -> Vec<String> {
        let records = self.read(patient, |facts, patient| facts.records_of(patient));
        let mut domains: Vec<_> = records.into_iter().map(|record| record.labels.domain).collect();
        domains.sort();
        domains
    }

    fn read<T>(
        &self,
        patient: &str,
        read: fn(&Snapshot, hospes_store::Person) -> Result<Vec<T>, Error>,
    ) -> Vec<T> {
        let id = self.member.local_id(patient).parse().unwrap();
        let store = Store::open(&self.member.path("north/data")).unwrap();
        store
            .read(|facts| facts.person_stored_as(&id)?.map_or(Ok(Vec::new()), |it| read(facts, it)))
            .unwrap()
    }

    /// How many of the patient's records the user reads, and how many there are.
    fn reads(&self, user: &str) -> (usize, usize) {
        let explain = format!(
            "policy explain --user {user}@general.example --patient {ONE} --at 2026-07-01 --json"
        );
        let explained: Value = serde_json::from_str(&self.member.ok(&explain)).unwrap();
        let records =
            explained["findings"].as_array().unwrap().iter().filter(|it| it["kind"] == "record");
        (records.clone().filter(|it| it["rules"][0].is_string()).count(), records.count())
    }
}

#[test]
fn the_cases_on_domains_give_their_right_results() {
    let cases: [(&str, &[u8], &str, &[&str]); 8] = [
        ("later-export-omits-encounter", &[2], ONE, &["psychiatric"; 2]),
        ("encounter-labelled-later", &[2], ONE, &["psychiatric"]),
        ("document-security-label", &[], ONE, &["psychiatric"]),
        (
            "sensitive-by-code",
            &[],
            ONE,
            &["psychiatric", "psychiatric", "psychiatric", "restricted", "somatic"],
        ),
        ("deleted-resource", &[2], ONE, &NONE),
        ("patient-replaced-by-another", &[], "text:2", &["somatic"; 2]),
        ("several-identifiers", &[], "text:700123", &["somatic"]),
        ("only-patients", &[], ONE, &NONE),
    ];
    for (name, later, patient, domains) in cases {
        let Some(case) = Case::of(name) else { return };
        later.iter().for_each(|&number| drop(case.load(number).success()));
        assert_eq!(case.domains(patient), domains, "{name}");
    }
}

#[test]
fn the_cases_on_access_give_their_right_results() {
    let Some(case) = Case::of("record-after-a-transfer") else { return };
    assert_eq!([case.reads("psychiatrist"), case.reads("urgent")], [(1, 1), (0, 1)]);
    assert_eq!(Case::of("bed-in-a-ward").unwrap().reads("surgeon"), (1, 1));
    assert_eq!(Case::of("consent-names-an-informant").unwrap().reads("surgeon"), (0, 1));

    let case = Case::of("encounter-entered-in-error").unwrap();
    assert_eq!(case.reads("surgeon"), (1, 1));
    case.load(2).success();
    assert_eq!(case.reads("surgeon"), (0, 1));

    let case = Case::of("consent-without-a-root-type").unwrap();
    let facts = case.read(ONE, |facts, patient| facts.facts_of_patient(patient));
    assert!(
        matches!(&facts[..], [fact] if matches!(&fact.detail, Detail::Block(it) if it.shuts_out("south")))
    );

    let case = Case::of("one-number-in-two-systems").unwrap();
    case.load(2).fails_with("two people have the same number");
    assert_eq!(case.domains(ONE).len(), 1);

    assert_eq!(Case::of("long-resource-id").unwrap().reads("ezq7tn4kp0zslm9vbcda1gw3"), (0, 0));
}

#[test]
fn a_graph_outlives_a_key_rotation_and_the_block_that_it_ends_is_logged() {
    let member = Member::new();
    let consent = |status| {
        format!(
            r#"{{"resourceType": "Consent", "id": "c", "status": "{status}", "patient": {{"reference": "Patient/p"}}, "policyRule": {{"coding": [{{"code": "OPTOUT"}}]}}}}"#
        )
    };
    let doctor = || member.run("doctor --offline").out;
    member.write("1/Consent.ndjson", consent("active"));
    member.ok("load 1 --source ehr");
    assert!(
        doctor()
            .contains("in the source ehr, 1 FHIR Consent(s) are about a Patient who is missing")
    );

    for words in ["stage audit", "promote audit", "stage", "promote", "rekey"] {
        member.ok(&format!("keys {words}"));
    }
    member.write(
        "2/Patient.ndjson",
        r#"{"resourceType": "Patient", "id": "p", "identifier": [{"value": "1"}]}"#,
    );
    member.ok("load 2 --source ehr");
    assert!(doctor().contains("all that the source ehr refers to is loaded"));

    member.write("3/Consent.ndjson", consent("inactive"));
    assert!(member.run("load 3 --source ehr").err.contains("this load ends 1 block(s)"));
    member.site.appoint("north");
    let log = member.site.log("north", &format!("--patient {ONE}"));
    assert!(log.contains("end block by load"), "{log}");
}
