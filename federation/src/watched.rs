//! Values that follow their files, so that a served member sees a change without a restart.

use std::fmt::Display;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// A request that starts this long after a file has changed sees the change.
pub const RELOAD_INTERVAL: Duration = Duration::from_millis(50);

/// Looks at its files when it is used, so it needs no thread and cannot miss an event.
pub struct Watched<T> {
    paths: Vec<PathBuf>,
    reload: Box<Reload<T>>,
    state: Mutex<State<T>>,
    outdated: AtomicBool,
}

type Reload<T> = dyn Fn(&T) -> Result<T, String> + Send + Sync;

struct State<T> {
    value: Arc<T>,
    stamps: Vec<Stamp>,
    looked: Instant,
}

/// A file's name, inode, size and time of change.
type Stamp = (PathBuf, Option<(u64, u64, i64, i64)>);

impl<T> Watched<T> {
    /// Watches files, or folders of files. `load` gets the value in force, if there is one.
    ///
    /// A first load that fails is an error. A later one leaves the last good value in force.
    pub fn new<E: Display>(
        paths: Vec<PathBuf>,
        load: impl Fn(Option<&T>) -> Result<T, E> + Send + Sync + 'static,
    ) -> Result<Self, E> {
        let (looked, stamps) = (Instant::now(), stamps(&paths));
        let state = Mutex::new(State { value: Arc::new(load(None)?), stamps, looked });
        let reload = Box::new(move |old: &T| load(Some(old)).map_err(|error| error.to_string()));
        Ok(Self { paths, reload, state, outdated: AtomicBool::new(false) })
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
        self.outdated.load(Ordering::Relaxed)
    }

    fn look(&self, unless_within: Duration) -> Arc<T> {
        let mut state = self.state.lock();
        if state.looked.elapsed() >= unless_within {
            state.looked = Instant::now();
            // Stamped before reading, so that a write during the read is seen next time.
            let stamps = stamps(&self.paths);
            let changed = stamps != state.stamps;
            // What failed may have been a passing fault, such as too many open files.
            if changed || self.outdated.load(Ordering::Relaxed) {
                state.stamps = stamps;
                let reloaded = (self.reload)(&state.value);
                self.outdated.store(reloaded.is_err(), Ordering::Relaxed);
                match reloaded {
                    Ok(value) => {
                        tracing::info!(files = ?self.paths, "reloaded");
                        state.value = Arc::new(value);
                    }
                    Err(error) if changed => {
                        tracing::error!(%error, "NOT RELOADED: the last good version stays in force");
                    }
                    Err(_) => {}
                }
            }
        }
        state.value.clone()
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
