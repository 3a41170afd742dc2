//! A key backup holds the keyring, the settings, the cards and the policy. Inside its encryption it
//! is one line of JSON with the files, and then the keyring.
//!
//! A full backup starts with one, and adds the folder's other files and the databases.

mod contents;
mod full;
mod restore;

use std::collections::BTreeMap;
use std::fs;
use std::path::{self, Path, PathBuf};

pub use full::{BackedUp, Summary};
use hospes_audit::RESTORE_ACT;
use hospes_crypto::KeyVersion;
use hospes_custody::{Custody, NewCustody, Share, Unlock, Vault};
use hospes_federation::{Clock, MemberName, Role};
use hospes_idp::{Fitted, KeyState, KeyStore, Keyring};
use hospes_proto::v1::{
    BackUpResponse, DescribeCustodyRequest, DescribeCustodyResponse, NoteBackupRequest,
};
use hospes_store::Store;
pub use restore::{OtherDatabase, Restored};
use zeroize::Zeroizing;

use crate::files::{self, PRIVATE, PUBLIC};
use crate::home::{CARD, CONFIG, DATA, PEERS, POLICY};
use crate::hosts::CA_FILE;
use crate::publish::Layout;
use crate::{Config, Error, Home, Operator};

/// A backup of either kind, whose keys have been opened.
pub struct Backup<'a> {
    path: PathBuf,
    sealed: hospes_custody::Backup,
    unlock: Unlock<'a>,
    custody: Custody,
    files: BTreeMap<PathBuf, String>,
    config: Config,
    keyring: Keyring,
}

impl Home {
    pub(crate) fn back_up(&self, vault: &Vault, full: bool) -> Result<BackUpResponse, Error> {
        let _turn = self.lock()?;
        let mut sources = Vec::from([CONFIG, CARD].map(|name| (name.into(), self.root.join(name))));
        let authorities = Some(self.root.join(CA_FILE)).filter(|path| path.exists());
        sources.extend(authorities.map(|path| (PathBuf::from(CA_FILE), path)));
        for (folder, path, extension) in
            [(PEERS, self.root.join(PEERS), "toml"), (POLICY, self.policy_in_force(), "cedar")]
        {
            let names = if path.exists() { files::names_in(&path)? } else { Vec::new() };
            let fits = |name: &&String| {
                Path::new(name).extension().is_some_and(|it| it.eq_ignore_ascii_case(extension))
            };
            sources.extend(
                names.iter().filter(fits).map(|it| (Path::new(folder).join(it), path.join(it))),
            );
        }
        let mut files = BTreeMap::new();
        for (name, path) in sources {
            files.insert(name, fs::read_to_string(&path).map_err(Error::in_file(&path))?);
        }
        files.extend(self.sensitivity_files_as_hex()?);
        let files = serde_json::to_vec(&files).map_err(Error::setup)?;
        let contents = Zeroizing::new([files.as_slice(), b"\n", vault.read()?.as_slice()].concat());
        if !full {
            return Ok(BackUpResponse { backup: vault.back_up(&contents)?, ..Default::default() });
        }
        let (backup, key) = vault.begin_full_backup(&contents)?;
        Ok(BackUpResponse { backup, stream_key: key.expose().into() })
    }

    /// Fits a restored keyring to the store that it is to serve. Fails if it lacks a key for that.
    pub(crate) fn fit_keyring(
        &self,
        keyring: &mut Keyring,
        store: &Store,
    ) -> Result<Fitted, Error> {
        Ok(keyring.fit_to(store, &self.config.member.main_context(), Clock::REAL.now())?)
    }

    /// Takes out of a restored folder the peers that the log says were removed. Returns all notes.
    pub(crate) fn remove_peers_again(&self, fitted: Fitted) -> Result<Vec<String>, Error> {
        let Fitted { mut notes, removed_peers } = fitted;
        for peer in removed_peers.iter().filter(|it| it.parse::<MemberName>().is_ok()) {
            let path = self.root.join(PEERS).join(format!("{peer}.toml"));
            if path.exists() {
                files::remove(&path)?;
                notes.push(format!("the peer {peer} is removed, as the audit log says"));
            }
        }
        Ok(notes)
    }

    /// One of the versions that stored people are under, if the keyring issues no IDs under it.
    pub(crate) fn unusable_version(
        &self,
        stored: &[KeyVersion],
        keyring: &Keyring,
    ) -> Option<KeyVersion> {
        let held = keyring.contexts.get(&self.config.member.main_context()).into_iter().flatten();
        let usable = held.filter(|record| record.state != KeyState::Archived);
        stored.iter().copied().find(|&version| usable.clone().all(|it| it.key.version != version))
    }
}

impl Operator {
    pub async fn describe_custody(&self) -> Result<DescribeCustodyResponse, Error> {
        Ok(self.custody()?.describe_custody(DescribeCustodyRequest {}).await?.into_inner())
    }

    /// Call it once a backup is on disk, with the inventory from before that began.
    pub async fn note_backup(&self, inventory: Vec<String>) -> Result<(), Error> {
        // The backup is good all the same.
        if let Err(error) = self.custody()?.note_backup(NoteBackupRequest { inventory }).await {
            tracing::warn!(error = error.message(), "`hospes doctor` will not know of this backup");
        }
        Ok(())
    }
}

impl<'a> Backup<'a> {
    /// Writes nothing.
    pub fn open(path: &Path, unlock: Unlock<'a>) -> Result<Self, Error> {
        let sealed = hospes_custody::Backup::open(path, unlock)?;
        let unknown = || Error::in_file(path)("this backup's format is unknown; upgrade Hospes");
        let mut parts = sealed.contents().splitn(2, |&byte| byte == b'\n');
        let files = parts.next().and_then(|line| serde_json::from_slice(line).ok());
        let files: BTreeMap<PathBuf, String> = files.ok_or_else(unknown)?;
        let stays_inside = |name: &PathBuf| contents::stays_inside(name);
        let config = files.get(Path::new(CONFIG)).and_then(|text| toml::from_str(text).ok());
        let config: Config =
            config.filter(|_| files.keys().all(stays_inside)).ok_or_else(unknown)?;
        config.check()?;
        let mut keyring = Keyring::from_bytes(parts.next().unwrap_or_default())?;
        keyring.note_restore(Clock::REAL.now());
        let custody = hospes_custody::Backup::custody_of(path)?;
        Ok(Self { path: path.into(), sealed, unlock, custody, files, config, keyring })
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    /// Names every key, without revealing any.
    pub fn inventory(&self) -> Vec<String> {
        self.keyring.inventory()
    }

    /// Makes the member's folder, with new certificates. Databases that are there already are
    /// used; anything else is in the way. A PostgreSQL database is left for [`Home::reseed`].
    /// Returns what the operator must know about how the keys fit the databases.
    pub async fn restore(&self, root: &Path, actor: &str) -> Result<(Home, Vec<String>), Error> {
        let home = Home::new(root, self.config.clone());
        let (offline, mut notes) = (home.without_database(), Vec::new());
        home.build_folder(&[DATA], || self.furnish(&offline).map(|found| notes = found))?;
        if self.config.postgresql.is_none() {
            let journal = home.journal()?;
            journal.record(journal.entry(RESTORE_ACT, actor, None), self.shares()).await?;
        }
        Ok((home, notes))
    }

    fn furnish(&self, home: &Home) -> Result<Vec<String>, Error> {
        let (mut keyring, mut fitted) = (self.keyring.clone(), Fitted::default());
        if home.config.has(Role::Idp) && self.config.postgresql.is_none() {
            let data = home.root.join(DATA);
            if !data.exists() {
                files::make_private_folder(&data)?;
                Store::create(&data)?;
            }
            fitted = home.fit_keyring(&mut keyring, &home.store()?)?;
        }
        files::make_private_folder(&home.root.join(PEERS))?;
        for (name, text) in self.files.iter().filter(|(name, _)| *name != Path::new(CONFIG)) {
            let path = home.root.join(name);
            path.parent().map_or(Ok(()), files::make_private_folder)?;
            let text = crate::sensitivity::from_key_backup(name, text)?;
            files::write(&path, text, if name.starts_with(PEERS) { PRIVATE } else { PUBLIC })?;
        }
        let notes = home.remove_peers_again(fitted)?;
        home.publish_now(&KeyStore::new(self.restore_vault(home, &keyring)?)?, Layout::Configured)?;
        files::write(&home.root.join(CONFIG), self.settings(), PRIVATE).map(|()| notes)
    }

    /// The text of `hospes.toml`.
    fn settings(&self) -> &str {
        self.files.get(Path::new(CONFIG)).map_or("", String::as_str)
    }

    /// Empty unless the backup has custodians.
    fn shares(&self) -> &[Share] {
        if let Unlock::Shares(shares) = self.unlock { shares } else { &[] }
    }

    /// In the same kind of custody, at the place where it has now been found.
    fn restore_vault(&self, home: &Home, keyring: &Keyring) -> Result<Vault, Error> {
        let (path, contents) = (home.keyring_path(), keyring.to_bytes()?);
        let Some(custody) = self.place_custody(home)? else {
            self.sealed.restore(&path, &contents)?;
            return Ok(Vault::open(&path, self.unlock)?);
        };
        Ok(Vault::create(&path, &custody, &contents)?)
    }

    /// Makes the keyring's folder, and puts back a key file that lay in it. Returns where the key
    /// file or the token is from now on, and `None` for custodians.
    fn place_custody(&self, home: &Home) -> Result<Option<NewCustody>, Error> {
        let path = home.keyring_path();
        path.parent().map_or(Ok(()), files::make_private_folder)?;
        Ok(Some(match (self.unlock, &self.custody) {
            (Unlock::KeyFile(found), Custody::KeyFile(was)) if was.is_relative() => {
                let key = Zeroizing::new(fs::read(found).map_err(Error::in_file(found))?);
                files::write(&path.with_file_name(Home::KEY_FILE), key, PRIVATE)?;
                NewCustody::KeyFile(Home::KEY_FILE.into())
            }
            (Unlock::KeyFile(found), _) => {
                NewCustody::KeyFile(path::absolute(found).map_err(Error::in_file(found))?)
            }
            (Unlock::Token(token), _) => NewCustody::Token(token.clone()),
            (Unlock::Shares(_) | Unlock::Unattended, _) => return Ok(None),
        }))
    }
}
