//! Moving stored people to the active key version. Each batch is one transaction, and the store
//! itself says what is left, so there is no progress to save or to lose.

use std::sync::Arc;
use std::time::{Duration, Instant};

use hospes_crypto::{KeyVersion, LocalId};
use hospes_proto::Refusal;
use hospes_proto::v1::RekeyResponse;
use hospes_store::Store;

use super::not_possible;
use crate::{Idp, KeyState};

const BATCH_PEOPLE: u32 = 500;
const LOOK_EVERY: Duration = Duration::from_millis(500);
const RETRY_AFTER: Duration = Duration::from_secs(10);

impl Idp {
    /// Finishes any re-keying that an operator has begun, even before a restart. It never returns.
    pub async fn rekey_in_background(self: Arc<Self>) {
        loop {
            if !self.keys.get().ring.rekeying {
                tokio::time::sleep(LOOK_EVERY).await;
            } else if let Err(error) = self.rekey_batch(None).await {
                tracing::warn!(%error, "re-keying has paused");
                tokio::time::sleep(RETRY_AFTER).await;
            }
        }
    }

    pub(super) async fn rekey_batch(&self, limit: Option<u32>) -> Result<RekeyResponse, Refusal> {
        let _turn = self.rekeying_turn.lock().await;
        let (context, started) = (self.node.member().main_context(), Instant::now());
        let keys = self.keys.for_issuing(&context)?;
        let (generation, running) = (keys.ring.generation, keys.ring.rekeying);
        let batch = self.store.task(move |store| {
            let (ciphers, issuer) = (keys.context(&context)?, keys.issuer(&context)?);
            let present = |old: &LocalId| {
                let (_, person) = ciphers.recover(&old.to_string(), None).map_err(|_| {
                    not_possible("the keyring cannot read a stored ID; restore the one that can")
                })?;
                issuer.active(old.kind(), &person).map_err(|why| why.at("a stored ID is long"))
            };
            let mut done = RekeyResponse::default();
            // A database from an older backup may still use a version that has been archived.
            let old =
                [KeyState::Retired, KeyState::Archived].map(|it| keys.ring.keys(&context, it));
            for key in old.into_iter().flatten() {
                if done.moved == 0 {
                    let limit = limit.unwrap_or(BATCH_PEOPLE).min(BATCH_PEOPLE);
                    done.moved = store.rekey(key.version, limit, present)?;
                }
                done.left += store.people_under(key.version)?;
            }
            Ok::<_, Refusal>(done)
        });
        let done = batch.await?;
        if done.left > 0 {
            // The database does not queue its writers, so loads need a gap to get in.
            tokio::time::sleep(started.elapsed().min(LOOK_EVERY)).await;
        } else if running {
            self.keys.update(|ring| {
                // After any other change, such as a promotion, there may be more to do.
                ring.rekeying &= ring.generation != generation + 1;
                Ok(())
            })?;
        }
        Ok(done)
    }
}

/// Bars writes under a version, or says what still uses it.
pub(super) fn close(store: &Store, version: KeyVersion) -> Result<(), Refusal> {
    let Err(people) = store.close_key_version(version)? else { return Ok(()) };
    let usage = store.usage(version)?;
    let mut rows: Vec<_> =
        usage.facts.iter().map(|(kind, count)| format!("{count} {kind} fact(s)")).collect();
    rows.push(format!("{} record(s)", usage.records));
    let sample: Vec<_> = usage.sample_records.iter().map(|id| format!("{id:.40}")).collect();
    let sample = if sample.is_empty() { String::new() } else { format!(" such as {sample:?}") };
    Err(not_possible(format!(
        "version {version} still has {people} people, with {}{sample}; run `hospes keys rekey`",
        rows.join(", ")
    )))
}
