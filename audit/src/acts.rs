//! Going through the administrative acts of a log that may be readable only in part.

use crate::{Entry, Error, Event, Reader};

const PAGE_ROWS: u32 = 500;

impl Reader {
    /// Gives `each` the acts that were carried out after entry `after`, in order. Returns whether
    /// that was all of them: an archive may be away, or an audit key unknown.
    pub fn acts(&mut self, mut after: u64, mut each: impl FnMut(Entry)) -> Result<bool, Error> {
        let (archives, mut is_all) = (self.store.archives().map_err(Error::read)?, true);
        loop {
            let rows = match self.rows(&[], after, PAGE_ROWS) {
                Ok(rows) => rows,
                Err(error) => {
                    let next = archives.iter().find(|it| !it.destroyed && it.last > after);
                    (after, is_all) = (next.ok_or(error)?.last, false);
                    continue;
                }
            };
            let Some(last) = rows.last() else { return Ok(is_all) };
            after = last.sequence;
            for row in rows.iter().filter(|row| row.event == Event::Administration.name()) {
                match self.open(row) {
                    Some(logged) if logged.entry.refused.is_none() => each(logged.entry),
                    Some(_) => {}
                    None => is_all = false,
                }
            }
        }
    }
}
