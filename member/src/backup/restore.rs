//! Making a member's folder and databases from a full backup.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::Path;

use hospes_custody::{Custody, NewCustody, Unlock};
use hospes_federation::Clock;
use hospes_idp::KeyStore;
use hospes_store::{ServerSettings, Store};
use tempfile::NamedTempFile;

use super::contents::{Item, Manifest, read_content};
use super::full::{LOST_AND_FOUND, Summary, read_through, unreadable};
use crate::files::{self, PRIVATE, PUBLIC};
use crate::home::{CONFIG, DATA, SECRETS};
use crate::hosts::CA_FILE;
use crate::publish::Layout;
use crate::{Backup, Error, Home};

/// Another PostgreSQL database than the one in the backup's settings.
pub struct OtherDatabase<'a> {
    pub url: &'a str,
    /// Unless it is given, the backup's is used; and likewise the password.
    pub ca_file: Option<&'a Path>,
    pub password: Option<&'a str>,
}

pub struct Restored {
    pub home: Home,
    pub summary: Summary,
    /// The member's PostgreSQL database was still there, so only the folder was made.
    pub kept_database: bool,
}

impl Backup<'_> {
    /// Reads all of a full backup, and writes nothing. `None` for a backup of the keys alone.
    pub fn check(&self) -> Result<Option<Summary>, Error> {
        self.sealed.stream()?.map(|input| read_through(input, &self.path)).transpose()
    }

    /// Makes the member in a folder that is empty or absent. If that fails, the folder is empty.
    pub async fn restore_fully(
        &self,
        root: &Path,
        database: Option<&OtherDatabase<'_>>,
        actor: &str,
    ) -> Result<Restored, Error> {
        let (settings, home) = self.settings_for(root, database)?;
        refuse_unless_empty(root)?;
        let summary = self.check()?.ok_or_else(|| self.only_keys())?;
        files::make_private_folder(root)?;
        // Of two commands that race, only one can make this, and only that one cleans up.
        let secrets = root.join(SECRETS);
        DirBuilder::new().mode(0o700).create(&secrets).map_err(Error::in_file(&secrets))?;
        let furnish = async {
            let kept_database = self.unpack(&home, database)?;
            match home.config.postgresql {
                Some(_) => self.join_database(&home, kept_database, summary.last_entry)?,
                None => {
                    let keys = KeyStore::new(self.restore_vault(&home, &self.keyring)?)?;
                    home.publish_now(&keys, Layout::Configured)?;
                }
            }
            let journal = home.journal()?;
            let entry = journal.entry("restore backup", actor, None).with("made", summary.time);
            journal.record(entry.with("kept database", kept_database), self.shares()).await?;
            // Last, since it is what makes the folder a member's.
            files::write(&root.join(CONFIG), settings, PRIVATE).map(|()| kept_database)
        };
        let kept_database = furnish.await.inspect_err(|_| empty(root))?;
        Ok(Restored { home, summary, kept_database })
    }

    /// The text of `hospes.toml`, and the member that it describes.
    fn settings_for(
        &self,
        root: &Path,
        database: Option<&OtherDatabase<'_>>,
    ) -> Result<(String, Home), Error> {
        let mut config = self.config.clone();
        let Some(database) = database else {
            return Ok((self.settings().into(), Home::new(root, config)));
        };
        let old = config.postgresql.take().ok_or_else(|| {
            Error::setup("this member was on SQLite; restore it, and then run `hospes store copy`")
        })?;
        let ca_file = database.ca_file.map(|_| CA_FILE.into()).or(old.ca_file.clone());
        config.postgresql =
            Some(ServerSettings { url: database.url.into(), ca_file, ..old.clone() });
        config.check()?;
        // Where replacing the URL is enough, the operator's comments stay.
        let (edited, plain) = (self.settings().replace(&old.url, database.url), config.to_toml()?);
        let reread = toml::from_str::<crate::Config>(&edited).ok().and_then(|it| it.to_toml().ok());
        let text = if reread.as_ref() == Some(&plain) { edited } else { plain };
        Ok((text, Home::new(root, config)))
    }

    /// Returns whether the member's PostgreSQL database was there already.
    fn unpack(&self, home: &Home, database: Option<&OtherDatabase<'_>>) -> Result<bool, Error> {
        let mut input = self.sealed.stream()?.ok_or_else(|| self.only_keys())?;
        Manifest::read(&mut input).map_err(unreadable(&self.path))?;
        let mut kept_database = false;
        loop {
            match Item::read(&mut input).map_err(unreadable(&self.path))? {
                Item::End => return Ok(kept_database),
                Item::Folder(path) => files::make_private_folder(&home.root.join(path))?,
                Item::File { path, mode } => extract(&mut input, &home.root.join(path), mode)?,
                Item::Databases => {
                    database.map_or(Ok(()), |database| database.write_secrets(home))?;
                    kept_database = restore_databases(home, &mut input)?;
                }
                Item::Archive(name) => {
                    files::make_private_folder(&home.archive_folder())?;
                    extract(&mut input, &home.archive_folder().join(name), PRIVATE)?;
                }
            }
        }
    }

    /// The folder is now that of a host which has been off, and catches up as one does.
    fn join_database(&self, home: &Home, was_kept: bool, last_entry: u64) -> Result<(), Error> {
        let remedy = "to put the backup in its place, drop the schemas hospes_facts and \
                      hospes_state, or name an empty database with --database";
        if home.any_store()?.as_ref().map_or(Ok(0), Store::last_logged)? < last_entry {
            return Err(Error::setup(format!("the database is older than the backup; {remedy}")));
        }
        let custody = self.place_custody(home)?;
        let has_moved = match (&custody, &self.custody) {
            (Some(NewCustody::KeyFile(now)), Custody::KeyFile(was)) => now != was,
            (Some(NewCustody::Token(now)), Custody::Token(was)) => now != was,
            _ => false,
        };
        self.sealed.restore(&home.keyring_path(), &self.keyring.to_bytes()?)?;
        // Other hosts may be serving, and another custody would stop them.
        let unlock = if has_moved && was_kept { Unlock::Unattended } else { self.unlock };
        let keys = home.keys_with(unlock).map_err(|why| match was_kept {
            true => Error::setup(format!(
                "the database holds the member, and this backup cannot join it: {why}. Its hosts \
                 need {}; or, {remedy}",
                self.custody
            )),
            false => why,
        })?;
        if let Some(custody) = custody.filter(|_| has_moved && !was_kept) {
            keys.vault().change_custody(&custody, &[])?;
        }
        if !was_kept {
            keys.update(|keyring| {
                keyring.note_restore(Clock::REAL.now());
                Ok(())
            })?;
        }
        home.publish_now(&keys, if was_kept { Layout::Kept } else { Layout::Configured }).map(drop)
    }

    fn only_keys(&self) -> Error {
        Error::in_file(&self.path)("this backup has no databases; use `hospes keys restore`")
    }
}

impl OtherDatabase<'_> {
    fn write_secrets(&self, home: &Home) -> Result<(), Error> {
        if let Some(file) = self.ca_file {
            let authorities = fs::read(file).map_err(Error::in_file(file))?;
            files::write(&home.root.join(CA_FILE), authorities, PUBLIC)?;
        }
        self.password.map_or(Ok(()), |it| files::write(&home.password_path(), it, PRIVATE))
    }
}

/// A PostgreSQL database that holds a member is never overwritten: this then returns true.
fn restore_databases(home: &Home, input: &mut dyn Read) -> Result<bool, Error> {
    let Some(server) = home.server()? else {
        files::make_private_folder(&home.root.join(DATA))?;
        return Ok(Store::restore(&home.root.join(DATA), input).map(|()| false)?);
    };
    match server.restore(input) {
        Err(hospes_store::Error::NotEmpty(_)) => Ok(Store::check_dump(input).map(|_| true)?),
        restored => Ok(restored.map(|()| false)?),
    }
}

fn extract(input: &mut dyn Read, path: &Path, mode: u32) -> Result<(), Error> {
    let mut write = || -> io::Result<()> {
        let folder = path.parent().ok_or(ErrorKind::InvalidInput)?;
        let mut draft = NamedTempFile::new_in(folder)?;
        read_content(input, &mut draft)?;
        draft.as_file().set_permissions(Permissions::from_mode(mode))?;
        draft.as_file().sync_all()?;
        draft.persist(path)?;
        File::open(folder)?.sync_all()
    };
    write().map_err(unreadable(path))
}

fn refuse_unless_empty(root: &Path) -> Result<(), Error> {
    let mut entries = match fs::read_dir(root) {
        Err(absent) if absent.kind() == ErrorKind::NotFound => return Ok(()),
        entries => entries.map_err(Error::in_file(root))?.flatten(),
    };
    match entries.find(|entry| entry.file_name() != LOST_AND_FOUND) {
        None => Ok(()),
        Some(entry) => Err(Error::setup(format!(
            "{} is not empty: it has {}, and is left as it is; choose another --home",
            root.display(),
            entry.file_name().display()
        ))),
    }
}

fn empty(root: &Path) {
    let entries = fs::read_dir(root).into_iter().flatten().flatten();
    for entry in entries.filter(|entry| entry.file_name() != LOST_AND_FOUND) {
        let _ = fs::remove_dir_all(entry.path()).or_else(|_| fs::remove_file(entry.path()));
    }
}
