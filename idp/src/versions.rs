//! The states of a context's key versions, and the steps between them.

use hospes_crypto::{IdKey, KeyVersion, Suite};
use hospes_federation::ContextName;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Keyring, KeyringError};

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KeyRecord {
    pub key: IdKey,
    pub state: KeyState,
    pub created: Timestamp,
    /// The keyring's generation that first had it.
    pub(crate) generation: u32,
    /// Made with the member, and nothing has been issued under it yet.
    pub(crate) replaceable: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum KeyState {
    /// Every replica can read it; none issues under it.
    Staged,
    Active,
    /// Still recognised.
    Retired,
    /// Only searches the audit log, and reads old exported IDs.
    Archived,
}

/// Keeps a destroyed version's number from being used again.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Destroyed {
    pub(crate) context: ContextName,
    pub(crate) version: KeyVersion,
    pub(crate) suite: Suite,
    pub(crate) created: Timestamp,
}

impl Keyring {
    /// Returns the staged version. Staging twice makes one key, so a retry is harmless.
    pub(crate) fn stage(
        &mut self,
        context: &ContextName,
        suite: Option<Suite>,
        now: Timestamp,
    ) -> Result<KeyVersion, KeyringError> {
        if let Some(IdKey { version, suite: has, .. }) = self.keys(context, KeyState::Staged).next()
        {
            if suite.is_some_and(|suite| suite != *has) {
                return Err(refuse(format!(
                    "version {version} is staged already, as {has}; promote or destroy it first"
                )));
            }
            return Ok(*version);
        }
        let held = self.records(context)?.iter().map(|record| record.key.version);
        let gone = self.destroyed.iter().filter(|it| it.context == *context).map(|it| it.version);
        let lost = self.lost.iter().filter(|it| it.0 == *context).map(|it| it.1);
        let used: Vec<_> = held.chain(gone).chain(lost).map(KeyVersion::get).collect();
        // An imported key may have taken a high number, and left the lower ones free.
        let next = (used.iter().max().map_or(1, |last| last + 1)..=KeyVersion::LAST.get())
            .chain(1..=KeyVersion::LAST.get())
            .find(|number| !used.contains(number))
            .and_then(|number| KeyVersion::try_from(number).ok())
            .ok_or_else(|| refuse(format!("{context} has used all of its 1023 versions")))?;
        let present = self.keys(context, KeyState::Active).next().map(|key| key.suite);
        self.add(context, IdKey::generate(next, suite.or(present).unwrap_or_default())?, now);
        Ok(next)
    }

    /// The version that a promotion means.
    pub(crate) fn staged(
        &self,
        context: &ContextName,
        version: Option<KeyVersion>,
    ) -> Result<&KeyRecord, KeyringError> {
        let meant = |it: &&KeyRecord| {
            it.state == KeyState::Staged && version.is_none_or(|wanted| wanted == it.key.version)
        };
        match self.records(context)?.iter().filter(meant).collect::<Vec<_>>()[..] {
            [only] => Ok(only),
            [] => Err(refuse(format!("{context} has no such staged key; run `hospes keys stage`"))),
            _ => Err(refuse(format!("{context} has several staged keys; name one with --version"))),
        }
    }

    pub(crate) fn promote(
        &mut self,
        context: &ContextName,
        version: KeyVersion,
    ) -> Result<(), KeyringError> {
        self.staged(context, Some(version))?;
        self.activate(context, version);
        Ok(())
    }

    pub(crate) fn archive(
        &mut self,
        context: &ContextName,
        version: KeyVersion,
    ) -> Result<(), KeyringError> {
        let state = self.record(context, version)?.state;
        if !matches!(state, KeyState::Retired | KeyState::Archived) {
            let state = state.name();
            return Err(refuse(format!(
                "version {version} is {state}; only a retired one is archived"
            )));
        }
        self.set_state(context, version, KeyState::Archived);
        Ok(())
    }

    pub(crate) fn destroy(
        &mut self,
        context: &ContextName,
        version: KeyVersion,
    ) -> Result<(), KeyringError> {
        let record = self.record(context, version)?;
        if matches!(record.state, KeyState::Active | KeyState::Retired) {
            return Err(refuse(format!(
                "version {version} is {}; only an archived or a staged one is destroyed",
                record.state.name()
            )));
        }
        let (suite, created) = (record.key.suite, record.created);
        self.destroyed.push(Destroyed { context: context.clone(), version, suite, created });
        self.contexts.entry(context.clone()).or_default().retain(|it| it.key.version != version);
        Ok(())
    }

    /// Adds a key, staged unless `activate`, and returns its state. It may take the place of the
    /// member's first key while that is unused; no other key is ever overwritten.
    pub(crate) fn import(
        &mut self,
        context: &ContextName,
        key: IdKey,
        activate: bool,
        now: Timestamp,
    ) -> Result<KeyState, KeyringError> {
        let (records, version) = (self.contexts.entry(context.clone()).or_default(), key.version);
        let is_replaced = |record: &KeyRecord| record.replaceable && record.key.version == version;
        // Staging the replacement of the active key would leave the context with none.
        let activate =
            activate || records.iter().any(|it| is_replaced(it) && it.state == KeyState::Active);
        records.retain(|record| !is_replaced(record));
        let destroyed = self.was_destroyed(context, version);
        let state = match self.record(context, version).ok() {
            Some(held) if held.key.same_material(&key) && held.key.suite == key.suite => held.state,
            None if !destroyed => {
                self.add(context, key, now);
                KeyState::Staged
            }
            _ => {
                let has = if destroyed { "has destroyed its" } else { "already has another" };
                return Err(refuse(format!(
                    "{context} {has} key of version {version}, and replacing it would orphan the \
                     IDs issued under it; import this key into another context, or into a new \
                     member before anything is issued"
                )));
            }
        };
        if !activate || state == KeyState::Archived {
            return Ok(state);
        }
        self.activate(context, version);
        Ok(KeyState::Active)
    }

    pub(crate) fn record(
        &self,
        context: &ContextName,
        version: KeyVersion,
    ) -> Result<&KeyRecord, KeyringError> {
        self.records(context)?.iter().find(|it| it.key.version == version).ok_or_else(|| {
            let has = if self.was_destroyed(context, version) { "destroyed" } else { "no" };
            refuse(format!("{context} has {has} version {version}; see `hospes keys status`"))
        })
    }

    pub(crate) fn keys(
        &self,
        context: &ContextName,
        state: KeyState,
    ) -> impl Iterator<Item = &IdKey> {
        let records = self.contexts.get(context).into_iter().flatten();
        records.filter(move |record| record.state == state).map(|record| &record.key)
    }

    fn records(&self, context: &ContextName) -> Result<&[KeyRecord], KeyringError> {
        let records = self.contexts.get(context).map(Vec::as_slice);
        records.ok_or_else(|| refuse(format!("there is no context {context} here")))
    }

    pub(crate) fn set_state(
        &mut self,
        context: &ContextName,
        version: KeyVersion,
        state: KeyState,
    ) {
        let records = self.contexts.get_mut(context).into_iter().flatten();
        records.filter(|it| it.key.version == version).for_each(|it| it.state = state);
    }

    pub(crate) fn is_lost(&self, context: &ContextName, version: KeyVersion) -> bool {
        self.lost.contains(&(context.clone(), version))
    }

    pub(crate) fn was_destroyed(&self, context: &ContextName, version: KeyVersion) -> bool {
        self.destroyed.iter().any(|it| it.context == *context && it.version == version)
    }

    fn add(&mut self, context: &ContextName, key: IdKey, created: Timestamp) {
        let (state, generation) = (KeyState::Staged, self.generation);
        self.lost.remove(&(context.clone(), key.version));
        let records = self.contexts.entry(context.clone()).or_default();
        records.push(KeyRecord { key, state, created, generation, replaceable: false });
        records.sort_by_key(|record| record.key.version);
    }

    fn activate(&mut self, context: &ContextName, version: KeyVersion) {
        for record in self.contexts.get_mut(context).into_iter().flatten() {
            if record.key.version == version {
                record.state = KeyState::Active;
            } else if record.state == KeyState::Active {
                record.state = KeyState::Retired;
            }
        }
    }
}

impl KeyState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Staged => "staged",
            Self::Active => "active",
            Self::Retired => "retired",
            Self::Archived => "archived",
        }
    }
}

fn refuse(why: String) -> KeyringError {
    KeyringError::NotPossible(why)
}
