//! Finding what is wrong with a member, with the loaders that `serve` uses. It changes nothing.

mod certificates;
mod fhir;
mod files;
mod keys;
mod services;
mod setup;
mod store;

use std::fmt::Display;
use std::path::Path;

use hospes_federation::{Clock, Role};
use serde::Serialize;

use crate::Home;

#[derive(Debug, Serialize)]
pub struct Finding {
    /// The part of the member that was examined, such as `store`.
    pub check: &'static str,
    pub level: Level,
    pub message: String,
    /// Absent if all is well.
    pub remedy: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Ok,
    /// The member works, but needs attention.
    Warning,
    Fault,
}

/// The findings so far, and the check that is adding to them.
#[derive(Default)]
struct Report {
    check: &'static str,
    findings: Vec<Finding>,
}

/// Examines the roles whose secrets are in this folder; and, unless `offline`, asks the member's
/// services and its peers'. A part that depends on a faulty one is passed over.
pub async fn examine(root: &Path, offline: bool, clock: &Clock) -> Vec<Finding> {
    let mut report = Report::default();
    let Some(home) = setup::settings(root, report.on("settings")) else { return report.findings };
    files::examine(&home, report.on("files"));
    let Some(directory) = setup::cards(&home, report.on("cards")) else { return report.findings };
    setup::policy(&home, report.on("policy"));
    certificates::examine(&home, &directory, clock.now(), report.on("certificates"));
    let keyring = keys::examine(&home, directory.own(), report.on("keys"));
    store::examine(&home, keyring, report.on("store")).await;
    if !offline {
        keys::examine_sealed(&home, report.on("keys")).await;
        services::examine(&home, clock, &mut report).await;
    }
    report.findings
}

impl Home {
    /// Whether this folder has a role's secrets.
    fn hosts(&self, role: Role) -> bool {
        (role == Role::Operator || self.config.has(role)) && self.secret(role, "").exists()
    }
}

impl Report {
    fn on(&mut self, check: &'static str) -> &mut Self {
        self.check = check;
        self
    }

    fn ok(&mut self, message: impl Display) {
        self.add(Level::Ok, message, None);
    }

    fn warn(&mut self, message: impl Display, remedy: impl Display) {
        self.add(Level::Warning, message, Some(remedy.to_string()));
    }

    fn fault(&mut self, message: impl Display, remedy: impl Display) {
        self.add(Level::Fault, message, Some(remedy.to_string()));
    }

    /// Passes on a value, or notes the fault.
    fn need<T>(&mut self, result: Result<T, impl Display>, remedy: impl Display) -> Option<T> {
        result.map_err(|error| self.fault(error, remedy)).ok()
    }

    fn add(&mut self, level: Level, message: impl Display, remedy: Option<String>) {
        let (check, message) = (self.check, message.to_string());
        self.findings.push(Finding { check, level, message, remedy });
    }
}

impl Level {
    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Warning => "warning",
            Self::Fault => "FAULT",
        }
    }
}
