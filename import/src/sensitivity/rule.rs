//! A rule, as a table's row or a ValueSet gives it.

use super::system::System;
use super::words::Pattern;

pub(super) struct Rule {
    pub(super) topic: String,
    /// Its file and line, and what it says.
    pub(super) source: String,
    pub(super) action: Action,
    pub(super) test: Test,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Action {
    Protect,
    /// Hides a code, or some words, from the other rules of its own topic.
    Except,
    /// Marks what the specialty of its place does not protect.
    Open,
}

pub(super) enum Test {
    Codes(System, Vec<Selection>),
    Words(Scope, Pattern),
    /// A main concept in this system has no words to judge. `None` stands for any system.
    NoDisplay(Option<System>),
}

/// Where words count.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    Record,
    /// In a record that is not an allergy to it.
    Drug,
    Place,
    /// In a finding, which they mark as an allergy.
    Allergy,
}

/// Some normalised codes of one system.
pub(super) enum Selection {
    One(String),
    /// From the first to the last, with all that begin with the last.
    Range(String, String),
}

impl Selection {
    pub(super) fn starting_with(code: String) -> Self {
        Self::Range(code.clone(), code)
    }

    pub(super) fn contains(&self, code: &str) -> bool {
        match self {
            Self::One(one) => one == code,
            Self::Range(first, last) => {
                code >= first.as_str() && (code <= last.as_str() || code.starts_with(last))
            }
        }
    }
}
