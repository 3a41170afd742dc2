//! The holder of the keyring: the IdP, or the mediator of a member that has no IdP. It starts
//! sealed if the keyring has custodians, renews certificates, and sends new cards round.

mod courier;
mod custody;
mod rotation;
mod service;

use std::sync::Arc;
use std::time::{Duration, Instant};

use hospes_custody::{Custody, Quorum, Unlock};
use hospes_federation::Node;
use hospes_idp::{Idp, KeyStore};
use hospes_proto::Refusal;
use hospes_proto::v1::ErrorReason;
use hospes_store::Store;
use tokio::sync::{Mutex, watch};

use crate::journal::Journal;
use crate::{Error, Home};

pub(crate) const LOOK_EVERY: Duration = Duration::from_secs(1);
pub(crate) const RETRY_AFTER: Duration = Duration::from_secs(30);

/// Starts the IdP's own services, once there are keys for them.
pub(crate) type StartIdp = Box<dyn Fn(Arc<KeyStore>) -> Result<Arc<Idp>, Error> + Send + Sync>;

pub(crate) struct Keeper {
    home: Home,
    node: Arc<Node>,
    journal: Journal,
    /// Absent at a member without an IdP.
    idp: Option<(Store, StartIdp)>,
    open: watch::Sender<Option<Open>>,
    /// The shares that have been entered so far.
    quorum: Mutex<Option<Quorum>>,
}

#[derive(Clone)]
struct Open {
    keys: Arc<KeyStore>,
    idp: Option<Arc<Idp>>,
}

impl Keeper {
    /// Opens the keyring, unless that takes custodians.
    pub(crate) async fn new(
        home: &Home,
        node: Arc<Node>,
        journal: Journal,
        idp: Option<(Store, StartIdp)>,
    ) -> Result<Arc<Self>, Error> {
        let (open, quorum) = Default::default();
        let keeper = Self { home: home.clone(), node, journal, idp, open, quorum };
        match home.custody()? {
            Custody::Custodians(_) => {}
            Custody::KeyFile(_) | Custody::Token(_) => keeper.open_with(Unlock::Unattended).await?,
        }
        Ok(Arc::new(keeper))
    }

    pub(crate) fn is_sealed(&self) -> bool {
        self.open.borrow().is_none()
    }

    /// What a served keeper does by itself. It never returns.
    pub(crate) async fn run(&self, replica: &str) {
        if self.is_sealed() {
            tracing::warn!("sealed: each custodian is to run `hospes keys unseal`");
        }
        let opened = self.open.subscribe().wait_for(Option::is_some).await.map(|it| it.clone());
        let Ok(Some(Open { keys, idp })) = opened else { return };
        let idp = async {
            if let Some(idp) = idp {
                let beat = idp.clone().beat_as(replica.into());
                let rekey = idp.clone().rekey_in_background();
                tokio::join!(beat, rekey, idp.keep_witnessed(), idp.watch_for_rollbacks());
            }
        };
        tokio::join!(idp, self.keep_published(&keys), self.keep_card_known());
    }

    /// Takes a replica that has stopped out of the count at once.
    pub(crate) async fn sign_off(&self, replica: String) {
        if let Some((store, _)) = &self.idp
            && let Err(error) = store.task(move |store| store.forget_replica(&replica)).await
        {
            tracing::warn!(%error, "cannot sign off as a replica");
        }
    }

    async fn keep_published(&self, keys: &Arc<KeyStore>) {
        let (mut published, mut ring): (Option<Instant>, _) = (None, keys.get());
        loop {
            // Another host's change of the keyring has not been through this folder's secrets.
            let last = std::mem::replace(&mut ring, keys.get());
            published
                .take_if(|_| self.home.config.postgresql.is_some() && !Arc::ptr_eq(&last, &ring));
            let due = !self.home.due_roles(self.node.directory().own()).is_empty();
            if due || published.is_none_or(|when| when.elapsed() >= RETRY_AFTER) {
                published = Some(Instant::now());
                if let Err(error) = self.home.publish(keys, &self.journal).await {
                    self.node.metrics().count("renewal_failed");
                    tracing::error!(%error, "cannot renew the certificates or the card");
                    tokio::time::sleep(RETRY_AFTER).await;
                }
            }
            tokio::time::sleep(LOOK_EVERY).await;
        }
    }

    async fn open_with(&self, unlock: Unlock<'_>) -> Result<(), Error> {
        if let Ok(keys) = self.keys() {
            return Ok(keys.vault().unlock(unlock)?);
        }
        let keys = self.home.keys_with(unlock)?;
        let idp = self.idp.as_ref().map(|(_, start)| start(keys.clone())).transpose()?;
        self.open.send_replace(Some(Open { keys, idp }));
        Ok(())
    }

    fn keys(&self) -> Result<Arc<KeyStore>, Refusal> {
        self.open.borrow().as_ref().map(|open| open.keys.clone()).ok_or_else(sealed)
    }
}

pub(crate) fn sealed() -> Refusal {
    let message = "the IdP is sealed until its custodians have each run `hospes keys unseal`";
    Refusal::new(ErrorReason::Sealed, message)
}

/// The caller is of the member itself, so it may know the cause.
pub(crate) fn refusal(error: impl Into<Error>) -> Refusal {
    match error.into() {
        Error::Refused(refusal) => refusal,
        error => Refusal::new(ErrorReason::NotPossible, error),
    }
}
