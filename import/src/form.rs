//! The forms that rows come in. A new kind of fact needs one entry in [`FORMS`], and the function
//! that reads its cells.

mod care;
mod staff;
mod will;

use hospes_store::{Detail, FactKind, RecordBody, RecordLabels, Stay, Treatment};

use crate::cells::{Cells, Fault};
pub(crate) use staff::STAFF;
pub(crate) use will::{BLOCKS, CONSENTS};

pub(crate) struct Form {
    /// The file's name, without its extension.
    pub(crate) name: &'static str,
    pub(crate) required: &'static [&'static str],
    pub(crate) optional: &'static [&'static str],
    pub(crate) holds: Holds,
}

#[derive(Clone, Copy)]
pub(crate) enum Holds {
    /// The columns patient, practitioner, start, end, via and key need no mention in the function.
    Facts(FactKind, fn(&Cells) -> Result<Detail, Fault>),
    Records,
    /// From the member's own patient numbers to global IDs.
    Ties,
}

/// In the order of loading.
pub(crate) const FORMS: &[Form] = &[
    PATIENTS,
    STAFF,
    STAYS,
    TREATMENTS,
    GPS,
    care::REFERRALS,
    care::VISITS,
    care::TEAMS,
    care::ASSIGNMENTS,
    care::TASKS,
    care::CONTRACTS,
    staff::LEAVE,
    staff::DELEGATIONS,
    staff::RIGHTS,
    staff::REVIEWS,
    BLOCKS,
    CONSENTS,
    RECORDS,
];

pub(crate) const PATIENTS: Form =
    Form { name: "patients", required: &["number", "patient"], optional: &[], holds: Holds::Ties };

pub(crate) const STAYS: Form = Form {
    name: "stays",
    required: &["patient", "department", "start"],
    optional: &["end"],
    holds: Holds::Facts(FactKind::Stay, stay),
};

pub(crate) const TREATMENTS: Form = Form {
    name: "treatments",
    required: &["treatment", "patient", "start"],
    optional: &["practitioner", "department", "end", "capacity", "via", "key"],
    holds: Holds::Facts(FactKind::Treatment, treatment),
};

const GPS: Form = Form {
    name: "gps",
    required: &["patient", "practitioner", "start"],
    optional: &["end", "via", "key"],
    holds: Holds::Facts(FactKind::Gp, |_| Ok(Detail::Gp)),
};

pub(crate) const RECORDS: Form = Form {
    name: "records",
    required: &["id", "patient", "domain"],
    optional: &[
        "treatment",
        "department",
        "discipline",
        "category",
        "time",
        "text",
        "file",
        "content_type",
    ],
    holds: Holds::Records,
};

impl Form {
    pub(crate) fn columns(&self) -> impl Iterator<Item = &'static str> + use<> {
        self.required.iter().chain(self.optional).copied()
    }
}

/// The name of the form that holds a kind of fact.
pub(crate) fn of_kind(kind: FactKind) -> &'static str {
    let holds = |form: &&Form| matches!(form.holds, Holds::Facts(held, _) if held == kind);
    FORMS.iter().find(holds).map_or(kind.name(), |form| form.name)
}

fn stay(cells: &Cells) -> Result<Detail, Fault> {
    Ok(Detail::Stay(Stay { department: cells.department("department")? }))
}

fn treatment(cells: &Cells) -> Result<Detail, Fault> {
    let (department, capacity) = (cells.department("department")?, cells.label("capacity")?);
    if department.is_empty() && cells.value("practitioner").is_none() {
        return Err(Fault::new("practitioner", "a treatment needs a practitioner or a department"));
    }
    if !matches!(capacity.as_str(), "" | "supervisor" | "executing") {
        return Err(Fault::new("capacity", "expected supervisor, executing or nothing"));
    }
    let treatment = cells.reference("treatment")?.to_owned();
    Ok(Detail::Treatment(Treatment { treatment, department, capacity }))
}

pub(crate) fn record(cells: &Cells) -> Result<(RecordLabels, RecordBody), Fault> {
    cells.required_label("domain")?;
    let labels = RecordLabels {
        domain: cells.domain("domain")?,
        treatment: cells.reference("treatment")?.to_owned(),
        department: cells.department("department")?,
        discipline: cells.label("discipline")?,
        category: cells.label("category")?,
    };
    let content_type = match (cells.name("content_type")?, cells.value("file")) {
        ("", Some(file)) => mime_guess::from_path(file).first_or_octet_stream().to_string(),
        (given, _) if given.is_empty() || given.parse::<mime_guess::Mime>().is_ok() => given.into(),
        _ => return Err(Fault::new("content_type", "expected a type such as application/pdf")),
    };
    let time = cells.dates.read("time", cells.value("time"), crate::dates::record_time)?;
    let text = cells.written("text").to_owned();
    Ok((labels, RecordBody { time, text, content_type }))
}
