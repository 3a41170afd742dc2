//! The gateway, and the accounts of the systems that call it.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context as _, Result, ensure};
use hospes_federation::{Clock, ContextName};
use hospes_gateway::{Account, Credential, Right};
use hospes_member::ServiceAccount;
use secrecy::ExposeSecret;
use serde_json::json;

use crate::Folder;
use crate::console::{print, tell};
use crate::linkage::future_end;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Let other systems call this member: gRPC, PIXm, gPAS, MII and AuthZEN
    #[command(subcommand)]
    Gateway(GatewayCommand),
    /// Say which systems may call the gateway, and for what
    #[command(subcommand)]
    Account(AccountCommand),
}

#[derive(clap::Subcommand)]
pub(crate) enum GatewayCommand {
    /// Add the gateway to the member's roles. It starts with the next `hospes serve`
    Enable {
        /// [default: the seventh of the member's ten ports]
        #[arg(long, value_name = "N")]
        port: Option<u16>,
    },
    /// Print its address
    Url,
    /// Print the certificate authority that its callers must trust, in PEM
    Ca,
}

#[derive(clap::Subcommand)]
pub(crate) enum AccountCommand {
    /// Make an account, and print its token. The token is not kept, and cannot be shown again
    Add(AddAccount),
    /// List the accounts
    List {
        /// Print each as a JSON object
        #[arg(long)]
        json: bool,
    },
    /// End an account at once
    Revoke { name: String },
}

#[derive(clap::Args)]
pub(crate) struct AddAccount {
    /// 1-32 of a-z, 0-9 and -. It stands in the audit log
    name: String,
    /// Some of issue, recover, translate, decide, redeem, query, act-for-user, exception, feed,
    /// merge, assign and erase
    #[arg(long, required = true, value_delimiter = ',', value_name = "RIGHT,...")]
    allow: Vec<Right>,
    /// Those that it may use, a translation's source included [default: the member's own name]
    #[arg(long = "context", value_delimiter = ',', value_name = "CONTEXT,...")]
    contexts: Vec<ContextName>,
    /// Its last day, or the time at which it ends
    #[arg(long, value_name = "DATE")]
    until: String,
    /// Admit the holder of this one client certificate, in place of a token
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
    /// Log this reason for a recovery that gives none, as gPAS and MII clients cannot
    #[arg(long, value_name = "TEXT")]
    standing_reason: Option<String>,
}

impl Command {
    pub(crate) async fn run(self, folder: &Folder) -> Result<()> {
        match self {
            Self::Gateway(GatewayCommand::Enable { port }) => {
                let (mut home, operator) = folder.operate().await?;
                home.enable_gateway(port, &operator, &crate::keys::quorum_of(&home.custody()?)?)
                    .await?;
                print(home.gateway_url()?)?;
                tell(
                    "Start or restart `hospes serve`, and admit a system with `hospes account add`.",
                );
            }
            Self::Gateway(GatewayCommand::Url) => print(folder.open()?.gateway_url()?)?,
            Self::Gateway(GatewayCommand::Ca) => {
                print(folder.open()?.gateway_authorities()?.trim_end())?;
            }
            Self::Account(AccountCommand::Add(add)) => add.run(folder).await?,
            Self::Account(AccountCommand::List { json }) => {
                let accounts = folder.open()?.accounts()?;
                accounts.iter().map(|account| describe(account, json)).try_for_each(print)?;
            }
            Self::Account(AccountCommand::Revoke { name }) => {
                let (home, operator) = folder.operate().await?;
                home.revoke_account(&name, &operator).await?;
                print(format_args!("revoked the account {name}"))?;
            }
        }
        Ok(())
    }
}

impl AddAccount {
    async fn run(mut self, folder: &Folder) -> Result<()> {
        let (home, operator) = folder.operate().await?;
        let mut expires = future_end(&home, &self.until)?;
        let (token, credential) = match &self.certificate {
            None => Credential::new_token().map(|(token, it)| (Some(token), it))?,
            Some(path) => {
                let name = path.display();
                let file = fs::read(path).with_context(|| format!("cannot read {name}"))?;
                let (credential, not_after) =
                    Credential::read_certificate(&file).with_context(|| {
                        format!("{name} is no certificate in DER, or in PEM as UTF-8")
                    })?;
                ensure!(Clock::REAL.now() < not_after, "{name} has expired; get a new certificate");
                expires = expires.min(not_after);
                (None, credential)
            }
        };
        if self.contexts.is_empty() {
            self.contexts.push(home.config().member.main_context());
        }
        let account = Account {
            name: self.name,
            rights: self.allow.into_iter().collect(),
            contexts: self.contexts.into_iter().collect(),
            expires,
            standing_reason: self.standing_reason,
        };
        home.add_account(&account, &credential, &operator).await?;
        tell(format_args!("The account {} works until {expires}.", account.name));
        if let Err(off) = home.gateway_url() {
            tell(format_args!("warning: {off}"));
        }
        Ok(token.map_or(Ok(()), |token| print(token.expose_secret()))?)
    }
}

fn describe(account: &ServiceAccount, json: bool) -> String {
    let ServiceAccount { name, rights, contexts, expires, standing_reason, .. } = account;
    let state = match () {
        () if account.revoked => "revoked",
        () if *expires <= Clock::REAL.now() => "ended",
        () => "standing",
    };
    if json {
        return json!({
            "name": name, "state": state, "rights": rights, "contexts": contexts,
            "until": expires, "standing_reason": standing_reason,
        })
        .to_string();
    }
    format!("{name}  {state}  {} in {}  until {expires}", rights.join(","), contexts.join(","))
}
