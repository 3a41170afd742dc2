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
use hospes_federation::Role;
use hospes_idp::{KeyState, KeyStore, Keyring};
use hospes_proto::v1::BackUpResponse;
use hospes_store::Store;
pub use restore::{OtherDatabase, Restored};
use zeroize::Zeroizing;

use crate::files::{self, PRIVATE, PUBLIC};
use crate::home::{CARD, CONFIG, DATA, PEERS, POLICY};
use crate::hosts::CA_FILE;
use crate::publish::Layout;
use crate::{Config, Error, Home};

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
        let files = serde_json::to_vec(&files).map_err(Error::setup)?;
        let contents = Zeroizing::new([files.as_slice(), b"\n", vault.read()?.as_slice()].concat());
        if !full {
            return Ok(BackUpResponse { backup: vault.back_up(&contents)?, ..Default::default() });
        }
        let (backup, key) = vault.begin_full_backup(&contents)?;
        Ok(BackUpResponse { backup, stream_key: key.expose().into() })
    }

    pub(crate) fn check_key_versions(&self, store: &Store, keyring: &Keyring) -> Result<(), Error> {
        self.unusable_version(&store.key_versions()?, keyring).map_or(Ok(()), |version| {
            Err(Error::setup(format!(
                "the databases use key version {version}, which this backup lacks or has archived; \
                 restore a backup of the same age as they are"
            )))
        })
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
        let keyring = Keyring::from_bytes(parts.next().unwrap_or_default())?;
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
    pub async fn restore(&self, root: &Path, actor: &str) -> Result<Home, Error> {
        let home = Home::new(root, self.config.clone());
        let mut config = self.config.clone();
        config.postgresql = None;
        let offline = Home::new(root, config);
        home.build_folder(&[DATA], || self.furnish(&offline))?;
        if self.config.postgresql.is_some() {
            return Ok(home);
        }
        let journal = home.journal()?;
        journal.record(journal.entry(RESTORE_ACT, actor, None), self.shares()).await?;
        Ok(home)
    }

    fn furnish(&self, home: &Home) -> Result<(), Error> {
        if home.config.has(Role::Idp) && self.config.postgresql.is_none() {
            self.prepare_store(home)?;
        }
        files::make_private_folder(&home.root.join(PEERS))?;
        for (name, text) in self.files.iter().filter(|(name, _)| *name != Path::new(CONFIG)) {
            let path = home.root.join(name);
            path.parent().map_or(Ok(()), files::make_private_folder)?;
            files::write(&path, text, if name.starts_with(PEERS) { PRIVATE } else { PUBLIC })?;
        }
        home.publish_now(&KeyStore::new(self.restore_vault(home)?)?, Layout::Configured)?;
        files::write(&home.root.join(CONFIG), self.settings(), PRIVATE)
    }

    /// The text of `hospes.toml`.
    fn settings(&self) -> &str {
        self.files.get(Path::new(CONFIG)).map_or("", String::as_str)
    }

    /// Empty unless the backup has custodians.
    fn shares(&self) -> &[Share] {
        if let Unlock::Shares(shares) = self.unlock { shares } else { &[] }
    }

    fn prepare_store(&self, home: &Home) -> Result<(), Error> {
        let data = home.root.join(DATA);
        if !data.exists() {
            files::make_private_folder(&data)?;
            Store::create(&data)?;
        }
        home.check_key_versions(&home.store()?, &self.keyring)
    }

    /// In the same kind of custody, at the place where it has now been found.
    fn restore_vault(&self, home: &Home) -> Result<Vault, Error> {
        let (path, contents) = (home.keyring_path(), self.keyring.to_bytes()?);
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
