//! Tags on the stored rows that give access, so that a writer of the database can neither make one
//! nor put back one that has been ended.

use hospes_federation::Clock;
use hospes_proto::Refusal;
use hospes_store::{Credential, Person, Store};

use crate::{Idp, Keys};

const TERMS: &[u8] = b"vouched terms";
const PASSWORD: &[u8] = b"vouched password";
/// The audit log waits for the database while a batch is written.
const PASSWORDS_PER_WRITE: usize = 500;

impl Keys {
    /// For a grant's or an account's terms, which begin by saying which they are.
    pub(crate) fn vouch_for(&self, terms: &[u8]) -> Vec<u8> {
        self.ring.own_key.tag([TERMS, terms]).into()
    }

    pub(crate) fn has_vouched_for(&self, terms: &[u8], tag: &[u8]) -> bool {
        self.ring.own_keys().any(|key| key.verifies([TERMS, terms], tag))
            && !self.ring.revocations.has_ended(terms)
    }

    /// A new password's. Its serial number follows the hash, where the tag covers it.
    pub(crate) fn credential(&self, user: &str, person: Person, hash: &str) -> Credential {
        // From the clock, so that it also overtakes what a restored keyring has forgotten.
        let now = Clock::REAL.now().as_millisecond().unsigned_abs();
        let serial = now.max(self.ring.revocations.latest_password(user).saturating_add(1));
        self.tagged(user, person, format!("{hash} {serial}"))
    }

    pub(crate) fn is_credential_of(&self, user: &str, credential: &Credential) -> bool {
        let Credential { person, hash, tag } = credential;
        let whose = serde_json::to_vec(person).unwrap_or_default();
        let fields = [PASSWORD, user.as_bytes(), &whose, hash.as_bytes()];
        self.ring.own_keys().any(|key| key.verifies(fields, tag))
            && !self.has_replaced(user, credential)
    }

    pub(crate) fn has_replaced(&self, user: &str, credential: &Credential) -> bool {
        credential.serial() < self.ring.revocations.latest_password(user)
    }

    fn tagged(&self, user: &str, person: Person, hash: String) -> Credential {
        let whose = serde_json::to_vec(&person).unwrap_or_default();
        let tag = self.ring.own_key.tag([PASSWORD, user.as_bytes(), &whose, hash.as_bytes()]);
        Credential { person, hash, tag }
    }
}

impl Idp {
    /// Moves every row that counts to the MAC key in use, so that the other can be dropped.
    pub async fn renew_tags(&self) -> Result<(), Refusal> {
        let keys = self.keys.refresh();
        let renew = move |store: &Store| {
            let grants = store.grants()?.into_iter().filter(|it| !it.revoked);
            for (grant, terms) in grants.map(|it| (it.clone(), it.terms.to_bytes())) {
                if keys.has_vouched_for(&terms, &grant.tag) {
                    store.retag_grant(grant.number, &keys.vouch_for(&terms))?;
                }
            }
            for account in store.accounts()?.into_iter().filter(|it| !it.revoked) {
                if keys.has_vouched_for(&account.terms(), &account.tag) {
                    store.retag_account(&account.name, &keys.vouch_for(&account.terms()))?;
                }
            }
            let mut credentials = store.credentials()?;
            credentials.retain(|(user, it)| keys.is_credential_of(user, it));
            for (user, it) in &mut credentials {
                *it = keys.tagged(user, it.person, it.hash.clone());
            }
            credentials.chunks(PASSWORDS_PER_WRITE).try_for_each(|it| store.retag_credentials(it))
        };
        self.store.task(renew).await?;
        self.renew_duty_tags().await
    }

    /// Ends a grant's, an account's or a duty's terms for good, or lets them count again.
    pub(crate) fn set_ended(&self, terms: &[u8], is_ended: bool) -> Result<(), Refusal> {
        if self.keys.read()?.revocations.has_ended(terms) != is_ended {
            self.keys.update(|ring| {
                ring.revocations.set_ended(terms, is_ended);
                Ok(())
            })?;
        }
        Ok(())
    }
}
