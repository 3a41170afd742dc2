//! Each of the doctor's findings, by causing it.

mod folder;
mod network;

use std::path::Path;

use hospes_federation::{Clock, ManualClock};
use hospes_member::{Finding, Level, examine};
use jiff::SignedDuration;
use serde_json::Value;

use crate::support::cli::Site;

impl Site {
    /// A member about which there is nothing to say. Returns its first port.
    fn sound(&self, member: &str, more: &[&str]) -> u16 {
        let port = crate::support::cli::free_ports();
        let (first, key_file) = (port.to_string(), format!("{member}.key"));
        let init = ["init", "--member", member, "--port", &first, "--key-file", &key_file];
        self.run(member, &[&init, more].concat()).success();
        self.run(member, &["keys", "backup", &format!("{member}.backup")]).success();
        port
    }

    /// What the command finds amiss, each as `level check: message; remedy`.
    fn amiss(&self, member: &str, more: &[&str]) -> Vec<String> {
        let ran = self.run(member, &[&["doctor", "--json"], more].concat());
        let report: Value = serde_json::from_str(&ran.out).expect(&ran.err);
        let findings = report["findings"].as_array().unwrap().iter();
        let amiss = findings.filter(|it| it["level"] != "ok").map(|it| {
            let [level, check, message, remedy] =
                ["level", "check", "message", "remedy"].map(|key| it[key].as_str().unwrap());
            format!("{level} {check}: {message}; {remedy}")
        });
        let amiss: Vec<_> = amiss.collect();
        let faults = amiss.iter().filter(|it| it.starts_with("fault")).count();
        assert_eq!((ran.ok, &report["faults"]), (faults == 0, &faults.into()));
        assert_eq!(report["warnings"], amiss.len() - faults);
        amiss
    }
}

/// Like [`Site::amiss`], on a host whose clock is `ahead`.
async fn amiss_with_clock(home: &Path, offline: bool, ahead: SignedDuration) -> Vec<String> {
    let clock = ManualClock::new(Clock::REAL.now() + ahead).clock();
    let findings = examine(home, offline, &clock).await.into_iter();
    let line = |Finding { level, check, message, remedy }| {
        format!("{} {check}: {message}; {}", level.name().to_lowercase(), remedy.unwrap())
    };
    findings.filter(|it| it.level != Level::Ok).map(line).collect()
}

/// Each finding fits its pattern, in which `*` stands for any text.
#[track_caller]
fn assert_found(found: Vec<String>, patterns: &[&str]) {
    let fits = |(finding, pattern): (&String, &&str)| {
        let mut parts = pattern.split('*');
        let rest = finding.strip_prefix(parts.next().unwrap());
        parts.fold(rest, |rest, part| Some(rest?.split_once(part)?.1)).is_some()
    };
    assert!(found.len() == patterns.len() && found.iter().zip(patterns).all(fits), "{found:#?}");
}
