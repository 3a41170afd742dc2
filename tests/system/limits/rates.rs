//! One party's flood is refused, and costs the others nothing.

use hospes_audit::Event;
use hospes_crypto::Kind;
use hospes_gateway::Right;
use hospes_probe::calls::{self, Hop};
use hospes_proto::v1::conversion_service_client::ConversionServiceClient;
use hospes_proto::v1::mediator_service_client::MediatorServiceClient;
use hospes_proto::v1::{ConvertRequest, EnvelopeResult, MediateRequest, Sealed};
use http_body_util::BodyExt;
use jiff::SignedDuration;

use super::*;
use crate::gateway::{admit, logged};
use crate::support::federation::{USUAL, reason, released};
use crate::support::rogue::Rogue;

#[tokio::test(flavor = "multi_thread")]
async fn a_user_past_their_rate_is_refused_alone_and_for_a_moment() {
    let sandbox = north_with(|limits| limits.user_calls_per_second = ONE).await;
    let staff = "practitioner,user,role,start\nshared:bob,bob,physician,2020-01-01\n";
    load(&sandbox, "north", &[("staff.csv", staff)]).await;
    let (ann, terminal) =
        (sandbox.sign_in("north", "ann").await.unwrap(), sandbox.terminal("north").await.unwrap());
    let access = Access { patient: PATIENT.into(), ..Access::default() };
    let token = ann.token(access.clone()).await.unwrap();

    let limit = "limited to 1 a second (limits.user_calls_per_second)";
    assert!(flood(limit, async || ann.token(access.clone()).await).await >= 9);
    let local = PeerChoice { none: true, ..PeerChoice::default() };
    let query = async || terminal.query(&token, local.clone(), |_, _| Ok(())).await;
    assert!(flood(limit, query).await >= 10);
    sandbox.sign_in("north", "bob").await.unwrap().records(PATIENT, "").await.unwrap();
    recovers(query).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_peer_past_its_rate_is_refused_alone() {
    let sandbox = start_with("south", |limits| limits.peer_calls_per_second = ONE).await;
    let rogue = Rogue(&sandbox);
    let fetch = async || rogue.fetch("east", &Sealed::default()).await;
    flood("limits.peer_calls_per_second", fetch).await;
    assert_eq!(released(ann_asks(&sandbox, "south").await), USUAL);
}

/// First the mediator has the low rate, and then the IdP behind a mediator that lets all through.
#[tokio::test(flavor = "multi_thread")]
async fn one_members_flood_through_a_mediator_leaves_the_others_their_tickets() {
    for (strict, words) in [("hub", "tickets for one"), ("north", "north's IdP: tickets for one")] {
        let sandbox = start_with(strict, |limits| limits.peer_calls_per_second = ONE).await;
        let rogue = Rogue(&sandbox);
        let mut hub = MediatorServiceClient::new(rogue.channel("east/pdp", "hub/mediator"));
        let junk = Sealed { header: rogue.header("north", "east").to_bytes(), envelope: vec![] };
        let mediate = async || {
            let reply = hub.mediate(MediateRequest { tickets: vec![junk.clone()] }).await?;
            EnvelopeResult::only(reply.into_inner().answers)
        };
        assert!(flood(words, mediate).await >= 10);

        let (hop, channel) = match strict {
            "hub" => (Hop::Mediate, rogue.channel("east/pdp", "hub/mediator")),
            _ => (Hop::Convert, rogue.channel("hub/mediator", "north/idp")),
        };
        let invented = async || {
            let name = format!("no-one-{}", hex::encode(hospes_crypto::random_bytes::<8>()));
            let ends = if hop == Hop::Mediate { (&*name, "east") } else { ("north", &*name) };
            let header = rogue.header(ends.0, ends.1).to_bytes();
            hop.one(channel.clone(), &Sealed { header, envelope: vec![] }).await
        };
        assert!(flood("tickets for one", invented).await < 100);
        flood("tickets for one", async || hop.one(channel.clone(), &Sealed::default()).await).await;
        let method = match hop {
            Hop::Mediate => "hospes.v1.MediatorService/Mediate",
            _ => "hospes.v1.ConversionService/Convert",
        };
        flood("tickets for one", async || Ok(calls::empty(channel.clone(), method).await?)).await;
        assert_eq!(released(ann_asks(&sandbox, "south").await), USUAL, "{strict}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_account_past_its_rate_is_refused_alone() {
    let sandbox = north_with(|limits| limits.account_calls_per_second = ONE).await;
    let lab = admit(&sandbox, "lab", &["north"], &[Right::Issue]).await;
    let archive = admit(&sandbox, "archive", &["north"], &[Right::Issue]).await;
    let issue = async |client: &hospes_client::Client| {
        client.issue("north", Kind::Patient.name(), &[PATIENT]).await
    };
    assert!(flood("limits.account_calls_per_second", async || issue(&lab).await).await >= 10);
    issue(&archive).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn an_address_past_its_rate_is_refused_alone_in_each_interfaces_form() {
    let sandbox = north_with(|limits| limits.address_calls_per_second = ONE).await;
    for role in [Role::Idp, Role::Repository, Role::Gateway] {
        let flooder = terminal_at(2, &sandbox, role).await;
        let call = async |channel| stalled_call(channel, "GatewayService/IssueId", 1000).await;
        let refused = async || Err::<(), _>(call(flooder.clone()).await);
        assert!(flood("limits.address_calls_per_second", refused).await >= 10);
        assert_ne!(call(terminal_at(3, &sandbox, role).await).await.reason, ErrorReason::Busy);
    }

    let flooder = terminal_at(2, &sandbox, Role::Gateway).await;
    for (path, words) in [("/fhir/metadata", r#""code":"throttled""#), ("/any/page", "BUSY: ")] {
        let get = async || {
            let request = http::Request::get(path).header("x-request-id", "7");
            let request = request.body(tonic::body::Body::empty()).unwrap();
            let (head, body) = flooder.clone().oneshot(request).await.unwrap().into_parts();
            if head.status != 429 {
                return Ok(());
            }
            assert_eq!(head.headers["retry-after"], "1");
            assert!(path.starts_with("/fhir") || head.headers["x-request-id"] == "7");
            Err(Refusal::busy(String::from_utf8_lossy(&body.collect().await.unwrap().to_bytes())))
        };
        flood(words, get).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_flood_of_bad_tickets_is_counted_in_the_log_and_does_not_fill_it() {
    let sandbox = start_with("north", |_| ()).await;
    let rogue = Rogue(&sandbox);
    let mut idp = ConversionServiceClient::new(rogue.channel("hub/mediator", "north/idp"));
    for _ in 0..10 {
        let reply = idp.convert(ConvertRequest { tickets: vec![Sealed::default(); 100] }).await;
        for result in reply.unwrap().into_inner().transfers {
            assert_eq!(reason(result.into_envelope()), ErrorReason::BadTicket);
        }
    }
    assert_eq!(logged(&sandbox, "north", Event::Conversion).await.len(), 100);

    sandbox.clock.advance(SignedDuration::from_mins(10));
    assert_eq!(released(ann_asks(&sandbox, "south").await), USUAL);
    let entries = logged(&sandbox, "north", Event::Conversion).await;
    let [count, conversion] = &entries[100..] else { panic!("{} entries", entries.len()) };
    assert_eq!(
        (&*count.actor.through, &*count.details["omitted"]),
        ("spiffe://hub/mediator", "900")
    );
    assert!(count.refused.is_some() && conversion.refused.is_none());
}
