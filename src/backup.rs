//! `hospes backup` and `hospes restore`: the whole member, in one file.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use hospes_member::{BackedUp, Backup, Home, OtherDatabase, Restored, Summary};

use crate::Folder;
use crate::console::{print, secret, tell, who};
use crate::keys::Source;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Write the keys, the settings, both databases and the log's archives to a new file
    ///
    /// The member can be served meanwhile. The file is read back before it gets its name, and opens
    /// only with the keyring's present key file, custodians or token.
    Backup { file: PathBuf },
    /// Make the member from a backup, in an empty --home
    Restore(Restore),
}

#[derive(clap::Args)]
pub(crate) struct Restore {
    #[command(flatten)]
    source: Source,
    /// Only prove that the backup opens and is whole, and write nothing
    #[arg(long, conflicts_with = "database")]
    check: bool,
    /// An empty PostgreSQL database, in place of the one that the member had
    #[arg(long, value_name = "URL")]
    database: Option<String>,
    /// The CAs of that server's certificate, in PEM [default: those in the backup]
    #[arg(long, value_name = "FILE", requires = "database")]
    ca_file: Option<PathBuf>,
    /// Read that database's password from a prompt or standard input [default: the one in the backup]
    #[arg(long, requires = "database")]
    ask_password: bool,
}

impl Command {
    pub(crate) async fn run(self, folder: &Folder) -> Result<()> {
        match self {
            Self::Backup { file } => back_up(&file, folder).await,
            Self::Restore(restore) => restore.run(folder).await,
        }
    }
}

async fn back_up(file: &Path, folder: &Folder) -> Result<()> {
    let (home, operator) = folder.operate().await?;
    let BackedUp { summary, missing_archives } = home.back_up_fully(file, &operator).await?;
    print(format_args!("wrote {}, and read it back: {}", file.display(), describe(&summary)))?;
    tell_what_opens(file, &home)?;
    for path in &missing_archives {
        tell(format_args!("warning: the archive {} is missing", path.display()));
    }
    ensure!(
        missing_archives.is_empty(),
        "the backup lacks {} archive(s) of the audit log; put them in audit.archive_folder, and \
         back up again",
        missing_archives.len()
    );
    Ok(())
}

impl Restore {
    async fn run(self, folder: &Folder) -> Result<()> {
        let root = if self.check { None } else { Some(folder.path()?) };
        let (file, opener) = self.source.opener()?;
        let backup = Backup::open(&file, opener.unlock())?;
        let member = &backup.config().member;
        let Some(root) = root else {
            let summary = backup.check()?;
            let summary =
                summary.context("this backup has no databases; use `hospes keys verify`")?;
            return Ok(print(format_args!(
                "the backup of {member} is whole: {}",
                describe(&summary)
            ))?);
        };
        let password = self.ask_password.then(|| secret("database password")).transpose()?;
        let (ca_file, password) =
            (self.ca_file.as_deref(), password.as_ref().map(|it| it.as_str()));
        let database = self.database.as_deref().map(|url| OtherDatabase { url, ca_file, password });
        let Restored { summary, kept_database, .. } =
            backup.restore_fully(root, database.as_ref(), &who()).await?;
        if kept_database {
            print(format_args!("restored the folder of {member} in {}", root.display()))?;
            tell("The database still holds the member, and is used as it is.");
        } else {
            print(format_args!("restored {member} in {}: {}", root.display(), describe(&summary)))?;
            tell(format_args!(
                "warning: all that was done after {:.0} is undone. Before you serve the member, \
                 record again the blocks since then, and end again the grants, accounts, duties, \
                 passwords, certificates and peers that you had ended.",
                summary.time
            ));
        }
        Ok(())
    }
}

/// After a backup of either kind.
pub(crate) fn tell_what_opens(file: &Path, home: &Home) -> Result<()> {
    match home.key_file_in_folder() {
        Some(key_file) => tell(format_args!(
            "warning: it opens only with the key file {}, which would be lost with the member's \
             folder; keep a copy of that safe too, and apart from the backup",
            key_file.display()
        )),
        None => {
            let custody = hospes_custody::Backup::custody_of(file)?;
            tell(format_args!("It opens only with {custody}: keep that safe too, and apart."));
        }
    }
    Ok(())
}

fn describe(Summary { time, last_entry, files, rows, archives }: &Summary) -> String {
    format!(
        "the keys, {files} files, {rows} rows and {archives} archive(s), as of {time:.0} and audit \
         entry {last_entry}"
    )
}
