//! Turning what a caller typed into a context, a kind or a person.

use hospes_crypto::{GlobalId, Kind, LocalId, Reading};
use hospes_federation::{ContextName, limits};
use hospes_proto::Refusal;
use hospes_proto::v1::ErrorReason;
use jiff::tz::TimeZone;

use crate::{Idp, Keys};

impl Idp {
    /// An empty name means the member's main context.
    pub(crate) fn own_context(&self, name: &str) -> Result<ContextName, Refusal> {
        let member = self.node.member();
        if name.is_empty() {
            return Ok(member.main_context());
        }
        let context: ContextName = name.parse().map_err(Refusal::bad_request)?;
        if context.member() != member {
            let message = format!("this member's contexts are {member} and {member}.<name>");
            return Err(Refusal::new(ErrorReason::UnknownContext, message));
        }
        Ok(context)
    }

    pub(crate) fn reading(&self) -> Reading {
        // The real year, so that a number means one person whatever a demo's clock says.
        let current_year = TimeZone::UTC.to_datetime(hospes_federation::Clock::REAL.now()).year();
        Reading { test_identifiers: self.settings.test_identifiers, current_year }
    }

    /// Takes a global ID, or a local ID of the main context.
    pub(crate) fn patient(&self, keys: &Keys, text: &str) -> Result<GlobalId, Refusal> {
        if looks_local(text) {
            let context = keys.context(&self.node.member().main_context())?;
            return Ok(context.recover(text, Some(Kind::Patient))?.1);
        }
        global_id(text, self.reading())
    }
}

pub(crate) fn global_id(text: &str, reading: Reading) -> Result<GlobalId, Refusal> {
    GlobalId::parse(text, reading).map_err(|error| Refusal::new(ErrorReason::BadGlobalId, error))
}

pub(crate) fn kind(name: &str) -> Result<Kind, Refusal> {
    name.parse().map_err(Refusal::bad_request)
}

pub(crate) fn within_batch_limit(count: usize, limit: usize) -> Result<(), Refusal> {
    let over = || Refusal::new(ErrorReason::Limit, format!("a batch has at most {limit} items"));
    (count <= limit).then_some(()).ok_or_else(over)
}

pub(crate) fn short_text<'a>(what: &str, text: &'a str) -> Result<&'a str, Refusal> {
    let limit = limits::TEXT_BYTES;
    let over = || Refusal::new(ErrorReason::Limit, format!("{what} has at most {limit} bytes"));
    Some(text.trim()).filter(|text| text.len() <= limit).ok_or_else(over)
}

/// A damaged local ID should be called one, and not a global ID that lacks its scheme.
fn looks_local(text: &str) -> bool {
    text.parse::<LocalId>().is_ok() || (!text.contains(':') && text.len() > 48)
}
