//! The `[gateway]` table of a member's configuration.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use hospes_crypto::{Kind, Scheme};
use http::Uri;
use serde::{Deserialize, Serialize};

use hospes_federation::{ContextName, MemberName};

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
    pub(crate) systems: BTreeMap<String, System>,
}

#[derive(Debug, thiserror::Error)]
pub enum SettingsError {
    #[error("gateway.url must look like https://host:port, with no path, query or fragment")]
    Url,
    #[error("gateway.domains.{0:?} names another member's context; use one of this member's")]
    ForeignDomain(String),
    #[error("gateway.systems.{0:?} must be an absolute URI, with no space, comma or |")]
    BadSystem(String),
    #[error("gateway.systems.{0:?} has another, fixed meaning; remove it")]
    ReservedSystem(String),
    #[error(
        "gateway.systems.{0:?} shares its scheme with another system, so one number in both \
         would be one person; keep one"
    )]
    SharedScheme(String),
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
}

/// What a FHIR system URI stands for.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum System {
    Scheme(Scheme),
    Context(ContextName),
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
        for (uri, system) in &self.systems {
            if !uri.contains(':') || uri.contains(|c: char| c.is_whitespace() || ",|".contains(c)) {
                return Err(SettingsError::BadSystem(uri.clone()));
            }
            if System::built_in(uri).is_some_and(|fixed| fixed != *system) {
                return Err(SettingsError::ReservedSystem(uri.clone()));
            }
            let is_free_form = matches!(system, System::Scheme(Scheme::Text | Scheme::Shared));
            if is_free_form && self.systems.iter().any(|(other, it)| other != uri && it == system) {
                return Err(SettingsError::SharedScheme(uri.clone()));
            }
        }
        Ok(())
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
