//! Entries in plain words. What users and peers wrote is passed on as it is, so whoever shows these
//! texts escapes them.

use std::collections::{BTreeMap, BTreeSet};

use crate::{Actor, Entry, Event, Flag, HeldPost};

/// Such as "Dr Adams, physician in cardiology at general".
pub fn who(actor: &Actor) -> String {
    let name = [&actor.name, &actor.user].into_iter().find(|name| !name.is_empty());
    let name = name.map_or("Someone", String::as_str);
    let post = |HeldPost { role, department }: &HeldPost| {
        let own = department.strip_prefix(&actor.member).and_then(|it| it.strip_prefix('/'));
        match own.unwrap_or(department) {
            "" => role.clone(),
            department => format!("{role} in {department}"),
        }
    };
    let posts = Vec::from_iter(BTreeSet::from_iter(actor.posts.iter().map(post))).join(" and ");
    match posts.is_empty() {
        true => format!("{name} at {}", actor.member),
        false => format!("{name}, {posts} at {}", actor.member),
    }
}

/// Why an ordinary rule opened a record, said to the patient. It goes by the rule's name.
pub fn rule(name: &str) -> String {
    match name {
        "treatment" => "They take part in your treatment.",
        "ward" | "nurse" => "You were staying in their department, or had just left it.",
        "discipline" => "You stayed in their department, and the records are of their discipline.",
        "department" => "They work in the department that keeps the records.",
        "gp" => "They are your general practitioner.",
        "referral" => "You were referred to them, or to their department.",
        "visit" => "You had a visit planned with them, or with their department.",
        "team" => "They are in your care team.",
        "task" => "They had a document about your treatment to write or sign.",
        "delegation" => "They acted for a colleague who may open the records.",
        "consent" => "You gave your consent.",
        "contract-treatment" | "contract-discipline" => {
            "They care for you at a hospital that has a contract with this one."
        }
        _ => return format!("The hospital's rule “{name}” allows it."),
    }
    .into()
}

impl Entry {
    /// What the actor did, such as "opened 2 records: lab (somatic)".
    pub fn summary(&self) -> String {
        let detail = |name: &str| self.details.get(name).map_or("", String::as_str);
        let ids = self.batch.as_ref().map_or(1, |batch| batch.count);
        let ids = counted(ids, "identifier");
        let did = match self.event {
            _ if self.is_access() => format!("opened {}", reached(self).unwrap_or_default()),
            Event::Translation if self.is_request() => "asked for records".into(),
            Event::Decision if self.is_request() => match self.denied {
                Some(0) => "asked for records, and there were none here".into(),
                Some(denied) => format!("was denied {}", counted(denied, "record")),
                None => "asked for records".into(),
            },
            Event::Decision => match detail("application") {
                "" => "checked their relationship with a patient".into(),
                application => format!("asked to use {application}"),
            },
            Event::Exception => match detail(Flag::Emergency.name()) {
                "" if self.review.contains(&Flag::Emergency) => "asked for emergency access".into(),
                "" => "opened a patient for a while".into(),
                record => format!("took emergency access to the record {record}"),
            },
            Event::SignIn => "signed in".into(),
            Event::Token => "chose a patient".into(),
            Event::Conversion => "had identifiers converted for another context".into(),
            Event::Acceptance => "had identifiers accepted from another context".into(),
            Event::Translation => format!("had {ids} translated"),
            Event::Receipt => {
                let records = self.receipt().map_or(0, |receipt| receipt.records);
                format!("received {} from a peer", counted(records, "record"))
            }
            Event::Issue => format!("had {ids} issued"),
            Event::Recovery => format!("had {ids} recovered"),
            Event::Call => "called the gateway".into(),
            Event::Administration => format!("administration: {}", detail("act")),
            Event::LogRead => "read the audit log".into(),
            Event::Verdict => format!("found entry {} {}", detail("entry"), detail("verdict")),
        };
        match &self.refused {
            Some(reason) => format!("refused ({reason}): {did}"),
            None => did,
        }
    }
}

/// What of a patient's records the actor reached, if anything.
pub(crate) fn reached(entry: &Entry) -> Option<String> {
    entry.is_access().then(|| match entry.redeemer() {
        Some(system) => {
            format!("whatever the system “{system}” decided to show, which it logs itself")
        }
        None => records(entry),
    })
}

pub(crate) fn ordinary_grounds(entry: &Entry) -> Vec<String> {
    let ordinary = entry.opened.iter().filter(|record| !record.exception);
    let rules = ordinary.flat_map(|record| &record.rules).map(|name| rule(name));
    BTreeSet::from_iter(rules).into_iter().collect()
}

pub(crate) fn exception(kind: Flag, reason: Option<&str>) -> String {
    let did = match kind {
        Flag::Emergency => "They took emergency access to a protected record",
        Flag::Opening => "No rule covered them, and they opened your records for a while",
        _ => "No rule covered them, and they overruled that",
    };
    match reason {
        Some(reason) => format!("{did}, giving the reason “{}”.", reason.trim_end_matches('.')),
        None => format!("{did}."),
    }
}

fn records(entry: &Entry) -> String {
    let mut domains = BTreeMap::<&str, BTreeSet<&str>>::new();
    for record in &entry.opened {
        let category = Some(record.category.as_str()).filter(|it| !it.is_empty());
        domains.entry(&record.domain).or_default().extend(category);
    }
    let kinds = domains.into_iter().map(|(domain, categories)| match categories.is_empty() {
        true => domain.into(),
        false => format!("{} ({domain})", Vec::from_iter(categories).join(", ")),
    });
    let count = counted(entry.opened.len() as u64, "record");
    format!("{count}: {}", Vec::<String>::from_iter(kinds).join("; "))
}

fn counted(count: u64, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}
