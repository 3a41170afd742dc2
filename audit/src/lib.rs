//! A member's audit log.
//!
//! Both sides log an exchange, so two stolen logs could become the table that links their
//! patients. Hence a row shows only its number, time and event. The rest is sealed to a key in
//! the IdP's keyring, and found through a keyed index.

pub mod report;
pub mod words;

mod acts;
mod entry;
mod export;
mod index;
mod line;
mod meaning;
mod proof;
mod ration;
mod reader;
mod receipt;
mod replays;
mod row;
mod scan;
mod writer;

pub use entry::{Actor, Batch, Entry, Event, Flag, HeldPost, Opened};
pub use export::{Export, Format};
pub use index::{Subject, WriterKey};
pub use proof::{
    Archiver, AuditSettings, Checkpoint, Checkpoints, DESTROY_ACT, Discrepancy, Exchanges, Fault,
    FaultKind, INIT_ACT, Kept, Mismatch, ProofError, RESTORE_ACT, Reached, Reconciliation, Side,
    Signed, Step, Testimony, Verification, Verifier, Witness,
};
pub use reader::{Logged, Reader};
pub use receipt::{Receipt, RecordTally};
pub use scan::{Scan, Search};
pub use writer::Log;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("the audit log cannot be written: {0}")]
    Write(String),
    #[error("the audit log cannot be read: {0}")]
    Read(String),
    #[error("audit entry {0} does not open; it was altered, or its key is gone")]
    Unreadable(u64),
    #[error("audit entry {0} is missing; run `hospes audit verify`")]
    Missing(u64),
}

impl Error {
    fn read(cause: impl ToString) -> Self {
        Self::Read(cause.to_string())
    }
}

/// The cause goes to the operator's log, and not to a caller who may be of another member.
impl From<Error> for hospes_proto::Refusal {
    fn from(error: Error) -> Self {
        tracing::error!(%error, "the audit log failed");
        Self::unavailable("the audit log is away; the service's log says why")
    }
}
