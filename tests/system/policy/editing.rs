//! A hospital edits its policy while it is served.

use std::fs;

use hospes_audit::Event;
use hospes_federation::{RELOAD_INTERVAL, Role};
use hospes_pdp::Policy;
use hospes_proto::v1::decision_service_client::DecisionServiceClient;
use hospes_proto::v1::{DecideApplicationRequest, ErrorReason};
use serde_json::json;

use super::world::World;
use crate::support::federation::{NOW, at, reason};

impl World {
    async fn write_policy(&self, member: &str, text: &str) {
        fs::write(self.0.home(member).unwrap().policy_folder().join("own.cedar"), text).unwrap();
        tokio::time::sleep(RELOAD_INTERVAL).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_deleted_rule_ends_and_each_decision_records_its_policy() {
    let world = World::new().await;
    world.add("north", "stays", "patient department=heart").await;
    let folder = world.0.home("north").unwrap().policy_folder();
    let mut digests = Vec::new();
    for (file, expected) in [("gp", "n1 ward, n3 discipline, s1 ward"), ("ward", "s1 ward")] {
        fs::remove_file(folder.join(format!("{file}.cedar"))).unwrap();
        tokio::time::sleep(RELOAD_INTERVAL).await;
        assert_eq!(world.sees("ann").await, expected);
        digests.push(Policy::read(&folder).unwrap().digest().to_owned());
    }
    let logged = world.logged("north", Event::Decision).await;
    assert_eq!(Vec::from_iter(logged.into_iter().map(|entry| entry.policy)), digests);
    assert_ne!(digests[0], digests[1]);

    fs::read_dir(&folder).unwrap().for_each(|file| fs::remove_file(file.unwrap().path()).unwrap());
    tokio::time::sleep(RELOAD_INTERVAL).await;
    assert_eq!(world.sees_overruling("ann").await, "");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_forbid_that_errors_denies_whichever_way_it_is_reached() {
    let world = World::new().await;
    world.add("north", "stays", "patient department=heart").await;
    world.add("north", "delegations", "delegator=ann practitioner=sam").await;
    let failing = |action: &str| {
        format!(
            r#"forbid (principal, action == Action::"{action}", resource)
               when {{ context.post.role == "physician" && 9223372036854775807 + 1 > 0 }};"#
        )
    };
    world.write_policy("south", &failing("read")).await;
    let answer = world.answer("ann", "").await.unwrap();
    assert_eq!(answer.unreachable["south"].reason, ErrorReason::PolicyFailed);
    assert!(answer.records.iter().all(|record| record.member == "north"));

    for (action, user) in [("ask", "ann"), ("read", "ann"), ("read", "sam")] {
        world.write_policy("north", &failing(action)).await;
        assert_eq!(reason(world.answer(user, "").await), ErrorReason::PolicyFailed);
    }
    assert_eq!(world.sees("nia").await, "n1 nurse");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_person_whom_a_policy_names_stays_named_under_a_new_key() {
    let mut world = World::new().await;
    let rules = r#"
        permit (principal, action == Action::"use", resource)
        when { principal.users.contains("bob") };
        permit (principal, action == Action::"read", resource)
        when { principal.users.contains("bob") && !resource.protected };"#;
    for member in ["north", "south"] {
        world.write_policy(member, rules).await;
    }
    // A name is one member's: a peer cannot claim it without `via`.
    world.add("south", "staff", "practitioner=bob user=bob role=physician").await;
    assert_eq!([world.sees("bob").await, world.sees("ann").await], ["n1 own", ""]);

    world.0.stop("north").await.unwrap();
    let key = json!({"version": 2, "suite": "compact",
        "encryption_key": "1f".repeat(32), "mac_key": "2e".repeat(32)})
    .to_string();
    let imported =
        world.0.operator("north").await.unwrap().import_key("", key.as_bytes(), Vec::new()).await;
    assert_eq!(imported.unwrap().state, "active");
    world.0.serve("north").await.unwrap();
    assert_eq!([world.sees("ann").await, world.sees("bob").await], ["", "n1 own"]);
    let logged = world.logged("north", Event::Decision).await;
    assert_ne!(logged[0].actor.practitioner, logged[3].actor.practitioner);

    let home = world.0.home("north").unwrap();
    let inspector = home.inspector(Policy::read(&home.policy_folder()).unwrap()).unwrap();
    let report =
        |entry: usize| inspector.who_may_open(&logged[entry].patient.unwrap().into(), at(NOW));
    assert_eq!(report(0).unwrap()[0].who, "bob");
    assert!(report(3).unwrap_err().to_string().contains("give the global ID"));

    let channel = world.0.operator("north").await.unwrap().node().own_channel(Role::Pdp);
    let mut pdp = DecisionServiceClient::new(channel.unwrap());
    for (user, rules) in [("bob", &["own"][..]), ("ann", &[]), ("no one", &[])] {
        let request = DecideApplicationRequest {
            user: user.into(),
            application: "x".into(),
            actor: String::new(),
        };
        let reply = pdp.decide_application(request).await.unwrap().into_inner();
        assert_eq!(reply.verdict.unwrap().rules, rules);
    }
}
