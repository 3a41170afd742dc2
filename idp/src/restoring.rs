//! Which keys are in a backup, and fitting a restored keyring to a store of another age.
//!
//! Each act on a key is logged with the key's name, so repeating all of the log's acts changes only
//! what the keyring has missed.

use std::collections::BTreeSet;

use hospes_audit::Entry;
use hospes_crypto::{IdCipher, KeyVersion};
use hospes_federation::ContextName;
use hospes_store::Store;
use jiff::Timestamp;

use crate::{KeyState, Keyring, KeyringError, Overlap, Secret};

/// What fitting a keyring to a store came to.
#[derive(Default)]
pub struct Fitted {
    /// For the operator: what was changed, and what could not be.
    pub notes: Vec<String>,
    /// The peers that the log says were removed, and not joined again.
    pub removed_peers: BTreeSet<String>,
}

/// The state of one pass over the log.
struct Replay<'a> {
    ring: &'a mut Keyring,
    fitted: Fitted,
    now: Timestamp,
    /// Secrets of which a key was promoted that the keyring lacks, or that the log does not name.
    in_doubt: BTreeSet<Secret>,
    /// Contexts in which a lost version was promoted last.
    outdated: BTreeSet<ContextName>,
}

impl Keyring {
    /// The part of [`Self::inventory`] that no backup under the present custody has.
    pub fn not_backed_up(&self) -> Vec<String> {
        self.inventory().into_iter().filter(|name| !self.backed_up.contains(name)).collect()
    }

    /// Takes the inventory of a backup that has been written.
    pub fn note_backup(&mut self, inventory: &[String]) {
        let is_saved = |name: &String| inventory.contains(name) || self.backed_up.contains(name);
        self.backed_up = self.inventory().into_iter().filter(is_saved).collect();
    }

    /// After a change of custody, since what opens the older backups is then to be destroyed.
    pub fn forget_backups(&mut self) {
        self.backed_up.clear();
    }

    /// For a keyring that has just come out of a backup.
    pub fn note_restore(&mut self, now: Timestamp) {
        self.backed_up = self.inventory().into_iter().collect();
        self.restored = Some(now);
        self.revocations.distrust();
    }

    pub fn restored(&self) -> Option<Timestamp> {
        self.restored
    }

    /// For [`KeyStore::update`](crate::KeyStore::update): becomes a fitted copy of itself.
    pub fn take_over(&mut self, mut fitted: Self) -> Result<(), KeyringError> {
        if fitted.generation + 1 != self.generation {
            return Err(KeyringError::NotPossible(
                "the keyring has just changed; try again".into(),
            ));
        }
        fitted.generation = self.generation;
        *self = fitted;
        Ok(())
    }

    /// Repeats the acts on keys that the store's log has and this keyring lacks, and brings back
    /// into use the archived versions that an older store still needs.
    pub fn fit_to(
        &mut self,
        store: &Store,
        main: &ContextName,
        now: Timestamp,
    ) -> Result<Fitted, KeyringError> {
        let mut reader = self.log_reader(store);
        let (fitted, in_doubt, outdated) = Default::default();
        let mut replay = Replay { ring: self, fitted, now, in_doubt, outdated };
        if !reader.acts(0, |entry| replay.repeat(&entry).unwrap_or_default()).unwrap_or(false) {
            replay.note(
                "a part of the audit log cannot be read with these keys, so it may hold key \
                 changes that are not repeated; see `hospes audit verify`, and look for a later \
                 backup"
                    .into(),
            );
        }
        let failed = |why: hospes_store::Error| KeyringError::NotPossible(why.to_string());
        for version in store.key_versions().map_err(failed)? {
            replay.keep_in_use(main, version)?;
            let cipher = IdCipher::new(&replay.ring.record(main, version)?.key, main.as_str());
            if store
                .any_id_under(version)
                .map_err(failed)?
                .is_some_and(|id| cipher.recover(&id).is_err())
            {
                return Err(KeyringError::NotPossible(format!(
                    "the databases use another key of version {version} than this backup has, so \
                     no patient would be found; restore the backup that goes with them"
                )));
            }
        }
        Ok(replay.conclude())
    }
}

impl Replay<'_> {
    /// `None` for an act that changes nothing.
    fn repeat(&mut self, entry: &Entry) -> Option<()> {
        let detail = |name| entry.details.get(name).map(String::as_str);
        match (detail("act")?, detail("key")) {
            ("remove member", _) => {
                self.fitted.removed_peers.extend(detail("peer").map(Into::into))
            }
            ("join", _) => self.fitted.removed_peers.retain(|it| detail("peer") != Some(it)),
            ("revoke certificates", _) => {
                detail("serials")?.split(',').for_each(|it| self.revoke(it))
            }
            ("add context", _) => self.expect(detail("context")?.parse().ok()?, KeyVersion::FIRST),
            (act, Some(secret)) => self.rotate(act, secret.parse().ok()?, detail("which"))?,
            (act, None) => {
                self.step(act, detail("context")?.parse().ok()?, detail("version")?.parse().ok()?)?;
            }
        }
        Some(())
    }

    fn step(&mut self, act: &str, context: ContextName, version: KeyVersion) -> Option<()> {
        let state = self.ring.record(&context, version).ok().map(|record| record.state);
        if act == "promote key" {
            self.outdated.remove(&context);
        }
        let done = match (act, state) {
            ("stage key" | "import key", _) => {
                self.expect(context, version);
                return None;
            }
            ("promote key", None) if self.ring.is_lost(&context, version) => {
                self.outdated.insert(context);
                return None;
            }
            ("promote key", Some(KeyState::Staged)) => {
                self.ring.promote(&context, version).map(|()| "active")
            }
            ("archive key", Some(KeyState::Retired)) => {
                self.ring.archive(&context, version).map(|()| "archived")
            }
            ("destroy key", Some(_)) => self.ring.destroy(&context, version).map(|()| "destroyed"),
            _ => return None,
        };
        let done = done.ok()?;
        self.note(format!("version {version} of {context} is {done}, as the audit log says"));
        Some(())
    }

    /// The log says that this key was made.
    fn expect(&mut self, context: ContextName, version: KeyVersion) {
        if self.ring.record(&context, version).is_err()
            && !self.ring.was_destroyed(&context, version)
        {
            self.ring.lost.insert((context, version));
        }
    }

    /// `which` is absent in the entries of the first release.
    fn rotate(&mut self, act: &str, secret: Secret, which: Option<&str>) -> Option<()> {
        let overlap = self.ring.overlap(secret);
        let is_spare = which.is_some() && self.ring.spare_key(secret).as_deref() == which;
        let done = match (act, overlap) {
            ("promote key", Some(Overlap::Staged { .. })) if is_spare => {
                self.ring.promote_secret(secret, self.now).map(|()| "the staged")
            }
            ("drop key", Some(_)) if is_spare => {
                self.ring.drop_secret(secret).map(|()| "the unused")
            }
            ("promote key", _) => {
                let is_held = which.map(|name| self.ring.inventory().iter().any(|it| it == name));
                match is_held.unwrap_or(!matches!(overlap, Some(Overlap::Staged { .. }))) {
                    true => self.in_doubt.remove(&secret),
                    false => self.in_doubt.insert(secret),
                };
                return None;
            }
            _ => return None,
        };
        let (key, verb) = (done.ok()?, if act == "drop key" { "dropped" } else { "in use" });
        if act == "promote key" {
            self.in_doubt.remove(&secret);
        }
        self.note(format!("{key} {secret} key is {verb}, as the audit log says"));
        Some(())
    }

    fn revoke(&mut self, serial: &str) {
        let is_valid = self.ring.certificates.iter().any(|it| it.serial == serial && !it.revoked);
        if is_valid && self.ring.revoke(serial).is_ok() {
            self.note(format!("the certificate {serial} is revoked, as the audit log says"));
        }
    }

    /// People are stored under this version.
    fn keep_in_use(&mut self, main: &ContextName, version: KeyVersion) -> Result<(), KeyringError> {
        match self.ring.record(main, version).map(|record| record.state) {
            Ok(KeyState::Active | KeyState::Retired) => {}
            // Only an active version is ever written under.
            Ok(KeyState::Staged) => {
                self.ring.promote(main, version)?;
                self.note(format!(
                    "version {version} of {main} is active, as the databases use it"
                ));
            }
            Ok(KeyState::Archived) => {
                self.ring.set_state(main, version, KeyState::Retired);
                self.note(format!(
                    "the databases are older than the keys and still use version {version}, so it \
                     is retired and not archived; run `hospes keys rekey`, and archive it again"
                ));
            }
            Err(_) => {
                return Err(KeyringError::NotPossible(format!(
                    "the databases use key version {version}, which this backup lacks; restore a \
                     backup that has it"
                )));
            }
        }
        Ok(())
    }

    fn note(&mut self, note: String) {
        self.fitted.notes.push(note);
    }

    fn conclude(self) -> Fitted {
        let Self { ring, mut fitted, in_doubt, outdated, .. } = self;
        fitted.notes.extend(ring.lost.iter().map(|(context, version)| {
            format!(
                "version {version} of {context} is LOST: the audit log has it, and this backup \
                 does not; restore a later backup, or `hospes keys import` it"
            )
        }));
        fitted.notes.extend(outdated.iter().map(|context| {
            format!(
                "the active key of {context} had been replaced; if it leaked, stage and promote \
                 another before you serve"
            )
        }));
        fitted.notes.extend(in_doubt.iter().map(|secret| {
            format!(
                "the {secret} key in use here may have been replaced since; restore a later \
                 backup, or rotate it again"
            )
        }));
        fitted
    }
}
