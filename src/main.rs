//! The `hospes` command: arguments and wiring. Each module has the commands of one area.

mod access;
mod attachments;
mod audit;
mod backup;
mod console;
mod demo;
mod doctor;
mod duty;
mod fact;
mod file;
mod gateway;
mod ids;
mod keys;
mod lines;
mod linkage;
mod load;
mod logging;
mod manual;
mod patient;
mod policy;
mod probe;
mod records;
mod report;
mod sensitive;
mod serve;
mod setup;
mod store;
mod tables;

use std::io;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};
use hospes_member::{Home, Operator};

/// A request makes many small allocations, on one thread, that another thread frees.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Share patient records between hospitals without a shared identifier
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(flatten)]
    folder: Folder,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Args)]
struct Folder {
    /// The member's folder
    #[arg(long, global = true, env = "HOSPES_HOME", value_name = "DIR")]
    home: Option<PathBuf>,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Demo),
    #[command(flatten)]
    Setup(setup::Command),
    #[command(flatten)]
    Serve(serve::Command),
    Doctor(doctor::Doctor),
    #[command(flatten)]
    Backup(backup::Command),
    Load(load::Load),
    #[command(flatten)]
    Records(records::Command),
    /// Turn global IDs into local IDs, and back
    #[command(subcommand)]
    Id(ids::Command),
    #[command(flatten)]
    Linkage(linkage::Command),
    /// Rewrite the identifiers in a CSV file or a workbook, and leave every other cell as it was
    #[command(subcommand)]
    File(file::Command),
    /// Join two identities of one patient, or part them again
    #[command(subcommand)]
    Patient(patient::Command),
    #[command(flatten)]
    Gateway(gateway::Command),
    /// Write or remove one row of a file that `load` reads, such as a block or a referral
    #[command(subcommand)]
    Fact(fact::Command),
    /// Check, test and explain the member's policy
    #[command(subcommand)]
    Policy(policy::Command),
    /// See and edit the rules that protect records by their content
    #[command(subcommand)]
    Sensitive(sensitive::Command),
    /// See who may open what, and review it
    #[command(subcommand)]
    Access(access::Command),
    /// Move the member to PostgreSQL, where its roles can have replicas
    #[command(subcommand)]
    Store(store::Command),
    /// Look after the member's keys
    #[command(subcommand)]
    Keys(keys::Command),
    /// Name privacy officers, who read the audit log, and the console's operators
    #[command(subcommand)]
    Duty(duty::Command),
    /// Read the audit log, prove it whole, and archive it
    #[command(subcommand)]
    Audit(audit::Command),
    Probe(probe::Probe),
    #[command(flatten)]
    Manual(manual::Command),
}

fn main() -> ExitCode {
    let Err(error) = run(Cli::parse()) else { return ExitCode::SUCCESS };
    // A reader such as `head` has all that it wants.
    if error.downcast_ref().is_none_or(|it: &io::Error| it.kind() != io::ErrorKind::BrokenPipe) {
        console::tell(format_args!("error: {error:#}"));
    }
    ExitCode::FAILURE
}

#[tokio::main]
async fn run(Cli { folder, command }: Cli) -> Result<()> {
    hospes_custody::forbid_core_dumps()?;
    logging::start(matches!(command, Command::Serve(_)))?;
    match command {
        Command::Demo(command) => command.run().await,
        Command::Setup(command) => command.run(&folder).await,
        Command::Serve(command) => command.run(&folder).await,
        Command::Doctor(command) => command.run(&folder).await,
        Command::Backup(command) => command.run(&folder).await,
        Command::Manual(command) => command.run(),
        Command::Load(command) => command.run(&folder).await,
        Command::Records(command) => command.run(&folder).await,
        Command::Id(command) => command.run(&folder).await,
        Command::Linkage(command) => command.run(&folder).await,
        Command::File(command) => command.run(&folder).await,
        Command::Patient(command) => command.run(&folder).await,
        Command::Gateway(command) => command.run(&folder).await,
        Command::Fact(command) => command.run(&folder).await,
        Command::Policy(command) => command.run(&folder).await,
        Command::Sensitive(command) => command.run(&folder).await,
        Command::Access(command) => command.run(&folder).await,
        Command::Store(command) => command.run(&folder).await,
        Command::Keys(command) => command.run(&folder).await,
        Command::Duty(command) => command.run(&folder).await,
        Command::Audit(command) => command.run(&folder).await,
        Command::Probe(command) => command.run(&folder).await,
    }
}

impl Folder {
    fn path(&self) -> Result<&Path> {
        self.home.as_deref().context("name the member's folder with --home DIR, or set HOSPES_HOME")
    }

    fn open(&self) -> Result<Home> {
        Ok(Home::open(self.path()?)?)
    }

    /// With what the member's other hosts have changed.
    async fn open_in_step(&self) -> Result<Home> {
        let home = self.open()?;
        home.sync().await?;
        Ok(home)
    }

    async fn operate(&self) -> Result<(Home, Operator)> {
        let home = self.open()?;
        let operator = home.operator(&console::who()).await?;
        Ok((home, operator))
    }
}
