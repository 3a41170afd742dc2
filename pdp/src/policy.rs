//! A folder of Cedar files, read and checked against the schema.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use cedar_policy::{
    ActionConstraint, Effect, PolicyId, PolicySet, Schema, ValidationMode, Validator,
};
use hospes_federation::Watched;
use miette::Diagnostic;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use crate::evaluate::Verdict;
use crate::question::Names;

pub const SCHEMA: &str = include_str!("../schema.cedarschema");

/// File names, and what they hold.
pub const DEFAULT_POLICY: &[(&str, &str)] = &[
    ("care.cedar", include_str!("../policy/care.cedar")),
    ("contract.cedar", include_str!("../policy/contract.cedar")),
    ("delegation.cedar", include_str!("../policy/delegation.cedar")),
    ("department.cedar", include_str!("../policy/department.cedar")),
    ("exceptions.cedar", include_str!("../policy/exceptions.cedar")),
    ("gp.cedar", include_str!("../policy/gp.cedar")),
    ("overrule.cedar", include_str!("../policy/overrule.cedar")),
    ("peers.cedar", include_str!("../policy/peers.cedar")),
    ("treatment.cedar", include_str!("../policy/treatment.cedar")),
    ("ward.cedar", include_str!("../policy/ward.cedar")),
    ("will.cedar", include_str!("../policy/will.cedar")),
];

/// Cedar recurses over an expression, so depth must be bounded before the stack is.
const MAX_DEPTH: usize = 64;

pub struct Policy {
    pub(crate) set: PolicySet,
    /// A rule's name is its `@id`, or else that of its file.
    rules: HashMap<PolicyId, String>,
    pub(crate) names: Names,
    /// What it has answered, by the digest of the question.
    pub(crate) answers: Mutex<HashMap<[u8; 32], Verdict>>,
    digest: String,
    warnings: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", path.display())]
pub struct PolicyError {
    path: PathBuf,
    problem: String,
    excerpt: String,
    /// The files could not be read, which may pass. Any other fault lasts until they are edited.
    is_unreadable: bool,
}

impl Policy {
    pub fn watch(folder: PathBuf) -> Result<Watched<Self>, PolicyError> {
        // Deleting the last file must end its rules like any other's, and not leave them in force.
        let paths = vec![folder.clone()];
        let load = move |in_force: Option<&Self>| {
            let policy =
                if in_force.is_some() { Self::read_any(&folder) } else { Self::read(&folder) }?;
            policy
                .warnings()
                .iter()
                .for_each(|warning| tracing::warn!(warning, "check the policy"));
            Ok(policy)
        };
        Watched::retrying_if(paths, load, |error: &PolicyError| error.is_unreadable)
    }

    /// Reads every `.cedar` file. One fault, or no policy at all, refuses the whole folder.
    pub fn read(folder: &Path) -> Result<Self, PolicyError> {
        let policy = Self::read_any(folder)?;
        if policy.rules.is_empty() {
            return Err(fault(folder, "there is no policy here; restore the .cedar files"));
        }
        Ok(policy)
    }

    /// Like [`Self::read`], but a folder without rules is a policy that permits nothing.
    pub fn read_any(folder: &Path) -> Result<Self, PolicyError> {
        let listed =
            fs::read_dir(folder).and_then(|files| files.map(|it| Ok(it?.path())).collect());
        let mut paths: Vec<PathBuf> = listed.map_err(|cause| unreadable(folder, &cause))?;
        // Editors keep their locks and drafts in hidden files.
        paths.retain(|path| {
            path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("cedar"))
                && !name(path).starts_with('.')
        });
        paths.sort();
        // All are read before any is parsed, so that retrying an unreadable one costs little.
        let texts: Vec<_> = paths.iter().map(|path| read_text(path)).collect::<Result<_, _>>()?;

        let (schema, _) = Schema::from_cedarschema_str(SCHEMA).map_err(|it| fault(folder, it))?;
        let validator = Validator::new(schema);
        let names = Names::new().map_err(|cause| fault(folder, cause))?;
        let (set, rules, answers, digest, warnings) = Default::default();
        let mut policy = Self { set, rules, names, answers, digest, warnings };
        let mut digest = Sha256::new();
        for (path, text) in paths.into_iter().zip(texts) {
            digest.update(format!("{} {}\n{text}", name(&path), text.len()));
            policy.add(&path, &text, &validator)?;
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

    /// What is valid, and yet hardly meant.
    pub fn warnings(&self) -> Vec<String> {
        let has = |effect, action: &str, words| {
            self.set.policies().any(|rule| {
                let covers = match rule.action_constraint() {
                    ActionConstraint::Any => true,
                    ActionConstraint::Eq(one) => one.id().unescaped() == action,
                    ActionConstraint::In(all) => all.iter().any(|it| it.id().unescaped() == action),
                };
                covers && rule.effect() == effect && rule.to_string().contains(words)
            })
        };
        let expected = [
            (Effect::Forbid, "read", ".blocked", "no rule honours patients' blocks on records"),
            (Effect::Forbid, "ask", ".blocked", "no rule keeps a query from a blocked peer"),
            (Effect::Forbid, "read", ".consentRequired", "no rule honours `require_consent`"),
            (Effect::Permit, "ask", "", "no rule permits `ask`, so no peer is ever asked"),
        ];
        let lacking =
            expected.into_iter().filter(|&(effect, action, words, _)| !has(effect, action, words));
        self.warnings.iter().cloned().chain(lacking.map(|(.., warning)| warning.into())).collect()
    }

    pub(crate) fn rule_name<'a>(&'a self, id: &'a PolicyId) -> &'a str {
        self.rules.get(id).map_or(id.as_ref(), String::as_str)
    }

    fn add(&mut self, path: &Path, text: &str, validator: &Validator) -> Result<(), PolicyError> {
        let parsed = PolicySet::from_str_with_depth_limit(text, MAX_DEPTH);
        let parsed = parsed.map_err(|errors| located(path, text, &errors))?;
        if parsed.templates().next().is_some() {
            return Err(fault(path, "a template would never be linked; write it as a policy"));
        }
        let validation = validator.validate(&parsed, ValidationMode::Strict);
        if let Some(error) = validation.validation_errors().next() {
            return Err(located(path, text, error));
        }
        let warnings = validation.validation_warnings();
        self.warnings.extend(warnings.map(|it| located(path, text, it).to_string()));
        for policy in parsed.policies() {
            let id = PolicyId::new(format!("{}: {}", path.display(), policy.id()));
            let rule = policy.annotation("id").filter(|id| !id.is_empty());
            self.rules.insert(id.clone(), rule.map_or_else(|| name(path), String::from));
            self.set.add(policy.new_id(id)).map_err(|error| fault(path, error))?;
        }
        Ok(())
    }
}

impl PolicyError {
    /// Further lines that show the faulty one and point into it, if the fault has a place.
    pub fn excerpt(&self) -> &str {
        &self.excerpt
    }
}

/// No code page is guessed: a misread name would make a forbid miss.
fn read_text(path: &Path) -> Result<String, PolicyError> {
    let bytes = fs::read(path).map_err(|cause| unreadable(path, &cause))?;
    let (text, _, malformed) = encoding_rs::UTF_8.decode(&bytes);
    if malformed {
        let lines = text.chars().take_while(|&c| c != char::REPLACEMENT_CHARACTER);
        let line = lines.filter(|&c| c == '\n').count() + 1;
        return Err(fault(
            path,
            format!("line {line}: this is not Unicode; save the file as UTF-8"),
        ));
    }
    Ok(text.into_owned())
}

fn located(path: &Path, text: &str, error: &dyn Diagnostic) -> PolicyError {
    let label = error.labels().and_then(|mut labels| labels.next());
    let hint = error.help().map(|help| help.to_string());
    let hint = hint.or_else(|| label.as_ref()?.label().map(String::from));
    let problem = format!("{error}{}", hint.map(|hint| format!("; {hint}")).unwrap_or_default());
    let place = label.and_then(|it| Some((text.split_at_checked(it.offset())?, it.len())));
    let Some(((before, after), length)) = place else { return fault(path, problem) };
    let (left, right) = (before.rsplit('\n').next(), after.lines().next());
    let [left, right] =
        [left, right].map(|it| it.unwrap_or_default().replace(char::is_control, " "));
    let (indent, marks) = (left.chars().count(), length.min(right.chars().count()).max(1));
    PolicyError {
        excerpt: format!("\n  | {left}{right}\n  | {}{}", " ".repeat(indent), "^".repeat(marks)),
        ..fault(path, format!("line {}: {problem}", before.matches('\n').count() + 1))
    }
}

fn name(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().into()
}

fn fault(path: &Path, problem: impl ToString) -> PolicyError {
    let (path, problem) = (path.into(), problem.to_string());
    PolicyError { path, problem, excerpt: String::new(), is_unreadable: false }
}

fn unreadable(path: &Path, cause: &io::Error) -> PolicyError {
    PolicyError { is_unreadable: true, ..fault(path, cause) }
}
