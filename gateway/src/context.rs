//! The name of a context.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// The space in which a local ID means something: `member`, or `member.name`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(try_from = "String")]
pub struct Context(String);

#[derive(Debug, thiserror::Error)]
#[error("a context is `member` or `member.name`, each 1-32 of a-z, 0-9 and -")]
pub struct BadContext;

impl Context {
    pub fn member(&self) -> &str {
        self.0.split_once('.').map_or(&self.0, |(member, _)| member)
    }
}

impl FromStr for Context {
    type Err = BadContext;

    fn from_str(text: &str) -> Result<Self, BadContext> {
        let allowed = |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-');
        let is_name = |name: &str| (1..=32).contains(&name.len()) && name.bytes().all(allowed);
        text.splitn(2, '.').all(is_name).then(|| Self(text.to_owned())).ok_or(BadContext)
    }
}

impl TryFrom<String> for Context {
    type Error = BadContext;

    fn try_from(text: String) -> Result<Self, BadContext> {
        text.parse()
    }
}

impl fmt::Display for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
