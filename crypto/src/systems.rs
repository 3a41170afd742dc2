//! The URIs by which FHIR names each scheme's register.

use crate::Scheme;

impl Scheme {
    /// The scheme that an identifier's `system` stands for. An OID may lack its `urn:oid:`.
    pub fn of_system(system: &str) -> Option<Self> {
        let names = |uri: &&str| *uri == system || uri.strip_prefix("urn:oid:") == Some(system);
        Self::ALL.into_iter().find(|it| it.systems().iter().chain(it.other_systems()).any(names))
    }

    /// The preferred names. Where there are two, the number itself says which register it is from.
    pub fn systems(self) -> &'static [&'static str] {
        match self {
            Self::Text | Self::Uuid | Self::Shared => &[],
            Self::UsSsn => &["http://hl7.org/fhir/sid/us-ssn"],
            Self::UsNpi => &["http://hl7.org/fhir/sid/us-npi"],
            Self::BeNiss => &["https://www.ehealth.fgov.be/standards/fhir/core/NamingSystem/ssin"],
            Self::FiHetu => &["urn:oid:1.2.246.21"],
            Self::NoFnr => &["urn:oid:2.16.578.1.12.4.1.4.1", "urn:oid:2.16.578.1.12.4.1.4.2"],
            Self::NlBsn => &["http://fhir.nl/fhir/NamingSystem/bsn"],
            Self::SePnr => &[
                "http://electronichealth.se/identifier/personnummer",
                "http://electronichealth.se/identifier/samordningsnummer",
            ],
            Self::DkCpr => &["urn:oid:1.2.208.176.1.2"],
            Self::UkNhs => &["https://fhir.nhs.uk/Id/nhs-number"],
        }
    }

    fn other_systems(self) -> &'static [&'static str] {
        match self {
            Self::UsSsn => &["urn:oid:2.16.840.1.113883.4.1"],
            Self::UsNpi => &["urn:oid:2.16.840.1.113883.4.6"],
            Self::SePnr => &["urn:oid:1.2.752.129.2.1.3.1", "urn:oid:1.2.752.129.2.1.3.3"],
            _ => &[],
        }
    }
}
