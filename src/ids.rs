use anyhow::Result;
use hospes_crypto::Kind;
use hospes_federation::ContextName;

use crate::Folder;
use crate::lines::convert_lines;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Read a global ID a line, and write its local ID
    Issue {
        /// patient, practitioner or other
        #[arg(long)]
        kind: Kind,
        #[command(flatten)]
        context: Context,
    },
    /// Read a local ID a line, and write its global ID
    Recover {
        #[command(flatten)]
        context: Context,
        /// Why, for the audit log
        #[arg(long)]
        reason: Option<String>,
    },
}

#[derive(clap::Args)]
pub(crate) struct Context {
    /// MEMBER or MEMBER.NAME [default: the member's own name]
    #[arg(long)]
    context: Option<ContextName>,
}

impl Command {
    pub(crate) async fn run(self, folder: &Folder) -> Result<()> {
        let (home, operator) = folder.operate().await?;
        match self {
            Self::Issue { kind, context } => {
                let complete = |id| home.config().with_default_scheme(kind, id);
                convert_lines(async |ids| {
                    operator
                        .issue(context.name(), kind, ids.into_iter().map(complete).collect())
                        .await
                })
                .await
            }
            Self::Recover { context, reason } => {
                let reason = reason.unwrap_or_default();
                convert_lines(async |ids| operator.recover(context.name(), &reason, ids).await)
                    .await
            }
        }
    }
}

impl Context {
    /// Empty for the member's main context.
    pub(crate) fn name(&self) -> &str {
        self.context.as_ref().map_or("", ContextName::as_str)
    }
}
