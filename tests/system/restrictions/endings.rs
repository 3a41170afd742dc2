//! What people record or end by hand is beyond the reach of loads.

use hospes_proto::v1::{Access, TimedException};
use serde_json::json;

use super::*;
use crate::policy::world::brief;

const P: &str = "patient=shared:patient-one";

#[tokio::test(flavor = "multi_thread")]
async fn a_replacing_load_removes_nothing_that_an_officer_recorded() {
    let world = with_a_gp().await;
    let petra = officer(&world, "petra").await;
    petra.record_wish(wish("blocks", "record=n2")).await.unwrap();
    petra.record_wish(wish("consents", "practitioner=bob")).await.unwrap();
    let empty = "patient,member,start\n";
    replace(&world, &[("blocks.csv", empty), ("consents.csv", empty)]).await;
    assert_eq!(world.sees("gus").await, "n1 gp, n3 gp");
    assert_eq!(world.sees("bob").await, "n1 consent, n3 consent");
}

#[tokio::test(flavor = "multi_thread")]
async fn loading_a_wish_again_does_not_undo_its_ending_and_hides_no_new_block() {
    let world = with_a_gp().await;
    let petra = officer(&world, "petra").await;
    world.add("north", "consents", "patient practitioner=bob").await;
    petra.end_wish(PATIENT, &in_force(&petra).await).await.unwrap();
    for edition in ["", " end=2030-01-01"] {
        world.add("north", "consents", &format!("patient practitioner=bob{edition}")).await;
        assert_eq!(world.sees("bob").await, "");
    }

    world.add("north", "blocks", "patient record=n2 key=first").await;
    petra.end_wish(PATIENT, &in_force(&petra).await).await.unwrap();
    world.add("north", "blocks", "patient record=n2 key=first").await;
    assert_eq!(world.sees("gus").await, ALL);
    world.add("north", "blocks", "patient record=n2 key=second").await;
    assert_eq!(world.sees("gus").await, "n1 gp, n3 gp");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_removed_row_stays_removed_until_someone_writes_it() {
    let world = with_a_gp().await;
    let gp = format!("gps {P} practitioner=shared:gus start=2025-01-01");
    let record = format!("records id=n2 {P} domain=psychiatric");
    let post = "staff practitioner=shared:bob role=physician department=lung start=2020-01-01";
    for row in [&*record, post] {
        assert_eq!(run(&world, &format!("fact remove {row}")).success(), "removed\n");
    }
    let files = [
        ("staff.csv", crate::policy::world::STAFF),
        ("records.csv", crate::policy::world::RECORDS),
    ];
    replace(&world, &files).await;
    assert_eq!(world.sees("gus").await, "n1 gp, n3 gp");
    assert!(world.0.sign_in("north", "bob").await.is_err());

    run(&world, &format!("fact remove {gp}")).success();
    world.add("north", "gps", "patient practitioner=gus").await;
    assert_eq!(world.sees("gus").await, "");
    for row in [gp, record] {
        assert_eq!(run(&world, &format!("fact write {row}")).success(), "added\n");
    }
    assert_eq!(world.sees("gus").await, ALL);
}

#[tokio::test(flavor = "multi_thread")]
async fn no_restriction_or_emergency_waits_for_a_load() {
    let world = with_a_gp().await;
    world.add("north", "consents", "patient practitioner=bob").await;
    world.add("north", "contracts", "contract=pact member=south domains=genetic").await;
    world.add("north", "rights", "practitioner=ann right=opening").await;
    world.add("south", "records", "id=s9 patient=new domain=somatic").await;
    let petra = officer(&world, "petra").await;
    let _load = long_load(&world);

    let ann = world.0.sign_in("north", "ann").await.unwrap();
    let opening = TimedException { reason: "care".into(), ..TimedException::default() };
    let token =
        ann.token(Access { patient: "shared:new".into(), ..Access::default() }).await.unwrap();
    world.0.terminal("north").await.unwrap().begin_exception(&token, opening).await.unwrap();
    assert_eq!(brief(ann.records("shared:new", "").await), "s9 opening");
    petra.record_wish(wish("blocks", "patient=shared:new member=south")).await.unwrap();
    assert_eq!(brief(ann.records("shared:new", "").await), "");

    petra.end_wish(PATIENT, &in_force(&petra).await).await.unwrap();
    assert_eq!(world.sees("bob").await, "");
    run(&world, &format!("fact write blocks {P} record=n1 start=2025-01-01")).success();
    run(&world, &format!("fact remove records {P} id=n2 domain=psychiatric")).success();
    assert_eq!(world.sees("gus").await, "n3 gp");
    run(&world, &format!("fact remove gps {P} practitioner=shared:gus start=2025-01-01")).success();
    assert_eq!(world.sees("gus").await, "");
    run(&world, "fact write leave practitioner=shared:nia start=2025-01-01").success();
    assert!(world.0.sign_in("north", "nia").await.is_err());
    run(&world, "access revoke sam").success();
    run(&world, "access end-contract pact").success();
    assert!(run(&world, "access contracts").success().contains("ended"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_block_on_people_who_are_not_loaded_yet_outlasts_a_rotation() {
    let world = World::new().await;
    let petra = officer(&world, "petra").await;
    for cells in ["patient=text:7 practitioner=shared:newcomer", "patient=shared:later member=*"] {
        petra.record_wish(wish("blocks", cells)).await.unwrap();
    }
    run(&world, "keys stage").success();
    run(&world, "keys promote").success();
    world.add("north", "patients", "number=text:7 patient=seven").await;
    world.add("north", "records", "id=n7 patient=seven domain=somatic").await;
    for name in ["newcomer", "other"] {
        world.add("north", "staff", &format!("practitioner={name} user={name} role=gp")).await;
        world.add("north", "gps", &format!("patient=seven practitioner={name}")).await;
    }
    let sees = async |user| {
        brief(world.0.sign_in("north", user).await.unwrap().records("shared:seven", "").await)
    };
    for line in ["keys status", "keys rekey", "keys archive 1"] {
        run(&world, line).success();
        assert_eq!([sees("newcomer").await, sees("other").await], ["", "n7 gp"], "{line}");
        let petra = world.0.sign_in("north", "petra").await.unwrap();
        assert_eq!(petra.wishes("shared:later").await.unwrap().len(), 1, "{line}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_block_recorded_on_merged_identities_stays_with_each() {
    let world = with_a_gp().await;
    world.add("north", "records", "id=n9 patient=twin domain=somatic").await;
    run(&world, &format!("patient merge {PATIENT} shared:twin")).success();
    let petra = officer(&world, "petra").await;
    petra.record_wish(wish("blocks", "patient=shared:twin domain=somatic")).await.unwrap();
    assert_eq!(petra.wishes(PATIENT).await.unwrap().len(), 1);
    run(&world, &format!("patient unmerge {PATIENT}")).success();
    assert_eq!(world.sees("gus").await, "n2 gp, n3 gp");
    petra.end_wish(PATIENT, &in_force(&petra).await).await.unwrap();
    assert_eq!(world.sees("gus").await, ALL);
    assert!(petra.wishes("shared:twin").await.unwrap()[0].in_force);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unmerge_says_how_many_blocks_it_parts_from_records() {
    let world = with_a_gp().await;
    world.add("north", "blocks", "patient=twin domain=somatic").await;
    world.add("north", "blocks", "patient=twin domain=genetic end=2025-02-01").await;
    run(&world, &format!("patient merge shared:twin {PATIENT}")).success();
    assert!(run(&world, "patient unmerge shared:twin").err.contains("1 block(s) covered both"));
}

async fn load_from(world: &World, source: &str, files: &[(&str, &str)]) -> String {
    let folder = tempfile::TempDir::new().unwrap();
    write_files(folder.path(), files);
    let loaded = run(world, &format!("load {} --source {source}", folder.path().display()));
    let notes = loaded.err.clone();
    loaded.success();
    notes
}

#[tokio::test(flavor = "multi_thread")]
async fn a_person_ends_and_restores_a_named_sources_rows() {
    let world = World::new().await;
    let gps = "patient,practitioner,start,key\nshared:patient-one,shared:gus,2025-01-01,g7\n";
    let blocks = "patient,record,start\nshared:patient-one,n2,2025-01-01\n";
    let files = [("gps.csv", gps), ("blocks.csv", blocks)];
    assert!(!load_from(&world, "his", &files).await.contains("stay ended"));

    let gp = format!("gps {P} practitioner=shared:gus start=2025-01-01");
    let written = run(&world, &format!("fact write {gp} end=2025-02-01"));
    assert!(written.err.contains("the source his has another edition"), "{}", written.err);
    run(&world, &format!("fact restore {gp}")).fails_with("no one has ended such a row");
    run(&world, &format!("fact remove {gp}")).success();
    for source in ["his", "moved"] {
        assert!(load_from(&world, source, &files).await.contains("1 row(s) of gps stay ended"));
        assert_eq!(world.sees("gus").await, "");
    }
    run(&world, &format!("fact write {gp} end=2025-02-02")).success();
    assert_eq!(world.sees("gus").await, "");
    run(&world, &format!("fact restore {gp}")).success();
    assert_eq!(world.sees("gus").await, "n1 gp, n3 gp");

    let petra = officer(&world, "petra").await;
    petra.end_wish(PATIENT, &in_force(&petra).await).await.unwrap();
    load_from(&world, "his", &files).await;
    assert_eq!(world.sees("gus").await, ALL);
    let ended = petra.wishes(PATIENT).await.unwrap().remove(0);
    assert_eq!((ended.sources.join(" "), ended.ended_by_hand), ("his moved".into(), true));
    petra.restore_wish(PATIENT, &ended.handle).await.unwrap();
    assert_eq!(world.sees("gus").await, "n1 gp, n3 gp");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_written_block_stays_through_a_load_that_says_so() {
    let world = with_a_gp().await;
    let block = format!("blocks {P} record=n2 start=2025-01-01");
    for expected in ["added\n", "unchanged\n"] {
        assert_eq!(run(&world, &format!("fact write {block}")).success(), expected);
    }
    let ended = "patient,record,start,end\nshared:patient-one,n2,2025-01-01,2025-02-01\n";
    let notes = replace(&world, &[("blocks.csv", ended)]).await.concat();
    assert!(notes.contains("1 row(s) of blocks are not in this load, and stayed"), "{notes}");
    assert_eq!(world.sees("gus").await, "n1 gp, n3 gp");
    assert_eq!(run(&world, &format!("fact write {block} end=2025-02-01")).success(), "replaced\n");
    assert_eq!(world.sees("gus").await, ALL);
}

#[tokio::test(flavor = "multi_thread")]
async fn deriving_a_block_again_does_not_undo_its_ending() {
    let world = World::new().await;
    let petra = officer(&world, "petra").await;
    let blocks_after = async |id: &str, updated: &str| {
        let ssn = json!({"system": "http://hl7.org/fhir/sid/us-ssn", "value": "999-40-1001"});
        let patient = json!({"resourceType": "Patient", "id": "p", "identifier": [ssn]});
        let consent = json!({
            "resourceType": "Consent",
            "id": id,
            "meta": {"lastUpdated": format!("{updated}T00:00:00Z")},
            "status": "active",
            "patient": {"reference": "Patient/p"},
            "policyRule": {"coding": [{"code": "OPTOUT"}]},
        });
        let (patient, consent) = (patient.to_string(), consent.to_string());
        let files = [("Patient.ndjson", &*patient), ("Consent.ndjson", &*consent)];
        load_from(&world, "ehr", &files).await;
        let wishes = petra.wishes("us-ssn:999401001").await.unwrap();
        Vec::from_iter(wishes.into_iter().filter(|it| it.in_force).map(|it| it.handle))
    };
    let handle = blocks_after("first", "2025-01-01").await.remove(0);
    petra.end_wish("us-ssn:999401001", &handle).await.unwrap();
    assert_eq!(blocks_after("first", "2025-02-01").await.len(), 0);
    assert_eq!(blocks_after("second", "2025-02-01").await.len(), 1);
}
