//! What a Consent says, before its references are resolved.

use hospes_crypto::Kind;
use serde_json::Value;

use super::reference::Target;
use super::{Reader, codes, is_modified, label};
use crate::cells::Fault;
use crate::fhir::content::CLINICAL;
use crate::fhir::element::Element;
use crate::fhir::node::{Actor, ActorRole, Body, Consent, Data, Effect, Provision};
use crate::fhir::security::Marks;

/// The system of an identifier whose value is a member's name.
const MEMBER_SYSTEM: &str = "urn:hospes:member";

const RECIPIENTS: [&str; 5] = ["IRCP", "PRCP", "TRC", "GRANTEE", "DELEGATEE"];
const CONTRIBUTORS: [&str; 14] = [
    "AMENDER", "AUT", "AUTHEN", "COAUTH", "ENT", "INF", "LA", "PRF", "PRIMAUTH", "REVIEWER",
    "SOURCE", "TRANS", "VERF", "WIT",
];

/// The scopes that are not about who may read. Any other may be.
const OTHER_SCOPES: [&str; 3] = ["adr", "research", "treatment"];

impl Reader<'_> {
    pub(super) fn consent(&mut self, consent: &Value) -> Result<Body, Fault> {
        let is_active = match consent.text("status") {
            "active" => true,
            "draft" | "proposed" | "rejected" | "inactive" | "entered-in-error" => false,
            _ => return Err(Fault::new("status", "expected the status of an R4 Consent")),
        };
        let scopes: Vec<_> = codes(consent.each("scope")).collect();
        let is_privacy = consent.get("scope").is_none() || scopes.contains(&"patient-privacy");
        let applies =
            is_active && (is_privacy || !scopes.iter().any(|it| OTHER_SCOPES.contains(it)));
        let rules: Vec<_> = codes(consent.each("policyRule")).collect();
        let opts = |way| rules.iter().any(|code| code.starts_with(way));
        let is_refuted = consent.each("verification").iter().any(|it| it.at("verified") == false);
        let provisions = consent.each("provision").iter().filter(|_| applies);
        Ok(Body::Consent(Box::new(Consent {
            patient: self.person_reference(Kind::Patient, consent, consent.at("patient")),
            applies,
            policy: opts("OPTOUT")
                .then_some(Effect::Deny)
                .or(opts("OPTIN").then_some(Effect::Permit)),
            is_qualified: is_refuted
                || !is_privacy
                || (rules.contains(&"OPTINR") && consent.get("provision").is_none()),
            provisions: provisions
                .map(|it| self.provision(consent, it))
                .collect::<Result<_, _>>()?,
        })))
    }

    fn provision(&mut self, consent: &Value, provision: &Value) -> Result<Provision, Fault> {
        let each = |name| provision.each(name).iter();
        // One with no code must still narrow its provision.
        let listed = |name| {
            let concept = |it: &Value| match it.each("coding") {
                [] => vec![it.text("code").to_owned()],
                codings => codings.iter().map(|coding| coding.text("code").into()).collect(),
            };
            each(name).flat_map(concept).collect::<Vec<String>>()
        };
        let class =
            |name: String| if CLINICAL.contains(&name.as_str()) { name } else { String::new() };
        let data_period = provision.get("dataPeriod").map(|it| self.period("dataPeriod", it));
        Ok(Provision {
            effect: match provision.text("type") {
                "permit" => Some(Effect::Permit),
                "deny" => Some(Effect::Deny),
                "" => None,
                _ => return Err(Fault::new("provision.type", "expected permit or deny")),
            },
            period: self.period("provision.period", provision.at("period"))?,
            actors: each("actor").map(|it| self.actor(consent, it)).collect(),
            actions: listed("action"),
            purposes: listed("purpose"),
            labels: each("securityLabel").map(Marks::of_label).collect(),
            classes: listed("class").into_iter().map(class).collect(),
            codes: listed("code"),
            data_period: data_period.transpose()?,
            data: each("data").map(|it| self.data(it)).collect(),
            modified: [provision]
                .into_iter()
                .chain(each("actor"))
                .chain(each("data"))
                .any(is_modified),
            nested: each("provision")
                .map(|it| self.provision(consent, it))
                .collect::<Result<_, _>>()?,
        })
    }

    fn actor(&mut self, consent: &Value, actor: &Value) -> Actor {
        let has_role = |roles: &[&str]| codes(actor.each("role")).any(|code| roles.contains(&code));
        let role = if has_role(&RECIPIENTS) || actor.get("role").is_none() {
            ActorRole::Recipient
        } else if has_role(&["CST"]) {
            ActorRole::Custodian
        } else if has_role(&CONTRIBUTORS) {
            ActorRole::Contributor
        } else {
            ActorRole::Unknown
        };
        let reference = actor.at("reference");
        let mut who = self.person_reference(Kind::Practitioner, consent, reference);
        if who.resource_type == "Organization" {
            who.display = self.place_reference(consent, reference).display;
        }
        let identifier = reference.at("identifier");
        let member = Some(identifier).filter(|it| it.text("system") == MEMBER_SYSTEM);
        let member = member.map(|it| label(it.text("value"))).filter(|name| is_member_name(name));
        Actor { role, who, member: member.unwrap_or_default() }
    }

    fn data(&self, data: &Value) -> Data {
        let record = match Target::of(data.at("reference")) {
            Target::Resource { resource_type, id, .. } if CLINICAL.contains(&resource_type) => {
                self.stored_id(resource_type, id)
            }
            _ => String::new(),
        };
        Data {
            meaning: label(data.text("meaning")),
            target: self.reference(data.at("reference")),
            record,
        }
    }
}

fn is_member_name(name: &str) -> bool {
    name == hospes_store::EVERY_PEER
        || name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
}
