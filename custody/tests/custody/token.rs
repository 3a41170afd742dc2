use std::fs;
use std::path::Path;
use std::process::Command;

use hospes_custody::{Backup, NewCustody, Token, Unlock, Vault};

use crate::{Folder, SECRET, child, custodians, key_file, parents_folder};

const MODULE: &str = "/usr/lib/softhsm/libsofthsm2.so";

#[test]
fn a_token_keeps_a_vault() {
    if let Some(folder) = parents_folder() {
        return with_token(&folder);
    }
    if !hospes_testdata::available(Path::new(MODULE).exists(), "the package softhsm2") {
        return;
    }
    // SoftHSM finds its tokens through the environment, hence the second process.
    let folder = Folder::new();
    let (settings, tokens) = (folder.join("softhsm2.conf"), folder.join("tokens"));
    fs::create_dir(&tokens).unwrap();
    fs::write(&settings, format!("directories.tokendir = {}\n", tokens.display())).unwrap();
    let mut init = Command::new("softhsm2-util");
    init.args("--init-token --free --label test --pin 1234 --so-pin 5678".split(' '));

    for mut command in [init, child(&folder)] {
        let output = command.env("SOFTHSM2_CONF", &settings).output().unwrap();
        assert!(output.status.success(), "{output:?}");
    }
}

fn with_token(folder: &Path) {
    let (keyring, backup) = (folder.join("keyring"), folder.join("backup"));
    fs::write(folder.join("pin"), "1234\r\n").unwrap();
    fs::write(folder.join("wrong-pin"), "4321").unwrap();
    let token = Token {
        module: MODULE.into(),
        label: "test".into(),
        key_label: "hospes".into(),
        pin_file: folder.join("pin"),
    };

    let vault = Vault::create(&keyring, &key_file("key"), SECRET).unwrap();
    vault.change_custody(&NewCustody::Token(token.clone()), &[]).unwrap();
    assert_eq!(*Vault::open(&keyring, Unlock::Unattended).unwrap().read().unwrap(), SECRET);
    assert!(Vault::open(&keyring, Unlock::KeyFile(&folder.join("key"))).is_err());

    fs::write(&backup, vault.back_up(SECRET).unwrap()).unwrap();
    assert_eq!(Backup::open(&backup, Unlock::Token(&token)).unwrap().contents(), SECRET);

    let other_key = Token { key_label: "other".into(), ..token.clone() };
    Vault::create(&folder.join("other"), &NewCustody::Token(other_key.clone()), b"").unwrap();
    for (wrong, cause) in [
        (Token { pin_file: folder.join("wrong-pin"), ..token.clone() }, "the PIN is wrong"),
        (Token { label: "absent".into(), ..token.clone() }, "no token with this label"),
        (Token { key_label: "absent".into(), ..token.clone() }, "no AES key"),
        (other_key, "not the one that is needed"),
    ] {
        let error = Vault::open(&keyring, Unlock::Token(&wrong)).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }

    let (custody, shares) = custodians(2, &["a", "b"]);
    vault.change_custody(&custody, &[]).unwrap();
    assert!(Vault::open(&keyring, Unlock::Token(&token)).is_err());
    assert_eq!(*Vault::open(&keyring, Unlock::Shares(&shares)).unwrap().read().unwrap(), SECRET);
}
