//! Moving a member to PostgreSQL, and keeping its hosts' folders in step.

use std::path::PathBuf;

use anyhow::{Result, ensure};

use crate::console::{print, secret, tell, who};
use crate::{Folder, keys};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Copy a stopped member from SQLite to an empty PostgreSQL database, and use that from now on
    ///
    /// The password is read from a prompt or standard input, and kept among the member's secrets.
    Copy {
        /// postgresql://USER@HOST:PORT/DATABASE
        url: String,
        /// The CAs of the server's certificate, in PEM [default: the system's]
        #[arg(long, value_name = "FILE")]
        ca_file: Option<PathBuf>,
        /// The server asks for none, as over a Unix socket
        #[arg(long)]
        no_password: bool,
    },
    /// Share this folder's edits of the policy and of sensitive/, and take the other hosts' changes, as serving does
    Sync,
    /// After a restore, give the database this folder's keyring, card, peers and policy
    Reseed {
        /// Even if the database is in use, or may have newer keys, revocations and peers
        #[arg(long)]
        force: bool,
    },
}

impl Command {
    pub(crate) async fn run(self, folder: &Folder) -> Result<()> {
        let mut home = folder.open()?;
        match self {
            Self::Copy { url, ca_file, no_password } => {
                let password = (!no_password).then(|| secret("database password")).transpose()?;
                let (to, password) = ((&*url, ca_file.as_deref()), password.as_ref());
                let moved = home.move_to_postgresql(to, password.map(|it| &***it), &who()).await?;
                for (table, rows) in &moved.tables {
                    print(format_args!("{table:20} {rows:>12}"))?;
                }
                print(format_args!(
                    "{} is on PostgreSQL; every table was read back",
                    home.config().member
                ))?;
                moved.warnings.iter().for_each(|warning| tell(format_args!("warning: {warning}")));
                for file in &moved.left_behind {
                    tell(format_args!("Delete {} once the database is backed up.", file.display()));
                }
            }
            Self::Sync => {
                ensure!(
                    home.config().postgresql.is_some(),
                    "this member is on SQLite, and has one folder"
                );
                home.sync().await?;
                if home.policy_folder().exists() {
                    hospes_pdp::Policy::read(&home.policy_folder())?;
                }
                hospes_import::sensitivity::Rules::read(&home.sensitivity_folder())?;
                print("this folder and the database are in step")?;
            }
            Self::Reseed { force } => {
                let reseeded =
                    home.reseed(&who(), &keys::quorum_of(&home.custody()?)?, force).await?;
                print("the database has this folder's keyring, card, peers and policy")?;
                reseeded.notes.iter().for_each(|note| tell(format_args!("warning: {note}")));
                if reseeded.was_empty {
                    tell(
                        "warning: the database was empty, so the member has no facts and a new log",
                    );
                }
                if let Some(file) = reseeded.replaced_keyring {
                    let file = file.display();
                    tell(format_args!(
                        "The database's own keyring is in {file}; delete it once no key is missed."
                    ));
                }
            }
        }
        Ok(())
    }
}
