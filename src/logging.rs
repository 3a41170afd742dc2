//! Diagnostic logs, on standard error: JSON lines, or plain text on a terminal.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

pub(crate) fn start(serving: bool) -> Result<()> {
    let level = match std::env::var("HOSPES_LOG") {
        Ok(level) => level.parse().context("HOSPES_LOG is not a level")?,
        Err(_) if serving => LevelFilter::INFO,
        Err(_) => LevelFilter::ERROR,
    };
    // Libraries stay silent at every level, since they would log what passes through them.
    let ours = tracing_subscriber::registry().with(Targets::new().with_target("hospes", level));
    let lines = tracing_subscriber::fmt::layer().with_writer(io::stderr).log_internal_errors(false);
    if io::stderr().is_terminal() || !serving {
        ours.with(lines.with_ansi(io::stderr().is_terminal())).try_init()?;
    } else {
        ours.with(lines.json().flatten_event(true)).try_init()?;
    }
    Ok(())
}
