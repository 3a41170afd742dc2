//! Reads a FHIR ValueSet as rules that protect its codes.

use std::collections::{HashMap, HashSet};

use hospes_tabular::Error;
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::rule::{Action, Rule, Selection, Test};
use super::system::System;
use crate::invalid;

const EXPAND: &str = "have a terminology server $expand the ValueSet, and save its answer here";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ValueSet {
    resource_type: String,
    compose: Option<Compose>,
    expansion: Option<Expansion>,
}

#[derive(Deserialize)]
struct Compose {
    include: Vec<ConceptSet>,
    #[serde(default)]
    exclude: Vec<ConceptSet>,
}

/// Strict, since a misspelt `concept` would select a whole system.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ConceptSet {
    system: Option<String>,
    concept: Option<Vec<Concept>>,
    #[serde(default)]
    filter: Vec<Filter>,
    #[serde(default)]
    value_set: Vec<String>,
    #[serde(rename = "version")]
    _version: Option<IgnoredAny>,
    #[serde(rename = "id")]
    _id: Option<IgnoredAny>,
    #[serde(rename = "extension")]
    _extension: Option<IgnoredAny>,
}

#[derive(Deserialize)]
struct Concept {
    code: String,
}

#[derive(Deserialize)]
struct Filter {
    property: String,
    op: String,
    value: String,
}

#[derive(Deserialize)]
struct Expansion {
    total: Option<usize>,
    #[serde(default)]
    offset: usize,
    #[serde(default)]
    extension: Vec<Extension>,
    #[serde(default)]
    contains: Vec<Contained>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Extension {
    url: String,
    value_boolean: Option<bool>,
}

#[derive(Deserialize)]
struct Contained {
    system: Option<String>,
    code: Option<String>,
    #[serde(default)]
    contains: Vec<Contained>,
}

type Selected = Vec<(System, Selection)>;

pub(super) fn parse(file: &str, topic: &str, content: &[u8]) -> Result<Vec<Rule>, Error> {
    let content = content.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(content);
    let set: ValueSet = serde_json::from_slice(content).map_err(|error| {
        let why = format!("this is not a ValueSet in JSON and UTF-8: {error}");
        invalid(file, why).on_line(error.line() as u64)
    })?;
    let mut by_system: HashMap<System, Vec<Selection>> = HashMap::new();
    for (system, selection) in set.evaluate().map_err(|why| invalid(file, why))? {
        by_system.entry(system).or_default().push(selection);
    }
    let rule = |(system, selections)| Rule {
        topic: topic.to_owned(),
        source: format!("{file}: a code of the ValueSet"),
        action: Action::Protect,
        test: Test::Codes(system, selections),
    };
    Ok(by_system.into_iter().map(rule).collect())
}

impl ValueSet {
    fn evaluate(&self) -> Result<Selected, String> {
        if self.resource_type != "ValueSet" {
            return Err("the resourceType is not ValueSet".to_owned());
        }
        let composed = self.compose.as_ref().map_or_else(|| Ok(Vec::new()), Compose::evaluate);
        let selected = match &self.expansion {
            // A code that was added to the definition after it was expanded counts too.
            Some(expansion) => {
                expansion.evaluate()?.into_iter().chain(composed.unwrap_or_default()).collect()
            }
            None => composed?,
        };
        if selected.is_empty() {
            return Err(format!("the ValueSet has no codes; {EXPAND}"));
        }
        Ok(selected)
    }
}

impl Compose {
    fn evaluate(&self) -> Result<Selected, String> {
        let all = |name: &str, sets: &[ConceptSet]| {
            let mut selected = Vec::new();
            for (index, set) in sets.iter().enumerate() {
                let place = |why| format!("compose.{name}[{index}] {why}");
                selected.extend(set.evaluate().map_err(place)?);
            }
            Ok::<_, String>(selected)
        };
        let (included, excluded) = (all("include", &self.include)?, all("exclude", &self.exclude)?);
        let systems: HashSet<_> = excluded.iter().map(|(system, _)| system).collect();
        let mut kept = Vec::new();
        for (system, selection) in included {
            let is_excluded = match &selection {
                _ if !systems.contains(&system) => false,
                Selection::One(code) => {
                    excluded.iter().any(|(of, codes)| *of == system && codes.contains(code))
                }
                Selection::Range(..) => {
                    return Err(format!("compose.exclude applies to unlisted codes; {EXPAND}"));
                }
            };
            kept.extend((!is_excluded).then_some((system, selection)));
        }
        Ok(kept)
    }
}

impl ConceptSet {
    fn evaluate(&self) -> Result<Selected, String> {
        if !self.value_set.is_empty() {
            return Err(format!("refers to another ValueSet; {EXPAND}"));
        }
        let system = System::of_uri(self.system.as_deref().ok_or("has no system")?);
        let selections = match (&self.concept, self.filter.as_slice()) {
            (Some(concepts), []) => {
                let codes = concepts.iter().map(|concept| single(&system, &concept.code));
                codes.map(|code| code.map(Selection::One)).collect::<Result<_, _>>()?
            }
            (None, []) => vec![Selection::starting_with(String::new())],
            (None, [Filter { property, op, value }])
                if system.is_classification() && property == "concept" && op == "is-a" =>
            {
                vec![Selection::starting_with(single(&system, value)?)]
            }
            _ => return Err(format!("has a filter that needs the code system; {EXPAND}")),
        };
        Ok(selections.into_iter().map(|selection| (system.clone(), selection)).collect())
    }
}

impl Expansion {
    fn evaluate(&self) -> Result<Selected, String> {
        let (mut selected, mut count) = (Vec::new(), 0);
        let mut pending: Vec<&Contained> = self.contains.iter().collect();
        while let Some(entry) = pending.pop() {
            pending.extend(&entry.contains);
            count += 1;
            let Some(code) = &entry.code else { continue };
            let uri = entry.system.as_deref().ok_or("a code of the expansion has no system")?;
            let system = System::of_uri(uri);
            // A chapter, such as F20-F29, is listed beside the codes in it.
            if let Ok(code) = single(&system, code) {
                selected.push((system, Selection::One(code)));
            } else if !system.is_classification() {
                return Err(format!("the expansion has {code}, which is no code of {uri}"));
            }
        }
        let is_cut = self.extension.iter().any(|it| {
            (it.url.ends_with("-toocostly") || it.url.ends_with("-unclosed"))
                && it.value_boolean == Some(true)
        });
        if is_cut || self.offset > 0 || self.total.is_some_and(|total| total > count) {
            return Err("the expansion is only part of the ValueSet; get it whole".to_owned());
        }
        Ok(selected)
    }
}

fn single(system: &System, written: &str) -> Result<String, String> {
    match <[String; 1]>::try_from(system.normalise(written)) {
        Ok([code]) if system.is_valid(&code) => Ok(code),
        _ => Err(format!("has {written}, which is not one code of its system")),
    }
}
