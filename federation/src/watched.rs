//! Values that follow their files, so that a served member sees a change without a restart.

use std::fmt::Display;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// A request that starts this long after a file has changed sees the change.
pub const RELOAD_INTERVAL: Duration = Duration::from_millis(50);
const LONGEST_RETRY_WAIT: Duration = Duration::from_secs(5);

/// Looks at its files when it is used, so it needs no thread and cannot miss an event.
pub struct Watched<T> {
    paths: Vec<PathBuf>,
    reload: Box<Reload<T>>,
    state: Mutex<State<T>>,
}

/// An error comes with whether it may pass while the files stay as they are.
type Reload<T> = dyn Fn(&T) -> Result<T, (String, bool)> + Send + Sync;

struct State<T> {
    value: Arc<T>,
    stamps: Vec<Stamp>,
    looked: Instant,
    is_outdated: bool,
    /// When to load the same files again, and how long the wait for that is.
    retry: Option<(Instant, Duration)>,
}

/// A file's name, inode, size and time of change.
type Stamp = (PathBuf, Option<(u64, u64, i64, i64)>);

impl<T> Watched<T> {
    /// Watches files, or folders of files. `load` gets the value in force, if there is one.
    ///
    /// A first load that fails is an error. A later one leaves the last good value in force.
    pub fn new<E: Display + 'static>(
        paths: Vec<PathBuf>,
        load: impl Fn(Option<&T>) -> Result<T, E> + Send + Sync + 'static,
    ) -> Result<Self, E> {
        Self::retrying_if(paths, load, |_| true)
    }

    /// Like [`Self::new`], for a load that is costly: files that have not changed are tried again
    /// only after an error that `may_pass`.
    pub fn retrying_if<E: Display + 'static>(
        paths: Vec<PathBuf>,
        load: impl Fn(Option<&T>) -> Result<T, E> + Send + Sync + 'static,
        may_pass: fn(&E) -> bool,
    ) -> Result<Self, E> {
        let (looked, stamps) = (Instant::now(), stamps(&paths));
        let value = Arc::new(load(None)?);
        let state = Mutex::new(State { value, stamps, looked, is_outdated: false, retry: None });
        let reload = move |old: &T| load(Some(old)).map_err(|it| (it.to_string(), may_pass(&it)));
        Ok(Self { paths, reload: Box::new(reload), state })
    }

    /// The same `Arc` until the files change.
    pub fn get(&self) -> Arc<T> {
        self.look(RELOAD_INTERVAL)
    }

    /// For whoever has just written the files.
    pub fn refresh(&self) -> Arc<T> {
        self.look(Duration::ZERO)
    }

    /// Whether the files have changed to something that does not load.
    pub fn is_outdated(&self) -> bool {
        self.get();
        self.state.lock().is_outdated
    }

    fn look(&self, unless_within: Duration) -> Arc<T> {
        let mut state = self.state.lock();
        if state.looked.elapsed() >= unless_within {
            state.looked = Instant::now();
            // Stamped before reading, so that a write during the read is seen next time.
            let stamps = stamps(&self.paths);
            let changed = stamps != state.stamps;
            let is_due = |(due, _)| due <= state.looked || unless_within.is_zero();
            if changed || state.retry.is_some_and(is_due) {
                state.stamps = stamps;
                self.reload(&mut state, changed);
            }
        }
        state.value.clone()
    }

    fn reload(&self, state: &mut State<T>, changed: bool) {
        let (reloaded, last_retry) = ((self.reload)(&state.value), state.retry.take());
        state.is_outdated = reloaded.is_err();
        match reloaded {
            Ok(value) => {
                tracing::info!(files = ?self.paths, "reloaded");
                state.value = Arc::new(value);
            }
            Err((error, may_pass)) => {
                if changed {
                    tracing::error!(%error, "NOT RELOADED: the last good version stays in force");
                }
                let waited = last_retry.filter(|_| !changed).map(|(_, wait)| wait);
                let wait = waited.map_or(RELOAD_INTERVAL, |it| LONGEST_RETRY_WAIT.min(it * 2));
                state.retry = may_pass.then(|| (state.looked + wait, wait));
            }
        }
    }
}

fn stamps(paths: &[PathBuf]) -> Vec<Stamp> {
    let files = paths.iter().flat_map(|path| match fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|entry| entry.path()).collect(),
        Err(_) => vec![path.clone()],
    });
    let stamp = |file: PathBuf| {
        let known = fs::metadata(&file).ok();
        (file, known.map(|file| (file.ino(), file.size(), file.ctime(), file.ctime_nsec())))
    };
    let mut stamps: Vec<_> = files.map(stamp).collect();
    stamps.sort();
    stamps
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU32, Ordering};

    use super::*;

    /// A value whose files have just changed to something that does not load, and its count of loads.
    fn broken(may_pass: fn(&&'static str) -> bool) -> (Watched<()>, Arc<AtomicU32>) {
        let loads = Arc::new(AtomicU32::new(0));
        let counted = loads.clone();
        let load = move |old: Option<&()>| {
            counted.fetch_add(1, Ordering::Relaxed);
            old.map_or(Ok(()), |()| Err("a typo"))
        };
        let watched = Watched::retrying_if(Vec::new(), load, may_pass).unwrap();
        watched.state.lock().stamps.push((PathBuf::new(), None));
        watched.refresh();
        (watched, loads)
    }

    #[test]
    fn files_with_a_lasting_fault_are_not_loaded_again_until_they_change() {
        let (watched, loads) = broken(|_| false);
        for _ in 0..3 {
            watched.refresh();
        }
        assert!(watched.is_outdated());
        assert_eq!(loads.load(Ordering::Relaxed), 2);
    }

    #[test]
    fn a_fault_that_may_pass_is_retried_ever_less_often() {
        let (watched, loads) = broken(|_| true);
        for _ in 0..10 {
            watched.refresh();
        }
        assert_eq!(watched.state.lock().retry.unwrap().1, LONGEST_RETRY_WAIT);
        let in_an_hour = Instant::now() + Duration::from_secs(3600);
        for (due, expected) in [(in_an_hour, 12), (Instant::now(), 13)] {
            watched.state.lock().retry = Some((due, LONGEST_RETRY_WAIT));
            std::thread::sleep(RELOAD_INTERVAL);
            watched.get();
            assert_eq!(loads.load(Ordering::Relaxed), expected);
        }
    }
}
