//! Tells from a resource's codes whether it is sensitive, since real exports carry few labels.
//!
//! [`codes`] takes from a resource all that a rule may look at, and [`Rules`] judges that. The two
//! are apart so that changed rules can be applied to stored codes, without the export.

mod code;
mod files;
mod matcher;
mod rule;
mod system;
mod table;
mod value_set;
mod words;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use hospes_tabular::Error;
use sha2::{Digest, Sha256};

pub use code::{Code, codes, place_codes};
pub use files::{RuleFiles, built_in_beside, is_rule_file, read_files};
use matcher::Matcher;

/// Raise this when the same rules would judge the same codes differently.
const MATCHING_VERSION: u32 = 1;

/// The one topic whose records are `psychiatric`. Those of any other are `restricted`.
const PSYCHIATRY: &str = "psychiatry";

/// A set of rule files, ready to match. Clones share it.
#[derive(Clone)]
pub struct Rules {
    matcher: Arc<Matcher>,
    digest: [u8; 32],
}

/// Why something is sensitive.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub topic: String,
    pub is_psychiatric: bool,
    /// The rule's file and line, and what it says.
    pub rule: String,
    pub code: Code,
}

impl Rules {
    pub fn built_in() -> Self {
        #[expect(clippy::expect_used, reason = "the files are compiled in, and tests read them")]
        static RULES: LazyLock<Rules> = LazyLock::new(|| {
            Rules::compile(&RuleFiles::new()).expect("the built-in rules are valid")
        });
        RULES.clone()
    }

    /// The files in `folder`, which need not exist, and each built-in table that none replaces.
    pub fn read(folder: &Path) -> Result<Self, Error> {
        Self::from_files(&read_files(folder)?).map_err(|error| Error {
            file: folder.join(&error.file).display().to_string(),
            ..error
        })
    }

    pub fn from_files(own: &RuleFiles) -> Result<Self, Error> {
        if own.is_empty() { Ok(Self::built_in()) } else { Self::compile(own) }
    }

    /// Changes when a rule does, or the way in which rules are matched.
    pub fn digest(&self) -> [u8; 32] {
        self.digest
    }

    pub fn rule_count(&self) -> usize {
        self.matcher.rule_count()
    }

    /// Judges what [`codes`] gave. Psychiatry wins over the other topics.
    pub fn judge(&self, codes: &[Code]) -> Option<Finding> {
        self.matcher.judge_record(codes)
    }

    /// Judges what [`place_codes`] gave.
    pub fn judge_place(&self, codes: &[Code]) -> Option<Finding> {
        self.matcher.judge_place(codes)
    }

    /// Whether this is an allergy or an ordinary pregnancy, which its place does not protect.
    pub fn is_always_open(&self, resource_type: &str, codes: &[Code]) -> bool {
        resource_type == "AllergyIntolerance"
            || (self.matcher.is_open(codes) && self.judge(codes).is_none())
    }

    fn compile(own: &RuleFiles) -> Result<Self, Error> {
        let mut digest = Sha256::new().chain_update(MATCHING_VERSION.to_be_bytes());
        let built_in = built_in_beside(own).map(|(name, text)| (name, text.as_bytes()));
        let own = own.iter().map(|(name, content)| (name.as_str(), content.as_slice()));
        let (all, mut rules) = (BTreeMap::from_iter(built_in.chain(own)), Vec::new());
        for (name, content) in all {
            for part in [name.as_bytes(), content] {
                digest.update((part.len() as u64).to_be_bytes());
                digest.update(part);
            }
            rules.extend(files::parse(name, content)?);
        }
        Ok(Self { matcher: Arc::new(Matcher::new(rules)?), digest: digest.finalize().into() })
    }
}

impl std::fmt::Debug for Rules {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Rules({})", hex::encode(self.digest))
    }
}
