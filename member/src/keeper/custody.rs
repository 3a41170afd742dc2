//! Unsealing the keyring, and handing it to another custody.

use std::path::PathBuf;

use hospes_audit::Entry;
use hospes_custody::{Custody, NewCustody, Quorum, Share, Token, Unlock};
use hospes_idp::{Overlap, Secret};
use hospes_proto::Refusal;
use hospes_proto::v1::change_custody_request::Custody as Wanted;
use hospes_proto::v1::{DescribeCustodyResponse, IssuedCertificate, NewCustodians, SecretState};
use zeroize::Zeroizing;

use super::{Keeper, refusal};
use crate::Error;

impl Keeper {
    pub(super) async fn describe(&self) -> Result<DescribeCustodyResponse, Error> {
        let custody = self.home.custody()?;
        let mut reply =
            DescribeCustodyResponse { custody: custody.to_string(), ..Default::default() };
        if let Custody::Custodians(custodians) = &custody {
            reply.threshold = custodians.threshold().into();
            if self.needs_shares() {
                let entered = self.quorum.lock().await.as_ref().map_or(0, |it| it.shares().len());
                reply.missing_shares = reply.threshold.saturating_sub(count(entered)).max(1);
                return Ok(reply);
            }
        }
        let keyring = self.keys()?.read()?;
        let state = |secret| match keyring.overlap(secret) {
            None => "in use".into(),
            Some(Overlap::Staged { .. }) => "in use; a new one is staged".into(),
            Some(Overlap::Retired { needed_until }) => {
                format!("in use; the old one can be dropped from {needed_until:.0}")
            }
        };
        reply.secrets =
            Secret::ALL.map(|it| SecretState { name: it.to_string(), state: state(it) }).into();
        reply.certificates.extend(keyring.certificates.iter().map(IssuedCertificate::from));
        reply.inventory = keyring.inventory();
        reply.not_backed_up = keyring.not_backed_up();
        reply.restored_unix_seconds = keyring.restored().map_or(0, |time| time.as_second());
        Ok(reply)
    }

    /// Returns how many shares are still missing.
    pub(super) async fn enter_share(&self, mut entry: Entry, share: &str) -> Result<u32, Refusal> {
        let mut entered = self.quorum.lock().await;
        let custodians = match self.home.custody().map_err(refusal)? {
            Custody::Custodians(custodians) if self.needs_shares() => custodians,
            _ => return Ok(0),
        };
        let mut quorum = match &*entered {
            Some(quorum) if *quorum.custodians() == custodians => quorum.clone(),
            _ => Quorum::new(custodians),
        };
        let share = share.parse::<Share>();
        if let Ok(share) = &share {
            entry = entry.with("custodians", share.custodian());
        }
        let accepted = share.and_then(|share| quorum.enter(share)).map_err(refusal);
        self.journal.record_outcome(entry.with("missing", quorum.missing()), accepted).await?;
        let missing = count(quorum.missing());
        *entered = None;
        if missing == 0 {
            self.open_with(Unlock::Shares(quorum.shares())).await.map_err(refusal)?;
            tracing::info!("unsealed");
        } else {
            *entered = Some(quorum);
        }
        Ok(missing)
    }

    pub(super) async fn hand_over(
        &self,
        mut entry: Entry,
        wanted: Option<Wanted>,
        shares: Vec<String>,
    ) -> Result<String, Refusal> {
        let (keys, shares) = (self.keys()?, Zeroizing::new(shares));
        let (custody, to) = self.new_custody(wanted)?;
        entry = entry.with("from", keys.vault().custody()).with("to", to);
        if let Some(log) = &self.journal.log {
            entry = keys.approve(log, entry, shares.to_vec()).await?;
        }
        self.journal.record(entry.clone(), &[]).await?;
        if let Err(error) = keys.vault().change_custody(&custody, &parse(&shares)?) {
            let why = match error {
                // The new file may be in place all the same, so its shares must be kept.
                hospes_custody::Error::Io { .. } => Refusal::unavailable(error),
                _ => refusal(error),
            };
            return self.journal.record_outcome(entry, Err(why)).await;
        }
        let forgotten = keys.update(|keyring| {
            keyring.forget_backups();
            Ok(())
        });
        // The custody has changed, and the caller must not take this for a failure of that.
        if let Err(error) = forgotten {
            tracing::error!(%error, "cannot note that the new custody has no backup yet");
        }
        Ok(keys.vault().custody().to_string())
    }

    /// Also true once another replica has handed the keyring to new custodians.
    fn needs_shares(&self) -> bool {
        !self.keys().is_ok_and(|keys| keys.vault().read().is_ok())
    }

    /// With a description for the log.
    fn new_custody(&self, wanted: Option<Wanted>) -> Result<(NewCustody, String), Refusal> {
        Ok(match wanted.ok_or_else(|| Refusal::bad_request("no custody is named"))? {
            Wanted::KeyFile(path) => {
                (NewCustody::KeyFile(absolute(&path)?), format!("the key file {path}"))
            }
            Wanted::Token(token) => {
                let to = format!("the PKCS#11 token {:?}", token.label);
                let (module, pin_file) = (absolute(&token.module)?, absolute(&token.pin_file)?);
                let (label, key_label) = (token.label, token.key_label);
                (NewCustody::Token(Token { module, label, key_label, pin_file }), to)
            }
            Wanted::Custodians(_) if self.idp.is_none() => {
                return Err(refusal(Error::setup(
                    "custodians unseal an IdP, and this member has none; use a key file or a token",
                )));
            }
            Wanted::Custodians(NewCustodians { threshold, shares }) => {
                let shares = parse(&Zeroizing::new(shares))?;
                let names: Vec<_> = shares.iter().map(Share::custodian).collect();
                let to = format!("{threshold} of the custodians {}", names.join(","));
                let threshold = threshold.try_into().unwrap_or(0);
                (NewCustody::Custodians { threshold, shares }, to)
            }
        })
    }
}

fn parse(shares: &[String]) -> Result<Vec<Share>, Refusal> {
    shares.iter().map(|text| text.parse::<Share>().map_err(refusal)).collect()
}

fn absolute(path: &str) -> Result<PathBuf, Refusal> {
    let path = Some(PathBuf::from(path)).filter(|path| path.is_absolute());
    path.ok_or_else(|| Refusal::bad_request("a custody's paths are absolute"))
}

fn count(shares: usize) -> u32 {
    shares.try_into().unwrap_or(u32::MAX)
}
