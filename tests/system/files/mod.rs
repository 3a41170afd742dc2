//! The commands that read users' files, run as an operator runs them.

mod fhir;
mod loading;
mod patients;
mod rewriting;

use std::fs;
use std::path::PathBuf;

use hospes_demo::Sandbox;
use hospes_proto::v1::{Access, PeerChoice};

use crate::support::cli::{Ran, Site};
use crate::support::federation::{at, start};

const ANN: &str = "us-ssn:999-51-1343";

/// One member's operator, who types commands as words between spaces.
struct Member {
    site: Site,
    home: String,
}

impl Member {
    fn new() -> Self {
        let site = Site::new();
        site.init("north", &["--time-zone", "Europe/Brussels"]);
        Self { site, home: "north".into() }
    }

    fn served(sandbox: &Sandbox, name: &str) -> Self {
        Self { site: Site::new(), home: sandbox.home(name).unwrap().root().display().to_string() }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.site.path(name)
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn run(&self, words: &str) -> Ran {
        self.site.run(&self.home, &words.split(' ').collect::<Vec<_>>())
    }

    #[track_caller]
    fn ok(&self, words: &str) -> String {
        self.run(words).success()
    }

    /// Standard error, of a command that must fail and give no result.
    #[track_caller]
    fn fails(&self, words: &str) -> String {
        let ran = self.run(words).fails_with("error: ");
        assert_eq!(ran.out, "");
        ran.err
    }

    fn local_id(&self, global: &str) -> String {
        let ran = self.site.pipe(&self.home, &["id", "issue", "--kind", "patient"], global);
        ran.success().trim().into()
    }
}

/// The members north and south, served at this time.
async fn federation(time: &str) -> (Sandbox, Member, Member) {
    let sandbox = start(&["north", "south"]).await;
    sandbox.clock.set(at(time));
    let (north, south) = (Member::served(&sandbox, "north"), Member::served(&sandbox, "south"));
    (sandbox, north, south)
}

/// What a user of north gets, each as `member/id`, and what they are told.
async fn ask(sandbox: &Sandbox, user: &str, patient: &str) -> (Vec<String>, Vec<String>) {
    let session = sandbox.sign_in("north", user).await.unwrap();
    let token =
        session.token(Access { patient: patient.into(), ..Access::default() }).await.unwrap();
    let terminal = sandbox.home("north").unwrap().terminal().unwrap();
    let answer = terminal.query(&token, PeerChoice::default(), |_, _| Ok(())).await.unwrap();
    assert!(answer.unreachable.is_empty(), "{:?}", answer.unreachable);
    let records = answer.records.iter().map(|record| format!("{}/{}", record.member, record.id));
    (records.collect(), answer.notices)
}
