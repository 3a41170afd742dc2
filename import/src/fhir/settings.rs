//! The `[fhir]` table of a member's settings.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct FhirSettings {
    /// The system of the member's own patient numbers. Without it, their type tells.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub patient_number_system: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub practitioner_number_system: Option<String>,
    /// The other members from which the practitioners of imported posts and treatments may come.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub via: Vec<String>,
    /// The addresses of the member's own servers. If there are any, a reference to another server
    /// does not resolve.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub base_urls: Vec<String>,
}

impl FhirSettings {
    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }

    pub(super) fn number_system(&self, resource_type: &str) -> Option<&str> {
        match resource_type {
            "Patient" => self.patient_number_system.as_deref(),
            _ => self.practitioner_number_system.as_deref(),
        }
    }
}
