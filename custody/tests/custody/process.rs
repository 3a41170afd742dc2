//! What shows only from outside a process.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Stdio;
use std::thread;
use std::time::Duration;

use hospes_custody::{Unlock, Vault, forbid_core_dumps};
use rustix::process::{Resource, getrlimit};

use crate::{Folder, SECRET, append, child, key_file, parents_folder};

#[test]
fn a_kill_at_any_moment_loses_no_acknowledged_write() {
    if let Some(folder) = parents_folder() {
        write_until_killed(&folder);
    }
    let folder = Folder::new();
    folder.vault(&key_file("key"));
    let mut expected = SECRET.len();

    for round in 0..100 {
        let mut writer = child(&folder).stdout(Stdio::piped()).spawn().unwrap();
        let mut acknowledged = BufReader::new(writer.stdout.take().unwrap())
            .lines()
            .filter(|line| line.as_ref().unwrap().ends_with("written"));
        acknowledged.next().unwrap().unwrap();
        thread::sleep(Duration::from_micros(round * 97));
        writer.kill().unwrap();
        writer.wait().unwrap();
        expected += 1 + acknowledged.count();

        let contents = Vault::open(&folder.keyring(), Unlock::Unattended).unwrap().read().unwrap();
        assert!(contents.starts_with(SECRET));
        // The last write may have landed without its acknowledgement.
        assert!([expected, expected + 1].contains(&contents.len()), "round {round}");
        expected = contents.len();
    }
}

fn write_until_killed(folder: &Path) -> ! {
    let vault = Vault::open(&folder.join("keyring"), Unlock::Unattended).unwrap();
    loop {
        append(&vault, b"x");
        println!("written");
        let name = format!("key-{}", vault.read().unwrap().len());
        vault.change_custody(&key_file(&name), &[]).unwrap();
    }
}

#[test]
fn core_dumps_can_be_forbidden_for_good() {
    if parents_folder().is_none() {
        let output = child(&Folder::new()).output().unwrap();
        return assert!(output.status.success(), "{output:?}");
    }
    forbid_core_dumps().unwrap();
    assert_eq!(getrlimit(Resource::Core).maximum, Some(0));
    #[cfg(target_os = "linux")]
    assert_eq!(
        rustix::process::dumpable_behavior().unwrap(),
        rustix::process::DumpableBehavior::NotDumpable
    );
}
