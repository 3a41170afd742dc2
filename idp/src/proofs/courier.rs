//! Taking the member's checkpoints to its witnesses, and asking what they keep.

use std::time::Duration;

use futures_util::future::join_all;
use hospes_audit::{Checkpoint, Checkpoints, Testimony};
use hospes_federation::{Channel, MemberName, Role};
use hospes_proto::Refusal;
use hospes_proto::v1::witness_service_client::WitnessServiceClient;
use hospes_proto::v1::{Delivery, ErrorReason, GetTestimonyRequest, PresentCheckpointRequest};

use super::{Proofs, explained};

/// A witness that was away catches up in steps of this size.
pub(super) const CHECKPOINTS_PER_CALL: u32 = 4096;
const PATIENCE: Duration = Duration::from_secs(15);

impl Proofs {
    pub(super) async fn keep_witnessed(&self) {
        let interval = Duration::from_secs(self.settings.checkpoint_seconds.get().into());
        loop {
            tokio::time::sleep(interval).await;
            self.checkpoint_or_complain().await;
        }
    }

    pub(crate) async fn checkpoint_or_complain(&self) {
        if let Err(error) = self.checkpoint().await {
            self.node.metrics().count("checkpoint_failed");
            tracing::error!(%error, "cannot make a checkpoint of the audit log");
        }
    }

    /// The entry that the log had reached, if a witness's latest checkpoint is no longer of it.
    pub(crate) async fn lost_entries(&self, witness: &MemberName) -> Result<Option<u64>, Refusal> {
        let Some(held) = self.ask(witness).await?.latest().cloned() else { return Ok(None) };
        let lost = move |this: &Self| Ok((!this.own().include(&held)?).then_some(held.sequence));
        self.task(lost).await.map_err(explained)
    }

    pub(super) async fn checkpoint(&self) -> Result<(Checkpoint, Vec<Delivery>), Refusal> {
        let authority = self.keys.get().ring.authority()?.clone();
        let made = self.task(move |this| this.own().make(&authority, this.node.now()));
        let checkpoint = made.await.map_err(explained)?;
        let witnesses = self.witnesses();
        let deliveries = witnesses.iter().map(|witness| self.deliver(witness, checkpoint.number));
        let deliveries = join_all(deliveries).await;
        Ok((checkpoint, deliveries))
    }

    /// Every peer that keeps a log of its own.
    pub(crate) fn witnesses(&self) -> Vec<MemberName> {
        let directory = self.node.directory();
        let cards = directory.peers().map(|peer| &peer.card).filter(|card| card.has(Role::Idp));
        cards.map(|card| card.member.clone()).collect()
    }

    pub(super) async fn ask(&self, witness: &MemberName) -> Result<Testimony, Refusal> {
        let mut client = self.client(witness)?;
        let reply = in_time(async { Ok(client.get_testimony(GetTestimonyRequest {}).await?) });
        let kept = reply.await?.into_inner().checkpoints;
        let testimony = Testimony::new(witness.clone(), self.node.member().clone());
        testimony.with_wire(kept).map_err(explained)
    }

    pub(super) fn client(
        &self,
        peer: &MemberName,
    ) -> Result<WitnessServiceClient<Channel>, Refusal> {
        Ok(WitnessServiceClient::new(self.node.channel(&peer.service(Role::Idp))?))
    }

    /// Brings a witness up to the checkpoint with this number.
    async fn deliver(&self, witness: &MemberName, number: u64) -> Delivery {
        let mut delivery = Delivery { witness: witness.to_string(), ..Delivery::default() };
        let outcome = in_time(async {
            loop {
                match self.advance(witness, &mut delivery.conflict).await {
                    Ok(reached) if reached >= number => return Ok(()),
                    Err(refusal) if refusal.reason != ErrorReason::Changed => return Err(refusal),
                    _ => tokio::time::sleep(Duration::from_millis(50)).await,
                }
            }
        });
        if let Err(refusal) = outcome.await {
            self.node.metrics().count("witness_unreached");
            // The peer wrote the message, so only the operator's command shows it.
            tracing::warn!(%witness, reason = refusal.reason.label(), "a witness lacks a checkpoint");
            delivery.failure = format!("{}: {refusal}", refusal.reason.label());
        }
        if delivery.conflict {
            self.node.metrics().count("log_conflict");
            tracing::error!(%witness, "a witness knows another audit log; run `hospes audit verify`");
        }
        delivery
    }

    /// One call's worth. Returns the number of the checkpoint that the witness then has.
    async fn advance(&self, witness: &MemberName, conflict: &mut bool) -> Result<u64, Refusal> {
        let held = self.ask(witness).await?.latest().cloned();
        let (member, known) = (self.node.member(), held.clone());
        let lacking = self.task(move |this| match known {
            Some(held) if this.own().include(&held)? => {
                Ok((true, this.own().after(held.number, CHECKPOINTS_PER_CALL)?))
            }
            _ => {
                let newest = this.store.newest_checkpoint()?.map_or(0, |(number, _)| number);
                Ok((known.is_none(), this.own().after(newest.saturating_sub(1), 1)?))
            }
        });
        let (continues, mut between) = lacking.await.map_err(explained)?;
        *conflict |= !continues;
        let Some(next) = between.pop() else { return Ok(held.map_or(0, |held| held.number)) };

        // Signed anew, since the CA that signed it at the time may have left the card.
        let number = next.number;
        let signed = next.sign(member, self.keys.get().ring.authority()?).map_err(explained)?;
        let request = PresentCheckpointRequest {
            latest: held.map(|held| held.digest(member).into()).unwrap_or_default(),
            between: between.into_iter().map(Into::into).collect(),
            signed: Some(signed.into()),
        };
        self.client(witness)?.present_checkpoint(request).await?;
        Ok(number)
    }

    fn own(&self) -> Checkpoints<'_> {
        Checkpoints { store: &self.store, member: self.node.member() }
    }
}

async fn in_time<T>(call: impl Future<Output = Result<T, Refusal>>) -> Result<T, Refusal> {
    let late = |_| Refusal::unavailable("no answer in time");
    tokio::time::timeout(PATIENCE, call).await.map_err(late)?
}
