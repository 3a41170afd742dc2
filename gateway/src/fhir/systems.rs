//! What FHIR's system URIs stand for.

use hospes_crypto::Scheme;

use crate::Context;
use crate::settings::{Settings, System};

const CONTEXT_PREFIX: &str = "urn:hospes:context:";

impl System {
    /// What a URI means at every member.
    pub(crate) fn built_in(uri: &str) -> Option<Self> {
        if let Some(context) = uri.strip_prefix(CONTEXT_PREFIX) {
            return context.parse().ok().map(Self::Context);
        }
        let scheme = Scheme::ALL.into_iter().find(|scheme| official_uris(*scheme).contains(&uri));
        scheme.map(Self::Scheme)
    }
}

impl Settings {
    pub(super) fn system(&self, uri: &str) -> Option<System> {
        System::built_in(uri).or_else(|| self.systems.get(uri).cloned())
    }

    /// The hospital's own name for a context, or else the built-in one.
    pub(super) fn context_uri(&self, context: &Context) -> String {
        let configured = self.configured_uris(System::Context(context.clone())).next();
        configured.map_or_else(|| format!("{CONTEXT_PREFIX}{context}"), str::to_owned)
    }

    /// The official systems of a scheme, or else the hospital's own.
    pub(super) fn scheme_uris(&self, scheme: Scheme) -> Vec<&str> {
        match official_uris(scheme) {
            [] => self.configured_uris(System::Scheme(scheme)).collect(),
            official => official.to_vec(),
        }
    }

    fn configured_uris(&self, wanted: System) -> impl Iterator<Item = &str> {
        let matching = self.systems.iter().filter(move |(_, system)| **system == wanted);
        matching.map(|(uri, _)| uri.as_str())
    }
}

fn official_uris(scheme: Scheme) -> &'static [&'static str] {
    match scheme {
        Scheme::Text | Scheme::Uuid | Scheme::Shared => &[],
        Scheme::UsSsn => &["http://hl7.org/fhir/sid/us-ssn"],
        Scheme::UsNpi => &["http://hl7.org/fhir/sid/us-npi"],
        Scheme::BeNiss => &["https://www.ehealth.fgov.be/standards/fhir/core/NamingSystem/ssin"],
        Scheme::FiHetu => &["urn:oid:1.2.246.21"],
        Scheme::NoFnr => &["urn:oid:2.16.578.1.12.4.1.4.1", "urn:oid:2.16.578.1.12.4.1.4.2"],
        Scheme::NlBsn => &["http://fhir.nl/fhir/NamingSystem/bsn"],
        Scheme::SePnr => &[
            "http://electronichealth.se/identifier/personnummer",
            "http://electronichealth.se/identifier/samordningsnummer",
            "urn:oid:1.2.752.129.2.1.3.1",
            "urn:oid:1.2.752.129.2.1.3.3",
        ],
        Scheme::DkCpr => &["urn:oid:1.2.208.176.1.2"],
        Scheme::UkNhs => &["https://fhir.nhs.uk/Id/nhs-number"],
    }
}
