//! Entries that the log has lost. Whatever they recorded has most likely been undone with them.

use std::collections::BTreeSet;

use futures_util::future::join_all;
use hospes_federation::MemberName;
use hospes_proto::Refusal;
use hospes_store::{LogSearch, Store};

use crate::Idp;

const WHAT: &str = "audit log";

#[derive(Default)]
pub(super) struct Watch {
    /// The last entry at the last look, and its hash.
    head: Option<(u64, [u8; 32])>,
    /// The witnesses that have answered since the start. Only they know what came before it.
    heard: BTreeSet<MemberName>,
}

impl Watch {
    /// Returns whether it found something. At the first look, peers may still be starting too.
    pub(super) async fn look(&mut self, idp: &Idp, is_first: bool) -> Result<bool, Refusal> {
        let (seen, mut found) = (self.head, false);
        let (is_there, head) = idp
            .store
            .task(move |store| {
                Ok::<_, Refusal>((seen.map_or(Ok(true), |it| has(store, it))?, store.log_head()?))
            })
            .await?;
        if let Some((entry, _)) = seen.filter(|_| !is_there) {
            idp.report_rollback(idp.rollback_of(WHAT).with("had reached", entry)).await?;
            found = true;
        }
        self.head = head;
        if is_first {
            return Ok(found);
        }
        let (proofs, mut witnesses) = (idp.proofs(), idp.proofs().witnesses());
        witnesses.retain(|it| !self.heard.contains(it));
        let answers = join_all(witnesses.iter().map(|it| proofs.lost_entries(it))).await;
        for (witness, answer) in witnesses.into_iter().zip(answers) {
            let Ok(lost) = answer else { continue };
            if let Some(entry) = lost {
                let finding = idp.rollback_of(WHAT).with("had reached", entry);
                idp.report_rollback(finding.with("witness", &witness)).await?;
                found = true;
            }
            self.heard.insert(witness);
        }
        Ok(found)
    }
}

fn has(store: &Store, (sequence, hash): (u64, [u8; 32])) -> Result<bool, Refusal> {
    // An archive may be on another host, and what is archived is checked on its way there.
    if store.archives()?.last().is_some_and(|archive| archive.last >= sequence) {
        return Ok(true);
    }
    let search = LogSearch { tag: None, after: sequence.saturating_sub(1), limit: 1 };
    Ok(store.search_log(search)?.first().is_some_and(|row| row.hash == hash))
}
