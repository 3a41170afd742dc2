//! The peers and the rules in the database, whose writers are not trusted. Each is shared as a
//! whole, numbered and signed, so that no file can be added, left out or put back.

use std::collections::BTreeMap;

use hospes_federation::{Attestation, Clock, Identity, Role};
use serde::{Deserialize, Serialize};

use super::Database;
use super::folder::RESEED;
use crate::home::{PEERS, POLICY, SENSITIVE, TLS};
use crate::{Error, Home};

const FORMAT: u32 = 1;

/// Texts, by name.
pub(crate) type Files = BTreeMap<String, String>;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Part {
    Peers,
    Policy,
    /// The database has no row for these until a host has rules of its own.
    Sensitive,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Bundle {
    format: u32,
    edition: u64,
    files: Files,
    attestation: Attestation,
}

impl Part {
    /// Of its folder, and of its row in the database.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Peers => PEERS,
            Self::Policy => POLICY,
            Self::Sensitive => SENSITIVE,
        }
    }
}

/// Makes what is `signed` the member's, unless another host has changed `old`. Returns whether it did.
pub(super) fn replace(
    database: &Database,
    part: Part,
    old: &Files,
    signed: Vec<u8>,
) -> Result<bool, Error> {
    let mut is_first = false;
    database.store.change_shared_file(part.name(), |shared| {
        is_first = match shared {
            Some(shared) => Bundle::parse(shared).is_some_and(|it| it.files == *old),
            None => part == Part::Sensitive && old.is_empty(),
        };
        Ok::<_, Error>(if is_first { Some(signed) } else { shared.map(Vec::from) })
    })?;
    Ok(is_first)
}

impl Home {
    pub(super) fn sign_next(&self, part: Part, files: Files) -> Result<Vec<u8>, Error> {
        // From the clock, so that a folder that was restored from a backup overtakes the others.
        let now = Clock::REAL.now().as_millisecond().unsigned_abs();
        self.sign(part, self.edition_taken(part)?.saturating_add(1).max(now), files)
    }

    /// The files in `shared`, if this folder has them already or may take them, and the latest
    /// edition that it has now seen signed.
    pub(super) fn vet_part(
        &self,
        database: &Database,
        part: Part,
        shared: &[u8],
        held: Option<&Files>,
    ) -> Result<(Files, u64), Error> {
        let (name, taken) = (part.name(), self.edition_taken(part)?);
        let refuse = |why| Err(Error::setup(format!("the database's {name}/ {why}; {RESEED}")));
        if part == Part::Sensitive && shared.is_empty() && taken == 0 {
            return Ok((Files::new(), 0));
        }
        let Some(Bundle { edition, files, attestation, .. }) = Bundle::parse(shared) else {
            return refuse("is damaged, or from a newer Hospes");
        };
        let is_signed = self.counts(part, &attestation, &message(part, edition, &files)?)?;
        if held == Some(&files) {
            // Its certificate has ended. Under the same edition, it can displace nothing newer.
            if !is_signed
                && edition == taken
                && let Ok(renewed) = self.sign(part, edition, files.clone())
            {
                database.store.change_shared_file(name, |now| {
                    Ok::<_, Error>(if now == Some(shared) {
                        Some(renewed)
                    } else {
                        now.map(Vec::from)
                    })
                })?;
            }
            return Ok((files, if is_signed { edition.max(taken) } else { taken }));
        }
        match (is_signed, edition >= taken) {
            (true, true) => Ok((files, edition)),
            (true, false) => refuse("is older than this folder's"),
            (false, _) => refuse(
                "has no valid signature of this member, so someone may have written to the database",
            ),
        }
    }

    fn sign(&self, part: Part, edition: u64, files: Files) -> Result<Vec<u8>, Error> {
        let message = message(part, edition, &files)?;
        for role in self.signers(part) {
            let identity = Identity::watch(self.secret(role, TLS)).ok();
            if let Some(attestation) = identity.and_then(|it| Attestation::new(&it, &message))
                && self.counts(part, &attestation, &message)?
            {
                let bundle = Bundle { format: FORMAT, edition, files, attestation };
                return serde_json::to_vec(&bundle).map_err(Error::setup);
            }
        }
        Err(Error::setup(format!(
            "no certificate on this host may change {}/; do it where the operator's is, after \
             `hospes card renew` if that has ended",
            part.name()
        )))
    }

    fn counts(&self, part: Part, attestation: &Attestation, message: &[u8]) -> Result<bool, Error> {
        let signer = attestation.signer(message, &self.card()?);
        Ok(signer.is_some_and(|role| self.signers(part).contains(&role)))
    }

    /// The roles that have as much power already: the keyring's holder, and for the policy the PDP.
    fn signers(&self, part: Part) -> [Role; 2] {
        match part {
            Part::Peers if self.config.has(Role::Idp) => [Role::Operator, Role::Idp],
            Part::Peers => [Role::Operator, Role::Mediator],
            Part::Sensitive => [Role::Operator, Role::Idp],
            Part::Policy => [Role::Operator, Role::Pdp],
        }
    }

    fn edition_taken(&self, part: Part) -> Result<u64, Error> {
        Ok(self.read_taken()?.editions.get(&part).copied().unwrap_or_default())
    }
}

impl Bundle {
    fn parse(bytes: &[u8]) -> Option<Self> {
        serde_json::from_slice(bytes).ok().filter(|it: &Self| it.format == FORMAT)
    }
}

fn message(part: Part, edition: u64, files: &Files) -> Result<Vec<u8>, Error> {
    serde_json::to_vec(&(part, FORMAT, edition, files)).map_err(Error::setup)
}
