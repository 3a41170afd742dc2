//! Who may ask the keeper for what.

use hospes_audit::Entry;
use hospes_federation::{Caller, Callers, Role, limits};
use hospes_idp::{Keyring, Secret};
use hospes_proto::Refusal;
use hospes_proto::v1::custody_service_server::CustodyService;
use hospes_proto::v1::{
    BackUpRequest, BackUpResponse, ChangeCustodyRequest, ChangeCustodyResponse,
    DescribeCustodyRequest, DescribeCustodyResponse, NoteBackupRequest, NoteBackupResponse,
    RefreshRequest, RefreshResponse, RevokeRequest, RevokeResponse, RotateSecretRequest,
    RotateSecretResponse, RotationStep, SendCardRequest, SendCardResponse, UnsealRequest,
    UnsealResponse,
};
use tonic::{Request, Response, Status};
use zeroize::Zeroizing;

use super::{Keeper, refusal};
use crate::Error;
use crate::publish::secrets_of;

const OPERATOR: Callers = Callers::Own(&[Role::Operator]);

#[tonic::async_trait]
impl CustodyService for Keeper {
    async fn describe_custody(
        &self,
        request: Request<DescribeCustodyRequest>,
    ) -> Result<Response<DescribeCustodyResponse>, Status> {
        self.node.admit(&request, OPERATOR)?;
        Ok(Response::new(self.describe().await.map_err(refusal)?))
    }

    async fn unseal(
        &self,
        request: Request<UnsealRequest>,
    ) -> Result<Response<UnsealResponse>, Status> {
        let entry = self.act(&request, "unseal", &request.get_ref().actor)?;
        let share = Zeroizing::new(request.into_inner().share);
        Ok(Response::new(UnsealResponse { missing_shares: self.enter_share(entry, &share).await? }))
    }

    async fn change_custody(
        &self,
        request: Request<ChangeCustodyRequest>,
    ) -> Result<Response<ChangeCustodyResponse>, Status> {
        let entry = self.act(&request, "change custody", &request.get_ref().actor)?;
        let ChangeCustodyRequest { custody, shares, .. } = request.into_inner();
        let custody = self.hand_over(entry, custody, shares).await?;
        Ok(Response::new(ChangeCustodyResponse { custody }))
    }

    async fn back_up(
        &self,
        request: Request<BackUpRequest>,
    ) -> Result<Response<BackUpResponse>, Status> {
        let &BackUpRequest { ref actor, full } = request.get_ref();
        let entry = self.act(&request, if full { "back up" } else { "back up keys" }, actor)?;
        let backup = self.home.back_up(self.keys()?.vault(), full).map_err(refusal);
        Ok(Response::new(self.journal.record_outcome(entry, backup).await?))
    }

    async fn note_backup(
        &self,
        request: Request<NoteBackupRequest>,
    ) -> Result<Response<NoteBackupResponse>, Status> {
        self.node.admit(&request, OPERATOR)?;
        let note = |keyring: &mut Keyring| {
            keyring.note_backup(&request.get_ref().inventory);
            Ok(())
        };
        let keys = self.keys()?;
        // Most backups hold no new key, and each change of the keyring goes to every host.
        if !keys.read().map_err(refusal)?.not_backed_up().is_empty() {
            keys.update(note).map_err(refusal)?;
        }
        Ok(Response::new(NoteBackupResponse {}))
    }

    async fn rotate_secret(
        &self,
        request: Request<RotateSecretRequest>,
    ) -> Result<Response<RotateSecretResponse>, Status> {
        let (asked, step) = (request.get_ref(), request.get_ref().step());
        let act = match step {
            RotationStep::Stage => "stage key",
            RotationStep::Promote => "promote key",
            RotationStep::Drop | RotationStep::Unspecified => "drop key",
        };
        let mut entry = self.act(&request, act, &asked.actor)?;
        let secret = asked.name.parse::<Secret>().map_err(Refusal::bad_request)?;
        // A member without a log has no custodians either.
        if let (RotationStep::Drop, Some(log)) = (step, &self.journal.log) {
            entry = self.keys()?.approve(log, entry, asked.shares.clone()).await?;
        }
        let unreached = self.rotate(entry, (secret, step), asked.force).await?;
        Ok(Response::new(RotateSecretResponse { unreached }))
    }

    async fn revoke(
        &self,
        request: Request<RevokeRequest>,
    ) -> Result<Response<RevokeResponse>, Status> {
        let RevokeRequest { which, actor } = request.get_ref();
        let entry = self.act(&request, "revoke certificates", actor)?;
        let revoke = |keyring: &mut Keyring| keyring.revoke(which);
        let serials = self.keys()?.try_out(revoke).unwrap_or_default().join(",");
        let (serials, unreached) = self.change(entry.with("serials", serials), revoke).await?;
        Ok(Response::new(RevokeResponse { serials, unreached }))
    }

    async fn send_card(
        &self,
        request: Request<SendCardRequest>,
    ) -> Result<Response<SendCardResponse>, Status> {
        self.node.admit(&request, OPERATOR)?;
        Ok(Response::new(SendCardResponse { unreached: self.spread().await? }))
    }

    async fn refresh(
        &self,
        request: Request<RefreshRequest>,
    ) -> Result<Response<RefreshResponse>, Status> {
        let caller = self.node.admit(&request, Callers::Own(&Role::ALL))?;
        let serial = request.extensions().get().and_then(|it: &Caller| it.serial.clone());
        let (keys, public_key) = (self.keys()?, request.into_inner().public_key);
        let mut certificate = String::new();
        if !public_key.is_empty() {
            let entry = self.journal.entry("renew certificates", "", Some(&caller));
            let issued = self.home.certify(&keys, caller.role, &public_key).map_err(refusal);
            certificate =
                self.journal.record_outcome(entry.with("roles", caller.role), issued).await?;
        }
        let gather = || {
            // The card first, so that the secrets are never older than it is.
            let card = self.home.card()?.to_toml()?;
            // The keyring knows of a revocation before the card does. It is asked last, so that
            // nothing leaves for a certificate that was revoked while this call was under way.
            let keyring = keys.read()?;
            if keyring
                .certificates
                .iter()
                .any(|it| it.revoked && serial.as_deref() == Some(&it.serial))
            {
                return Err(Error::setup("the caller's certificate is revoked"));
            }
            let secrets = secrets_of(caller.role, &keyring)?.into_iter();
            let secrets = secrets.map(|(name, bytes)| (name.into(), bytes.to_vec())).collect();
            Ok::<_, Error>(RefreshResponse { card, certificate, secrets })
        };
        Ok(Response::new(gather().map_err(refusal)?))
    }
}

impl Keeper {
    fn act<T>(&self, request: &Request<T>, act: &str, actor: &str) -> Result<Entry, Refusal> {
        let caller = self.node.admit(request, OPERATOR)?;
        if actor.len() > limits::TEXT_BYTES {
            return Err(Refusal::bad_request("the actor's name is too long"));
        }
        Ok(self.journal.entry(act, actor.trim(), Some(&caller)))
    }
}
