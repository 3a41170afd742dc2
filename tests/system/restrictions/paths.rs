//! Every path by which a record or a translation leaves.

use hospes_audit::{Event, Flag};
use hospes_crypto::Kind;
use hospes_federation::Role;
use hospes_gateway::Right;
use hospes_member::NewGrant;
use hospes_proto::v1::decision_service_client::DecisionServiceClient;
use hospes_proto::v1::{Access, CheckRelationshipsRequest, RedeemRequest};

use super::*;
use crate::gateway::{admit, start_with_gateways};
use crate::policy::world::{REASON, STAFF};
use crate::support::federation::{at, load, reason, unhurried_plan};
use crate::support::rogue::Rogue;

/// Whether `south`'s other policy engine gets the IDs in a ticket of this user's.
async fn is_redeemed(world: &World, engine: &hospes_client::Client, user: &str, why: &str) -> bool {
    let access =
        Access { patient: PATIENT.into(), overrule_reason: why.into(), ..Access::default() };
    let token = world.0.sign_in("north", user).await.unwrap().token(access).await.unwrap();
    let ticket = Rogue(&world.0).tickets(&token.jwt).await.unwrap().remove(0).ticket;
    let request = RedeemRequest { ticket, proved_member: Some("north".into()) };
    let redeemed = engine.stub().redeem(request).await;
    redeemed.is_ok() || {
        assert_eq!(reason(redeemed).label(), "withheld");
        false
    }
}

async fn with_an_engine(require_consent: bool) -> (World, hospes_client::Client) {
    let mut plan = unhurried_plan(&["north", "south"]);
    plan.members[1].access.require_consent = require_consent;
    let world = World(start_with_gateways(plan).await);
    load(&world.0, "north", &[("staff.csv", STAFF)]).await;
    let engine = admit(&world.0, "engine", &["south"], &[Right::Redeem]).await;
    (world, engine)
}

#[tokio::test(flavor = "multi_thread")]
async fn another_policy_engine_gets_no_ids_for_a_request_that_a_block_covers() {
    let (world, engine) = with_an_engine(false).await;
    let cases = [
        ("member=east", "ann", "", true),
        ("practitioner=bob", "ann", "", true),
        ("member=* end=2025-03-03", "ann", "", true),
        ("member=north", "ann", "", false),
        ("member=*", "ann", REASON, false),
        ("practitioner=ann", "ann", "", false),
        ("department=north/heart", "ann", "", false),
        ("domain=psychiatric", "ann", "", false),
        ("record=s2", "ann", "", false),
        ("member=* emergency=yes", "ann", "", false),
        ("member=* emergency=yes", "nia", REASON, false),
        ("member=* emergency=yes", "ann", REASON, true),
    ];
    for (block, user, overrule, expected) in cases {
        world.add("south", "blocks", &format!("patient key=b {block}")).await;
        assert_eq!(is_redeemed(&world, &engine, user, overrule).await, expected, "{block} {user}");
    }
    let logged = world.logged("south", Event::Translation).await;
    let broke = logged.iter().map(|it| it.review.contains(&Flag::BlockBroken));
    assert!(broke.eq(cases.map(|(.., overrule, redeemed)| redeemed && !overrule.is_empty())));
}

#[tokio::test(flavor = "multi_thread")]
async fn another_policy_engine_gets_no_ids_without_a_required_consent() {
    let (world, engine) = with_an_engine(true).await;
    assert!(!is_redeemed(&world, &engine, "ann", REASON).await);
    for (consent, expected) in [("member=north domain=somatic", false), ("member=north", true)] {
        world.add("south", "consents", &format!("patient {consent}")).await;
        assert_eq!(is_redeemed(&world, &engine, "ann", "").await, expected, "{consent}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_blocked_patients_number_does_not_link_as_another_kind() {
    let world = World::new().await;
    let (source, target) = ("north".parse().unwrap(), "south".parse().unwrap());
    let (purpose, until) = ("a registry".into(), at("2025-04-01T00:00:00Z"));
    let grant = NewGrant { source, target, kind: Kind::Other, purpose, until, budget: 9 };
    let north = world.0.operator("north").await.unwrap();
    world.0.home("north").unwrap().add_grant(&grant, &north).await.unwrap();
    world.add("north", "blocks", "patient member=south").await;
    let ids = north.issue("", Kind::Other, vec![PATIENT.into(), "shared:tube".into()]).await;
    let ids = ids.unwrap().into_iter().map(|it| it.id).collect();
    let south = world.0.operator("south").await.unwrap();
    let linked = south.link(&grant.source, "", Kind::Other, ids).await.unwrap();
    assert!(linked.iter().map(|it| it.failure.is_some()).eq([true, false]));
}

async fn relationships(world: &World, user: &str) -> Vec<String> {
    let channel = world.0.operator("north").await.unwrap().node().own_channel(Role::Pdp);
    let token = world.token(user, PATIENT).await.jwt;
    let request = CheckRelationshipsRequest { token, actor: String::new() };
    let reply = DecisionServiceClient::new(channel.unwrap()).check_relationships(request).await;
    reply.unwrap().into_inner().relationships
}

#[tokio::test(flavor = "multi_thread")]
async fn a_blocked_doctor_and_their_delegate_have_no_relationship() {
    let world = with_a_gp().await;
    world.add("north", "delegations", "delegator=gus practitioner=sam").await;
    let both = async || [relationships(&world, "gus").await, relationships(&world, "sam").await];
    world.add("north", "blocks", "patient key=b practitioner=gus record=n1").await;
    assert_eq!(both().await.concat(), ["gp", "delegation"]);
    world.add("north", "blocks", "patient key=b practitioner=gus").await;
    assert_eq!(both().await.concat(), [""; 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_substitute_loses_what_the_delegator_loses() {
    let world = World::new().await;
    let losses = [
        ("blocks", "patient practitioner=WHO"),
        ("blocks", "patient department=WHO"),
        ("gps", "patient practitioner=WHO end=2025-03-01"),
        ("staff", "practitioner=WHO role=gp department=WHO end=2025-03-01"),
        ("reviews", "practitioner=WHO role=gp outcome=revoke reviewer=rita start=2025-03-01"),
        ("reviews", "practitioner=WHO outcome=revoke reviewer=rita start=2025-03-01"),
    ];
    for (number, (form, loss)) in losses.into_iter().enumerate() {
        let add = async |form, row: &str| {
            world.add("north", form, &row.replace("WHO", &format!("gp{number}"))).await;
        };
        add("staff", "practitioner=WHO role=gp department=WHO").await;
        add("gps", "patient practitioner=WHO").await;
        add("leave", "practitioner=WHO").await;
        add("delegations", "delegator=WHO practitioner=bob capacity=substitute").await;
        assert_eq!(world.sees("bob").await, ALL.replace("gp", "delegation"));
        add(form, loss).await;
        assert_eq!(world.sees("bob").await, "", "{loss}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_post_that_only_lets_the_delegator_visit_keeps_no_delegate_going() {
    let world = with_a_gp().await;
    world.add("north", "staff", "practitioner=gus role=gp department=south/town via=south").await;
    world.add("north", "staff", "practitioner=gus role=gp start=2020-01-01 end=2025-02-01").await;
    world.add("north", "staff", "practitioner=gus role=gp department=clinic user=gus").await;
    world.add("north", "delegations", "delegator=gus practitioner=sam").await;
    assert_eq!(world.sees("sam").await, ALL.replace("gp", "delegation"));
    world.add("north", "leave", "practitioner=gus department=clinic").await;
    assert_eq!(world.sees("sam").await, "");
    assert_eq!(relationships(&world, "sam").await, [""; 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_block_on_a_fhir_record_covers_it_from_every_source() {
    let world = World::new().await;
    world.add("north", "gps", "patient=two practitioner=gus").await;
    let base = "Observation-0123456789abcdef01234567";
    let ids = ["", ".0a1b2c3d", ".ffffffff"].map(|source| format!("{base}{source}"));
    let others = [format!("{base}.pdf"), "scan".into(), "scan.0a1b2c3d".into()];
    for id in ids.iter().chain(&others) {
        world.add("north", "records", &format!("id={id} patient=two domain=somatic")).await;
    }
    world.add("north", "blocks", "patient=two record=scan").await;
    let gus = world.0.sign_in("north", "gus").await.unwrap();
    for id in &ids {
        world.add("north", "blocks", &format!("patient=two key=b record={id}")).await;
        let seen = gus.records("shared:two", "").await.unwrap().records;
        assert_eq!(Vec::from_iter(seen.iter().map(|it| &it.id)), [&others[0], &others[2]], "{id}");
    }
}
