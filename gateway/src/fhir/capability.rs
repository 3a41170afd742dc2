//! The CapabilityStatement of each base.

use serde_json::{Value, json};

use super::domain::Operation;
use super::{Base, gpas, mii};
use crate::Gateway;

const GPAS: &str = "https://ths-greifswald.de/fhir/OperationDefinition/gpas";
const MII: &str = "https://www.medizininformatik-initiative.de/fhir/ext/mii-interface-module-pseudonymization/OperationDefinition";
const PIX: &str = "https://profiles.ihe.net/ITI/PIXm/OperationDefinition/IHE.PIXm.pix";
const SECURITY: &str = "Every call needs a service account: a client certificate, or a token sent as a bearer token or as the password of HTTP Basic.";
const UPDATE: &str = "Only the conditional update of ITI-104. Identifiers are joined and never separated. No Patient is kept, so none can be read.";
const COMPUTED: &str = "In a domain that computes its pseudonyms, every valid original has one.";

pub(super) fn statement(gateway: &Gateway, base: Base) -> Value {
    let rest = match base {
        Base::Main => json!({
            "mode": "server",
            "security": {"description": SECURITY},
            "resource": [{
                "type": "Patient",
                "interaction": [{"code": "update", "documentation": UPDATE}],
                "versioning": "no-version",
                "conditionalUpdate": true,
                "conditionalDelete": "not-supported",
                "operation": [{"name": "ihe-pix", "definition": PIX}],
            }],
            "interaction": [{"code": "batch"}],
            "operation": mii::OPERATIONS.map(|(name, id, it)| operation(name, MII, id, it)),
        }),
        Base::Gpas => json!({
            "mode": "server",
            "security": {"description": SECURITY},
            "operation": gpas::OPERATIONS.map(|(name, it)| operation(name, GPAS, name, it)),
        }),
    };
    json!({
        "resourceType": "CapabilityStatement",
        "status": "active",
        "date": format!("{:.0}", gateway.started),
        "kind": "instance",
        "software": {"name": "Hospes", "version": env!("CARGO_PKG_VERSION")},
        "implementation": {
            "description": format!("The Hospes gateway of {}", gateway.home),
            "url": format!("{}{}", gateway.url, base.path()),
        },
        "fhirVersion": "4.0.1",
        "format": ["application/fhir+json", "application/fhir+xml"],
        "rest": [rest],
    })
}

fn operation(name: &str, guide: &str, id: &str, operation: Operation) -> Value {
    let documentation = match operation.needs() {
        Some((_, needs)) if operation == Operation::Get => format!("{needs} {COMPUTED}"),
        Some((_, needs)) => needs.into(),
        None => "It needs a parameter `reason`, or an account with a standing reason.".into(),
    };
    json!({"name": name, "definition": format!("{guide}/{id}"), "documentation": documentation})
}
