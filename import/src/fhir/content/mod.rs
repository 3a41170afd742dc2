//! What a record says: a resource's content, text and time, without what identifies anyone.
//!
//! Resources come in any order, so content is made in steps and without I/O. A [`Draft`] has lost
//! the elements that identify. Names leave it as people become known, and it is rendered again
//! whenever one of its references changes meaning.

mod charset;
mod html;
mod names;
mod redact;
mod render;
mod rtf;
mod strip;
mod summary;
#[cfg(test)]
mod tests;
mod time;
mod view;
mod wording;

use hospes_resource::json;
use hospes_tabular::time::Calendar;
use serde_json::Value;

use super::element::Element;
use crate::cells::Fault;
use names::Finder;
pub(super) use names::Names;

/// The types that become records.
pub(super) const CLINICAL: &[&str] = &[
    "AdverseEvent",
    "AllergyIntolerance",
    "CarePlan",
    "ClinicalImpression",
    "Composition",
    "Condition",
    "DetectedIssue",
    "DeviceUseStatement",
    "DiagnosticReport",
    "DocumentReference",
    "FamilyMemberHistory",
    "Flag",
    "Goal",
    "ImagingStudy",
    "Immunization",
    "Media",
    "MedicationAdministration",
    "MedicationDispense",
    "MedicationRequest",
    "MedicationStatement",
    "NutritionOrder",
    "Observation",
    "Procedure",
    "QuestionnaireResponse",
    "RiskAssessment",
    "ServiceRequest",
    "Specimen",
];

/// Of the Binaries that are written into one record, in Base64. A short resource could name a large
/// one many times. Those past the limit are reported as not available.
const MAX_INCLUDED_BYTES: usize = 128 << 20;

const DRAFT_VERSION: u8 = 1;

/// A keyed digest.
pub(super) type Digest<'a> = &'a dyn Fn(&str) -> [u8; 16];

/// One line of an export, whose decimals keep their digits.
pub(super) struct Resource(Value);

/// A clinical resource, Medication or Binary, without identifiers and ids of the source.
#[derive(Clone, PartialEq)]
pub(super) struct Draft(Value);

/// What one of a draft's references means.
#[derive(Clone, Copy)]
pub(super) enum Referent<'a> {
    /// Another record of the same patient.
    Record {
        resource_type: &'a str,
        id: &'a str,
    },
    /// A Medication or a Binary, which is written into the record.
    Included(&'a Draft),
    /// A person, a place or an encounter.
    Other,
    Unresolved,
}

pub(super) struct Rendered {
    pub(super) content: Vec<u8>,
    pub(super) text: String,
    /// For the `time` cell of a record. It may be empty.
    pub(super) time: String,
}

impl Resource {
    /// The error does not quote the line.
    pub(super) fn parse(line: &str) -> Result<Self, String> {
        let resource = json::read(line)?;
        if resource.text("resourceType").is_empty() {
            return Err(
                "this is not a FHIR resource, since it has no resourceType; a bulk export \
                        has one on each line"
                    .into(),
            );
        }
        Ok(Self(resource))
    }

    pub(super) fn json(&self) -> &Value {
        &self.0
    }
}

impl Draft {
    /// `link` is called for each reference to something that is not contained, and for an
    /// attachment's address as `{"reference": url}`. It gives the number under which the draft
    /// keeps the reference, or `None` to drop it.
    pub(super) fn of(
        resource: Resource,
        link: &mut dyn FnMut(&Value) -> Option<u32>,
    ) -> Result<Self, Fault> {
        strip::strip(resource.0, link).map(Self)
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        [&[DRAFT_VERSION], json::write(&self.0).as_slice()].concat()
    }

    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let text = str::from_utf8(bytes.strip_prefix(&[DRAFT_VERSION])?).ok()?;
        json::read_own(text).ok().map(Self)
    }

    /// Doing this again with the same names changes nothing.
    pub(super) fn remove_names(&mut self, names: &[&Names], digest: Digest) {
        redact::resource(&mut self.0, &Finder::new(names, digest));
    }

    /// `id` is the record's own, and starts with its type and a hyphen.
    pub(super) fn render<'a>(
        &self,
        id: &str,
        referent: &dyn Fn(u32) -> Referent<'a>,
        calendar: &Calendar,
    ) -> Rendered {
        let resource = render::resource(&self.0, id, referent);
        Rendered {
            content: json::write(&resource),
            text: summary::text(&resource),
            time: time::of(&resource, calendar),
        }
    }
}
