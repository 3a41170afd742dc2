//! Custodians' shares, and changing who can open the keyring.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::DirBuilderExt;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result};
use hospes_custody::{Custody, Share, Token, create_private};
use hospes_member::Operator;
use hospes_proto::v1::change_custody_request::Custody as Wanted;
use hospes_proto::v1::{
    ChangeCustodyRequest, DescribeCustodyRequest, ErrorReason, NewCustodians, Pkcs11Token,
    UnsealRequest,
};
use zeroize::Zeroizing;

use super::reply;
use crate::console::{print, secret, tell};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Enter one custodian's share, at a prompt or from standard input
    Unseal,
    /// Change who can open the keyring
    #[command(subcommand)]
    Custody(NewCustody),
}

#[derive(clap::Subcommand)]
pub(crate) enum NewCustody {
    /// Whoever can read a key file, which is made if it is absent
    KeyFile { file: PathBuf },
    /// Any M of the named custodians, who each get a share
    Custodians {
        #[arg(required = true, value_name = "NAME")]
        names: Vec<String>,
        /// How many of them it takes
        #[arg(long, value_name = "M")]
        threshold: u8,
        /// The folder to write each NAME.share to
        #[arg(long, value_name = "DIR")]
        shares_to: PathBuf,
    },
    /// A key in a PKCS#11 token, which is made if it is absent
    #[command(arg_required_else_help = true)]
    Token(TokenArgs),
}

#[derive(clap::Args)]
pub(crate) struct TokenArgs {
    /// The token's PKCS#11 library
    #[arg(long, value_name = "FILE", requires_all = ["label", "pin_file"])]
    module: Option<PathBuf>,
    /// The token's label
    #[arg(long, requires = "module")]
    label: Option<String>,
    /// A file that holds the token's PIN
    #[arg(long, value_name = "FILE", requires = "module")]
    pin_file: Option<PathBuf>,
    /// The label of the key in the token [default: hospes]
    #[arg(long, value_name = "LABEL", requires = "module")]
    key_label: Option<String>,
}

impl Command {
    pub(super) async fn run(self, operator: &Operator) -> Result<()> {
        match self {
            Self::Unseal => unseal(operator).await,
            Self::Custody(custody) => custody.take_over(operator).await,
        }
    }
}

impl NewCustody {
    async fn take_over(self, operator: &Operator) -> Result<()> {
        let (shares, mut dealt) = (approval(operator).await?, Vec::new());
        let custody = match self {
            Self::KeyFile { file } => Wanted::KeyFile(text(&file)?),
            Self::Token(token) => {
                let Token { module, label, key_label, pin_file } = token
                    .token()?
                    .context("name the token with --module, --label and --pin-file")?;
                let (module, pin_file) = (text(&module)?, text(&pin_file)?);
                Wanted::Token(Pkcs11Token { module, label, key_label, pin_file })
            }
            Self::Custodians { names, threshold, shares_to } => {
                // On disk first: a keyring whose shares died with this process would be lost.
                let shares = Share::deal(threshold, &names)?;
                hand_out(&shares, &shares_to, &mut dealt).inspect_err(|_| withdraw(&dealt))?;
                let (threshold, shares) = (threshold.into(), texts(&shares));
                Wanted::Custodians(NewCustodians { threshold, shares })
            }
        };
        let request =
            ChangeCustodyRequest { custody: Some(custody), shares, actor: operator.actor().into() };
        let changed =
            reply(operator.custody()?.change_custody(request).await).inspect_err(|why| {
                // After any other failure, the change may have been made.
                if why.reason == ErrorReason::NotPossible {
                    withdraw(&dealt);
                }
            })?;
        print(format_args!("the keyring is in the custody of {}", changed.custody))?;
        if !dealt.is_empty() {
            tell("Give each custodian their share, and delete it here.");
        }
        tell("Make a new backup. Older ones still open with the old key file, shares or token.");
        Ok(())
    }
}

impl TokenArgs {
    pub(super) fn token(self) -> Result<Option<Token>> {
        let Self { module: Some(module), label: Some(label), pin_file: Some(pin_file), key_label } =
            self
        else {
            return Ok(None);
        };
        let (module, pin_file) = (path::absolute(module)?, path::absolute(pin_file)?);
        Ok(Some(Token { module, label, key_label: key_label.unwrap_or("hospes".into()), pin_file }))
    }
}

/// Asks for a quorum's shares, if a custody has custodians.
pub(crate) fn quorum_of(custody: &Custody) -> Result<Vec<Share>> {
    match custody {
        Custody::Custodians(custodians) => read_shares(custodians.threshold().into()),
        Custody::KeyFile(_) | Custody::Token(_) => Ok(Vec::new()),
    }
}

/// Like [`quorum_of`], for a request to the IdP.
pub(super) async fn approval(operator: &Operator) -> Result<Vec<String>> {
    let custody = reply(operator.custody()?.describe_custody(DescribeCustodyRequest {}).await)?;
    Ok(texts(&read_shares(custody.threshold)?))
}

async fn unseal(operator: &Operator) -> Result<()> {
    let mut keeper = operator.custody()?;
    let mut missing =
        reply(keeper.describe_custody(DescribeCustodyRequest {}).await)?.missing_shares;
    if missing > 0 {
        let request =
            UnsealRequest { share: secret("share")?.to_string(), actor: operator.actor().into() };
        missing = reply(keeper.unseal(request).await)?.missing_shares;
    }
    Ok(match missing {
        0 => print("the keyring is open"),
        _ => print(format_args!("the share is right; {missing} more to go")),
    }?)
}

fn read_shares(threshold: u32) -> Result<Vec<Share>> {
    let read = |number| {
        let share = secret(&format!("share {number} of {threshold}"));
        let share =
            share.with_context(|| format!("this needs the shares of {threshold} custodians"))?;
        share.parse().with_context(|| format!("share {number}"))
    };
    (1..=threshold).map(read).collect()
}

fn hand_out(shares: &[Share], folder: &Path, dealt: &mut Vec<PathBuf>) -> Result<()> {
    let made = DirBuilder::new().recursive(true).mode(0o700).create(folder);
    made.with_context(|| format!("cannot make {}", folder.display()))?;
    for share in shares {
        let path = folder.join(format!("{}.share", share.custodian()));
        create_private(&path, Zeroizing::new([share.expose().as_str(), "\n"].concat()).as_bytes())?;
        dealt.push(path);
    }
    Ok(())
}

fn withdraw(dealt: &[PathBuf]) {
    dealt.iter().for_each(|path| drop(fs::remove_file(path)));
}

fn texts(shares: &[Share]) -> Vec<String> {
    shares.iter().map(|share| share.expose().to_string()).collect()
}

fn text(path: &Path) -> Result<String> {
    path::absolute(path)?.into_os_string().into_string().ok().context("a path must be UTF-8")
}
