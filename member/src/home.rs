//! Where everything is in a member's folder, and how it is opened.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hospes_audit::Log;
use hospes_crypto::SealingSecret;
use hospes_custody::{Custody, Share, Unlock, Vault};
use hospes_federation::{Card, Clock, Directory, Identity, Metrics, Node, Role, Watched};
use hospes_idp::{Idp, KeyStore, PasswordCost};
use hospes_store::Store;
use serde::Serialize;

use crate::hosts::LazyDatabase;
use crate::{Config, Error, files};

pub(crate) const CONFIG: &str = "hospes.toml";
pub(crate) const CARD: &str = "card.toml";
pub(crate) const PEERS: &str = "peers";
pub(crate) const POLICY: &str = "policy";
pub(crate) const SENSITIVE: &str = "sensitive";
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
    pub(crate) database: LazyDatabase,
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
        Ok(Self::new(root, Config::read(&path)?))
    }

    pub(crate) fn new(root: &Path, config: Config) -> Self {
        Self { root: root.into(), config, database: LazyDatabase::default() }
    }

    /// Whether a folder is a member's.
    pub fn exists(root: &Path) -> bool {
        root.join(CONFIG).exists()
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The text of `hospes.toml` with one more table, and what that says. It is appended as text, so
    /// that the operator's comments stay.
    pub(crate) fn settings_with(
        &self,
        name: &str,
        table: &impl Serialize,
    ) -> Result<(String, Config), Error> {
        let path = self.root.join(CONFIG);
        let old = fs::read_to_string(&path).map_err(Error::in_file(&path))?;
        let text = format!("{old}\n[{name}]\n{}", toml::to_string(table).map_err(Error::setup)?);
        let config: Config = toml::from_str(&text).map_err(Error::in_file(&path))?;
        config.check().map(|()| (text, config))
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
        Ok(self.open_store()?.with_archives(&self.archive_folder()))
    }

    pub(crate) fn archive_folder(&self) -> PathBuf {
        self.root.join(&self.config.audit.archive_folder)
    }

    fn open_store(&self) -> Result<Store, Error> {
        if let Some(database) = self.database()? {
            return Ok(database.store.clone());
        }
        let has_replicas = |role| self.config.role(role).is_ok_and(|it| it.replicas.len() > 1);
        if let Some(role) = Config::DEFAULT_ROLES.into_iter().find(|&role| has_replicas(role)) {
            return Err(Error::setup(format!(
                "replicas of the {role} must share a store; take `replicas` out of hospes.toml \
                 until `hospes store copy` has moved the member to PostgreSQL"
            )));
        }
        Ok(Store::open(&self.root.join(DATA))?)
    }

    /// A role of this member on its own, with the real clock.
    pub fn lone_node(&self, role: Role) -> Result<Arc<Node>, Error> {
        self.node(role, self.directory()?, Clock::REAL, Metrics::default())
    }

    /// Opens the keyring, if its custody lets that happen unattended.
    pub fn keys(&self) -> Result<Arc<KeyStore>, Error> {
        self.keys_with(Unlock::Unattended)
    }

    /// What the keyring says that it needs.
    pub fn custody(&self) -> Result<Custody, Error> {
        Ok(Vault::custody_of(&self.keyring_path())?)
    }

    /// `shares` are empty unless the keyring has custodians.
    pub(crate) fn keys_for(&self, shares: &[Share]) -> Result<Arc<KeyStore>, Error> {
        self.keys_with(if shares.is_empty() { Unlock::Unattended } else { Unlock::Shares(shares) })
    }

    pub(crate) fn keys_with(&self, unlock: Unlock<'_>) -> Result<Arc<KeyStore>, Error> {
        let vault = Vault::open(&self.keyring_path(), unlock)?;
        match self.database()? {
            Some(database) => database.share_keys(vault),
            None => Ok(Arc::new(KeyStore::new(vault)?)),
        }
    }

    /// The right to change the folder's cards and secrets, until it is dropped. It comes with the
    /// other hosts' changes so far.
    pub(crate) fn lock(&self) -> Result<File, Error> {
        let folder = File::open(&self.root).and_then(|folder| folder.lock().map(|()| folder));
        let turn = folder.map_err(Error::in_file(&self.root))?;
        self.database()?.map_or(Ok(()), |database| self.take_shared_files(&database))?;
        Ok(turn)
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
        let remedy =
            |why| format!("{why}; `hospes card renew`, where the keyring is, makes a new one");
        node.check_certificate().map_err(remedy).map_err(Error::in_file(&path))?;
        Ok(Arc::new(node.with_limits(self.config.limits)))
    }

    pub(crate) fn log(&self, node: &Node, store: &Store) -> Result<Log, Error> {
        self.log_as(node.name().role, store, node.clock().clone())
    }

    pub(crate) fn log_as(&self, role: Role, store: &Store, clock: Clock) -> Result<Log, Error> {
        let key = files::watch_secret(self.secret(role, AUDIT_KEY))?;
        Ok(Log::start(store.clone(), Arc::new(key), clock)?)
    }

    pub(crate) fn idp(
        &self,
        node: Arc<Node>,
        keys: Arc<KeyStore>,
        (store, log): (Store, Log),
        served: bool,
        password_cost: PasswordCost,
    ) -> Result<Arc<Idp>, Error> {
        let (test_identifiers, audit) = (self.config.test_identifiers, self.config.audit.clone());
        let provider = if served { self.provider()? } else { None };
        let settings =
            hospes_idp::Settings { test_identifiers, served, password_cost, audit, provider };
        Ok(Idp::new(node, keys, store, log, settings))
    }
}
