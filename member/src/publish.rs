//! What the member's CA signs: its services' certificates, and its card.

use std::collections::BTreeSet;

use hospes_crypto::SealingSecret;
use hospes_federation::{Card, Clock, PublicKey, Role, ServiceEntry, Validity};
use hospes_idp::Keyring;

use crate::files::{self, PRIVATE, PUBLIC};
use crate::home::{SEALING_KEYS, TLS};
use crate::{Error, Home, Operator};

impl Home {
    /// Brings the card and the certificates into line with `hospes.toml`.
    pub async fn renew_card(&self, operator: &Operator) -> Result<Card, Error> {
        let (keys, old) = (self.keys()?.get(), self.card()?);
        operator.record_act("renew card", [("serial", (old.serial + 1).to_string())]).await?;
        for &role in self.config.roles.keys().chain([&Role::Operator]) {
            files::make_private_folder(&self.secret(role, ""))?;
            self.issue_certificate(&keys.ring, role)?;
        }
        self.write_card(&keys.ring, Some(&old))
    }

    pub(crate) fn issue_certificate(&self, keyring: &Keyring, role: Role) -> Result<(), Error> {
        let host = self.config.roles.get(&role).map(|role| role.address.host().to_owned());
        let (service, validity) =
            (self.config.member.service(role), Validity::usual(Clock::REAL.now()));
        let pem = keyring.authority()?.issue(&service, Vec::from_iter(host), validity)?;
        files::write(&self.secret(role, TLS), pem, PRIVATE)
    }

    pub(crate) fn write_card(&self, keyring: &Keyring, old: Option<&Card>) -> Result<Card, Error> {
        let public = |keys: &[SealingSecret]| -> Vec<_> {
            keys.iter().map(|key| PublicKey(key.public().to_bytes())).collect()
        };
        let services = self.config.published_roles().map(|(&role, settings)| {
            let path = self.secret(role, SEALING_KEYS);
            let kept = old.and_then(|old| old.services.get(&role)).filter(|_| !path.exists());
            let sealing_keys = match (role, kept) {
                (Role::Idp, _) => public(&keyring.sealing_keys),
                // The PDP runs on another host, with its secrets.
                (Role::Pdp, Some(kept)) => kept.sealing_keys.clone(),
                (Role::Pdp, None) => public(&files::read_secret::<Vec<_>>(&path)?),
                _ => Vec::new(),
            };
            Ok((role, ServiceEntry { addresses: vec![settings.address.clone()], sealing_keys }))
        });
        let mut card = Card {
            format: Card::FORMAT,
            member: self.config.member.clone(),
            serial: old.map_or(1, |old| old.serial + 1),
            schemes: self.card_schemes(),
            authorities: keyring.authorities.iter().map(|it| it.certificate().into()).collect(),
            revoked: old.map(|old| old.revoked.clone()).unwrap_or_default(),
            token_keys: keyring.token_keys.iter().map(|key| key.public()).collect(),
            signatures: Vec::new(),
            services: services.collect::<Result<_, Error>>()?,
        };
        for authority in &keyring.authorities {
            authority.sign(&mut card)?;
        }
        files::write(&self.card_path(), card.to_toml()?, PUBLIC)?;
        Ok(card)
    }

    /// A `text` number never crosses, so two members that both use it still share nothing.
    pub(crate) fn card_schemes(&self) -> BTreeSet<String> {
        let schemes = self.config.schemes.iter().filter(|scheme| scheme.crosses_members());
        schemes.filter(|_| self.config.has(Role::Idp)).map(ToString::to_string).collect()
    }
}
