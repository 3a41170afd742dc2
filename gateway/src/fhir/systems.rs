//! What FHIR's system URIs stand for.

use hospes_crypto::Scheme;
use hospes_federation::ContextName;

use crate::settings::{Settings, System};

const CONTEXT_PREFIX: &str = "urn:hospes:context:";

impl System {
    /// What a URI means at every member.
    pub(crate) fn built_in(uri: &str) -> Option<Self> {
        if let Some(context) = uri.strip_prefix(CONTEXT_PREFIX) {
            return context.parse().ok().map(Self::Context);
        }
        Scheme::of_system(uri).map(Self::Scheme)
    }
}

impl Settings {
    pub(super) fn system(&self, uri: &str) -> Option<System> {
        System::built_in(uri).or_else(|| self.systems.get(uri).cloned())
    }

    /// The hospital's own name for a context, or else the built-in one.
    pub(super) fn context_uri(&self, context: &ContextName) -> String {
        let configured = self.configured_uris(System::Context(context.clone())).next();
        configured.map_or_else(|| format!("{CONTEXT_PREFIX}{context}"), str::to_owned)
    }

    /// The official systems of a scheme, or else the hospital's own.
    pub(super) fn scheme_uris(&self, scheme: Scheme) -> Vec<&str> {
        match scheme.systems() {
            [] => self.configured_uris(System::Scheme(scheme)).collect(),
            official => official.to_vec(),
        }
    }

    fn configured_uris(&self, wanted: System) -> impl Iterator<Item = &str> {
        let matching = self.systems.iter().filter(move |(_, system)| **system == wanted);
        matching.map(|(uri, _)| uri.as_str())
    }
}
