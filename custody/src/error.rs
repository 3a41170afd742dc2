use std::io;
use std::path::{Path, PathBuf};

/// What can go wrong with a vault. No message holds a key, a share or a PIN.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot {action} {}: {cause}", path.display())]
    Io { action: &'static str, path: PathBuf, cause: io::Error },
    #[error("{} exists already and is left as it is; choose another name", .0.display())]
    Exists(PathBuf),
    #[error("{} is not a Hospes {what}", path.display())]
    Foreign { path: PathBuf, what: &'static str },
    #[error("{} was written by a newer Hospes; upgrade to read it", .0.display())]
    NewerFormat(PathBuf),
    #[error("{} is damaged or was altered; use a backup", .0.display())]
    Damaged(PathBuf),
    #[error("{} is damaged, cut off or altered; use another backup", .0.display())]
    DamagedBackup(PathBuf),
    #[error("{} holds another key than the one that is needed", .0.display())]
    WrongKeyFile(PathBuf),
    #[error("this is in the custody of {0}, and nothing else opens it")]
    OtherCustody(String),
    #[error("the backup is in the custody of {0}; say where that is to be found")]
    BackupNeeds(String),
    #[error("{} was replaced by a keyring that its custody never approved", .0.display())]
    Replaced(PathBuf),
    #[error(
        "the hosts' shared keyring does not follow from {}; copy that file and its key from a host \
         that works, or, if this one is right, run `hospes store reseed`",
        .0.display()
    )]
    Diverged(PathBuf),

    #[error("the keyring is sealed until {threshold} custodians have each entered a share")]
    Sealed { threshold: u8 },
    #[error("this needs the shares of {threshold} custodians, and has {given}")]
    TooFewShares { given: usize, threshold: u8 },
    #[error("that is not a share; a share is one line that starts with `hospes-share-1:`")]
    NotAShare,
    #[error("the share is wrong: its checksum fails, so look for a typing error")]
    MistypedShare,
    #[error("the share of {0} is wrong: it is from another keyring or an earlier set of shares")]
    WrongShare(String),
    #[error("{0} has entered a share already; another custodian is needed")]
    RepeatedShare(String),
    #[error("the threshold must be at least 2 and at most the number of custodians (255 or fewer)")]
    BadThreshold,
    #[error("a custodian's name is 1-64 of `a-z 0-9 . _ - @`, and names must differ; not {0:?}")]
    BadName(String),

    #[error("PKCS#11 token {token:?}: {problem}")]
    Token { token: String, problem: String },
    #[error("the system's random number generator failed: {0}")]
    Random(#[from] getrandom::Error),
    #[error("the contents are too large to encrypt")]
    TooLarge,
}

impl Error {
    pub(crate) fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { action, path: path.to_owned(), cause }
    }
}
