//! However dated editions are split over exports and shuffled, the rows that every decision is made
//! from are those of one full export of the last editions.

use std::collections::BTreeMap;

use hospes_crypto::Kind;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, TestRunner};
use serde_json::{Value, json};

use crate::member::{ANN, BOB, Member};
use crate::resources::*;

const IDENTITIES: [&str; 5] = ["text:0", "text:1", "text:2", ANN, BOB];

/// A reference to one of a few resources, of which the last is seldom in any export.
fn one_of(resource_type: &'static str, prefix: &'static str) -> impl Strategy<Value = Value> {
    select(vec![0, 0, 0, 1, 1, 1, 2])
        .prop_map(move |it| to(&format!("{resource_type}/{prefix}{it}")))
}

fn maybe(element: impl Strategy<Value = Value> + 'static) -> impl Strategy<Value = Value> {
    prop_oneof![2 => Just(Value::Null), 1 => element]
}

fn patients() -> impl Strategy<Value = Value> {
    let link = (select(vec!["replaced-by", "replaces"]), one_of("Patient", "p"));
    let link = link.prop_map(|(kind, other)| json!([{"type": kind, "other": other}]));
    (0..3_usize, select(vec![0, 0, 0, 1]), select(vec!["", "", ANN, BOB]), maybe(link)).prop_map(|(own, shift, national, link)| {
        let ssn = json!({"system": SSN, "value": national.trim_start_matches("us-ssn:")});
        with(patient(own), json!({"identifier": [number(&((own + shift) % 3).to_string()), ssn], "link": link}))
    })
}

fn places() -> impl Strategy<Value = Value> {
    (
        0..3,
        select(vec!["wa", "wa", "bd"]),
        select(vec!["surgery", "heart", "psychiatry"]),
        maybe(one_of("Location", "l")),
    )
        .prop_map(|(id, kind, name, whole)| {
            with(place(&format!("l{id}"), kind), json!({"name": name, "partOf": whole}))
        })
}

fn encounters() -> impl Strategy<Value = Value> {
    let status = select(vec!["in-progress", "in-progress", "finished", "entered-in-error"]);
    let parts = (
        one_of("Patient", "p"),
        one_of("Location", "l"),
        one_of("PractitionerRole", "d"),
        maybe(one_of("Encounter", "e")),
    );
    (0..3, status, 1..4, parts).prop_map(|(id, status, day, (subject, place, doctor, whole))| {
        let elements = json!({"status": status, "subject": subject, "period": {"start": format!("2026-01-0{day}")},
            "location": [{"location": place}], "participant": [{"individual": doctor}], "partOf": whole,
            "identifier": [{"system": "urn:visit", "value": format!("{day}")}]});
        encounter(&format!("e{id}"), elements)
    })
}

fn staff() -> impl Strategy<Value = Value> {
    let id = || (0..3).prop_map(|id| format!("d{id}"));
    let active = || select(vec![true, true, false]);
    prop_oneof![
        (id(), active()).prop_map(|(id, active)| with(doctor(&id), json!({"active": active}))),
        (id(), one_of("Practitioner", "d"), one_of("Location", "l")).prop_map(|(id, who, at)| {
            with(role(&id, ""), json!({"practitioner": who, "location": [at]}))
        }),
        (one_of("Patient", "p"), one_of("Practitioner", "d")).prop_map(|(subject, who)| {
            resource("CareTeam/t", json!({"subject": subject, "participant": [{"member": who}]}))
        }),
    ]
}

fn records() -> impl Strategy<Value = Value> {
    let visit = prop_oneof![
        Just(Value::Null),
        one_of("Encounter", "e"),
        Just(to("Encounter?identifier=urn:visit|1"))
    ];
    let name = select(vec!["warfarin", "sertraline"]);
    prop_oneof![
        3 => (0..4, one_of("Patient", "p"), visit).prop_map(|(id, subject, visit)| {
            observation(&format!("o{id}"), json!({"subject": subject, "encounter": visit}))
        }),
        1 => one_of("Patient", "p").prop_map(|subject| {
            resource("MedicationStatement/s", json!({"subject": subject, "medicationReference": to("Medication/m")}))
        }),
        1 => name.prop_map(|name| resource("Medication/m", json!({"code": {"text": name}}))),
    ]
}

fn consents() -> impl Strategy<Value = Value> {
    let about = select(vec![
        json!({}),
        json!({"securityLabel": [label("PSY")]}),
        json!({"class": [{"code": "Observation"}]}),
    ]);
    let actor = maybe(one_of("Practitioner", "d").prop_map(|who| json!([{"reference": who}])));
    (one_of("Patient", "p"), select(vec!["permit", "deny"]), actor, about).prop_map(|(patient, effect, actor, about)| {
        consent(json!({"patient": patient, "provision": with(about, json!({"type": effect, "actor": actor}))}))
    })
}

/// Editions in the order in which they were written, each with its resource's name.
fn history() -> impl Strategy<Value = Vec<(String, Value)>> {
    let edition = prop_oneof![3 => patients(), 2 => places(), 3 => encounters(), 3 => staff(), 4 => records(), 1 => consents()];
    let change = (edition, select(vec!["", "", "", "", "", "PSY", "R", "deleted"]));
    prop::collection::vec(change, 20..60).prop_map(|changes| {
        let edition = |(second, (mut resource, change)): (usize, (Value, &str))| {
            resource.as_object_mut().unwrap().retain(|_, element| !element.is_null());
            let name = format!(
                "{}/{}",
                resource["resourceType"].as_str().unwrap(),
                resource["id"].as_str().unwrap()
            );
            let mut edition = match change {
                "" => resource,
                // The blocks of a deleted Patient stay, which a full export cannot say.
                "deleted" if name.starts_with("Patient") => resource,
                "deleted" => deletion(&name),
                code => labelled(resource, code),
            };
            edition["meta"]["lastUpdated"] = json!(format!("2026-03-01T12:00:{second:02}Z"));
            (name, edition)
        };
        changes.into_iter().enumerate().map(edition).collect()
    })
}

/// All that a decision reads, for each way of naming a patient and each doctor.
fn rows(member: &Member) -> BTreeMap<String, Vec<String>> {
    let mut rows = BTreeMap::new();
    let describe = |fact: &hospes_store::Fact, patient| {
        format!("{} {:?} {:?}", member.describe(fact, patient), fact.period, fact.detail)
    };
    for patient in IDENTITIES {
        let records = member
            .records(patient)
            .into_iter()
            .map(|it| format!("{} {:?} {}", it.id, it.labels, it.body.text));
        let facts = member.facts(patient).into_iter().map(|fact| describe(&fact, patient));
        let asked_as = member.person(Kind::Patient, patient).map(|person| {
            let main = member.store.read(|facts| facts.identities(person)).unwrap()[0];
            IDENTITIES
                .into_iter()
                .find(|it| member.person(Kind::Patient, it) == Some(main))
                .unwrap()
        });
        rows.insert(
            patient.into(),
            sorted(records.chain(facts).chain([asked_as.unwrap_or(patient).into()])),
        );
    }
    for doctor in ["d0", "d1", "d2"] {
        rows.insert(
            doctor.into(),
            sorted(member.staff_rows(doctor).iter().map(|fact| describe(fact, ""))),
        );
    }
    rows
}

fn any_split_gives_the_rows_of_one_full_export(cases: u32, new_member: impl Fn() -> Member) {
    let splits = history().prop_flat_map(|history| {
        let editions: Vec<_> = history.iter().map(|(_, edition)| edition.clone()).collect();
        (Just(history), Just(editions).prop_shuffle(), prop::collection::vec(1..12_usize, 60))
    });
    let default = Config { failure_persistence: None, ..Config::default() };
    let cases = if std::env::var_os("PROPTEST_CASES").is_some() { default.cases } else { cases };
    let ran =
        TestRunner::new(Config { cases, ..default }).run(&splits, |(history, editions, sizes)| {
            let last = BTreeMap::from_iter(history)
                .into_values()
                .filter(|it| it["resourceType"] != "Bundle");
            let (mut whole, mut split) = (Member::new(), new_member());
            whole.import(&last.collect::<Vec<_>>());
            let mut rest = editions.as_slice();
            for size in sizes {
                let (export, later) = rest.split_at(size.min(rest.len()));
                if !export.is_empty() {
                    split.import(export);
                }
                rest = later;
            }
            prop_assert_eq!(rows(&split), rows(&whole));
            Ok(())
        });
    ran.unwrap_or_else(|failure| panic!("{failure}"));
}

#[test]
fn on_sqlite() {
    any_split_gives_the_rows_of_one_full_export(48, Member::new);
}

#[test]
fn on_postgresql() {
    if let Some(postgres) = hospes_testdata::Postgres::shared().unwrap() {
        any_split_gives_the_rows_of_one_full_export(6, || Member::on(postgres));
    }
}
