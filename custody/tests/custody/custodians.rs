use std::fs;

use hospes_custody::{Custody, Error, NewCustody, Quorum, Share, Unlock, Vault};

use crate::{Folder, SECRET, append, custodians, key_file};

const FIVE: [&str; 5] = ["a", "b", "c", "d", "e"];

#[test]
fn any_three_of_five_open_and_no_two_do() {
    let folder = Folder::new();
    let (custody, shares) = custodians(3, &FIVE);
    folder.vault(&custody);

    let unattended = Vault::open(&folder.keyring(), Unlock::Unattended);
    assert!(matches!(unattended, Err(Error::Sealed { threshold: 3 })));
    for subset in 0..32_u32 {
        let present: Vec<_> =
            (0..5).filter(|i| subset >> i & 1 == 1).map(|i| shares[i].clone()).collect();
        match Vault::open(&folder.keyring(), Unlock::Shares(&present)) {
            Ok(vault) => assert!(present.len() >= 3 && *vault.read().unwrap() == SECRET),
            Err(error) => assert!(present.len() < 3, "{error}"),
        }
    }
}

#[test]
fn the_threshold_is_arithmetic_and_not_a_setting() {
    let folder = Folder::new();
    let (custody, shares) = custodians(3, &FIVE);
    folder.vault(&custody);

    let mut file = fs::read(folder.keyring()).unwrap();
    let setting = b"\"threshold\":3";
    let at = file.windows(setting.len()).position(|bytes| bytes == setting).unwrap();
    file[at + setting.len() - 1] = b'2';
    fs::write(folder.keyring(), file).unwrap();

    let opened = Vault::open(&folder.keyring(), Unlock::Shares(&shares[..2]));
    assert!(matches!(opened, Err(Error::Damaged(_))));
}

#[test]
fn a_wrong_or_repeated_share_is_named_and_spoils_nothing() {
    let folder = Folder::new();
    let (custody, shares) = custodians(2, &FIVE);
    let (_, strangers) = custodians(2, &FIVE);
    let Custody::Custodians(holders) = folder.vault(&custody).custody() else { panic!() };

    let mut quorum = Quorum::new(holders);
    quorum.enter(shares[0].clone()).unwrap();
    assert!(matches!(quorum.enter(strangers[1].clone()), Err(Error::WrongShare(n)) if n == "b"));
    assert!(matches!(quorum.enter(shares[0].clone()), Err(Error::RepeatedShare(n)) if n == "a"));
    assert_eq!(quorum.missing(), 1);
    quorum.enter(shares[4].clone()).unwrap();
    assert!(Vault::open(&folder.keyring(), Unlock::Shares(quorum.shares())).is_ok());
}

#[test]
fn a_share_survives_copying_but_no_typing_error() {
    let share = &Share::deal(2, &FIVE).unwrap()[0];
    let line = share.expose();
    let copied = format!("\u{feff} {}\r\n", line.to_uppercase().replace('7', " 7"));
    assert_eq!(copied.parse::<Share>().unwrap().expose(), line);
    assert_eq!(format!("{share:?}"), "Share(a, hidden)");

    for position in 0..line.len() {
        let mut typed = line.as_bytes().to_vec();
        typed[position] = if typed[position] == b'0' { b'1' } else { b'0' };
        assert!(str::from_utf8(&typed).unwrap().parse::<Share>().is_err(), "at {position}");
    }
}

#[test]
fn a_set_that_could_lock_everyone_out_is_refused() {
    for threshold in [0, 1, 6] {
        assert!(matches!(Share::deal(threshold, &FIVE), Err(Error::BadThreshold)));
    }
    for names in [["a", "a"], ["a", ""], ["a", "../b"], ["a", "b:c"]] {
        assert!(matches!(Share::deal(2, &names), Err(Error::BadName(_))));
    }
    for threshold in [2, 4] {
        let custody = NewCustody::Custodians { threshold, shares: Share::deal(3, &FIVE).unwrap() };
        let created = Vault::create(&Folder::new().keyring(), &custody, SECRET);
        assert!(matches!(created, Err(Error::BadThreshold)));
    }
}

#[test]
fn changing_custodians_needs_their_quorum_and_voids_their_shares() {
    let folder = Folder::new();
    let (first, old) = custodians(2, &FIVE);
    let (second, new) = custodians(2, &FIVE);
    let vault = folder.vault(&first);

    assert!(matches!(vault.change_custody(&second, &old[..1]), Err(Error::TooFewShares { .. })));
    assert!(matches!(vault.change_custody(&second, &new), Err(Error::WrongShare(_))));
    vault.change_custody(&second, &old[..2]).unwrap();

    assert!(matches!(vault.approve(&old), Err(Error::WrongShare(_))));
    assert!(Vault::open(&folder.keyring(), Unlock::Shares(&old)).is_err());
    let reopened = Vault::open(&folder.keyring(), Unlock::Shares(&new[3..])).unwrap();
    assert_eq!(*reopened.read().unwrap(), SECRET);
}

#[test]
fn a_replica_follows_a_change_of_custody() {
    let folder = Folder::new();
    let vault = folder.vault(&key_file("first"));
    let replica = Vault::open(&folder.keyring(), Unlock::Unattended).unwrap();

    vault.change_custody(&key_file("second"), &[]).unwrap();
    append(&vault, b"!");
    assert_eq!(*replica.read().unwrap(), b"the whole secret!");

    let (custody, shares) = custodians(2, &FIVE);
    vault.change_custody(&custody, &[]).unwrap();
    assert!(matches!(replica.read(), Err(Error::Sealed { .. })));
    replica.unlock(Unlock::Shares(&shares)).unwrap();
    assert_eq!(*replica.read().unwrap(), b"the whole secret!");

    let (custody, shares) = custodians(2, &FIVE);
    std::fs::remove_file(vault.path()).unwrap();
    Vault::create(vault.path(), &custody, b"a stranger's keys").unwrap();
    assert!(matches!(replica.unlock(Unlock::Shares(&shares)), Err(Error::Replaced(_))));
}

#[test]
fn an_open_vault_refuses_a_file_that_its_custody_never_approved() {
    let folder = Folder::new();
    let vault = folder.vault(&custodians(2, &FIVE).0);
    Vault::create(&folder.join("other"), &key_file("key"), b"other keys").unwrap();
    fs::rename(folder.join("other"), folder.keyring()).unwrap();

    assert!(matches!(vault.read(), Err(Error::Replaced(_))));
    assert!(matches!(vault.approve(&[]), Err(Error::Replaced(_))));
}
