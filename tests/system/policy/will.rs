use hospes_audit::Event;
use hospes_crypto::Kind;

use super::world::{World, brief};
use crate::linkage::{grant, issue};
use crate::support::federation::PATIENT;

const ALL: &str = "n1 gp, n2 gp, n3 gp, s1 gp, s2 gp, s3 gp";
const AT_HOME: &str = "n1 gp, n2 gp, n3 gp";

async fn register_gus(world: World) -> World {
    for member in ["north", "south"] {
        world.add(member, "gps", "patient practitioner=gus via=north").await;
    }
    world
}

#[tokio::test(flavor = "multi_thread")]
async fn a_block_covers_what_it_names_and_no_more() {
    let world = register_gus(World::new().await).await;
    world.add("north", "staff", "practitioner=gus role=teacher department=school").await;
    let cases = [
        ("practitioner=gus", AT_HOME),
        ("practitioner=ann", ALL),
        ("department=north/school", AT_HOME),
        ("department=school", ALL),
        ("member=north", AT_HOME),
        ("member=east", ALL),
        ("member=*", AT_HOME),
        ("domain=Psychiatric", "n1 gp, n2 gp, n3 gp, s1 gp, s3 gp"),
        ("record=s3", "n1 gp, n2 gp, n3 gp, s1 gp, s2 gp"),
        ("practitioner=gus domain=somatic", "n1 gp, n2 gp, n3 gp, s2 gp, s3 gp"),
        ("practitioner=ann domain=somatic", ALL),
    ];
    for (block, expected) in cases {
        world.add("south", "blocks", &format!("patient key=b {block}")).await;
        assert_eq!(world.sees("gus").await, expected, "{block}");
    }
    world.add("south", "blocks", "patient=patient-two member=*").await;
    assert_eq!(world.sees("gus").await, ALL);
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_is_sent_to_a_blocked_peer_or_for_a_blocked_doctor() {
    let world = register_gus(World::new().await).await;
    world.add("north", "staff", "practitioner=gus role=teacher department=school").await;
    let cases = [
        ("member=south", AT_HOME),
        ("member=*", AT_HOME),
        ("practitioner=gus", ""),
        ("department=school", ""),
        ("member=north", ""),
    ];
    for (block, expected) in cases {
        world.add("north", "blocks", &format!("patient key=b {block}")).await;
        let answer = world.answer("gus", "").await;
        assert_eq!(answer.as_ref().unwrap().notices, ["not asked, by this member's policy: south"]);
        assert_eq!(brief(answer), expected, "{block}");
    }
    assert_eq!(world.logged("north", Event::Conversion).await, []);
    assert_eq!(world.logged("south", Event::Decision).await, []);

    world.add("north", "blocks", "patient key=b member=east").await;
    assert_eq!(world.sees("gus").await, ALL);
    world.add("north", "blocks", "patient key=b record=n2").await;
    assert_eq!(world.sees("gus").await, ALL.replace("n2 gp, ", ""));
    assert_eq!(world.logged("south", Event::Decision).await.len(), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_block_holds_for_its_period() {
    let world = register_gus(World::new().await).await;
    for member in ["north", "south"] {
        let block = "patient key=b member=* start=2025-04-01 end=2025-04-30";
        world.add(member, "blocks", block).await;
        assert_eq!(world.around("2025-04-01T00:00:00Z", "gus").await, [ALL, AT_HOME]);
        assert_eq!(world.around("2025-05-01T00:00:00Z", "gus").await, [AT_HOME, ALL]);
        world.add(member, "blocks", "patient key=b member=east").await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn only_the_patient_lets_an_emergency_break_a_block() {
    let world = World::new().await;
    let at_home = "n1 overrule, n2 overrule, n3 overrule";
    for member in ["north", "south"] {
        world.add(member, "blocks", "patient practitioner=ann emergency=yes").await;
    }
    world.add("north", "stays", "patient department=heart").await;
    assert_eq!(world.sees("ann").await, "");
    let broken = "n1 overrule+ward, n2 overrule, n3 discipline+overrule, s1 overrule+ward";
    assert_eq!(world.sees_overruling("ann").await, broken);
    for member in ["north", "south"] {
        assert_eq!(world.flags(member, Event::Decision).await, ["overrule", "block-broken"]);
    }

    // A reason alone is no emergency: it takes a doctor.
    world.add("north", "blocks", "patient practitioner=nia emergency=yes").await;
    assert_eq!(world.sees_overruling("nia").await, "");
    assert_eq!(world.logged("south", Event::Decision).await.len(), 1);

    world.add("south", "blocks", "patient member=*").await;
    assert_eq!(world.sees_overruling("bob").await, at_home);
    world.add("north", "blocks", "patient department=heart emergency=no").await;
    assert_eq!(world.sees_overruling("ann").await, "");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_consent_opens_records_to_the_doctor_that_it_names() {
    let world = World::new().await;
    let period = "start=2025-04-01 end=2025-04-30";
    world.add("north", "consents", &format!("patient practitioner=bob {period}")).await;
    let limited = format!("patient practitioner=bob domain=psychiatric {period}");
    world.add("south", "consents", &limited).await;
    let at_home = "n1 consent, n2 consent, n3 consent";
    assert_eq!(world.around("2025-04-01T00:00:00Z", "bob").await, ["", at_home]);

    world.add("south", "consents", &format!("{limited} via=north")).await;
    let both = format!("{at_home}, s2 consent");
    assert_eq!(world.sees("ann").await, "");
    assert_eq!(world.around("2025-05-01T00:00:00Z", "bob").await, [&*both, ""]);

    world.add("north", "consents", "patient practitioner=cleo").await;
    assert_eq!(world.sees("cleo").await, "");
    world.add("north", "consents", "patient practitioner=bob").await;
    world.add("north", "blocks", "patient domain=genetic").await;
    assert_eq!(world.sees("bob").await, "n1 consent, n2 consent");
}

#[tokio::test(flavor = "multi_thread")]
async fn required_consent_holds_back_from_peers_what_it_does_not_cover() {
    let world = register_gus(World::with(|_, it| it.require_consent = true).await).await;
    assert_eq!(world.sees("gus").await, AT_HOME);
    assert!(!world.sees_overruling("ann").await.contains("s1"));

    world.add("south", "consents", "patient member=east").await;
    assert_eq!(world.sees("gus").await, AT_HOME);
    world.add("south", "consents", "patient member=north domain=somatic").await;
    assert_eq!(world.sees("gus").await, format!("{AT_HOME}, s1 gp"));
    world.add("south", "consents", "patient member=* end=2025-03-31").await;
    assert_eq!(world.sees("ann").await, "", "it is no relationship");
    let around = world.around("2025-04-01T00:00:00Z", "gus").await;
    assert_eq!(around, [ALL.into(), format!("{AT_HOME}, s1 gp")]);

    world.add("south", "consents", "patient practitioner=bob via=north domain=genetic").await;
    assert_eq!(world.sees("bob").await, "s3 consent");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_chooses_which_domains_are_unprotected() {
    let world = World::with(|member, it| {
        it.unprotected_domains.extend((member == "south").then(|| "genetic".into()));
    });
    let world = world.await;
    world.add("north", "stays", "patient department=lung").await;
    assert_eq!(world.sees("bob").await, "n1 ward, s1 ward, s3 ward");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_block_keeps_the_patient_out_of_a_linkage_with_that_peer() {
    let world = World::new().await;
    grant(&world.0, "north", "south", 100).await;
    let ids = issue(&world.0, "north", &[PATIENT.into(), "shared:other".into()]).await;
    let operator = world.0.operator("south").await.unwrap();
    let cases = [
        ("member=south emergency=yes", true),
        ("member=*", true),
        ("member=* end=2025-03-03", false),
        ("member=east", false),
        ("member=south domain=genetic", false),
        ("member=south practitioner=ann", false),
    ];
    for (block, withheld) in cases {
        world.add("north", "blocks", &format!("patient key=b {block}")).await;
        let batch = [&ids[..], &["forged".into()]].concat();
        let linked =
            operator.link(&"north".parse().unwrap(), "", Kind::Patient, batch).await.unwrap();
        assert_eq!(linked[0] == linked[2], withheld, "{block}");
        assert_eq!([&linked[0], &linked[1]].map(|it| it.failure.is_some()), [withheld, false]);
    }
}
