//! From security labels to a record's domain.

use serde_json::Value;

use super::element::Element;

/// HL7's sensitivity codes for mental and behavioural health.
const PSYCHIATRIC: [&str; 6] = ["PSY", "PSYTHPN", "MH", "BH", "COGN", "EMOTDIS"];

/// The labels that ask for no more than ordinary care, by the end of their system's name.
const ORDINARY: [(&str, &[&str]); 3] = [
    ("Confidentiality", &["U", "L", "M", "N"]),
    ("ActReason", &["HTEST", "TREAT"]),
    ("ObservationValue", &["SUBSETTED", "REDACTED", "UNCERTREL", "RELIABLE"]),
];

/// Of two that apply, the later one holds.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Domain {
    #[default]
    Somatic,
    /// Any label that is not known to be ordinary.
    Restricted,
    Psychiatric,
}

impl Domain {
    pub(super) fn of(resource: &Value) -> Self {
        let own = resource.at("meta").each("security").iter().map(Self::of_label);
        own.chain(resource.each("contained").iter().map(Self::of)).max().unwrap_or_default()
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Somatic => "somatic",
            Self::Restricted => "restricted",
            Self::Psychiatric => "psychiatric",
        }
    }

    pub(super) fn of_label(label: &Value) -> Self {
        let (system, code) = (label.text("system"), label.text("code"));
        if PSYCHIATRIC.contains(&code) {
            Self::Psychiatric
        } else if ORDINARY
            .iter()
            .any(|(name, codes)| system.ends_with(name) && codes.contains(&code))
        {
            Self::Somatic
        } else {
            Self::Restricted
        }
    }
}
