//! `hospes backup` and `hospes restore`.

use std::fs;
use std::os::unix::fs::symlink;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::thread;

use hospes_testdata::Postgres;

use super::PATIENT;
use crate::support::cli::{PASSWORD, Site, eventually};
use crate::support::{files_under, holds, write_files};

const RESTORE: &str = "restore backup --key-file key";
/// What must read the same after a restore.
const LISTS: [&str; 4] = ["grant list --json", "account list --json", "duty list", "context list"];

/// Sets its flag when it is dropped, so that a failed assertion stops the workers too.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

impl Site {
    fn keep_key_file(&self, member: &str) {
        fs::copy(self.path(member).join("secrets/idp/keyring.key"), self.path("key")).unwrap();
    }

    fn move_to(&self, member: &str, postgres: &Postgres) -> String {
        let (url, ca_file) = (postgres.new_database().unwrap(), postgres.ca_file());
        let copy = format!("store copy {url} --ca-file {}", ca_file.display());
        self.feed(member, &copy, Postgres::PASSWORD).success();
        url
    }
}

fn back_up_under_load_and_restore(postgres: Option<&Postgres>) {
    let site = Site::new();
    site.general();
    let url = postgres.map(|postgres| site.move_to("general", postgres));
    let run = |line: &str| site.sh("general", line).success();
    site.keep_key_file("general");
    write_files(&site.path("general"), &[("notes/of/a/later/release.txt", "kept")]);
    run("gateway enable");
    let server = site.serve("general", &[]);
    assert_eq!(site.adams_gets("general"), ["g1"]);
    for line in [
        "context add general.study",
        "grant add --to general.study --purpose trial --until 2999-01-01 --budget 3",
        "grant revoke 1",
        "account add lab --allow issue --until 2999-01-01",
        "account revoke lab",
        "duty grant operator baker",
        "duty revoke operator baker",
        "audit archive --before 2999-01-01",
        "keys stage",
        "keys promote",
        "keys revoke pdp",
        &format!("fact write blocks patient={PATIENT} department=cardiology start=2020-01-01"),
    ] {
        run(line);
    }
    site.appoint("general");
    let (id, lists) = (site.issue("general").success(), LISTS.map(run));

    let (stop, loads, issues) = (AtomicBool::new(false), AtomicU32::new(0), AtomicU32::new(0));
    let (log, loaded) = thread::scope(|threads| {
        let _stop = Stop(&stop);
        let loader = threads.spawn(|| {
            while !stop.load(Relaxed) {
                let round = loads.load(Relaxed);
                let rows = (0..50).map(|n| format!("r{round}-{n},text:p{round}-{n},somatic\n"));
                let rows = format!("id,patient,domain\n{}", String::from_iter(rows));
                write_files(&site.path("more"), &[("records.csv", &rows)]);
                run("load more");
                loads.fetch_add(1, Relaxed);
            }
        });
        let issuer = threads.spawn(|| {
            while !stop.load(Relaxed) {
                assert_eq!(site.issue("general").success(), id);
                issues.fetch_add(1, Relaxed);
            }
        });
        let has_failed = || loader.is_finished() || issuer.is_finished();
        eventually(|| has_failed() || (loads.load(Relaxed) > 0 && issues.load(Relaxed) > 0));
        let before = (run("audit list --json"), loads.load(Relaxed));
        let made = site.sh("general", "backup backup");
        assert!(made.err.contains("would be lost with the member's folder"), "{}", made.err);
        assert!(made.success().contains("1 archive(s)"));
        before
    });
    assert!(!holds(&fs::read(site.path("backup")).unwrap(), "sinus rhythm"));
    drop(server);
    let revoked = hospes_member::Home::open(&site.path("general")).unwrap().card().unwrap().revoked;
    fs::remove_dir_all(site.path("general")).unwrap();
    if let Some((postgres, url)) = postgres.zip(url) {
        postgres.sql(&url, "DROP SCHEMA hospes_facts, hospes_state CASCADE").unwrap();
    }

    assert!(site.sh("general", RESTORE).err.contains("is undone"));
    let _server = site.serve("general", &[]);
    assert!(run("keys verify backup --key-file key").contains("has every present key"));
    assert_eq!((site.issue("general").success(), LISTS.map(run)), (id, lists));
    assert!(site.adams_gets("general").is_empty(), "the block has gone");
    assert!(run("audit list --json").starts_with(&log));
    run("audit verify");
    run("doctor --offline");
    let home = hospes_member::Home::open(&site.path("general")).unwrap();
    assert!(!revoked.is_empty() && home.card().unwrap().revoked == revoked);
    let store = home.store().unwrap();
    let records = store.usage(2.try_into().unwrap()).unwrap().records;
    assert!(records >= u64::from(loaded) * 50 && records.is_multiple_of(50), "{records}");
    let note = fs::read_to_string(site.path("general/notes/of/a/later/release.txt"));
    assert_eq!(note.unwrap(), "kept");
    // The tables go on counting where they stopped.
    run("grant add --to general.study --purpose next --until 2999-01-01 --budget 3");
    assert_eq!(store.grants().unwrap()[1].number, 2);
}

#[test]
fn a_member_that_is_backed_up_under_load_and_lost_comes_back_whole() {
    back_up_under_load_and_restore(None);
}

#[test]
fn a_member_on_postgresql_that_is_backed_up_under_load_and_lost_comes_back_whole() {
    let Some(postgres) = Postgres::shared().unwrap() else { return };
    back_up_under_load_and_restore(Some(postgres));
}

#[test]
fn a_database_that_is_left_is_joined_and_never_overwritten() {
    let Some(postgres) = Postgres::shared().unwrap() else { return };
    let site = Site::new();
    site.init("north", &[]);
    let url = site.move_to("north", postgres);
    site.keep_key_file("north");
    let first = site.issue("north").success();
    for line in ["backup backup", "keys stage", "keys promote"] {
        site.sh("north", line).success();
    }
    let second = site.issue("north").success();
    site.sh("north", "backup later").success();
    fs::remove_dir_all(site.path("north")).unwrap();

    assert!(site.sh("north", RESTORE).success().contains("restored the folder"));
    assert_eq!(site.issue("north").success(), second);

    let other = postgres.new_database().unwrap();
    site.sh("drill", &format!("{RESTORE} --database {other}")).success();
    assert!(!fs::read_to_string(site.path("drill/hospes.toml")).unwrap().contains(&url));
    site.sh("again", &format!("restore later --key-file key --database {other}"))
        .fails_with("the database is older than the backup");
    assert!(files_under(&site.path("again")).is_empty());
    assert_eq!(site.issue("drill").success(), first);
}

#[test]
fn a_lost_database_is_restored_under_a_folder_that_is_left() {
    let Some(postgres) = Postgres::shared().unwrap() else { return };
    let site = Site::new();
    site.init("north", &[]);
    let url = site.move_to("north", postgres);
    site.keep_key_file("north");
    for line in ["context add study", "backup backup", "keys stage", "keys promote"] {
        site.sh("north", line).success();
    }
    let id = site.issue("north").success();
    postgres.sql(&url, "DROP SCHEMA hospes_facts, hospes_state CASCADE").unwrap();

    site.sh("scratch", RESTORE).success();
    site.sh("north", "store reseed --force").success();
    assert_eq!(site.issue("north").success(), id);
    assert!(site.log("north", "").contains("act=\"add context\""));
}

#[test]
fn a_bad_backup_or_a_used_folder_is_refused_and_nothing_is_written() {
    let site = Site::new();
    site.general();
    site.keep_key_file("general");
    site.init("other", &[]);
    symlink(".", site.path("general/round")).unwrap();
    site.sh("general", "backup general/first").success();
    site.sh("general", "backup backup").success();
    site.sh("general", "backup backup").fails_with("exists already");
    site.sh("general", "backup absent/backup").fails_with("absent/backup");
    site.sh("general", "keys backup keys").success();
    let mut bytes = fs::read(site.path("backup")).unwrap();
    fs::write(site.path("cut"), &bytes[..bytes.len() - 1]).unwrap();
    let at = bytes.len() - 100;
    bytes[at] ^= 1;
    fs::write(site.path("changed"), bytes).unwrap();
    fs::write(site.path("empty"), "").unwrap();

    for (line, words) in [
        ("restore backup", "give --key-file"),
        ("restore backup --key-file other/secrets/idp/keyring.key", "holds another key"),
        ("restore cut --key-file key", "damaged, cut off or altered"),
        ("restore changed --key-file key", "damaged, cut off or altered"),
        ("restore changed --key-file key --check", "damaged, cut off or altered"),
        ("keys verify cut --key-file key", "damaged, cut off or altered"),
        ("restore empty --key-file key", "is not a Hospes backup"),
        ("restore keys --key-file key", "use `hospes keys restore`"),
    ] {
        site.sh("new", line).fails_with(words);
    }
    assert!(site.sh("new", &format!("{RESTORE} --check")).success().contains("is whole"));
    assert!(!site.path("new").exists());
    let before = files_under(&site.path("other"));
    site.sh("other", RESTORE).fails_with("is not empty");
    assert!(files_under(&site.path("other")) == before);

    site.sh("new", RESTORE).success();
    assert!(!site.path("new/first").exists() && !site.path("new/round").exists());
}

#[test]
fn custodians_open_a_backup_that_was_made_without_them() {
    let site = Site::new();
    site.general();
    let server = site.serve("general", &[]);
    site.sh("general", "keys custody custodians ann ben --threshold 2 --shares-to s").success();
    site.sh("general", "backup backup").success();
    drop(server);

    let shares =
        ["s/ann.share", "s/ben.share"].map(|it| fs::read_to_string(site.path(it)).unwrap());
    site.feed("new", "restore backup", &shares[0]).fails_with("needs the shares of 2 custodians");
    site.feed("new", "restore backup", &shares.concat()).success();
    let _server = site.serve("new", &[]);
    site.feed("new", "records --user adams --patient text:a", PASSWORD).fails_with("sealed");
    shares.iter().for_each(|share| drop(site.feed("new", "keys unseal", share).success()));
    assert_eq!(site.adams_gets("new"), ["g1"]);
}

#[test]
fn a_member_without_an_idp_is_restored_with_its_peers() {
    let site = Site::new();
    site.init("north", &[]);
    site.init("hub", &["--role", "mediator"]);
    site.join_all(&["hub", "north"], &[]);
    site.sh("hub", "backup backup").success();
    site.sh("new", "restore backup --key-file hub/secrets/operator/keyring.key").success();
    assert_eq!(site.sh("new", "peers").success(), site.sh("hub", "peers").success());
}
