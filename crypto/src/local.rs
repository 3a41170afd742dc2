//! Local IDs and their text form.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use data_encoding::Encoding;
use serde::{Deserialize, Serialize};

use crate::global::{MAX_SUBJECT_LEN, SUBJECT_LEN, SUBJECT_LENS};

pub(crate) const TAG_LEN: usize = 12;
pub(crate) const CLASSIC_LEN: usize = 64;
pub(crate) const MAX_CIPHERTEXT_LEN: usize = TAG_LEN + MAX_SUBJECT_LEN;

/// A person's pseudonym in one context. Parsing checks its form; only
/// [`IdCipher::recover`](crate::IdCipher::recover) can tell whether it is genuine.
#[derive(Clone, Copy)]
pub struct LocalId {
    kind: Kind,
    suite: Suite,
    version: KeyVersion,
    len: u16,
    /// The ciphertext is the first `len` bytes.
    bytes: [u8; MAX_CIPHERTEXT_LEN],
}

/// The one error for every bad local ID, so that a refusal teaches a forger nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("not a valid local ID of this context; check that it is whole and was issued there")]
pub struct BadLocalId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected {0}")]
pub struct UnknownName(&'static str);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Kind {
    Patient,
    Practitioner,
    /// A visit, order or sample number.
    Other,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Suite {
    /// Authenticates its subject.
    #[default]
    Compact,
    /// The published construction, which does not.
    Classic,
}

/// A context's key version, 1-1023.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "u16", into = "u16")]
pub struct KeyVersion(u16);

const SYMBOLS: &[u8; 32] = b"0123456789ABCDEFGHJKMNPQRSTVWXYZ";

/// Crockford's base 32. Decoding refuses spare bits that are not zero.
const BASE32: Encoding = data_encoding_macro::new_encoding! {
    symbols: "0123456789ABCDEFGHJKMNPQRSTVWXYZ",
    translate_from: "abcdefghjkmnpqrstvwxyzOoIiLl",
    translate_to: "ABCDEFGHJKMNPQRSTVWXYZ001111",
};

impl LocalId {
    pub fn kind(&self) -> Kind {
        self.kind
    }

    pub fn suite(&self) -> Suite {
        self.suite
    }

    pub fn version(&self) -> KeyVersion {
        self.version
    }

    /// Whether it stands for a value of more than 19 bytes.
    pub fn is_long(&self) -> bool {
        self.suite == Suite::Compact && usize::from(self.len) > TAG_LEN + SUBJECT_LEN
    }

    /// What `to_string` gives, in one allocation.
    pub fn to_text(&self) -> String {
        let mut text = String::with_capacity(5 + BASE32.encode_len(self.ciphertext().len()));
        self.write_into(&mut text);
        text
    }

    /// Appends the text form, for batches that reuse one buffer.
    pub fn write_into(&self, text: &mut String) {
        let digit = |value: u16| SYMBOLS.get(usize::from(value % 32)).map_or('0', |&it| it.into());
        let (suite, version) = (u16::from(self.suite == Suite::Compact), self.version.0);
        for symbol in [self.kind.letter(), digit(suite), digit(version / 32), digit(version), '-'] {
            text.push(symbol);
        }
        BASE32.encode_append(self.ciphertext(), text);
    }

    #[inline]
    pub(crate) fn new(kind: Kind, suite: Suite, version: KeyVersion, ciphertext: &[u8]) -> Self {
        let mut bytes = [0; MAX_CIPHERTEXT_LEN];
        bytes.split_at_mut(ciphertext.len()).0.copy_from_slice(ciphertext);
        Self { kind, suite, version, len: ciphertext.len() as u16, bytes }
    }

    /// All of a compact ID's ciphertext, unless it is long.
    pub(crate) fn first_blocks(&self) -> [[u8; 16]; 2] {
        let mut blocks = [[0; 16]; 2];
        blocks.as_flattened_mut().copy_from_slice(&self.bytes[..32]);
        blocks
    }

    pub fn ciphertext(&self) -> &[u8] {
        self.bytes.get(..self.len.into()).unwrap_or_default()
    }

    fn parts(&self) -> (Kind, Suite, KeyVersion, &[u8]) {
        (self.kind, self.suite, self.version, self.ciphertext())
    }
}

impl PartialEq for LocalId {
    fn eq(&self, other: &Self) -> bool {
        self.parts() == other.parts()
    }
}

impl Eq for LocalId {}

impl Hash for LocalId {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.parts().hash(state);
    }
}

impl FromStr for LocalId {
    type Err = BadLocalId;

    fn from_str(text: &str) -> Result<Self, BadLocalId> {
        let [letter, suite, high, low, b'-', body @ ..] = text.trim().as_bytes() else {
            return Err(BadLocalId);
        };
        let letter = char::from(letter.to_ascii_uppercase());
        let kind = Kind::ALL.into_iter().find(|kind| kind.letter() == letter).ok_or(BadLocalId)?;

        let version = KeyVersion::try_from(digit(*high)? * 32 + digit(*low)?);
        let version = version.map_err(|_| BadLocalId)?;

        let len = BASE32.decode_len(body.len()).map_err(|_| BadLocalId)?;
        let suite = match digit(*suite)? {
            0 if len == CLASSIC_LEN => Suite::Classic,
            1 if SUBJECT_LENS.iter().any(|subject| TAG_LEN + subject == len) => Suite::Compact,
            _ => return Err(BadLocalId),
        };
        let mut bytes = [0; MAX_CIPHERTEXT_LEN];
        decode(body, bytes.get_mut(..len).ok_or(BadLocalId)?)?;
        Ok(Self { kind, suite, version, len: len as u16, bytes })
    }
}

fn digit(symbol: u8) -> Result<u16, BadLocalId> {
    if symbol.is_ascii_digit() {
        return Ok((symbol - b'0').into());
    }
    let mut byte = [0];
    decode(&[symbol, b'0'], &mut byte).map(|()| u16::from(byte[0] >> 3))
}

fn decode(text: &[u8], bytes: &mut [u8]) -> Result<(), BadLocalId> {
    if BASE32.decode_len(text.len()) != Ok(bytes.len()) {
        return Err(BadLocalId);
    }
    BASE32.decode_mut(text, bytes).map(drop).map_err(|_| BadLocalId)
}

impl fmt::Display for LocalId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.to_text())
    }
}

/// Even a pseudonym has no place in a diagnostic log.
impl fmt::Debug for LocalId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "LocalId({}, version {})", self.kind, self.version)
    }
}

impl Kind {
    pub const ALL: [Self; 3] = [Self::Patient, Self::Practitioner, Self::Other];

    pub fn name(self) -> &'static str {
        match self {
            Self::Patient => "patient",
            Self::Practitioner => "practitioner",
            Self::Other => "other",
        }
    }

    fn letter(self) -> char {
        match self {
            Self::Patient => 'P',
            Self::Practitioner => 'D',
            Self::Other => 'X',
        }
    }
}

impl FromStr for Kind {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Self, UnknownName> {
        let kind = Self::ALL.into_iter().find(|kind| kind.name() == name);
        kind.ok_or(UnknownName("the kind `patient`, `practitioner` or `other`"))
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Suite {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Self, UnknownName> {
        match name {
            "compact" => Ok(Self::Compact),
            "classic" => Ok(Self::Classic),
            _ => Err(UnknownName("the suite `compact` or `classic`")),
        }
    }
}

impl fmt::Display for Suite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Compact => "compact",
            Self::Classic => "classic",
        })
    }
}

impl KeyVersion {
    pub const FIRST: Self = Self(1);
    pub const LAST: Self = Self(1023);
    const OUT_OF_RANGE: UnknownName = UnknownName("a key version from 1 to 1023");

    pub fn get(self) -> u16 {
        self.0
    }
}

impl TryFrom<u16> for KeyVersion {
    type Error = UnknownName;

    fn try_from(number: u16) -> Result<Self, UnknownName> {
        let in_range = (Self::FIRST.0..=Self::LAST.0).contains(&number);
        in_range.then_some(Self(number)).ok_or(Self::OUT_OF_RANGE)
    }
}

impl From<KeyVersion> for u16 {
    fn from(version: KeyVersion) -> Self {
        version.0
    }
}

impl FromStr for KeyVersion {
    type Err = UnknownName;

    fn from_str(text: &str) -> Result<Self, UnknownName> {
        text.parse::<u16>().map_err(|_| Self::OUT_OF_RANGE)?.try_into()
    }
}

impl fmt::Display for KeyVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Serialises a type through its `Display` and `FromStr`.
macro_rules! serde_as_text {
    ($($type:ty),+) => {$(
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                <String as serde::Deserialize>::deserialize(from)?
                    .parse()
                    .map_err(serde::de::Error::custom)
            }
        }
    )+};
}
pub(crate) use serde_as_text;

serde_as_text!(Kind, Suite, LocalId);
