//! Clinical resources, and the Medications and Binaries that they include.

use hospes_crypto::Kind;
use serde_json::Value;

use super::reference::{Target, contained};
use super::{Reader, codes};
use crate::cells::Fault;
use crate::fhir::content::{CLINICAL, Draft, Names, Resource};
use crate::fhir::element::Element;
use crate::fhir::node::{Body, Record, Reference, Span};
use crate::sensitivity;

/// When a record was made, best first. An onset comes last, since it may be years earlier.
const MADE_AT: [&str; 22] = [
    "/effectiveDateTime",
    "/effectiveInstant",
    "/effectivePeriod/start",
    "/performedDateTime",
    "/performedPeriod/start",
    "/authoredOn",
    "/occurrenceDateTime",
    "/occurrencePeriod/start",
    "/authored",
    "/recordedDate",
    "/createdDateTime",
    "/whenHandedOver",
    "/started",
    "/dateTime",
    "/date",
    "/dateAsserted",
    "/issued",
    "/created",
    "/collection/collectedDateTime",
    "/period/start",
    "/context/period/start",
    "/onsetDateTime",
];

impl Reader<'_> {
    pub(super) fn with_content(&mut self, resource: Resource) -> Result<(Body, Vec<u8>), Fault> {
        let json = resource.json();
        let codes = sensitivity::codes(json);
        if !CLINICAL.contains(&json.text("resourceType")) {
            let draft = Draft::of(resource, &mut |_| None)?.to_bytes();
            return Ok((Body::Included { codes, content: self.cipher.text(&draft) }, draft));
        }
        let about = json.get("patient").unwrap_or(json.at("subject"));
        let subject = self.person_reference(Kind::Patient, json, about);
        let names = self.names_in(json, about);
        let (encounters, in_error) = (self.encounters(json), is_in_error(json));
        let mut times = MADE_AT.iter().filter_map(|path| self.time("", json.pointer(path)?).ok());
        let time = times.next().unwrap_or(Span::default());
        let lasts = json
            .as_object()
            .into_iter()
            .flat_map(|it| it.keys())
            .any(|name| name.ends_with("eriod"));
        let is_about_a_patient = !about.is_null() && subject.may_be(&["Patient"]);

        let medication = json.at("medicationReference").clone();
        let mut links: Vec<Reference> = Vec::new();
        let draft = Draft::of(resource, &mut |reference| {
            let mut link = self.reference(reference);
            if *reference == medication {
                link.resource_type = "Medication".into();
            }
            let number = u32::try_from(links.len()).ok().filter(|_| link.key.is_some());
            links.extend(number.map(|_| link));
            number
        })?;
        let draft = draft.to_bytes();
        let (subject, content) = (is_about_a_patient.then_some(subject), self.cipher.text(&draft));
        let record =
            Record { subject, encounters, links, time, lasts, codes, in_error, names, content };
        Ok((Body::Record(record), draft))
    }

    /// The encounters and episodes of a resource, and of those that it contains.
    fn encounters(&self, resource: &Value) -> Vec<Reference> {
        let context = resource.at("context");
        let stated =
            [resource.each("encounter"), context.each("encounter"), resource.each("context")];
        let own = stated.into_iter().flatten().map(|it| self.reference(it));
        let inner = resource.each("contained").iter().flat_map(|it| self.encounters(it));
        own.filter(|it| it.key.is_some()).chain(inner).collect()
    }

    /// What the record itself tells of its patient, who may have no resource of their own.
    fn names_in(&self, record: &Value, subject: &Value) -> Names {
        let digest = |text: &str| self.cipher.text(text.as_bytes()).0;
        match (contained(record, subject), Target::of(subject)) {
            (Some(patient), _) => Names::of(patient, &digest),
            (None, Target::Identifier { value, .. }) => Names::of_identifier(&value, &digest),
            _ => Names::default(),
        }
    }
}

fn is_in_error(resource: &Value) -> bool {
    let statuses = ["status", "docStatus", "lifecycleStatus"].map(|name| resource.text(name));
    let verification = codes(resource.each("verificationStatus"));
    verification.chain(statuses).any(|status| status == "entered-in-error")
}
