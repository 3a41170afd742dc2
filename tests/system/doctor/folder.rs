//! What can be found without asking any service.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, chown};
use std::process::Command;

use hospes_federation::{CERTIFICATE_LIFETIME, Clock, Role, Validity};
use hospes_member::Home;
use hospes_testdata::available;
use jiff::SignedDuration;

use super::{amiss_with_clock, assert_found};
use crate::support::cli::{Site, edit};
use crate::support::{files_under, write_files};

const DAY: SignedDuration = SignedDuration::from_hours(24);

fn north() -> Site {
    let site = Site::new();
    site.sound("north", &[]);
    site
}

#[track_caller]
fn finds(site: &Site, patterns: &[&str]) {
    assert_found(site.amiss("north", &["--offline"]), patterns);
}

/// Gives one of north's files other contents, or none, for one examination.
#[track_caller]
fn finds_with(site: &Site, file: &str, contents: Option<&[u8]>, patterns: &[&str]) {
    let (path, aside) = (site.path("north").join(file), site.path("aside"));
    fs::rename(&path, &aside).unwrap();
    if let Some(contents) = contents {
        hospes_custody::create_private(&path, contents).unwrap();
    }
    // Readers note their place in SQLite's shared memory.
    let lasting = || {
        let mut files = files_under(&site.path("north"));
        files.retain(|(path, _)| path.extension().is_none_or(|it| it != "db-shm"));
        files
    };
    let before = lasting();
    finds(site, patterns);
    assert!(lasting() == before, "the doctor changed something, given that {file}");
    fs::rename(aside, path).unwrap();
}

fn read(site: &Site, file: &str) -> Vec<u8> {
    fs::read(site.path(file)).unwrap()
}

#[test]
fn a_sound_member_passes_and_the_defaults_that_suit_only_a_trial_are_warned_of() {
    let site = north();
    finds(&site, &[]);
    site.init("trial", &[]);
    let expected = [
        "warning settings: placeholders*test_identifiers = false",
        "warning keys: the key file is in the member's folder*hospes keys custody",
        "warning keys: these keys are in no backup: trial version 1*hospes backup",
        "warning services: none*hospes serve",
    ];
    assert_found(site.amiss("trial", &[]), &expected);
    let text = site.run("trial", &["doctor"]).success();
    assert!(text.contains("ok       store") && text.contains("to mend: run `hospes serve`"));
    assert_found(site.amiss("absent", &[]), &["fault settings: *hospes init"]);
}

#[test]
fn each_missing_or_damaged_file_is_named() {
    let site = north();
    site.sound("hub", &["--role", "mediator"]);
    site.run("north", &["join", "hub/card.toml"]).success();
    for (file, pattern) in [
        ("hospes.toml", "fault settings: *hospes.toml"),
        ("card.toml", "fault cards: *card.toml*backup"),
        ("secrets/pdp/tls.pem", "fault certificates: *pdp/tls.pem*card renew"),
        ("secrets/pdp/audit.json", "fault keys: *pdp/audit.json*card renew"),
        ("secrets/pdp/sealing.json", "fault keys: *pdp/sealing.json*card renew"),
        ("secrets/idp/keyring", "fault keys: *idp/keyring*keys restore"),
        ("../north.key", "fault keys: *north.key*available"),
        ("data/state.db", "fault store: *state.db*backup"),
    ] {
        for contents in [None, Some(&b""[..]), Some(b"damaged")] {
            finds_with(&site, file, contents, &[pattern]);
        }
    }
    finds_with(&site, "peers/hub.toml", Some(b"?"), &["fault cards: *hub.toml*join it again"]);
    finds_with(&site, "policy/gp.cedar", Some(b"?"), &["fault policy: *gp.cedar*policy check"]);

    let mut torn = read(&site, "north/data/facts.db");
    torn.last_chunk_mut::<4096>().unwrap().fill(0xff);
    finds_with(&site, "data/facts.db", Some(&torn), &["fault store: *backup"]);
}

#[test]
fn files_that_others_can_read_or_change_are_faults() {
    let site = north();
    for (file, mode, pattern) in [
        ("north/secrets/idp/keyring", 0o640, "fault files: *(mode 640); chmod 600 '*keyring'"),
        ("north/data/facts.db", 0o604, "fault files: *facts.db is open to other users"),
        ("north.key", 0o644, "fault files: *north.key is open to other users"),
        ("north/policy/gp.cedar", 0o666, "fault files: *gp.cedar (mode 666); chmod go-w"),
        ("north/peers", 0o770, "fault files: other users can change north/peers"),
        ("north", 0o777, "fault files: other users can change north "),
    ] {
        let usual = fs::metadata(site.path(file)).unwrap().permissions();
        fs::set_permissions(site.path(file), Permissions::from_mode(mode)).unwrap();
        finds(&site, &[pattern]);
        fs::set_permissions(site.path(file), usual).unwrap();
    }
    std::os::unix::fs::symlink("loop", site.path("north/data/loop")).unwrap();
    finds(&site, &["fault files: cannot read north/data/loop"]);
}

#[test]
fn a_file_that_root_left_behind_is_a_fault() {
    let site = north();
    let mut give = Command::new("chown");
    let given = give.args(["-R", "4242", "."]).current_dir(site.path("")).output().unwrap();
    if available(given.status.success(), "the right to give files away") {
        finds(&site, &[]);
        chown(site.path("north/hospes.toml"), Some(0), None).unwrap();
        finds(&site, &["fault files: north/hospes.toml is root's*chown 4242"]);
    }
}

#[test]
fn a_disk_that_is_nearly_full_is_warned_of() {
    let site = north();
    let small =
        "mkdir small && mount -t tmpfs -o size=20m,mode=700 none small && cp -a north small";
    let script =
        format!("{small} && {} --home small/north doctor --offline", env!("CARGO_BIN_EXE_hospes"));
    let unshared = |script| {
        let mut unshare = Command::new("unshare");
        unshare.args(["--mount", "sh", "-c", script]).current_dir(site.path("")).output()
    };
    if available(unshared("true").is_ok_and(|it| it.status.success()), "the right to mount") {
        let out = String::from_utf8(unshared(&script).unwrap().stdout).unwrap();
        assert!(out.contains("warning  store         the disk of small/north/data has 1"), "{out}");
    }
}

#[test]
fn cards_that_cannot_work_together_are_found() {
    let site = Site::new();
    let port = site.sound("north", &["--scheme", "us-ssn"]);
    site.sound("south", &["--scheme", "uk-nhs"]);
    site.run("north", &["join", "south/card.toml"]).success();
    edit(&site.path("north/hospes.toml"), &format!(":{port}\""), &format!(":{}\"", port + 3));
    let expected = [
        "fault cards: the roles, addresses or schemes*card renew",
        "warning cards: south shares no scheme",
        "fault cards: no mediator is joined",
    ];
    finds(&site, &expected);
}

#[tokio::test]
async fn certificates_and_authorities_are_found_before_and_after_they_expire() {
    let site = north();
    site.sound("hub", &["--role", "mediator"]);
    site.run("north", &["join", "hub/card.toml"]).success();
    let after = async |days| amiss_with_clock(&site.path("north"), true, DAY * days).await;
    let due = ["warning certificates: *due for renewal"; 4];
    assert_found(after(243).await, &[]);
    assert_found(after(244).await, &due);
    assert_found(after(9 * 365 - 1).await, &due);
    let soon = ["warning*CA of north expires*keys stage ca", "warning*CA of hub expires*operator"];
    assert_found(after(9 * 365 + 1).await, &[&soon[..], &due].concat());
    let over = ["fault*CA of north expired", "fault*CA of hub expired"];
    assert_found(after(10 * 365 + 1).await, &[&over[..], &due].concat());

    let home = Home::open(&site.path("north")).unwrap();
    let (keys, name) = (home.keys().unwrap().get(), home.config().member.service(Role::Pdp));
    let long_ago = Validity::usual(Clock::REAL.now() - CERTIFICATE_LIFETIME - DAY);
    let expired = keys.ring.authority().unwrap().issue(&name, vec![], long_ago).unwrap();
    let tls = "secrets/pdp/tls.pem";
    finds_with(&site, tls, Some(expired.as_bytes()), &["fault certificates: *xpired*clock"]);
    let idps = read(&site, "north/secrets/idp/tls.pem");
    finds_with(&site, tls, Some(&idps), &["fault certificates: *the certificate of*idp"]);
}

#[test]
fn unfinished_rotations_and_old_copies_of_keys_are_found() {
    let site = north();
    let run = |line: &str| site.run("north", &Vec::from_iter(line.split(' '))).success();
    let [keyring, sealing] = ["idp/keyring", "pdp/sealing.json"]
        .map(|file| read(&site, &format!("north/secrets/{file}")));
    run("keys stage");
    run("keys backup second");
    finds(&site, &["warning keys: key version 2 of north is staged"]);
    run("keys promote");
    write_files(&site.path("facts"), &[("records.csv", "id,patient,domain\nr,text:7,somatic\n")]);
    run("load facts");
    let lacks = "fault store: the store uses key version 2 and the keyring does not";
    finds_with(&site, "secrets/idp/keyring", Some(&keyring), &[lacks]);

    run("keys stage sealing");
    run("keys promote sealing");
    run("keys backup third");
    let open = "warning keys: a rotation of the sealing key is unfinished";
    finds_with(
        &site,
        "secrets/pdp/sealing.json",
        Some(&sealing),
        &["fault keys: pdp: it lacks", open],
    );
    let differs = "fault keys: the card does not have the keyring's keys";
    finds_with(&site, "secrets/idp/keyring", Some(&keyring), &[differs, lacks]);
}

#[test]
fn a_log_without_checkpoints_and_a_missing_archive_are_found() {
    let site = north();
    let run = |line: &str| site.run("north", &Vec::from_iter(line.split(' '))).success();
    run("context add study");
    run("keys backup second");
    let state = rusqlite::Connection::open(site.path("north/data/state.db")).unwrap();
    let shift = |seconds: i32| {
        state.execute("UPDATE audit SET time = time + ?1 WHERE sequence = 1", [seconds])
    };
    shift(-90_000).unwrap();
    finds(&site, &["warning store: the audit log has grown for over a day*from entry 1"]);
    shift(90_000).unwrap();

    run("audit archive --before 2099-01-01");
    finds(&site, &[]);
    fs::rename(site.path("north/data/archive"), site.path("elsewhere")).unwrap();
    finds(&site, &["fault store: the archive *is missing"]);
}

#[test]
fn a_provider_whose_secret_is_missing_is_a_fault() {
    let site = north();
    site.run("north", &["gateway", "enable"]).success();
    let provider = "[provider]\nissuer = 'https://login.example.org'\nclient_id = 'hospes'\n\
                    client_secret_file = 'absent'\nuser_claim = 'sub'\n";
    let settings = [read(&site, "north/hospes.toml"), provider.into()].concat();
    finds_with(
        &site,
        "hospes.toml",
        Some(&settings),
        &["fault settings: cannot read provider.client_secret_file"],
    );
}
