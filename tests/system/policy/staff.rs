//! Delegation, leave, and the end of an account.

use hospes_proto::v1::{ErrorReason, PeerChoice};

use super::world::World;
use crate::support::federation::{PATIENT, at, load, reason};

const LENT: &str = "n1 delegation, n3 delegation";

/// `ann` reads `n1` and `n3`, and `s1` at the peer.
async fn on_anns_ward() -> World {
    let world = World::new().await;
    world.add("north", "stays", "patient department=heart").await;
    world
}

#[tokio::test(flavor = "multi_thread")]
async fn a_delegate_gets_what_the_delegator_has_for_the_period() {
    let world = on_anns_ward().await;
    let april = "delegator=ann start=2025-04-01 end=2025-04-30";
    for name in ["sam", "cleo"] {
        world.add("north", "delegations", &format!("{april} practitioner={name}")).await;
    }
    assert_eq!(world.around("2025-04-01T00:00:00Z", "sam").await, ["", LENT]);
    assert_eq!(world.sees("cleo").await, "");
    assert_eq!(world.around("2025-05-01T00:00:00Z", "sam").await, [LENT, ""]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_delegate_never_gets_more_and_cannot_pass_it_on() {
    let world = on_anns_ward().await;
    world.add("north", "delegations", "delegator=ann practitioner=sam").await;
    world.add("north", "delegations", "delegator=sam practitioner=bob").await;
    assert_eq!(world.sees("bob").await, "");

    world.add("north", "rights", "practitioner=ann right=emergency").await;
    world.begin("ann", "needed for the operation", "n2").await.unwrap();
    assert_eq!(world.sees_overruling("sam").await, LENT);

    for blocked in ["ann", "sam"] {
        let block = format!("patient key=b practitioner={blocked} record=n3 emergency=yes");
        world.add("north", "blocks", &block).await;
        assert_eq!(world.sees_overruling("sam").await, "n1 delegation", "{blocked}");
    }
    let ended = "practitioner=ann role=physician department=heart start=2020-01-01 end=2025-03-31";
    world.add("north", "staff", ended).await;
    assert_eq!(world.around("2025-04-01T00:00:00Z", "sam").await, ["n1 delegation", ""]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_substitute_may_come_from_a_peer_that_the_row_lists() {
    let world = World::new().await;
    world.add("south", "staff", "practitioner=sue role=physician department=mind").await;
    world.add("south", "treatments", "treatment=t2 patient practitioner=sue").await;
    world.add("south", "delegations", "delegator=sue practitioner=bob").await;
    assert_eq!(world.sees("bob").await, "");
    world.add("south", "delegations", "delegator=sue practitioner=bob via=north").await;
    assert_eq!(world.sees("bob").await, "s2 delegation");
    world.add("south", "blocks", "patient member=*").await;
    assert_eq!(world.sees("bob").await, "");
}

#[tokio::test(flavor = "multi_thread")]
async fn leave_suspends_a_post_and_its_delegates_but_not_its_substitute() {
    let world = on_anns_ward().await;
    world.add("north", "staff", "practitioner=ann role=teacher user=ann").await;
    world.add("north", "delegations", "delegator=ann practitioner=sam").await;
    for name in ["bob", "ann"] {
        let row = format!("delegator=ann practitioner={name} capacity=substitute");
        world.add("north", "delegations", &row).await;
    }
    let leave = "practitioner=ann department=heart start=2025-04-01 end=2025-04-30";
    world.add("north", "leave", leave).await;
    let own = "n1 ward, n3 discipline, s1 ward";
    assert_eq!(world.around("2025-04-01T00:00:00Z", "ann").await, [own, ""]);
    assert_eq!([world.sees("sam").await, world.sees("bob").await], ["", LENT]);
    assert_eq!(world.around("2025-05-01T00:00:00Z", "ann").await, ["", own]);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_account_and_its_open_tokens_stop_with_its_last_post() {
    let world = on_anns_ward().await;
    let (terminal, moment) = (world.0.terminal("north").await.unwrap(), "2025-03-04T10:01:00Z");
    let ended = format!("role=physician department=heart user=ann start=2020-01-01 end={moment}");
    let ways = [
        ("ann", "staff", ended),
        ("bob", "leave", format!("start={moment}")),
        ("nia", "reviews", format!("outcome=revoke reviewer=chief start={moment}")),
    ];
    for (user, form, row) in ways {
        world.add("north", form, &format!("practitioner={user} {row}")).await;
        world.0.clock.set(at("2025-03-04T10:00:59Z"));
        let token = world.token(user, PATIENT).await;
        let query = async || terminal.query(&token, PeerChoice::default(), |_, _| Ok(())).await;
        query().await.unwrap();
        world.0.clock.set(at(moment));
        assert_eq!(reason(query().await), ErrorReason::BadToken, "{form}");
        let again = terminal.sign_in(user, world.0.password()).await;
        assert_eq!(reason(again), ErrorReason::SignInFailed, "{form}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn leave_and_revocation_stop_a_visitor_and_a_visitor_lends_nothing() {
    let world = World::new().await;
    world.add("south", "treatments", "treatment=t2 patient practitioner=ann via=north").await;
    world.add("south", "staff", "practitioner=ann role=physician via=north").await;
    world.add("south", "delegations", "delegator=ann practitioner=bob via=north").await;
    assert_eq!(world.sees("bob").await, "");

    world.add("south", "leave", "practitioner=ann start=2025-04-01 end=2025-04-30").await;
    assert_eq!(world.around("2025-04-01T00:00:00Z", "ann").await, ["s2 treatment", ""]);
    world
        .add("south", "reviews", "practitioner=ann outcome=revoke reviewer=rita start=2025-06-01")
        .await;
    assert_eq!(world.around("2025-06-01T00:00:00Z", "ann").await, ["s2 treatment", ""]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_block_finds_a_record_whose_id_a_data_frame_wrote() {
    let world = on_anns_ward().await;
    let records = "id,patient,domain\n12.0,shared:patient-one,somatic\n";
    load(&world.0, "north", &[("records.csv", records)]).await;
    assert!(world.sees("ann").await.contains("12.0"));
    world.add("north", "blocks", "patient record=12.0").await;
    assert!(!world.sees("ann").await.contains("12.0"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_replacing_load_undoes_no_revocation() {
    let world = World::new().await;
    world.add("north", "reviews", "practitioner=ann outcome=revoke reviewer=rita").await;
    let folder = tempfile::TempDir::new().unwrap();
    let reviews = "practitioner,outcome,reviewer,start\nshared:bob,confirm,rita,2025-01-01\n";
    crate::support::write_files(folder.path(), &[("reviews.csv", reviews)]);
    let replace = hospes_import::Load { mode: hospes_import::Mode::Replace, ..Default::default() };
    let operator = world.0.operator("north").await.unwrap();
    world.0.home("north").unwrap().load(replace, folder.path(), &operator).await.unwrap();
    assert!(world.0.sign_in("north", "ann").await.is_err());
}
