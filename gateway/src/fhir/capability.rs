//! The CapabilityStatement of each base.

use serde_json::{Value, json};

use super::Base;
use crate::Gateway;

const GPAS: &str = "https://ths-greifswald.de/fhir/OperationDefinition/gpas";
const MII: &str = "https://www.medizininformatik-initiative.de/fhir/ext/mii-interface-module-pseudonymization/OperationDefinition";
const PIXM: &str = "https://profiles.ihe.net/ITI/PIXm/OperationDefinition";
const SECURITY: &str = "Every call needs a service account: a client certificate, or a token sent as a bearer token or as the password of HTTP Basic.";

pub(super) fn statement(gateway: &Gateway, base: Base) -> Value {
    let operation = |name, guide, id| json!({"name": name, "definition": format!("{guide}/{id}")});
    let rest = match base {
        Base::Main => json!({
            "mode": "server",
            "security": {"description": SECURITY},
            "resource": [{"type": "Patient", "operation": [operation("ihe-pix", PIXM, "IHE.PIXm.pix")]}],
            "interaction": [{"code": "batch"}],
            "operation": [
                operation("pseudonymize", MII, "Pseudonymize"),
                operation("get-pseudonym", MII, "GetPseudonym"),
                operation("de-pseudonymize", MII, "DePseudonymize"),
            ],
        }),
        Base::Gpas => json!({
            "mode": "server",
            "security": {"description": SECURITY},
            "operation": (["pseudonymize", "pseudonymizeAllowCreate", "dePseudonymize"]
                .map(|name| operation(name, GPAS, name))),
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
