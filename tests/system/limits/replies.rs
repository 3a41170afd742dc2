//! Peers whose replies break off, or never come to an end.

use futures_util::stream::FuturesUnordered;
use hospes_federation::{Audience, Health, Listener};
use hospes_proto::v1::peer_service_client::PeerServiceClient;
use hospes_proto::v1::record_part::Part;
use hospes_proto::v1::{FetchRequest, FetchResponse, Record, RecordLabels, RecordPart};
use prost::Message;

use super::*;
use crate::support::cli::Site;
use crate::support::federation::{north_and_south, start};
use crate::support::files_under;
use crate::support::rogue::Rogue;

/// Stands in for `south`'s repository. Each reply has these bytes, and then ends or stalls.
async fn answer_with(sandbox: &mut Sandbox, bytes: Vec<u8>, stalls: bool) {
    sandbox.stop("south").await.unwrap();
    let reply = async move || {
        let sent = stream::iter([Ok::<_, Infallible>(bytes)]);
        let body = sent.chain(stream::pending().take(stalls.into()));
        ([("content-type", "application/grpc")], axum::body::Body::from_stream(body))
    };
    let routes = axum::Router::new().fallback(reply).into();
    let port = address(sandbox, "south", Role::Repository).as_str().parse().unwrap();
    let node = sandbox.home("south").unwrap().lone_node(Role::Repository).unwrap();
    let (port, health) = (Listener::bind(port).await.unwrap(), Health::default());
    tokio::spawn(port.serve(node, Audience::Services, routes, health, Default::default()));
}

fn prefix(length: usize) -> Vec<u8> {
    [&[0][..], &u32::try_from(length).unwrap().to_be_bytes()].concat()
}

#[tokio::test(flavor = "multi_thread")]
async fn only_whole_files_are_saved_each_under_a_name_of_its_own_and_a_cut_off_one_fails() {
    let mut sandbox = north_and_south(&[]).await;
    let long = "é".repeat(100);
    let files = [("twice", "1234"), ("twice", "5678"), (&long, "long"), ("cut", "12")];
    let parts = files.into_iter().flat_map(|(id, content)| {
        let labels = Some(RecordLabels { id: id.into(), ..RecordLabels::default() });
        let record = Record { labels, content_bytes: 4, ..Record::default() };
        [Part::Record(record), Part::Chunk(content.into())].map(|it| RecordPart { part: Some(it) })
    });
    let message = FetchResponse { parts: parts.collect() }.encode_to_vec();
    answer_with(&mut sandbox, [prefix(message.len()), message].concat(), false).await;

    sandbox.sign_in("north", "ann").await.unwrap();
    let (site, home) = (Site::new(), sandbox.home("north").unwrap().root().to_str().unwrap());
    let args = ["records", "--user", "ann", "--patient", PATIENT, "--save", "saved"];
    let ran = tokio::task::block_in_place(|| site.pipe(home, &args, sandbox.password()));
    assert!(ran.fails_with("the file of south/cut was cut off").out.contains("north/n1"));
    let saved = files_under(&site.path("saved")).into_iter().map(|(path, content)| {
        format!("{} {}", path.file_name().unwrap().display(), String::from_utf8(content).unwrap())
    });
    let shortened = format!("{}~2 long", "%C3%A9".repeat(40));
    assert_eq!(Vec::from_iter(saved), [&shortened, "twice 1234", "twice~1 5678"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn replies_that_are_announced_and_never_sent_fill_only_their_senders_share() {
    let mut sandbox = start(&["north", "south"]).await;
    answer_with(&mut sandbox, prefix(4 << 20), true).await;
    let south = Rogue(&sandbox).channel("north/repository", "south/repository");
    let fetch = async |_| {
        let reply = PeerServiceClient::new(south.clone()).fetch(FetchRequest::default()).await;
        Refusal::from(reply.unwrap().into_inner().message().await.unwrap_err())
    };
    let mut fetches: FuturesUnordered<_> = (0..70).map(fetch).collect();
    for _ in 256 / 4..70 {
        let refusal = tokio::time::timeout(DEADLINE, fetches.next()).await.unwrap().unwrap();
        assert!(refusal.message.contains("south is limited to 256 MiB"), "{refusal}");
    }
}
