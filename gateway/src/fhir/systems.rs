//! What FHIR's system URIs stand for.

use hospes_crypto::Scheme;
use hospes_federation::ContextName;
use hospes_proto::v1::ErrorReason;
use serde::{Deserialize, Serialize};

use crate::{Error, Settings, SettingsError};

const CONTEXT_PREFIX: &str = "urn:hospes:context:";

/// An entry of `[gateway.systems]`. It has one of `scheme`, `context` and `same_as`.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SystemSettings {
    #[serde(skip_serializing_if = "Option::is_none")]
    scheme: Option<Scheme>,
    #[serde(skip_serializing_if = "Option::is_none")]
    context: Option<ContextName>,
    /// Another listed URI of the same register.
    #[serde(skip_serializing_if = "Option::is_none")]
    same_as: Option<String>,
    /// Goes before each value, to keep it apart from those of the scheme's other registers.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    prefix: String,
    /// The one account that may feed this register's patients.
    #[serde(skip_serializing_if = "Option::is_none")]
    fed_by: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum System<'a> {
    Register(Register<'a>),
    Context(ContextName),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Register<'a> {
    pub(super) scheme: Scheme,
    prefix: &'a str,
    pub(super) fed_by: Option<&'a str>,
}

impl System<'_> {
    /// What a URI means at every member.
    fn built_in(uri: &str) -> Option<Self> {
        if let Some(context) = uri.strip_prefix(CONTEXT_PREFIX) {
            return context.parse().ok().map(Self::Context);
        }
        let scheme = Scheme::of_system(uri)?;
        Some(Self::Register(Register { scheme, prefix: "", fed_by: None }))
    }
}

impl SystemSettings {
    /// Nothing for an alias.
    fn system(&self) -> Option<System<'_>> {
        let (prefix, fed_by) = (self.prefix.as_str(), self.fed_by.as_deref());
        let register = self.scheme.map(|scheme| Register { scheme, prefix, fed_by });
        register.map(System::Register).or_else(|| self.context.clone().map(System::Context))
    }
}

impl Settings {
    pub(super) fn system(&self, uri: &str) -> Option<System<'_>> {
        let Some(listed) = self.systems.get(uri) else { return System::built_in(uri) };
        listed.same_as.as_ref().map_or(Some(listed), |other| self.systems.get(other))?.system()
    }

    /// `scheme:value`, unless that would be a value of another register.
    pub(super) fn global_id(&self, register: Register<'_>, value: &str) -> Result<String, Error> {
        let Register { scheme, prefix, .. } = register;
        if prefix.is_empty() && self.prefixed_register(scheme, value).is_some() {
            let message = "the value begins with the prefix of another system in [gateway.systems]";
            return Err(Error::new(ErrorReason::BadGlobalId, message));
        }
        Ok(format!("{scheme}:{prefix}{value}"))
    }

    /// The reverse of [`Self::global_id`]. Where several systems could be the value's, it gives
    /// none rather than the wrong one.
    pub(super) fn identifier<'a>(
        &'a self,
        scheme: Scheme,
        value: &'a str,
    ) -> (Option<&'a str>, &'a str) {
        if let Some((uri, rest)) = self.prefixed_register(scheme, value) {
            return (Some(uri), rest);
        }
        let own = self.registers(scheme).filter(|(_, prefix)| prefix.is_empty());
        let own: Vec<_> = own.map(|(uri, _)| uri).collect();
        match (scheme.systems(), own.as_slice()) {
            ([only], _) | ([], [only]) => (Some(only), value),
            _ => (None, value),
        }
    }

    pub(super) fn lists_a_system_of(&self, scheme: Scheme) -> bool {
        self.registers(scheme).next().is_some()
    }

    /// The hospital's own name for a context, or else the built-in one.
    pub(super) fn context_uri(&self, context: &ContextName) -> String {
        let own = self.systems.iter().find(|(_, it)| it.context.as_ref() == Some(context));
        own.map_or_else(|| format!("{CONTEXT_PREFIX}{context}"), |(uri, _)| uri.clone())
    }

    pub(crate) fn check_systems(&self) -> Result<(), SettingsError> {
        for (uri, it) in &self.systems {
            let wrong = |remedy| Err(SettingsError::System { uri: uri.clone(), remedy });
            if !uri.contains(':') || uri.contains(|c: char| c.is_whitespace() || ",|".contains(c)) {
                return wrong("must be an absolute URI, with no space, comma or |");
            }
            let meanings = [it.scheme.is_some(), it.context.is_some(), it.same_as.is_some()];
            if meanings.into_iter().filter(|&given| given).count() != 1 {
                return wrong("needs one of scheme, context and same_as");
            }
            let Some(system) = self.system(uri) else {
                return wrong("must be the same_as a listed system that has a scheme or a context");
            };
            let is_fixed_otherwise = match (System::built_in(uri), &system) {
                (Some(System::Register(fixed)), System::Register(it)) => fixed.scheme != it.scheme,
                (fixed, _) => fixed.is_some_and(|fixed| fixed != system),
            };
            if is_fixed_otherwise {
                return wrong("has another, fixed meaning; remove it");
            }
            if it.fed_by.is_some() && it.scheme.is_none_or(|scheme| !scheme.systems().is_empty()) {
                return wrong("can have fed_by only with the scheme text, shared or uuid");
            }
            let free_form = it.scheme.filter(|it| matches!(it, Scheme::Text | Scheme::Shared));
            if !it.prefix.is_empty()
                && (free_form.is_none() || it.prefix.contains(char::is_control))
            {
                return wrong(
                    "can have a prefix only of plain text, with the scheme text or shared",
                );
            }
            // One register may lack a prefix, and then refuses values that begin with the others'.
            let overlaps = |(other, prefix): (&str, &str)| {
                other != uri
                    && it.prefix.starts_with(prefix)
                    && prefix.is_empty() == it.prefix.is_empty()
            };
            if free_form.is_some_and(|scheme| self.registers(scheme).any(overlaps)) {
                return wrong(
                    "shares its scheme with another system, so one number in both would be one \
                     person. If they are one register, say same_as. If not, give the newer a \
                     prefix that does not begin with another's",
                );
            }
        }
        Ok(())
    }

    /// The system whose prefix the value has, and the value without it.
    fn prefixed_register<'a>(
        &'a self,
        scheme: Scheme,
        value: &'a str,
    ) -> Option<(&'a str, &'a str)> {
        let mut prefixed = self.registers(scheme).filter(|(_, prefix)| !prefix.is_empty());
        prefixed.find_map(|(uri, prefix)| Some((uri, value.strip_prefix(prefix)?)))
    }

    /// The URI and the prefix of each that is listed.
    fn registers(&self, scheme: Scheme) -> impl Iterator<Item = (&str, &str)> {
        let matching = self.systems.iter().filter(move |(_, it)| it.scheme == Some(scheme));
        matching.map(|(uri, it)| (uri.as_str(), it.prefix.as_str()))
    }
}
