//! The steps of a rotation.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal};
use std::num::NonZeroU32;

use anyhow::{Result, ensure};
use hospes_crypto::{KeyVersion, Suite};
use hospes_member::Operator;
use hospes_proto::v1::{
    ArchiveKeyRequest, AssessDestructionRequest, DestroyKeyRequest, PromoteKeyRequest,
    RekeyRequest, RevokeRequest, RotateSecretRequest, RotationStep, StageKeyRequest,
};
use indicatif::{ProgressBar, ProgressStyle};

use super::custody::approval;
use super::{reply, warn_of};
use crate::console::{inert, print, tell};
use crate::ids::Context;

const SECRETS: [&str; 6] = ["ca", "sealing", "token", "audit", "index", "mac"];
const MAX_RUNS_SHOWN: usize = 50;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Make the next key, which every service learns and none uses yet
    Stage {
        /// Another secret than the ID key
        #[arg(value_parser = SECRETS, conflicts_with_all = ["context", "suite"])]
        secret: Option<String>,
        #[command(flatten)]
        context: Context,
        /// compact or classic [default: that of the active version]
        #[arg(long)]
        suite: Option<Suite>,
    },
    /// Use the staged key from now on; the old one is still recognised
    Promote {
        /// Another secret than the ID key
        #[arg(value_parser = SECRETS, conflicts_with_all = ["context", "version"])]
        secret: Option<String>,
        #[command(flatten)]
        context: Context,
        /// Which, if several are staged
        #[arg(long)]
        version: Option<KeyVersion>,
        /// Even if a service lacks the new card, which cuts it off
        #[arg(long, requires = "secret")]
        force: bool,
    },
    /// Move the stored facts and records to the active ID key
    ///
    /// A served member finishes this by itself, even if the command or the service is killed.
    Rekey {
        #[command(flatten)]
        context: Context,
        /// Move only this many people, and stop
        #[arg(long, value_name = "N")]
        limit: Option<NonZeroU32>,
    },
    /// Keep a retired ID key only to search the audit log and to read old IDs
    Archive {
        version: KeyVersion,
        #[command(flatten)]
        context: Context,
    },
    /// Say what only an archived or staged ID key still resolves, and then destroy it
    Destroy {
        version: KeyVersion,
        #[command(flatten)]
        context: Context,
        /// Do not ask
        #[arg(long)]
        yes: bool,
    },
    /// End an overlap: forget a secret's old key, or its staged one
    Drop {
        #[arg(value_parser = SECRETS)]
        secret: String,
        /// Even if a service or a session still needs the old key
        #[arg(long)]
        force: bool,
    },
    /// Revoke certificates; roles on the keyring's host get new ones
    Revoke {
        /// A role, for all of its certificates, or one certificate's serial number
        #[arg(value_name = "ROLE|SERIAL")]
        which: String,
    },
}

impl Command {
    pub(super) async fn run(self, operator: &Operator) -> Result<()> {
        let actor = operator.actor().to_owned();
        let outcome = match self {
            Self::Stage { secret: Some(secret), .. } => {
                rotate(operator, &secret, RotationStep::Stage, false).await?;
                format!("a new {secret} key is staged")
            }
            Self::Promote { secret: Some(secret), force, .. } => {
                rotate(operator, &secret, RotationStep::Promote, force).await?;
                format!("the new {secret} key is in use")
            }
            Self::Drop { secret, force } => {
                rotate(operator, &secret, RotationStep::Drop, force).await?;
                format!("the {secret} key that was not in use is dropped")
            }
            Self::Stage { context, suite, .. } => {
                let suite = suite.map(|suite| suite.to_string()).unwrap_or_default();
                let request = StageKeyRequest { context: context.name().into(), suite, actor };
                let staged = reply(operator.rotation()?.stage_key(request).await)?;
                format!("key version {} is staged", staged.version)
            }
            Self::Promote { context, version, .. } => {
                let (context, version) = (context.name().into(), version.map_or(0, number));
                let request = PromoteKeyRequest { context, version, actor };
                let promoted = reply(operator.rotation()?.promote_key(request).await)?;
                format!("key version {} is active", promoted.version)
            }
            Self::Rekey { context, limit } => rekey(operator, context.name(), limit).await?,
            Self::Archive { version, context } => {
                let context = context.name().into();
                let request = ArchiveKeyRequest { context, version: number(version), actor };
                reply(operator.rotation()?.archive_key(request).await)?;
                format!("key version {version} is archived")
            }
            Self::Destroy { version, context, yes } => {
                tell_loss(operator, context.name(), version).await?;
                ensure!(yes || confirms(version)?, "nothing was destroyed; to go on, add --yes");
                let (context, shares) = (context.name().into(), approval(operator).await?);
                let request =
                    DestroyKeyRequest { context, version: number(version), shares, actor };
                reply(operator.rotation()?.destroy_key(request).await)?;
                format!("key version {version} is destroyed; older backups still hold it")
            }
            Self::Revoke { which } => {
                let revoked =
                    reply(operator.custody()?.revoke(RevokeRequest { which, actor }).await)?;
                warn_of(&revoked.unreached);
                format!("revoked {}", revoked.serials.join(", "))
            }
        };
        Ok(print(outcome)?)
    }
}

pub(super) fn number(version: KeyVersion) -> u32 {
    version.get().into()
}

async fn rotate(operator: &Operator, name: &str, step: RotationStep, force: bool) -> Result<()> {
    let shares = if step == RotationStep::Drop { approval(operator).await? } else { Vec::new() };
    let (name, step, actor) = (name.into(), step.into(), operator.actor().into());
    let request = RotateSecretRequest { name, step, force, actor, shares };
    warn_of(&reply(operator.custody()?.rotate_secret(request).await)?.unreached);
    Ok(())
}

async fn rekey(operator: &Operator, context: &str, limit: Option<NonZeroU32>) -> Result<String> {
    let (context, actor) = (context.into(), operator.actor().into());
    let limit = limit.map_or(0, NonZeroU32::get);
    let mut request = RekeyRequest { context, limit, actor, continued: false };
    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} people, {eta} to go")?;
    let (bar, mut total) = (ProgressBar::no_length().with_style(style), 0);
    loop {
        let batch = reply(operator.rotation()?.rekey(request.clone()).await)?;
        // The service may be moving people too, so only what is left is certain.
        total = total.max(batch.moved + batch.left);
        bar.set_length(total);
        bar.set_position(total - batch.left);
        request.limit = request.limit.saturating_sub(batch.moved.try_into()?);
        request.continued = true;
        if batch.left == 0 || (limit > 0 && request.limit == 0) {
            bar.finish_and_clear();
            return Ok(format!("{} people re-keyed, {} left", total - batch.left, batch.left));
        }
    }
}

async fn tell_loss(operator: &Operator, context: &str, version: KeyVersion) -> Result<()> {
    let (context, actor) = (context.into(), operator.actor().into());
    let mut request =
        AssessDestructionRequest { context, version: number(version), after: 0, actor };
    let (mut entries, mut handouts) = (Vec::new(), BTreeMap::<_, u64>::new());
    loop {
        let loss = reply(operator.rotation()?.assess_destruction(request.clone()).await)?;
        entries.extend(loss.entries);
        loss.handouts.into_iter().for_each(|it| *handouts.entry(it.to).or_default() += it.ids);
        request.after = loss.next;
        if loss.next == 0 {
            break;
        }
    }
    tell(format_args!("Without version {version}, these no longer resolve to a person:"));
    tell(format_args!("  {} audit entries{}", entries.len(), runs(&entries)));
    for (to, ids) in &handouts {
        tell(format_args!("  {ids} ID(s) issued for {}, and every copy of them", inert(to)));
    }
    Ok(())
}

/// Such as `: #3-5, #9`.
fn runs(numbers: &[u64]) -> String {
    let runs = numbers.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("#{first}-{last}"),
        _ => run.iter().map(|only| format!("#{only}")).collect(),
    });
    let shown: Vec<_> = runs.clone().take(MAX_RUNS_SHOWN).collect();
    match (numbers.last(), runs.count() > MAX_RUNS_SHOWN) {
        (None, _) => String::new(),
        (Some(last), true) => format!(": {}, and more up to #{last}", shown.join(", ")),
        (Some(_), false) => format!(": {}", shown.join(", ")),
    }
}

fn confirms(version: KeyVersion) -> io::Result<bool> {
    if !io::stdin().is_terminal() {
        return Ok(false);
    }
    tell("This cannot be undone. Type the version's number to destroy it:");
    let mut line = String::new();
    io::stdin().read_line(&mut line)?;
    Ok(line.trim().parse().is_ok_and(|typed: KeyVersion| typed == version))
}
