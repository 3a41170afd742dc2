//! Labels, places, identifiers and teams, as R4 defines them.

use hospes_crypto::Kind;
use hospes_import::{Gap, Load, Note};
use serde_json::{Value, json};

use crate::member::{ANN, BOB, Member};
use crate::resources::*;

const ONE: &str = "text:1";

fn chart(resources: &[Value]) -> Vec<String> {
    let mut member = Member::new();
    member.import(&[&[patient(1)], resources].concat());
    member.chart(ONE)
}

fn in_encounter(id: &str, time: &str) -> Value {
    observation(id, json!({"encounter": to("Encounter/e"), "effectiveDateTime": time}))
}

#[test]
fn a_label_counts_wherever_it_stands_and_passes_down() {
    let own = |name, elements| {
        with(resource(name, json!({"subject": to("Patient/p1"), "type": {"text": "x"}})), elements)
    };
    let in_e = observation("x", json!({"encounter": to("Encounter/e")}));
    let part = encounter("e", json!({"partOf": to("Encounter/whole")}));
    let episode = labelled(resource("EpisodeOfCare/long", json!({})), "PSY");
    let letter =
        own("DocumentReference/x", json!({"content": [{"attachment": {"url": "Binary/b"}}]}));
    let drug = own("MedicationStatement/x", json!({"medicationReference": to("Medication/m")}));
    let medication = |name| resource("Medication/m", json!({"code": {"text": name}}));
    let cases = [
        (vec![own("Composition/x", json!({"confidentiality": "N"}))], "somatic"),
        (vec![own("Composition/x", json!({"confidentiality": "V"}))], "restricted"),
        (
            vec![own("DocumentReference/x", json!({"securityLabel": [{"text": "secret"}]}))],
            "restricted",
        ),
        (vec![in_e.clone(), part.clone(), encounter("whole", json!({}))], "somatic"),
        (
            vec![in_e.clone(), part.clone(), labelled(encounter("whole", json!({})), "PSY")],
            "psychiatric",
        ),
        (
            vec![
                in_e.clone(),
                part.clone(),
                encounter("whole", json!({"episodeOfCare": [to("EpisodeOfCare/long")]})),
                episode,
            ],
            "psychiatric",
        ),
        (vec![in_e.clone(), part.clone()], "restricted"),
        (vec![in_e, part, encounter("whole", json!({"partOf": to("Encounter/e")}))], "restricted"),
        (
            vec![letter.clone(), resource("Binary/b", json!({"contentType": "text/plain"}))],
            "somatic",
        ),
        (
            vec![
                letter,
                labelled(resource("Binary/b", json!({"contentType": "text/plain"})), "PSY"),
            ],
            "psychiatric",
        ),
        (vec![drug.clone(), medication("warfarin")], "somatic"),
        (vec![drug.clone(), medication("sertraline")], "psychiatric"),
        (vec![drug], "restricted"),
    ];
    for (resources, domain) in cases {
        assert!(chart(&resources)[0].ends_with(domain), "{domain}: {}", ndjson(&resources));
    }
}

#[test]
fn an_ambiguous_encounter_protects_with_the_labels_of_each() {
    let visit = json!({"identifier": [{"system": "urn:visit", "value": "9"}]});
    let record = observation("x", json!({"encounter": to("Encounter?identifier=urn:visit|9")}));
    let mut resources = vec![record, encounter("a", visit.clone())];
    assert_eq!(chart(&resources), ["x somatic"]);
    resources.push(encounter("b", visit));
    assert_eq!(chart(&resources), ["x restricted"]);
    resources[1] = labelled(resources[1].clone(), "PSY");
    assert_eq!(chart(&resources), ["x psychiatric"]);
}

#[test]
fn a_record_belongs_to_where_the_patient_was_at_its_time() {
    let at = |place: &str, status, period| json!({"location": to(&format!("Location/{place}")), "status": status, "period": period});
    let locations = [
        at("emergency", "completed", json!({"start": "2026-01-01T10:00:00Z"})),
        at("bed", "active", json!({"start": "2026-01-02T11:00:00Z"})),
        at(
            "theatre",
            "completed",
            json!({"start": "2026-01-05T08:00:00Z", "end": "2026-01-05T09:00:00Z"}),
        ),
        at("psychiatry", "planned", json!({"start": "2026-01-03T00:00:00Z"})),
    ];
    let mut member = Member::new();
    member.import(&[
        patient(1),
        encounter("e", json!({"location": locations})),
        with(place("bed", "bd"), json!({"partOf": to("Location/room")})),
        with(place("room", "ro"), json!({"partOf": to("Location/surgery")})),
        with(place("surgery", "wa"), json!({"partOf": to("Location/tower")})),
        place("tower", "bu"),
        place("emergency", "wa"),
        place("theatre", "wa"),
        place("psychiatry", "wa"),
        in_encounter("a", "2026-01-02T10:59:59Z"),
        in_encounter("b", "2026-01-02T11:00:00Z"),
        in_encounter("c", "2026-01-02"),
        in_encounter("d", "2026-01-05T08:30:00Z"),
        in_encounter("e", "2026-02"),
        observation("f", json!({"encounter": to("Encounter/e")})),
    ]);
    let expected = [
        "a somatic emergency",
        "b somatic surgery",
        "c somatic",
        "d somatic theatre",
        "e somatic surgery",
        "f somatic",
    ];
    assert_eq!(member.chart(ONE), expected);
    assert_eq!(member.rows(ONE), ["stay emergency", "stay surgery", "stay theatre"]);
    assert_eq!(member.facts(ONE).iter().filter(|stay| stay.period.end.is_none()).count(), 1);
}

#[test]
fn a_transfer_needs_no_status_and_may_stand_in_the_parts_of_a_stay() {
    let since = |place, start| json!({"location": to(place), "period": {"start": start}});
    let wards = [
        place("emergency", "wa"),
        place("psychiatry", "wa"),
        in_encounter("early", "2026-01-15"),
        in_encounter("late", "2026-06-01"),
    ];
    let moves =
        [since("Location/emergency", "2026-01-01"), since("Location/psychiatry", "2026-02-01")];
    let expected = ["early somatic emergency", "late psychiatric psychiatry"];
    assert_eq!(
        chart(&[&wards[..], &[encounter("e", json!({"location": moves}))]].concat()),
        expected
    );

    let part = |id, place, period| {
        encounter(
            id,
            json!({"partOf": to("Encounter/e"), "period": period, "location": [{"location": to(place)}]}),
        )
    };
    let mut member = Member::new();
    member.import(&[&wards[..], &[patient(1), encounter("e", json!({}))]].concat());
    member.import(&[part(
        "first",
        "Location/emergency",
        json!({"start": "2026-01-01", "end": "2026-01-31"}),
    )]);
    member.import(&[part("second", "Location/psychiatry", json!({"start": "2026-02-01"}))]);
    assert_eq!(member.chart(ONE), expected);
}

#[test]
fn a_specialty_counts_through_a_contained_place_or_its_manager() {
    let at = |location| encounter("e", json!({"location": [{"location": location}]}));
    let house =
        resource("Location/house", json!({"name": "Haus 7", "type": [{"text": "Psychiatry"}]}));
    let managed = with(place("four", "wa"), json!({"managingOrganization": to("Organization/o")}));
    let logical =
        |display| json!({"identifier": {"system": "urn:wards", "value": "4"}, "display": display});
    let cases = [
        (vec![with(at(to("#house")), json!({"contained": [house]}))], "x psychiatric"),
        (
            vec![
                at(to("Location/four")),
                managed,
                resource("Organization/o", json!({"name": "Psychiatry"})),
            ],
            "x psychiatric four",
        ),
        (vec![at(logical("Four"))], "x somatic four"),
        (vec![at(logical(""))], "x restricted"),
    ];
    for (resources, expected) in cases {
        assert_eq!(chart(&[resources, vec![in_encounter("x", "2026-02-01")]].concat()), [expected]);
    }
}

#[test]
fn a_number_counts_only_with_its_system() {
    let of_the_lab = with(number("1"), json!({"system": "urn:lab"}));
    let about = |id, number| {
        observation(
            id,
            json!({"subject": to("#p"), "contained": [resource("Patient/p", json!({"identifier": [number]}))]}),
        )
    };
    assert_eq!(
        chart(&[about("ours", number("1")), about("theirs", of_the_lab.clone())]),
        ["ours somatic"]
    );

    let twin = resource("Patient/twin", json!({"identifier": [number("1")]}));
    assert_eq!(
        chart(&[twin, observation("x", json!({"subject": to("Patient/twin")}))]),
        ["x somatic"]
    );

    let both = resource("Patient/p7", json!({"identifier": [of_the_lab, number("700")]}));
    let error = Member::new().import_with(Load::default(), &[both]).unwrap_err();
    assert!(error.contains("line 1") && error.contains("numbers of several systems"), "{error}");
}

#[test]
fn a_link_leaves_a_national_identifier_the_main_one() {
    let mut member = Member::new();
    member.load(&[("patients.csv", "number,patient\n1,ANN")]).unwrap();
    member.import(&[
        with(patient(1), json!({"link": [{"type": "replaced-by", "other": to("Patient/p2")}]})),
        patient(2),
    ]);
    let identities = member
        .store
        .read(|facts| facts.identities(member.person(Kind::Patient, "text:2").unwrap()));
    assert_eq!(identities.unwrap().first().copied(), member.person(Kind::Patient, ANN));
}

#[test]
fn the_specialty_of_a_place_protects_all_but_an_allergy() {
    let allergy = json!({"patient": to("Patient/p1"), "code": {"text": "penicillin"}, "encounter": to("Encounter/e")});
    let resources = [
        encounter("e", json!({"location": [{"location": to("Location/b2")}]})),
        with(place("b2", "wa"), json!({"partOf": to("Location/psychiatry")})),
        place("psychiatry", "bu"),
        in_encounter("weight", "2026-02-01"),
        resource("AllergyIntolerance/a", allergy),
    ];
    let chart = chart(&resources);
    assert!(
        chart.contains(&"weight psychiatric b2".into())
            && chart.iter().any(|it| it.ends_with("somatic b2")),
        "{chart:?}"
    );
}

#[test]
fn the_current_identifier_counts_and_a_masked_one_does_not() {
    let ssn = |value: &str, more| with(json!({"system": SSN, "value": value}), more);
    let (ann, bob) = ("999-51-1343", "999-26-9282");
    let long = "MRN-2024-000123456789";
    let cases = [
        (json!([ssn(bob, json!({"use": "old"})), ssn(ann, json!({}))]), ANN),
        (
            json!([
                ssn(bob, json!({"period": {"end": "2020"}})),
                ssn(ann, json!({"period": {"end": "2030"}}))
            ]),
            ANN,
        ),
        (json!([ssn("xxx-xx-1343", json!({})), number("5")]), "text:5"),
        (json!([ssn("000-00-0000", json!({})), number("*****12"), number("5")]), "text:5"),
        (json!([with(number("4"), json!({"use": "temp"})), number("5")]), "text:5"),
        (json!([with(number("4"), json!({"type": coded("PI")})), number("5")]), "text:5"),
        (json!([ssn("1343", json!({})), ssn("111-11-1111", json!({})), number("5")]), "text:5"),
        (json!([with(number("4"), json!({"period": {"start": "2099"}})), number("5")]), "text:5"),
        (json!([number(long)]), &format!("text:{long}")),
        // As the first release filed such a patient.
        (json!([number(long)]), "text:#p1"),
    ];
    for (identifiers, expected) in cases {
        let mut member = Member::new();
        member.import(&[
            resource("Patient/p1", json!({"identifier": identifiers})),
            observation("x", json!({})),
        ]);
        assert_eq!(
            (member.chart(expected).len(), member.chart(BOB).len()),
            (1, 0),
            "{identifiers}"
        );
    }
}

#[test]
fn one_number_in_two_systems_is_two_people() {
    let annex = resource(
        "Patient/annex",
        json!({"identifier": [with(number("1"), json!({"system": "urn:annex"}))]}),
    );
    let second = [annex, observation("second", json!({"subject": to("Patient/annex")}))];
    let mut member = Member::new();
    member.import(&[patient(1), observation("first", json!({}))]);
    for source in ["default", "annex"] {
        let error = member
            .import_with(Load { source: source.parse().unwrap(), ..Load::default() }, &second)
            .unwrap_err();
        assert!(error.contains("patient_number_system"), "{error}");
    }
    member.settings.fhir.patient_number_system = Some("urn:mrn".into());
    member.import(&second);
    assert_eq!(
        [member.chart(ONE), member.chart("text:#annex")],
        [["first somatic"], ["second somatic"]]
    );
}

#[test]
fn a_link_merges_patients_for_as_long_as_either_states_it() {
    let link = |kind, other| json!({"link": [{"type": kind, "other": to(other)}]});
    let records = [
        observation("before", json!({})),
        observation("after", json!({"subject": to("Patient/p2")})),
    ];
    for linked in [
        with(patient(1), link("replaced-by", "Patient/p2")),
        with(patient(2), link("replaces", "Patient/p1")),
    ] {
        let mut member = Member::new();
        member.import(&[&[labelled(patient(1), "R"), patient(2)], &records[..]].concat());
        member.import(&[labelled(linked.clone(), "R")]);
        assert_eq!(member.chart("text:2"), ["after restricted", "before restricted"]);
        let (one, two) = (
            member.person(Kind::Patient, ONE).unwrap(),
            member.person(Kind::Patient, "text:2").unwrap(),
        );
        assert_eq!(member.store.read(|facts| facts.identities(one)).unwrap()[0], two);

        member.import(&[patient(1), patient(2)]);
        assert_eq!(member.chart("text:2"), ["after somatic"]);

        // A person who undoes the merge is not overruled by the next export.
        member.import(std::slice::from_ref(&linked));
        member.store.load(|loader| loader.separate(one)).unwrap();
        member.import(&[linked]);
        assert_eq!(member.chart("text:2"), ["after somatic"]);
    }
}

#[test]
fn a_reference_to_another_server_or_another_patients_encounter_gives_nothing() {
    let mut member = Member::new();
    member.settings.fhir.base_urls = vec!["https://ehr.example/fhir/".into()];
    let about = |id, base| observation(id, json!({"subject": to(&format!("{base}/Patient/p1"))}));
    let newborn =
        observation("apgar", json!({"subject": to("Patient/p2"), "encounter": to("Encounter/e")}));
    let birth = encounter("e", json!({"location": [{"location": {"display": "Maternity"}}]}));
    let report = member.import(&[
        patient(1),
        patient(2),
        birth,
        newborn,
        about("own", "https://ehr.example/fhir"),
        about("far", "https://far.example"),
    ]);
    assert_eq!(report.notes, [Note::Unresolved { gap: Gap::Patient, count: 1 }]);
    assert_eq!([member.chart(ONE), member.chart("text:2")], [["own somatic"], ["apgar somatic"]]);
}

#[test]
fn a_care_team_gives_a_team_while_it_is_active_and_understood() {
    let members =
        [json!({"member": to("PractitionerRole/d1")}), json!({"member": to("RelatedPerson/son")})];
    let team = resource(
        "CareTeam/t",
        json!({"status": "active", "subject": to("Patient/p1"), "participant": members}),
    );
    let mut member = Member::new();
    let report =
        member.import(&[patient(1), doctor("d1"), role("d1", "Location/surgery"), team.clone()]);
    assert_eq!((report.notes, member.rows(ONE)), (vec![], vec!["team-patient".into()]));
    assert_eq!(
        sorted(member.staff_rows("d1").iter().map(|it| member.describe(it, ""))),
        ["post d1 physician", "team-member d1"]
    );
    for change in
        [json!({"status": "suspended"}), json!({"modifierExtension": [{"url": "urn:not"}]})]
    {
        member.import(&[with(team.clone(), change)]);
        assert_eq!((member.rows(ONE).len(), member.staff_rows("d1").len()), (0, 1));
    }
}

#[test]
fn a_resource_about_no_patient_is_counted_and_skipped() {
    let of_a_room = observation("air", json!({"subject": to("Location/room")}));
    let report = Member::new().import(&[of_a_room, resource("Observation/none", json!({}))]);
    assert_eq!(
        report.notes,
        [Note::SkippedResources { counts: [("Observation about no patient".into(), 2)].into() }]
    );
}
