//! `hospes keys`: the commands of key custodians.

mod backup;
mod custody;
mod rotation;
mod status;
mod transfer;

use anyhow::Result;
use hospes_proto::Refusal;
use hospes_proto::v1::Unreached;
use tonic::{Response, Status};

pub(crate) use self::backup::Source;
pub(crate) use self::custody::quorum_of;
use crate::Folder;
use crate::console::{inert, tell};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Show the custody, each key's state, age and stored rows, and the certificates
    Status,
    #[command(flatten)]
    Rotation(rotation::Command),
    #[command(flatten)]
    Transfer(transfer::Command),
    #[command(flatten)]
    Custody(custody::Command),
    #[command(flatten)]
    Backup(backup::Command),
}

impl Command {
    pub(crate) async fn run(self, folder: &Folder) -> Result<()> {
        match self {
            Self::Status => status::show(folder).await,
            Self::Rotation(command) => command.run(&folder.operate().await?.1).await,
            Self::Transfer(command) => command.run(&folder.operate().await?.1).await,
            Self::Custody(command) => command.run(&folder.operate().await?.1).await,
            Self::Backup(command) => command.run(folder).await,
        }
    }
}

pub(crate) fn reply<T>(result: Result<Response<T>, Status>) -> Result<T, Refusal> {
    Ok(result?.into_inner())
}

pub(crate) fn warn_of(unreached: &[Unreached]) {
    for Unreached { service, why } in unreached {
        tell(format_args!("warning: {service} lacks the present card: {}", inert(why)));
    }
}
