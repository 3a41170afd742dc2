//! Rotating every secret but the ID keys, and revoking certificates. No key is
//! used before all who must accept it have it, and none is dropped while someone needs it.

use hospes_audit::Entry;
use hospes_idp::{Keyring, KeyringError, Overlap, Secret};
use hospes_proto::Refusal;
use hospes_proto::v1::{ErrorReason, RotationStep, Unreached};

use super::{Keeper, refusal};

impl Keeper {
    pub(super) async fn rotate(
        &self,
        entry: Entry,
        (secret, step): (Secret, RotationStep),
        force: bool,
    ) -> Result<Vec<Unreached>, Refusal> {
        let (mut entry, keyring) =
            (entry.with("key", secret).with("forced", force), self.keys()?.read()?);
        if let Some(which) = keyring.spare_key(secret) {
            entry = entry.with("which", which);
        }
        if !force && let Err(why) = self.is_safe(secret, step).await {
            let why = Refusal { message: format!("{why}; or go on with --force"), ..why };
            return self.journal.record_outcome(entry, Err(why)).await;
        }
        let idp = self.open.borrow().as_ref().and_then(|open| open.idp.clone());
        if let (Secret::Mac, RotationStep::Drop, Some(idp)) = (secret, step, idp)
            && let Err(why) = idp.renew_tags().await
        {
            return self.journal.record_outcome(entry, Err(why)).await;
        }
        let (member, now) = (self.node.member(), self.node.now());
        let change = |keyring: &mut Keyring| match step {
            RotationStep::Stage => keyring.stage_secret(secret, member),
            RotationStep::Promote => keyring.promote_secret(secret, now),
            RotationStep::Drop => keyring.drop_secret(secret),
            RotationStep::Unspecified => Err(KeyringError::NotPossible("no step is named".into())),
        };
        Ok(self.change(entry, change).await?.1)
    }

    /// Logs a change, makes it, and tells every service.
    pub(super) async fn change<T>(
        &self,
        entry: Entry,
        change: impl Fn(&mut Keyring) -> Result<T, KeyringError>,
    ) -> Result<(T, Vec<Unreached>), Refusal> {
        let keys = self.keys()?;
        self.journal.record_outcome(entry, keys.try_out(&change).map(drop)).await?;
        let changed = keys.update(change)?;
        Ok((changed, self.spread().await?))
    }

    pub(super) async fn spread(&self) -> Result<Vec<Unreached>, Refusal> {
        self.home.publish(&self.keys()?, &self.journal).await.map_err(refusal)?;
        Ok(self.send_card().await)
    }

    async fn is_safe(&self, secret: Secret, step: RotationStep) -> Result<(), Refusal> {
        let keys = self.keys()?;
        let unsafe_since = |why: String| Err(Refusal::new(ErrorReason::NotPossible, why));
        match (step, keys.read()?.overlap(secret)) {
            (RotationStep::Promote, Some(Overlap::Staged { generation })) => {
                if let Some((store, _)) = &self.idp {
                    hospes_idp::have_seen(store, generation).await?;
                }
            }
            (RotationStep::Drop, Some(Overlap::Retired { needed_until })) => {
                if self.node.now() < needed_until {
                    return unsafe_since(format!(
                        "what began under the old key may need it until {needed_until:.0}; wait"
                    ));
                }
            }
            _ => return Ok(()),
        }
        // Peers never meet the other keys.
        let own = format!("spiffe://{}/", self.node.member());
        let matters = |it: &Unreached| {
            matches!(secret, Secret::Ca | Secret::Sealing) || it.service.starts_with(&own)
        };
        if let Some(Unreached { service, why }) = self.spread().await?.into_iter().find(matters) {
            return unsafe_since(format!(
                "{service} lacks this member's present card ({why}); try again when it is back"
            ));
        }
        if (secret, step) == (Secret::Ca, RotationStep::Drop)
            && let Some(role) = keys.read()?.role_on_old_authority()?
        {
            return unsafe_since(format!(
                "{role} has no certificate from the new CA yet; let it run on its host, or revoke it"
            ));
        }
        Ok(())
    }
}
