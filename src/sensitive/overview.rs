//! Counts a member's records by what protects them.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io;

use hospes_import::Protection;
use hospes_import::sensitivity::Code;
use serde::Serialize;

use crate::console::{inert, print};

/// The text lists this many codes of a rule. JSON has them all.
const MAX_CODES_LISTED: usize = 10;

#[derive(Default)]
pub(super) struct Counter {
    overview: Overview,
    /// By topic, rule and what it judged, and by system, code and display.
    found: BTreeMap<String, BTreeMap<(String, &'static str), CodeCounts>>,
}

type CodeCounts = BTreeMap<[String; 3], u64>;

#[derive(Default, Serialize)]
pub(super) struct Overview {
    records: u64,
    domains: BTreeMap<&'static str, u64>,
    by_rule: u64,
    by_label: u64,
    by_unresolved_reference: u64,
    /// Whether the stored records were judged by these rules.
    applied: bool,
    topics: Vec<Topic>,
}

#[derive(Serialize)]
struct Topic {
    topic: String,
    records: u64,
    rules: Vec<Rule>,
}

#[derive(Serialize)]
struct Rule {
    rule: String,
    /// `content` or `place`.
    by: &'static str,
    records: u64,
    codes: Vec<CodeCount>,
}

#[derive(Serialize)]
struct CodeCount {
    system: String,
    code: String,
    display: String,
    records: u64,
}

impl Counter {
    /// A record counts under the one rule that decides its domain.
    pub(super) fn add(&mut self, record: &Protection) {
        let overview = &mut self.overview;
        overview.records += 1;
        *overview.domains.entry(record.domain).or_default() += 1;
        overview.by_label += u64::from(record.is_labelled);
        overview.by_unresolved_reference += u64::from(record.is_unresolved);
        let by_content = record.by_content.map(|it| ("content", it));
        let all = by_content.into_iter().chain(record.by_place.iter().map(|it| ("place", it)));
        let Some((by, finding)) = all.min_by_key(|(_, it)| !it.is_psychiatric) else { return };
        overview.by_rule += 1;
        let Code { system, code, display, .. } = &finding.code;
        // What someone typed into a record may tell who the patient is.
        let display = if by == "content" && code.is_empty() { "(text)" } else { display };
        let rules = self.found.entry(finding.topic.clone()).or_default();
        let codes = rules.entry((finding.rule.clone(), by)).or_default();
        *codes.entry([system.clone(), code.clone(), display.into()]).or_default() += 1;
    }

    pub(super) fn finish(self, applied: bool) -> Overview {
        let rule = |((rule, by), codes): (_, CodeCounts)| {
            let count = |([system, code, display], records): ([String; 3], _)| CodeCount {
                system,
                code,
                display,
                records,
            };
            let (codes, records) = largest_first(codes.into_iter().map(count), |it| it.records);
            Rule { rule, by, records, codes }
        };
        let topics = self.found.into_iter().map(|(topic, rules)| {
            let (rules, records) = largest_first(rules.into_iter().map(rule), |it| it.records);
            Topic { topic, records, rules }
        });
        Overview { applied, topics: largest_first(topics, |it| it.records).0, ..self.overview }
    }
}

impl Overview {
    pub(super) fn print(&self) -> io::Result<()> {
        let domains = self.domains.iter().map(|(domain, count)| format!(", {count} {domain}"));
        print(format_args!("{} FHIR record(s){}", self.records, String::from_iter(domains)))?;
        print(format_args!(
            "protected by a rule: {}; by a label: {}; by a reference that does not resolve: {}",
            self.by_rule, self.by_label, self.by_unresolved_reference
        ))?;
        for Topic { topic, records, rules } in &self.topics {
            print(format_args!("\n{records:8}  {}", inert(topic)))?;
            for Rule { rule, by, records, codes } in rules {
                print(format_args!("{records:8}    by {by}: {}", inert(rule)))?;
                for CodeCount { code, display, records, .. } in codes.iter().take(MAX_CODES_LISTED)
                {
                    print(format_args!(
                        "{records:8}      {}",
                        inert(format!("{code} {display}").trim())
                    ))?;
                }
                if let more @ 1.. = codes.len().saturating_sub(MAX_CODES_LISTED) {
                    print(format_args!("{:14}and {more} more code(s), which --json lists", ""))?;
                }
            }
        }
        Ok(())
    }
}

/// With the sum of their sizes.
fn largest_first<T>(items: impl Iterator<Item = T>, size: fn(&T) -> u64) -> (Vec<T>, u64) {
    let mut items = Vec::from_iter(items);
    items.sort_by_key(|it| Reverse(size(it)));
    let sum = items.iter().map(size).sum();
    (items, sum)
}
