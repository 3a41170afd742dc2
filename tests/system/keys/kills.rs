//! Real kills, spread over the whole length of each step.

use std::fmt::Write;
use std::process::Stdio;
use std::thread::sleep;
use std::time::Instant;

use hospes_crypto::KeyVersion;
use hospes_member::Home;

use crate::support::cli::{Site, eventually};
use crate::support::write_files;

const KILLS_PER_STEP: u32 = 8;

fn load_people(site: &Site, count: u64) {
    let mut rows = "id,patient,domain\n".to_owned();
    (0..count).for_each(|n| writeln!(rows, "r{n},shared:p{n},somatic").unwrap());
    write_files(&site.path("more"), &[("records.csv", &rows)]);
    site.sh("general", "load more").success();
}

fn people(home: &Home) -> [u64; 2] {
    let store = home.store().unwrap();
    [1, 2].map(|version| store.people_under(KeyVersion::try_from(version).unwrap()).unwrap())
}

#[test]
fn a_command_that_is_killed_at_any_point_loses_nothing_and_can_be_run_again() {
    let site = Site::new();
    site.general();
    load_people(&site, 1500);
    let home = Home::open(&site.path("general")).unwrap();
    let (old, everyone) = (site.issue("general").success(), people(&home)[0]);
    let started = Instant::now();
    site.sh("general", "keys status").success();
    let usual = started.elapsed();

    let mut killed = 0;
    for (step, once_done) in [
        ("stage", ""),
        ("promote", "no such staged key"),
        ("rekey", ""),
        ("archive 1", ""),
        ("stage ca", ""),
        ("promote ca", "no ca key is staged"),
        ("drop ca --force", "no staged or old"),
        ("stage sealing", ""),
        ("promote sealing", "no sealing key is staged"),
        ("custody key-file key", ""),
    ] {
        let args: Vec<_> = ["keys"].into_iter().chain(step.split(' ')).collect();
        for attempt in 1..=KILLS_PER_STEP {
            let mut command = site.command("general", &args);
            let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
            sleep(usual * 3 * attempt / KILLS_PER_STEP);
            child.kill().unwrap();
            killed += u32::from(child.wait().unwrap().code().is_none());
            home.keys().unwrap();
            assert_eq!(people(&home).iter().sum::<u64>(), everyone, "{step}");
        }
        let again = site.run("general", &args);
        assert!(
            again.ok || (!once_done.is_empty() && again.err.contains(once_done)),
            "{step}: {}",
            again.err
        );
    }
    assert!(killed > 0);
    assert_eq!(people(&home), [0, everyone]);
    assert_eq!(
        site.feed("general", "keys exchange", &old).success(),
        site.issue("general").success()
    );
    let _server = site.serve("general", &[]);
    site.sh("general", "card send").success();
    assert_eq!(site.adams_gets("general"), ["g1"]);
}

#[test]
fn a_service_that_is_killed_again_and_again_finishes_a_rekeying_by_itself() {
    let site = Site::new();
    site.general();
    load_people(&site, 5000);
    let home = Home::open(&site.path("general")).unwrap();
    let everyone = people(&home)[0];
    site.sh("general", "keys stage").success();
    site.sh("general", "keys promote").success();

    let mut server = site.serve("general", &[]);
    let mut command =
        site.command("general", &["keys", "rekey"]).stdout(Stdio::null()).spawn().unwrap();
    eventually(|| people(&home)[1] > 0);
    command.kill().unwrap();
    command.wait().unwrap();
    let mut interruptions = 0;
    loop {
        drop(server);
        let [left, moved] = people(&home);
        assert_eq!(left + moved, everyone);
        server = site.serve("general", &[]);
        if left == 0 {
            break;
        }
        interruptions += 1;
        eventually(|| people(&home)[0] < left);
        sleep(std::time::Duration::from_millis(7 * interruptions));
    }
    assert!(interruptions > 0);
    assert_eq!(site.adams_gets("general"), ["g1"]);
    site.sh("general", "keys archive 1").success();
    server.stop();
}
