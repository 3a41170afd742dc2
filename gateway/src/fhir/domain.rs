//! Pseudonymisation in a named domain: the part that gPAS and MII have in common.

use hospes_crypto::{BadLocalId, GlobalId, LocalId, Scheme};
use hospes_proto::v1::ErrorReason;
use http::StatusCode;

use super::outcome::Outcome;
use super::parameters::{Given, Parameters};
use super::systems::System;
use crate::caller::{Caller, local_id};
use crate::settings::{Domain, Pseudonyms, Settings};
use crate::{Assignment, Batch, Error, StoredDomain};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Operation {
    /// An original's one pseudonym, which is made if there is none.
    Pseudonymize,
    Get,
    /// Adds this many pseudonyms. With 0 it lists those that there are.
    Multiple {
        count: u32,
    },
    Recover,
    Erase {
        anonymize: bool,
    },
}

impl Operation {
    /// The name of the parameter that holds what is to be converted.
    pub(super) fn input(self) -> &'static str {
        if self == Self::Recover { "pseudonym" } else { "original" }
    }

    /// The domains that it works in, unless that is all.
    pub(super) fn needs(self) -> Option<(&'static [Pseudonyms], &'static str)> {
        use Pseudonyms::{Computed, Multiple, Stored};
        Some(match self {
            Self::Pseudonymize | Self::Get => {
                (&[Computed, Stored], "It needs a domain with one pseudonym for each original.")
            }
            Self::Multiple { .. } => {
                (&[Multiple], "It needs a domain with pseudonyms = \"multiple\".")
            }
            Self::Erase { .. } => (
                &[Stored, Multiple],
                "It needs a domain with pseudonyms = \"stored\" or \"multiple\", since a computed \
                 pseudonym can always be computed again.",
            ),
            Self::Recover => return None,
        })
    }
}

/// What is to be done to each value of one batch.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Conversion<'a> {
    pub(super) operation: Operation,
    pub(super) domain: &'a str,
    reason: Option<&'a str>,
}

impl<'a> Conversion<'a> {
    pub(super) fn new(
        operation: Operation,
        domain: &'a str,
        parameters: &Parameters<'a>,
    ) -> Result<Self, Outcome> {
        let reason = parameters.optional("reason")?.filter(|_| operation == Operation::Recover);
        Ok(Self { operation, domain, reason: reason.map(|it| it.value) })
    }

    pub(super) fn domain<'s>(&self, settings: &'s Settings) -> Result<&'s Domain, Error> {
        settings.domains.get(self.domain).ok_or_else(|| {
            let remedy = "there is no such domain; they are listed under [gateway.domains]";
            Error::new(ErrorReason::UnknownContext, remedy)
        })
    }

    /// Converts all the values in one call, and so with one audit entry. Each gives its pseudonyms,
    /// or its original, or nothing if it was erased.
    pub(super) async fn apply(
        &self,
        caller: &Caller<'_>,
        values: &[Given<'_>],
    ) -> Result<Vec<Result<Vec<String>, Outcome>>, Outcome> {
        let domain = self.domain(caller.settings())?;
        if let Some((allowed, remedy)) = self.operation.needs()
            && !allowed.contains(&domain.pseudonyms)
        {
            let message = format!("This domain does not allow the operation. {remedy}");
            return Err(Outcome::unsupported(StatusCode::METHOD_NOT_ALLOWED, message));
        }
        let placed = self.call(caller, domain, values).await?.into_iter().zip(values);
        Ok(placed
            .map(|(id, given)| id.map_err(|error| Outcome::at(error, given.position)))
            .collect())
    }

    async fn call(
        &self,
        caller: &Caller<'_>,
        domain: &Domain,
        values: &[Given<'_>],
    ) -> Batch<Vec<String>> {
        let &Domain { ref context, kind, scheme, pseudonyms } = domain;
        let stored = StoredDomain { name: self.domain, context, kind };
        let is_computed = pseudonyms == Pseudonyms::Computed;
        let originals =
            || values.iter().map(|it| global_id(caller.settings(), scheme, it)).collect();
        let assignment = match self.operation {
            Operation::Recover => {
                let ids = values.iter().map(|given| local_id(given.value, kind)).collect();
                let found = match is_computed {
                    true => caller.recover(context, ids, self.reason).await?,
                    false => caller.recover_stored(stored, ids, self.reason).await?,
                };
                return Ok(found.into_iter().map(|id| Ok(vec![original(scheme, &id?)?])).collect());
            }
            Operation::Erase { anonymize } => {
                let erased = caller.erase(stored, originals(), anonymize).await?;
                return Ok(erased.into_iter().map(|it| it.map(|()| Vec::new())).collect());
            }
            _ if is_computed => {
                let issued = caller.issue(context, kind, originals()).await?;
                return Ok(issued.into_iter().map(|id| Ok(vec![id?.to_text()])).collect());
            }
            Operation::Pseudonymize => Assignment::FindOrAdd,
            Operation::Get | Operation::Multiple { count: 0 } => Assignment::Find,
            Operation::Multiple { count } => Assignment::Add(count),
        };
        let mut assigned = caller.assign(stored, originals(), assignment).await?;
        if pseudonyms == Pseudonyms::Stored {
            // The domain may once have been `multiple`.
            assigned.iter_mut().flatten().for_each(|all| all.truncate(1));
        }
        Ok(assigned)
    }
}

/// Refuses a value from another register than the domain's, which could name a stranger there.
fn global_id(settings: &Settings, scheme: Scheme, given: &Given) -> Result<String, Error> {
    let fits = match given.system.map(|uri| settings.system(uri)) {
        None => true,
        Some(Some(System::Register(register))) if register.scheme == scheme => {
            return settings.global_id(register, given.value);
        }
        Some(Some(System::Register(_))) => false,
        // A pseudonym can be the original of a secondary one.
        Some(Some(System::Context(_))) => {
            scheme == Scheme::Text && given.value.parse::<LocalId>().is_ok()
        }
        // Only a UUID names the same thing in whichever register it stands.
        Some(None) => scheme == Scheme::Uuid && !settings.lists_a_system_of(scheme),
    };
    match fits {
        true => Ok(format!("{scheme}:{}", given.value)),
        false => Err(Error::new(
            ErrorReason::BadGlobalId,
            format!(
                "this domain takes the scheme {scheme}, and the system does not map to it in [gateway.systems]"
            ),
        )),
    }
}

/// Domains may share a context, and one does not reveal the values of another scheme.
fn original(scheme: Scheme, id: &GlobalId) -> Result<String, Error> {
    let text = id.expose_text();
    let value = text.split_once(':').filter(|_| id.scheme() == scheme);
    Ok(value.ok_or(BadLocalId)?.1.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unknown_system_does_not_stand_for_a_scheme_that_has_none() {
        let given =
            Given { value: "4711", system: Some("urn:a"), is_identifier: true, position: 0 };
        for scheme in [Scheme::Text, Scheme::Shared] {
            assert!(global_id(&Settings::default(), scheme, &given).is_err(), "{scheme}");
        }
    }
}
