//! The rows that people record or end by hand.
//!
//! They are in the state database, so that they never wait for a load and no load can touch them.
//! A [`Snapshot`](crate::Snapshot) lays them over the loaded rows whenever it reads.

mod amendment;
mod counts;
mod editions;
mod overlay;
mod people;
mod row;

pub use amendment::Amendment;
pub(crate) use overlay::Overlay;
pub(crate) use people::main_versions;
pub use row::StoredFact;

/// The `kind` of a row that removes a record. Any other has that of its fact.
const RECORD: &str = "record";
