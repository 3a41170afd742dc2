//! What a node means, given the rest of the graph. Nothing here writes, or depends on the order
//! in which resources came.

mod care;
mod consent;
mod denial;
mod people;
mod places;
mod record;

use std::collections::HashMap;
use std::rc::Rc;

use hospes_store::{Detail, Fact, Period, Person};
use jiff::Timestamp;

use super::cipher::Key;
use super::graph::{Graph, Stored};
use super::node::{Body, Span};
use crate::sensitivity::Rules;
use crate::{Error, Gap, Settings};
pub(super) use people::Links;
use people::Someone;
use places::{Site, Visit};
pub(super) use record::Written;

/// The start of a period that states none: 1900-01-01.
const ALWAYS: Timestamp = Timestamp::constant(-2_208_988_800, 0);

/// How far `partOf` and the like are followed. A longer chain is a loop, and does not resolve.
const MAX_DEPTH: usize = 16;

pub(super) struct Deriver<'a> {
    pub(super) graph: Graph<'a>,
    settings: &'a Settings,
    rules: &'a Rules,
    people: HashMap<Key, Rc<Someone>>,
    sites: HashMap<Key, Rc<Site>>,
    visits: HashMap<Key, Rc<Visit>>,
}

/// All that one node gives.
#[derive(Default)]
pub(super) struct Derived {
    pub(super) facts: Vec<Fact>,
    /// What it would give if it were in force. A load from before the graph may have left these.
    pub(super) withdrawn: Vec<Fact>,
    pub(super) record: Option<Written>,
    pub(super) gap: Option<Gap>,
    /// Why its rows say more or less than a Consent does.
    pub(super) remarks: Vec<&'static str>,
}

impl<'a> Deriver<'a> {
    pub(super) fn new(graph: Graph<'a>, settings: &'a Settings, rules: &'a Rules) -> Self {
        let (people, sites, visits) = Default::default();
        Self { graph, settings, rules, people, sites, visits }
    }

    /// Afterwards the graph's `looked_up` has what this depends on.
    pub(super) fn derive(&mut self, node: &Rc<Stored>) -> Result<Derived, Error> {
        match &node.body {
            Body::Deleted | Body::Included { .. } | Body::Individual(_) => Ok(Derived::default()),
            Body::Place(_) => self.survey_site(node).map(|_| Derived::default()),
            Body::Role(role) => self.posts(node, role),
            Body::Encounter(encounter) => {
                self.survey_visit(node)?;
                self.stays_and_treatments(node, encounter)
            }
            Body::Team(team) => self.team(node, team),
            Body::Consent(consent) => self.consent(node, consent),
            Body::Record(record) => self.record(node, record),
        }
    }

    /// Works out another node's surroundings once. That node notes what they depend on, when it is
    /// derived itself, and passes on any change.
    fn remembered<T>(
        &mut self,
        memory: fn(&mut Self) -> &mut HashMap<Key, Rc<T>>,
        survey: fn(&mut Self, &Rc<Stored>) -> Result<T, Error>,
        node: &Rc<Stored>,
    ) -> Result<Rc<T>, Error> {
        if let Some(known) = memory(self).get(&node.key) {
            return Ok(known.clone());
        }
        let looked_up = std::mem::take(&mut self.graph.looked_up);
        let surveyed = Rc::new(survey(self, node)?);
        self.graph.looked_up = looked_up;
        memory(self).insert(node.key, surveyed.clone());
        Ok(surveyed)
    }
}

impl Derived {
    fn add(&mut self, in_force: bool, fact: Fact) {
        if in_force { &mut self.facts } else { &mut self.withdrawn }.push(fact);
    }
}

fn fact(people: (Option<Person>, Option<Person>), span: Span, detail: Detail) -> Fact {
    let (patient, practitioner) = people;
    let start = span.start.unwrap_or(ALWAYS);
    let period = Period { start, end: span.end.map(|end| end.max(start)) };
    Fact { patient, practitioner, period, via: Vec::new(), detail }
}
