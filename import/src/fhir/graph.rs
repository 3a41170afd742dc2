//! Looks nodes up, and notes what it was asked: that is what a derivation depends on.

use std::collections::{BTreeSet, HashMap};
use std::ops::Deref;
use std::rc::Rc;

use hospes_store::Snapshot;

use super::cipher::{Cipher, Key, Part, Relation, stored};
use super::content::Draft;
use super::node::{Body, Node, Reference, ReferenceForm};
use super::read::has_node;
use crate::Error;

/// How far references are followed ahead of need, to spare a database across a network round trips.
const READ_AHEAD_STEPS: usize = 3;
/// Larger content is read when it is needed, so that memory stays small.
const READ_AHEAD_BYTES: u32 = 32 << 10;

/// It keeps all that it has read, so it serves one batch.
pub(super) struct Graph<'a> {
    facts: &'a Snapshot<'a>,
    pub(super) cipher: &'a Cipher,
    nodes: HashMap<Key, Option<Rc<Stored>>>,
    aliases: HashMap<Key, Vec<Key>>,
    contents: HashMap<Key, Vec<u8>>,
    pub(super) looked_up: BTreeSet<Key>,
}

pub(super) struct Stored {
    pub(super) key: Key,
    /// The last one that had the resource.
    pub(super) load: i64,
    pub(super) gap: u8,
    pub(super) node: Node,
}

impl Deref for Stored {
    type Target = Node;

    fn deref(&self) -> &Node {
        &self.node
    }
}

impl<'a> Graph<'a> {
    pub(super) fn new(facts: &'a Snapshot<'a>, cipher: &'a Cipher) -> Self {
        let (nodes, aliases, contents, looked_up) = Default::default();
        Self { facts, cipher, nodes, aliases, contents, looked_up }
    }

    /// Those that exist, tombstones too. It notes no dependency.
    pub(super) fn nodes(&mut self, keys: &[Key]) -> Result<Vec<Rc<Stored>>, Error> {
        let missing = keys.iter().copied().filter(|key| !self.nodes.contains_key(key));
        let missing: Vec<_> = BTreeSet::from_iter(missing).into_iter().collect();
        for (&key, row) in missing.iter().zip(self.facts.nodes(&stored(missing.clone()))?) {
            let open = |row: hospes_store::NodeRow| {
                let node = Node::open(self.cipher, key, &row.sealed)?;
                Ok::<_, Error>(Rc::new(Stored { key, load: row.load, gap: row.gap, node }))
            };
            self.nodes.insert(key, row.map(open).transpose()?);
        }
        Ok(keys.iter().filter_map(|key| self.nodes.get(key)?.clone()).collect())
    }

    /// What a reference may mean: nothing if it does not resolve, and several if it is ambiguous.
    pub(super) fn find(
        &mut self,
        reference: &Reference,
        types: &[&str],
    ) -> Result<Vec<Rc<Stored>>, Error> {
        let wanted = |node: &Rc<Stored>| {
            !matches!(node.body, Body::Deleted)
                && (types.is_empty() || types.contains(&node.resource_type.as_str()))
                && reference.may_be(&[&node.resource_type])
        };
        if !reference.resource_type.is_empty() && !has_node(&reference.resource_type) {
            return Ok(Vec::new());
        }
        let keys: Vec<_> = reference.keys(self.cipher).collect();
        let mut found = match reference.form {
            ReferenceForm::Literal => {
                self.looked_up.extend(&keys);
                self.nodes(&keys)?
            }
            _ => self.with_aliases(&keys)?,
        };
        found.retain(wanted);
        let is_current = |node: &Rc<Stored>| keys.iter().any(|key| node.aliases.contains(key));
        if found.iter().any(is_current) {
            found.retain(is_current);
        }
        Ok(found)
    }

    /// `None` unless the reference means exactly one node.
    pub(super) fn find_one(
        &mut self,
        reference: &Reference,
        types: &[&str],
    ) -> Result<Option<Rc<Stored>>, Error> {
        let mut found = self.find(reference, types)?;
        Ok(found.pop().filter(|_| found.is_empty()))
    }

    /// The nodes that stand in this relation to `target`, in whichever way they refer to it.
    pub(super) fn related(
        &mut self,
        relation: Relation,
        target: &Stored,
    ) -> Result<Vec<Rc<Stored>>, Error> {
        self.with_aliases(&self.related_keys(relation, target))
    }

    /// In order of their stored ids, which is the same however they were loaded.
    pub(super) fn with_aliases(&mut self, aliases: &[Key]) -> Result<Vec<Rc<Stored>>, Error> {
        self.looked_up.extend(aliases);
        let keys = self.holders(aliases)?;
        let mut found = self.nodes(&keys)?;
        found.sort_by(|one, other| one.id.cmp(&other.id));
        found.dedup_by_key(|node| node.key);
        Ok(found)
    }

    /// The records that refer to a patient. They must have been derived since they last changed.
    pub(super) fn records_naming(&mut self, keys: &[Key]) -> Result<Vec<Rc<Stored>>, Error> {
        self.looked_up.extend(keys.iter().map(|&key| self.cipher.related(Relation::IsAbout, key)));
        let dependents = self.facts.dependents(&stored(keys.iter().copied()))?;
        let dependents = BTreeSet::from_iter(dependents.into_iter().flatten().map(Key));
        let mut found = self.nodes(&Vec::from_iter(dependents))?;
        found.retain(|node| matches!(node.body, Body::Record(_)));
        Ok(found)
    }

    pub(super) fn draft(&self, key: Key) -> Result<Draft, Error> {
        let plain = match self.contents.get(&key) {
            Some(sealed) => self.cipher.open((Part::Content, key), sealed)?,
            None => {
                let sealed = self.facts.node_contents(&[key.0], u32::MAX >> 1)?.pop().flatten();
                self.cipher.open((Part::Content, key), &sealed.ok_or(Error::DamagedGraph)?)?
            }
        };
        Draft::from_bytes(&plain).ok_or(Error::DamagedGraph)
    }

    /// Reads these nodes, and most of what deriving them will need.
    pub(super) fn read_ahead(&mut self, keys: &[Key]) -> Result<Vec<Rc<Stored>>, Error> {
        let batch = self.nodes(keys)?;
        let mut last = batch.clone();
        for _ in 0..READ_AHEAD_STEPS {
            let (mut keys, mut aliases) = (Vec::new(), Vec::new());
            for node in &last {
                for reference in node.body.references() {
                    let is_literal = reference.form == ReferenceForm::Literal;
                    let list = if is_literal { &mut keys } else { &mut aliases };
                    list.extend(reference.keys(self.cipher));
                }
                if let Some(individual) = node.individual() {
                    aliases.extend(self.related_keys(Relation::LinksTo, node));
                    let number = individual.number.as_ref().map(|(number, _)| *number);
                    aliases.extend(
                        individual
                            .global
                            .into_iter()
                            .chain(number)
                            .map(|it| self.cipher.person(it)),
                    );
                }
            }
            keys.extend(self.holders(&aliases)?);
            keys.retain(|key| !self.nodes.contains_key(key));
            keys.sort();
            keys.dedup();
            last = self.nodes(&keys)?;
            last.retain(|node| !matches!(node.body, Body::Record(_)));
        }
        Ok(batch)
    }

    pub(super) fn read_drafts_ahead(&mut self, nodes: &[Rc<Stored>]) -> Result<(), Error> {
        let records = nodes.iter().filter(|node| matches!(node.body, Body::Record(_)));
        let keys = stored(records.map(|node| node.key));
        let contents = self.facts.node_contents(&keys, READ_AHEAD_BYTES)?;
        self.contents
            .extend(keys.into_iter().zip(contents).filter_map(|(key, it)| Some((Key(key), it?))));
        Ok(())
    }

    fn related_keys(&self, relation: Relation, target: &Stored) -> Vec<Key> {
        target
            .all_aliases()
            .chain([target.key])
            .map(|key| self.cipher.related(relation, key))
            .collect()
    }

    fn holders(&mut self, aliases: &[Key]) -> Result<Vec<Key>, Error> {
        let missing = aliases.iter().copied().filter(|alias| !self.aliases.contains_key(alias));
        let missing = stored(BTreeSet::from_iter(missing));
        for (&alias, holders) in missing.iter().zip(self.facts.nodes_with_alias(&missing)?) {
            self.aliases.insert(Key(alias), holders.into_iter().map(Key).collect());
        }
        Ok(aliases.iter().filter_map(|alias| self.aliases.get(alias)).flatten().copied().collect())
    }
}
