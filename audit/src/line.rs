//! An entry on one line, for people.

use std::fmt;

use crate::Logged;

/// Texts that users or peers chose are quoted and escaped, so that none can forge a line.
impl fmt::Display for Logged {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (entry, actor) = (&self.entry, &self.entry.actor);
        write!(f, "#{} {} {}", self.sequence, self.time, entry.event.name())?;
        if let Some(who) = [&actor.name, &actor.user].into_iter().find(|name| !name.is_empty()) {
            write!(f, " {who:?}")?;
        }
        if !actor.member.is_empty() {
            write!(f, " of {}", actor.member)?;
        }
        if let Some(reason) = &entry.refused {
            write!(f, " refused: {reason}")?;
        }
        for (index, opened) in entry.opened.iter().enumerate() {
            let lead = if index == 0 { " opened" } else { "," };
            write!(
                f,
                "{lead} {} ({})",
                opened.id.escape_debug(),
                opened.rules.join(" ").escape_debug()
            )?;
        }
        if let Some(denied) = entry.denied.filter(|&denied| denied > 0) {
            write!(f, " denied {denied}")?;
        }
        if let Some(batch) = &entry.batch {
            write!(f, " {} ID(s) of {}", batch.count, batch.context)?;
        }
        if !entry.reason.is_empty() {
            write!(f, " because {:?}", entry.reason)?;
        }
        entry.review.iter().try_for_each(|flag| write!(f, " [{}]", flag.name()))?;
        entry.details.iter().try_for_each(|(name, it)| write!(f, " {}={it:?}", name.escape_debug()))
    }
}
