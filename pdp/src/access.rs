//! The `[access]` table of a member's settings: the numbers and switches beside its policy.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

/// What an opening with a typed reason is called, where the reason itself is not told.
pub(crate) const OTHER_REASON: &str = "other";
const MAX_NAME_BYTES: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AccessSettings {
    /// The only domains that a loaded row may name. Any, if this is empty.
    pub domains: Vec<String>,
    pub unprotected_domains: Vec<String>,
    /// Release a record to a peer only with the patient's consent.
    pub require_consent: bool,
    /// Of the member's own staff, only holders of the right `overrule` may overrule.
    pub overrule_needs_right: bool,
    /// Different exceptions within any 24 hours.
    pub exceptions_per_user_per_day: u32,
    pub exceptions_per_peer_per_day: u32,
    pub emergency_hours: u16,
    /// For an opening whose reason is not listed.
    pub other_opening_hours: u16,
    pub review_months: u16,
    pub external_review_months: u16,
    /// Roles and rights that no one should hold together.
    pub dangerous_combinations: Vec<BTreeSet<String>>,
    /// By listed reason.
    pub opening_hours: BTreeMap<String, u16>,
}

impl Default for AccessSettings {
    fn default() -> Self {
        let opening_hours = [
            ("care", 48),
            ("completing-documents", 48),
            ("quality-assurance", 48),
            ("research", 24),
            ("control-committee", 24),
            ("user-support", 3),
            ("scanning", 2),
            ("correction", 1),
        ];
        Self {
            domains: Vec::new(),
            unprotected_domains: vec!["somatic".into()],
            require_consent: false,
            overrule_needs_right: false,
            exceptions_per_user_per_day: 20,
            exceptions_per_peer_per_day: 200,
            emergency_hours: 10,
            other_opening_hours: 24,
            review_months: 12,
            external_review_months: 6,
            dangerous_combinations: Vec::new(),
            opening_hours: opening_hours.map(|(reason, hours)| (reason.into(), hours)).into(),
        }
    }
}

impl AccessSettings {
    /// Finds what would match nothing, and so be ignored without a word.
    pub fn check(&self) -> Result<(), String> {
        let names = (self.domains.iter().chain(&self.unprotected_domains))
            .chain(self.dangerous_combinations.iter().flatten());
        for name in names {
            if name.is_empty() || *name != name.trim().to_lowercase() {
                return Err(format!(
                    "[access]: write {name:?} in lower case, without spaces around"
                ));
            }
        }
        for reason in self.opening_hours.keys() {
            if *reason != reason_name(reason)
                || reason == OTHER_REASON
                || !(1..=MAX_NAME_BYTES).contains(&reason.len())
            {
                return Err(format!(
                    "[access.opening_hours]: {reason:?} must be a few lower-case words joined by \
                     hyphens, and not {OTHER_REASON:?}"
                ));
            }
        }
        let listed = |domain| self.domains.is_empty() || self.domains.contains(domain);
        if let Some(domain) = self.unprotected_domains.iter().find(|domain| !listed(domain)) {
            return Err(format!("[access]: add the unprotected domain {domain:?} to `domains`"));
        }
        if self.dangerous_combinations.iter().any(|names| names.len() < 2) {
            return Err("[access]: a dangerous combination has at least two roles or rights".into());
        }
        Ok(())
    }

    /// The name and the hours of a listed reason, however it is typed.
    pub(crate) fn listed_reason(&self, typed: &str) -> Option<(&str, u16)> {
        let listed = self.opening_hours.get_key_value(&reason_name(typed));
        listed.map(|(name, hours)| (name.as_str(), *hours))
    }
}

fn reason_name(typed: &str) -> String {
    typed.to_lowercase().replace('_', " ").split_whitespace().collect::<Vec<_>>().join("-")
}
