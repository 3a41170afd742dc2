//! Loads a member's facts and records, with a local ID in the place of each global one.
//!
//! A table or a single write becomes rows of named cells in one of a few *forms*, such as `stays`.
//! FHIR becomes a graph, from which the same rows are derived. No error or report quotes a cell.

pub mod identifier;
pub mod sensitivity;

mod attachments;
mod cells;
mod dates;
mod fhir;
mod folder;
mod form;
mod load;
mod misnamed;
mod rejects;
mod report;
mod source;
mod table;
mod writer;

use hospes_crypto::{Kind, Scheme};
use hospes_store::{Lapse, PersonIds};
use hospes_tabular::time::Calendar;
use jiff::tz::TimeZone;
use zeroize::Zeroizing;

pub use fhir::FhirSettings;
pub use fhir::inspect::{GraphState, Protection, graph_states, protections};
pub use load::{Load, Mode};
pub use rejects::REJECTS_HEADER;
pub use report::{Gap, Note, Report, Tally};
pub use source::Source;
pub use writer::{Row, read_row, remove_row, write_row};

/// The member's IdP.
pub trait Issuer {
    /// One answer for each identifier, in order. They are written `scheme:value`, and there are
    /// at most [`MAX_BATCH`].
    fn issue(&mut self, kind: Kind, identifiers: &[&str]) -> Result<Vec<Issued>, IssuerError>;

    /// The key of a source's FHIR graph, from the parent key with this id, or from the present one
    /// if the id is empty.
    fn graph_key(&mut self, _: &Source, _id: &[u8], _salt: &[u8]) -> Result<GraphKey, IssuerError> {
        Err("FHIR cannot be loaded this way".into())
    }

    /// Writes these to the audit log. The load is kept only if that succeeds.
    fn record_lapses(&mut self, _: &Source, _: &[Lapse]) -> Result<(), IssuerError> {
        Err("a block cannot be ended this way".into())
    }
}

pub struct GraphKey {
    /// Of the key that it is derived from.
    pub parent_id: Vec<u8>,
    pub secret: Zeroizing<Vec<u8>>,
}

pub const MAX_BATCH: usize = 1000;
/// Long rows end a batch sooner.
const BATCH_BYTES: usize = 4 << 20;

/// A person's local IDs, or what is wrong with their identifier, in words that do not quote it.
pub type Issued = Result<PersonIds, String>;

/// A failure that is no identifier's fault.
pub type IssuerError = Box<dyn std::error::Error + Send + Sync>;

/// What a member's cells mean.
#[derive(Clone, Debug)]
pub struct Settings {
    pub member: String,
    pub calendar: Calendar,
    /// The schemes of identifiers that name none.
    pub patient_scheme: Option<Scheme>,
    pub practitioner_scheme: Option<Scheme>,
    /// The only domains that a row may name. Any, if this is empty.
    pub domains: Vec<String>,
    pub fhir: FhirSettings,
}

impl Settings {
    pub fn new(member: &str, zone: TimeZone) -> Self {
        let (member, calendar) = (member.to_owned(), Calendar::new(zone));
        Self {
            member,
            calendar,
            patient_scheme: None,
            practitioner_scheme: None,
            domains: Vec::new(),
            fhir: FhirSettings::default(),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The only kind that is the input's fault.
    #[error(transparent)]
    Input(#[from] hospes_tabular::Error),
    #[error("cannot get local IDs: {0}")]
    Issuer(IssuerError),
    #[error("cannot get the key to the FHIR that was loaded before: {0}")]
    GraphKey(IssuerError),
    #[error(
        "the FHIR that was loaded before is damaged; restore a backup, or load a full export with \
         --rebuild"
    )]
    DamagedGraph,
    #[error("cannot log the blocks that this load would end: {0}")]
    Log(IssuerError),
    #[error(transparent)]
    Store(#[from] hospes_store::Error),
    #[error("cannot write the rejects file: {0}")]
    Rejects(std::io::Error),
}

/// An error in the input that has no place yet.
fn invalid(file: &str, why: impl ToString) -> hospes_tabular::Error {
    hospes_tabular::Error::new(file, hospes_tabular::Cause::Value(why.to_string()))
}
