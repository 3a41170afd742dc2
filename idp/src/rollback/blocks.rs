//! Blocks that have gone from the database with no entry of the log to say why.
//!
//! The blocks of the last look are noted in a file beside the keyring, where a writer of the database
//! cannot reach them, so that one which goes while the member is off is missed too.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use hospes_audit::{Entry, Event, Subject};
use hospes_crypto::{GlobalId, Kind};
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
const ENDING_ACTS: [&str; 8] = [
    "end block",
    "remove block",
    "replace block",
    "end wish",
    "record wish",
    "remove fact",
    "write fact",
    "unmerge patient",
];

#[derive(Default)]
pub(super) struct Watch {
    /// The blocks that the file was made from, and the keyring's generation then. Most looks find
    /// the same, and end there.
    last: Option<(Vec<Fact>, u32)>,
}

/// By the patient's local ID.
type Seen = BTreeMap<String, Patient>;

#[derive(Serialize, Deserialize)]
struct SeenFile<T> {
    format: u32,
    patients: T,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Patient {
    /// The log's last entry when these blocks were first seen. Only a later one explains a change.
    since: u64,
    blocks: Vec<Block>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Block {
    /// A local ID.
    practitioner: Option<String>,
    start: Timestamp,
    end: Option<Timestamp>,
    detail: Detail,
}

/// One patient's blocks that have gone, and all of that patient's identities.
struct Gone {
    identities: Vec<GlobalId>,
    blocks: Vec<Block>,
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
        let (path, last) = (idp.keys.vault().path().with_file_name(FILE), self.last.take());
        let (keys, main, now) = (idp.keys.get(), idp.node.member().main_context(), idp.node.now());
        let file = path.clone();
        let compare = move |store: &Store| {
            let blocks = store.read(|facts| facts.facts_of_kind(FactKind::Block))?;
            let present = Some((blocks, keys.ring.generation));
            if present == last {
                return Ok::<_, Refusal>((present, None));
            }
            // Otherwise one damaged file would end the watch for good.
            let before = read(&file).or_else(|why| save(&file, &Seen::new()).and(Err(why)))?;
            let (blocks, seen, lifted) = Look { store, keys: &keys, main, now }.compare(&before)?;
            Ok((Some((blocks, keys.ring.generation)), (seen != before).then_some((seen, lifted))))
        };
        let (present, change) = idp.store.task(compare).await?;
        let mut has_found = false;
        if let Some((seen, lifted)) = change {
            for (patient, Block { practitioner, start, end, detail }) in lifted {
                let terms = serde_json::to_string(&detail).map_err(Refusal::unavailable)?;
                let mut entry = idp.rollback_of("block").with("block", terms).with("start", start);
                entry.patient = patient.parse().ok();
                entry.details.extend(end.map(|end| ("end".into(), end.to_string())));
                entry.details.extend(practitioner.map(|id| ("practitioner".into(), id)));
                idp.report_rollback(entry).await?;
                has_found = true;
            }
            save(&path, &seen)?;
        }
        self.last = present;
        Ok(has_found)
    }
}

/// The blocks as stored, what to note of them, and those that went unexplained with their patients.
type Compared = (Vec<Fact>, Seen, Vec<(String, Block)>);

impl Look<'_> {
    fn compare(&self, before: &Seen) -> Result<Compared, Refusal> {
        let (stored, mut seen, gone) = self.store.read(|facts| {
            let stored = facts.facts_of_kind(FactKind::Block)?;
            let seen = self.note(facts, &stored, before)?;
            let mut gone = Vec::new();
            for (id, patient) in before.iter().filter(|(id, it)| seen.get(*id) != Some(it)) {
                gone.extend(
                    self.gone(facts, id, &patient.blocks)?.map(|it| (id, patient.since, it)),
                );
            }
            Ok::<_, Refusal>((stored, seen, gone))
        })?;
        let (head, mut lifted) = (self.store.last_logged()?, Vec::new());
        seen.values_mut().for_each(|patient| patient.since = patient.since.min(head));
        for (id, since, Gone { identities, blocks }) in gone {
            if !self.is_explained(&identities, since)? {
                lifted.extend(blocks.into_iter().map(|block| (id.clone(), block)));
            }
        }
        Ok((stored, seen, lifted))
    }

    /// A patient whose blocks have changed is left with the highest `since`.
    fn note(&self, facts: &Snapshot<'_>, stored: &[Fact], before: &Seen) -> Result<Seen, Refusal> {
        let (mut seen, id_of) = (Seen::new(), |it| facts.local_id(it).map(|id| id.to_text()));
        for fact in stored.iter().filter(|fact| !self.is_over(fact.period.end)) {
            let (Some(patient), Period { start, end }) = (fact.patient, fact.period) else {
                continue;
            };
            let practitioner = fact.practitioner.map(id_of).transpose()?;
            let new = Patient { since: u64::MAX, blocks: Vec::new() };
            let block = Block { practitioner, start, end, detail: fact.detail.clone() };
            seen.entry(id_of(patient)?).or_insert(new).blocks.push(block);
        }
        for (id, patient) in &mut seen {
            let has_all_of = |one: &Patient, other: &Patient| {
                other.blocks.iter().all(|it| one.blocks.contains(it))
            };
            if let Some(same) =
                before.get(id).filter(|it| has_all_of(it, patient) && has_all_of(patient, it))
            {
                *patient = same.clone();
            }
        }
        Ok(seen)
    }

    /// Those of a patient's earlier blocks that no present one covers. An ID whose key has been
    /// destroyed since can no longer be judged.
    fn gone(
        &self,
        facts: &Snapshot<'_>,
        id: &str,
        earlier: &[Block],
    ) -> Result<Option<Gone>, Refusal> {
        let Some((global, person)) = self.find(facts, Kind::Patient, id)? else { return Ok(None) };
        let present = person.map(|it| facts.facts_of_patient(it)).transpose()?.unwrap_or_default();
        let mut blocks = Vec::new();
        for block in earlier.iter().filter(|block| !self.is_over(block.end)) {
            let found =
                block.practitioner.as_ref().map(|id| self.find(facts, Kind::Practitioner, id));
            let practitioner = match found.transpose()? {
                Some(None) => continue,
                found => found.flatten().and_then(|(_, person)| person),
            };
            let (period, detail) =
                (Period { start: block.start, end: block.end }, block.detail.clone());
            let old = Fact { patient: person, practitioner, period, via: Vec::new(), detail };
            if !present.iter().any(|it| it.covers(&old, self.now)) {
                blocks.push(block.clone());
            }
        }
        let (context, mut identities) = (self.keys.context(&self.main)?, vec![global]);
        let others: BTreeSet<_> =
            person.map(|it| facts.identities(it)).transpose()?.into_iter().flatten().collect();
        for other in others.into_iter().filter(|&it| Some(it) != person) {
            identities.push(context.recover(&facts.local_id(other)?.to_text(), None)?.1);
        }
        Ok((!blocks.is_empty()).then_some(Gone { identities, blocks }))
    }

    /// Whom an ID names, and who they are in the store now.
    fn find(
        &self,
        facts: &Snapshot<'_>,
        kind: Kind,
        id: &str,
    ) -> Result<Option<(GlobalId, Option<Person>)>, Refusal> {
        let Ok((_, global)) = self.keys.context(&self.main)?.recover(id, None) else {
            return Ok(None);
        };
        let person = facts.person(&self.keys.issuer(&self.main)?.all(kind, &global)?)?;
        Ok(Some((global, person)))
    }

    /// Whether an act that can end a block was logged for one of these people after entry `after`.
    fn is_explained(&self, people: &[GlobalId], mut after: u64) -> Result<bool, Refusal> {
        let context = self.keys.context(&self.main)?;
        let ids = people.iter().flat_map(|person| context.every_id(Kind::Patient, person));
        let subjects: Vec<_> = ids.map(Subject::Person).collect();
        let mut reader = self.keys.ring.log_reader(self.store);
        loop {
            let page = reader.page(&subjects, after, PAGE_ENTRIES)?;
            if page.iter().any(|logged| can_end_a_block(&logged.entry)) {
                return Ok(true);
            }
            let Some(last) = page.last() else { return Ok(false) };
            after = last.sequence;
        }
    }

    fn is_over(&self, end: Option<Timestamp>) -> bool {
        end.is_some_and(|end| end <= self.now)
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
