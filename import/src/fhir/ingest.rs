//! Brings an export's resources into the graph, where each takes the place of earlier editions.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use hospes_crypto::Kind;
use hospes_store::Outcome;
use jiff::Timestamp;

use super::cipher::{Cipher, Key, Part};
use super::content::CLINICAL;
use super::edition::Edition;
use super::element::Element;
use super::export::{Export, Line};
use super::graph::Graph;
use super::node::{Body, Node};
use super::read::{Incoming, Reader, deletes, has_node};
use super::schedule::Schedule;
use crate::cells::Fault;
use crate::form::{BLOCKS, PATIENTS, RECORDS, STAFF, STAYS};
use crate::load::Run;
use crate::{BATCH_BYTES, Error, MAX_BATCH, Note, Source};

/// The line of a report that counts nodes.
pub(super) const RESOURCES: &str = "resources";

const PEOPLE: [Kind; 2] = [Kind::Patient, Kind::Practitioner];

pub(super) struct Ingest<'a> {
    cipher: &'a Cipher,
    source: &'a Source,
    now: Timestamp,
    exported: Option<Timestamp>,
    pub(super) schedule: Schedule,
    /// Where each of the export's Consents stands, for the notes that name it.
    pub(super) consents: HashMap<Key, String>,
    pub(super) changed_consents: HashSet<Key>,
    /// Nodes that an undated replacing load lacks. They go once their rows have.
    pub(super) removed: Vec<Key>,
    /// The export's types of resource, with the clinical ones as one.
    types: BTreeSet<String>,
    skipped: BTreeMap<String, u64>,
}

/// What one line holds.
struct Read {
    resource_type: String,
    /// What stands for the resource if it is rejected.
    own: Option<(Key, Node)>,
    editions: Result<Vec<Incoming>, Fault>,
    /// It names someone who has no local ID yet.
    is_unfinished: bool,
}

/// The nodes of a batch as the store has them now, with the last load that had each.
type Held = HashMap<Key, (Node, i64)>;

impl<'a> Ingest<'a> {
    pub(super) fn new(
        cipher: &'a Cipher,
        source: &'a Source,
        now: Timestamp,
        schedule: Schedule,
    ) -> Self {
        let (consents, changed_consents, removed, types, skipped) = Default::default();
        Self {
            cipher,
            source,
            now,
            exported: None,
            schedule,
            consents,
            changed_consents,
            removed,
            types,
            skipped,
        }
    }

    pub(super) fn export(&mut self, run: &mut Run, export: &Export) -> Result<(), Error> {
        self.exported = export.time()?;
        let (mut lines, mut bytes) = (Vec::new(), 0);
        export.read(|line| {
            bytes += line.text.len();
            lines.push(line);
            if lines.len() >= MAX_BATCH || bytes >= BATCH_BYTES {
                bytes = 0;
                self.batch(run, &std::mem::take(&mut lines))?;
            }
            Ok(())
        })?;
        self.batch(run, &lines)?;
        if !self.skipped.is_empty() {
            run.report.note(Note::SkippedResources { counts: std::mem::take(&mut self.skipped) });
        }
        Ok(())
    }

    /// Takes the export as the whole truth about its types of resource.
    pub(super) fn remove_others(&mut self, run: &mut Run) -> Result<(), Error> {
        // A rejected line with no id could stand for any of them.
        let is_whole = |kind: &&String| {
            let rejected = run.report.get(tally_of(kind)).is_some_and(|tally| tally.rejected > 0);
            !rejected || [STAFF.name, STAYS.name].contains(&tally_of(kind))
        };
        let whole: Vec<_> = self.types.iter().filter(is_whole).map(String::as_str).collect();
        let loader = &run.writer.loader;
        let this_load = (loader.source(), loader.number());
        let others =
            loader.snapshot().nodes_before(this_load, |it| whole.contains(&kind_of(it)))?;
        for batch in others.chunks(MAX_BATCH) {
            let mut held = self.held(run, batch.iter().copied().map(Key))?;
            for key in batch.iter().copied().map(Key) {
                let Some((old, _)) = held.get(&key) else { continue };
                let mut node = old.clone();
                if matches!(node.body, Body::Deleted) {
                    continue;
                }
                // One that came after the export counts as a part of it, so that its rows stay.
                if self.exported.is_none() || node.edition.time() <= self.exported {
                    (node.aliases, node.former_aliases, node.outdated) = Default::default();
                    node.edition = Edition { updated: None, exported: self.exported };
                    node.body = Body::Deleted;
                    self.removed.extend(self.exported.is_none().then_some(key));
                }
                self.put(run, &mut held, Incoming { key, node, content: None })?;
            }
        }
        Ok(())
    }

    fn batch(&mut self, run: &mut Run, lines: &[Line]) -> Result<(), Error> {
        PEOPLE.iter().for_each(|kind| run.writer.met.forget_if_full(kind.name()));
        let mut reader = self.reader(run);
        let read = lines.iter().map(|line| read_line(&mut reader, line));
        let mut read: Vec<_> = read.collect::<Result<_, _>>()?;
        let strangers = reader.strangers;
        for kind in PEOPLE {
            let of_kind = strangers.iter().filter(|(its, _)| *its == kind);
            run.writer
                .issue((kind.name(), kind), of_kind.map(|(_, identifier)| identifier.as_str()))?;
        }
        let mut reader = self.reader(run);
        for (line, read) in lines.iter().zip(&mut read).filter(|(_, read)| read.is_unfinished) {
            *read = read_line(&mut reader, line)?;
        }

        let editions = read.iter().flat_map(|it| it.editions.iter().flatten().map(|it| it.key));
        let mut held =
            self.held(run, editions.chain(read.iter().filter_map(|it| Some(it.own.as_ref()?.0))))?;
        for (line, Read { resource_type, own, editions, .. }) in lines.iter().zip(read) {
            if has_node(&resource_type) {
                self.types.insert(kind_of(&resource_type).into());
            }
            match editions {
                Ok(editions) if editions.is_empty() => self.skip(resource_type),
                Ok(editions) => {
                    for incoming in editions {
                        self.describe(line, &incoming)?;
                        self.add(run, &mut held, incoming)?;
                    }
                }
                Err(fault) => {
                    let error = fault.in_file(&line.file).on_line(line.number);
                    // A deletion that is set aside would leave a record or a right in force.
                    let Some(own) = own else { return Err(error.into()) };
                    run.reject(tally_of(&resource_type), error.into(), &line.text)?;
                    self.outdate(run, &mut held, own)?;
                }
            }
        }
        Ok(())
    }

    fn add(&mut self, run: &mut Run, held: &mut Held, mut new: Incoming) -> Result<(), Error> {
        let Some((old, load)) = held.get(&new.key) else { return self.put(run, held, new) };
        let (was_deleted, is_deleted) =
            (matches!(old.body, Body::Deleted), matches!(new.node.body, Body::Deleted));
        let order = match (was_deleted, old.edition.updated, new.node.edition.exported) {
            // A replacing load lacked it, and only an export that is known to be older agrees.
            (true, None, None) => Ordering::Greater,
            _ => new.node.edition.compare(old.edition),
        };
        let is_deleted_edition = was_deleted
            && !old.outdated
            && old.edition.updated.is_some()
            && old.edition.updated == new.node.edition.updated;
        if order == Ordering::Less && was_deleted && old.outdated {
            // Only the rejected edition is known, and this one is better than none.
            (new.node.edition, new.node.outdated) = (old.edition, true);
        } else if order == Ordering::Less || (order == Ordering::Equal && is_deleted_edition) {
            new.node = old.clone();
        } else if is_deleted {
            // An undated deletion is of the edition that is here, which must not come back.
            new.node.edition.updated = new.node.edition.updated.or(old.edition.updated);
        } else if order == Ordering::Equal && *load == run.writer.loader.number() && !was_deleted {
            // Nothing tells which of two lines is the later, so the labels of both count.
            new.node.marks |= old.marks;
        }
        self.put(run, held, new)
    }

    /// The rejected edition may have had a label, or ended a right.
    fn outdate(
        &mut self,
        run: &mut Run,
        held: &mut Held,
        (key, rejected): (Key, Node),
    ) -> Result<(), Error> {
        let node = match held.get(&key) {
            Some((old, _)) if rejected.edition.compare(old.edition) == Ordering::Less => {
                old.clone()
            }
            Some((old, _)) => Node { edition: rejected.edition, outdated: true, ..old.clone() },
            None => Node { outdated: true, ..rejected },
        };
        self.put(run, held, Incoming { key, node, content: None })
    }

    fn put(&mut self, run: &mut Run, held: &mut Held, new: Incoming) -> Result<(), Error> {
        let Incoming { key, node, content } = new;
        let (loader, old) = (&run.writer.loader, held.remove(&key).map(|(old, _)| old));
        let sealed =
            (old.as_ref() != Some(&node)).then(|| node.seal(self.cipher, key)).transpose()?;
        match (&old, sealed) {
            (None, Some(sealed)) => loader.add_node(&key.0, &node.resource_type, &sealed)?,
            (_, sealed) => loader.update_node(&key.0, sealed.as_deref())?,
        }
        let old_content = old.as_ref().and_then(|old| old.body.content());
        if old_content != node.body.content() {
            old_content.map(|_| loader.remove_content(&key.0)).transpose()?;
            if let Some(content) = content {
                loader.add_content(&key.0, &self.cipher.seal((Part::Content, key), content)?)?;
            }
        }
        let had: BTreeSet<_> = old.iter().flat_map(Node::all_aliases).collect();
        let has: BTreeSet<_> = node.all_aliases().collect();
        had.difference(&has).try_for_each(|alias| loader.remove_alias(&alias.0, &key.0))?;
        has.difference(&had).try_for_each(|alias| loader.add_alias(&alias.0, &key.0))?;

        let old = old.map(|old| Node { edition: node.edition, ..old });
        let is_present = |node: &&Node| !matches!(node.body, Body::Deleted);
        let outcome = match (old.as_ref().filter(is_present), Some(&node).filter(is_present)) {
            (None, Some(_)) => Outcome::Added,
            (Some(_), None) => Outcome::Removed,
            (old, new) if old == new => Outcome::Unchanged,
            _ => Outcome::Changed,
        };
        if outcome != Outcome::Unchanged {
            old.iter()
                .chain([&node])
                .for_each(|it| self.schedule.note_change(self.cipher, key, it));
        }
        if outcome == Outcome::Changed && !node.outdated && matches!(node.body, Body::Consent(_)) {
            self.changed_consents.insert(key);
        }
        self.schedule.add(key, &node);
        held.insert(key, (node, loader.number()));
        run.report.tally(RESOURCES).count(outcome);
        Ok(())
    }

    fn describe(
        &mut self,
        line: &Line,
        Incoming { key, node, .. }: &Incoming,
    ) -> Result<(), Error> {
        match &node.body {
            Body::Record(record) if record.subject.is_none() => {
                self.skip(format!("{} about no patient", node.resource_type));
            }
            Body::Consent(consent) if consent.applies => {
                let resource = line.parse()?;
                let place = format!("{}, line {}", line.file, line.number);
                let name = shown_id(resource.json()).map(|id| format!(" (Consent/{id})"));
                self.consents.insert(*key, place + &name.unwrap_or_default());
            }
            _ => {}
        }
        Ok(())
    }

    fn skip(&mut self, what: String) {
        *self.skipped.entry(what).or_default() += 1;
    }

    fn held(&self, run: &Run, keys: impl Iterator<Item = Key>) -> Result<Held, Error> {
        let facts = run.writer.loader.snapshot();
        let nodes = Graph::new(&facts, self.cipher).nodes(&keys.collect::<Vec<_>>())?;
        Ok(nodes.into_iter().map(|it| (it.key, (it.node.clone(), it.load))).collect())
    }

    fn reader<'r>(&self, run: &'r Run) -> Reader<'r>
    where
        'a: 'r,
    {
        Reader {
            cipher: self.cipher,
            settings: run.writer.settings,
            source: self.source,
            now: self.now,
            exported: self.exported,
            met: &run.writer.met,
            strangers: BTreeSet::new(),
            met_stranger: false,
        }
    }
}

fn read_line(reader: &mut Reader, line: &Line) -> Result<Read, Error> {
    let resource = line.parse()?;
    let json = resource.json();
    let resource_type = json.text("resourceType").to_owned();
    reader.met_stranger = false;
    let mut own = None;
    let editions = if has_node(&resource_type) {
        let edition = reader.edition(json).unwrap_or_default();
        own = Some(reader.tombstone(&resource_type, json.text("id"), edition));
        reader.read(resource).map(|incoming| vec![incoming])
    } else if deletes(json) {
        reader.deletions(json)
    } else {
        Ok(Vec::new())
    };
    // It is printed, and so must be the name of a type and nothing else.
    let is_name =
        resource_type.len() <= 64 && resource_type.bytes().all(|it| it.is_ascii_alphabetic());
    let resource_type = if is_name { resource_type } else { "unknown".into() };
    Ok(Read { resource_type, own, editions, is_unfinished: reader.met_stranger })
}

/// A Consent's id, unless a patient's number may be a part of it.
fn shown_id(consent: &serde_json::Value) -> Option<&str> {
    let id = consent.text("id");
    let is_plain =
        id.len() <= 64 && id.bytes().all(|it| it.is_ascii_alphanumeric() || b"-.".contains(&it));
    (is_plain && id.bytes().filter(u8::is_ascii_digit).count() <= 3).then_some(id)
}

fn kind_of(resource_type: &str) -> &str {
    if CLINICAL.contains(&resource_type) { RECORDS.name } else { resource_type }
}

/// The line of the report on which a rejected resource counts.
fn tally_of(resource_type: &str) -> &'static str {
    match kind_of(resource_type) {
        "Patient" => PATIENTS.name,
        "PractitionerRole" => STAFF.name,
        "Encounter" => STAYS.name,
        "Consent" => BLOCKS.name,
        kind if kind == RECORDS.name => RECORDS.name,
        _ => RESOURCES,
    }
}
