//! Grants, accounts, duties and passwords that have come back. They count for nothing, but the lists
//! would show them, and someone should know.

use std::collections::BTreeSet;
use std::sync::Arc;

use hospes_proto::Refusal;
use hospes_store::Store;

use crate::{Idp, Keys};

#[derive(Default)]
pub(super) struct Watch {
    /// A revocation reaches the keyring a moment before the store, so one look proves nothing.
    suspects: BTreeSet<Row>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Row {
    Grant(u64),
    Account(String),
    Duty { tag: [u8; 32], name: String },
    Password { user: String, hash: String },
}

impl Watch {
    /// Returns whether it found something.
    pub(super) async fn look(&mut self, idp: &Idp) -> Result<bool, Refusal> {
        if !idp.keys.get().ring.revocations.is_complete {
            take_up_stored(idp).await?;
        }
        let keys = idp.keys.refresh();
        let mut rows = idp.store.task(move |store| ended_rows(store, &keys)).await?;
        rows.extend(
            idp.ended_duties().await?.into_iter().map(|(tag, name)| Row::Duty { tag, name }),
        );
        let earlier = std::mem::replace(&mut self.suspects, rows.clone());
        let confirmed: Vec<_> = rows.intersection(&earlier).cloned().collect();
        let has_found = !confirmed.is_empty();
        for row in confirmed {
            let (what, name) = match &row {
                Row::Grant(number) => ("grant", number.to_string()),
                Row::Account(name) => ("account", name.clone()),
                Row::Duty { name, .. } => ("duty", name.clone()),
                Row::Password { user, .. } => ("password", user.clone()),
            };
            idp.report_rollback(idp.rollback_of(what).with("name", name)).await?;
            idp.store.task(move |store| row.end_again(store)).await?;
        }
        Ok(has_found)
    }
}

impl Row {
    fn end_again(&self, store: &Store) -> Result<(), hospes_store::Error> {
        match self {
            Self::Grant(number) => store.revoke_grant(*number).map(drop),
            Self::Account(name) => store.revoke_account(name),
            Self::Duty { tag, .. } => store.remove_duty(tag),
            Self::Password { user, hash } => store.remove_credential(user, hash),
        }
    }
}

/// Those that stand in the store, though the keyring has ended them.
fn ended_rows(store: &Store, keys: &Arc<Keys>) -> Result<BTreeSet<Row>, Refusal> {
    let has_ended = |terms: Vec<u8>| keys.ring.revocations.has_ended(&terms);
    let grants = store.grants()?.into_iter();
    let grants = grants.filter(|it| !it.revoked && has_ended(it.terms.to_bytes()));
    let accounts = store.accounts()?.into_iter().filter(|it| !it.revoked && has_ended(it.terms()));
    let passwords =
        store.credentials()?.into_iter().filter(|(user, it)| keys.has_replaced(user, it));
    Ok(grants
        .map(|it| Row::Grant(it.number))
        .chain(accounts.map(|it| Row::Account(it.name)))
        .chain(passwords.map(|(user, it)| Row::Password { user, hash: it.hash }))
        .collect())
}

/// Copies to the keyring the revocations that only the store has.
async fn take_up_stored(idp: &Idp) -> Result<(), Refusal> {
    let (keys, present) = (idp.keys.clone(), idp.keys.get());
    let take_up = move |store: &Store| {
        let grants = store.grants()?.into_iter().map(|it| (it.terms.to_bytes(), it.revoked));
        let accounts = store.accounts()?.into_iter().map(|it| (it.terms(), it.revoked));
        let rows: BTreeSet<_> = grants.chain(accounts).collect();
        let mut credentials = store.credentials()?;
        credentials.retain(|(user, it)| present.is_credential_of(user, it));
        Ok(keys.update(|ring| {
            for (terms, _) in
                rows.iter().filter(|(terms, _)| !rows.contains(&(terms.clone(), false)))
            {
                ring.revocations.set_ended(terms, true);
            }
            credentials
                .iter()
                .for_each(|(user, it)| ring.revocations.note_password(user, it.serial()));
            ring.revocations.is_complete = true;
            Ok(())
        })?)
    };
    idp.store.task(take_up).await
}
