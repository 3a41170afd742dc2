use anyhow::Result;
use hospes_audit::Logged;
use hospes_proto::v1::read_log_request::About;

use crate::Folder;
use crate::console::print;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Print entries, oldest first. Reading the log is itself logged
    List {
        /// Only those about this patient: a global ID, or a local ID of this member
        #[arg(long, value_name = "ID")]
        patient: Option<String>,
        /// Only those of this user
        #[arg(long, conflicts_with = "patient")]
        user: Option<String>,
        /// Only the exceptions, which are flagged for review
        #[arg(long)]
        flagged: bool,
        /// Print each whole, as a JSON object
        #[arg(long)]
        json: bool,
    },
}

impl Command {
    pub(crate) async fn run(self, folder: &Folder) -> Result<()> {
        let Self::List { patient, user, flagged, json } = self;
        let (_, operator) = folder.operate().await?;
        let show = |logged: Logged| match json {
            _ if flagged && logged.entry.review.is_empty() => Ok(()),
            true => Ok(print(serde_json::to_string(&logged)?)?),
            false => Ok(print(logged)?),
        };
        operator.read_log(patient.map(About::Patient).or(user.map(About::User)), show).await
    }
}
