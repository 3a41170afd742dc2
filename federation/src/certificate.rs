//! What a certificate says of itself, and the key for a new one.

use jiff::Timestamp;
use rcgen::{KeyPair, PKCS_ECDSA_P256_SHA256, PublicKeyData};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use zeroize::Zeroizing;

use crate::{CERTIFICATE_LIFETIME, Card, Error};

/// Read, not verified.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Certificate {
    /// In lower-case hexadecimal.
    pub serial: String,
    pub issuer: String,
    pub expires: Timestamp,
}

/// A service's next key. It stays on the service's host; only its public half goes to the CA.
pub struct ServiceKey(Zeroizing<KeyPair>);

impl Certificate {
    /// The first in a PEM text.
    pub fn from_pem(pem: &[u8]) -> Result<Self, Error> {
        let read = || {
            let der = CertificateDer::from_pem_slice(pem).ok()?;
            let (_, parsed) = x509_parser::parse_x509_certificate(&der).ok()?;
            Some(Self {
                serial: hex::encode(parsed.raw_serial()),
                issuer: parsed.issuer().to_string(),
                expires: Timestamp::from_second(parsed.validity().not_after.timestamp()).ok()?,
            })
        };
        read().ok_or_else(|| Error::Card("expected a certificate in PEM".into()))
    }

    /// Whether it is in the last third of its life, revoked, or not from the CA in use.
    pub fn is_due(&self, card: &Card, now: Timestamp) -> bool {
        self.expires.duration_since(now) < CERTIFICATE_LIFETIME / 3
            || card.revoked.contains(&self.serial)
            || card.authority().is_ok_and(|authority| authority.issuer != self.issuer)
    }
}

impl ServiceKey {
    pub fn generate() -> Result<Self, Error> {
        Ok(Self(KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?.into()))
    }

    /// A SubjectPublicKeyInfo in DER.
    pub fn public(&self) -> Vec<u8> {
        self.0.subject_public_key_info()
    }

    /// One PEM text, as [`Identity`](crate::Identity) reads it.
    pub fn with_certificate(&self, certificate: &str) -> Zeroizing<String> {
        [certificate, &Zeroizing::new(self.0.serialize_pem())].concat().into()
    }
}

#[cfg(test)]
mod tests {
    use jiff::SignedDuration;

    use super::*;
    use crate::{Authority, MemberName, Role, Validity};

    #[test]
    fn a_certificate_is_due_in_its_last_third_or_when_the_card_disowns_it() {
        let (member, now): (MemberName, _) = ("north".parse().unwrap(), Timestamp::UNIX_EPOCH);
        let now = now + SignedDuration::from_hours(500_000);
        let [ours, next] = [(); 2].map(|()| Authority::generate(&member, now).unwrap());
        let pem = ours.issue(&member.service(Role::Pdp), vec![], Validity::usual(now)).unwrap();
        let certificate = Certificate::from_pem(pem.as_bytes()).unwrap();
        let mut card = Card {
            format: Card::FORMAT,
            member,
            serial: 1,
            schemes: Default::default(),
            authorities: vec![ours.certificate().into(), next.certificate().into()],
            revoked: Default::default(),
            token_keys: Vec::new(),
            signatures: Vec::new(),
            services: Default::default(),
        };
        let last_third = certificate.expires - CERTIFICATE_LIFETIME / 3;
        assert!(!certificate.is_due(&card, last_third));
        assert!(certificate.is_due(&card, last_third + SignedDuration::from_secs(1)));
        let revoked = [certificate.serial.clone()].into();
        assert!(certificate.is_due(&Card { revoked, ..card.clone() }, now));
        card.authorities.reverse();
        assert!(certificate.is_due(&card, now));
    }
}
