//! The keyring's other keys: their rotation, and the certificates that the CA has issued.

use std::fmt;
use std::str::FromStr;

use hospes_crypto::{MacKey, SealingSecret};
use hospes_exchange::TokenKey;
use hospes_federation::{Authority, Certificate, Clock, MemberName, Role};
use hospes_proto::v1::IssuedCertificate;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::sessions::SESSION_SECONDS;
use crate::{Keyring, KeyringError};

/// Keeps a role that is broken into from filling the keyring.
const MAX_CERTIFICATES_PER_ROLE: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Secret {
    Ca,
    /// The IdP's and the PDP's, together.
    Sealing,
    Token,
    Audit,
    /// Files the audit log's entries.
    Index,
    /// Tags the IdP's notes to itself.
    Mac,
}

/// Why a secret has a second key, which is the last of its list.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Overlap {
    Staged {
        generation: u32,
    },
    /// Until then, something may still rely on the old key.
    Retired {
        needed_until: Timestamp,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Issued {
    pub role: Role,
    pub serial: String,
    pub issuer: String,
    pub expires: Timestamp,
    pub revoked: bool,
}

impl From<&Issued> for IssuedCertificate {
    fn from(issued: &Issued) -> Self {
        Self {
            role: issued.role.to_string(),
            serial: issued.serial.clone(),
            expires_unix_seconds: issued.expires.as_second(),
            revoked: issued.revoked,
        }
    }
}

impl Keyring {
    pub fn overlap(&self, secret: Secret) -> Option<Overlap> {
        self.overlaps.get(&secret).copied()
    }

    /// Staging twice makes one key, so a retry is harmless.
    pub fn stage_secret(
        &mut self,
        secret: Secret,
        member: &MemberName,
    ) -> Result<(), KeyringError> {
        match self.overlap(secret) {
            Some(Overlap::Staged { .. }) => return Ok(()),
            Some(Overlap::Retired { .. }) => {
                return refuse(format!(
                    "the last rotation is open; run `hospes keys drop {secret}`"
                ));
            }
            None => {}
        }
        match secret {
            Secret::Ca => self.authorities.push(Authority::generate(member, Clock::REAL.now())?),
            Secret::Sealing => {
                self.sealing_keys.push(SealingSecret::generate()?);
                self.pdp_sealing_keys.push(SealingSecret::generate()?);
            }
            Secret::Token => {
                self.token_keys.push(TokenKey::generate().ok_or(KeyringError::Lacks("token key"))?);
            }
            Secret::Audit => self.audit_keys.push(SealingSecret::generate()?),
            Secret::Index => self.other_index_key = Some(MacKey::generate()?),
            Secret::Mac => self.other_own_key = Some(MacKey::generate()?),
        }
        self.overlaps.insert(secret, Overlap::Staged { generation: self.generation });
        Ok(())
    }

    pub fn promote_secret(&mut self, secret: Secret, now: Timestamp) -> Result<(), KeyringError> {
        let Some(Overlap::Staged { .. }) = self.overlap(secret) else {
            return refuse(format!("no {secret} key is staged; run `hospes keys stage {secret}`"));
        };
        self.each_list(secret, |list| list.put_last_first());
        let needed = match secret {
            // Longer than any ticket or call that is under way.
            Secret::Ca | Secret::Sealing => SignedDuration::from_mins(2),
            Secret::Token | Secret::Mac => SignedDuration::from_secs(SESSION_SECONDS),
            // Timed exceptions are sealed under it, and the longest runs this long by default.
            Secret::Index => SignedDuration::from_hours(48),
            // Entries are never rewritten, so their keys stay for good.
            Secret::Audit => {
                self.overlaps.remove(&secret);
                return Ok(());
            }
        };
        let needed_until = now.saturating_add(needed).unwrap_or(now);
        self.overlaps.insert(secret, Overlap::Retired { needed_until });
        Ok(())
    }

    /// Forgets the old key after a promotion, or the staged one before.
    pub fn drop_secret(&mut self, secret: Secret) -> Result<(), KeyringError> {
        let Some(overlap) = self.overlaps.remove(&secret) else {
            return refuse(format!("there is no staged or old {secret} key that can be dropped"));
        };
        if let (Secret::Index, Overlap::Retired { .. }) = (secret, overlap) {
            self.former_index_keys.extend(self.other_index_key.clone());
        }
        let former = self.authorities.last().filter(|_| secret == Secret::Ca);
        self.former_authorities.extend(former.map(|it| it.certificate().into()));
        self.each_list(secret, |list| list.drop_last());
        if secret == Secret::Ca {
            let issuer = self.issuer()?;
            self.certificates.retain(|it| it.issuer == issuer);
        }
        Ok(())
    }

    /// Notes a certificate before it is handed out, so that it can be revoked.
    pub fn register(&mut self, role: Role, certificate: &Certificate) -> Result<(), KeyringError> {
        let now = Clock::REAL.now();
        self.certificates.retain(|it| it.expires >= now);
        let valid = self.certificates.iter().filter(|it| it.role == role && !it.revoked);
        if valid.count() >= MAX_CERTIFICATES_PER_ROLE {
            return refuse(format!(
                "{role} has {MAX_CERTIFICATES_PER_ROLE} certificates; run `hospes keys revoke {role}`"
            ));
        }
        let Certificate { serial, issuer, expires } = certificate.clone();
        self.certificates.push(Issued { role, serial, issuer, expires, revoked: false });
        Ok(())
    }

    /// Takes a role, or a serial number as any tool writes it. Returns the serial numbers.
    pub fn revoke(&mut self, which: &str) -> Result<Vec<String>, KeyringError> {
        let which = which.trim().replace(':', "").to_lowercase();
        let mut serials = Vec::new();
        for it in &mut self.certificates {
            if it.serial == which || (it.role.as_str() == which && !it.revoked) {
                it.revoked = true;
                serials.push(it.serial.clone());
            }
        }
        if serials.is_empty() {
            return refuse(
                "no valid certificate has that role or serial; see `hospes keys status`",
            );
        }
        Ok(serials)
    }

    /// A role whose valid certificates are all from the old CA.
    pub fn role_on_old_authority(&self) -> Result<Option<Role>, KeyringError> {
        let (issuer, now) = (self.issuer()?, Clock::REAL.now());
        let valid = || self.certificates.iter().filter(|it| !it.revoked && it.expires >= now);
        let has_moved = |role| valid().any(|it| it.role == role && it.issuer == issuer);
        Ok(valid().map(|it| it.role).find(|&role| !has_moved(role)))
    }

    /// Names every key, without revealing any.
    pub fn inventory(&self) -> Vec<String> {
        let mut names = Vec::new();
        for (context, records) in &self.contexts {
            let keys = records.iter().map(|record| &record.key);
            names.extend(keys.map(|it| format!("{context} version {} {}", it.version, it.check())));
        }
        names.extend(Secret::ALL.into_iter().flat_map(|secret| self.key_names(secret)));
        // Restoring a keyring that lacks a revocation would undo it.
        let revoked = self.certificates.iter().filter(|it| it.revoked);
        names.extend(revoked.map(|it| format!("revocation of {}", it.serial)));
        names
    }

    /// The name of the key that is staged, or that a promotion has replaced.
    pub fn spare_key(&self, secret: Secret) -> Option<String> {
        self.overlap(secret).and_then(|_| self.key_names(secret).pop())
    }

    /// A key that is staged or replaced comes last.
    fn key_names(&self, secret: Secret) -> Vec<String> {
        let name = |id: &[u8]| format!("{secret} key {:.16}", hex::encode(id));
        let of_sealing = |key: &SealingSecret| name(&key.public().id());
        let of_mac = |key: &MacKey| name(&key.tag([&b"key name"[..]]));
        match secret {
            Secret::Ca => {
                let authorities = self.authorities.iter().map(|it| it.certificate().as_bytes());
                authorities.flat_map(Certificate::from_pem).map(|it| it.issuer).collect()
            }
            Secret::Sealing => self.sealing_keys.iter().map(of_sealing).collect(),
            Secret::Token => self.token_keys.iter().map(|it| name(&it.public().0)).collect(),
            Secret::Audit => self.audit_keys.iter().map(of_sealing).collect(),
            Secret::Index => {
                let keys = self.former_index_keys.iter().chain([&self.index_key]);
                keys.chain(&self.other_index_key).map(of_mac).collect()
            }
            Secret::Mac => self.own_keys().map(of_mac).collect(),
        }
    }

    fn issuer(&self) -> Result<String, KeyringError> {
        Ok(Certificate::from_pem(self.authority()?.certificate().as_bytes())?.issuer)
    }

    fn each_list(&mut self, secret: Secret, change: fn(&mut dyn KeyList)) {
        match secret {
            Secret::Ca => change(&mut self.authorities),
            Secret::Sealing => {
                change(&mut self.sealing_keys);
                change(&mut self.pdp_sealing_keys);
            }
            Secret::Token => change(&mut self.token_keys),
            Secret::Audit => change(&mut self.audit_keys),
            Secret::Index => change(&mut (&mut self.index_key, &mut self.other_index_key)),
            Secret::Mac => change(&mut (&mut self.own_key, &mut self.other_own_key)),
        }
    }
}

trait KeyList {
    fn put_last_first(&mut self);
    fn drop_last(&mut self);
}

impl<T> KeyList for Vec<T> {
    fn put_last_first(&mut self) {
        if let Some(last) = self.pop() {
            self.insert(0, last);
        }
    }

    fn drop_last(&mut self) {
        self.pop();
    }
}

/// The key in use, and the other one.
impl KeyList for (&mut MacKey, &mut Option<MacKey>) {
    fn put_last_first(&mut self) {
        if let Some(other) = self.1 {
            std::mem::swap(self.0, other);
        }
    }

    fn drop_last(&mut self) {
        *self.1 = None;
    }
}

impl Secret {
    pub const ALL: [Self; 6] =
        [Self::Ca, Self::Sealing, Self::Token, Self::Audit, Self::Index, Self::Mac];
}

impl fmt::Display for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ca => "ca",
            Self::Sealing => "sealing",
            Self::Token => "token",
            Self::Audit => "audit",
            Self::Index => "index",
            Self::Mac => "mac",
        })
    }
}

impl FromStr for Secret {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, &'static str> {
        let known = Self::ALL.into_iter().find(|secret| secret.to_string() == name);
        known.ok_or("expected `ca`, `sealing`, `token`, `audit`, `index` or `mac`")
    }
}

fn refuse<T>(why: impl Into<String>) -> Result<T, KeyringError> {
    Err(KeyringError::NotPossible(why.into()))
}
