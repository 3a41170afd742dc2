//! Matches codes against all rules at once.

use std::collections::{HashMap, HashSet};

use hospes_tabular::Error;

use super::rule::{Action, Rule, Scope, Selection, Test};
use super::system::System;
use super::words::{Folded, Index, Occurrence};
use super::{Code, Finding, PSYCHIATRY};
use crate::invalid;

/// The indexes refer to a rule by its position in `rules`.
pub(super) struct Matcher {
    rules: Vec<Rule>,
    words: Index,
    codes: HashMap<System, CodeIndex>,
    no_display: Vec<(Option<System>, usize)>,
}

#[derive(Default)]
struct CodeIndex {
    single: HashMap<String, Vec<usize>>,
    ranges: Vec<(Selection, usize)>,
}

/// All that matches one code, before exceptions.
struct Matches<'a> {
    code: &'a Code,
    system: System,
    is_classified: bool,
    /// The rules that select each code in it. A dagger and asterisk pair has two.
    by_code: Vec<Vec<&'a Rule>>,
    by_words: Vec<(&'a Rule, Scope, Occurrence)>,
    word_count: usize,
}

impl Matcher {
    pub(super) fn new(mut rules: Vec<Rule>) -> Result<Self, Error> {
        let (mut codes, mut no_display) = (HashMap::<_, CodeIndex>::new(), Vec::new());
        for (id, rule) in rules.iter_mut().enumerate() {
            match &mut rule.test {
                Test::Codes(system, selections) => {
                    let index = codes.entry(system.clone()).or_default();
                    for selection in std::mem::take(selections) {
                        match selection {
                            Selection::One(code) => index.single.entry(code).or_default().push(id),
                            range @ Selection::Range(..) => index.ranges.push((range, id)),
                        }
                    }
                }
                Test::NoDisplay(system) => no_display.push((system.clone(), id)),
                Test::Words(..) => {}
            }
        }
        let patterns = rules.iter().enumerate().filter_map(|(id, rule)| match &rule.test {
            Test::Words(_, pattern) => Some((id, pattern)),
            _ => None,
        });
        let words = Index::new(patterns).map_err(|error| invalid("the rules", error))?;
        Ok(Self { rules, words, codes, no_display })
    }

    pub(super) fn rule_count(&self) -> usize {
        self.rules.len()
    }

    pub(super) fn judge_record(&self, codes: &[Code]) -> Option<Finding> {
        let all: Vec<_> = codes.iter().map(|code| self.matches(code)).collect();
        let is_allergy = all.iter().any(Matches::is_allergy);
        let protected = all.iter().flat_map(|one| {
            let scopes: &[Scope] = match is_allergy && one.code.is_finding {
                true => &[Scope::Record],
                false => &[Scope::Record, Scope::Drug],
            };
            one.protecting(scopes).map(|rule| (rule, one.code))
        });
        strongest(protected.chain(self.unreadable(&all)))
    }

    pub(super) fn judge_place(&self, codes: &[Code]) -> Option<Finding> {
        let all: Vec<_> = codes.iter().map(|code| self.matches(code)).collect();
        strongest(all.iter().flat_map(|it| it.protecting(&[Scope::Place]).map(|by| (by, it.code))))
    }

    pub(super) fn is_open(&self, codes: &[Code]) -> bool {
        let mut findings = codes.iter().filter(|it| it.is_finding).map(|it| self.matches(it));
        findings.any(|one| one.is_allergy() || one.is_open())
    }

    /// A main concept with no words, of which no code is in a classification or named by a rule.
    fn unreadable<'a>(&'a self, all: &[Matches<'a>]) -> Option<(&'a Rule, &'a Code)> {
        let mut wordless = all.iter().filter(|one| one.code.lacks_words);
        if wordless.clone().any(|one| one.is_classified) {
            return None;
        }
        wordless.find_map(|one| {
            let applies =
                |system: &Option<System>| system.as_ref().is_none_or(|it| *it == one.system);
            let (_, id) = self.no_display.iter().find(|(system, _)| applies(system))?;
            let rule = self.rules.get(*id)?;
            let is_known = |by: &&Rule| by.action == Action::Open || by.excepts(rule);
            (!one.by_code.iter().flatten().any(is_known)).then_some((rule, one.code))
        })
    }

    fn matches<'a>(&'a self, code: &'a Code) -> Matches<'a> {
        let system = System::of_uri(&code.system);
        let guessed = system.guess(&code.code);
        let (mut by_code, mut is_classified) = (Vec::new(), false);
        for system in [&system].into_iter().chain(&guessed).filter(|_| !code.code.is_empty()) {
            let pieces = system.normalise(&code.code);
            for piece in pieces.iter().filter(|piece| system.is_valid(piece)) {
                is_classified |= system.is_classification();
                by_code.push(self.selecting(system, piece));
            }
        }
        // A hospital's own code is often a word.
        let is_word = code.display.is_empty() && matches!(system, System::Other(_));
        let text = Folded::new(if is_word { &code.code } else { &code.display });
        let by_words = self.words.find(&text).into_iter().filter_map(|found| {
            let rule = self.rules.get(found.pattern)?;
            let Test::Words(scope, _) = rule.test else { return None };
            Some((rule, scope, found))
        });
        let (by_words, word_count) = (by_words.collect(), text.word_count());
        Matches { code, system, is_classified, by_code, by_words, word_count }
    }

    fn selecting(&self, system: &System, code: &str) -> Vec<&Rule> {
        let Some(CodeIndex { single, ranges }) = self.codes.get(system) else { return Vec::new() };
        let in_range = ranges.iter().filter(|(range, _)| range.contains(code)).map(|(_, id)| id);
        let ids = single.get(code).into_iter().flatten().chain(in_range);
        ids.filter_map(|&id| self.rules.get(id)).collect()
    }
}

impl<'a> Matches<'a> {
    /// The rules that protect the code, and that no exception of their topic cancels.
    fn protecting(&self, scopes: &[Scope]) -> impl Iterator<Item = &'a Rule> {
        let is_excepted = |rules: &[&Rule], rule| rules.iter().any(|it| it.excepts(rule));
        let by_code = self.by_code.iter().flat_map(move |rules| {
            rules.iter().copied().filter(move |rule| !is_excepted(rules, rule))
        });
        let by_words = self.by_words.iter().filter(move |(rule, scope, found)| {
            let excepting = self
                .by_words
                .iter()
                .filter(|(other, scope, _)| other.excepts(rule) && scopes.contains(scope));
            let hidden: HashSet<usize> = excepting.flat_map(|(.., it)| it.words()).collect();
            scopes.contains(scope)
                && found.survives(|word| hidden.contains(&word))
                && !self.by_code.iter().any(|rules| is_excepted(rules, rule))
        });
        by_code.chain(by_words.map(|(rule, ..)| *rule)).filter(|it| it.action == Action::Protect)
    }

    fn is_allergy(&self) -> bool {
        self.code.is_finding && self.by_words.iter().any(|(_, scope, _)| *scope == Scope::Allergy)
    }

    /// Words open only a display that says nothing else: "pregnancy", but not "unwanted pregnancy".
    fn is_open(&self) -> bool {
        let opening = self.by_words.iter().filter(|(rule, ..)| rule.action == Action::Open);
        let covered: HashSet<usize> = opening.flat_map(|(.., found)| found.words()).collect();
        self.by_code.iter().flatten().any(|rule| rule.action == Action::Open)
            || (self.word_count > 0 && covered.len() == self.word_count)
    }
}

impl Rule {
    fn excepts(&self, other: &Self) -> bool {
        self.action == Action::Except && self.topic == other.topic
    }
}

/// The first of psychiatry, or else the first of all.
fn strongest<'a>(found: impl Iterator<Item = (&'a Rule, &'a Code)>) -> Option<Finding> {
    let (rule, code) = found.min_by_key(|(rule, _)| rule.topic != PSYCHIATRY)?;
    Some(Finding {
        topic: rule.topic.clone(),
        is_psychiatric: rule.topic == PSYCHIATRY,
        rule: rule.source.clone(),
        code: code.clone(),
    })
}
