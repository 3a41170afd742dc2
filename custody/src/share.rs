//! One custodian's Shamir share, and its written form.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use getrandom::SysRng;
use getrandom::rand_core::UnwrapErr;
use sha2::{Digest, Sha256};
use vsss_rs::Gf256;
use zeroize::Zeroizing;

use crate::Error;
use crate::cipher::{KEY_LEN, Key};

const PREFIX: &str = "hospes-share-1";
/// The x coordinate, then a y coordinate for each byte of the key.
const POINT_LEN: usize = 1 + KEY_LEN;
const CHECKSUM_LEN: usize = 4;

/// A custodian's part of a key, written `hospes-share-1:<custodian>:<hex>`.
#[derive(Clone)]
pub struct Share {
    custodian: String,
    point: Zeroizing<Vec<u8>>,
}

impl Share {
    /// Splits a new key among `custodians`, so that any `threshold` of them can rebuild it.
    pub fn deal(threshold: u8, custodians: &[impl AsRef<str>]) -> Result<Vec<Self>, Error> {
        let mut seen = BTreeSet::new();
        let mut names = custodians.iter().map(AsRef::as_ref);
        if let Some(bad) = names.find(|name| !is_name(name) || !seen.insert(*name)) {
            return Err(Error::BadName(bad.to_owned()));
        }
        let key = Key::random()?;
        let points =
            Gf256::split_bytes(threshold.into(), custodians.len(), key.expose(), UnwrapErr(SysRng))
                .map_err(|_| Error::BadThreshold)?;
        let shares = custodians.iter().zip(points).map(|(custodian, point)| Self {
            custodian: custodian.as_ref().to_owned(),
            point: Zeroizing::new(point),
        });
        Ok(shares.collect())
    }

    pub fn custodian(&self) -> &str {
        &self.custodian
    }

    /// The line that the custodian keeps.
    pub fn expose(&self) -> Zeroizing<String> {
        let point = Zeroizing::new(hex::encode(&*self.point));
        let checksum = hex::encode(self.checksum());
        Zeroizing::new([PREFIX, ":", &self.custodian, ":", &point, &checksum].concat())
    }

    /// Recognises this share. It can be public, since a share has 256 unknown bits.
    pub(crate) fn fingerprint(&self) -> [u8; 32] {
        self.digest("fingerprint")
    }

    /// Interpolates. With too few shares, the result is an unrelated key.
    pub(crate) fn combine(shares: &[Self]) -> Option<Key> {
        let points: Zeroizing<Vec<_>> =
            Zeroizing::new(shares.iter().map(|share| share.point.to_vec()).collect());
        Key::from_bytes(&Zeroizing::new(Gf256::combine_bytes(points.as_slice()).ok()?))
    }

    fn checksum(&self) -> [u8; CHECKSUM_LEN] {
        let [a, b, c, d, ..] = self.digest("checksum");
        [a, b, c, d]
    }

    fn digest(&self, purpose: &str) -> [u8; 32] {
        let label = format!("{PREFIX}:{purpose}:{}:", self.custodian);
        Sha256::new().chain_update(label).chain_update(&*self.point).finalize().into()
    }
}

impl FromStr for Share {
    type Err = Error;

    /// Reads a share as people copy it: in either case, and with spaces anywhere.
    fn from_str(text: &str) -> Result<Self, Error> {
        let mut line = Zeroizing::new(String::with_capacity(text.len()));
        line.extend(text.chars().filter(|c| !c.is_whitespace() && *c != '\u{feff}'));
        line.make_ascii_lowercase();

        let rest = line.strip_prefix(PREFIX).and_then(|rest| rest.strip_prefix(':'));
        let (custodian, digits) = rest.and_then(|r| r.split_once(':')).ok_or(Error::NotAShare)?;
        let mut bytes = Zeroizing::new([0; POINT_LEN + CHECKSUM_LEN]);
        hex::decode_to_slice(digits, bytes.as_mut_slice()).map_err(|_| Error::MistypedShare)?;
        let (point, checksum) = bytes.split_at(POINT_LEN);
        let share = Self { custodian: custodian.to_owned(), point: Zeroizing::new(point.to_vec()) };
        if !is_name(custodian) || share.checksum() != checksum {
            return Err(Error::MistypedShare);
        }
        Ok(share)
    }
}

impl fmt::Debug for Share {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Share({}, hidden)", self.custodian)
    }
}

fn is_name(name: &str) -> bool {
    (1..=64).contains(&name.len())
        && name
            .bytes()
            .all(|b| b.is_ascii_lowercase() || b.is_ascii_digit() || b"._-@".contains(&b))
}
