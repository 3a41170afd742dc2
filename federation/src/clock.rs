use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;

/// The time by which services judge periods, tokens and tickets. Certificates keep real time.
#[derive(Clone, Debug, Default)]
pub struct Clock(Option<ManualClock>);

/// A clock that stands still until it is moved: for the demo and for tests.
#[derive(Clone, Debug)]
pub struct ManualClock(Arc<Mutex<Timestamp>>);

impl Clock {
    pub const REAL: Self = Self(None);

    #[expect(clippy::disallowed_methods, reason = "this is the real clock")]
    pub fn now(&self) -> Timestamp {
        self.0.as_ref().map_or_else(Timestamp::now, |manual| *manual.0.lock())
    }
}

impl ManualClock {
    pub fn new(time: Timestamp) -> Self {
        Self(Arc::new(Mutex::new(time)))
    }

    pub fn set(&self, time: Timestamp) {
        *self.0.lock() = time;
    }

    pub fn advance(&self, by: SignedDuration) {
        let mut time = self.0.lock();
        *time = time.saturating_add(by).unwrap_or(*time);
    }

    pub fn clock(&self) -> Clock {
        Clock(Some(self.clone()))
    }
}
