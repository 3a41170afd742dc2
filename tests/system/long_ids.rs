//! Values of more than 19 bytes, on each path that an identifier takes.

use std::fs;

use hospes_crypto::Kind;
use hospes_federation::limits::BATCH_IDS;
use hospes_gateway::Right;
use hospes_proto::v1::{ErrorReason, RecordInQuestion, RecordLabels};
use serde_json::Value;

use crate::gateway::{admit, start_with_gateways, user};
use crate::linkage::{grant, issue};
use crate::support::cli::{PASSWORD, Ran, Site, edit};
use crate::support::federation::{load, released, start, unhurried_plan};
use crate::support::{files_under, holds, write_files};

const MRN: &str = "text:MRN-2024-000123456789";
const NO_ROOM: &str = "a `classic` key holds values of at most 19 bytes";

/// A `shared` value of so many bytes.
fn person(number: usize, bytes: usize) -> String {
    format!("shared:{number:0bytes$}")
}

/// The member `north`, whose doctor `ann` has the patient `MRN` on her ward. It has two records of
/// that patient, and a block on the second.
struct North(Site);

impl North {
    fn new() -> Self {
        let site = Site::new();
        site.init("north", &[]);
        let doctor = person(1, 259);
        let staff = format!(
            "practitioner,user,role,department,start\n{doctor},ann,physician,heart,2020-01-01\n"
        );
        let stays = format!("patient,department,start\n{MRN},heart,2020-01-01\n");
        let records = format!("id,patient,domain\nn1,{MRN},somatic\nn2,{MRN},somatic\n");
        let blocks = format!("patient,record,start\n{MRN},n2,2020-01-01\n");
        let files: [(_, &str); 4] = [
            ("staff.csv", &staff),
            ("stays.csv", &stays),
            ("records.csv", &records),
            ("blocks.csv", &blocks),
        ];
        write_files(&site.path("facts"), &files);
        let north = Self(site);
        north.run("load facts", "").success();
        north
    }

    fn run(&self, line: &str, input: &str) -> Ran {
        self.0.pipe("north", &Vec::from_iter(line.split(' ')), input)
    }

    fn rotate_to(&self, suite: &str) {
        self.run(&format!("keys stage --suite {suite}"), "").success();
        self.run("keys promote", "").success();
    }

    fn ann_gets(&self, patient: &str) -> Vec<String> {
        let answer = self.run(&format!("records --user ann --patient {patient} --json"), PASSWORD);
        let answer: Value = serde_json::from_str(&answer.success()).unwrap();
        let records = answer["records"].as_array().unwrap().iter();
        records.map(|it| it["id"].as_str().unwrap().into()).collect()
    }
}

#[test]
fn lines_and_files_go_there_and_back_in_full_batches_of_the_longest() {
    let north = North::new();
    let lines = [19, 20, 36, 68, 259].map(|bytes| person(7, bytes) + "\n").concat();
    let ids = north.run("id issue --kind other", &lines).success();
    assert_eq!(Vec::from_iter(ids.lines().map(str::len)), [57, 82, 133, 236, 441]);
    assert_eq!(north.run("id recover", &ids).success(), lines);
    north.run("id issue --kind other", &person(7, 260)).fails_with("at most 259 bytes");

    let rows = (0..BATCH_IDS).map(|number| person(number, 259) + "\n");
    let table = format!("patient\n{}", String::from_iter(rows));
    let old = north.run("file issue - --column patient", &table).success();
    north.rotate_to("compact");
    let new = north.run("file rekey - --column patient", &old).success();
    assert!(new != old && new == north.run("file issue - --column patient", &table).success());
    assert!(north.run("file recover - --column patient", &new).success() == table);
}

#[test]
fn a_default_scheme_completes_a_long_value_and_never_a_local_id() {
    let north = North::new();
    let section = "[default_schemes]\n";
    let with_text = format!("{section}patient = \"text\"\n");
    edit(&north.0.path("north/hospes.toml"), section, &with_text);
    let issue = |line: &str| north.run("id issue --kind patient", line);
    let issue_cell = |cell: &str| north.run("file issue - --column p", &format!("p\n{cell}\n"));
    for value in [&*format!("MRN-{}", "x".repeat(255)), "P123-4567890123456789", "P123-AB"] {
        let id = issue(&format!("text:{value}")).success();
        assert_eq!(issue(value).success(), id);
        assert_eq!(issue_cell(value).success(), format!("p\n{id}"));
    }

    let id = issue(MRN).success();
    issue(&id).fails_with("names no scheme");
    issue_cell(id.trim()).fails_with("a local ID already");
    for written in [id.trim(), id.get(..40).unwrap()] {
        let block = format!("fact write blocks patient={written} domain=somatic start=2020-01-01");
        north.run(&block, "").fails_with("looks like a local ID");
    }
}

#[test]
fn classic_versions_are_skipped_and_nothing_is_rekeyed_into_them() {
    let north = North::new();
    north.run("user password ann", PASSWORD).success();
    let _server = north.0.serve("north", &[]);
    let old = north.run("id issue --kind patient", MRN).success();
    assert_eq!(north.ann_gets(MRN), ["n1"]);

    north.rotate_to("classic");
    let stay = "fact write stays patient=text:short department=heart start=2020-01-01";
    north.run(stay, "").success();
    assert_eq!(north.ann_gets(MRN), ["n1"], "the store now has people under both suites");
    assert_eq!(north.ann_gets(old.trim()), ["n1"]);
    north.run("id issue --kind patient", MRN).fails_with(NO_ROOM);
    north.run("keys exchange", &old).fails_with(NO_ROOM);
    north.run("keys rekey --limit 9", "").fails_with(NO_ROOM);
    north.run("keys archive 1", "").fails_with("still has");

    north.rotate_to("compact");
    let other = person(2, 100);
    let record = format!("id,patient,domain\nn3,{other},somatic\n");
    write_files(&north.0.path("more"), &[("records.csv", &record)]);
    north.run("load more", "").success();
    north.run(&format!("patient merge {MRN} {other} --reason twice"), "").success();
    assert!(north.run("keys rekey", "").success().ends_with(" 0 left\n"));
    north.run("keys archive 1", "").success();
    assert_eq!(north.ann_gets(MRN), ["n1", "n3"]);

    north.0.appoint("north");
    let decisions = north.run(&format!("audit list --event decision --patient {other}"), "");
    assert_eq!(decisions.success().matches("opened n1").count(), 4);
    assert!(north.run(&format!("audit patient {MRN}"), "").success().contains("ann"));
    north.run("audit verify", "").success();
    fs::remove_dir_all(north.0.path("facts")).unwrap();
    for (path, bytes) in files_under(&north.0.path("")) {
        assert!(!holds(&bytes, "2024-000123456789"), "{}", path.display());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_visit_finds_the_patient_and_not_one_whose_value_begins_alike() {
    let sandbox = start(&["north", "south"]).await;
    let (doctor, patient, namesake) = (person(1, 259), person(2, 259), person(3, 259));
    let staff = format!("practitioner,user,role,start\n{doctor},ann,physician,2020-01-01\n");
    load(&sandbox, "north", &[("staff.csv", &staff)]).await;
    let treatments = format!(
        "treatment,patient,practitioner,start,via\nt,{patient},{doctor},2025-01-01,north\n"
    );
    let records = format!(
        "id,patient,domain,treatment\ns1,{patient},psychiatric,t\ns2,{namesake},psychiatric,t\n"
    );
    load(&sandbox, "south", &[("treatments.csv", &treatments), ("records.csv", &records)]).await;

    let ann = sandbox.sign_in("north", "ann").await.unwrap();
    let gets = async |patient: &str| released(ann.records(patient, "").await);
    assert_eq!(gets(&patient).await, ["south/s1 treatment"]);
    assert!(gets(&namesake).await.is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_linkage_keeps_long_short_bad_and_blocked_ids_in_their_places() {
    let sandbox = start(&["north", "south"]).await;
    let people = [person(1, 20), person(2, 19), MRN.into(), person(3, 68), person(4, 259)];
    let block = format!("patient,member,start\n{},south,2020-01-01\n", people[3]);
    load(&sandbox, "north", &[("blocks.csv", &block)]).await;
    grant(&sandbox, "north", "south", 6).await;
    let (mut asked, at_south) =
        (issue(&sandbox, "north", &people).await, issue(&sandbox, "south", &people).await);
    asked.insert(0, at_south[0].clone());

    let (south, source) = (sandbox.operator("south").await.unwrap(), "north".parse().unwrap());
    let linked = south.link(&source, "", Kind::Patient, asked).await.unwrap();
    let linked = linked.into_iter().map(|it| it.into_id().map_err(|refusal| refusal.reason));
    let (bad, own) = (Err(ErrorReason::BadLocalId), Err(ErrorReason::MemberOnlyId));
    let id = |place: usize| Ok(at_south[place].clone());
    assert_eq!(Vec::from_iter(linked), [bad.clone(), id(0), id(1), own, bad, id(4)]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_gateway_takes_a_full_batch_of_the_longest_and_decides_on_them() {
    let sandbox = start_with_gateways(unhurried_plan(&["north", "south"])).await;
    let client = admit(&sandbox, "lab", &["south", "north"], &Right::ALL).await;
    let people = Vec::from_iter((0..BATCH_IDS).map(|number| person(number, 259)));
    let all = |batch: hospes_client::Batch<String>| {
        Vec::from_iter(batch.unwrap().into_iter().map(Result::unwrap))
    };
    let at_south = all(client.issue("south", "patient", &people).await);
    assert!(all(client.recover("south", "a recall", &at_south).await) == people);
    grant(&sandbox, "north", "south", 10_000).await;
    let at_north = issue(&sandbox, "north", &people).await;
    assert!(all(client.translate("north", "south", "patient", &at_north).await) == at_south);

    let staff = "practitioner,user,role,department,start\ntext:1,sue,physician,heart,2020-01-01\n";
    let stays = format!("patient,department,start\n{},heart,2025-03-01\n", people[0]);
    load(&sandbox, "south", &[("staff.csv", staff), ("stays.csv", &stays)]).await;
    let labels = RecordLabels { id: "x".into(), domain: "somatic".into(), ..Default::default() };
    let records = [&people[0], &at_south[0], &people[1]].map(|patient| RecordInQuestion {
        labels: Some(labels.clone()),
        patient: Some(patient.clone()),
    });
    let by_ward = Ok(Some(vec![String::from("ward")]));
    let verdicts = client.decide(user("sue"), records.into()).await.unwrap();
    assert_eq!(verdicts, [by_ward.clone(), by_ward, Ok(None)]);
}
