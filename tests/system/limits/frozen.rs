//! Services that are stopped with SIGSTOP: they take connections, and answer nothing.

use futures_util::FutureExt;
use hospes_member::Home;

use super::process::{adams_asks, site};
use super::*;
use crate::support::cli::{edit, eventually};
use crate::support::example;
use crate::support::rogue::service;

#[test]
fn a_frozen_peer_is_named_before_its_deadline_and_local_records_do_not_wait_for_it() {
    let (site, _) = site();
    site.init("psychiatric", &["--role", "idp,pdp,repository,mediator"]);
    site.join_all(&["general", "psychiatric"], &[]);
    site.run("psychiatric", &["load", &example("psychiatric")]).success();
    let settings = site.path("general/hospes.toml");
    edit(&settings, "peer_deadline_ms = 10000", "peer_deadline_ms = 60000");
    let (_general, peer) = (site.serve("general", &[]), site.serve("psychiatric", &[]));
    let is_whole = || adams_asks(&site).success().contains("psychiatric/p1");
    eventually(is_whole);

    peer.signal("STOP");
    let (first, second) = (adams_asks(&site), adams_asks(&site));
    assert!(first.err.contains("more may follow"), "{}", first.err);
    for ran in [first, second] {
        for words in [
            "1 record(s), and the answer is incomplete",
            "psychiatric is unreachable, so its records may be missing: psychiatric's repository at",
            "does not answer; it may be frozen",
        ] {
            assert!(ran.err.contains(words), "{}", ran.err);
        }
        assert!(ran.success().starts_with("general/g1"));
    }
    peer.signal("CONT");
    eventually(is_whole);
}

#[test]
fn a_frozen_pdp_is_named_and_later_calls_to_it_fail_without_waiting() {
    let (site, _) = site();
    let _others = site.serve("general", &["--role", "idp,repository"]);
    let pdp = site.serve("general", &["--role", "pdp"]);
    let records = adams_asks(&site).success();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let _entered = runtime.enter();
    let node = Home::open(&site.path("general")).unwrap().lone_node(Role::Operator).unwrap();
    let channel = node.channel(&service("general/pdp")).unwrap();
    runtime.block_on(check_health(&channel)).unwrap();

    pdp.signal("STOP");
    let first = runtime.spawn({
        let channel = channel.clone();
        async move { check_health(&channel).await }
    });
    assert_eq!(
        adams_asks(&site).fails_with("general's PDP at").fails_with("may be frozen").out,
        ""
    );
    let first = runtime.block_on(first).unwrap();
    assert_eq!(check_health(&channel).now_or_never(), Some(first));
    let status = site.run("general", &["status"]).fails_with("not every service").out;
    assert!(status.contains("not serving: it needs the pdp"), "{status}");

    pdp.signal("CONT");
    runtime.block_on(recovers(async || check_health(&channel).await));
    eventually(|| adams_asks(&site).out == records);
}
