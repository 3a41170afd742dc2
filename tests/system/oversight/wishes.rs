use hospes_audit::Event;
use hospes_crypto::{Kind, Scheme};
use hospes_demo::Sandbox;
use hospes_member::Duty;
use hospes_proto::v1::{ErrorReason, FactRow};
use jiff::SignedDuration;

use crate::policy::world::{STAFF, World};
use crate::support::federation::{PATIENT, load, reason, unhurried_plan};

fn row(form: &str, cells: &[(&str, &str)]) -> FactRow {
    let cells = cells.iter().map(|&(column, cell)| (column.into(), cell.into()));
    FactRow { form: form.into(), cells: cells.collect() }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_officer_records_and_ends_blocks_and_consents_and_no_other_fact() {
    let world = World::new().await;
    let officer = world.appoint("north", "petra", Duty::PrivacyOfficer).await;
    world.add("north", "blocks", "patient domain=genetic key=loaded").await;
    let consent = [("patient", PATIENT), ("practitioner", "bob"), ("domain", "")];
    officer.record_wish(row("consents", &consent)).await.unwrap();
    assert_eq!(world.sees("bob").await, "n1 consent, n2 consent");

    let wishes = officer.wishes(PATIENT).await.unwrap();
    let block = row("blocks", &[("domain", "genetic"), ("start", "2025-01-01T00:00:00Z")]);
    let consent = row("consents", &[("practitioner", "bob"), ("start", "2025-03-04T10:00:00Z")]);
    assert!(wishes.iter().map(|it| it.row.as_ref().unwrap()).eq([&block, &consent]));

    world.0.clock.advance(SignedDuration::from_secs(1));
    officer.end_wish(PATIENT, &wishes[0].handle).await.unwrap();
    assert_eq!(world.sees("bob").await, "n1 consent, n2 consent, n3 consent");
    assert!(officer.wishes(PATIENT).await.unwrap().iter().map(|it| it.in_force).eq([false, true]));
    let elsewhere = officer.end_wish("shared:patient-two", &wishes[1].handle).await;
    assert_eq!(reason(elsewhere), ErrorReason::Changed);

    let stay = row("stays", &[("patient", PATIENT), ("department", "lung")]);
    assert_eq!(reason(officer.record_wish(stay).await), ErrorReason::BadRequest);
    let mut acts = world.logged("north", Event::Administration).await;
    acts.retain(|it| it.actor.user == "petra" && it.patient.is_some());
    let done = ["record wish", "list wishes", "end wish", "list wishes"];
    assert!(acts.iter().map(|it| &it.details["act"]).eq(done));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_officer_records_nothing_in_their_own_favour_or_on_a_misspelt_name() {
    let mut plan = unhurried_plan(&["north", "south"]);
    plan.members[0].default_schemes.insert(Kind::Practitioner, Scheme::Shared);
    let world = World(Sandbox::start(plan).await.unwrap());
    load(&world.0, "north", &[("staff.csv", STAFF)]).await;
    world.grant("north", "bob", Duty::PrivacyOfficer).await;
    let officer = world.0.sign_in("north", "bob").await.unwrap();
    for own in ["bob", "shared:bob"] {
        let consent = row("consents", &[("patient", PATIENT), ("practitioner", own)]);
        assert_eq!(reason(officer.record_wish(consent).await), ErrorReason::NotPossible);
    }
    let block = |name| row("blocks", &[("patient", PATIENT), ("practitioner", name)]);
    assert_eq!(reason(officer.record_wish(block("bobb")).await), ErrorReason::BadRequest);
    // Recorded again with an end, a block would be lifted.
    assert_eq!(reason(officer.record_wish(block("bob")).await), ErrorReason::NotPossible);
    world.add("north", "blocks", "patient practitioner=bob").await;
    officer.record_wish(block("ann")).await.unwrap();
    let mut wishes = officer.wishes(PATIENT).await.unwrap();
    wishes.retain(|it| it.row.as_ref().unwrap().cells["practitioner"] == "bob");
    assert_eq!(
        reason(officer.end_wish(PATIENT, &wishes[0].handle).await),
        ErrorReason::NotPossible
    );
}
