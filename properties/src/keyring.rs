//! A keyring's contents are written as they were read, and a rotation that is called off loses no
//! key.

use hospes_federation::{Certificate, Clock, MemberName, Role};
use hospes_idp::{Keyring, Secret};

pub fn seeds() -> Vec<Vec<u8>> {
    let (member, now) = (member(), Clock::REAL.now());
    let fresh = Keyring::generate(&member, now).unwrap();
    let mut rotating = fresh.clone();
    let certificate = Certificate::from_pem(fresh.authority().unwrap().certificate().as_bytes());
    rotating.register(Role::Pdp, &certificate.unwrap()).unwrap();
    rotating.revoke("pdp").unwrap();
    rotating.stage_secret(Secret::Sealing, &member).unwrap();
    rotating.stage_secret(Secret::Token, &member).unwrap();
    rotating.promote_secret(Secret::Token, now).unwrap();
    [fresh, rotating].map(|keyring| keyring.to_bytes().unwrap().to_vec()).into()
}

pub fn check(input: &[u8]) -> bool {
    let Ok(keyring) = Keyring::from_bytes(input) else { return false };
    let written = keyring.to_bytes().unwrap();
    let mut again = Keyring::from_bytes(&written).unwrap();
    assert_eq!(again.to_bytes().unwrap(), written);
    assert_eq!(again.inventory(), keyring.inventory());

    for secret in [Secret::Sealing, Secret::Token, Secret::Audit, Secret::Index, Secret::Mac] {
        if keyring.overlap(secret).is_none() {
            again.stage_secret(secret, &member()).unwrap();
            again.drop_secret(secret).unwrap();
        }
    }
    assert_eq!(again.to_bytes().unwrap(), written);
    true
}

fn member() -> MemberName {
    "north".parse().unwrap()
}
