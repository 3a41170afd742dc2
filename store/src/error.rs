use std::io;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use hospes_crypto::KeyVersion;
use hospes_proto::Refusal;
use hospes_proto::v1::ErrorReason;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot open the database {}: {cause}; restore it, or check --home", path.display())]
    Open { path: PathBuf, cause: String },
    #[error("cannot create the database {}: {cause}", path.display())]
    Create { path: PathBuf, cause: io::Error },
    #[error(
        "{database} has schema version {found}, and this program knows up to {known}; upgrade Hospes"
    )]
    NewerSchema { database: String, found: u32, known: u32 },
    #[error(
        "{0} has an older schema; back it up, since the next command that opens it migrates it"
    )]
    OlderSchema(String),
    #[error(
        "{} needs a migration, and another process has it open; stop `hospes serve` and any other \
         command, back up the member's folder, and try again", .0.display()
    )]
    MigrationBlocked(PathBuf),
    #[error("{0}")]
    Settings(String),
    #[error(
        "cannot use {server}: {cause}; check the server, [postgresql] in hospes.toml, and secrets/postgresql-password"
    )]
    Away { server: String, cause: String },
    #[error(
        "{0} holds no member, or its user may not read it; check the URL, or take [postgresql] out \
         of hospes.toml and run `hospes store copy`"
    )]
    NoMember(String),
    #[error("{0} holds a member already, and is left as it is; name an empty database")]
    NotEmpty(String),
    #[error("{} is in use; stop `hospes serve`, and any other command", .0.display())]
    InUse(PathBuf),
    #[error("another writer is holding the database; try again when it has finished")]
    Busy,
    #[error("the disk is full, and nothing was changed; make room")]
    Full,
    #[error(
        "the disk has too little room for this, since its last part is kept for the audit log; \
         nothing was changed. Make room: a load needs twice the space that it adds"
    )]
    Reserve,
    #[error("{0} tasks are using the store, and no turn came in time; see what slows the database")]
    Crowded(usize),
    #[error("the database failed: {0}")]
    Database(String),
    #[error("the database holds a damaged {0}; restore it from a backup")]
    Damaged(&'static str),
    #[error("key version {0} changed its state during the request; try again")]
    KeyVersionChanged(KeyVersion),
    #[error("the record changed after the decision to release it; try again")]
    RecordChanged,
    #[error("another record of this load has the same id and differs; give each its own id")]
    DuplicateRecord,
    #[error("a record of another source has the same id; give each its own id")]
    RecordOfAnotherSource,
    #[error(
        "this identity is already joined to another patient; if they are one person, merge that \
         patient instead with `hospes patient merge`, and if not, undo it with `patient unmerge`"
    )]
    JoinedElsewhere,
    #[error("cannot copy the databases to or from the backup: {0}")]
    Dump(io::Error),
    #[error("cannot read the record's content: {0}")]
    Content(io::Error),
    #[error("audit entry {} cannot be read: {cause}; restore it from a backup", rows.start())]
    LogRows { rows: RangeInclusive<u64>, cause: String },
    #[error("cannot write the archive {}: {cause}; no entry is lost", path.display())]
    Archive { path: PathBuf, cause: io::Error },
    #[error(
        "the archive {} is not here; run this on the host that has it, or, if it is lost, put an \
         empty file in its place", .0.display()
    )]
    ArchiveElsewhere(PathBuf),
    #[error("the work was interrupted")]
    Interrupted,
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(rusqlite::ErrorCode::DatabaseBusy) => Self::Busy,
            Some(rusqlite::ErrorCode::DiskFull) => Self::Full,
            // Nothing but the guard of the reserve interrupts a statement.
            Some(rusqlite::ErrorCode::OperationInterrupted) => Self::Reserve,
            // Values are always bound, so SQLite's messages never quote one.
            _ => Self::Database(error.to_string()),
        }
    }
}

/// The cause goes to the operator's log, and not to a caller who may be of another member.
impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        if matches!(error, Error::KeyVersionChanged(_) | Error::RecordChanged) {
            return Self::new(ErrorReason::Changed, error);
        }
        tracing::error!(%error, "the store failed");
        Self::unavailable("the store is away; the service's log says why")
    }
}
