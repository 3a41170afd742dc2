#![cfg(test)]

mod key_file;

use std::path::PathBuf;

use hospes_custody::{Error, NewCustody, Vault};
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
