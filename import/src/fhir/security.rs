//! From security labels to a record's domain.

use std::ops::BitOrAssign;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::element::Element;
use crate::sensitivity::Finding;

/// HL7's sensitivity codes for mental and behavioural health.
const PSYCHIATRIC: [&str; 6] = ["PSY", "PSYTHPN", "MH", "BH", "COGN", "EMOTDIS"];

/// The labels that say nothing about who may read, by the end of their system's name.
const NEUTRAL: [(&str, &[&str]); 2] = [
    ("ActReason", &["HTEST", "TREAT"]),
    ("ObservationValue", &["SUBSETTED", "REDACTED", "UNCERTREL", "RELIABLE"]),
];

const CONFIDENTIALITY_SYSTEMS: [&str; 2] = ["Confidentiality", "2.16.840.1.113883.5.25"];

/// All that protects something. Marks add up, and none takes another away.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Marks {
    pub(super) confidentiality: Option<Confidentiality>,
    pub(super) psychiatric: bool,
    /// Another sensitive topic, or a label that is not known here.
    pub(super) sensitive: bool,
    /// It rests on something that is missing, and could have any label.
    pub(super) unresolved: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Confidentiality {
    BelowNormal,
    Normal,
    Restricted,
    VeryRestricted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Domain {
    Somatic,
    Restricted,
    Psychiatric,
}

impl Marks {
    pub(super) const UNRESOLVED: Self =
        Self { confidentiality: None, psychiatric: false, sensitive: false, unresolved: true };

    /// The labels of a resource and of those that it contains, wherever R4 puts them.
    pub(super) fn of(resource: &Value) -> Self {
        let mut marks = Self::default();
        resource
            .at("meta")
            .each("security")
            .iter()
            .for_each(|label| marks |= Self::of_label(label));
        for concept in resource.each("securityLabel") {
            match concept.each("coding") {
                [] => marks.sensitive = true,
                labels => labels.iter().for_each(|label| marks |= Self::of_label(label)),
            }
        }
        if let Some(code) = resource.get("confidentiality") {
            marks |= Self::of_confidentiality(code.as_str().unwrap_or_default());
        }
        resource.each("contained").iter().for_each(|inner| marks |= Self::of(inner));
        marks
    }

    pub(super) fn of_label(label: &Value) -> Self {
        let (system, code) = (label.text("system"), label.text("code"));
        if PSYCHIATRIC.contains(&code) {
            Self { psychiatric: true, ..Self::default() }
        } else if CONFIDENTIALITY_SYSTEMS.iter().any(|name| system.ends_with(name)) {
            Self::of_confidentiality(code)
        } else {
            let neutral =
                |(name, codes): &(&str, &[&str])| system.ends_with(name) && codes.contains(&code);
            Self { sensitive: !NEUTRAL.iter().any(neutral), ..Self::default() }
        }
    }

    pub(super) fn of_finding(finding: &Finding) -> Self {
        let psychiatric = finding.is_psychiatric;
        Self { psychiatric, sensitive: !psychiatric, ..Self::default() }
    }

    pub(super) fn domain(self) -> Domain {
        let is_confidential = self.confidentiality > Some(Confidentiality::Normal);
        if self.psychiatric {
            Domain::Psychiatric
        } else if is_confidential || self.sensitive || self.unresolved {
            Domain::Restricted
        } else {
            Domain::Somatic
        }
    }

    fn of_confidentiality(code: &str) -> Self {
        let confidentiality = match code {
            "U" | "L" | "M" => Confidentiality::BelowNormal,
            "N" => Confidentiality::Normal,
            "R" => Confidentiality::Restricted,
            "V" => Confidentiality::VeryRestricted,
            _ => return Self { sensitive: true, ..Self::default() },
        };
        Self { confidentiality: Some(confidentiality), ..Self::default() }
    }
}

impl BitOrAssign for Marks {
    fn bitor_assign(&mut self, other: Self) {
        self.confidentiality = self.confidentiality.max(other.confidentiality);
        self.psychiatric |= other.psychiatric;
        self.sensitive |= other.sensitive;
        self.unresolved |= other.unresolved;
    }
}

impl Domain {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Somatic => "somatic",
            Self::Restricted => "restricted",
            Self::Psychiatric => "psychiatric",
        }
    }
}
