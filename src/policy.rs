//! For whoever writes policy.

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};
use hospes_federation::Role;
use hospes_import::Settings;
use hospes_member::{Home, Scenario, Trial};
use hospes_pdp::{AccessSettings, Explanation, Finding, Policy};
use jiff::tz::TimeZone;

use crate::Folder;
use crate::console::{inert, print, tell};
use crate::report::{View, list};
use crate::tables::Tables;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Validate the policy against the schema, and print its hash
    Check(Draft),
    /// Run a file of cases, on the invented facts in its folder
    Test {
        cases: PathBuf,
        #[command(flatten)]
        draft: Draft,
        #[command(flatten)]
        tables: Tables,
    },
    /// Say why a request is permitted or denied, and which fact is missing. It releases nothing
    Explain(Box<Explain>),
    /// Print the schema: all that a policy can ask about
    Schema,
}

#[derive(clap::Args)]
pub(crate) struct Draft {
    /// A folder of Cedar files to use in place of the member's. With it, no --home is needed
    #[arg(long, value_name = "DIR")]
    policy: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(crate) struct Explain {
    /// One of the member's own staff
    #[arg(long, required_unless_present = "from")]
    user: Option<String>,
    /// A global ID, or a local ID of this member
    #[arg(long, value_name = "ID", required_unless_present = "application")]
    patient: Option<String>,
    /// Only this record of the patient's
    #[arg(long, value_name = "ID", requires = "patient")]
    record: Option<String>,
    /// In place of a patient
    #[arg(long, value_name = "NAME", conflicts_with = "patient")]
    application: Option<String>,
    #[arg(long)]
    purpose: Option<String>,
    /// Suppose an overrule
    #[arg(long, value_name = "REASON")]
    overrule: Option<String>,
    /// Suppose that the patient has been opened
    #[arg(long, value_name = "REASON")]
    opening: Option<String>,
    /// Suppose emergency access to the record
    #[arg(long, requires = "record")]
    emergency: bool,
    #[command(flatten)]
    draft: Draft,
    #[command(flatten)]
    view: View,
    #[command(flatten)]
    peer: Peer,
}

#[derive(clap::Args)]
#[command(next_help_heading = "A query from a peer, in place of --user")]
struct Peer {
    #[arg(long, value_name = "MEMBER", conflicts_with = "user", requires = "role")]
    from: Option<String>,
    #[arg(long, value_name = "ID", requires = "from")]
    practitioner: Option<String>,
    #[arg(long, requires = "from")]
    role: Option<String>,
    #[arg(long, requires = "from")]
    department: Option<String>,
    #[arg(long, requires = "from")]
    discipline: Option<String>,
    /// What the peer has of the patient: `stay`, `treatment`, or both
    #[arg(long, value_name = "WHAT,...", requires = "from")]
    vouches: Option<String>,
}

impl Command {
    pub(crate) async fn run(self, folder: &Folder) -> Result<()> {
        match self {
            Self::Check(draft) => check(draft.read(folder)?),
            Self::Test { cases, draft, tables } => test(&cases, &tables, draft.read(folder)?),
            Self::Explain(explain) => explain.run(folder).await,
            Self::Schema => Ok(print(hospes_pdp::SCHEMA.trim_end())?),
        }
    }
}

impl Draft {
    fn read(&self, folder: &Folder) -> Result<(Policy, Option<Home>)> {
        let (path, home) = match &self.policy {
            Some(path) => (path.clone(), folder.home.as_ref().map(|_| folder.open()).transpose()?),
            None => folder.open().map(|home| (home.policy_folder(), Some(home)))?,
        };
        Ok((Policy::read(&path).map_err(|error| anyhow!("{error}{}", error.excerpt()))?, home))
    }
}

fn check((policy, home): (Policy, Option<Home>)) -> Result<()> {
    policy.warnings().iter().for_each(|it| tell(format_args!("warning: {it}")));
    let (count, digest) = (policy.rule_count(), policy.digest());
    print(format_args!("{count} rules fit the schema; their hash is {digest}"))?;
    let Some(home) = home.filter(|home| home.config().has(Role::Idp)) else { return Ok(()) };
    for idle in home.inspector(policy)?.idle_blocks()? {
        tell(format_args!("warning: {idle}; check its spelling"));
    }
    Ok(())
}

fn test(cases: &Path, tables: &Tables, (policy, home): (Policy, Option<Home>)) -> Result<()> {
    let (access, settings) = match home {
        Some(home) => (home.config().access.clone(), home.config().import_settings()?),
        None => (AccessSettings::default(), Settings::new("here", TimeZone::UTC)),
    };
    let (results, notes) = Trial { policy, access, settings }.run(cases, tables.options())?;
    notes.iter().for_each(|note| tell(format_args!("note: {note}")));
    for case in &results {
        let name =
            if case.name.is_empty() { format!("line {}", case.line) } else { inert(&case.name) };
        if case.passed {
            print(format_args!("ok      {name}"))?;
        } else {
            print(format_args!(
                "FAILED  {name}: line {} expects {}",
                case.line,
                inert(&case.expected)
            ))?;
            show_finding(&case.finding, "        ")?;
        }
    }
    let failed = results.iter().filter(|case| !case.passed).count();
    ensure!(failed == 0, "{failed} of {} case(s) failed", results.len());
    Ok(print(format_args!("{} case(s) passed", results.len()))?)
}

impl Explain {
    async fn run(self, folder: &Folder) -> Result<()> {
        let (home, mut operator) = folder.operate().await?;
        let settings = home.config().import_settings()?;
        let inspector = home.inspector(self.draft.read(folder)?.0)?;
        let given = Option::unwrap_or_default;
        let scenario = Scenario {
            user: given(self.user),
            from: given(self.peer.from),
            practitioner: given(self.peer.practitioner),
            role: given(self.peer.role),
            department: given(self.peer.department),
            discipline: given(self.peer.discipline),
            vouches: given(self.peer.vouches),
            patient: given(self.patient),
            record: given(self.record),
            application: given(self.application),
            purpose: given(self.purpose),
            overrule: given(self.overrule),
            opening: given(self.opening),
            emergency: self.emergency,
        };
        let at = self.view.at(&settings)?;
        let question =
            tokio::task::block_in_place(|| scenario.question(at, &mut operator, &settings))?;
        let explanation = inspector.explain(&question)?;
        let patient = question.patient.map(|ids| ("patient", ids.active.to_string()));
        operator.record_act("explain", patient).await?;
        match self.view.json {
            true => Ok(print(serde_json::to_string(&explanation)?)?),
            false => show(&explanation),
        }
    }
}

fn show(explanation: &Explanation) -> Result<()> {
    let Explanation { policy, posts, relationships, notes, findings } = explanation;
    print(format_args!("policy: {policy}"))?;
    for (what, text) in [("posts", list(posts)), ("relationships", list(relationships))] {
        print(format_args!(
            "{what}: {}",
            if text.is_empty() { "none".into() } else { inert(&text) }
        ))?;
    }
    notes.iter().try_for_each(|note| print(format_args!("note: {note}")))?;
    findings.iter().try_for_each(|finding| show_finding(finding, ""))
}

fn show_finding(finding: &Finding, indent: &str) -> Result<()> {
    let Finding { kind, name, rules, exception, forbidden_by, unmet } = finding;
    let outcome = match (rules.is_empty(), forbidden_by.is_empty()) {
        (false, _) if *exception => format!("permitted as an exception, by {}", list(rules)),
        (false, _) => format!("permitted by {}", list(rules)),
        (true, false) => format!("denied by {}", list(forbidden_by)),
        (true, true) => "denied, since no rule permits it".into(),
    };
    print(inert(&format!("{indent}{kind} {name}: {outcome}")))?;
    for it in unmet {
        let why = it.missing.map_or_else(|| it.condition.clone(), String::from);
        print(inert(&format!("{indent}  {} needs {why}", it.rule)))?;
    }
    Ok(())
}
