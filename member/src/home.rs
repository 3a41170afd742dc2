//! Where everything is in a member's folder, and how it is opened.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use hospes_audit::Log;
use hospes_crypto::SealingSecret;
use hospes_custody::{Unlock, Vault};
use hospes_federation::{Card, Clock, Directory, Identity, Metrics, Node, Role, Watched};
use hospes_idp::{Idp, KeyStore, PasswordCost};
use hospes_store::Store;

use crate::{Config, Error, files};

pub(crate) const CONFIG: &str = "hospes.toml";
pub(crate) const CARD: &str = "card.toml";
pub(crate) const PEERS: &str = "peers";
pub(crate) const POLICY: &str = "policy";
pub(crate) const DATA: &str = "data";
pub(crate) const SECRETS: &str = "secrets";

/// A role's own secrets, each a file in `secrets/<role>/`.
pub(crate) const TLS: &str = "tls.pem";
pub(crate) const AUDIT_KEY: &str = "audit.json";
pub(crate) const SEALING_KEYS: &str = "sealing.json";

#[derive(Clone, Debug)]
pub struct Home {
    pub(crate) root: PathBuf,
    pub(crate) config: Config,
}

impl Home {
    pub fn open(root: &Path) -> Result<Self, Error> {
        let path = root.join(CONFIG);
        if path.try_exists().is_ok_and(|exists| !exists) {
            let root = root.display();
            return Err(Error::setup(format!(
                "{root} is no member's folder, as it has no {CONFIG}; check --home, or run `hospes init`"
            )));
        }
        Ok(Self { root: root.into(), config: Config::read(&path)? })
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    pub fn card_path(&self) -> PathBuf {
        self.root.join(CARD)
    }

    pub fn card(&self) -> Result<Card, Error> {
        Ok(Card::read(&self.card_path())?)
    }

    pub fn policy_folder(&self) -> PathBuf {
        self.root.join(POLICY)
    }

    pub fn directory(&self) -> Result<Arc<Watched<Directory>>, Error> {
        Ok(Arc::new(Directory::watch(self.card_path(), self.root.join(PEERS))?))
    }

    pub fn store(&self) -> Result<Store, Error> {
        self.config.role(Role::Idp)?;
        Ok(Store::open(&self.root.join(DATA))?)
    }

    /// A role of this member on its own, with the real clock.
    pub fn lone_node(&self, role: Role) -> Result<Arc<Node>, Error> {
        self.node(role, self.directory()?, Clock::REAL, Metrics::default())
    }

    /// Opens the keyring, if its custody lets that happen unattended.
    pub fn keys(&self) -> Result<Arc<KeyStore>, Error> {
        Ok(Arc::new(KeyStore::new(Vault::open(&self.keyring_path(), Unlock::Unattended)?)?))
    }

    pub fn pdp_sealing_keys(&self) -> Result<Watched<Vec<SealingSecret>>, Error> {
        files::watch_secret(self.secret(Role::Pdp, SEALING_KEYS))
    }

    pub fn secret(&self, role: Role, file: &str) -> PathBuf {
        self.root.join(SECRETS).join(role.as_str()).join(file)
    }

    /// A member that has no IdP has no ID keys, but its operator must still keep its CA.
    pub(crate) fn keyring_path(&self) -> PathBuf {
        self.secret(if self.config.has(Role::Idp) { Role::Idp } else { Role::Operator }, "keyring")
    }

    pub(crate) fn node(
        &self,
        role: Role,
        directory: Arc<Watched<Directory>>,
        clock: Clock,
        metrics: Metrics,
    ) -> Result<Arc<Node>, Error> {
        let path = self.secret(role, TLS);
        let node = Node::new(role, Identity::watch(path.clone())?, directory, clock, metrics);
        node.check_certificate().map_err(Error::in_file(&path))?;
        Ok(Arc::new(node))
    }

    pub(crate) fn log(&self, node: &Node, store: &Store) -> Result<Log, Error> {
        let key = files::watch_secret(self.secret(node.name().role, AUDIT_KEY))?;
        Ok(Log::start(store.clone(), Arc::new(key), node.clock().clone())?)
    }

    pub(crate) fn idp(
        &self,
        node: Arc<Node>,
        (store, log): (Store, Log),
        served: bool,
        password_cost: PasswordCost,
    ) -> Result<Arc<Idp>, Error> {
        let test_identifiers = self.config.test_identifiers;
        let settings = hospes_idp::Settings { test_identifiers, served, password_cost };
        Ok(Idp::new(node, self.keys()?, store, log, settings))
    }
}
