//! Reading permitted records out of the store, a message's worth at a time.

use std::collections::{HashSet, VecDeque};

use hospes_proto::Refusal;
use hospes_proto::v1::record_part::Part;
use hospes_proto::v1::{Permit, Record, RecordLabels, RecordPart};
use hospes_store::{CHUNK_BYTES, Error, RecordTime, Snapshot, Store};
use prost::Message;

use crate::content::Content;

/// Of one message, since a short part takes far more in memory than on the wire.
const MAX_PARTS: usize = 4096;

const FEW_PERMITS: usize = 64;

/// What is left to send of one decision. This is the only way from the store to a caller.
#[derive(Default)]
pub(crate) struct Release {
    permits: VecDeque<Permit>,
    /// The records that a released one may refer to.
    open: HashSet<String>,
    /// Held back until the size of its content is known.
    record: Option<Record>,
    content: Option<Content>,
}

impl Release {
    /// Takes one of the PDP's messages. All of them must come before anything is sent, since a
    /// record may refer to one in a later message.
    pub(crate) fn add(&mut self, permits: Vec<Permit>, open_on_other_pages: Vec<String>) {
        self.open.extend(permits.iter().map(|permit| permit.record_id.clone()));
        self.open.extend(open_on_other_pages);
        self.permits.extend(permits);
    }

    /// The parts of the next message, or `None` when all is sent.
    pub(crate) async fn next(&mut self, store: &Store) -> Result<Option<Vec<RecordPart>>, Refusal> {
        while !self.permits.is_empty() || self.content.is_some() {
            let mut rest = std::mem::take(self);
            let is_short = rest.content.is_none() && rest.permits.len() <= FEW_PERMITS;
            let read = move |store: &Store| {
                store.read(|facts| rest.fill(facts, is_short)).map(|parts| (parts, rest))
            };
            let (parts, rest) =
                if is_short { store.glance(read).await } else { store.task(read).await }?;
            *self = rest;
            if !parts.is_empty() {
                return Ok(Some(parts));
            }
        }
        Ok(None)
    }

    /// A short read stops where content begins.
    fn fill(&mut self, facts: &Snapshot<'_>, is_short: bool) -> Result<Vec<RecordPart>, Error> {
        let (mut parts, mut bytes) = (Vec::new(), 0);
        while bytes < CHUNK_BYTES
            && parts.len() < MAX_PARTS
            && !(is_short && self.content.is_some())
        {
            let part = if let Some(content) = &mut self.content {
                match self.record.take() {
                    Some(record) => {
                        content.withhold_references(facts, &|id| self.open.contains(id))?;
                        Part::Record(Record { content_bytes: content.bytes_left(), ..record })
                    }
                    None => Part::Chunk(content.next_chunk(facts)?),
                }
            } else if let Some(permit) = self.permits.pop_front() {
                let (record, content) = open(facts, permit)?;
                if !content.is_sent() {
                    (self.record, self.content) = (Some(record), Some(content));
                    continue;
                }
                Part::Record(record)
            } else {
                break;
            };
            self.content.take_if(|content| content.is_sent());
            let part = RecordPart { part: Some(part) };
            bytes += part.encoded_len();
            parts.push(part);
        }
        Ok(parts)
    }
}

fn open(facts: &Snapshot<'_>, permit: Permit) -> Result<(Record, Content), Error> {
    let Permit { record_id: id, revision, rules } = permit;
    let revision = revision.try_into().map_err(|_| Error::RecordChanged)?;
    let (labels, body, size) = facts.record(&id, &revision)?;
    let content = Content::new(id.clone(), revision, size);
    let hospes_store::RecordLabels { domain, treatment, department, discipline, category } = labels;
    let date = body.time.filter(|time| !matches!(time, RecordTime::Instant(_)));
    let record = Record {
        labels: Some(RecordLabels { id, domain, treatment, department, discipline, category }),
        rules,
        time: body.time.map(|time| time.instant().to_string()).unwrap_or_default(),
        date: date.map(|date| date.to_string()).unwrap_or_default(),
        text: body.text,
        content_type: body.content_type,
        content_bytes: size,
    };
    Ok((record, content))
}
