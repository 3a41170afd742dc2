use hospes_federation::Right;

use super::world::World;
use crate::support::federation::allow;

#[tokio::test(flavor = "multi_thread")]
async fn a_treatment_at_the_source_opens_only_what_a_contract_covers() {
    let world = World::new().await;
    world.add("north", "treatments", "treatment=x patient department=heart end=2025-06-30").await;
    world.add("north", "treatments", "treatment=y patient practitioner=gus").await;
    assert_eq!(world.sees("ann").await, "");
    let editions = [
        (
            "member=north domains=somatic;psychiatric",
            "s1 contract-treatment, s2 contract-treatment",
        ),
        ("member=north disciplines=cardiology", "s3 contract-treatment"),
        ("member=north disciplines=cardiology patient=patient-two", ""),
        ("member=north disciplines=cardiology patient", "s3 contract-treatment"),
        ("member=east domains=somatic", ""),
    ];
    for (terms, expected) in editions {
        world.add("south", "contracts", &format!("contract=c {terms}")).await;
        assert_eq!(world.sees("ann").await, expected, "{terms}");
    }

    let open = "s2 contract-treatment";
    let contract = "contract=c member=north domains=psychiatric";
    world.add("south", "contracts", &format!("{contract} start=2025-04-01 end=2025-04-30")).await;
    assert_eq!(world.around("2025-04-01T00:00:00Z", "ann").await, ["", open]);
    // The first lacks the relationship, and the others the role.
    for other in ["bob", "cleo", "gus"] {
        assert_eq!(world.sees(other).await, "", "{other}");
    }
    assert_eq!(world.around("2025-05-01T00:00:00Z", "ann").await, [open, ""]);
    world.add("south", "contracts", contract).await;
    assert_eq!(world.around("2025-07-01T00:00:00Z", "ann").await, [open, ""]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_vouched_ward_opens_its_discipline_only_under_a_contract() {
    let world = World::new().await;
    world.add("north", "stays", "patient department=heart end=2025-03-31").await;
    let usual = "n1 ward, n3 discipline, s1 ward";
    world.add("south", "contracts", "contract=c member=north domains=psychiatric").await;
    assert_eq!(world.sees("ann").await, usual);
    world.add("south", "contracts", "contract=c member=north domains=psychiatric,genetic").await;
    let more = format!("{usual}, s3 contract-discipline");
    assert_eq!(world.sees("nia").await, "n1 nurse");
    assert_eq!(world.around("2025-04-15T00:00:00Z", "ann").await, [&*more, ""]);

    world.add("north", "stays", "patient department=heart").await;
    allow(&world.0, "south", "north", &[Right::Query]).await;
    tokio::time::sleep(hospes_federation::RELOAD_INTERVAL).await;
    assert_eq!(world.sees("ann").await, "n1 ward, n3 discipline");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_vouched_stay_never_counts_for_an_own_post() {
    let world = World::new().await;
    world.add("north", "stays", "patient department=heart").await;
    let post = "practitioner=ann role=physician department=north/heart discipline=cardiology";
    world.add("south", "staff", &format!("{post} via=north")).await;
    let usual = "n1 ward, n3 discipline, s1 ward";
    assert_eq!(world.sees("ann").await, usual);
    world.add("south", "stays", "patient department=north/heart").await;
    assert_eq!(world.sees("ann").await, format!("{usual}, s3 discipline"));
}
