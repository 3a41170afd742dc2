//! The accounts of the systems that call the gateway.

use hospes_federation::MemberName;
use hospes_federation::limits::TEXT_BYTES;
use hospes_gateway::{Account, Credential, Right};
use hospes_store::ServiceAccount;

use crate::{Error, Home, Operator};

impl Home {
    pub async fn add_account(
        &self,
        account: &Account,
        credential: &Credential,
        operator: &Operator,
    ) -> Result<(), Error> {
        self.check_account(account)?;
        operator.check_contexts(&account.contexts).await?;
        let (store, new) = (self.store()?, account.to_stored(credential));
        let clashes = |old: &ServiceAccount| old.name == new.name || old.digest == new.digest;
        let taken = || {
            Error::setup(
                "an account has this name or certificate; `hospes account revoke` it first",
            )
        };
        if store.accounts()?.iter().any(|old| !old.revoked && clashes(old)) {
            return Err(taken());
        }
        let details = [
            ("account", new.name.clone()),
            ("rights", new.rights.join(",")),
            ("contexts", new.contexts.join(",")),
            ("until", new.expires.to_string()),
        ];
        let reason = new.standing_reason.clone().map(|reason| ("standing reason", reason));
        let tag =
            operator.vouch("add account", details.into_iter().chain(reason), new.terms()).await?;
        store.add_account(&ServiceAccount { tag, ..new })?.then_some(()).ok_or_else(taken)
    }

    pub fn accounts(&self) -> Result<Vec<ServiceAccount>, Error> {
        Ok(self.store()?.accounts()?)
    }

    pub async fn revoke_account(&self, name: &str, operator: &Operator) -> Result<(), Error> {
        let store = self.store()?;
        let named = store.accounts()?.into_iter().filter(|account| account.name == name);
        let terms: Vec<_> = named.map(|account| account.terms()).collect();
        if terms.is_empty() {
            return Err(Error::setup("there is no such account; see `hospes account list`"));
        }
        operator.revoke("revoke account", ("account", name.into()), terms).await?;
        Ok(store.revoke_account(name)?)
    }

    /// Refuses terms under which the account could not do what its rights promise.
    fn check_account(&self, account: &Account) -> Result<(), Error> {
        let (member, fault) = (&self.config.member, |why: String| Err(Error::Setup(why)));
        if account.name.parse::<MemberName>().is_err() {
            return fault("an account's name is 1-32 of a-z, 0-9 and -".into());
        }
        if account.contexts.iter().all(|context| context.member() != member) {
            return fault(format!("an account needs a context of {member}; add one"));
        }
        let at_home = [Right::Decide, Right::Redeem, Right::Query];
        if let Some(right) = at_home.iter().find(|right| account.rights.contains(right))
            && !account.contexts.contains(&member.main_context())
        {
            return fault(format!("the right {right} needs the context {member}; add it"));
        }
        let fits = |reason: &String| (1..=TEXT_BYTES).contains(&reason.trim().len());
        if !account.standing_reason.as_ref().is_none_or(fits) {
            return fault(format!("a standing reason has 1-{TEXT_BYTES} bytes"));
        }
        Ok(())
    }
}
