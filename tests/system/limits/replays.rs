//! Calls that are no real work: replayed tickets, and batches that do not decode.

use futures_util::future::join_all;
use hospes_audit::Event;
use hospes_proto::v1::peer_service_client::PeerServiceClient;
use hospes_proto::v1::{FetchRequest, Page};
use jiff::SignedDuration;

use super::*;
use crate::support::federation::{USUAL, entries, north_and_south, released};
use crate::support::rogue::Rogue;

async fn logged_uses(sandbox: &Sandbox) -> [usize; 3] {
    [
        entries(sandbox, "north", Event::Conversion).await.len(),
        entries(sandbox, "south", Event::Acceptance).await.len(),
        entries(sandbox, "south", Event::Decision).await.len(),
    ]
}

#[tokio::test(flavor = "multi_thread")]
async fn a_replay_is_only_counted_unless_it_releases_something_else() {
    let sandbox = north_and_south(&[]).await;
    let rogue = Rogue(&sandbox);
    let ticket = rogue.ticket(PATIENT).await;
    for _ in 0..2 {
        for ids in join_all((0..10).map(|_| rogue.fetch("north", &ticket))).await {
            assert_eq!(ids.unwrap(), ["s1", "s2"]);
        }
    }
    assert_eq!(logged_uses(&sandbox).await, [1, 1, 1]);

    let records = format!("id,patient,domain\ns5,{PATIENT},somatic\n");
    load(&sandbox, "south", &[("records.csv", &records)]).await;
    assert_eq!(rogue.fetch("north", &ticket).await.unwrap(), ["s1", "s2", "s5"]);
    assert_eq!(logged_uses(&sandbox).await, [1, 1, 2]);

    sandbox.clock.advance(SignedDuration::from_mins(10));
    ann_asks(&sandbox, "south").await.unwrap();
    let acts = entries(&sandbox, "south", Event::Administration).await;
    let counts =
        acts.iter().filter_map(|it| Some((&*it.actor.through, &**it.details.get("replays")?)));
    let expected = [("spiffe://hub/mediator", "20"), ("spiffe://south/repository", "19")];
    assert_eq!(Vec::from_iter(counts), expected);
}

/// Were equal outcomes merged, the log's growth would tell a witness whether a patient has records.
#[tokio::test(flavor = "multi_thread")]
async fn each_page_under_one_ticket_is_logged_whatever_it_holds_and_their_rate_is_limited() {
    let sandbox = north_and_south(&[]).await;
    let rogue = Rogue(&sandbox);
    let ticket = Some(rogue.ticket("shared:unknown").await);
    let south = PeerServiceClient::new(rogue.channel("north/repository", "south/repository"));
    let fetch = async |limit| {
        let (ticket, page) = (ticket.clone(), Some(Page { limit, ..Page::default() }));
        south.clone().fetch(FetchRequest { ticket, page }).await.map_err(Refusal::from)
    };
    let (answered, refused): (Vec<_>, Vec<_>) =
        join_all((1..300).map(fetch)).await.into_iter().partition(Result::is_ok);
    let refusal = refused[0].as_ref().unwrap_err();
    assert!(refusal.message.contains("pages under one ticket"), "{refusal}");
    assert_eq!(logged_uses(&sandbox).await, [1, 1, answered.len()]);
}

#[tokio::test(flavor = "multi_thread")]
async fn batches_that_do_not_decode_spend_their_carriers_rate() {
    for (strict, from, to, method) in [
        ("hub", "east/pdp", "hub/mediator", "MediatorService/Mediate"),
        ("east", "hub/mediator", "east/idp", "ConversionService/Convert"),
    ] {
        let sandbox = start_with(strict, |limits| limits.peer_calls_per_second = ONE).await;
        let channel = Rogue(&sandbox).channel(from, to);
        // The call sends 100 zero bytes, which are no message.
        let call = async || Err::<(), _>(stalled_call(channel.clone(), method, 100).await);
        assert!(flood("limits.peer_calls_per_second", call).await >= 5);
        assert_eq!(released(ann_asks(&sandbox, "south").await), USUAL);
    }
}
