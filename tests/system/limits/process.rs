//! A served process under the system's own limits.

use std::fs;
use std::process::Command;

use futures_util::stream::FuturesUnordered;
use hospes_member::Home;
use hospes_proto::v1::conversion_service_client::ConversionServiceClient;
use hospes_proto::v1::{ConvertRequest, Sealed};
use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use super::*;
use crate::support::cli::{PASSWORD, Ran, Server, Site, metrics};
use crate::support::example;
use crate::support::rogue::service;

pub(super) fn site() -> (Site, u16) {
    let site = Site::new();
    let port = site.init("general", &[]);
    site.run("general", &["load", &example("general")]).success();
    site.pipe("general", &["user", "password", "adams"], PASSWORD).success();
    (site, port)
}

pub(super) fn adams_asks(site: &Site) -> Ran {
    site.pipe(
        "general",
        &["records", "--user", "adams", "--patient", "us-ssn:999-40-1001"],
        PASSWORD,
    )
}

/// Sets the soft limit, and returns the one before.
fn cap(server: &Server, resource: Resource, current: Option<u64>) -> Option<u64> {
    let limit = Rlimit { current, ..getrlimit(resource) };
    prlimit(Pid::from_raw(server.pid().try_into().unwrap()), resource, limit).unwrap().current
}

fn bytes_of(server: &Server, field: &str) -> u64 {
    let status = fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    line.trim().trim_end_matches(" kB").parse::<u64>().unwrap() << 10
}

#[test]
fn gigabytes_of_requests_are_shed_under_a_cap_on_memory_and_time() {
    let (site, port) = site();
    site.init("hub", &["--role", "mediator"]);
    site.join_all(&["general", "hub"], &[]);
    let mut few_files = Command::new("sh");
    few_files.args(["-c", r#"ulimit -Sn 128 && exec "$0" serve --home "$1""#]);
    few_files.arg(env!("CARGO_BIN_EXE_hospes")).arg(site.path("general"));
    let server = site.start("general", few_files);
    let all_files = getrlimit(Resource::Nofile).maximum;
    assert_eq!(cap(&server, Resource::Nofile, all_files), all_files);
    cap(&server, Resource::Data, Some(bytes_of(&server, "VmData:") + (512 << 20)));
    cap(&server, Resource::Cpu, Some(60));

    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let hub = Home::open(&site.path("hub")).unwrap().lone_node(Role::Mediator).unwrap();
        let idp = hub.channel(&service("general/idp")).unwrap();
        let begin = |_| stalled_call(idp.clone(), "ConversionService/Convert", 4 << 20);
        let mut calls: FuturesUnordered<_> = (0..1000).map(begin).collect();
        for _ in 128 / 4..1000 {
            let refusal = tokio::time::timeout(DEADLINE, calls.next()).await.unwrap().unwrap();
            assert!(refusal.message.contains("128 MiB of requests at once"), "{refusal}");
        }
        assert!(adams_asks(&site).success().contains("g1"));

        drop(calls);
        let large = Sealed { header: Vec::new(), envelope: vec![0; 1 << 20] };
        let mut idp = ConversionServiceClient::new(idp);
        recovers(async || Ok(idp.convert(ConvertRequest { tickets: vec![large.clone()] }).await?))
            .await;
    });
    assert!(metrics(port + 7).contains(r#"event="over_capacity""#));
    server.stop();
}

/// No file can grow, the service's own log included.
#[test]
fn a_full_disk_releases_nothing_and_the_service_goes_on_once_there_is_room() {
    let (site, _) = site();
    let server = site.serve("general", &[]);
    let records = adams_asks(&site).success();
    let issue =
        || site.pipe("general", &["id", "issue", "--kind", "patient"], "us-ssn:999-40-1001");
    let id = issue().success();

    for room in [server.log().len() as u64 + 2000, 0] {
        let before = cap(&server, Resource::Fsize, Some(room));
        assert_eq!(adams_asks(&site).fails_with("the service's log says why").out, "");
        assert_eq!(issue().fails_with("the audit log is away").out.trim(), "");
        cap(&server, Resource::Fsize, before);
        assert_eq!((adams_asks(&site).success(), issue().success()), (records.clone(), id.clone()));
    }
    assert!(server.stop().contains("the audit log cannot be written"));
}
