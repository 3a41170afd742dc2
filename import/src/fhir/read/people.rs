//! What a Patient, Practitioner or RelatedPerson says about who it is.

use hospes_crypto::{Kind, Scheme};
use jiff::SignedDuration;
use serde_json::Value;

use super::{Reader, codes, name};
use crate::cells::Fault;
use crate::fhir::cipher::{Key, Relation};
use crate::fhir::content::Names;
use crate::fhir::element::Element;
use crate::fhir::node::{Body, Individual, LinkType};

/// The first release passed over a longer number, and filed its holder under the resource's id.
const FIRST_RELEASE_BYTES: usize = 19;

/// What systems write in the place of an identifier that they do not have or will not give.
const NO_VALUE: [&str; 9] =
    ["", "-", "masked", "n/a", "none", "null", "redacted", "unk", "unknown"];

/// Each as `scheme:value`.
struct Identity {
    global: Option<String>,
    /// With its system.
    number: Option<(String, String)>,
    by_id: Option<String>,
}

impl Reader<'_> {
    pub(super) fn individual(
        &mut self,
        resource: &Value,
        aliases: &mut Vec<Key>,
    ) -> Result<Body, Fault> {
        let names = Names::of(resource, &|text| self.cipher.text(text.as_bytes()).0);
        let mut individual =
            Individual { names, inactive: resource.at("active") == false, ..Individual::default() };
        let kind = match resource.text("resourceType") {
            "Patient" => Kind::Patient,
            "Practitioner" => Kind::Practitioner,
            _ => return Ok(Body::Individual(individual)),
        };
        let Identity { global, number, by_id } = self.identity(resource)?;
        let mut person = |identifier: Option<String>| match identifier {
            Some(identifier) => self.person(kind, identifier),
            None => Ok(None),
        };
        let (number, system) = number.unzip();
        (individual.global, individual.by_id) = (person(global)?, person(by_id)?);
        individual.number = person(number)?.zip(system);
        let number = individual.number.as_ref().map(|(number, _)| *number);
        aliases
            .extend(individual.global.into_iter().chain(number).map(|it| self.cipher.person(it)));

        if kind == Kind::Practitioner {
            let names = resource.each("name").iter().filter(|it| self.is_current(it));
            individual.name = names.map(full_name).next().unwrap_or_default();
            let mut addresses = resource.each("telecom").iter().filter(|to| self.is_current(to));
            let email = addresses.find(|to| to.text("system") == "email");
            individual.email = name(&email.map_or("", |to| to.text("value")).to_lowercase());
        }
        for link in resource.each("link") {
            let link_type = match link.text("type") {
                "replaced-by" | "refer" => LinkType::ReplacedBy,
                "replaces" => LinkType::Replaces,
                "seealso" => LinkType::SeeAlso,
                _ => return Err(Fault::new("link", "expected the type of an R4 Patient's link")),
            };
            let other = self.person_reference(kind, resource, link.at("other"));
            if other.may_be(&["Patient"]) {
                aliases.extend(
                    other.keys(self.cipher).map(|it| self.cipher.related(Relation::LinksTo, it)),
                );
                individual.links.push((link_type, other));
            }
        }
        Ok(Body::Individual(individual))
    }

    fn identity(&self, resource: &Value) -> Result<Identity, Fault> {
        let (resource_type, id) = (resource.text("resourceType"), resource.text("id"));
        let (global, own) = (self.global_id(resource), self.own_number(resource)?);
        let value = own.map(|it| it.text("value"));
        let number = own.map(|it| (format!("text:{}", it.text("value")), name(it.text("system"))));
        let is_long = value.is_some_and(|value| value.len() > FIRST_RELEASE_BYTES);
        if global.is_some() || (number.is_some() && !is_long) {
            return Ok(Identity { global, number, by_id: None });
        }
        if let Some(uuid) =
            value.into_iter().chain([id]).find(|it| uuid::Uuid::try_parse(it).is_ok())
        {
            return Ok(Identity { global: Some(format!("uuid:{uuid}")), number, by_id: None });
        }
        // Marked, since another person's number may be the same.
        let (by_id, was_stored) = match self.source.name() {
            "" => (format!("text:#{id}"), id.len() < FIRST_RELEASE_BYTES),
            source => (format!("text:#{source}/{id}"), false),
        };
        // Blocks and passwords may hang on what the first release stored. Staff cannot be tied.
        let number = number.filter(|_| !was_stored || resource_type == "Patient");
        Ok(Identity {
            global: None,
            by_id: (number.is_none() || was_stored).then_some(by_id),
            number,
        })
    }

    /// Of an Identifier, a HumanName or a ContactPoint.
    pub(super) fn is_current(&self, element: &Value) -> bool {
        let period = self.period("period", element.at("period"));
        // One that was given today must count, whatever the clocks and time zones say.
        let latest_start =
            self.now.saturating_add(SignedDuration::from_hours(48)).unwrap_or(self.now);
        element.text("use") != "old"
            && period.is_ok_and(|it| {
                it.start <= Some(latest_start) && it.end.is_none_or(|end| self.now < end)
            })
    }

    pub(super) fn global_id(&self, resource: &Value) -> Option<String> {
        let preferred = match resource.text("resourceType") {
            "Patient" => self.settings.patient_scheme,
            _ => self.settings.practitioner_scheme,
        };
        let with_scheme =
            self.usable_identifiers(resource).filter_map(|id| match id.text("value") {
                value if value.starts_with("urn:uuid:") => Some((Scheme::Uuid, id)),
                _ => Some((Scheme::of_system(id.text("system"))?, id)),
            });
        let best = with_scheme.min_by_key(|&(scheme, id)| {
            (Some(scheme) != preferred, scheme == Scheme::Uuid, standing(id))
        });
        best.map(|(scheme, id)| format!("{scheme}:{}", id.text("value")))
    }

    pub(super) fn own_number<'r>(&self, resource: &'r Value) -> Result<Option<&'r Value>, Fault> {
        let own_system = self.settings.fhir.number_system(resource.text("resourceType"));
        let rank = |id: &Value| {
            let types: Vec<_> = codes(id.each("type")).collect();
            let is_national = Scheme::of_system(id.text("system")).is_some();
            match own_system {
                Some(system) => (id.text("system") == system).then_some(0),
                None if is_national || id.text("value").starts_with("urn:uuid:") => None,
                None if types.contains(&"MR") || id.at("type").text("text") == "MRN" => Some(0),
                None if types.iter().any(|code| matches!(*code, "PI" | "EI" | "PRN")) => Some(1),
                None => {
                    let is_usual =
                        id.text("use") == "usual" || resource.each("identifier").len() == 1;
                    (types.is_empty() && is_usual).then_some(2)
                }
            }
        };
        let ranked = self
            .usable_identifiers(resource)
            .filter_map(|id| Some(((rank(id)?, standing(id)), id)));
        let ranked: Vec<_> = ranked.collect();
        let Some(&(best, own)) = ranked.iter().min_by_key(|(rank, _)| rank) else {
            return Ok(None);
        };
        let differs =
            |other: &Value| ["system", "value"].iter().all(|part| other.at(part) != own.at(part));
        if ranked.iter().any(|&(rank, other)| rank == best && differs(other)) {
            let why = "numbers of several systems could be the member's own; name its system as \
                       patient_number_system or practitioner_number_system under [fhir] in hospes.toml";
            return Err(Fault::new("identifier", why));
        }
        Ok(Some(own))
    }

    fn usable_identifiers<'r>(&self, resource: &'r Value) -> impl Iterator<Item = &'r Value> {
        resource.each("identifier").iter().filter(|id| {
            let scheme = Scheme::of_system(id.text("system")).unwrap_or(Scheme::Text);
            let mut extensions =
                id.each("extension").iter().chain(id.at("_value").each("extension"));
            let is_absent = extensions.any(|it| it.text("url").ends_with("/data-absent-reason"));
            self.is_current(id) && !is_absent && !is_masked(scheme, id.text("value"))
        })
    }
}

/// Whether a value hides an identifier, or stands in for one: `xxx-xx-1234`, `***`, `000000000`.
pub(super) fn is_masked(scheme: Scheme, value: &str) -> bool {
    let value = value.trim().to_lowercase();
    let is_national = scheme != Scheme::Text;
    let digits: Vec<_> = value.chars().filter(char::is_ascii_digit).collect();
    // The last four digits are what is left of a masked one.
    let is_filler = digits.len() <= 4 || digits.iter().all(|digit| digits.first() == Some(digit));
    NO_VALUE.contains(&value.as_str())
        || ["**", "##", "•", "xxxx", "xxx-xx"].iter().any(|mask| value.contains(mask))
        || (is_national && (value.contains("xx") || is_filler))
}

/// Lower is better: the usual one comes first, and one that is for good before one that will end.
fn standing(identifier: &Value) -> (u8, bool) {
    let by_use = match identifier.text("use") {
        "usual" => 0,
        "official" => 1,
        "temp" | "secondary" => 3,
        _ => 2,
    };
    (by_use, identifier.at("period").get("end").is_some())
}

fn full_name(human_name: &Value) -> String {
    let parts = ["prefix", "given", "family"].iter().flat_map(|part| human_name.each(part));
    match human_name.text("text") {
        "" => name(&parts.filter_map(Value::as_str).collect::<Vec<_>>().join(" ")),
        text => name(text),
    }
}
