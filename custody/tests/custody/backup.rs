use std::fs;
use std::io::{Read, Write};

use hospes_custody::{Backup, Error, StreamWriter, Unlock, Vault};

use crate::{Folder, SECRET, custodians, key_file};

#[test]
fn the_same_custodians_open_a_backup_and_what_it_restores() {
    let (lost, new) = (Folder::new(), Folder::new());
    let (custody, shares) = custodians(2, &["a", "b", "c"]);
    let file = new.join("backup");
    fs::write(&file, lost.vault(&custody).back_up(SECRET).unwrap()).unwrap();
    drop(lost);

    assert!(Backup::open(&file, Unlock::Shares(&shares[..1])).is_err());
    let backup = Backup::open(&file, Unlock::Shares(&shares[..2])).unwrap();
    backup.restore(&new.keyring(), backup.contents()).unwrap();
    let restored = Vault::open(&new.keyring(), Unlock::Shares(&shares[1..])).unwrap();
    assert_eq!(*restored.read().unwrap(), SECRET);
}

#[test]
fn a_backup_opens_only_with_a_key_that_is_named() {
    let folder = Folder::new();
    let (file, key) = (folder.join("backup"), folder.join("key"));
    fs::write(&file, folder.vault(&key_file("key")).back_up(SECRET).unwrap()).unwrap();

    assert!(matches!(Backup::open(&file, Unlock::Unattended), Err(Error::BackupNeeds(_))));
    assert_eq!(Backup::open(&file, Unlock::KeyFile(&key)).unwrap().contents(), SECRET);
}

#[test]
fn a_cut_backup_or_another_file_is_not_taken_for_a_good_one() {
    let folder = Folder::new();
    let (file, key) = (folder.join("backup"), folder.join("key"));
    fs::write(&file, folder.vault(&key_file("key")).back_up(SECRET).unwrap()).unwrap();
    let whole = fs::read(&file).unwrap();
    fs::write(&file, &whole[..whole.len() - 1]).unwrap();

    let open = |path| Backup::open(path, Unlock::KeyFile(&key));
    assert!(matches!(open(&file), Err(Error::Damaged(_))));
    let keyring = folder.keyring();
    assert!(matches!(open(&keyring), Err(Error::Foreign { .. })));
}

#[test]
fn a_stream_of_any_length_comes_back_and_no_cut_change_or_addition_passes() {
    const CHUNK: usize = 64 << 10;
    let folder = Folder::new();
    let (file, key) = (folder.join("backup"), folder.join("key"));
    let vault = folder.vault(&key_file("key"));
    let read = |bytes: &[u8]| {
        fs::write(&file, bytes).unwrap();
        let (backup, mut found) = (Backup::open(&file, Unlock::KeyFile(&key)).unwrap(), Vec::new());
        assert_eq!(backup.contents(), SECRET);
        backup.stream().unwrap().unwrap().read_to_end(&mut found).map(|_| found)
    };
    for length in [0, 1, CHUNK - 1, CHUNK, 2 * CHUNK + 1] {
        let (plain, mut whole) = (Vec::from_iter((0..length).map(|n| (n % 251) as u8)), Vec::new());
        let (key_backup, stream_key) = vault.begin_full_backup(SECRET).unwrap();
        let mut writer = StreamWriter::new(&mut whole, &key_backup, &stream_key).unwrap();
        writer.write_all(&plain).unwrap();
        writer.finish().unwrap();
        assert!(read(&whole).unwrap() == plain);

        let (end, last_chunk) = (whole.len(), length % CHUNK + 16);
        let mut changed = whole.clone();
        changed[end - 1] ^= 1;
        let longer = [&whole[..], &[0]].concat();
        for bad in [&whole[..end - 1], &whole[..end - last_chunk], &changed, &longer] {
            assert!(read(bad).unwrap_err().to_string().contains("damaged, cut off or altered"));
        }
    }
}
