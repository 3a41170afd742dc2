//! Joining two identities of one patient.

use anyhow::Result;
use hospes_crypto::Kind;

use crate::Folder;
use crate::console::tell;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Make two identities one patient, whose records either of them finds
    Merge {
        /// The identity to merge: a global ID, or a local ID of this member
        patient: String,
        /// The identity that stays, and by which peers are asked
        into: String,
        /// Why, for the audit log
        #[arg(long, default_value = "", hide_default_value = true)]
        reason: String,
    },
    /// Undo a merge, or a tie from the patients file
    Unmerge {
        /// The identity that was merged into another
        patient: String,
        /// Why, for the audit log
        #[arg(long, default_value = "", hide_default_value = true)]
        reason: String,
    },
}

impl Command {
    pub(crate) async fn run(self, folder: &Folder) -> Result<()> {
        let (home, operator) = folder.operate().await?;
        let named = |typed| home.config().with_default_scheme(Kind::Patient, typed);
        tell(match self {
            Self::Merge { patient, into, reason } => {
                match operator.merge(named(patient), named(into), reason).await? {
                    true => "They are one patient now. `hospes patient unmerge` undoes this.",
                    false => "They were one patient already.",
                }
            }
            Self::Unmerge { patient, reason } => {
                let parted = operator.unmerge(named(patient), reason).await?;
                if parted > 0 {
                    tell(format_args!(
                        "note: {parted} block(s) covered both identities, and now cover one; a \
                         privacy officer should check that each is with the right patient"
                    ));
                }
                "The identity stands alone again, with the records that were loaded under it."
            }
        });
        Ok(())
    }
}
