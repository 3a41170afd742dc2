//! Giving a database what a folder has: at the move from SQLite, and after a restore.

use std::fs;
use std::path::{Path, PathBuf};

use hospes_audit::RESTORE_ACT;
use hospes_custody::{Share, Unlock, Vault};
use hospes_federation::Role;
use hospes_idp::{KeyStore, Keyring, live_replicas};
use hospes_store::{Copied, Server, ServerSettings, Store};

use super::CA_FILE;
use super::keyring::KEYRING;
use crate::files::{self, PRIVATE, PUBLIC};
use crate::home::{CONFIG, DATA};
use crate::publish::Layout;
use crate::{Error, Home};

pub struct Moved {
    /// Each table's name and number of rows.
    pub tables: Vec<(String, u64)>,
    /// The SQLite files, under their new names.
    pub left_behind: Vec<PathBuf>,
    /// About the server's settings.
    pub warnings: Vec<&'static str>,
}

pub struct Reseeded {
    /// The database had no tables, so the member now has no facts and a new log.
    pub was_empty: bool,
    /// Where the database's own keyring has been put, if that differed.
    pub replaced_keyring: Option<PathBuf>,
    /// How the keys were fitted to the database.
    pub notes: Vec<String>,
}

impl Home {
    /// Copies a member that is not being served to an empty database, and sets `hospes.toml` to
    /// use that. If the copy fails, nothing has changed.
    pub async fn move_to_postgresql(
        &mut self,
        (url, ca_file): (&str, Option<&Path>),
        password: Option<&str>,
        actor: &str,
    ) -> Result<Moved, Error> {
        if self.config.postgresql.is_some() {
            return Err(Error::setup("hospes.toml has [postgresql], so this member has moved"));
        }
        let given = ServerSettings {
            url: url.into(),
            ca_file: ca_file.map(|it| std::path::absolute(it).unwrap_or_else(|_| it.into())),
            ..Default::default()
        };
        let server = Server::new(&given, &self.root, password)?;
        self.refuse_if_served().await?;
        let warnings = server.warnings()?;

        let settings = ServerSettings { ca_file: ca_file.map(|_| CA_FILE.into()), ..given };
        let (text, config) = self.settings_with("postgresql", &settings)?;

        let (turn, data) = (self.lock()?, self.root.join(DATA));
        let source = self.config.has(Role::Idp).then_some(data.as_path());
        let copied = self.copy_with_secrets(&server, source, ca_file, password)?;
        files::write(&self.root.join(CONFIG), text, PRIVATE)?;
        *self = Self::new(&self.root, config);
        let tables = copied.tables.clone();
        drop(copied);
        // So that taking the setting out again cannot serve old facts and fork the log.
        let mut left_behind = Vec::new();
        for file in source.into_iter().flat_map(Store::files) {
            let renamed = file.with_added_extension("copied");
            fs::rename(&file, &renamed).map_err(Error::in_file(&file))?;
            left_behind.push(renamed);
        }
        self.note_own_settings()?;
        drop(turn);

        self.sync().await?;
        let journal = self.journal()?;
        journal.record(journal.entry("copy store", actor, None).with("to", &server), &[]).await?;
        Ok(Moved { tables, left_behind, warnings })
    }

    /// Makes this folder's keyring, card, peers and policy the member's. Without `force`, the
    /// database must be empty, or older than the folder and out of use.
    /// `shares` are empty unless the keyring has custodians.
    pub async fn reseed(
        &self,
        actor: &str,
        shares: &[Share],
        force: bool,
    ) -> Result<Reseeded, Error> {
        let on_sqlite =
            || Error::setup("this member is on SQLite, where the folder is all there is");
        let server = self.server()?.ok_or_else(on_sqlite)?;
        let unlock = if shares.is_empty() { Unlock::Unattended } else { Unlock::Shares(shares) };
        let vault = Vault::open(&self.keyring_path(), unlock)?;
        let mut keyring = Keyring::from_bytes(&vault.read()?)?;
        let was_empty = matches!(server.examine(), Err(hospes_store::Error::NoMember(_)));
        if was_empty {
            server.copy_from(None, &self.files_to_share()?)?;
        }
        let store = &self.database()?.ok_or_else(on_sqlite)?.store.clone();
        let fitted = self.fit_keyring(&mut keyring, store)?;
        let journal = self.journal()?;
        if was_empty {
            journal.record(journal.entry(RESTORE_ACT, actor, None), shares).await?;
        } else if !force {
            self.refuse_to_go_back(store, &vault)?;
        }
        journal
            .record(journal.entry("reseed store", actor, None).with("forced", force), shares)
            .await?;

        if !fitted.notes.is_empty() {
            let keys = KeyStore::new(vault)?;
            keys.update(|held| held.take_over(keyring))?;
            self.without_database().publish_now(&keys, Layout::Kept)?;
        }
        let (notes, files) = (self.remove_peers_again(fitted)?, self.files_to_share()?);
        let (revision, mut replaced) = store.shared_files()?;
        let mut replaced_keyring = None;
        if let Some(theirs) = replaced.remove(KEYRING).filter(|it| Some(it) != files.get(KEYRING)) {
            let path = self.keyring_path().with_added_extension(format!("replaced-{revision}"));
            files::write(&path, theirs, PRIVATE)?;
            replaced_keyring = Some(path);
        }
        store.replace_shared_files(&files, self.read_taken()?.revision)?;
        self.lock().and_then(|_turn| self.note_own_settings())?;
        Ok(Reseeded { was_empty, replaced_keyring, notes })
    }

    /// For changing this folder alone.
    pub(crate) fn without_database(&self) -> Self {
        let mut config = self.config.clone();
        config.postgresql = None;
        Self::new(&self.root, config)
    }

    fn refuse_to_go_back(&self, store: &Store, vault: &Vault) -> Result<(), Error> {
        let keyring = store.shared_file(KEYRING)?.unwrap_or_default();
        let why = if let Some(live) = live_replicas(store)?.first() {
            format!("the IdP at {} is using the database", live.replica)
        } else if store.shared_revision()? >= self.read_taken()?.revision
            || !vault.is_no_older_than(&keyring)?
        {
            "the database is not older than this folder".into()
        } else {
            return Ok(());
        };
        Err(Error::setup(format!(
            "{why}, so this could undo keys, revocations and peers; if another host's folder is \
             left, make this one from it, and if this one is right, pass --force"
        )))
    }

    async fn refuse_if_served(&self) -> Result<(), Error> {
        if !self.keyring_path().exists() {
            return Err(Error::setup("the keyring is not here; run this on its host"));
        }
        let services = self.status(false).await?;
        match services.into_iter().find(|(_, health)| health.is_ok()) {
            Some((service, _)) => {
                Err(Error::setup(format!("the {} is running; stop `hospes serve`", service.role)))
            }
            None => Ok(()),
        }
    }

    /// The secrets go first, so that little can fail between the copy and the setting.
    fn copy_with_secrets(
        &self,
        server: &Server,
        source: Option<&Path>,
        ca_file: Option<&Path>,
        password: Option<&str>,
    ) -> Result<Copied, Error> {
        let authorities = ca_file.map(|it| fs::read(it).map_err(Error::in_file(it))).transpose()?;
        let wanted = [
            (self.password_path(), password.map(str::as_bytes), PRIVATE),
            (self.root.join(CA_FILE), authorities.as_deref(), PUBLIC),
        ];
        let new: Vec<_> = wanted.iter().map(|it| &it.0).filter(|path| !path.exists()).collect();
        let copy = || {
            for (path, contents, mode) in &wanted {
                contents.map_or(Ok(()), |contents| files::write(path, contents, *mode))?;
            }
            Ok(server.copy_from(source, &self.files_to_share()?)?)
        };
        copy().inspect_err(|_| new.iter().for_each(|path| drop(fs::remove_file(path))))
    }
}
