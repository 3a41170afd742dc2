//! What references point at: the people, places and encounters of an export.

use std::collections::HashMap;
use std::rc::Rc;

use hospes_crypto::Scheme;
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::element::Element;
use super::people::Someone;
use super::reference::{Target, identifier_key, own_key};
use super::rows::CLINICAL;
use super::security::Domain;
use crate::Settings;
use crate::cells::Fault;

pub(super) struct Directory<'a> {
    settings: &'a Settings,
    /// Under `Type/id` and each `Type?system|value`. `None` where several resources have the key.
    listed: HashMap<String, Option<Rc<Listed>>>,
    /// For each of the member's own numbers, whose it is. `None` if several people have it.
    numbers: HashMap<(String, String), Option<String>>,
}

struct Listed {
    key: String,
    what: What,
}

enum What {
    Someone(Someone),
    /// A PractitionerRole's practitioner.
    Role(Target),
    Place(Place),
    Encounter(Visit),
    Medication(String),
}

#[derive(Clone, Default)]
pub(super) struct Place {
    pub(super) name: String,
    /// Known to be a ward or a department, and so not a whole hospital.
    pub(super) is_unit: bool,
}

struct Visit {
    domain: Domain,
    place: Option<Target>,
}

/// What a record takes from its encounter.
#[derive(Default)]
pub(super) struct Inherited {
    pub(super) treatment: String,
    pub(super) domain: Domain,
    pub(super) place: Place,
}

impl<'a> Directory<'a> {
    pub(super) fn new(settings: &'a Settings) -> Self {
        Self { settings, listed: HashMap::new(), numbers: HashMap::new() }
    }

    pub(super) fn lists(resource_type: &str) -> bool {
        [
            "Patient",
            "Practitioner",
            "PractitionerRole",
            "Location",
            "Organization",
            "Encounter",
            "Medication",
        ]
        .contains(&resource_type)
    }

    pub(super) fn add(&mut self, resource: &Value) {
        let (resource_type, key) = (resource.text("resourceType"), own_key(resource));
        let mut what = match resource_type {
            "Patient" => What::Someone(Someone::read(resource, self.settings.patient_scheme)),
            "Practitioner" => {
                What::Someone(Someone::read(resource, self.settings.practitioner_scheme))
            }
            "PractitionerRole" => What::Role(Target::of(resource.at("practitioner"))),
            "Encounter" => {
                let location = resource.each("location").first().map(|at| at.at("location"));
                let place = location.or(resource.get("serviceProvider")).map(Target::of);
                What::Encounter(Visit { domain: Domain::of(resource), place })
            }
            "Medication" => What::Medication(resource.at("code").wording().unwrap_or("").into()),
            _ => What::Place(Place::read(resource)),
        };
        // An export may hold a resource twice, and the stricter label counts.
        if let (Some(domain), Some(Some(earlier))) = (what.domain_mut(), self.listed.get(&key)) {
            *domain = earlier.what.domain().max(*domain);
        }
        if let What::Someone(someone @ Someone { number: Some(number), .. }) = &what {
            let owner = someone.global.as_ref().unwrap_or(&key);
            let known = self.numbers.entry((resource_type.to_owned(), number.clone()));
            known.or_insert_with(|| Some(owner.clone())).take_if(|known| known != owner);
        }
        let listed = Rc::new(Listed { key: key.clone(), what });
        let identifiers = resource.each("identifier").iter().map(identifier_key);
        for key in identifiers.map(|key| format!("{resource_type}{key}")).chain([key]) {
            let slot = self.listed.entry(key).or_insert_with(|| Some(listed.clone()));
            *slot = slot.take().filter(|other| other.key == listed.key).map(|_| listed.clone());
        }
    }

    /// The id under which a resource is stored. Its own may be known to other systems, where it
    /// would join their data to this member's.
    pub(super) fn stored_id(&self, resource: &Value) -> Result<String, Fault> {
        match resource.text("id") {
            "" => Err(Fault::new("id", "the resource has no id")),
            _ => Ok(self.disguise(&own_key(resource))),
        }
    }

    /// The id of the record that a literal reference points at.
    pub(super) fn record_id(&self, reference: &Value) -> Option<String> {
        let Target { key, resource_type, .. } = Target::of(reference);
        let is_record = key.starts_with('/') && CLINICAL.contains(&resource_type.as_str());
        is_record.then(|| self.disguise(&format!("{resource_type}{key}")))
    }

    /// Whether no one else in the export has this person's number.
    pub(super) fn owns_number(&self, resource_type: &str, someone: &Someone) -> bool {
        let key = |number: &String| (resource_type.to_owned(), number.clone());
        someone.number.as_ref().is_none_or(|number| self.numbers.get(&key(number)) != Some(&None))
    }

    /// The identifier of the Patient or Practitioner that `element` refers to, and their resource.
    /// `None` if it refers to something else.
    pub(super) fn person(
        &self,
        resource_type: &str,
        (element, reference): (&'static str, &Value),
    ) -> Result<Option<(String, Option<&Someone>)>, Fault> {
        let mut target = &Target::of(reference);
        if let (Some(What::Role(practitioner)), "Practitioner") =
            (self.find("PractitionerRole", target), resource_type)
        {
            target = practitioner;
        }
        let national = || {
            let (system, value) = target.key.strip_prefix('?')?.split_once('|')?;
            Some(format!("{}:{value}", Scheme::of_system(system)?))
        };
        let may_be =
            target.resource_type.is_empty() || target.resource_type.starts_with(resource_type);
        let why = match self.find(resource_type, target) {
            Some(What::Someone(someone)) => {
                if someone.global.is_some() || self.owns_number(resource_type, someone) {
                    return Ok(Some((someone.identifier().to_owned(), Some(someone))));
                }
                "has no national identifier, and shares its number with another"
            }
            _ if target.key.is_empty() || !may_be => return Ok(None),
            _ if self.listed.contains_key(&[resource_type, &target.key].concat()) => {
                "could be any of several in the export; merge them at the source"
            }
            _ => match national() {
                Some(identifier) => return Ok(Some((identifier, None))),
                None => "is not in the export; include that type of resource",
            },
        };
        Err(Fault::new(element, format!("the {resource_type} that this refers to {why}")))
    }

    pub(super) fn itself(&self, resource: &Value) -> Option<&Someone> {
        match &self.listed.get(&own_key(resource))?.as_ref()?.what {
            What::Someone(someone) => Some(someone),
            _ => None,
        }
    }

    pub(super) fn place(&self, reference: &Value) -> Place {
        self.place_at(&Target::of(reference))
    }

    pub(super) fn medication(&self, reference: &Value) -> Option<&str> {
        match self.find("Medication", &Target::of(reference))? {
            What::Medication(name) => Some(name),
            _ => None,
        }
    }

    pub(super) fn encounter(&self, reference: &Value) -> Inherited {
        let target = Target::of(reference);
        let key = format!("Encounter{}", target.key);
        match self.listed.get(&key).map(Option::as_deref) {
            Some(Some(Listed { key, what: What::Encounter(visit) })) => Inherited {
                treatment: self.disguise(key),
                domain: visit.domain,
                place: visit.place.as_ref().map(|at| self.place_at(at)).unwrap_or_default(),
            },
            // It could be any of several, with any label.
            Some(_) => Inherited { domain: Domain::Restricted, ..Inherited::default() },
            None if target.key.starts_with('/') => {
                Inherited { treatment: self.disguise(&key), ..Inherited::default() }
            }
            None => Inherited::default(),
        }
    }

    fn place_at(&self, target: &Target) -> Place {
        match self.find("Location", target).or_else(|| self.find("Organization", target)) {
            Some(What::Place(place)) => place.clone(),
            _ => Place { name: department(&target.display), is_unit: false },
        }
    }

    fn find(&self, resource_type: &str, target: &Target) -> Option<&What> {
        let may_be = target.resource_type.is_empty() || target.resource_type == resource_type;
        let listed = self.listed.get(&[resource_type, &target.key].concat()).filter(|_| may_be)?;
        Some(&listed.as_ref()?.what)
    }

    fn disguise(&self, key: &str) -> String {
        let digest = Sha256::digest(format!("{} {key}", self.settings.member));
        let resource_type = key.split('/').next().unwrap_or_default();
        format!("{resource_type}-{}", hex::encode(&digest.0[..12]))
    }
}

impl What {
    fn domain(&self) -> Domain {
        match self {
            Self::Someone(Someone { domain, .. }) | Self::Encounter(Visit { domain, .. }) => {
                *domain
            }
            _ => Domain::default(),
        }
    }

    fn domain_mut(&mut self) -> Option<&mut Domain> {
        match self {
            Self::Someone(Someone { domain, .. }) | Self::Encounter(Visit { domain, .. }) => {
                Some(domain)
            }
            _ => None,
        }
    }
}

impl Place {
    fn read(resource: &Value) -> Self {
        let types = ["type", "physicalType"].iter().flat_map(|name| resource.each(name));
        let mut codes = types.flat_map(|one| one.each("coding")).map(|coding| coding.text("code"));
        let is_unit = codes.any(|code| matches!(code, "dept" | "team" | "wa"));
        Self { name: department(resource.text("name")), is_unit }
    }
}

/// A slash would make it another member's department.
fn department(name: &str) -> String {
    name.replace('/', "-")
}
