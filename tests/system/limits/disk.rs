//! A disk that really fills: a small tmpfs, in a mount namespace of the test's own.

use std::fs::{self, File};
use std::io::{self, Read};
use std::process::Command;

use super::process::{adams_asks, site};
use crate::support::cli::{Ran, Site, eventually, metrics};
use crate::support::{files_under, write_files};

const IN_NAMESPACE: &str = "HOSPES_TEST_IN_NAMESPACE";
const MIB: u64 = 1 << 20;

/// Runs the calling test again in a namespace, unless this is that run.
fn is_in_namespace() -> bool {
    if std::env::var_os(IN_NAMESPACE).is_some() {
        return true;
    }
    let unshare = || {
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--mount"]).env(IN_NAMESPACE, "1");
        command
    };
    let is_allowed = unshare().arg("true").status().is_ok_and(|it| it.success());
    if hospes_testdata::available(is_allowed, "a mount namespace") {
        let test = std::thread::current().name().unwrap().to_owned();
        let ran = unshare().arg(std::env::current_exe().unwrap()).args(["--exact", &test]).output();
        let printed = String::from_utf8(ran.unwrap().stdout).unwrap();
        assert!(printed.contains("ok. 1 passed"), "{printed}");
    }
    false
}

/// `general` with a gateway, and with its databases on a disk of 32 MiB.
fn site_on_a_small_disk() -> (Site, u16) {
    let (site, port) = site();
    site.run("general", &["gateway", "enable"]).success();
    let data = site.path("general/data");
    let files = files_under(&data);
    let mut mount = Command::new("mount");
    mount.args(["-t", "tmpfs", "-o", "size=32m,mode=700", "tmpfs"]).arg(&data);
    assert!(mount.status().unwrap().success());
    for (path, bytes) in files {
        fs::write(&path, bytes).unwrap();
        fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(0o600)).unwrap();
    }
    (site, port)
}

fn unmount(site: &Site) {
    assert!(Command::new("umount").arg(site.path("general/data")).status().unwrap().success());
}

fn load_scan(site: &Site, mib: u64, more: &[&str]) -> Ran {
    let records = "id,patient,domain,file\nscan,us-ssn:999-40-1001,somatic,scan.bin\n";
    write_files(&site.path("scans"), &[("records.csv", records)]);
    File::create(site.path("scans/scan.bin")).unwrap().set_len(mib * MIB).unwrap();
    site.run("general", &[&["load", "scans"], more].concat())
}

#[test]
fn a_load_leaves_the_log_its_reserve_and_no_journal_behind() {
    if !is_in_namespace() {
        return;
    }
    let (site, _) = site_on_a_small_disk();
    let server = site.serve("general", &[]);
    let records = adams_asks(&site).success();
    let journal = || site.path("general/data/facts.db-wal").metadata().unwrap().len();
    // The second fits in the journal, and could then not be copied out of it.
    for mib in [40, 20] {
        load_scan(&site, mib, &[]).fails_with("kept for the audit log");
        assert_eq!((journal(), adams_asks(&site).success()), (0, records.clone()));
    }
    for more in [&["--dry-run"][..], &[]] {
        load_scan(&site, 6, more).success();
        assert_eq!(journal(), 0);
    }
    assert!(adams_asks(&site).success().contains("general/scan"));

    // A writer that never frees its journal, like a load that is killed.
    let killed = rusqlite::Connection::open(site.path("general/data/facts.db")).unwrap();
    killed.execute_batch("BEGIN IMMEDIATE; CREATE TABLE lost AS SELECT zeroblob(8000000)").unwrap();
    assert!(journal() > 4 * MIB);
    drop(killed);
    eventually(|| journal() == 0);
    server.stop();
    unmount(&site);
}

#[test]
fn a_full_disk_shows_in_every_health_until_there_is_room() {
    if !is_in_namespace() {
        return;
    }
    let (site, port) = site_on_a_small_disk();
    let server = site.serve("general", &[]);
    let filler = site.path("general/data/filler");
    let filled = io::copy(&mut io::repeat(0).take(33 * MIB), &mut File::create(&filler).unwrap());
    assert_eq!(filled.unwrap_err().kind(), io::ErrorKind::StorageFull);
    eventually(|| !adams_asks(&site).ok);

    eventually(|| site.run("general", &["status"]).out.matches("not serving").count() == 4);
    let status = site.run("general", &["status"]).fails_with("not every service").out;
    let cause = "the audit log cannot be written: the disk is full";
    assert!(status.contains("gateway") && status.contains(cause), "{status}");
    let doctor = site.run("general", &["doctor", "--offline"]);
    assert!(!doctor.ok && doctor.out.contains("has 0 MiB free"), "{}", doctor.out);
    let page = metrics(port + 7);
    assert!(page.contains("hospes_not_serving 4\n"), "{page}");

    fs::remove_file(filler).unwrap();
    eventually(|| site.run("general", &["status"]).ok);
    assert!(adams_asks(&site).success().contains("general/g1"));
    assert!(metrics(port + 7).contains("hospes_not_serving 0\n"));
    server.stop();
    unmount(&site);
}
