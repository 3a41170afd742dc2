//! Contexts, grants, and translating under a grant.

use anyhow::{Context as _, Result, ensure};
use hospes_crypto::Kind;
use hospes_federation::{Clock, ContextName};
use hospes_member::{Grant, Home, NewGrant};
use hospes_tabular::time::Calendar;
use jiff::Timestamp;
use serde_json::json;

use crate::Folder;
use crate::console::{inert, print};
use crate::lines::convert_lines;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Give a study or a subsystem IDs of its own
    #[command(subcommand)]
    Context(ContextCommand),
    /// Let another context translate this member's IDs
    #[command(subcommand)]
    Grant(GrantCommand),
    /// Read another context's local ID a line, and write this member's, under the source's grant
    Translate {
        /// The context whose IDs these are
        #[arg(long, value_name = "CONTEXT")]
        from: ContextName,
        /// A context of this member [default: the member's own name]
        #[arg(long, alias = "context", value_name = "CONTEXT")]
        to: Option<ContextName>,
        /// patient, practitioner or other
        #[arg(long, default_value = "patient")]
        kind: Kind,
    },
}

#[derive(clap::Subcommand)]
pub(crate) enum ContextCommand {
    /// Make a context with a key of its own, so that its IDs link to nothing else
    Add {
        /// NAME or MEMBER.NAME
        name: String,
    },
    /// List this member's contexts
    List,
}

#[derive(clap::Subcommand)]
pub(crate) enum GrantCommand {
    /// Consent to linkage. The target can then re-identify the source's IDs
    Add(AddGrant),
    /// List the grants, and how much of each is used
    List {
        /// Print each as a JSON object
        #[arg(long)]
        json: bool,
    },
    /// End a grant at once
    Revoke { number: u64 },
}

#[derive(clap::Args)]
pub(crate) struct AddGrant {
    /// The context that may translate
    #[arg(long, value_name = "CONTEXT")]
    to: ContextName,
    /// Why, for the audit log
    #[arg(long, value_name = "TEXT")]
    purpose: String,
    /// Its last day, or the time at which it ends
    #[arg(long, value_name = "DATE")]
    until: String,
    /// How many IDs it translates in all
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    budget: u32,
    /// The context whose IDs are translated [default: the member's own name]
    #[arg(long, alias = "context", value_name = "CONTEXT")]
    from: Option<ContextName>,
    /// patient, practitioner or other
    #[arg(long, default_value = "patient")]
    kind: Kind,
}

impl Command {
    pub(crate) async fn run(self, folder: &Folder) -> Result<()> {
        match self {
            Self::Context(command) => command.run(folder).await,
            Self::Grant(command) => command.run(folder).await,
            Self::Translate { from, to, kind } => {
                let (home, operator) = folder.operate().await?;
                let _served = home.serve_for_linking(&operator).await?;
                let to = to.as_ref().map_or("", ContextName::as_str);
                convert_lines(async |ids| operator.link(&from, to, kind, ids).await).await
            }
        }
    }
}

impl ContextCommand {
    async fn run(self, folder: &Folder) -> Result<()> {
        let (home, operator) = folder.operate().await?;
        match self {
            Self::Add { name } => {
                let member = &home.config().member;
                let whole = if name.contains('.') { name } else { format!("{member}.{name}") };
                let context = whole.parse()?;
                operator.add_context(&context).await?;
                print(format_args!("made the context {context}"))?;
                if let restored @ 1.. = operator.describe_custody().await?.restored_unix_seconds {
                    crate::console::tell(format_args!(
                        "warning: the keys were restored from a backup at {}. If {context} existed \
                         before then, its new key gives everyone a different ID: use a later backup",
                        jiff::Timestamp::from_second(restored)?
                    ));
                }
            }
            Self::List => operator.contexts().await?.into_iter().try_for_each(print)?,
        }
        Ok(())
    }
}

impl GrantCommand {
    async fn run(self, folder: &Folder) -> Result<()> {
        match self {
            Self::Add(AddGrant { to: target, purpose, until, budget, from, kind }) => {
                let (home, operator) = folder.operate().await?;
                let source = from.unwrap_or_else(|| home.config().member.main_context());
                let until = future_end(&home, &until)?;
                let grant = NewGrant { source, target, kind, purpose, until, budget };
                print(format_args!("added grant {}", home.add_grant(&grant, &operator).await?))?;
            }
            Self::List { json } => {
                let grants = folder.open()?.grants()?;
                grants.iter().map(|grant| describe(grant, json)).try_for_each(print)?;
            }
            Self::Revoke { number } => {
                let (home, operator) = folder.operate().await?;
                for number in home.revoke_grant(number, &operator).await? {
                    print(format_args!("revoked grant {number}"))?;
                }
            }
        }
        Ok(())
    }
}

/// Reads `--until`. A date lasts that whole day in the member's time zone.
pub(crate) fn future_end(home: &Home, until: &str) -> Result<Timestamp> {
    let end = Calendar::new(home.config().zone()?).end(until).context("cannot read --until")?;
    ensure!(Clock::REAL.now() < end, "--until has passed already; give a later date");
    Ok(end)
}

fn describe(Grant { number, terms, used, revoked, .. }: &Grant, json: bool) -> String {
    let (scope, until, budget) = (&terms.scope, terms.until, terms.budget);
    let state = match () {
        () if *revoked => "revoked",
        () if until <= Clock::REAL.now() => "ended",
        () if *used >= budget => "spent",
        () => "standing",
    };
    let (source, target, kind, purpose) =
        (&scope.source, &scope.target, scope.kind, &terms.purpose);
    if json {
        return json!({
            "number": number, "state": state, "source": source, "target": target, "kind": kind,
            "used": used, "budget": budget, "until": until, "purpose": purpose,
        })
        .to_string();
    }
    format!(
        "{number}  {state}  {kind} IDs from {source} to {target}  used {used} of {budget}  until {until}  {}",
        inert(purpose)
    )
}
