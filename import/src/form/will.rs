//! The forms of what a patient wants.

use hospes_store::{Block, Consent, Detail, EVERY_PEER, FactKind};

use super::{Form, Holds};
use crate::cells::{Cells, Fault};

pub(crate) const BLOCKS: Form = Form {
    name: "blocks",
    required: &["patient", "start"],
    optional: &[
        "practitioner",
        "department",
        "member",
        "domain",
        "record",
        "emergency",
        "end",
        "key",
    ],
    holds: Holds::Facts(FactKind::Block, block),
};

pub(crate) const CONSENTS: Form = Form {
    name: "consents",
    required: &["patient", "start"],
    optional: &["practitioner", "member", "domain", "end", "via", "key"],
    holds: Holds::Facts(FactKind::Consent, consent),
};

fn block(cells: &Cells) -> Result<Detail, Fault> {
    let block = Block {
        department: cells.department("department")?,
        member: member(cells)?,
        domain: cells.domain("domain")?,
        record: cells.reference("record")?.into(),
        yields: cells.flag("emergency")?,
    };
    // Read as one name, these would block nothing.
    for (column, name) in
        [("department", &block.department), ("domain", &block.domain), ("record", &block.record)]
    {
        if ["*", "all"].contains(&name.to_lowercase().as_str()) {
            return Err(Fault::new(column, "leave this empty to block them all"));
        }
    }
    if block.domain.contains([',', ';', '|']) {
        return Err(Fault::new("domain", "give each domain its own row"));
    }
    let named = [&block.department, &block.member, &block.domain, &block.record];
    if named.iter().all(|it| it.is_empty()) && cells.value("practitioner").is_none() {
        let why = "a block needs a practitioner, department, member, domain or record; to block \
                   all sharing, write * as the member";
        return Err(Fault::new("member", why));
    }
    Ok(Detail::Block(block))
}

fn consent(cells: &Cells) -> Result<Detail, Fault> {
    let member = member(cells)?;
    if member.is_empty() == cells.value("practitioner").is_none() {
        let why = "a consent needs either a practitioner or a member; the members from which a \
                   practitioner may come go in `via`";
        return Err(Fault::new("member", why));
    }
    Ok(Detail::Consent(Consent { member, domain: cells.domain("domain")? }))
}

fn member(cells: &Cells) -> Result<String, Fault> {
    match cells.label("member")?.as_str() {
        EVERY_PEER => return Ok(EVERY_PEER.into()),
        // Read as a name, this would cover no one.
        "all" | "any" | "everyone" => {
            return Err(Fault::new("member", "write * for every other member"));
        }
        _ => {}
    }
    match cells.members("member")?.as_slice() {
        [] => Ok(String::new()),
        [one] => Ok(one.clone()),
        _ => Err(Fault::new("member", "expected one member's name, or *; give each its own row")),
    }
}
