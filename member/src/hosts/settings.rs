//! The settings that all of a member's IdPs and PDPs must agree on. Their copy in the database is
//! unsigned, so it is only ever compared, and never taken or shown.

use std::collections::BTreeMap;

use hospes_crypto::{Kind, Scheme};
use hospes_import::FhirSettings;
use hospes_pdp::AccessSettings;
use serde::{Deserialize, Serialize};

use super::Database;
use super::folder::Taken;
use crate::{Ask, Error, Home};

pub(super) const SETTINGS: &str = "settings";
const FORMAT: u32 = 1;

/// A field that is added needs a default, or an upgrade would pass for an edit.
#[derive(PartialEq, Serialize, Deserialize)]
pub(super) struct Common {
    format: u32,
    access: AccessSettings,
    retention_years: u64,
    default_schemes: BTreeMap<Kind, Scheme>,
    #[serde(default, skip_serializing_if = "FhirSettings::is_default")]
    fhir: FhirSettings,
    ask: Ask,
    test_identifiers: bool,
    time_zone: String,
}

impl Home {
    /// A service that starts with edited settings makes them the member's.
    pub(super) fn share_settings(&self, database: &Database) -> Result<(), Error> {
        let _turn = self.lock()?;
        if self.read_taken()?.own_settings.is_some_and(|before| before != self.common_settings()) {
            let shared = Some(self.settings_to_share()?);
            database.store.change_shared_file(SETTINGS, |_| Ok::<_, Error>(shared))?;
            self.take_shared_files(database)?;
        }
        self.note_own_settings()?;
        self.check_settings()
    }

    pub(super) fn note_own_settings(&self) -> Result<(), Error> {
        self.write_taken(Taken { own_settings: Some(self.common_settings()), ..self.read_taken()? })
    }

    pub(super) fn check_settings(&self) -> Result<(), Error> {
        if self.read_taken()?.settings != Some(self.common_settings()) {
            return Err(Error::setup(
                "another IdP or PDP has started with other settings; copy [access], [fhir], query.ask, \
                 default_schemes, time_zone, test_identifiers and audit.retention_years from that \
                 host's hospes.toml, and restart. If no host's differ, run `hospes store reseed`",
            ));
        }
        Ok(())
    }

    pub(super) fn settings_to_share(&self) -> Result<Vec<u8>, Error> {
        serde_json::to_vec(&self.common_settings()).map_err(Error::setup)
    }

    fn common_settings(&self) -> Common {
        let config = &self.config;
        Common {
            format: FORMAT,
            access: config.access.clone(),
            retention_years: config.audit.retention_years.get().into(),
            default_schemes: config.default_schemes.clone(),
            fhir: config.fhir.clone(),
            ask: config.query.ask,
            test_identifiers: config.test_identifiers,
            time_zone: config.time_zone.clone(),
        }
    }
}
