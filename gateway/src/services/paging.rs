//! Working out which page comes after the one that is being sent.

use std::collections::HashMap;

use futures_util::{StreamExt, stream};
use hospes_proto::v1::record_part::Part;
use hospes_proto::v1::{Page, Permit, QueryRecordsResponse, QueryResponse};

use crate::Answers;

struct Pager {
    next: Page,
    members: HashMap<String, Progress>,
}

#[derive(Default)]
struct Progress {
    records: u32,
    /// A record's id, and how many bytes of its content are still to come.
    unfinished: Option<(String, u64)>,
}

/// Passes the answers on, and then names the next page if any member has filled this one.
pub(super) fn with_next_page(answers: Answers, page: Option<Page>) -> Answers {
    let Some(next) = page.filter(|page| page.limit > 0) else { return answers };
    let start = Some((answers, Pager { next, members: HashMap::new() }));
    let step = |state: Option<(Answers, Pager)>| async move {
        let (mut answers, mut pager) = state?;
        match answers.next().await {
            Some(Ok(message)) => {
                message.answer.iter().for_each(|answer| pager.note(answer));
                Some((Ok(message), Some((answers, pager))))
            }
            Some(Err(error)) => Some((Err(error), None)),
            None => {
                let next_page = Some(pager.next_page()?);
                Some((Ok(QueryRecordsResponse { answer: None, next_page }), None))
            }
        }
    };
    stream::unfold(start, step).boxed()
}

pub(super) fn after_permits(mut page: Page, member: &str, permits: &[Permit]) -> Option<Page> {
    let last = permits.last().filter(|_| permits.len() == page.limit as usize)?;
    page.after.insert(member.into(), last.record_id.clone());
    Some(page)
}

impl Pager {
    /// Only a whole record moves its member's place, so one that was cut off comes again.
    fn note(&mut self, answer: &QueryResponse) {
        let progress = self.members.entry(answer.member.clone()).or_default();
        for part in answer.parts.iter().filter_map(|part| part.part.as_ref()) {
            match (part, &mut progress.unfinished) {
                (Part::Record(record), unfinished) => {
                    let id = record.labels.as_ref().map(|labels| labels.id.clone());
                    *unfinished = id.map(|id| (id, record.content_bytes));
                    progress.records = progress.records.saturating_add(1);
                }
                (Part::Chunk(chunk), Some((_, left))) => {
                    *left = left.saturating_sub(chunk.len() as u64);
                }
                (Part::Chunk(_), None) => {}
            }
            if let Some((id, _)) = progress.unfinished.take_if(|(_, left)| *left == 0) {
                self.next.after.insert(answer.member.clone(), id);
            }
        }
    }

    fn next_page(self) -> Option<Page> {
        let is_full = |it: &Progress| it.records >= self.next.limit && it.unfinished.is_none();
        self.members.values().any(is_full).then_some(self.next)
    }
}

#[cfg(test)]
mod tests {
    use hospes_proto::v1::{Record, RecordLabels, RecordPart};

    use super::*;

    fn record(id: &str, content_bytes: u64) -> Part {
        let labels = Some(RecordLabels { id: id.into(), ..RecordLabels::default() });
        Part::Record(Record { labels, content_bytes, ..Record::default() })
    }

    #[test]
    fn a_record_that_was_cut_off_is_on_the_next_page() {
        let next = Page { limit: 2, after: [("idle".into(), "i9".into())].into() };
        let mut pager = Pager { next, members: HashMap::new() };
        for (member, part) in [
            ("whole", record("w1", 0)),
            ("cut", record("c1", 0)),
            ("whole", record("w2", 3)),
            ("cut", record("c2", 3)),
            ("whole", Part::Chunk(vec![0; 3])),
            ("cut", Part::Chunk(vec![0; 2])),
        ] {
            let (member, parts) = (member.into(), vec![RecordPart { part: Some(part) }]);
            pager.note(&QueryResponse { member, parts, ..QueryResponse::default() });
        }
        let after = pager.next_page().unwrap().after;
        assert_eq!(["whole", "cut", "idle"].map(|member| &*after[member]), ["w2", "c1", "i9"]);
    }
}
