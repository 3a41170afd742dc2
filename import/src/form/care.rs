//! The forms of relationships beyond stays and treatments.

use hospes_store::{Contract, Detail, FactKind, Referral, Task, Team};

use super::{Form, Holds};
use crate::cells::{Cells, Fault};

pub(super) const REFERRALS: Form = Form {
    name: "referrals",
    required: &["patient", "start"],
    optional: &["practitioner", "department", "domain", "end", "via", "key"],
    holds: Holds::Facts(FactKind::Referral, |cells| referral(cells).map(Detail::Referral)),
};

pub(super) const VISITS: Form = Form {
    name: "visits",
    required: &["patient", "start", "end"],
    optional: &["practitioner", "department", "domain", "via", "key"],
    holds: Holds::Facts(FactKind::Visit, visit),
};

pub(super) const TEAMS: Form = Form {
    name: "teams",
    required: &["team", "practitioner", "start"],
    optional: &["end", "via", "key"],
    holds: Holds::Facts(FactKind::TeamMember, |cells| team(cells).map(Detail::TeamMember)),
};

pub(super) const ASSIGNMENTS: Form = Form {
    name: "assignments",
    required: &["team", "patient", "start"],
    optional: &["domain", "end", "key"],
    holds: Holds::Facts(FactKind::TeamPatient, |cells| team(cells).map(Detail::TeamPatient)),
};

pub(super) const TASKS: Form = Form {
    name: "tasks",
    required: &["treatment", "patient", "practitioner", "start"],
    optional: &["task", "document", "end", "via", "key"],
    holds: Holds::Facts(FactKind::Task, task),
};

pub(super) const CONTRACTS: Form = Form {
    name: "contracts",
    required: &["contract", "member", "start"],
    optional: &["domains", "disciplines", "patient", "end"],
    holds: Holds::Facts(FactKind::Contract, contract),
};

fn referral(cells: &Cells) -> Result<Referral, Fault> {
    let department = cells.department("department")?;
    if department.is_empty() && cells.value("practitioner").is_none() {
        return Err(Fault::new("practitioner", "the row needs a practitioner or a department"));
    }
    Ok(Referral { department, domain: cells.domain("domain")? })
}

fn visit(cells: &Cells) -> Result<Detail, Fault> {
    // A visit that never ended would open the patient for ever.
    cells.value("end").ok_or_else(|| Fault::empty("end"))?;
    referral(cells).map(Detail::Visit)
}

fn team(cells: &Cells) -> Result<Team, Fault> {
    Ok(Team { team: cells.required_label("team")?, domain: cells.domain("domain")? })
}

fn task(cells: &Cells) -> Result<Detail, Fault> {
    cells.required_name("treatment")?;
    let task = cells.label("task")?;
    if !matches!(task.as_str(), "" | "write" | "sign") {
        return Err(Fault::new("task", "expected write, sign or nothing"));
    }
    let (treatment, document) = (cells.reference("treatment")?, cells.reference("document")?);
    Ok(Detail::Task(Task { treatment: treatment.into(), task, document: document.into() }))
}

fn contract(cells: &Cells) -> Result<Detail, Fault> {
    let (domains, disciplines) = (cells.labels("domains")?, cells.labels("disciplines")?);
    if domains.is_empty() && disciplines.is_empty() {
        return Err(Fault::new("domains", "a contract needs domains or disciplines"));
    }
    domains.iter().try_for_each(|domain| cells.check_domain("domains", domain))?;
    let member = match cells.members("member")?.as_slice() {
        [peer] if peer != cells.member => peer.clone(),
        _ => return Err(Fault::new("member", "expected the name of one other member")),
    };
    let name = cells.required_label("contract")?;
    Ok(Detail::Contract(Contract { name, member, domains, disciplines }))
}
