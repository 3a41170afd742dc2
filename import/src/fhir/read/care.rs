//! Who works where, and who cares for whom: roles, places, encounters and teams.

use hospes_crypto::Kind;
use serde_json::Value;

use super::{Reader, codes, department, is_modified, label};
use crate::cells::Fault;
use crate::fhir::cipher::{Key, Relation};
use crate::fhir::element::Element;
use crate::fhir::node::{
    Body, Encounter, Participant, Place, Presence, Progress, Reference, Role, Scale, Team,
};
use crate::sensitivity::place_codes;

/// The types of participant who take no part in the care, such as a referrer or an interpreter.
const BYSTANDERS: [&str; 5] = ["REF", "CALLBCK", "ESC", "translator", "emergency"];

impl Reader<'_> {
    pub(super) fn role(&mut self, role: &Value, aliases: &mut Vec<Key>) -> Result<Body, Fault> {
        let organization = self.place_reference(role, role.at("organization"));
        let practitioner = self.person_reference(Kind::Practitioner, role, role.at("practitioner"));
        aliases.extend(self.within([&organization, &practitioner]));
        let specialty = role.each("specialty").iter().find_map(Value::wording);
        Ok(Body::Role(Role {
            practitioner,
            organization,
            locations: role
                .each("location")
                .iter()
                .map(|at| self.place_reference(role, at))
                .collect(),
            role: label(role_name(role.each("code"))),
            discipline: label(specialty.unwrap_or_default()),
            period: self.period("period", role.at("period"))?,
            inactive: role.at("active") == false,
        }))
    }

    pub(super) fn place(&self, place: &Value, aliases: &mut Vec<Key>) -> Body {
        let [part_of, manager] = ["partOf", "managingOrganization"]
            .map(|name| self.place_reference(place, place.at(name)));
        aliases.extend(self.within([&part_of, &manager]));
        let (name, codes) = (department(place.text("name")), place_codes(place));
        Body::Place(Place { name, scale: scale(place), part_of, manager, codes })
    }

    pub(super) fn encounter(
        &mut self,
        encounter: &Value,
        aliases: &mut Vec<Key>,
    ) -> Result<Body, Fault> {
        let part_of = self.reference(encounter.at("partOf"));
        aliases.extend(self.within([&part_of]));
        let provider =
            encounter.get("serviceProvider").unwrap_or(encounter.at("managingOrganization"));
        let progress = match encounter.text("status") {
            // An episode only passes its labels on.
            _ if encounter.text("resourceType") != "Encounter" => Progress::DidNotHappen,
            "planned" | "cancelled" | "entered-in-error" => Progress::DidNotHappen,
            "arrived" | "triaged" | "in-progress" | "onleave" => Progress::UnderWay,
            _ => Progress::Over,
        };
        let mut locations = Vec::new();
        for at in encounter.each("location") {
            locations.push(Presence {
                location: self.place_reference(encounter, at.at("location")),
                progress: match at.text("status") {
                    _ if is_modified(at) => Some(Progress::DidNotHappen),
                    "" => None,
                    "active" => Some(Progress::UnderWay),
                    "completed" => Some(Progress::Over),
                    _ => Some(Progress::DidNotHappen),
                },
                period: self.period("location.period", at.at("period"))?,
                scale: scale(at),
            });
        }
        let mut participants = Vec::new();
        for participant in encounter.each("participant") {
            let types: Vec<_> = codes(participant.each("type")).collect();
            if types.is_empty() || !types.iter().all(|code| BYSTANDERS.contains(code)) {
                let one = self.participant(encounter, participant, "individual")?;
                participants.extend(
                    one.map(|it| Participant { supervises: types.contains(&"ATND"), ..it }),
                );
            }
        }
        Ok(Body::Encounter(Encounter {
            subject: self.person_reference(Kind::Patient, encounter, encounter.at("subject")),
            progress,
            period: self.period("period", encounter.at("period"))?,
            part_of,
            episodes: encounter.each("episodeOfCare").iter().map(|it| self.reference(it)).collect(),
            provider: self.place_reference(encounter, provider),
            locations,
            participants,
            codes: place_codes(encounter),
        }))
    }

    pub(super) fn team(&mut self, team: &Value) -> Result<Body, Fault> {
        let mut members = Vec::new();
        for participant in team.each("participant") {
            members.extend(self.participant(team, participant, "member")?);
        }
        Ok(Body::Team(Team {
            subject: self.person_reference(Kind::Patient, team, team.at("subject")),
            active: matches!(team.text("status"), "" | "active"),
            period: self.period("period", team.at("period"))?,
            members,
        }))
    }

    fn participant(
        &mut self,
        holder: &Value,
        one: &Value,
        name: &str,
    ) -> Result<Option<Participant>, Fault> {
        let who = self.person_reference(Kind::Practitioner, holder, one.at(name));
        let period = self.period("participant.period", one.at("period"))?;
        let is_unclear = is_modified(one) || who.is_absent();
        Ok(one.get(name).map(|_| Participant { who, period, supervises: false, is_unclear }))
    }

    /// The aliases by which a node is found from those that it belongs to.
    fn within<const N: usize>(&self, wholes: [&Reference; N]) -> impl Iterator<Item = Key> {
        let keys = wholes.into_iter().flat_map(|whole| whole.keys(self.cipher));
        keys.map(|key| self.cipher.related(Relation::IsWithin, key))
    }
}

fn scale(place: &Value) -> Scale {
    let mut types = codes(place.each("type")).chain(codes(place.each("physicalType")));
    if types.clone().any(|code| matches!(code, "bd" | "ro" | "co")) {
        Scale::PartOfUnit
    } else if types.any(|code| matches!(code, "dept" | "team" | "wa")) {
        Scale::Unit
    } else {
        Scale::Unknown
    }
}

fn role_name(concepts: &[Value]) -> &str {
    let mut codings = concepts.iter().flat_map(|concept| concept.each("coding"));
    let known = codings.find_map(|coding| {
        let taxonomy = coding.text("system") == "http://nucc.org/provider-taxonomy";
        match coding.text("code") {
            code if taxonomy && code.starts_with("20") => Some("physician"),
            code if taxonomy && (code.starts_with("163W") || code.starts_with("164W")) => {
                Some("nurse")
            }
            // HL7's own codes, and SNOMED CT's.
            "doctor" | "309343006" | "112247003" | "158965000" | "62247001" => Some("physician"),
            "nurse" | "106292003" | "224535009" => Some("nurse"),
            _ => None,
        }
    });
    known.or_else(|| concepts.iter().find_map(Value::wording)).unwrap_or("other")
}
