use std::path::PathBuf;

use anyhow::Result;

use crate::Folder;
use crate::console::{print, tell};

/// Load a folder of staff, stays, treatments, GPs and records: all of it, or nothing
#[derive(clap::Args)]
pub(crate) struct Load {
    #[arg(value_name = "DIR")]
    facts: PathBuf,
}

impl Load {
    pub(crate) async fn run(self, folder: &Folder) -> Result<()> {
        let (home, operator) = folder.operate().await?;
        let report = home.load(hospes_import::Load::default(), &self.facts, &operator).await?;
        report.notes.iter().for_each(|note| tell(format_args!("note: {note}")));
        Ok(print(report)?)
    }
}
