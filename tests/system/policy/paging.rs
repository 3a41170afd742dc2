use hospes_audit::Event;
use hospes_proto::v1::{Page, PeerChoice};

use super::world::{World, brief};
use crate::support::federation::{PATIENT, load};

#[tokio::test(flavor = "multi_thread")]
async fn pages_show_no_trace_of_hidden_records_and_honour_a_block_between_them() {
    let world = World::new().await;
    world.add("north", "stays", "patient department=lung").await;
    for (member, letter) in [("north", 'n'), ("south", 's')] {
        let domains = [
            (4, "somatic"),
            (5, "somatic"),
            (6, "genetic"),
            (7, "somatic"),
            (8, "somatic"),
            (9, "genetic"),
        ];
        let rows = domains.map(|(number, domain)| format!("{letter}{number},{PATIENT},{domain}\n"));
        load(
            &world.0,
            member,
            &[("records.csv", &format!("id,patient,domain\n{}", rows.concat()))],
        )
        .await;
    }
    let (terminal, token) =
        (world.0.terminal("north").await.unwrap(), world.token("bob", PATIENT).await);
    let page = async |after: &[(&str, &str)]| {
        let after = after.iter().map(|&(member, id)| (member.into(), id.into())).collect();
        let page = Page { limit: 2, after };
        let answer = terminal.query_page(&token, PeerChoice::default(), page, |_, _| Ok(())).await;
        brief(answer).replace(" ward", "")
    };
    assert_eq!(page(&[]).await, "n1, n4, s1, s4");
    let logged = world.logged("south", Event::Decision).await.pop().unwrap();
    assert_eq!(logged.opened.iter().map(|it| &it.id).collect::<Vec<_>>(), ["s1", "s4"]);
    // A hidden record's id is a place like any other.
    for (north, south) in [("n2", "s2"), ("n2-none", "s2-none")] {
        assert_eq!(page(&[("north", north), ("south", south)]).await, "n4, n5, s4, s5");
    }

    world.add("north", "blocks", "patient record=n5").await;
    world.add("south", "blocks", "patient record=s7").await;
    assert_eq!(page(&[("north", "n4"), ("south", "s4")]).await, "n7, n8, s5, s8");
    assert_eq!(page(&[("north", "n8"), ("south", "s8")]).await, "");
    world.add("north", "blocks", "patient practitioner=bob").await;
    assert_eq!(page(&[("north", "n4"), ("south", "s4")]).await, "");
}
