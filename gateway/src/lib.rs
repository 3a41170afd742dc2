//! The interfaces that other systems call.
//!
//! A [`Gateway`] reads each standard's requests, checks the caller's [`Account`], and leaves the
//! work to a [`Backend`]. A [`Listener`] serves its routes, and any others merged with them.

mod account;
mod authzen;
mod backend;
mod caller;
mod context;
mod credential;
mod error;
mod fhir;
mod gateway;
mod json;
mod listener;
mod settings;
mod tls;

pub use account::{Account, Right};
pub use backend::{Access, Backend, Batch, Doctor, RecordDescription, Verdict};
pub use context::{BadContext, Context};
pub use credential::Credential;
pub use error::{Error, Reason};
pub use gateway::Gateway;
pub use listener::Listener;
pub use settings::{Settings, SettingsError};
pub use tls::TlsError;
