//! Making a backup, proving it good, and restoring it.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use hospes_custody::{Custody, Share, Token, Unlock};
use hospes_member::{Backup, Home};
use hospes_proto::v1::BackUpRequest;

use super::custody::{TokenArgs, quorum_of};
use super::reply;
use crate::Folder;
use crate::backup::tell_what_opens;
use crate::console::{print, tell, who};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Write the keyring, settings, cards and rules to a new file, which the present custody opens
    Backup { file: PathBuf },
    /// Prove that a backup opens and, with --home, that it has all of the member's keys
    Verify(Source),
    /// Make the member's folder from a backup; databases in its data/ are kept
    Restore(Source),
}

#[derive(clap::Args)]
pub(crate) struct Source {
    file: PathBuf,
    /// The key file that opens it; custodians' shares are asked for
    #[arg(long, value_name = "FILE", conflicts_with = "module")]
    key_file: Option<PathBuf>,
    #[command(flatten)]
    token: TokenArgs,
}

/// What was given to open a backup with.
pub(crate) enum Opener {
    KeyFile(PathBuf),
    Token(Token),
    Shares(Vec<Share>),
}

impl Command {
    pub(super) async fn run(self, folder: &Folder) -> Result<()> {
        match self {
            Self::Backup { file } => {
                let (home, operator) = folder.operate().await?;
                let inventory = operator.describe_custody().await?.inventory;
                let request = BackUpRequest { actor: operator.actor().into(), full: false };
                let backup = reply(operator.custody()?.back_up(request).await)?.backup;
                hospes_custody::create_private(&file, &backup)?;
                operator.note_backup(inventory).await?;
                print(format_args!("wrote {}", file.display()))?;
                tell_what_opens(&file, &home)?;
            }
            Self::Verify(source) => {
                let (file, opener) = source.opener()?;
                verify(&Backup::open(&file, opener.unlock())?, folder).await?;
            }
            Self::Restore(source) => {
                let (root, (file, opener)) = (folder.path()?, source.opener()?);
                let (home, notes) =
                    Backup::open(&file, opener.unlock())?.restore(root, &who()).await?;
                print(format_args!("restored {} in {}", home.config().member, root.display()))?;
                notes.iter().for_each(|note| tell(format_args!("warning: {note}")));
                if home.config().postgresql.is_some() {
                    tell(format_args!(
                        "If another of the member's hosts is left, make this folder from that one's \
                         instead: it has what has changed since the backup. If none is, write the \
                         database's password to {}, and run `hospes store reseed --force`.",
                        home.password_path().display()
                    ));
                }
            }
        }
        Ok(())
    }
}

async fn verify(backup: &Backup<'_>, folder: &Folder) -> Result<()> {
    backup.check()?;
    let (held, member) = (backup.inventory(), &backup.config().member);
    held.iter().try_for_each(print)?;
    if !folder.path().is_ok_and(Home::exists) {
        return Ok(print(format_args!("the backup of {member} is whole; no member was compared"))?);
    }
    let (_, operator) = folder.operate().await?;
    let present = operator.describe_custody().await?;
    let lacking: Vec<_> = present.inventory.into_iter().filter(|it| !held.contains(it)).collect();
    // A sealed IdP refuses this, so its empty inventory passes nothing.
    operator.record_act("verify backup", [("lacks", lacking.len().to_string())]).await?;
    ensure!(lacking.is_empty(), "the backup lacks {}; make a new one", lacking.join(", "));
    Ok(print(format_args!("the backup of {member} is whole, and has every present key"))?)
}

impl Source {
    pub(crate) fn opener(self) -> Result<(PathBuf, Opener)> {
        let custody = hospes_custody::Backup::custody_of(&self.file)?;
        let opener = match (self.key_file, self.token.token()?, &custody) {
            (Some(file), ..) => Opener::KeyFile(file),
            (_, Some(token), _) => Opener::Token(token),
            (.., Custody::Custodians(_)) => Opener::Shares(quorum_of(&custody)?),
            (.., Custody::KeyFile(_)) => {
                anyhow::bail!("this backup needs its key file; give --key-file")
            }
            (.., Custody::Token(_)) => {
                anyhow::bail!("this backup needs {custody}; give --module, --label and --pin-file")
            }
        };
        Ok((self.file, opener))
    }
}

impl Opener {
    pub(crate) fn unlock(&self) -> Unlock<'_> {
        match self {
            Self::KeyFile(file) => Unlock::KeyFile(file),
            Self::Token(token) => Unlock::Token(token),
            Self::Shares(shares) => Unlock::Shares(shares),
        }
    }
}
