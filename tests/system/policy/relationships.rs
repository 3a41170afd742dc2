use hospes_federation::Role;
use hospes_proto::v1::CheckRelationshipsRequest;
use hospes_proto::v1::decision_service_client::DecisionServiceClient;

use super::world::World;
use crate::support::federation::PATIENT;

const APRIL: &str = "start=2025-04-01 end=2025-04-30";
const START: &str = "2025-04-01T00:00:00Z";
const END: &str = "2025-05-01T00:00:00Z";

#[tokio::test(flavor = "multi_thread")]
async fn a_referral_to_a_department_opens_records_to_its_doctors() {
    let world = World::new().await;
    world.add("north", "referrals", &format!("patient department=heart {APRIL}")).await;
    let from_south = format!("patient department=north/heart domain=genetic {APRIL}");
    world.add("south", "referrals", &from_south).await;
    world.add("south", "referrals", "patient department=lung").await;
    let open = "n1 referral, s1 referral, s3 referral";
    assert_eq!(world.around(START, "ann").await, ["", open]);
    for other in ["bob", "cleo", "gus"] {
        assert_eq!(world.sees(other).await, "", "{other}");
    }
    assert_eq!(world.around(END, "ann").await, [open, ""]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_referral_to_a_person_counts_from_the_members_that_it_lists() {
    let world = World::new().await;
    world.add("north", "referrals", "patient practitioner=gus domain=psychiatric").await;
    world.add("south", "referrals", "patient practitioner=gus via=east").await;
    assert_eq!(world.sees("gus").await, "n1 referral, n2 referral");
    world.add("south", "referrals", "patient practitioner=gus via=north").await;
    assert_eq!(world.sees("gus").await, "n1 referral, n2 referral, s1 referral");
    assert_eq!(world.sees("ann").await, "");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_planned_visit_opens_records_from_two_weeks_before() {
    let world = World::new().await;
    let day = "start=2025-04-15 end=2025-04-15";
    world.add("north", "visits", &format!("patient department=heart {day}")).await;
    world.add("south", "visits", &format!("patient practitioner=ann via=north {day}")).await;
    // The nearer visit must not open the domain of one that is far off.
    let later = "patient department=heart domain=psychiatric start=2025-06-15 end=2025-06-15";
    world.add("north", "visits", later).await;
    let open = "n1 visit, s1 visit";
    assert_eq!(world.around(START, "ann").await, ["", open]);
    assert_eq!(world.sees("nia").await, "n1 visit");
    assert_eq!([world.sees("bob").await, world.sees("cleo").await], ["", ""]);
    assert_eq!(world.around("2025-04-16T00:00:00Z", "ann").await, [open, ""]);
    assert_eq!(world.around("2025-06-01T00:00:00Z", "ann").await, ["", "n1 visit, n2 visit"]);
    let cancelled = later.replace("end=2025-06-15", "end=2025-06-15T00:00:00Z");
    world.add("north", "visits", &cancelled).await;
    assert_eq!(world.sees("ann").await, "");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_care_team_needs_both_its_member_and_its_patient() {
    let world = World::new().await;
    for member in ["north", "south"] {
        world.add(member, "teams", "team=stroke practitioner=nia via=north end=2025-04-30").await;
        world.add(member, "teams", "team=stroke practitioner=bob").await;
        world.add(member, "teams", "team=stroke practitioner=cleo via=north").await;
        world.add(member, "teams", "team=burns practitioner=ann via=north").await;
    }
    world.add("north", "assignments", "team=Stroke patient domain=genetic start=2025-04-01").await;
    world.add("south", "assignments", "team=stroke patient start=2025-04-01 end=2025-05-31").await;
    let open = "n1 team, n3 team, s1 team";
    assert_eq!(world.around(START, "nia").await, ["", open]);
    assert_eq!(world.sees("bob").await, "n1 team, n3 team");
    assert_eq!([world.sees("ann").await, world.sees("cleo").await], ["", ""]);
    assert_eq!(world.around(END, "nia").await, [open, ""]);
    world.add("south", "teams", "team=stroke practitioner=ann via=north").await;
    assert_eq!(world.around("2025-06-01T00:00:00Z", "ann").await, ["s1 team", ""]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_task_opens_its_treatment_until_it_is_done() {
    let world = World::new().await;
    let task = "treatment=t2 patient task=sign start=2025-04-01 via=north";
    for member in ["north", "south"] {
        world.add(member, "tasks", &format!("{task} practitioner=bob")).await;
        world.add(member, "tasks", &format!("{task} practitioner=cleo")).await;
        world.add(member, "tasks", "treatment=t1 patient practitioner=sam task=write").await;
    }
    assert_eq!(world.around(START, "bob").await, ["", "n2 task, s2 task"]);
    assert_eq!([world.sees("sam").await, world.sees("cleo").await], ["n1 task", ""]);
    for member in ["north", "south"] {
        world.add(member, "tasks", &format!("{task} practitioner=bob end={END}")).await;
    }
    assert_eq!(world.around(END, "bob").await, ["n2 task, s2 task", ""]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_nurse_reads_on_the_own_ward_only() {
    let world = World::new().await;
    world.add("north", "stays", "patient department=lung").await;
    world.add("north", "stays", &format!("patient department=heart {APRIL}")).await;
    assert_eq!(world.around(START, "nia").await, ["", "n1 nurse"]);
    assert_eq!(world.sees("sam").await, "");
    assert_eq!(world.around("2025-05-02T00:00:00Z", "nia").await, ["n1 nurse", ""]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_relationship_is_established_checked_refreshed_and_discontinued() {
    let world = World::new().await;
    let check = async || {
        let channel = world.0.operator("north").await.unwrap().node().own_channel(Role::Pdp);
        let token = world.token("ann", PATIENT).await.jwt;
        let request = CheckRelationshipsRequest { token, actor: String::new() };
        let reply = DecisionServiceClient::new(channel.unwrap()).check_relationships(request).await;
        reply.unwrap().into_inner().relationships
    };
    assert_eq!(check().await, [""; 0]);
    let row = "treatment=t2 patient practitioner=ann key=r1";
    world.add("north", "treatments", row).await;
    assert_eq!(
        (check().await, world.sees("ann").await),
        (vec!["treatment".into()], "n2 treatment".into())
    );

    // Nothing is left of the old period: neither its start nor its open end.
    world.add("north", "treatments", &format!("{row} {APRIL}")).await;
    assert_eq!(world.around(START, "ann").await, ["", "n2 treatment"]);
    assert_eq!(world.around(END, "ann").await, ["n2 treatment", ""]);

    world.add("north", "stays", "patient department=heart").await;
    world.add("north", "referrals", "patient department=heart").await;
    assert_eq!(check().await, ["referral", "stay"]);
}
