//! A query across members: what the doctor gets, and what happens when a part fails.

use std::fs;
use std::time::Duration;

use hospes_crypto::{GlobalId, IdCipher, IdKey, Kind, Reading, Suite};
use hospes_demo::Sandbox;
use hospes_federation::{Audience, Health, Listener, RELOAD_INTERVAL, Role};
use hospes_proto::v1::ErrorReason::*;
use hospes_proto::v1::peer_service_client::PeerServiceClient;
use hospes_proto::v1::peer_service_server::{PeerService, PeerServiceServer};
use hospes_proto::v1::{Access, FetchRequest, FetchResponse, PeerChoice, RecordPart};
use tokio_stream::StreamExt;
use tonic::service::Routes;
use tonic::{Request, Response, Status};

use crate::support::cli::edit;
use crate::support::federation::{
    PATIENT, USUAL, at, load, north_and_south, reason, released, start,
};
use crate::support::rogue::Rogue;

async fn restart_with(sandbox: &mut Sandbox, member: &str, from: &str, to: &str) {
    sandbox.stop(member).await.unwrap();
    edit(&sandbox.home(member).unwrap().root().join("hospes.toml"), from, to);
    sandbox.serve(member).await.unwrap();
}

fn database(sandbox: &Sandbox, member: &str, file: &str) -> rusqlite::Connection {
    rusqlite::Connection::open(sandbox.home(member).unwrap().root().join("data").join(file))
        .unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_row_is_honoured_only_from_a_member_in_its_via_and_a_vouched_department_is_the_sources() {
    let sandbox = start(&["north", "south", "east"]).await;
    let staff = "practitioner,user,role,department,start\n\
                 shared:ann,ann,physician,mind,2020-01-01\n\
                 shared:ann,ann,physician,south/mind,2020-01-01\n\
                 shared:ann,ann,gp,,2020-01-01\n";
    for member in ["north", "east"] {
        load(&sandbox, member, &[("staff.csv", staff)]).await;
    }
    let south = [
        (
            "staff.csv",
            "practitioner,role,department,start,via\nshared:ann,physician,mind,2020-01-01,north\n",
        ),
        (
            "gps.csv",
            "patient,practitioner,start,via\nshared:patient-one,shared:ann,2020-01-01,north\n",
        ),
        ("stays.csv", "patient,department,start\nshared:patient-one,mind,2020-01-01\n"),
        (
            "treatments.csv",
            "treatment,patient,practitioner,department,start,via\n\
             t1,shared:patient-one,shared:ann,,2020-01-01,north\n\
             t1,shared:patient-one,,mind,2020-01-01,\n\
             t2,shared:patient-one,,east/mind,2020-01-01,\n",
        ),
        (
            "records.csv",
            "id,patient,domain,treatment,department\n\
             s1,shared:patient-one,somatic,t1,mind\n\
             s2,shared:patient-one,psychiatric,t2,\n",
        ),
    ];
    load(&sandbox, "south", &south).await;
    let from = async |member| {
        released(sandbox.sign_in(member, "ann").await.unwrap().records(PATIENT, "").await)
    };
    assert_eq!(from("north").await, ["south/s1 department+gp+treatment+ward", "south/s2 gp"]);
    assert_eq!(from("east").await, ["south/s2 treatment"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_ward_opens_from_a_stays_start_until_14_days_after_its_end_and_then_an_overrule_does() {
    let sandbox = north_and_south(&[]).await;
    let stays =
        "patient,department,start,end\nshared:patient-one,heart,2025-03-01,2025-03-02T12:00:00Z\n";
    load(&sandbox, "north", &[("stays.csv", stays)]).await;
    let ask = async |time, overrule| {
        sandbox.clock.set(at(time));
        released(sandbox.sign_in("north", "ann").await.unwrap().records(PATIENT, overrule).await)
    };
    assert_eq!(ask("2025-02-28T23:59:59Z", "").await, USUAL[2..]);
    assert_eq!(ask("2025-03-01T00:00:00Z", "").await, USUAL);
    assert_eq!(ask("2025-03-16T11:59:59Z", "0123456789").await, USUAL);
    assert_eq!(ask("2025-03-16T12:00:00Z", "ééééééééé").await, USUAL[2..]);
    let overruled = ["north/n1 overrule", "south/s1 overrule", "south/s2 treatment"];
    assert_eq!(ask("2025-03-16T12:00:00Z", "0123456789").await, overruled);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_denied_patient_and_an_unknown_one_get_the_same_empty_reply() {
    let sandbox = north_and_south(&[]).await;
    let rogue = Rogue(&sandbox);
    for patient in ["shared:patient-two", "shared:nobody"] {
        assert_eq!(rogue.fetch("north", &rogue.ticket(patient).await).await, Ok(vec![]));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn only_the_named_peers_hear_of_a_patient_and_none_of_a_members_own_number() {
    let mut sandbox = north_and_south(&["east"]).await;
    let rogue = Rogue(&sandbox);
    assert_eq!(rogue.tickets(&rogue.token("text:12345").await).await, Ok(vec![]));

    sandbox.stop("east").await.unwrap();
    restart_with(&mut sandbox, "north", r#"ask = "all""#, r#"ask = "named""#).await;
    let session = sandbox.sign_in("north", "ann").await.unwrap();
    let token =
        session.token(Access { patient: PATIENT.into(), ..Access::default() }).await.unwrap();
    let terminal = sandbox.terminal("north").await.unwrap();
    let ask = async |named: &[&str]| {
        let named = named.iter().map(|&name| name.into()).collect();
        terminal.query(&token, PeerChoice { named, none: false }, |_, _| Ok(())).await
    };
    assert_eq!(released(ask(&["south"]).await), USUAL);
    assert_eq!(reason(ask(&["west"]).await), UnknownMember);
    let unnamed = ask(&[]).await;
    assert!(unnamed.as_ref().unwrap().notices[0].starts_with("peers were not asked"));
    assert_eq!(released(unnamed), USUAL[..1]);
}

/// A peer that keeps its answer going, and never gets anywhere.
struct Dripping;

#[tonic::async_trait]
impl PeerService for Dripping {
    type FetchStream = tonic::codegen::BoxStream<FetchResponse>;

    async fn fetch(&self, _: Request<FetchRequest>) -> Result<Response<Self::FetchStream>, Status> {
        let drip = Ok(FetchResponse { parts: vec![RecordPart::default()] });
        let drips = tokio_stream::iter(std::iter::repeat(drip)).throttle(Duration::from_millis(10));
        Ok(Response::new(Box::pin(drips)))
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_peer_that_never_finishes_is_named_at_the_deadline() {
    let mut sandbox = north_and_south(&[]).await;
    restart_with(&mut sandbox, "north", "peer_deadline_ms = 60000", "peer_deadline_ms = 100").await;
    sandbox.stop("south").await.unwrap();
    let south = sandbox.home("south").unwrap();
    let address = south.config().role(Role::Repository).unwrap().address.as_str().parse().unwrap();
    tokio::spawn(Listener::bind(address).await.unwrap().serve(
        south.lone_node(Role::Repository).unwrap(),
        Audience::Services,
        Routes::new(PeerServiceServer::new(Dripping)),
        Health::default(),
        Default::default(),
    ));
    let answer = sandbox.sign_in("north", "ann").await.unwrap().records(PATIENT, "").await.unwrap();
    assert_eq!(
        (answer.records.len(), &*answer.unreachable["south"].message),
        (1, "no answer within 100ms")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_leaves_a_member_whose_log_or_store_is_away() {
    let sandbox = north_and_south(&[]).await;
    let (session, rogue) = (sandbox.sign_in("north", "ann").await.unwrap(), Rogue(&sandbox));
    let refuse = |member, event: &str| {
        let trigger = format!(
            "DROP TRIGGER IF EXISTS away;
             CREATE TRIGGER away BEFORE INSERT ON audit WHEN new.event = '{event}'
             BEGIN SELECT raise(ABORT, 'away'); END"
        );
        database(&sandbox, member, "state.db").execute_batch(&trigger).unwrap();
    };
    for (member, event) in [("south", "decision"), ("south", "acceptance"), ("north", "conversion")]
    {
        refuse(member, event);
        let answer = session.records(PATIENT, "").await.unwrap();
        assert_eq!(
            (answer.records.len(), answer.unreachable["south"].reason),
            (1, Unavailable),
            "{event}"
        );
        refuse(member, "nothing");
    }
    for event in ["token", "decision"] {
        refuse("north", event);
        assert_eq!(reason(session.records(PATIENT, "").await), Unavailable, "{event}");
    }
    refuse("north", "sign-in");
    let terminal = sandbox.terminal("north").await.unwrap();
    assert_eq!(reason(terminal.sign_in("ann", sandbox.password()).await), Unavailable);
    refuse("north", "recovery");
    let (id, operator) =
        (rogue.visit().await.patient_ids, sandbox.operator("north").await.unwrap());
    assert!(operator.recover("", "", id).await.is_err());

    database(&sandbox, "south", "facts.db")
        .execute_batch("ALTER TABLE facts RENAME TO away")
        .unwrap();
    assert_eq!(reason(rogue.fetch("north", &rogue.ticket(PATIENT).await).await), Unavailable);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_policy_that_fails_denies_and_one_that_does_not_load_leaves_the_last_in_force() {
    let sandbox = north_and_south(&[]).await;
    let session = sandbox.sign_in("north", "ann").await.unwrap();
    let file = sandbox.home("north").unwrap().policy_folder().join("own.cedar");
    let with = async |policy: &str| {
        fs::write(&file, policy).unwrap();
        tokio::time::sleep(RELOAD_INTERVAL).await;
        session.records(PATIENT, "a good reason").await
    };
    let forbid = r#"forbid (principal, action == Action::"read", resource)"#;
    assert_eq!(released(with(&format!("{forbid};")).await), USUAL[1..]);
    assert_eq!(released(with("forbid (oops").await), USUAL[1..]);
    assert_eq!(released(with("// Nothing.").await), USUAL);
    let overflows = format!("{forbid} when {{ 9223372036854775807 + 1 > 0 }};");
    assert_eq!(reason(with(&overflows).await), PolicyFailed);
}

#[tokio::test(flavor = "multi_thread")]
async fn tokens_and_answers_carry_every_live_key_version_and_a_decision_needs_all_in_use() {
    let sandbox = north_and_south(&[]).await;
    let rogue = Rogue(&sandbox);
    let before_staging = rogue.token(PATIENT).await;
    for member in ["north", "south"] {
        let key = IdKey::generate(2.try_into().unwrap(), Suite::Classic).unwrap();
        let operator = sandbox.operator(member).await.unwrap();
        operator.import_key("", &serde_json::to_vec(&key).unwrap(), Vec::new()).await.unwrap();
        // As a replica that already issues under the new key would.
        let someone =
            GlobalId::parse("text:new", Reading { test_identifiers: true, current_year: 2025 });
        let id = IdCipher::new(&key, member).issue(Kind::Patient, &someone.unwrap());
        let mut ids = hospes_store::PersonIds::from(id);
        let old = operator.issue("", Kind::Patient, vec!["text:new".into()]).await.unwrap();
        ids.others.push(old[0].id.parse().unwrap());
        sandbox.home(member).unwrap().store().unwrap().load(|loader| loader.person(&ids)).unwrap();
    }
    assert_eq!(reason(rogue.tickets(&before_staging).await), Changed);
    assert_eq!(
        released(sandbox.sign_in("north", "ann").await.unwrap().records(PATIENT, "").await),
        USUAL
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_record_set_far_larger_than_a_message_streams_from_a_peer() {
    let sandbox = north_and_south(&[]).await;
    let (long_id, text) = ("i".repeat(190), "t".repeat(2000));
    let rows = (0..2500).map(|n| format!("{long_id}{n},shared:patient-one,somatic,{text},\n"));
    let records = format!(
        "id,patient,domain,text,file\n{}scan,{PATIENT},somatic,,scan.bin\n",
        String::from_iter(rows)
    );
    let scan = "0123456".repeat(800_000);
    load(&sandbox, "south", &[("records.csv", &records), ("scan.bin", &scan)]).await;

    let session = sandbox.sign_in("north", "ann").await.unwrap();
    let token =
        session.token(Access { patient: PATIENT.into(), ..Access::default() }).await.unwrap();
    let (terminal, mut content) = (sandbox.terminal("north").await.unwrap(), Vec::new());
    let keep = |_: &_, chunk: &[u8]| std::io::Write::write_all(&mut content, chunk);
    let answer = terminal.query(&token, PeerChoice::default(), keep).await;
    assert_eq!(released(answer).len(), USUAL.len() + 2501);
    assert!(content == scan.as_bytes());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_that_is_stopping_finishes_the_answer_under_way() {
    let mut sandbox = north_and_south(&[]).await;
    let records = format!("id,patient,domain,file\nscan,{PATIENT},somatic,scan.bin\n");
    let scan = "0".repeat(6_000_000);
    load(&sandbox, "south", &[("records.csv", &records), ("scan.bin", &scan)]).await;
    let rogue = Rogue(&sandbox);
    let mut south = PeerServiceClient::new(rogue.channel("north/repository", "south/repository"));
    let request = FetchRequest { ticket: Some(rogue.ticket(PATIENT).await), page: None };
    // It is more than the buffers hold, so the answer cannot have ended before it is read.
    let mut answer = south.fetch(request).await.unwrap().into_inner();
    let read = async {
        let mut bytes = 0;
        while let Some(message) = answer.message().await.unwrap() {
            bytes += prost::Message::encoded_len(&message);
        }
        bytes
    };
    let (stopped, bytes) = tokio::join!(biased; sandbox.stop("south"), read);
    assert!(stopped.is_ok() && bytes > scan.len());
    assert_eq!(reason(south.fetch(FetchRequest::default()).await), Unavailable);
}
