//! Today's command against the first release's: on what that one stored, and as its peer.
//!
//! `.ci/first-release` builds that release, and `HOSPES_FIRST_RELEASE` names its program.

mod fhir;
mod history;
mod migrating;
mod peers;
mod upgrading;

use std::path::PathBuf;

use hospes_testdata::Postgres;
use serde_json::Value;

use crate::support::cli::{PASSWORD, Ran, Server, Site, edit};

/// One release's command, at one member's folder.
#[derive(Clone)]
struct Hospes {
    site: Site,
    member: &'static str,
}

/// The first release's command and today's, at one folder. `None` if the test should return at once.
fn both_releases(member: &'static str) -> Option<(Hospes, Hospes)> {
    let program = std::env::var_os("HOSPES_FIRST_RELEASE").map(PathBuf::from);
    let what = "the first release's program, named in HOSPES_FIRST_RELEASE,";
    hospes_testdata::available(program.is_some(), what);
    let today = Site::new();
    let first = today.with_program(program?.canonicalize().expect(what));
    Some((Hospes { site: first, member }, Hospes { site: today, member }))
}

impl Hospes {
    /// The same release, at another member's folder.
    fn at(&self, member: &'static str) -> Self {
        Self { site: self.site.clone(), member }
    }

    fn init(&self, roles: &str) {
        let key_file = format!("{}.key", self.member);
        self.site.init(self.member, &["--role", roles, "--key-file", &key_file]);
        // A busy machine must not look like a peer that is down.
        self.set("peer_deadline_ms = 10000", "peer_deadline_ms = 60000");
        self.set("mediator_timeout_ms = 3000", "mediator_timeout_ms = 30000");
    }

    fn move_to(&self, postgres: &Postgres) -> String {
        let (url, ca_file) = (postgres.new_database().unwrap(), postgres.ca_file());
        let copy = format!("store copy {url} --ca-file {}", ca_file.display());
        self.pipe(&copy, Postgres::PASSWORD).success();
        self.set("[postgresql]\n", "[postgresql]\ntimeout_ms = 30000\n");
        url
    }

    fn set(&self, old_setting: &str, new_setting: &str) {
        edit(&self.site.path(self.member).join("hospes.toml"), old_setting, new_setting);
    }

    fn serve(&self) -> Server {
        self.site.serve(self.member, &[])
    }

    /// Runs a command line that has no quotes.
    fn pipe(&self, line: &str, input: &str) -> Ran {
        self.site.pipe(self.member, &Vec::from_iter(line.split(' ')), input)
    }

    /// Runs it with the staff's password as its input, and expects success.
    #[track_caller]
    fn ok(&self, line: &str) -> String {
        let ran = self.pipe(line, PASSWORD);
        assert!(ran.ok, "hospes {line}: {}{}", ran.out, ran.err);
        ran.out
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} --json"))).unwrap()
    }

    /// The records that a user gets, from an answer that every peer took part in.
    #[track_caller]
    fn records(&self, user: &str, patient: &str) -> Vec<Value> {
        let answer = self.json(&format!("records --user {user} --patient {patient}"));
        assert_eq!(answer["unreachable"], Value::Array(Vec::new()));
        answer["records"].as_array().unwrap().clone()
    }

    #[track_caller]
    fn record_ids(&self, user: &str, patient: &str) -> Vec<String> {
        let records = self.records(user, patient);
        records.iter().map(|record| record["id"].as_str().unwrap().into()).collect()
    }
}
