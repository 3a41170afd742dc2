//! Noticing that a restore, or a writer of the database, has undone something. Each finding goes
//! into the audit log, which is then witnessed at once.

mod blocks;
mod log;
mod revoked;

use std::time::Duration;

use hospes_audit::Entry;
use hospes_proto::Refusal;
use jiff::SignedDuration;

use crate::Idp;

/// By the member's clock. Some findings take two looks.
const LOOK_EVERY: SignedDuration = SignedDuration::from_secs(10);
const CLOCK_POLL: Duration = Duration::from_millis(100);

impl Idp {
    /// It never returns.
    pub async fn watch_for_rollbacks(&self) {
        let (mut log, mut revoked) = (log::Watch::default(), revoked::Watch::default());
        let (mut blocks, mut is_first) = (blocks::Watch::default(), true);
        loop {
            let began = self.node.now();
            // Each is tried, whichever of the others fails.
            let looks =
                [revoked.look(self).await, blocks.look(self).await, log.look(self, is_first).await];
            if looks.iter().any(|found| matches!(found, Ok(true))) {
                self.proofs().checkpoint_or_complain().await;
            }
            for error in looks.into_iter().filter_map(Result::err) {
                self.node.metrics().count("rollback_check_failed");
                tracing::error!(%error, "cannot check that the database has not been set back");
            }
            is_first = false;
            while self.node.now().duration_since(began).abs() < LOOK_EVERY {
                tokio::time::sleep(CLOCK_POLL).await;
            }
        }
    }

    /// The start of an entry for [`Self::report_rollback`].
    fn rollback_of(&self, what: &str) -> Entry {
        Entry::act("find rollback", self.actor("", None)).with("of", what)
    }

    async fn report_rollback(&self, entry: Entry) -> Result<(), Refusal> {
        self.node.metrics().count("rollback_found");
        let of = entry.details.get("of").map_or("", String::as_str);
        tracing::error!(of, "ROLLBACK: the database was restored or written to; see the audit log");
        Ok(self.log.record(&entry).await?)
    }
}
