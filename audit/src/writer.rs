//! Writing the log. One thread commits whatever has queued up while its last commit was on its
//! way to disk, so concurrent requests share a commit and a lone one does not wait.

use std::sync::Arc;
use std::time::Duration;

use hospes_crypto::{LogSealer, SealingPublic};
use hospes_federation::{Clock, Watched};
use hospes_proto::Refusal;
use hospes_store::{LogRow, Posting, Store};
use tokio::sync::{mpsc, oneshot};
use zeroize::Zeroizing;

use crate::index::{self, IndexTag};
use crate::ration::Ration;
use crate::replays::{Replays, Use};
use crate::{Entry, Error, Event, WriterKey, row};

const USUAL_ENTRY_BYTES: usize = 512;
const MAX_QUEUED: usize = 16_384;
const MAX_PER_COMMIT: usize = 4096;
/// A request that cannot be logged fails, rather than hangs.
const PATIENCE: Duration = Duration::from_secs(5);

/// A handle that is cheap to clone. The thread ends with the last one.
#[derive(Clone)]
pub struct Log {
    queue: mpsc::Sender<Job>,
    key: Arc<Watched<WriterKey>>,
    ration: Arc<Ration>,
    clock: Clock,
}

struct Job {
    time: i64,
    entries: Vec<Prepared>,
    done: oneshot::Sender<Result<(), Error>>,
}

struct Prepared {
    event: Event,
    json: Zeroizing<Vec<u8>>,
    tags: Vec<IndexTag>,
    ticket_use: Option<Use>,
}

type Fault = Box<dyn std::error::Error>;

impl Log {
    pub fn start(store: Store, key: Arc<Watched<WriterKey>>, clock: Clock) -> Result<Self, Error> {
        let (queue, mut jobs) = mpsc::channel(MAX_QUEUED);
        let current = key.clone();
        let work = move || {
            let (mut batch, mut sealer) = (Vec::<Job>::new(), None);
            let mut replays = Replays::default();
            while jobs.blocking_recv_many(&mut batch, MAX_PER_COMMIT) > 0 {
                let result = commit(&store, (&mut sealer, &mut replays), &current.get(), &batch);
                let result = result.map_err(write_error);
                batch.drain(..).for_each(|job| drop(job.done.send(result.clone())));
            }
        };
        std::thread::Builder::new().name("audit".into()).spawn(work).map_err(write_error)?;
        Ok(Self { queue, key, ration: Arc::default(), clock })
    }

    /// Writes a new log's first entry, with no thread and no runtime.
    pub fn begin(
        store: &Store,
        key: &WriterKey,
        clock: &Clock,
        entry: &Entry,
    ) -> Result<(), Error> {
        let (entries, (done, _)) = (vec![Prepared::new(entry, key)?], oneshot::channel());
        let job = Job { time: clock.now().as_second(), entries, done };
        commit(store, (&mut None, &mut Replays::default()), key, &[job]).map_err(write_error)
    }

    /// Returns once the entry is on disk. Until then, release nothing.
    pub async fn record(&self, entry: &Entry) -> Result<(), Error> {
        self.record_all(std::slice::from_ref(entry)).await
    }

    /// Hands a result on only once it is on disk, whether it is a success or a refusal.
    pub async fn record_outcome<T>(
        &self,
        mut entry: Entry,
        result: Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        entry.refused = result.as_ref().err().map(|refusal| refusal.reason.label());
        self.record(&entry).await?;
        result
    }

    /// The one in force, from which a writer may derive keys for what it keeps for a short time.
    pub fn key(&self) -> Arc<WriterKey> {
        self.key.get()
    }

    /// A keyed name for what must be counted in the database, and not recognised there.
    pub fn tag(&self, parts: &[&str]) -> [u8; 16] {
        index::tag(&self.key.get().index, ["count"].iter().chain(parts))
    }

    /// For a check on the way to an act that is logged later: only a refusal is written.
    pub async fn record_refusal<T>(
        &self,
        entry: &Entry,
        result: Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        if result.is_ok() { result } else { self.record_outcome(entry.clone(), result).await }
    }

    /// Like [`Self::record`], for all of the entries or none.
    pub async fn record_all(&self, entries: &[Entry]) -> Result<(), Error> {
        let (key, now) = (self.key.get(), self.clock.now());
        let entries = self.ration.sift(entries, now);
        if entries.is_empty() {
            return Ok(());
        }
        let entries = entries.iter().map(|entry| Prepared::new(entry, &key));
        let entries = entries.collect::<Result<_, Error>>()?;
        let (done, committed) = oneshot::channel();
        let job = Job { time: now.as_second(), entries, done };
        self.queue.try_send(job).map_err(|_| write_error("too many entries are waiting"))?;
        match tokio::time::timeout(PATIENCE, committed).await {
            Ok(Ok(result)) => result,
            _ => Err(write_error("the database took too long")),
        }
    }
}

impl Prepared {
    fn new(entry: &Entry, key: &WriterKey) -> Result<Self, Error> {
        let mut json = Zeroizing::new(Vec::with_capacity(USUAL_ENTRY_BYTES));
        serde_json::to_writer(&mut *json, entry).map_err(write_error)?;
        let ticket_use = Use::of(entry, &json);
        Ok(Self { event: entry.event, json, tags: index::tags(entry, &key.index), ticket_use })
    }
}

fn commit(
    store: &Store,
    (sealer, replays): (&mut Option<LogSealer>, &mut Replays),
    key: &WriterKey,
    jobs: &[Job],
) -> Result<(), Fault> {
    let now = jobs.first().map_or(0, |job| job.time);
    let (mut sifted, counts) = replays.begin(now);
    let counts: Vec<_> =
        counts.iter().map(|it| Prepared::new(it, key)).collect::<Result<_, _>>()?;
    let mut entries = Vec::from_iter(counts.iter().map(|entry| (now, entry)));
    entries.extend(jobs.iter().flat_map(|job| job.entries.iter().map(|entry| (job.time, entry))));
    entries
        .retain(|&(_, it)| it.ticket_use.as_ref().is_none_or(|it| replays.is_new(&mut sifted, it)));
    if !entries.is_empty() {
        append(store, sealer, key.recipient, &entries)?;
    }
    replays.committed(sifted, now);
    Ok(())
}

/// Takes each entry with its time.
fn append(
    store: &Store,
    sealer: &mut Option<LogSealer>,
    recipient: SealingPublic,
    entries: &[(i64, &Prepared)],
) -> Result<(), Fault> {
    let sealer = match sealer.take().filter(|sealer| sealer.recipient() == recipient) {
        Some(kept) => sealer.insert(kept),
        None => sealer.insert(LogSealer::new(recipient)?),
    };
    store.append_log(|log| {
        let (mut sequence, mut hash) = log.head()?.unwrap_or_default();
        let (mut rows, mut postings) = (Vec::new(), Vec::new());
        for &(time, entry) in entries {
            sequence += 1;
            let event = entry.event.name();
            let clear = row::clear(sequence, time, event);
            let sealed = sealer.seal(&clear, &entry.json)?;
            hash = row::hash(&hash, &clear, &sealed);
            rows.push(LogRow { sequence, time, event: event.into(), sealed, hash });
            postings.extend(entry.tags.iter().map(|&tag| Posting { tag, sequence }));
        }
        Ok(log.append(&rows, &postings)?)
    })
}

fn write_error(cause: impl ToString) -> Error {
    Error::Write(cause.to_string())
}
