//! Which nodes to derive: those of the export, and all that rests on one that has changed.
//!
//! A derivation notes each key that it looks up, found or not. What it takes from another node's
//! surroundings, it leaves to that node to note. So a change is passed on from node to node, and
//! stops at records, which pass nothing on.

use std::collections::HashSet;

use hospes_store::Loader;

use super::cipher::{Cipher, Key, stored};
use super::graph::Graph;
use super::node::{Body, Node};
use crate::{Error, MAX_BATCH};

/// In the order of deriving.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stage {
    People,
    Others,
    /// They look at their patients' records.
    Consents,
}

#[derive(Default)]
pub(super) struct Schedule {
    /// Each node, after the patient whom it is about, so that a batch has few patients.
    due: Vec<(Stage, u32, Key)>,
    known: HashSet<Key>,
    /// The nodes whose change has been passed on.
    passed_on: HashSet<Key>,
    /// Keys whose dependents are not yet due.
    changed: Vec<Key>,
    /// All of the graph is due, so no change needs following.
    is_whole: bool,
}

impl Schedule {
    pub(super) fn new(is_whole: bool) -> Self {
        Self { is_whole, ..Self::default() }
    }

    pub(super) fn add(&mut self, key: Key, node: &Node) {
        if self.known.insert(key) {
            let stage = match node.resource_type.as_str() {
                "Patient" | "Practitioner" => Stage::People,
                "Consent" => Stage::Consents,
                _ => Stage::Others,
            };
            let subject = match &node.body {
                Body::Record(record) => record.subject.as_ref().and_then(|it| it.key),
                Body::Encounter(encounter) => encounter.subject.key,
                _ => None,
            };
            let [a, b, c, d, ..] = subject.unwrap_or_default().0;
            self.due.push((stage, u32::from_be_bytes([a, b, c, d]), key));
        }
    }

    /// Call it for both the old edition and the new one.
    pub(super) fn note_change(&mut self, cipher: &Cipher, key: Key, node: &Node) {
        if !self.is_whole {
            self.changed.extend(node.affects(cipher, key));
        }
    }

    /// Makes all of a source's nodes due.
    pub(super) fn add_all(&mut self, loader: &Loader, cipher: &Cipher) -> Result<(), Error> {
        let facts = loader.snapshot();
        let all = facts.nodes_before((loader.source(), i64::MAX), |_| true)?.into_iter().map(Key);
        let others: Vec<_> = all.filter(|key| !self.known.contains(key)).collect();
        for batch in others.chunks(MAX_BATCH) {
            Graph::new(&facts, cipher)
                .nodes(batch)?
                .iter()
                .for_each(|node| self.add(node.key, node));
        }
        Ok(())
    }

    pub(super) fn finish(
        mut self,
        loader: &Loader,
        cipher: &Cipher,
    ) -> Result<Vec<(Stage, Key)>, Error> {
        let facts = loader.snapshot();
        while !self.changed.is_empty() {
            let keys = stored(self.changed.drain(self.changed.len().saturating_sub(MAX_BATCH)..));
            let mut dependents = Vec::new();
            for (key, found) in keys.iter().zip(facts.dependents(&keys)?) {
                // Each is about to be derived, and notes the key again if it still needs it.
                if !found.is_empty() {
                    loader.remove_dependents(key)?;
                }
                dependents
                    .extend(found.into_iter().map(Key).filter(|&it| self.passed_on.insert(it)));
            }
            for batch in dependents.chunks(MAX_BATCH) {
                for node in Graph::new(&facts, cipher).nodes(batch)? {
                    self.add(node.key, &node);
                    if !matches!(node.body, Body::Record(_)) {
                        self.note_change(cipher, node.key, &node);
                    }
                }
            }
        }
        self.due.sort_unstable();
        Ok(self.due.into_iter().map(|(stage, _, key)| (stage, key)).collect())
    }
}
