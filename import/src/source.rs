//! The name of the system that a load comes from.

use std::fmt;
use std::str::FromStr;

const DEFAULT: &str = "default";

/// A load changes and removes only the rows of its own source.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Source(String);

impl Source {
    pub(crate) fn stored_as(name: &str) -> Self {
        Self(name.into())
    }

    /// As the store has it: the default source's is empty.
    pub fn name(&self) -> &str {
        &self.0
    }
}

impl FromStr for Source {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let allowed = |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_');
        let name = name.to_ascii_lowercase();
        match name.as_str() {
            DEFAULT => Ok(Self::default()),
            _ if (1..=32).contains(&name.len()) && name.bytes().all(allowed) => Ok(Self(name)),
            _ => Err("a source's name has 1 to 32 letters, digits, hyphens and underscores"),
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.is_empty() { DEFAULT } else { &self.0 })
    }
}
