//! The member's rules for what is sensitive by its content.

mod watch;

use std::path::{Path, PathBuf};

use hospes_import::sensitivity::{self, Rules};
use hospes_import::{Load, Protection, Report, Settings, Source, graph_states, protections};
use hospes_store::{GraphSummary, Store};
use tokio::task::block_in_place;

use crate::files::{self, PUBLIC};
use crate::home::SENSITIVE;
use crate::hosts::Part;
use crate::{Error, Home, Operator};

impl Home {
    /// It need not exist: the built-in rules apply without it.
    pub fn sensitivity_folder(&self) -> PathBuf {
        self.root.join(SENSITIVE)
    }

    /// The rules in force. On PostgreSQL, those are the ones that all hosts share.
    pub fn sensitivity_rules(&self) -> Result<Rules, Error> {
        Rules::read(&self.in_force(Part::Sensitive)).map_err(Error::setup)
    }

    /// Like [`Self::sensitivity_rules`], but fails if this host has an edit that is not in force.
    pub fn checked_sensitivity_rules(&self) -> Result<Rules, Error> {
        if self.config.postgresql.is_some() {
            Rules::read(&self.sensitivity_folder()).map_err(Error::setup)?;
        }
        if self.edit(Part::Sensitive).is_some() {
            return Err(Error::setup(
                "this host's edit of sensitive/ is not the member's yet; run `hospes store sync`",
            ));
        }
        self.sensitivity_rules()
    }

    /// Judges again each source that was loaded under other rules or settings. Like a load, it
    /// blocks its thread.
    pub async fn apply_sensitivity_rules(
        &self,
        operator: &Operator,
    ) -> Result<Vec<(Source, Report)>, Error> {
        let (settings, rules) = (self.config.import_settings()?, self.checked_sensitivity_rules()?);
        let (store, mut reports) = (self.store()?, Vec::new());
        for (source, _) in block_in_place(|| stale_graphs(&store, &settings, &rules))? {
            let report = apply(&store, operator, &source, (&settings, &rules)).await?;
            reports.push((source, report));
        }
        Ok(reports)
    }

    /// Judges every FHIR record by `rules`, and changes nothing. Returns whether the records are
    /// stored as judged. It blocks its thread.
    pub async fn visit_protections(
        &self,
        (operator, rules): (&Operator, &Rules),
        visit: impl FnMut(Protection<'_>),
    ) -> Result<bool, Error> {
        let (store, settings) = (self.store()?, self.config.import_settings()?);
        operator.record_act("show sensitive", [("rules", hex::encode(rules.digest()))]).await?;
        block_in_place(|| {
            protections(&store, &mut operator.clone(), (&settings, rules), visit)?;
            Ok(stale_graphs(&store, &settings, rules)?.is_empty())
        })
    }

    /// For a key backup, which holds only texts.
    pub(crate) fn sensitivity_files_as_hex(&self) -> Result<Vec<(PathBuf, String)>, Error> {
        let files = Part::Sensitive.read(&self.in_force(Part::Sensitive))?.unwrap_or_default();
        Ok(files.into_iter().map(|(name, hex)| (Path::new(SENSITIVE).join(name), hex)).collect())
    }

    /// Writes out, for editing, each built-in table that the member has not replaced. The rules
    /// stay as they are. Returns the new files.
    pub fn write_sensitivity_rules(&self) -> Result<Vec<PathBuf>, Error> {
        let (_turn, folder) = (self.lock()?, self.sensitivity_folder());
        if !folder.exists() {
            let shared = Part::Sensitive.read(&self.in_force(Part::Sensitive))?;
            Part::Sensitive.write(&folder, &shared.unwrap_or_default(), PUBLIC)?;
        }
        let own = sensitivity::read_files(&folder).map_err(Error::setup)?;
        let mut written = Vec::new();
        for (name, text) in sensitivity::built_in_beside(&own) {
            files::write(&folder.join(name), text, PUBLIC)?;
            written.push(folder.join(name));
        }
        Ok(written)
    }
}

/// The content of any file of a key backup.
pub(crate) fn from_key_backup(name: &Path, text: &str) -> Result<Vec<u8>, Error> {
    if name.starts_with(SENSITIVE) {
        hex::decode(text).map_err(Error::in_file(name))
    } else {
        Ok(text.into())
    }
}

/// Each source that was derived under other rules or settings, with the digest of those.
fn stale_graphs(
    store: &Store,
    settings: &Settings,
    rules: &Rules,
) -> Result<Vec<(Source, Vec<u8>)>, Error> {
    // Counting the gaps would take time, and they do not matter here.
    let graphs = store.read(|facts| facts.graphs())?.into_iter().map(|it| (it, Vec::new()));
    let summary = GraphSummary { graphs: graphs.collect(), records_without_graph: 0 };
    let states = graph_states(&summary, settings, rules).into_iter().zip(summary.graphs);
    let stale = states.filter(|(state, _)| !state.is_current);
    Ok(stale.map(|(state, (header, _))| (state.source, header.basis)).collect())
}

async fn apply(
    store: &Store,
    operator: &Operator,
    source: &Source,
    (settings, rules): (&Settings, &Rules),
) -> Result<Report, Error> {
    let details = [("source", source.to_string()), ("rules", hex::encode(rules.digest()))];
    operator.record_act("apply sensitive", details).await?;
    let (source, rules, now) = (source.clone(), Some(rules.clone()), operator.node().now());
    Ok(block_in_place(|| {
        Load { source, rules, now, ..Load::default() }.refresh(
            store,
            &mut operator.clone(),
            settings,
        )
    })?)
}
