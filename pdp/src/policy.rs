//! A folder of Cedar files, read and checked against the schema.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use cedar_policy::{PolicyId, PolicySet, Schema, ValidationMode, Validator};
use hospes_federation::Watched;
use miette::Diagnostic;
use sha2::{Digest, Sha256};

use crate::evaluate::Names;

pub const SCHEMA: &str = include_str!("../schema.cedarschema");

/// File names, and what they hold.
pub const DEFAULT_POLICY: &[(&str, &str)] = &[
    ("department.cedar", include_str!("../policy/department.cedar")),
    ("gp.cedar", include_str!("../policy/gp.cedar")),
    ("overrule.cedar", include_str!("../policy/overrule.cedar")),
    ("treatment.cedar", include_str!("../policy/treatment.cedar")),
    ("ward.cedar", include_str!("../policy/ward.cedar")),
];

/// Cedar recurses over an expression, so depth must be bounded before the stack is.
const MAX_DEPTH: usize = 64;

pub struct Policy {
    pub(crate) set: PolicySet,
    /// A rule's name is its `@id`, or else that of its file.
    pub(crate) rules: HashMap<PolicyId, String>,
    pub(crate) names: Names,
    digest: String,
}

#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", path.display())]
pub struct PolicyError {
    path: PathBuf,
    problem: String,
}

impl Policy {
    pub fn watch(folder: PathBuf) -> Result<Watched<Self>, PolicyError> {
        Watched::new(vec![folder.clone()], move |_| Self::read(&folder))
    }

    /// Reads every `.cedar` file. One fault, or no policy at all, refuses the whole folder.
    pub fn read(folder: &Path) -> Result<Self, PolicyError> {
        let listed =
            fs::read_dir(folder).and_then(|files| files.map(|it| Ok(it?.path())).collect());
        let mut paths: Vec<PathBuf> = listed.map_err(|cause| fault(folder, cause))?;
        // Editors keep their locks and drafts in hidden files.
        paths.retain(|path| {
            path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("cedar"))
                && !name(path).starts_with('.')
        });
        paths.sort();

        let (schema, _) = Schema::from_cedarschema_str(SCHEMA).map_err(|it| fault(folder, it))?;
        let validator = Validator::new(schema);
        let names = Names::new().map_err(|cause| fault(folder, cause))?;
        let mut policy =
            Self { set: PolicySet::new(), rules: HashMap::new(), names, digest: String::new() };
        let mut digest = Sha256::new();
        for path in paths {
            let text = fs::read_to_string(&path).map_err(|cause| fault(&path, cause))?;
            digest.update(format!("{} {}\n{text}", name(&path), text.len()));
            let text = text.trim_start_matches('\u{feff}');
            policy.add(&path, text, &validator).map_err(|problem| fault(&path, problem))?;
        }
        if policy.rules.is_empty() {
            return Err(fault(folder, "there is no policy here; restore the .cedar files"));
        }
        Ok(Self { digest: hex::encode(digest.finalize()), ..policy })
    }

    /// SHA-256 over the files' names and contents, as each decision records it.
    pub fn digest(&self) -> &str {
        &self.digest
    }

    pub fn rule_count(&self) -> usize {
        self.rules.len()
    }

    fn add(&mut self, path: &Path, text: &str, validator: &Validator) -> Result<(), String> {
        let parsed = PolicySet::from_str_with_depth_limit(text, MAX_DEPTH);
        let parsed = parsed.map_err(|errors| located(text, &errors))?;
        if parsed.templates().next().is_some() {
            return Err("a template would never be linked; write it as a policy".into());
        }
        let validation = validator.validate(&parsed, ValidationMode::Strict);
        if let Some(error) = validation.validation_errors().next() {
            return Err(located(text, error));
        }
        for policy in parsed.policies() {
            let id = PolicyId::new(format!("{}: {}", path.display(), policy.id()));
            let rule = policy.annotation("id").filter(|id| !id.is_empty());
            self.rules.insert(id.clone(), rule.map_or_else(|| name(path), String::from));
            self.set.add(policy.new_id(id)).map_err(|error| error.to_string())?;
        }
        Ok(())
    }
}

fn located(text: &str, error: &dyn Diagnostic) -> String {
    let label = error.labels().and_then(|mut labels| labels.next());
    let before = label.as_ref().and_then(|label| text.get(..label.offset()));
    let line = before.map(|before| format!("line {}: ", before.matches('\n').count() + 1));
    let hint = error.help().map(|help| help.to_string());
    let hint = hint.or_else(|| label?.label().map(String::from)).map(|hint| format!("; {hint}"));
    format!("{}{error}{}", line.unwrap_or_default(), hint.unwrap_or_default())
}

fn name(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().into()
}

fn fault(path: &Path, problem: impl ToString) -> PolicyError {
    PolicyError { path: path.into(), problem: problem.to_string() }
}
