//! A key backup beside databases of another age.

use std::fs;

use crate::support::cli::Site;

impl Site {
    fn keys(&self, member: &str, steps: &[&str]) {
        steps.iter().for_each(|step| drop(self.sh(member, &format!("keys {step}")).success()));
    }

    /// Restores `backup` as `new`, beside the databases in `data`. Returns the warnings.
    fn restore_beside(&self, data: &str) -> String {
        fs::create_dir(self.path("new")).unwrap();
        fs::rename(self.path(data), self.path("new/data")).unwrap();
        let ran = self.sh("new", "keys restore backup --key-file general/secrets/idp/keyring.key");
        assert!(ran.ok, "{}", ran.err);
        ran.err
    }

    fn state_of_keys(&self, member: &str) -> Vec<String> {
        let status = self.sh(member, "keys status").success();
        let rows = status.lines().filter(|line| line.starts_with("general"));
        let words = rows.map(|line| Vec::from_iter(line.split_whitespace()));
        words.map(|it| format!("{} {} {}", it[0], it[1], it[3])).collect()
    }
}

#[test]
fn what_was_done_to_keys_and_peers_after_the_backup_is_done_again() {
    let site = Site::new();
    site.general();
    site.keys("general", &["stage", "stage token", "stage mac"]);
    site.init("south", &[]);
    site.sh("general", "join south/card.toml").success();
    site.keys("general", &["backup backup"]);
    site.sh("general", "remove south").success();
    site.keys("general", &["promote", "rekey", "archive 1", "revoke pdp"]);
    site.keys("general", &["promote token --force", "drop token --force"]);
    site.keys("general", &["promote mac --force", "drop mac --force"]);
    site.keys("general", &["stage sealing", "promote sealing --force"]);
    let id = site.issue("general").success();
    let card = |member| hospes_member::Home::open(&site.path(member)).unwrap().card().unwrap();

    let warnings = site.restore_beside("general/data");
    assert_eq!(site.state_of_keys("new"), ["general 1 archived", "general 2 active"]);
    assert_eq!(site.issue("new").success(), id);
    let (old, new) = (card("general"), card("new"));
    assert!(!old.revoked.is_empty() && new.revoked == old.revoked);
    assert!(new.token_keys == old.token_keys);
    assert!(!site.path("new/peers/south.toml").exists());
    for words in
        ["version 2 of general is active", "the sealing key in use here may have been replaced"]
    {
        assert!(warnings.contains(words), "{warnings}");
    }
    let _server = site.serve("new", &[]);
    assert_eq!(site.adams_gets("new"), ["g1"]);
}

#[test]
fn the_latest_backup_serves_older_databases() {
    let site = Site::new();
    site.general();
    fs::create_dir(site.path("older")).unwrap();
    for file in fs::read_dir(site.path("general/data")).unwrap().flatten() {
        fs::copy(file.path(), site.path("older").join(file.file_name())).unwrap();
    }
    site.keys("general", &["stage", "promote", "rekey", "archive 1", "backup backup"]);

    assert!(site.restore_beside("older").contains("run `hospes keys rekey`"));
    assert_eq!(site.state_of_keys("new"), ["general 1 retired", "general 2 active"]);
    let _server = site.serve("new", &[]);
    assert_eq!(site.adams_gets("new"), ["g1"]);
    site.keys("new", &["rekey", "archive 1"]);
}

#[test]
fn a_key_that_a_restore_has_lost_is_never_made_anew_in_silence() {
    let site = Site::new();
    site.init("general", &[]);
    site.keys("general", &["backup backup", "stage"]);
    site.sh("general", "context add study").success();
    site.keys("general", &["export 1 study.json --context general.study"]);

    let warnings = site.restore_beside("general/data");
    assert!(warnings.contains("version 1 of general.study is LOST"), "{warnings}");
    site.sh("new", "context add study").fails_with("was lost in a restore");
    assert_eq!(site.sh("new", "keys stage").success(), "key version 3 is staged\n");
    site.keys("new", &["import study.json --context general.study"]);
    site.sh("new", "context add study").fails_with("exists already");

    // Without the later log, nothing knows of the context.
    site.keys("bare", &["restore backup --key-file general/secrets/idp/keyring.key"]);
    assert!(site.sh("bare", "context add study").err.contains("a different ID"));
}

#[test]
fn the_doctor_names_each_key_that_is_in_no_backup() {
    let site = Site::new();
    site.init("general", &[]);
    let lacking = || {
        let report = site.sh("general", "doctor").out;
        report.lines().find(|line| line.contains("in no backup")).unwrap_or_default().to_owned()
    };
    assert!(lacking().contains("general version 1"));
    site.keys("general", &["backup first"]);
    assert_eq!(lacking(), "");

    site.keys("general", &["stage", "stage index"]);
    site.sh("general", "keys backup first").fails_with("exists already");
    let line = lacking();
    assert!(
        line.contains("version 2") && line.contains("index key") && !line.contains("version 1")
    );
    let _server = site.serve("general", &[]);
    site.sh("general", "backup second").success();
    assert_eq!(lacking(), "");

    site.keys("general", &["custody custodians ann ben --threshold 2 --shares-to shares"]);
    assert!(lacking().contains("general version 1"));
}

#[test]
fn databases_under_another_key_of_the_same_number_are_refused() {
    let site = Site::new();
    site.general();
    site.run("twin", &["init", "--member", "general"]).success();
    site.keys("twin", &["backup backup"]);
    fs::create_dir(site.path("new")).unwrap();
    fs::rename(site.path("general/data"), site.path("new/data")).unwrap();
    site.sh("new", "keys restore backup --key-file twin/secrets/idp/keyring.key")
        .fails_with("another key of version 1");
}
