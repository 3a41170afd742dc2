use std::fs::File;
use std::io::Read;
use std::path::PathBuf;

use anyhow::{Context as _, Result};
use zeroize::Zeroizing;

use crate::Folder;
use crate::console::print;
use crate::ids::Context;

const MAX_KEY_FILE_BYTES: usize = 16 * 1024;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Add an ID key from a JSON file, and make its context if need be
    ///
    /// It becomes active at once if the member is not being served, and is staged otherwise.
    Import {
        file: PathBuf,
        #[command(flatten)]
        context: Context,
    },
}

impl Command {
    pub(crate) async fn run(self, folder: &Folder) -> Result<()> {
        let Self::Import { file, context } = self;
        let (_, operator) = folder.operate().await?;
        let mut key = Zeroizing::new(Vec::with_capacity(MAX_KEY_FILE_BYTES));
        File::open(&file)
            .and_then(|file| file.take(MAX_KEY_FILE_BYTES as u64).read_to_end(&mut key))
            .with_context(|| format!("cannot read {}", file.display()))?;
        let key = key.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&key);
        let imported = operator.import_key(context.name(), key).await;
        let imported = imported.with_context(|| format!("cannot import {}", file.display()))?;
        Ok(print(format_args!("key version {} is {}", imported.version, imported.state))?)
    }
}
