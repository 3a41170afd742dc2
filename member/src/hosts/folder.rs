//! The folder's copies of the card and the peers, and its note of what it has taken.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use hospes_federation::{Card, MemberName};
use hospes_proto::Refusal;
use hospes_proto::v1::ErrorReason;
use hospes_store::SharedFiles;
use serde::{Deserialize, Serialize};

use super::Database;
use super::keyring::KEYRING;
use super::settings::{Common, SETTINGS};
use super::signed::{Files, Part, replace};
use crate::files::{self, PRIVATE, PUBLIC};
use crate::home::{CARD, PEERS};
use crate::{Error, Home};

const FORMAT: u32 = 1;
const STATE: &str = "state.json";
pub(super) const RESEED: &str = "run `hospes store reseed` in the folder that is right";

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Taken {
    pub(super) format: u32,
    pub(super) revision: u64,
    pub(super) editions: BTreeMap<Part, u64>,
    /// The member's common settings.
    pub(super) settings: Option<Common>,
    /// Those that an IdP or a PDP last started with on this host.
    pub(super) own_settings: Option<Common>,
}

impl Home {
    /// For all of the member's hosts. The caller holds the folder's lock.
    pub(crate) fn write_card(&self, text: &str) -> Result<(), Error> {
        let Some(database) = self.database()? else {
            return files::write(&self.card_path(), text, PUBLIC);
        };
        let held = fs::read(self.card_path()).ok();
        database.store.change_shared_file(CARD, |shared| {
            let is_first = shared == held.as_deref() || shared == Some(text.as_bytes());
            is_first.then(|| Some(text.into())).ok_or_else(|| changed_elsewhere(CARD))
        })?;
        self.take_shared_files(&database)
    }

    /// Writes, or with `None` removes, a file of `peers/` for all of the member's hosts. The caller
    /// holds the folder's lock.
    pub(crate) fn write_peer_file(&self, name: &str, text: Option<String>) -> Result<(), Error> {
        let Some(database) = self.database()? else {
            let path = self.root.join(PEERS).join(name);
            return text
                .map_or_else(|| files::remove(&path), |it| files::write(&path, it, PRIVATE));
        };
        let held = self.peer_files()?;
        let mut new = held.clone();
        new.remove(name);
        new.extend(text.map(|text| (name.into(), text)));
        let is_first =
            replace(&database, Part::Peers, &held, self.sign_next(Part::Peers, new.clone())?)?;
        self.take_shared_files(&database)?;
        if !is_first && self.peer_files()? != new {
            return Err(changed_elsewhere("the peers"));
        }
        Ok(())
    }

    /// The caller holds the folder's lock.
    pub(crate) fn take_shared_files(&self, database: &Database) -> Result<(), Error> {
        let ((revision, shared), mut taken) = (database.store.shared_files()?, self.read_taken()?);
        // Going back would bring back what has been revoked or removed.
        if revision < taken.revision {
            return Err(Error::setup(format!("the database is older than this folder; {RESEED}")));
        }
        let file = |name| shared.get(name).map_or(&[][..], Vec::as_slice);
        self.take_card(file(CARD))?;
        taken.editions.insert(Part::Peers, self.take_peers(database, file(PEERS))?);
        for part in self.parts_with_rules() {
            let edition = self.take_rules(database, part, file(part.name()), revision)?;
            if edition > 0 {
                taken.editions.insert(part, edition);
            }
        }
        let settings = serde_json::from_slice(file(SETTINGS)).ok();
        self.write_taken(Taken { revision, settings, ..taken })
    }

    /// What this folder would give a database that has nothing.
    pub(super) fn files_to_share(&self) -> Result<SharedFiles, Error> {
        let read = |path: &Path| fs::read(path).map_err(Error::in_file(path));
        let mut shared = SharedFiles::from([
            (CARD.into(), read(&self.card_path())?),
            (KEYRING.into(), read(&self.keyring_path())?),
            (SETTINGS.into(), self.settings_to_share()?),
            (PEERS.into(), self.sign_next(Part::Peers, self.peer_files()?)?),
        ]);
        for part in self.parts_with_rules() {
            if let Some(rules) = self.rules_to_share(part)? {
                shared.insert(part.name().into(), self.sign_next(part, rules)?);
            }
        }
        Ok(shared)
    }

    pub(super) fn read_taken(&self) -> Result<Taken, Error> {
        let path = self.taken(STATE);
        if !path.exists() {
            return Ok(Taken::default());
        }
        let taken = serde_json::from_slice(&fs::read(&path).map_err(Error::in_file(&path))?).ok();
        let taken = taken.filter(|it: &Taken| it.format == FORMAT);
        taken.ok_or("this file is damaged, or from a newer Hospes").map_err(Error::in_file(&path))
    }

    pub(super) fn write_taken(&self, taken: Taken) -> Result<(), Error> {
        files::make_private_folder(&self.taken(""))?;
        let json = serde_json::to_vec(&Taken { format: FORMAT, ..taken }).map_err(Error::setup)?;
        files::update(&self.taken(STATE), &json, PRIVATE)
    }

    /// Whoever can write the database must not be able to bring in a CA of their own.
    fn take_card(&self, shared: &[u8]) -> Result<(), Error> {
        if fs::read(self.card_path()).is_ok_and(|held| held == shared) {
            return Ok(());
        }
        let (card, held) = (Card::from_toml(&String::from_utf8_lossy(shared)).ok(), self.card()?);
        if !card.is_some_and(|card| card.is_signed_by(&held) && card.serial >= held.serial) {
            return Err(Error::setup(format!(
                "the database's card does not follow from this folder's; {RESEED}. If this host \
                 was off while the CA changed, copy card.toml and its secrets from another"
            )));
        }
        files::write(&self.card_path(), shared, PUBLIC)
    }

    /// Returns the edition.
    fn take_peers(&self, database: &Database, shared: &[u8]) -> Result<u64, Error> {
        let held = self.peer_files()?;
        let (peers, edition) = self.vet_part(database, Part::Peers, shared, Some(&held))?;
        write_files(&self.root.join(PEERS), &peers, is_peer_file, PRIVATE)?;
        Ok(edition)
    }

    fn peer_files(&self) -> Result<Files, Error> {
        read_files(&self.root.join(PEERS), is_peer_file)
    }
}

pub(super) fn read_files(folder: &Path, counts: fn(&str) -> bool) -> Result<Files, Error> {
    let read = |name: String| {
        let path = folder.join(&name);
        let bytes = fs::read(&path).map_err(Error::in_file(&path))?;
        Ok((name, String::from_utf8_lossy(&bytes).into_owned()))
    };
    files::names_in(folder)?.into_iter().filter(|name| counts(name)).map(read).collect()
}

/// Of the files whose name `counts`, the folder then has these and no others.
pub(super) fn write_files(
    folder: &Path,
    wanted: &Files,
    counts: fn(&str) -> bool,
    mode: u32,
) -> Result<(), Error> {
    files::make_private_folder(folder)?;
    for (name, text) in wanted.iter().filter(|(name, _)| counts(name)) {
        files::update(&folder.join(name), text.as_bytes(), mode)?;
    }
    remove_others(folder, wanted, counts)
}

pub(super) fn remove_others(
    folder: &Path,
    wanted: &Files,
    counts: fn(&str) -> bool,
) -> Result<(), Error> {
    let names = files::names_in(folder)?;
    let mut others = names.iter().filter(|name| counts(name) && !wanted.contains_key(*name));
    others.try_for_each(|name| files::remove(&folder.join(name)))
}

fn is_peer_file(name: &str) -> bool {
    name.strip_suffix(".toml").is_some_and(|member| member.parse::<MemberName>().is_ok())
}

fn changed_elsewhere(what: &str) -> Error {
    let why = format!("another host has just changed {what}; try again");
    Refusal::new(ErrorReason::Changed, why).into()
}
