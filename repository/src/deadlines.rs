//! How long each peer gets to begin its answer. A peer that runs, and yet hangs on its store or on
//! another role, must not cost every query the whole deadline.

use std::collections::HashMap;
use std::time::Duration;

use hospes_federation::MemberName;
use parking_lot::Mutex;
use tokio::time::Instant;

/// A peer that has failed slowly gets the deadline divided by this, until it answers.
const SHORTENED_BY: u32 = 10;
/// One query still gives it the whole deadline this often, or a slow peer could never recover.
const FULL_DEADLINE_EVERY: Duration = Duration::from_secs(30);

pub(crate) struct Deadlines {
    pub(crate) full: Duration,
    /// The peers that have failed slowly, and when each next gets the whole deadline.
    failing: Mutex<HashMap<MemberName, Instant>>,
}

impl Deadlines {
    pub(crate) fn new(full: Duration) -> Self {
        Self { full, failing: Mutex::default() }
    }

    pub(crate) fn of(&self, peer: &MemberName, now: Instant) -> Duration {
        match self.failing.lock().get_mut(peer) {
            Some(next) if now < *next => return self.full / SHORTENED_BY,
            Some(next) => *next = now + FULL_DEADLINE_EVERY,
            None => {}
        }
        self.full
    }

    /// A peer that fails quickly holds up no one, and so counts as one that answers.
    pub(crate) fn note(&self, peer: &MemberName, failed_after: Option<Duration>, now: Instant) {
        let mut failing = self.failing.lock();
        if failed_after.is_some_and(|waited| waited >= self.full / SHORTENED_BY) {
            failing.entry(peer.clone()).or_insert(now + FULL_DEADLINE_EVERY);
        } else {
            failing.remove(peer);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_that_failed_slowly_gets_less_time_but_for_one_query_now_and_then() {
        let (full, short) = (Duration::from_secs(10), Duration::from_secs(1));
        let (deadlines, start) = (Deadlines::new(full), Instant::now());
        let [south, east] = ["south", "east"].map(|it| it.parse().unwrap());
        deadlines.note(&south, Some(full), start);
        deadlines.note(&east, Some(short / 2), start);
        assert_eq!([&south, &east].map(|it| deadlines.of(it, start)), [short, full]);

        let later = start + FULL_DEADLINE_EVERY;
        deadlines.note(&south, Some(short), later - short);
        let times = [later - short, later, later];
        assert_eq!(times.map(|now| deadlines.of(&south, now)), [short, full, short]);
        deadlines.note(&south, None, later);
        assert_eq!(deadlines.of(&south, later), full);
    }
}
