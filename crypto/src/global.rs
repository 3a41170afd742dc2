//! Global IDs, held in the one canonical form that local IDs are derived from.

use std::fmt;

use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use uuid::Uuid;
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use crate::{Scheme, national};

pub(crate) const SUBJECT_LEN: usize = 20;
pub(crate) const MAX_SUBJECT_LEN: usize = 260;
/// A value is padded to the smallest that holds it. With a tag, each is a whole number of blocks.
pub(crate) const SUBJECT_LENS: [usize; 5] = [SUBJECT_LEN, 36, 68, 132, MAX_SUBJECT_LEN];
const MAX_VALUE_LEN: usize = MAX_SUBJECT_LEN - 1;
/// The first byte of a long subject's digest. No scheme has it, so a digest is no one's subject.
const DIGEST_MARK: u8 = 0xff;

/// A person's national or otherwise shared identifier. It has no `Display` and no `Serialize`,
/// so that it cannot reach a log or a store by accident.
#[derive(Clone, Zeroize, ZeroizeOnDrop)]
pub struct GlobalId {
    #[zeroize(skip)]
    scheme: Scheme,
    /// The subject, or a digest of it if it is long.
    short: [u8; SUBJECT_LEN],
    /// Empty unless the subject is long, so that most IDs need no allocation.
    long: Box<[u8]>,
}

/// What reading a typed identifier depends on.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    /// Admit placeholders and reserved test ranges.
    pub test_identifiers: bool,
    /// Gives the century of a Swedish number written with ten digits.
    pub current_year: i16,
}

/// A canonical value states its century, so the year plays no part.
const CANONICAL: Reading = Reading { test_identifiers: true, current_year: 2000 };

/// Why a text is no global ID. It never quotes the text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum GlobalIdError {
    #[error("the identifier is empty")]
    Empty,
    #[error("the identifier names no scheme; write it as scheme:value")]
    NoScheme,
    #[error("unknown scheme; use one of {}", Scheme::ALL.map(Scheme::name).join(", "))]
    UnknownScheme,
    #[error("a `{0}` value holds at most {MAX_VALUE_LEN} bytes of UTF-8")]
    TooLong(Scheme),
    #[error("not a valid `{scheme}` value: {why}")]
    Invalid { scheme: Scheme, why: &'static str },
    #[error(
        "this `{0}` value is a placeholder, a temporary number or a test number, and could merge \
         strangers; use the person's own number, or `text:` with this member's number for them \
         (only a member with test identifiers admits it)"
    )]
    TestOnly(Scheme),
}

impl GlobalId {
    /// Reads `scheme:value`.
    pub fn parse(text: &str, reading: Reading) -> Result<Self, GlobalIdError> {
        // A byte search, since the name is too short for `split_once` to pay off.
        let colon = text.bytes().position(|byte| byte == b':');
        match colon.and_then(|at| text.get(..at).zip(text.get(at + 1..))) {
            Some((scheme, value)) => Self::parse_as(scheme.parse()?, value, reading),
            None if text.trim().is_empty() => Err(GlobalIdError::Empty),
            None => Err(GlobalIdError::NoScheme),
        }
    }

    /// Reads a value in any of its scheme's usual spellings. `text` and `shared` are exact.
    pub fn parse_as(scheme: Scheme, value: &str, reading: Reading) -> Result<Self, GlobalIdError> {
        let invalid = |why| GlobalIdError::Invalid { scheme, why };
        let trimmed = value.trim();
        if trimmed.is_empty() {
            return Err(GlobalIdError::Empty);
        }
        let (id, test_only) = match scheme {
            Scheme::Text | Scheme::Shared if value.chars().any(char::is_control) => {
                return Err(invalid("it holds a control character"));
            }
            Scheme::Text | Scheme::Shared => (Self::new(scheme, value.as_bytes())?, false),
            Scheme::Uuid => {
                let uuid = Uuid::try_parse(trimmed)
                    .map_err(|_| invalid("it must have 32 hexadecimal digits, as 8-4-4-4-12"))?;
                (Self::new(scheme, uuid.as_bytes())?, uuid.is_nil() || uuid.is_max())
            }
            _ => {
                let number =
                    national::read(scheme, trimmed, reading.current_year).map_err(invalid)?;
                (Self::new(scheme, number.canonical())?, number.is_test_only())
            }
        };
        if test_only && !reading.test_identifiers {
            return Err(GlobalIdError::TestOnly(scheme));
        }
        Ok(id)
    }

    /// The reverse of [`Self::expose_whole_subject`]. Only a canonical subject is accepted, so that no
    /// person can come to have two local IDs under one key.
    pub fn from_subject(subject: &[u8]) -> Option<Self> {
        let Ok(short) = <[u8; SUBJECT_LEN]>::try_from(subject) else {
            return Self::from_long_subject(subject);
        };
        let claimed = Self { scheme: Scheme::from_byte(short[0])?, short, long: Box::default() };
        let (value, scheme) = (claimed.value(), claimed.scheme);
        let is_canonical = match scheme {
            Scheme::Uuid => true,
            Scheme::Text | Scheme::Shared => {
                Self::parse_as(scheme, str::from_utf8(value).ok()?, CANONICAL).is_ok()
            }
            _ => national::read(scheme, str::from_utf8(value).ok()?, CANONICAL.current_year)
                .is_ok_and(|number| number.canonical() == value),
        };
        let is_padded = subject.get(1 + value.len()..)?.iter().all(|&byte| byte == 0);
        (is_canonical && is_padded).then_some(claimed)
    }

    pub fn scheme(&self) -> Scheme {
        self.scheme
    }

    /// Whether the value has more than 19 bytes.
    pub fn is_long(&self) -> bool {
        !self.long.is_empty()
    }

    /// The scheme byte and the zero-padded value, to be encrypted or sealed.
    pub fn expose_whole_subject(&self) -> &[u8] {
        if self.is_long() { &self.long } else { &self.short }
    }

    /// [`Self::expose_whole_subject`], unless the value [is long](Self::is_long). It is then a
    /// digest, which tells people apart and which [`Self::from_subject`] refuses.
    pub fn expose_subject(&self) -> &[u8; SUBJECT_LEN] {
        &self.short
    }

    /// `scheme:value`, for the one who has the right to recover it.
    pub fn expose_text(&self) -> Zeroizing<String> {
        let mut text = Zeroizing::new(String::with_capacity(48 + self.long.len()));
        self.expose_into(&mut text);
        text
    }

    /// Appends `scheme:value`, for batches that reuse one buffer.
    pub fn expose_into(&self, text: &mut String) {
        text.push_str(self.scheme.name());
        text.push(':');
        let value = self.value();
        match (self.scheme, Uuid::from_slice(value)) {
            (Scheme::Uuid, Ok(uuid)) => {
                text.push_str(uuid.hyphenated().encode_lower(&mut Uuid::encode_buffer()));
            }
            _ => text.push_str(str::from_utf8(value).unwrap_or_default()),
        }
    }

    fn new(scheme: Scheme, value: &[u8]) -> Result<Self, GlobalIdError> {
        let mut id = Self { scheme, short: [0; SUBJECT_LEN], long: Box::default() };
        if let Some(room) = id.short.get_mut(1..=value.len()) {
            room.copy_from_slice(value);
            id.short[0] = scheme as u8;
            return Ok(id);
        }
        let len = SUBJECT_LENS.into_iter().find(|&len| len > value.len());
        let len = len.ok_or(GlobalIdError::TooLong(scheme))?;
        // Sized once, so that no reallocation leaves a copy behind.
        let mut subject = Vec::with_capacity(len);
        subject.push(scheme as u8);
        subject.extend_from_slice(value);
        subject.resize(len, 0);
        id.long = subject.into();
        id.short.copy_from_slice(&Sha256::digest(&id.long).0[..SUBJECT_LEN]);
        id.short[0] = DIGEST_MARK;
        Ok(id)
    }

    /// Reading the value again gives the same bytes only if its size and padding are canonical.
    fn from_long_subject(subject: &[u8]) -> Option<Self> {
        let (&scheme, padded) = subject.split_first()?;
        let value = str::from_utf8(without_padding(padded)).ok()?;
        let id = Self::parse_as(Scheme::from_byte(scheme)?, value, CANONICAL).ok()?;
        (id.expose_whole_subject() == subject).then_some(id)
    }

    fn value(&self) -> &[u8] {
        match self.scheme {
            Scheme::Uuid => &self.short[1..=16],
            _ => without_padding(self.expose_whole_subject().get(1..).unwrap_or_default()),
        }
    }
}

fn without_padding(padded: &[u8]) -> &[u8] {
    padded.split(|&byte| byte == 0).next().unwrap_or_default()
}

impl PartialEq for GlobalId {
    fn eq(&self, other: &Self) -> bool {
        self.expose_whole_subject().ct_eq(other.expose_whole_subject()).into()
    }
}

impl Eq for GlobalId {}

impl fmt::Debug for GlobalId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("GlobalId(hidden)")
    }
}
