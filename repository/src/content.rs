//! A record's content on its way out, without its references to records that stay closed.

use std::collections::VecDeque;
use std::ops::Range;

use hospes_resource::{json, references};
use hospes_store::{CHUNK_BYTES, Error, Revision, Snapshot};

/// How stored JSON opens an attachment's data. It cannot occur inside a string.
const DATA: &str = r#""data":""#;

/// What is left to send of one record's content.
pub(crate) struct Content {
    id: String,
    revision: Revision,
    pieces: VecDeque<Piece>,
    /// The chunk that was read last, and its position.
    held: Option<(u64, Vec<u8>)>,
}

enum Piece {
    Stored(Range<u64>),
    Written(VecDeque<u8>),
}

impl Content {
    pub(crate) fn new(id: String, revision: Revision, size: u64) -> Self {
        let pieces = (size > 0).then_some(Piece::Stored(0..size)).into_iter().collect();
        Self { id, revision, pieces, held: None }
    }

    pub(crate) fn bytes_left(&self) -> u64 {
        let bytes = self.pieces.iter().map(|piece| match piece {
            Piece::Stored(range) => range.end - range.start,
            Piece::Written(bytes) => bytes.len() as u64,
        });
        bytes.sum()
    }

    pub(crate) fn is_sent(&self) -> bool {
        self.pieces.is_empty()
    }

    /// Call it before anything is sent. Content that a load did not mark stays as it is.
    pub(crate) fn withhold_references(
        &mut self,
        facts: &Snapshot<'_>,
        is_open: &dyn Fn(&str) -> bool,
    ) -> Result<(), Error> {
        let id = self.id.clone();
        if self.is_sent() || !references::is_linked(&id, self.stored_from(facts, 0)?) {
            return Ok(());
        }
        let damaged = || Error::Damaged("record");
        let (outline, data) = self.outline(facts)?;
        let outline = String::from_utf8(outline).map_err(|_| damaged())?;
        let mut resource = json::read_own(&outline).map_err(|_| damaged())?;
        references::withhold(&mut resource, is_open);
        let outline = String::from_utf8(json::write(&resource)).map_err(|_| damaged())?;

        self.pieces.clear();
        let mut rest = outline.as_str();
        while let Some((before, after)) = rest.split_once(DATA) {
            let (index, after) =
                after.find('"').and_then(|end| after.split_at_checked(end)).ok_or_else(damaged)?;
            let stored = index.parse().ok().and_then(|index: usize| data.get(index));
            self.pieces.push_back(Piece::Written([before, DATA].concat().into_bytes().into()));
            self.pieces.push_back(Piece::Stored(stored.ok_or_else(damaged)?.clone()));
            rest = after;
        }
        self.pieces.push_back(Piece::Written(rest.bytes().collect()));
        Ok(())
    }

    /// Every chunk but the last is full, so that their sizes show nothing of what was taken out.
    pub(crate) fn next_chunk(&mut self, facts: &Snapshot<'_>) -> Result<Vec<u8>, Error> {
        let mut chunk = Vec::new();
        while chunk.len() < CHUNK_BYTES
            && let Some(mut piece) = self.pieces.pop_front()
        {
            let room = CHUNK_BYTES - chunk.len();
            let is_done = match &mut piece {
                Piece::Written(bytes) => {
                    chunk.extend(bytes.drain(..room.min(bytes.len())));
                    bytes.is_empty()
                }
                Piece::Stored(range) => {
                    let wanted = (range.end - range.start).min(room as u64) as usize;
                    let stored = self.stored_from(facts, range.start)?;
                    let stored = stored.get(..wanted).unwrap_or(stored);
                    chunk.extend_from_slice(stored);
                    range.start += stored.len() as u64;
                    range.is_empty()
                }
            };
            if !is_done {
                self.pieces.push_front(piece);
            }
        }
        Ok(chunk)
    }

    /// The stored JSON with a number in place of each attachment's data, and where each is stored.
    /// A large document is thus never held in memory.
    fn outline(&mut self, facts: &Snapshot<'_>) -> Result<(Vec<u8>, Vec<Range<u64>>), Error> {
        let (mut outline, mut data, size) = (Vec::new(), Vec::new(), self.bytes_left());
        let (mut position, mut data_start, mut escaped) = (0, None, false);
        while position < size {
            for &byte in self.stored_from(facts, position)? {
                position += 1;
                match data_start {
                    None => {
                        outline.push(byte);
                        let opens = byte == b'"' && outline.ends_with(DATA.as_bytes());
                        data_start = opens.then_some(position);
                    }
                    Some(start) if byte == b'"' && !escaped => {
                        outline.extend(format!("{}\"", data.len()).bytes());
                        data.push(start..position - 1);
                        data_start = None;
                    }
                    Some(_) => escaped = byte == b'\\' && !escaped,
                }
            }
        }
        Ok((outline, data))
    }

    /// From `position` to the end of its chunk. Never empty.
    fn stored_from(&mut self, facts: &Snapshot<'_>, position: u64) -> Result<&[u8], Error> {
        let offset = position % CHUNK_BYTES as u64;
        let start = position - offset;
        let (_, chunk) = match self.held.take().filter(|(held, _)| *held == start) {
            Some(held) => self.held.insert(held),
            None => self.held.insert((start, facts.chunk(&self.id, &self.revision, start)?)),
        };
        let rest = chunk.get(offset as usize..).filter(|rest| !rest.is_empty());
        rest.ok_or(Error::Damaged("record"))
    }
}
