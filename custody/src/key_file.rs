//! A key in a file: one line of text, so that it can be printed and kept in a safe.

use std::path::Path;

use zeroize::Zeroizing;

use crate::cipher::{KEY_LEN, Key};
use crate::{Error, disk};

const PREFIX: &str = "hospes-key-1:";

pub(crate) fn read(path: &Path) -> Result<Key, Error> {
    parse(&disk::read(path)?)
        .ok_or_else(|| Error::Foreign { path: path.into(), what: "key file in UTF-8" })
}

pub(crate) fn read_or_create(path: &Path) -> Result<Key, Error> {
    if path.exists() {
        return read(path);
    }
    let key = Key::random()?;
    let digits = Zeroizing::new(hex::encode(key.expose()));
    disk::create_private(path, Zeroizing::new([PREFIX, &digits, "\n"].concat()).as_bytes())?;
    Ok(key)
}

fn parse(file: &[u8]) -> Option<Key> {
    let line = str::from_utf8(file).ok()?.trim_start_matches('\u{feff}').trim();
    let mut bytes = Zeroizing::new([0; KEY_LEN]);
    hex::decode_to_slice(line.strip_prefix(PREFIX)?, bytes.as_mut_slice()).ok()?;
    Key::from_bytes(bytes.as_slice())
}
