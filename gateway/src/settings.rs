//! The `[gateway]` table of a member's configuration.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use hospes_crypto::{Kind, Scheme};
use http::Uri;
use serde::{Deserialize, Serialize};

use hospes_federation::{ContextName, MemberName};

use crate::fhir::SystemSettings;

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields, default)]
pub struct Settings {
    /// The address by which other systems know the gateway, if that is not the card's host.
    pub(crate) url: Option<String>,
    /// Serves the CapabilityStatements and AuthZEN's metadata without a credential.
    pub(crate) open_metadata: bool,
    /// Turned off where browsers would ask the console's users to pick a certificate.
    pub(crate) ask_for_certificates: bool,
    pub(crate) tls: Option<OwnCertificate>,
    pub(crate) domains: BTreeMap<String, Domain>,
    pub(crate) systems: BTreeMap<String, SystemSettings>,
}

#[derive(Debug, thiserror::Error)]
pub enum SettingsError {
    #[error("gateway.url must look like https://host:port, with no path, query or fragment")]
    Url,
    #[error("gateway.domains.{0:?} names another member's context; use one of this member's")]
    ForeignDomain(String),
    #[error(
        "gateway.domains.{0:?} stores its pseudonyms, so it needs a context of its own; make one \
         with `hospes context add`"
    )]
    StoredInMainContext(String),
    #[error("gateway.systems.{uri:?} {remedy}")]
    System { uri: String, remedy: &'static str },
}

/// The hospital's own certificate, in place of the one from the member's CA.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct OwnCertificate {
    pub(crate) certificate: PathBuf,
    pub(crate) private_key: PathBuf,
}

/// A gPAS domain, which MII calls a pseudonymisation context.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Domain {
    pub(crate) context: ContextName,
    pub(crate) kind: Kind,
    pub(crate) scheme: Scheme,
    #[serde(default, skip_serializing_if = "Pseudonyms::is_computed")]
    pub(crate) pseudonyms: Pseudonyms,
}

/// How a domain comes by its pseudonyms.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Pseudonyms {
    /// The original's local ID in the context.
    #[default]
    Computed,
    /// Random, with one for each original.
    Stored,
    /// Random, with any number for each original.
    Multiple,
}

impl Pseudonyms {
    fn is_computed(&self) -> bool {
        *self == Self::Computed
    }
}

impl Settings {
    pub fn url(&self) -> Option<&str> {
        self.url.as_deref().map(|url| url.trim_end_matches('/'))
    }

    pub fn has_own_certificate(&self) -> bool {
        self.tls.is_some()
    }

    pub fn own_certificate(&self, home: &Path) -> Option<PathBuf> {
        self.tls.as_ref().map(|own| home.join(&own.certificate))
    }

    pub fn own_private_key(&self, home: &Path) -> Option<PathBuf> {
        self.tls.as_ref().map(|own| home.join(&own.private_key))
    }

    pub fn check(&self, member: &MemberName) -> Result<(), SettingsError> {
        if !self.url.as_deref().is_none_or(is_https_origin) {
            return Err(SettingsError::Url);
        }
        if let Some((name, _)) = self.domains.iter().find(|(_, it)| it.context.member() != member) {
            return Err(SettingsError::ForeignDomain(name.clone()));
        }
        // Its rows would tell a thief of the database which patients take part.
        let is_exposed = |it: &Domain| it.context.is_main() && !it.pseudonyms.is_computed();
        if let Some((name, _)) = self.domains.iter().find(|(_, it)| is_exposed(it)) {
            return Err(SettingsError::StoredInMainContext(name.clone()));
        }
        self.check_systems()
    }
}

fn is_https_origin(url: &str) -> bool {
    let is_origin = |uri: Uri| uri.scheme_str() == Some("https") && uri.path() == "/";
    !url.contains(['?', '#', '@']) && url.parse().is_ok_and(is_origin)
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            url: None,
            open_metadata: false,
            ask_for_certificates: true,
            tls: None,
            domains: BTreeMap::new(),
            systems: BTreeMap::new(),
        }
    }
}
