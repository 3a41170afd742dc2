//! Running a folder's `queries.csv` on a federation made of its subfolders.

use std::fs;
use std::path::{Path, PathBuf};

use hospes_federation::{Clock, Limits};
use hospes_import::identifier::{self, Unreadable};
use hospes_member::Answer;
use hospes_proto::v1::ErrorReason;
use hospes_tabular::time::{Calendar, TimeError};
use hospes_tabular::{Cause, Options, Row, Table, cell};
use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::Serialize;

use crate::{Error, Plan, Sandbox};

/// The first of these that exists is read.
const QUERIES: [&str; 3] = ["queries.csv", "queries.xlsx", "queries.tsv"];
const REQUIRED: [&str; 4] = ["member", "user", "patient", "at"];

#[derive(Debug, Serialize)]
pub struct Outcome {
    /// Counted from 1.
    pub query: usize,
    pub signed_in: bool,
    pub records: Vec<Released>,
}

#[derive(Debug, Serialize)]
pub struct Released {
    pub member: String,
    pub id: String,
    pub rules: Vec<String>,
}

struct Query {
    line: u64,
    member: String,
    user: String,
    patient: String,
    at: Timestamp,
    overrule: String,
}

/// Gives `each` every query's outcome, in order.
pub async fn run_queries(
    data: &Path,
    each: impl FnMut(Outcome) -> std::io::Result<()>,
) -> Result<(), Error> {
    // A bad file is reported before any member is made.
    read_queries(&queries_file(data))?;
    let sandbox = Sandbox::of_folder(data, false).await?;
    sandbox.run_queries(data, each).await?;
    sandbox.finish().await;
    Ok(())
}

impl Sandbox {
    /// Like [`run_queries`], on members that are loaded already.
    pub async fn run_queries(
        &self,
        data: &Path,
        mut each: impl FnMut(Outcome) -> std::io::Result<()>,
    ) -> Result<(), Error> {
        let file = queries_file(data);
        for (index, query) in read_queries(&file)?.iter().enumerate() {
            let answer = ask(self, query).await.map_err(|error| {
                Error::demo(format!("{}, line {}: {error}", file.display(), query.line))
            })?;
            let signed_in = answer.is_some();
            let records = answer.into_iter().flat_map(|answer| answer.records);
            let records =
                records.map(|it| Released { member: it.member, id: it.id, rules: it.rules });
            each(Outcome { query: index + 1, signed_in, records: records.collect() })?;
        }
        Ok(())
    }

    /// A loaded member for each subfolder, and a mediator.
    pub async fn of_folder(data: &Path, watch_mediators: bool) -> Result<Self, Error> {
        let mut names = Vec::new();
        for entry in fs::read_dir(data)? {
            let entry = entry?;
            let name = entry.file_name().to_string_lossy().into_owned();
            if entry.path().is_dir() && !name.starts_with(['.', '_']) {
                names.push(name);
            }
        }
        if names.is_empty() {
            return Err(Error::demo(format!(
                "{} needs a subfolder for each member",
                data.display()
            )));
        }
        let mut free =
            ["mediator".into()].into_iter().chain((2..).map(|n| format!("mediator-{n}")));
        let mediator = free.find(|name| !names.contains(name)).unwrap_or_default();
        let hospitals: Vec<_> = names.iter().map(String::as_str).collect();
        let mut plan = Plan::new(&hospitals, &[&mediator], Clock::REAL.now())?;
        // Years of queries pass in seconds here, and rates keep real time.
        plan.members.iter_mut().for_each(|member| member.limits = Limits::without_rates());
        let sandbox = Self::start(Plan { watch_mediators, ..plan }).await?;
        for name in hospitals {
            if fs::read_dir(data.join(name))?.next().is_some() {
                sandbox.load(name, &data.join(name)).await?;
            }
        }
        Ok(sandbox)
    }
}

/// Nothing if the sign-in fails.
async fn ask(sandbox: &Sandbox, query: &Query) -> Result<Option<Answer>, Error> {
    use ErrorReason::{NotPossible, SignInFailed, SignInSlowed};
    sandbox.clock.set(query.at);
    // A user who is not on the staff gets no password, and still tries to sign in.
    let set =
        sandbox.operator(&query.member).await?.set_password(&query.user, sandbox.password()).await;
    if !matches!(&set, Err(hospes_member::Error::Refused(it)) if it.reason == NotPossible) {
        set?;
    }
    let terminal = sandbox.terminal(&query.member).await?;
    let session = match terminal.sign_in(&query.user, sandbox.password()).await {
        Err(refusal) if matches!(refusal.reason, SignInFailed | SignInSlowed) => return Ok(None),
        session => session?,
    };
    let answer = session.records(&query.patient, &query.overrule).await?;
    match answer.unreachable.first_key_value() {
        Some((peer, why)) => Err(Error::demo(format!("{peer} gave no answer: {why}"))),
        None => Ok(Some(answer)),
    }
}

fn queries_file(data: &Path) -> PathBuf {
    let present: Vec<_> = fs::read_dir(data).into_iter().flatten().flatten().collect();
    let find = |name| present.iter().find(|it| it.file_name().eq_ignore_ascii_case(name));
    let [usual, ..] = QUERIES;
    QUERIES.into_iter().find_map(find).map_or_else(|| data.join(usual), fs::DirEntry::path)
}

fn read_queries(path: &Path) -> Result<Vec<Query>, hospes_tabular::Error> {
    let open = || Table::open(path, &REQUIRED, &Options::default());
    let calendar =
        Calendar { date_order: open()?.date_order(&["at"]), ..Calendar::new(TimeZone::UTC) };
    let (mut table, mut row, mut queries) = (open()?, Row::default(), Vec::new());
    while table.read(&mut row)? {
        let invalid = |name: &str, why: String| {
            let error = hospes_tabular::Error::new(path.display(), Cause::Value(why));
            error.on_line(row.line()).in_column(name)
        };
        // `NULL` is no reason for an overrule.
        let optional = |name: &str| {
            let text = table.column(name)?.map(|column| table.cell(&row, &column)).transpose()?;
            Ok::<_, hospes_tabular::Error>(
                text.as_deref().and_then(cell::present).map(String::from),
            )
        };
        let required =
            |name| optional(name)?.ok_or_else(|| invalid(name, "a value is required".into()));
        let at = calendar.start(&required("at")?).map_err(|why| match why {
            // Their usual remedies are flags that the demo does not have.
            TimeError::AmbiguousOrder | TimeError::AmbiguousCentury => {
                invalid("at", "this date is ambiguous; write it as 2024-03-31 14:30".into())
            }
            why => invalid("at", why.to_string()),
        })?;
        let patient = required("patient")?;
        let patient = match identifier::restore(&patient, None) {
            Ok(restored) => restored,
            Err(why @ (Unreadable::Damaged(_) | Unreadable::TooShort(_))) => {
                return Err(invalid("patient", why.to_string()));
            }
            // It may be a local ID, or in the member's default scheme.
            Err(_) => patient,
        };
        queries.push(Query {
            line: row.line(),
            member: cell::label(&required("member")?),
            user: required("user")?,
            patient,
            at,
            overrule: optional("overrule")?.unwrap_or_default(),
        });
    }
    Ok(queries)
}
