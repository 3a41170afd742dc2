//! Running a member, and asking after it.

use std::io;

use anyhow::{Result, ensure};
use hospes_federation::Role;
use hospes_member::ServeOptions;
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::Folder;
use crate::console::print;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Run the member's roles until SIGTERM or SIGINT
    Serve {
        /// Run only this role [default: all]
        #[arg(long = "role", value_delimiter = ',', value_name = "ROLE")]
        roles: Vec<Role>,
    },
    /// Ask each service of the member and its peers for its health; fail if one of its own is down
    Status,
}

/// SIGTERM and SIGINT.
pub(crate) struct Signals([Signal; 2]);

impl Command {
    pub(crate) async fn run(self, folder: &Folder) -> Result<()> {
        match self {
            Self::Serve { roles } => serve(folder, roles).await,
            Self::Status => status(folder).await,
        }
    }
}

async fn serve(folder: &Folder, roles: Vec<Role>) -> Result<()> {
    let mut signals = Signals::listen()?;
    let served = folder.open()?.serve(ServeOptions { roles, ..ServeOptions::default() }).await?;
    tracing::info!("ready");
    signals.stop().await;
    tracing::info!("draining");
    tokio::select! {
        () = served.drain() => tracing::info!("stopped"),
        () = signals.stop() => tracing::warn!("stopped without draining"),
    }
    Ok(())
}

async fn status(folder: &Folder) -> Result<()> {
    let home = folder.open()?;
    let mut all_serving = true;
    for (service, health) in home.status().await? {
        all_serving &= health == Ok(true) || service.member != home.config().member;
        let state = match health {
            Ok(true) => "serving".into(),
            Ok(false) => "not serving".into(),
            Err(refusal) => format!("unreachable: {refusal}"),
        };
        print(format_args!("{:20} {:11} {state}", service.member, service.role))?;
    }
    ensure!(all_serving, "not all of this member's roles are serving; run `hospes serve`");
    Ok(())
}

impl Signals {
    pub(crate) fn listen() -> io::Result<Self> {
        Ok(Self([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    pub(crate) async fn stop(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}
