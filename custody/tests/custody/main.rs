#![cfg(test)]

mod backup;
mod custodians;
mod key_file;
mod process;
mod token;

use std::path::PathBuf;
use std::process::Command;
use std::{env, thread};

use hospes_custody::{Error, NewCustody, Share, Vault};
use tempfile::TempDir;
use zeroize::Zeroizing;

const SECRET: &[u8] = b"the whole secret";

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn join(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn keyring(&self) -> PathBuf {
        self.join("keyring")
    }

    fn vault(&self, custody: &NewCustody) -> Vault {
        Vault::create(&self.keyring(), custody, SECRET).unwrap()
    }
}

fn key_file(name: &str) -> NewCustody {
    NewCustody::KeyFile(name.into())
}

fn append(vault: &Vault, more: &[u8]) {
    vault.update(|old| Ok::<_, Error>(Zeroizing::new([old, more].concat()))).unwrap();
}

fn custodians(threshold: u8, names: &[&str]) -> (NewCustody, Vec<Share>) {
    let shares = Share::deal(threshold, names).unwrap();
    (NewCustody::Custodians { threshold, shares: shares.clone() }, shares)
}

/// In the process that [`child`] starts, the parent's folder.
fn parents_folder() -> Option<PathBuf> {
    env::var_os("CUSTODY_TEST_FOLDER").map(PathBuf::from)
}

/// Runs the calling test again, in a process of its own.
fn child(folder: &Folder) -> Command {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args([thread::current().name().unwrap(), "--exact", "--nocapture"]);
    command.env("CUSTODY_TEST_FOLDER", folder.0.path());
    command
}
