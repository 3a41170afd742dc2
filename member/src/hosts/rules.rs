//! One policy, and one set of rules for what is sensitive, for all hosts. `policy/` and
//! `sensitive/` are each host's working copies: an edit there that loads becomes the member's.
//! Only the copy that was taken from the database is in force.

use std::path::{Path, PathBuf};

use hospes_federation::Role;
use hospes_import::sensitivity::{self, Rules};
use hospes_pdp::Policy;
use rustix::fs::{CWD, RenameFlags, renameat_with};

use super::Database;
use super::folder::{RESEED, read_files, remove_others, write_files};
use super::signed::{Files, Part, replace};
use crate::files::{self, PRIVATE, PUBLIC};
use crate::{Error, Home};

impl Home {
    pub(crate) fn policy_in_force(&self) -> PathBuf {
        self.in_force(Part::Policy)
    }

    pub(crate) fn policy_at_hand(&self) -> PathBuf {
        self.at_hand(Part::Policy)
    }

    pub(crate) fn in_force(&self, part: Part) -> PathBuf {
        if self.config.postgresql.is_some() { self.taken(part.name()) } else { self.working(part) }
    }

    /// The working copy or, on a host that has none, the one in force.
    pub(crate) fn at_hand(&self, part: Part) -> PathBuf {
        Some(self.working(part)).filter(|it| it.exists()).unwrap_or_else(|| self.in_force(part))
    }

    pub(super) fn parts_with_rules(&self) -> impl Iterator<Item = Part> {
        let parts = [(Role::Pdp, Part::Policy), (Role::Idp, Part::Sensitive)];
        parts.into_iter().filter(|&(role, _)| self.config.has(role)).map(|(_, part)| part)
    }

    pub(super) fn rules_to_share(&self, part: Part) -> Result<Option<Files>, Error> {
        let folder = self.at_hand(part);
        match part {
            Part::Policy => Policy::read(&folder).map(drop)?,
            _ => part.load(&folder)?,
        }
        part.read(&folder)
    }

    /// Shares an edit, unless it does not load or another host's came first.
    pub(super) fn share_edit(&self, database: &Database, part: Part) -> Result<(), Error> {
        let Some((edited, _)) = self.edit(part) else {
            database.refused_edit.lock().remove(&part);
            return Ok(());
        };
        if database.refused_edit.lock().get(&part) == Some(&edited) {
            return Ok(());
        }
        // Until now, another process may have been half-way through writing both copies.
        let _turn = self.lock()?;
        let (edit, loaded) = (self.edit(part), part.load(&self.working(part)));
        let Some((edited, base)) = edit.filter(|it| self.edit(part).as_ref() == Some(it)) else {
            return Ok(());
        };
        match loaded.and_then(|()| self.sign_next(part, edited.clone())) {
            Ok(signed) => replace(database, part, &base, signed).map(drop)?,
            Err(error) => {
                tracing::error!(%error, "NOT SHARED: the last good {} stays in force", part.noun());
                database.refused_edit.lock().insert(part, edited);
            }
        }
        self.take_shared_files(database)
    }

    /// Returns the edition. The caller holds the folder's lock.
    pub(super) fn take_rules(
        &self,
        database: &Database,
        part: Part,
        shared: &[u8],
        revision: u64,
    ) -> Result<u64, Error> {
        let (in_force, working, noun) = (self.in_force(part), self.working(part), part.noun());
        // A working copy that cannot be read is for `doctor` to report, and stops no other change.
        let (base, held) = (self.base(part)?, part.read(&working));
        let trusted = base.as_ref().or(held.as_ref().ok().and_then(Option::as_ref));
        let (rules, edition) = self.vet_part(database, part, shared, trusted)?;
        if base.as_ref() == Some(&rules) {
            return Ok(edition);
        }
        let draft = in_force.with_extension("new");
        part.write(&draft, &rules, PRIVATE)?;
        // This host would keep its last rules, and decide otherwise than the others.
        part.load(&draft).map_err(|error| {
            Error::setup(format!(
                "the member's {noun} does not load here: {error}; upgrade Hospes, or {RESEED}"
            ))
        })?;
        // The working copy first: if it lagged behind the other, it would pass for an edit.
        if let Some(held) = held?.filter(|held| *held != rules) {
            if base.as_ref() != Some(&held) {
                let aside = self.root.join(format!("{}.unshared-{revision}", part.name()));
                part.write(&aside, &held, PUBLIC)?;
                tracing::error!(?aside, "NOT SHARED: another host changed the {noun} first");
            }
            part.write(&working, &rules, PUBLIC)?;
        }
        // A host without the folder would take a file that is added to it for all the rules.
        if part == Part::Sensitive && !working.exists() {
            part.write(&working, &rules, PUBLIC)?;
        }
        let flags = if in_force.exists() { RenameFlags::EXCHANGE } else { RenameFlags::empty() };
        renameat_with(CWD, &draft, CWD, &in_force, flags).map_err(Error::in_file(&in_force))?;
        tracing::info!(revision, "took the member's {noun}");
        Ok(edition)
    }

    /// The working copy and the one in force, if they differ. An editor may be in the middle of
    /// saving, so what cannot be read now is no edit yet.
    pub(crate) fn edit(&self, part: Part) -> Option<(Files, Files)> {
        let (edited, base) = (part.read(&self.working(part)).ok()??, self.base(part).ok()??);
        (edited != base).then_some((edited, base))
    }

    /// The copy in force. A member begins with no files in `sensitive/`.
    fn base(&self, part: Part) -> Result<Option<Files>, Error> {
        let taken = part.read(&self.in_force(part))?;
        Ok(taken.or_else(|| (part == Part::Sensitive).then(Files::new)))
    }

    fn working(&self, part: Part) -> PathBuf {
        self.root.join(part.name())
    }
}

impl Part {
    /// `None` if there is no such folder. The files of `sensitive/` need not be UTF-8, and are
    /// held as hex.
    pub(crate) fn read(self, folder: &Path) -> Result<Option<Files>, Error> {
        match self {
            _ if !folder.exists() => Ok(None),
            Self::Sensitive => {
                let files = sensitivity::read_files(folder).map_err(Error::setup)?.into_iter();
                Ok(Some(files.map(|(name, content)| (name, hex::encode(content))).collect()))
            }
            _ => read_files(folder, is_cedar).map(Some),
        }
    }

    pub(crate) fn write(self, folder: &Path, wanted: &Files, mode: u32) -> Result<(), Error> {
        if self != Self::Sensitive {
            return write_files(folder, wanted, is_cedar, mode);
        }
        files::make_private_folder(folder)?;
        let counts = |name: &str| sensitivity::is_rule_file(name) && !name.contains('/');
        for (name, content) in wanted.iter().filter(|(name, _)| counts(name)) {
            files::update(&folder.join(name), &hex::decode(content).map_err(Error::setup)?, mode)?;
        }
        remove_others(folder, wanted, counts)
    }

    fn load(self, folder: &Path) -> Result<(), Error> {
        match self {
            Self::Sensitive => Rules::read(folder).map(drop).map_err(Error::setup),
            _ => Ok(Policy::read_any(folder).map(drop)?),
        }
    }

    fn noun(self) -> &'static str {
        if self == Self::Sensitive { "set of rules in sensitive/" } else { self.name() }
    }
}

fn is_cedar(name: &str) -> bool {
    name.to_ascii_lowercase().ends_with(".cedar") && !name.starts_with('.') && !name.contains('/')
}
