//! Timed exceptions at rest. A thief of the database must not learn who opened whom, so each is
//! encrypted, found by a keyed tag, and deleted once it has ended.

use std::sync::Weak;
use std::time::Duration;

use aes_gcm::Aes256Gcm;
use aes_gcm::aead::{Aead, KeyInit, Payload};
use hospes_audit::WriterKey;
use hospes_crypto::{MacKey, random_bytes};
use hospes_store::{
    ClearException, Error, ExceptionKind, Person, PersonIds, SealedException, Snapshot, Store,
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::Pdp;
use crate::situation::Situation;

/// Has the format's version.
const LABEL: &[u8] = b"timed exception 1";
const NONCE_BYTES: usize = 12;
/// So that the size tells no opening from an emergency.
const PADDED_BYTES: usize = 1024;
const SWEEP_EVERY: Duration = Duration::from_secs(60);

/// A typed reason is in the audit log, and not here.
#[derive(Serialize, Deserialize)]
pub(crate) struct Begun {
    pub(crate) kind: ExceptionKind,
    /// Absent if the member did not know them. Only peers may have their records.
    pub(crate) patient: Option<Person>,
    pub(crate) patient_ids: Vec<String>,
    /// An opening's listed reason, or an emergency's record.
    pub(crate) scope: String,
    pub(crate) start: Timestamp,
    pub(crate) end: Timestamp,
}

impl Begun {
    pub(crate) fn seal(&self, doctor: Person, key: &WriterKey) -> Result<SealedException, Error> {
        let holder_tag = holder_tag(&key.index, doctor)?;
        let mut json = serde_json::to_vec(self).map_err(damaged)?;
        json.resize(json.len().next_multiple_of(PADDED_BYTES), b' ');
        let nonce: [u8; NONCE_BYTES] = random_bytes();
        let payload = Payload { msg: &json, aad: &holder_tag };
        let sealed = cipher(&key.index).encrypt(&nonce.into(), payload).map_err(damaged)?;
        Ok(SealedException { holder_tag, sealed: [&nonce, &*sealed].concat(), end: self.end })
    }

    fn open(key: &MacKey, holder_tag: &[u8], sealed: &[u8]) -> Option<Self> {
        let (nonce, msg) = sealed.split_first_chunk::<NONCE_BYTES>()?;
        let json = cipher(key).decrypt(nonce.into(), Payload { msg, aad: holder_tag }).ok()?;
        serde_json::from_slice(&json).ok()
    }
}

impl From<ClearException> for Begun {
    fn from(ClearException { kind, patient, scope, start, end, .. }: ClearException) -> Self {
        Self { kind, patient: Some(patient), patient_ids: Vec::new(), scope, start, end }
    }
}

impl Situation {
    /// Adds those that the doctor has running for the patient, who has these `ids` if any are
    /// given. An exception ends with the right to it.
    pub(crate) fn add_timed_exceptions(
        &mut self,
        (store, facts): (&Store, &Snapshot<'_>),
        key: &WriterKey,
        ids: Option<&PersonIds>,
    ) -> Result<(), Error> {
        let Some(doctor) = self.parties.doctor.filter(|_| !self.doctor.rights.is_empty()) else {
            return Ok(());
        };
        let (mut begun, now) = (begun_by(store, key, doctor)?, self.occasion.now);
        begun.retain(|it| {
            (it.start..it.end).contains(&now) && self.doctor.rights.contains(&it.kind)
        });
        if begun.is_empty() {
            return Ok(());
        }
        let identities = self.parties.patient.map(|it| facts.identities(it)).transpose()?;
        let identities = identities.unwrap_or_default();
        let mut ids = ids.map(PersonIds::to_texts).unwrap_or_default();
        for &identity in &identities {
            ids.push(facts.local_id(identity)?.to_text());
        }
        begun.retain(|it| {
            it.patient.is_some_and(|patient| identities.contains(&patient))
                || it.patient_ids.iter().any(|id| ids.contains(id))
        });
        begun.sort_by_key(|it| it.start);
        for Begun { kind, scope, .. } in begun {
            match kind {
                ExceptionKind::Opening => self.exceptions.opening = scope,
                ExceptionKind::Emergency => drop(self.exceptions.emergency_records.insert(scope)),
                ExceptionKind::Overrule => {}
            }
        }
        Ok(())
    }
}

/// Seals what the first release stored in clear, and deletes what has ended, until the PDP stops.
pub(crate) async fn sweep(pdp: Weak<Pdp>) {
    while let Some(serving) = pdp.upgrade() {
        let (store, key, now) = (serving.store.clone(), serving.log.key(), serving.node.now());
        drop(serving);
        let seal = move |old: ClearException| {
            let doctor = old.practitioner;
            Begun::from(old).seal(doctor, &key)
        };
        if let Err(error) = store.task(move |store| store.sweep_exceptions(now, seal)).await {
            tracing::warn!(%error, "exceptions that have ended could not be deleted yet");
        }
        drop(store);
        tokio::time::sleep(SWEEP_EVERY).await;
    }
}

fn begun_by(store: &Store, key: &WriterKey, doctor: Person) -> Result<Vec<Begun>, Error> {
    let mut begun = Vec::new();
    // One may have begun before the index key was rotated.
    for (place, key) in key.indexes().enumerate() {
        let holder_tag = holder_tag(key, doctor)?;
        let (sealed, clear) = store.exceptions(&holder_tag, doctor)?;
        for it in sealed {
            begun.push(Begun::open(key, &holder_tag, &it).ok_or_else(|| damaged(()))?);
        }
        begun.extend(clear.into_iter().filter(|_| place == 0).map(Begun::from));
    }
    Ok(begun)
}

fn holder_tag(key: &MacKey, doctor: Person) -> Result<[u8; 32], Error> {
    Ok(key.tag([LABEL, b"holder", &serde_json::to_vec(&doctor).map_err(damaged)?]))
}

fn cipher(key: &MacKey) -> Aes256Gcm {
    Aes256Gcm::new(&key.tag([LABEL, b"encryption"]).into())
}

fn damaged<E>(_: E) -> Error {
    Error::Damaged("exception")
}
