//! Two members' sides of their exchanges.

use hospes_audit::Mismatch::*;
use hospes_audit::{Entry, Event, Mismatch, Reconciliation};
use hospes_crypto::Kind;
use hospes_federation::Right;
use hospes_member::Error;
use hospes_proto::v1::ListExchangesRequest;
use hospes_proto::v1::witness_service_client::WitnessServiceClient;
use jiff::SignedDuration;
use prost::Message;

use super::{Admin, entries, query};
use crate::linkage::{grant, issue};
use crate::support::federation::{NOW, PATIENT, allow, at, north_and_south};
use crate::support::holds;
use crate::support::rogue::Rogue;

const REASON: &str = "unconscious on arrival";

impl Admin {
    /// How many agree, and how each of the others does not.
    async fn reconcile(&self, peer: &str) -> (u64, Vec<Vec<Mismatch>>) {
        let (mut agreed, mut others) = (0, Vec::new());
        let add = |part: Reconciliation| {
            agreed += part.agreed;
            others.extend(part.discrepancies.into_iter().map(|it| it.mismatches));
            Ok::<_, Error>(())
        };
        let period =
            at(NOW) - SignedDuration::from_hours(24)..at(NOW) + SignedDuration::from_hours(1);
        self.operator.reconcile(&peer.parse().unwrap(), period, add).await.unwrap();
        (agreed, others)
    }
}

fn of(entries: &mut [Entry], event: Event) -> &mut Entry {
    entries.iter_mut().find(|entry| entry.event == event).unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn what_one_side_lacks_or_tells_otherwise_is_reported_to_both() {
    let sandbox = north_and_south(&[]).await;
    let (north, south) = (Admin::of(&sandbox, "north").await, Admin::of(&sandbox, "south").await);
    grant(&sandbox, "north", "south", 10).await;
    let ids = issue(&sandbox, "north", &[PATIENT.into()]).await;
    let session = sandbox.sign_in("north", "ann").await.unwrap();
    let starts = [north.head() + 1, south.head() + 1];
    session.records(PATIENT, REASON).await.unwrap();
    south.operator.link(&"north".parse().unwrap(), "south", Kind::Patient, ids).await.unwrap();
    // A reason that the target drops is no disagreement.
    allow(&sandbox, "south", "north", &[Right::Query]).await;
    session.records(PATIENT, REASON).await.unwrap();
    north.back_up();
    south.back_up();
    assert_eq!(
        [north.reconcile("south").await, south.reconcile("north").await],
        [(3, vec![]), (3, vec![])]
    );

    let drop_first = |entries: &mut Vec<Entry>, event| of(entries, event).tickets.clear();
    type Deed<'a> = &'a dyn Fn(&mut Vec<Entry>);
    let deeds: [(usize, Deed, [Mismatch; 2]); 8] = [
        (0, &|it| drop_first(it, Event::Decision), [Steps; 2]),
        (0, &|it| drop_first(it, Event::Conversion), [Steps; 2]),
        (1, &|it| drop_first(it, Event::Acceptance), [Steps; 2]),
        (1, &|it| drop_first(it, Event::Decision), [Steps; 2]),
        (
            1,
            &|it| it.iter_mut().filter(|it| it.batch.is_some()).for_each(|it| it.tickets.clear()),
            [OnlyHere, OnlyThere],
        ),
        (0, &|it| of(it, Event::Decision).actor.name = "Dr Other".into(), [Statement; 2]),
        (0, &|it| of(it, Event::Decision).reason.clear(), [Reason; 2]),
        (
            0,
            &|it| it.iter_mut().flat_map(|it| &mut it.batch).for_each(|it| it.count = 9),
            [BatchSize; 2],
        ),
    ];
    for (case, (side, deed, expected)) in deeds.into_iter().enumerate() {
        north.restore();
        south.restore();
        [&north, &south][side].rewrite(starts[side], deed).await;
        let found = [north.reconcile("south").await, south.reconcile("north").await];
        assert_eq!(found, expected.map(|it| (2, vec![vec![it]])), "case {case}");
    }
    let ran = north.run("audit reconcile south --from 2025-03-04 --until 2025-03-04");
    assert!(
        ran.fails_with("2 exchange(s) agree")
            .out
            .contains("another number of IDs; here: converted #")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_peer_hears_only_of_its_own_exchanges_and_of_no_identifier() {
    let mut sandbox = north_and_south(&["west"]).await;
    let north = Admin::of(&sandbox, "north").await;
    query(&sandbox).await;
    sandbox.stop("south").await.unwrap();
    sandbox.sign_in("north", "ann").await.unwrap().records(PATIENT, REASON).await.unwrap();
    let day = "audit reconcile south --from 2025-03-04 --until 2025-03-04";
    north.run(day).fails_with("south");
    sandbox.serve("south").await.unwrap();
    assert!(north.run(day).success().contains("only here, came to nothing; here: sealed #"));

    let mut lists = Vec::new();
    for peer in ["south/idp", "west/idp"] {
        let (from_unix_seconds, until_unix_seconds) =
            (at(NOW).as_second(), at(NOW).as_second() + 1);
        let mut client = WitnessServiceClient::new(Rogue(&sandbox).channel(peer, "north/idp"));
        let list =
            client.list_exchanges(ListExchangesRequest { from_unix_seconds, until_unix_seconds });
        lists.push(list.await.unwrap().into_inner());
    }
    let [souths, wests] = [&lists[0].exchanges, &lists[1].exchanges];
    assert_eq!((souths.len(), wests.len()), (2, 2));
    let told = souths.iter().filter(|it| !it.statement_digest.is_empty());
    assert!(told.count() == 1 && souths.iter().all(|it| it.reason_digest.is_empty()));
    let wire = lists[0].encode_to_vec();
    for exchange in wests {
        assert!(
            !holds(&wire, &exchange.ticket_digest) && !holds(&wire, &exchange.statement_digest)
        );
    }
    let logged = entries(&north.home);
    for ticket in logged.iter().flat_map(|logged| logged.entry.tickets.values()) {
        assert!(!holds(&wire, ticket) && !holds(&wire, hex::decode(ticket).unwrap()));
    }
    let last = &logged.last().unwrap().entry;
    assert_eq!((&*last.details["act"], &*last.actor.member), ("list exchanges", "west"));
}

#[tokio::test(flavor = "multi_thread")]
async fn records_that_the_target_released_and_did_not_log_are_reported_to_both() {
    let sandbox = north_and_south(&[]).await;
    let (north, south) = (Admin::of(&sandbox, "north").await, Admin::of(&sandbox, "south").await);
    let starts = [north.head() + 1, south.head() + 1];
    query(&sandbox).await;
    north.back_up();
    south.back_up();

    type Deed<'a> = &'a dyn Fn(&mut Entry);
    let (honest, empty): (Deed, Deed) = (&|_| (), &|it| it.opened.clear());
    let other: Deed = &|it| it.opened[1].id = "s3".into();
    let more: Deed = &|it| it.opened.push(it.opened[0].clone());
    let refusal: Deed = &|it| (it.opened, it.refused) = (vec![], Some("unavailable".into()));
    let broken_off: Deed = &|it| *it = it.clone().with("broken off", true);
    // As the first release's log has it.
    let no_receipt: Deed = &|it| it.tickets.clear();
    let cases = [
        (honest, honest, false),
        (honest, other, true),
        (honest, more, true),
        (honest, refusal, true),
        (no_receipt, honest, false),
        (broken_off, more, false),
        (broken_off, empty, true),
        (honest, empty, true),
    ];
    for (case, (receipt, decision, differs)) in cases.into_iter().enumerate() {
        north.restore();
        south.restore();
        north.rewrite(starts[0], |it| receipt(of(it, Event::Receipt))).await;
        south.rewrite(starts[1], |it| decision(of(it, Event::Decision))).await;
        let expected = if differs { (0, vec![vec![Records]]) } else { (1, vec![]) };
        assert_eq!(north.reconcile("south").await, expected, "case {case}");
        assert_eq!(south.reconcile("north").await, expected, "case {case}");
    }
    let ran = north.run("audit reconcile south --from 2025-03-04 --until 2025-03-04");
    let out = ran.fails_with("1 differ").out;
    assert!(out.contains("2 record(s); there: accepted used, 0 record(s)"), "{out}");
}
