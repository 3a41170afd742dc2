use std::os::unix::fs::PermissionsExt;
use std::{fs, thread};

use hospes_custody::{Error, Unlock, Vault};

use crate::{Folder, SECRET, append, key_file};

#[test]
fn files_are_private_and_hide_the_contents() {
    let folder = Folder::new();
    append(&folder.vault(&key_file("key")), b"!");

    for entry in fs::read_dir(folder.join("")).unwrap() {
        let path = entry.unwrap().path();
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600, "{path:?}");
        assert!(!fs::read(&path).unwrap().windows(SECRET.len()).any(|bytes| bytes == SECRET));
    }
    let reopened = Vault::open(&folder.keyring(), Unlock::Unattended).unwrap();
    assert_eq!(*reopened.read().unwrap(), b"the whole secret!");
}

#[test]
fn a_vault_is_never_overwritten() {
    let folder = Folder::new();
    let vault = folder.vault(&key_file("key"));
    let again = Vault::create(&folder.keyring(), &key_file("key"), b"other");
    assert!(matches!(again, Err(Error::Exists(_))));
    assert_eq!(*vault.read().unwrap(), SECRET);
}

#[test]
fn a_key_file_kept_elsewhere_is_needed_and_must_be_the_right_one() {
    let (folder, safe, other) = (Folder::new(), Folder::new(), Folder::new());
    folder.vault(&key_file(safe.join("key").to_str().unwrap()));
    other.vault(&key_file("key"));
    let open = |unlock| Vault::open(&folder.keyring(), unlock);
    assert!(open(Unlock::Unattended).is_ok());

    let (moved, wrong) = (safe.join("moved"), other.join("key"));
    fs::rename(safe.join("key"), &moved).unwrap();
    assert!(matches!(open(Unlock::Unattended), Err(Error::Io { .. })));
    assert!(matches!(open(Unlock::KeyFile(&wrong)), Err(Error::WrongKeyFile(_))));
    assert_eq!(*open(Unlock::KeyFile(&moved)).unwrap().read().unwrap(), SECRET);
}

#[test]
fn every_altered_or_missing_byte_is_noticed() {
    let folder = Folder::new();
    folder.vault(&key_file("key"));
    let good = fs::read(folder.keyring()).unwrap();

    for position in 0..good.len() {
        let mut altered = good.clone();
        altered[position] ^= 1;
        for bad in [&altered, &good[..position]] {
            fs::write(folder.keyring(), bad).unwrap();
            assert!(Vault::open(&folder.keyring(), Unlock::Unattended).is_err(), "at {position}");
        }
    }
}

#[test]
fn a_newer_format_is_named_as_such() {
    let folder = Folder::new();
    fs::write(folder.keyring(), "hospes-keyring 2\n").unwrap();
    let opened = Vault::open(&folder.keyring(), Unlock::Unattended);
    assert!(matches!(opened, Err(Error::NewerFormat(_))));
}

#[test]
fn a_failed_change_writes_nothing() {
    let folder = Folder::new();
    let vault = folder.vault(&key_file("key"));
    assert!(vault.update(|_| Err(Error::TooLarge)).is_err());
    assert_eq!(*vault.read().unwrap(), SECRET);
}

#[test]
fn concurrent_writers_lose_no_update() {
    let folder = Folder::new();
    let shared = folder.vault(&key_file("key"));
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                let own = Vault::open(&folder.keyring(), Unlock::Unattended).unwrap();
                for vault in [&own, &shared].repeat(5) {
                    append(vault, b"x");
                }
            });
        }
    });
    assert_eq!(shared.read().unwrap().len(), SECRET.len() + 40);
}
