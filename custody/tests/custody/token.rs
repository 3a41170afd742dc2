use std::fs;
use std::path::Path;
use std::process::Command;

use hospes_custody::{Backup, NewCustody, Token, Unlock, Vault};

use crate::{Folder, SECRET, child, custodians, key_file, parents_folder};

const MODULE: &str = "/usr/lib/softhsm/libsofthsm2.so";

#[test]
fn a_token_keeps_a_vault() {
    with_softhsm(with_token);
}

#[test]
fn a_token_may_choose_the_iv_itself() {
    with_softhsm(|folder| {
        for behaviour in ["WRITES_BACK", "APPENDS", "REPLACES"] {
            let (keyring, custody) = (folder.join(behaviour), own_iv_token(folder, behaviour));
            Vault::create(&keyring, &custody, SECRET).unwrap();
            assert_eq!(*Vault::open(&keyring, Unlock::Unattended).unwrap().read().unwrap(), SECRET);
        }
        let custody = own_iv_token(folder, "KEEPS_ZEROS");
        let error = Vault::create(&folder.join("zeros"), &custody, SECRET).unwrap_err();
        assert!(error.to_string().contains("no random IV"), "{error}");
    });
}

/// Builds `own_iv.c`, which says what each behaviour is.
fn own_iv_token(folder: &Path, behaviour: &str) -> NewCustody {
    let module = folder.join(format!("{behaviour}.so"));
    let mut cc = Command::new("cc");
    cc.args(["-shared", "-fPIC", &format!("-D{behaviour}"), &format!("-DSOFTHSM={MODULE:?}")]);
    cc.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/custody/own_iv.c"));
    let output = cc.args(["-ldl", "-o"]).arg(&module).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    NewCustody::Token(Token { module, ..softhsm_token(folder) })
}

fn softhsm_token(folder: &Path) -> Token {
    fs::write(folder.join("pin"), "1234\r\n").unwrap();
    Token {
        module: MODULE.into(),
        label: "test".into(),
        key_label: "hospes".into(),
        pin_file: folder.join("pin"),
    }
}

fn with_softhsm(test: impl FnOnce(&Path)) {
    if let Some(folder) = parents_folder() {
        return test(&folder);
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
    fs::write(folder.join("wrong-pin"), "4321").unwrap();
    let token = softhsm_token(folder);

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
