//! For whoever looks after the rules that protect records by their content.

mod overview;

use std::path::{Path, PathBuf};

use anyhow::Result;
use hospes_import::sensitivity::{self, Rules};
use hospes_tabular::{Row, Table};
use serde::Serialize;
use serde_json::json;

use crate::Folder;
use crate::console::{inert, print, tell};
use crate::tables::Tables;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Count the FHIR records that the rules protect, by topic, rule and code
    Show {
        #[command(flatten)]
        draft: Draft,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Judge the stored FHIR records again, after the rules have changed
    Apply,
    /// Write the built-in rules to the member's folder sensitive/, for editing
    Init,
    /// Read the rules, and say what is wrong with them
    Check(Draft),
    /// Judge each row of a table that has the columns system, code and display
    Try {
        codes: PathBuf,
        #[command(flatten)]
        draft: Draft,
        #[command(flatten)]
        tables: Tables,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

#[derive(clap::Args)]
pub(crate) struct Draft {
    /// A folder of rule files to use in place of the member's [default: the member's, or with no
    /// --home the built-in rules]
    #[arg(long, value_name = "DIR")]
    rules: Option<PathBuf>,
}

/// A row of `try`. It has no topic if it is left open.
#[derive(Serialize)]
struct Judged {
    line: u64,
    code: String,
    topic: Option<String>,
    rule: Option<String>,
}

impl Command {
    pub(crate) async fn run(self, folder: &Folder) -> Result<()> {
        match self {
            Self::Show { draft, json } => show(folder, &draft, json).await,
            Self::Apply => apply(folder).await,
            Self::Init => init(folder).await,
            Self::Check(draft) => {
                let rules = draft.read(folder)?;
                let (count, digest) = (rules.rule_count(), rules.digest());
                let digest = String::from_iter(digest.map(|byte| format!("{byte:02x}")));
                Ok(print(format_args!("{count} rules can be read; their hash is {digest}"))?)
            }
            Self::Try { codes, draft, tables, json } => {
                try_codes(&codes, &tables, &draft.read(folder)?, json)
            }
        }
    }
}

impl Draft {
    fn read(&self, folder: &Folder) -> Result<Rules> {
        if let Some(path) = &self.rules {
            anyhow::ensure!(path.is_dir(), "{} is no folder", path.display());
            return Ok(Rules::read(path)?);
        }
        match folder.home.as_ref().map(|_| folder.open()).transpose()? {
            Some(home) if home.sensitivity_folder().exists() => {
                Ok(Rules::read(&home.sensitivity_folder())?)
            }
            Some(home) => Ok(home.sensitivity_rules()?),
            None => Ok(Rules::built_in()),
        }
    }
}

async fn show(folder: &Folder, draft: &Draft, json: bool) -> Result<()> {
    let (home, operator) = folder.operate().await?;
    let (rules, mut counter) = (draft.read(folder)?, overview::Counter::default());
    let applied = home.visit_protections((&operator, &rules), |it| counter.add(&it)).await?;
    let overview = counter.finish(applied);
    if json { print(serde_json::to_string(&overview)?) } else { overview.print() }?;
    if !applied && draft.rules.is_none() {
        tell(
            "warning: the records are still judged by earlier rules; run `hospes sensitive apply`",
        );
    }
    Ok(())
}

async fn apply(folder: &Folder) -> Result<()> {
    let (home, operator) = folder.operate().await?;
    let reports = home.apply_sensitivity_rules(&operator).await?;
    if reports.is_empty() {
        print("the records are judged by the present rules already")?;
    }
    for (source, report) in reports {
        report.notes.iter().for_each(|note| tell(format_args!("note: {note}")));
        print(format_args!("applied the rules to the source {source}\n{report}"))?;
    }
    Ok(())
}

async fn init(folder: &Folder) -> Result<()> {
    let home = folder.open_in_step().await?;
    let written = home.write_sensitivity_rules()?;
    home.sync().await?;
    written.iter().try_for_each(|path| print(path.display()))?;
    tell(match written.is_empty() {
        true => "The member has its own copy of every table already.",
        false => "Edit these, or add files beside them. Delete one to get the built-in table back.",
    });
    Ok(())
}

fn try_codes(path: &Path, tables: &Tables, rules: &Rules, json: bool) -> Result<()> {
    let mut table = Table::open(path, &["system", "code"], &tables.options())?;
    let mut row = Row::default();
    let columns = [table.column("system")?, table.column("code")?, table.column("display")?];
    while table.read(&mut row)? {
        let cells = columns.each_ref().map(|it| it.as_ref().map(|it| table.cell(&row, it)));
        let [system, code, display] = cells.map(Option::transpose);
        let (code, display) = (code?.unwrap_or_default(), display?.unwrap_or_default());
        let coding = json!({"system": system?, "code": code, "display": display});
        let condition = json!({"resourceType": "Condition", "code": {"coding": [coding]}});
        let finding = rules.judge(&sensitivity::codes(&condition));
        let (topic, rule) = finding.map(|it| (it.topic, it.rule)).unzip();
        let judged = Judged { line: row.line(), code: code.trim().into(), topic, rule };
        let named = format!("{} {}", judged.code, display.trim());
        print(match (json, judged.topic.as_ref().zip(judged.rule.as_ref())) {
            (true, _) => serde_json::to_string(&judged)?,
            (false, Some((topic, rule))) => inert(&format!("{topic:14} {} ({rule})", named.trim())),
            (false, None) => inert(&format!("{:14} {}", "open", named.trim())),
        })?;
    }
    Ok(())
}
