//! ID keys, and the IDs under them, on their way in and out.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result};
use hospes_crypto::KeyVersion;
use hospes_member::Operator;
use hospes_proto::v1::identifier_service_client::IdentifierServiceClient;
use hospes_proto::v1::{ExportKeyRequest, RekeyIdsRequest};
use zeroize::Zeroizing;

use super::custody::approval;
use super::reply;
use super::rotation::number;
use crate::console::print;
use crate::ids::Context;
use crate::lines::convert_lines;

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
    /// Write an ID key, unencrypted, to a new file that `import` reads
    Export {
        version: KeyVersion,
        file: PathBuf,
        #[command(flatten)]
        context: Context,
    },
    /// Read an old local ID a line, and write the present one
    Exchange {
        #[command(flatten)]
        context: Context,
    },
}

impl Command {
    pub(super) async fn run(self, operator: &Operator) -> Result<()> {
        let actor = operator.actor().to_owned();
        match self {
            Self::Import { file, context } => import(operator, &file, context.name()).await,
            Self::Export { version, file, context } => {
                let (context, shares) = (context.name().into(), approval(operator).await?);
                let request = ExportKeyRequest { context, version: number(version), shares, actor };
                let key =
                    Zeroizing::new(reply(operator.rotation()?.export_key(request).await)?.key);
                hospes_custody::create_private(&file, &key)?;
                Ok(print(format_args!("key version {version} is in {}", file.display()))?)
            }
            Self::Exchange { context } => {
                convert_lines(async |local_ids| {
                    let (context, actor) = (context.name().into(), actor.clone());
                    let mut idp = IdentifierServiceClient::new(operator.idp()?);
                    Ok(reply(idp.rekey_ids(RekeyIdsRequest { context, local_ids, actor }).await)?
                        .results)
                })
                .await
            }
        }
    }
}

async fn import(operator: &Operator, file: &Path, context: &str) -> Result<()> {
    let mut key = Zeroizing::new(Vec::with_capacity(MAX_KEY_FILE_BYTES));
    File::open(file)
        .and_then(|file| file.take(MAX_KEY_FILE_BYTES as u64).read_to_end(&mut key))
        .with_context(|| format!("cannot read {}", file.display()))?;
    let key = key.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&key);
    let imported = operator.import_key(context, key, approval(operator).await?).await;
    let imported = imported.with_context(|| format!("cannot import {}", file.display()))?;
    Ok(print(format_args!("key version {} is {}", imported.version, imported.state))?)
}
