//! Rotating, guarding and recovering a member's secrets.

mod backup;
mod custody;
mod id_keys;
mod kills;
mod restoring;
mod rollbacks;
mod runbook;
mod secrets;
mod under_load;

use hospes_demo::Sandbox;
use serde_json::Value;

use crate::support::cli::{PASSWORD, Ran, Site};
use crate::support::example;

const PATIENT: &str = "us-ssn:999401001";

impl Site {
    /// Runs a command line that has no quotes.
    fn sh(&self, member: &str, line: &str) -> Ran {
        self.feed(member, line, "")
    }

    fn feed(&self, member: &str, line: &str, input: &str) -> Ran {
        self.pipe(member, &line.split(' ').collect::<Vec<_>>(), input)
    }

    fn issue(&self, member: &str) -> Ran {
        self.feed(member, "id issue --kind patient", PATIENT)
    }

    /// The example's general hospital, loaded. Returns its first port.
    fn general(&self) -> u16 {
        let port = self.init("general", &[]);
        self.run("general", &["load", &example("general")]).success();
        self.feed("general", "user password adams", PASSWORD).success();
        port
    }

    /// The ids of the records that Dr Adams gets, from an answer that every peer took part in.
    fn adams_gets(&self, home: &str) -> Vec<String> {
        let line = format!("records --user adams --patient {PATIENT} --json");
        let answer: Value =
            serde_json::from_str(&self.feed(home, &line, PASSWORD).success()).unwrap();
        assert_eq!(answer["unreachable"], Value::Array(Vec::new()));
        let records = answer["records"].as_array().unwrap().iter();
        records.map(|it| it["id"].as_str().unwrap().into()).collect()
    }
}

/// Runs a command on a member that this process serves.
fn command(sandbox: &Sandbox, member: &str, line: &str) -> Ran {
    let home = sandbox.home(member).unwrap().root().to_str().unwrap();
    tokio::task::block_in_place(|| Site::new().sh(home, line))
}

fn metric(port: u16, name: &str) -> i64 {
    let page = crate::support::cli::metrics(port);
    let prefix = format!("hospes_{name} ");
    page.lines().find_map(|line| line.strip_prefix(&prefix)).expect(&page).parse().unwrap()
}
