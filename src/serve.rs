//! Running a member, and asking after it.

use std::io;

use anyhow::{Result, ensure};
use hospes_federation::Role;
use hospes_member::{Readiness, ServeOptions};
use hospes_proto::v1::ErrorReason;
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
    /// Ask the member's roles for their health, and fail if one is down
    Status {
        /// Ask the services that it calls at its peers too
        #[arg(long)]
        peers: bool,
    },
}

/// SIGTERM and SIGINT.
pub(crate) struct Signals([Signal; 2]);

impl Command {
    pub(crate) async fn run(self, folder: &Folder) -> Result<()> {
        match self {
            Self::Serve { roles } => serve(folder, roles).await,
            Self::Status { peers } => status(folder, peers).await,
        }
    }
}

async fn serve(folder: &Folder, roles: Vec<Role>) -> Result<()> {
    let mut signals = Signals::listen()?;
    // A write past a limit on file size then fails as on a full disk, and does not end the process.
    let _too_large = signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;
    let with_idp = roles.is_empty() || roles.contains(&Role::Idp);
    let options =
        ServeOptions { roles, pages: Some(hospes_console::pages), ..ServeOptions::default() };
    let home = folder.open()?;
    let served = home.serve(options).await?;
    let applying = with_idp.then(|| tokio::spawn(home.keep_sensitivity_rules_applied()));
    tracing::info!("ready");
    signals.stop().await;
    applying.iter().for_each(tokio::task::JoinHandle::abort);
    tracing::info!("draining");
    tokio::select! {
        () = served.drain() => tracing::info!("stopped"),
        () = signals.stop() => tracing::warn!("stopped without draining"),
    }
    Ok(())
}

async fn status(folder: &Folder, peers: bool) -> Result<()> {
    let mut all_serving = true;
    for (service, health) in folder.open()?.status(peers).await? {
        all_serving &= health == Ok(Readiness::Serving);
        let state = match health {
            Ok(Readiness::Serving) => "serving".into(),
            Ok(Readiness::NotServing(why)) if why.is_empty() => "not serving".into(),
            Ok(Readiness::NotServing(why)) => format!("not serving: {why}"),
            Err(refusal) if refusal.reason == ErrorReason::Sealed => format!("sealed: {refusal}"),
            Err(refusal) => format!("unreachable: {refusal}"),
        };
        print(format_args!("{:20} {:11} {state}", service.member, service.role))?;
    }
    ensure!(all_serving, "not every service is serving; `hospes doctor` says how to mend that");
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
