//! Nobody lifts what restricts them.

use hospes_audit::Event;
use hospes_proto::v1::ErrorReason;

use super::*;
use crate::policy::world::{REASON, brief};
use crate::support::federation::reason;

#[tokio::test(flavor = "multi_thread")]
async fn a_clinician_ends_no_block_that_restricts_them() {
    let world = World::new().await;
    world
        .add("north", "staff", "practitioner=bob role=teacher department=school start=2026-01-01")
        .await;
    world.add("north", "delegations", "delegator=gus practitioner=bob").await;
    let (bob, petra) = (officer(&world, "bob").await, officer(&world, "petra").await);
    let own = [
        "practitioner=bob",
        "department=lung",
        "department=school",
        "practitioner=gus",
        "member=north",
        "member=south",
        "member=*",
        "domain=genetic",
        "record=n2",
    ];
    for block in own {
        world.add("north", "blocks", &format!("patient {block}")).await;
        let handle = in_force(&bob).await;
        let ended = bob.end_wish(PATIENT, &handle).await;
        assert_eq!(ended.map_err(|it| it.reason), Err(ErrorReason::NotPossible), "{block}");
        petra.end_wish(PATIENT, &handle).await.unwrap();
    }
    for block in ["practitioner=ann", "department=heart", "member=south domain=genetic"] {
        world.add("north", "blocks", &format!("patient {block}")).await;
        bob.end_wish(PATIENT, &in_force(&bob).await).await.unwrap();
    }
    let acts = world.logged("north", Event::Administration).await;
    let refused = acts.iter().filter(|it| it.actor.user == "bob" && it.refused.is_some());
    assert_eq!(refused.filter(|it| it.patient.is_some()).count(), own.len());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_clinician_displaces_no_block_and_consents_to_no_delegator_of_theirs() {
    let world = World::new().await;
    world.add("north", "stays", "patient department=lung").await;
    let (bob, petra) = (officer(&world, "bob").await, officer(&world, "petra").await);
    petra.record_wish(wish("blocks", "practitioner=bob domain=somatic key=k")).await.unwrap();
    let under_its_key = bob.record_wish(wish("blocks", "practitioner=ann key=k")).await;
    assert_eq!(reason(under_its_key), ErrorReason::NotPossible);
    petra.end_wish(PATIENT, &in_force(&petra).await).await.unwrap();

    world.add("north", "blocks", "patient department=lung").await;
    for weaker in ["end=2025-02-01", "emergency=yes"] {
        let row = wish("blocks", &format!("department=lung start=2025-01-01 {weaker}"));
        assert_eq!(reason(bob.record_wish(row).await), ErrorReason::NotPossible, "{weaker}");
    }
    assert_eq!(brief(bob.records(PATIENT, REASON).await), "");

    world.add("north", "delegations", "delegator=gus practitioner=bob").await;
    let consent = bob.record_wish(wish("consents", "practitioner=gus")).await;
    assert_eq!(reason(consent), ErrorReason::NotPossible);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_officers_key_displaces_no_loaded_block_by_chance() {
    let world = with_a_gp().await;
    world.add("north", "blocks", "patient record=n1 key=1").await;
    let petra = officer(&world, "petra").await;
    for record in ["n2", "n3"] {
        petra.record_wish(wish("blocks", &format!("record={record} key=1"))).await.unwrap();
    }
    assert_eq!(world.sees("gus").await, "n2 gp");
    let acts = world.logged("north", Event::Administration).await;
    let replaced = acts.iter().filter(|it| it.details["act"] == "replace block");
    assert!(replaced.map(|it| &it.details["record"]).eq(["n2"]));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_officer_restores_no_consent_to_themselves() {
    let world = World::new().await;
    world.add("north", "consents", "patient practitioner=bob").await;
    let bob = officer(&world, "bob").await;
    bob.end_wish(PATIENT, &in_force(&bob).await).await.unwrap();
    let ended = bob.wishes(PATIENT).await.unwrap().remove(0);
    assert!(ended.ended_by_hand);
    assert_eq!(reason(bob.restore_wish(PATIENT, &ended.handle).await), ErrorReason::NotPossible);
    assert_eq!(world.sees("bob").await, "");
}
