//! A served member applies an edit of its rules by itself.

use std::collections::BTreeSet;
use std::time::Duration;

use hospes_federation::Role;
use hospes_import::sensitivity::{self, RuleFiles, Rules};
use hospes_import::{FhirSettings, Settings};
use hospes_store::Store;
use tokio::task::block_in_place;

use crate::home::{CONFIG, TLS};
use crate::hosts::Part;
use crate::{Config, Error, Home};

/// An edit counts once two looks have found the same files, since an editor may be saving.
const LOOK_EVERY: Duration = Duration::from_secs(2);
const RETRY_AFTER: Duration = Duration::from_secs(30);

#[derive(Default)]
struct Watcher {
    /// What the last look found.
    seen: Option<(RuleFiles, FhirSettings)>,
    /// The rules in those files.
    rules: Option<Rules>,
    /// Each source and basis that these rules have replaced. Two hosts with different releases
    /// would otherwise undo one another's work for ever.
    replaced: BTreeSet<(String, Vec<u8>)>,
}

impl Home {
    /// Runs until it is dropped, unless this host cannot load. It blocks its thread, so it needs a
    /// runtime that has others.
    pub async fn keep_sensitivity_rules_applied(self) {
        if !self.config.has(Role::Idp) || !self.secret(Role::Operator, TLS).exists() {
            return;
        }
        let (mut watcher, mut pause) = (Watcher::default(), LOOK_EVERY);
        let mut store = None;
        loop {
            tokio::time::sleep(pause).await;
            pause = match watcher.look(&self, &mut store).await {
                Ok(()) => LOOK_EVERY,
                Err(error) => {
                    tracing::error!(%error, "NOT APPLIED: records may be judged by earlier rules");
                    RETRY_AFTER
                }
            };
        }
    }
}

impl Watcher {
    async fn look(&mut self, home: &Home, store: &mut Option<Store>) -> Result<(), Error> {
        let Some((settings, rules)) = block_in_place(|| self.settled(home))? else { return Ok(()) };
        let store = match store {
            Some(store) => store,
            None => store.insert(block_in_place(|| home.store())?),
        };
        let mut stale = block_in_place(|| super::stale_graphs(store, &settings, &rules))?;
        stale.retain(|(source, basis)| {
            !self.replaced.contains(&(source.to_string(), basis.clone()))
        });
        for (source, basis) in stale {
            let operator = home.operator("hospes serve").await?;
            super::apply(store, &operator, &source, (&settings, &rules)).await?;
            tracing::info!(%source, "applied the rules for sensitive content");
            self.replaced.insert((source.to_string(), basis));
        }
        Ok(())
    }

    /// The settings and rules that a load would use now, if they are as at the last look.
    fn settled(&mut self, home: &Home) -> Result<Option<(Settings, Rules)>, Error> {
        let settings = Config::read(&home.root.join(CONFIG))?.import_settings()?;
        let folder = home.in_force(Part::Sensitive);
        let files = sensitivity::read_files(&folder).map_err(Error::setup)?;
        if self.seen.as_ref().is_none_or(|seen| (&seen.0, &seen.1) != (&files, &settings.fhir)) {
            *self = Self { seen: Some((files, settings.fhir)), ..Self::default() };
            return Ok(None);
        }
        if self.rules.is_none() {
            self.rules = Some(Rules::from_files(&files).map_err(Error::setup)?);
        }
        Ok(self.rules.clone().map(|rules| (settings, rules)))
    }
}
