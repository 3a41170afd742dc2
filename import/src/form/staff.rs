//! The forms of what staff hold, lend and lose.

use hospes_store::{Delegation, Detail, ExceptionKind, FactKind, Leave, Post, Review, Right};
use jiff::SignedDuration;

use super::{Form, Holds};
use crate::cells::{Cells, Fault};

/// A leap year, and the hour by which two days in different years can differ in summer time.
const LONGEST_EXTERNAL_PERIOD: SignedDuration = SignedDuration::from_hours(366 * 24 + 1);

pub(crate) const STAFF: Form = Form {
    name: "staff",
    required: &["practitioner", "role", "start"],
    optional: &["end", "user", "name", "department", "discipline", "via", "attributes"],
    holds: Holds::Facts(FactKind::Post, post),
};

pub(super) const LEAVE: Form = Form {
    name: "leave",
    required: &["practitioner", "start"],
    optional: &["role", "department", "end", "key"],
    holds: Holds::Facts(FactKind::Leave, leave),
};

pub(super) const DELEGATIONS: Form = Form {
    name: "delegations",
    required: &["delegator", "practitioner", "start"],
    optional: &["capacity", "end", "via", "key"],
    holds: Holds::Facts(FactKind::Delegation, delegation),
};

pub(super) const RIGHTS: Form = Form {
    name: "rights",
    required: &["practitioner", "right", "start"],
    optional: &["end", "key"],
    holds: Holds::Facts(FactKind::Right, right),
};

pub(super) const REVIEWS: Form = Form {
    name: "reviews",
    required: &["practitioner", "outcome", "reviewer", "start"],
    optional: &["role", "right"],
    holds: Holds::Facts(FactKind::Review, review),
};

fn post(cells: &Cells) -> Result<Detail, Fault> {
    let post = Post {
        role: cells.required_label("role")?,
        user: cells.name("user")?.to_owned(),
        name: cells.name("name")?.to_owned(),
        department: cells.department("department")?,
        discipline: cells.label("discipline")?,
        attributes: cells.labels("attributes")?.iter().map(|it| attribute(it)).collect(),
    };
    if post.is_external() && !cells.entry.withdrawn {
        let period = cells.period()?;
        if period.end.is_none_or(|end| end.duration_since(period.start) > LONGEST_EXTERNAL_PERIOD) {
            return Err(Fault::new("end", "an external's period must end within a year"));
        }
    }
    Ok(Detail::Post(post))
}

/// A policy that forbids `trainee` must not miss `trainee = yes`.
fn attribute(written: &str) -> String {
    match written.split_once('=').map(|(name, value)| (name.trim(), value.trim())) {
        None => written.into(),
        Some((name, "yes" | "true")) => name.into(),
        Some((name, value)) => format!("{name}={value}"),
    }
}

fn leave(cells: &Cells) -> Result<Detail, Fault> {
    let (role, department) = (cells.label("role")?, cells.department("department")?);
    Ok(Detail::Leave(Leave { role, department }))
}

fn delegation(cells: &Cells) -> Result<Detail, Fault> {
    let substitute = match cells.label("capacity")?.as_str() {
        "" | "delegate" => false,
        "substitute" => true,
        _ => return Err(Fault::new("capacity", "expected delegate, substitute or nothing")),
    };
    let delegator = cells.delegator.ok_or_else(|| Fault::empty("delegator"))?;
    Ok(Detail::Delegation(Delegation { delegator, substitute }))
}

fn right(cells: &Cells) -> Result<Detail, Fault> {
    Ok(Detail::Right(Right { to: right_if_any(cells)?.ok_or_else(|| Fault::empty("right"))? }))
}

fn right_if_any(cells: &Cells) -> Result<Option<ExceptionKind>, Fault> {
    let unknown = || Fault::new("right", "expected opening, emergency or overrule");
    match cells.label("right")?.as_str() {
        "" => Ok(None),
        name => ExceptionKind::named(name).map(Some).ok_or_else(unknown),
    }
}

fn review(cells: &Cells) -> Result<Detail, Fault> {
    let revoked = match cells.required_label("outcome")?.as_str() {
        "confirm" => false,
        "revoke" => true,
        _ => return Err(Fault::new("outcome", "expected confirm or revoke")),
    };
    let (role, right) = (cells.label("role")?, right_if_any(cells)?);
    let reviewer = cells.required_name("reviewer")?.into();
    Ok(Detail::Review(Review { role, right, revoked, reviewer }))
}
