//! Blocks that have gone from the database with no entry of the log to say why.
//!
//! The blocks of the last look are noted in a file beside the keyring, where a writer of the database
//! cannot reach them, so that one which goes while the member is off is missed too.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use hospes_audit::{Entry, Event, Subject};
use hospes_crypto::{Kind, LocalId};
use hospes_federation::ContextName;
use hospes_proto::Refusal;
use hospes_store::{Detail, Fact, FactKind, Period, Person, Snapshot, Store};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Idp, Keys};

const FILE: &str = "blocks-seen.json";
const FORMAT: u32 = 1;
const PAGE_ENTRIES: u32 = 500;
/// The acts that can end a block, by how their names begin.
const ENDING_ACTS: [&str; 6] =
    ["end block", "end wish", "record wish", "remove fact", "write fact", "unmerge patient"];

#[derive(Default)]
pub(super) struct Watch {
    /// `None` until the file has been read.
    seen: Option<Seen>,
}

type Seen = BTreeMap<Person, Patient>;

#[derive(Serialize, Deserialize)]
struct SeenFile<T> {
    format: u32,
    patients: T,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Patient {
    id: String,
    /// The log's last entry when these blocks were first seen. Only a later one explains a change.
    since: u64,
    blocks: Vec<Block>,
}

/// A [`Fact`] in the form that the file has.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Block {
    practitioner: Option<Person>,
    start: Timestamp,
    end: Option<Timestamp>,
    detail: Detail,
}

/// One look's view of the member.
struct Look<'a> {
    store: &'a Store,
    keys: &'a Keys,
    main: ContextName,
    now: Timestamp,
}

impl Watch {
    /// Returns whether it found something.
    pub(super) async fn look(&mut self, idp: &Idp) -> Result<bool, Refusal> {
        let path = idp.keys.vault().path().with_file_name(FILE);
        let before = match self.seen.take().map_or_else(|| read(&path), Ok) {
            Ok(seen) => seen,
            // Otherwise one damaged file would end the watch for good.
            Err(why) => return save(&path, &Seen::new()).and(Err(why)),
        };
        let (keys, main, now) = (idp.keys.get(), idp.node.member().main_context(), idp.node.now());
        let compare = move |store: &Store| {
            let (seen, lifted) = Look { store, keys: &keys, main, now }.compare(&before)?;
            Ok::<_, Refusal>((seen != before, seen, lifted))
        };
        let (has_changed, seen, lifted) = idp.store.task(compare).await?;
        for (patient, block) in &lifted {
            let mut entry = idp.rollback_of("block").with("start", block.start);
            entry.patient = patient.parse().ok();
            let terms = serde_json::to_string(&block.detail).map_err(Refusal::unavailable)?;
            idp.report_rollback(entry.with("block", terms)).await?;
        }
        if has_changed {
            save(&path, &seen)?;
        }
        self.seen = Some(seen);
        Ok(!lifted.is_empty())
    }
}

impl Look<'_> {
    /// Returns the present blocks, and those that went unexplained, each with its patient's ID.
    fn compare(&self, before: &Seen) -> Result<(Seen, Vec<(String, Block)>), Refusal> {
        let (mut seen, gone) = self.store.read(|facts| self.read_blocks(facts, before))?;
        let (head, mut lifted) = (self.store.last_logged()?, Vec::new());
        seen.values_mut().for_each(|patient| patient.since = patient.since.min(head));
        for (Patient { id, since, blocks }, identities) in gone {
            if !self.is_explained(identities.iter().chain([&id]), since)? {
                lifted.extend(blocks.into_iter().map(|block| (id.clone(), block)));
            }
        }
        Ok((seen, lifted))
    }

    /// Returns the present blocks, and each patient's that have gone, with all of their identities.
    #[expect(clippy::type_complexity, reason = "it has one caller, which names the parts")]
    fn read_blocks(
        &self,
        facts: &Snapshot<'_>,
        before: &Seen,
    ) -> Result<(Seen, Vec<(Patient, Vec<String>)>), Refusal> {
        let mut present = BTreeMap::<Person, Vec<Block>>::new();
        for fact in facts.facts_of_kind(FactKind::Block)? {
            if let Some(patient) = fact.patient.filter(|_| !self.is_over(fact.period.end)) {
                present.entry(patient).or_default().push(fact.into());
            }
        }
        let (mut seen, mut gone, mut changed) = (Seen::new(), Vec::new(), BTreeSet::new());
        for (&person, patient) in before {
            let here = present.get(&person).map_or(&[][..], Vec::as_slice);
            let mut blocks = patient.blocks.clone();
            blocks.retain(|it| !here.contains(it) && !self.is_over(it.end));
            if blocks.is_empty() {
                continue;
            }
            changed.insert(person);
            let others: Vec<_> =
                facts.facts_of_patient(person)?.into_iter().map(Block::from).collect();
            blocks.retain(|block| !others.iter().any(|it| it.covers(block, self.now)));
            if !blocks.is_empty() {
                let identities = facts.identities(person)?.into_iter();
                let ids =
                    identities.filter_map(|it| facts.local_id(it).ok()).map(|it| it.to_text());
                gone.push((Patient { blocks, ..patient.clone() }, ids.collect()));
            }
        }
        for (person, blocks) in present {
            let is_same = |it: &&Patient| {
                !changed.contains(&person) && blocks.iter().all(|new| it.blocks.contains(new))
            };
            let patient = match before.get(&person).filter(is_same) {
                Some(same) => same.clone(),
                None => Patient { id: facts.local_id(person)?.to_text(), since: u64::MAX, blocks },
            };
            seen.insert(person, patient);
        }
        Ok((seen, gone))
    }

    /// Whether an act that can end a block was logged for one of these IDs after entry `after`.
    fn is_explained<'a>(
        &self,
        ids: impl Iterator<Item = &'a String>,
        mut after: u64,
    ) -> Result<bool, Refusal> {
        let context = self.keys.context(&self.main)?;
        let people = ids.filter_map(|id| context.recover(id, None).ok());
        let ids: Vec<LocalId> =
            people.flat_map(|(_, person)| context.every_id(Kind::Patient, &person)).collect();
        let subjects: Vec<_> = ids.into_iter().map(Subject::Person).collect();
        let mut reader = self.keys.ring.log_reader(self.store);
        while !subjects.is_empty() {
            let page = reader.page(&subjects, after, PAGE_ENTRIES)?;
            if page.iter().any(|logged| can_end_a_block(&logged.entry)) {
                return Ok(true);
            }
            let Some(last) = page.last() else { break };
            after = last.sequence;
        }
        Ok(false)
    }

    fn is_over(&self, end: Option<Timestamp>) -> bool {
        end.is_some_and(|end| end <= self.now)
    }
}

impl Block {
    /// Whether this does all that `other` would have done from `now` on.
    fn covers(&self, other: &Self, now: Timestamp) -> bool {
        (&self.detail, self.practitioner) == (&other.detail, other.practitioner)
            && self.start <= other.start.max(now)
            && self.end.is_none_or(|end| other.end.is_some_and(|old| old <= end))
    }
}

impl From<Fact> for Block {
    fn from(Fact { practitioner, period: Period { start, end }, detail, .. }: Fact) -> Self {
        Self { practitioner, start, end, detail }
    }
}

fn can_end_a_block(entry: &Entry) -> bool {
    let detail = |name| entry.details.get(name).map(String::as_str);
    entry.event == Event::Administration
        && entry.refused.is_none()
        && detail("act").is_some_and(|act| ENDING_ACTS.iter().any(|it| act.starts_with(it)))
        && detail("form").is_none_or(|form| form.to_lowercase().starts_with("block"))
}

fn read(path: &Path) -> Result<Seen, Refusal> {
    let bytes = match fs::read(path) {
        Err(absent) if absent.kind() == ErrorKind::NotFound => return Ok(Seen::new()),
        bytes => bytes.ok(),
    };
    let file = bytes.and_then(|it| serde_json::from_slice::<SeenFile<Seen>>(&it).ok());
    file.filter(|it| it.format == FORMAT).map(|it| it.patients).ok_or_else(|| {
        Refusal::unavailable(format!("{} cannot be read, and is begun anew", path.display()))
    })
}

fn save(path: &Path, patients: &Seen) -> Result<(), Refusal> {
    let json = serde_json::to_vec(&SeenFile { format: FORMAT, patients });
    hospes_custody::replace_private(path, &json.map_err(Refusal::unavailable)?)
        .map_err(Refusal::unavailable)
}
