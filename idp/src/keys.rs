//! The keyring in use: key schedules are built once for each change of the file.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use hospes_audit::{Entry, Log};
use hospes_crypto::{BadLocalId, GlobalId, IdCipher, Kind, LocalId};
use hospes_custody::{Custody, Share, Vault};
use hospes_federation::{ContextName, Watched};
use hospes_proto::Refusal;
use hospes_proto::v1::{ErrorReason, IdResult};
use hospes_store::PersonIds;
use zeroize::Zeroizing;

use crate::{KeyState, Keyring, KeyringError};

/// Follows the vault, which other processes may write too.
pub struct KeyStore {
    source: Arc<Source>,
    current: Watched<Keys>,
}

struct Source {
    vault: Vault,
    /// The highest generation seen. An older copy would bring back what was destroyed or revoked.
    newest: AtomicU32,
}

pub struct Keys {
    pub ring: Keyring,
    contexts: HashMap<ContextName, ContextKeys>,
}

pub(crate) struct ContextKeys {
    ciphers: Vec<(KeyState, IdCipher)>,
    replaceable: bool,
}

/// A context that has an active key.
pub(crate) struct Issuer<'a> {
    active: &'a IdCipher,
    others: Vec<&'a IdCipher>,
}

impl KeyStore {
    pub fn new(vault: Vault) -> Result<Self, KeyringError> {
        let source = Arc::new(Source { vault, newest: AtomicU32::new(0) });
        let watched = source.clone();
        let load = move |_: Option<&Keys>| watched.read().map(Keys::new);
        Ok(Self { current: Watched::new(vec![source.vault.path().into()], load)?, source })
    }

    pub fn get(&self) -> Arc<Keys> {
        self.current.get()
    }

    /// Looks at the disk now.
    pub fn refresh(&self) -> Arc<Keys> {
        self.current.refresh()
    }

    /// The newest keyring of any host. Unlike [`Self::get`], it never falls back on an older one.
    pub fn read(&self) -> Result<Keyring, KeyringError> {
        self.vault().catch_up()?;
        self.source.read()
    }

    pub fn vault(&self) -> &Vault {
        &self.source.vault
    }

    /// Succeeds if there are no custodians, or `shares` are a quorum of theirs: the entry then
    /// names them. A refusal is logged.
    pub async fn approve(
        &self,
        log: &Log,
        entry: Entry,
        shares: Vec<String>,
    ) -> Result<Entry, Refusal> {
        let shares = Zeroizing::new(shares);
        let approved = shares.iter().map(|text| text.parse()).collect::<Result<Vec<Share>, _>>();
        let approved = approved.and_then(|shares| self.vault().approve(&shares).map(|()| shares));
        let approved = approved.map_err(|why| Refusal::new(ErrorReason::NotPossible, why));
        let shares = log.record_refusal(&entry, approved).await?;
        let names: Vec<_> = shares.iter().map(Share::custodian).collect();
        Ok(match self.vault().custody() {
            Custody::Custodians(_) => entry.with("custodians", names.join(",")),
            Custody::KeyFile(_) | Custody::Token(_) => entry,
        })
    }

    /// What a change would come to, on a copy.
    pub fn try_out<T>(
        &self,
        change: impl FnOnce(&mut Keyring) -> Result<T, KeyringError>,
    ) -> Result<T, Refusal> {
        Ok(change(&mut self.read()?)?)
    }

    /// Changes the keyring as it is on disk, with other writers held off. It blocks.
    pub fn update<T>(
        &self,
        change: impl FnOnce(&mut Keyring) -> Result<T, KeyringError>,
    ) -> Result<T, KeyringError> {
        let mut result = None;
        self.vault().update(|bytes| {
            let mut keyring = self.source.unless_older(|| Keyring::from_bytes(bytes))?;
            keyring.generation += 1;
            result = Some(change(&mut keyring)?);
            keyring.to_bytes()
        })?;
        self.current.refresh();
        result.ok_or(KeyringError::Format)
    }

    /// Keys that are safe to issue under: the disk says first that they can no longer be replaced.
    pub(crate) fn for_issuing(&self, context: &ContextName) -> Result<Arc<Keys>, Refusal> {
        let keys = self.get();
        if !keys.context(context)?.replaceable {
            return Ok(keys);
        }
        let ring = self.update(|keyring| {
            let records = keyring.contexts.get_mut(context).into_iter().flatten();
            let active = records.filter(|record| record.state == KeyState::Active);
            active.for_each(|record| record.replaceable = false);
            Ok(keyring.clone())
        })?;
        Ok(Arc::new(Keys::new(ring)))
    }
}

impl Source {
    fn read(&self) -> Result<Keyring, KeyringError> {
        self.unless_older(|| Keyring::from_bytes(&self.vault.read()?))
    }

    fn unless_older(
        &self,
        read: impl FnOnce() -> Result<Keyring, KeyringError>,
    ) -> Result<Keyring, KeyringError> {
        // Taken before reading, since another thread may meanwhile see a newer one.
        let floor = self.newest.load(Ordering::SeqCst);
        let keyring = read()?;
        if keyring.generation < floor {
            let why = "an older copy has replaced the keyring; put the newest back";
            return Err(KeyringError::NotPossible(why.into()));
        }
        self.newest.fetch_max(keyring.generation, Ordering::SeqCst);
        Ok(keyring)
    }
}

impl Keys {
    fn new(ring: Keyring) -> Self {
        let contexts = ring.contexts.iter().map(|(name, records)| {
            let ciphers =
                records.iter().map(|it| (it.state, IdCipher::new(&it.key, name.as_str())));
            let replaceable =
                records.iter().any(|it| it.replaceable && it.state == KeyState::Active);
            (name.clone(), ContextKeys { ciphers: ciphers.collect(), replaceable })
        });
        Self { contexts: contexts.collect(), ring }
    }

    pub(crate) fn context(&self, name: &ContextName) -> Result<&ContextKeys, Refusal> {
        self.contexts.get(name).ok_or_else(|| {
            Refusal::new(ErrorReason::UnknownContext, format!("there is no context {name} here"))
        })
    }

    pub(crate) fn issuer(&self, name: &ContextName) -> Result<Issuer<'_>, Refusal> {
        let ciphers = &self.context(name)?.ciphers;
        let in_states = |wanted: &'static [KeyState]| {
            ciphers
                .iter()
                .filter(move |(state, _)| wanted.contains(state))
                .map(|(_, cipher)| cipher)
        };
        let active = in_states(&[KeyState::Active]).next().ok_or_else(|| {
            let message = format!("{name} has no active key; promote a staged one");
            Refusal::new(ErrorReason::NotPossible, message)
        })?;
        Ok(Issuer { active, others: in_states(&[KeyState::Staged, KeyState::Retired]).collect() })
    }
}

impl ContextKeys {
    /// Reads an ID of any version that is still held, and of any kind unless one is named.
    pub(crate) fn recover(
        &self,
        text: &str,
        kind: Option<Kind>,
    ) -> Result<(LocalId, GlobalId), Refusal> {
        let recovered = text.parse::<LocalId>().and_then(|id| {
            let mut ciphers = self.ciphers.iter().map(|(_, cipher)| cipher);
            let cipher = ciphers.find(|cipher| cipher.version() == id.version());
            let cipher = cipher.filter(|_| kind.is_none_or(|kind| kind == id.kind()));
            Ok((id, cipher.ok_or(BadLocalId)?.recover(&id)?))
        });
        recovered.map_err(|_| bad_local_id())
    }

    /// [`Self::recover`] for many, with `None` for a bad one.
    pub(crate) fn recover_all<'a>(
        &self,
        texts: impl IntoIterator<Item = &'a str>,
        kind: Option<Kind>,
    ) -> Vec<Option<GlobalId>> {
        let of_kind = |id: &LocalId| kind.is_none_or(|kind| kind == id.kind());
        let ids: Vec<_> = texts.into_iter().map(|it| it.parse().ok().filter(of_kind)).collect();
        let mut people = vec![None; ids.len()];
        for (_, cipher) in &self.ciphers {
            let under = |id: &Option<LocalId>| id.filter(|id| id.version() == cipher.version());
            let recovered = cipher.recover_all(&ids.iter().filter_map(under).collect::<Vec<_>>());
            let places = people.iter_mut().zip(&ids).filter(|(_, id)| under(id).is_some());
            places.zip(&recovered).for_each(|((place, _), person)| *place = person.clone().ok());
        }
        people
    }

    /// Archived versions too, to search the audit log by.
    pub(crate) fn every_id(&self, kind: Kind, person: &GlobalId) -> Vec<LocalId> {
        let ciphers = self.ciphers.iter().map(|(_, cipher)| cipher);
        ids_under(ciphers, kind, person).collect()
    }
}

impl Issuer<'_> {
    /// An ID to hand out, which only the active version may give.
    pub(crate) fn active(&self, kind: Kind, person: &GlobalId) -> Result<LocalId, Refusal> {
        ids_under([self.active], kind, person).next().ok_or_else(too_long_for_classic)
    }

    /// A result for each of `people`, with the ID under the active version.
    pub(crate) fn active_results(
        &self,
        kind: Kind,
        people: &[Result<GlobalId, Refusal>],
    ) -> Vec<IdResult> {
        let mut ids = batch_under(self.active, kind, people);
        let result = |person: &Result<_, Refusal>| match (person, ids.next().flatten()) {
            (Ok(_), Some(id)) => IdResult { id, ..IdResult::default() },
            (Ok(_), None) => too_long_for_classic().into(),
            (Err(refusal), _) => refusal.clone().into(),
        };
        people.iter().map(result).collect()
    }

    /// Like [`Self::active_results`], with the other versions too.
    pub(crate) fn results(
        &self,
        kind: Kind,
        people: &[Result<GlobalId, Refusal>],
    ) -> Vec<IdResult> {
        let mut results = self.active_results(kind, people);
        for cipher in &self.others {
            let ids = results.iter_mut().zip(batch_under(cipher, kind, people));
            for (result, id) in ids.filter(|(result, _)| result.failure.is_none()) {
                result.other_versions.extend(id);
            }
        }
        results
    }

    /// The IDs to find a person by. If the active version is `classic`, another takes its place
    /// for a long value, so that the records and blocks stored under that one still count.
    pub(crate) fn all(&self, kind: Kind, person: &GlobalId) -> Result<PersonIds, Refusal> {
        let ciphers = [self.active].into_iter().chain(self.others.iter().copied());
        let mut ids = ids_under(ciphers, kind, person);
        let active = ids.next().ok_or_else(too_long_for_classic)?;
        Ok(PersonIds { active, others: ids.collect() })
    }
}

/// Skips the versions that have no room for the person's value.
fn ids_under<'a>(
    ciphers: impl IntoIterator<Item = &'a IdCipher>,
    kind: Kind,
    person: &GlobalId,
) -> impl Iterator<Item = LocalId> {
    let ciphers = ciphers.into_iter().filter(|cipher| cipher.has_room_for(person));
    ciphers.map(move |cipher| cipher.issue(kind, person))
}

/// For each of `people`, their ID's text, or `None` if they failed or the version has no room.
fn batch_under(
    cipher: &IdCipher,
    kind: Kind,
    people: &[Result<GlobalId, Refusal>],
) -> impl Iterator<Item = Option<String>> {
    let fitting = people.iter().map(|it| it.as_ref().ok().filter(|it| cipher.has_room_for(it)));
    let mut ids = cipher.issue_all(kind, fitting.clone().flatten()).into_iter();
    fitting.map(move |person| person.and_then(|_| ids.next()).map(|id| id.to_text()))
}

fn too_long_for_classic() -> Refusal {
    Refusal::new(
        ErrorReason::NotPossible,
        "a `classic` key holds values of at most 19 bytes; stage and promote a `compact` one",
    )
}

pub(crate) fn bad_local_id() -> Refusal {
    Refusal::new(ErrorReason::BadLocalId, BadLocalId)
}
