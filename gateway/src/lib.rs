//! The interfaces that other systems call.
//!
//! A [`Gateway`] reads each standard's requests, checks the caller's [`Account`], and leaves the
//! work to a [`Backend`]: the member's [`Services`]. A [`Listener`] serves its routes, and any
//! others merged with them.

mod account;
mod admission;
mod authzen;
mod backend;
mod caller;
mod credential;
mod error;
mod fhir;
mod gateway;
mod grpc;
mod json;
mod listener;
mod refusals;
mod services;
mod settings;
mod tls;

pub use account::{Account, Right, UnknownRight};
pub use backend::{
    Access, Answers, Assignment, Backend, Batch, Doctor, PatientIdentifiers, RecordDescription,
    StoredDomain, StoredPseudonyms, Verdict,
};
pub use credential::Credential;
pub use error::Error;
pub use gateway::Gateway;
pub use listener::Listener;
pub use services::Services;
pub use settings::{Settings, SettingsError};
pub use tls::TlsError;
