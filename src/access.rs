//! For whoever answers for access.

use anyhow::Result;
use hospes_crypto::Kind;
use hospes_federation::Clock;
use hospes_member::{Home, Operator, person_ids};
use hospes_pdp::{Holding, Inspector, Policy, Reach};
use hospes_store::{ExceptionKind, Review};
use jiff::Timestamp;

use crate::Folder;
use crate::console::{inert, print, tell};
use crate::report::{View, list, time};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Who may open this patient's records here, without an overrule
    Patient {
        /// A global ID, or a local ID of this member
        patient: String,
        #[command(flatten)]
        view: View,
    },
    /// This user's posts and rights, and whose records they may open here
    User {
        user: String,
        #[command(flatten)]
        view: View,
    },
    /// Who holds a right to an exception
    Rights(View),
    /// Who holds roles or rights that hospes.toml declares dangerous together
    Dangerous(View),
    /// The posts and rights that are due for review
    Due {
        /// Those that are not yet due too
        #[arg(long)]
        all: bool,
        #[command(flatten)]
        view: View,
    },
    /// Record that a user's posts and rights were reviewed, and stand
    Confirm(Reviewed),
    /// Record that they were reviewed, and end them at once
    Revoke(Reviewed),
    /// The contracts with peers
    Contracts(View),
    /// End a contract now
    EndContract { contract: String },
}

#[derive(clap::Args)]
pub(crate) struct Reviewed {
    user: String,
    /// Only the posts with this role
    #[arg(long)]
    role: Option<String>,
    /// Only this right: opening, emergency or overrule
    #[arg(long, value_parser = right)]
    right: Option<ExceptionKind>,
}

impl Command {
    pub(crate) async fn run(self, folder: &Folder) -> Result<()> {
        let (home, operator) = folder.operate().await?;
        let settings = home.config().import_settings()?;
        let open = async |report: &str, view: &View, about: Option<(&'static str, String)>| {
            let at = view.at(&settings)?;
            let details = [("report", report.into()), ("at", at.to_string())];
            operator.record_act("report", details.into_iter().chain(about)).await?;
            anyhow::Ok((home.inspector(Policy::read(&home.policy_folder())?)?, at))
        };
        match self {
            Self::Patient { patient, view } => {
                let ids = || person_ids(&mut operator.clone(), &settings, Kind::Patient, &patient);
                let ids = tokio::task::block_in_place(ids)?;
                let (inspector, at) =
                    open("patient", &view, Some(("patient", ids.active.to_string()))).await?;
                let cells = |it: &Reach| {
                    [it.member.clone(), it.who.clone(), list(&it.rules), list(&it.records)]
                };
                view.table(
                    &inspector.who_may_open(&ids, at)?,
                    ["member", "who", "rules", "records"],
                    cells,
                )
            }
            Self::User { user, view } => show_user(open("user", &view, None).await?, &user, &view),
            Self::Rights(view) => {
                let (inspector, at) = open("rights", &view, None).await?;
                if !inspector.settings.overrule_needs_right {
                    tell("note: the overrule needs no right here; see `overrule_needs_right`");
                }
                show_holdings(inspector.holdings(at)?, &view, |it| it.kind == "right")
            }
            Self::Due { all, view } => {
                let (inspector, at) = open("due", &view, None).await?;
                show_holdings(inspector.holdings(at)?, &view, |it| all || it.review_due <= at)
            }
            Self::Dangerous(view) => {
                let (inspector, at) = open("dangerous", &view, None).await?;
                if inspector.settings.dangerous_combinations.is_empty() {
                    tell("note: hospes.toml declares no `dangerous_combinations`");
                }
                let found = inspector.dangerous_combinations(at)?;
                view.table(&found, ["who", "holds"], |it| [it.who.clone(), list(&it.holds)])
            }
            Self::Contracts(view) => show_contracts(open("contracts", &view, None).await?, &view),
            Self::Confirm(reviewed) => reviewed.record(&home, &operator, false).await,
            Self::Revoke(reviewed) => reviewed.record(&home, &operator, true).await,
            Self::EndContract { contract } => {
                home.end_contract(&operator, &contract, Clock::REAL.now()).await?;
                tell("The contract has ended, and loading it again does not undo that.");
                Ok(())
            }
        }
    }
}

impl Reviewed {
    async fn record(self, home: &Home, operator: &Operator, revoked: bool) -> Result<()> {
        let role = hospes_tabular::cell::label(&self.role.unwrap_or_default());
        let review = Review { role, right: self.right, revoked, reviewer: operator.actor().into() };
        let count = home.review(operator, self.user.trim(), review, Clock::REAL.now()).await?;
        let outcome = if revoked { "Revoked" } else { "Confirmed" };
        tell(format_args!("{outcome} {count} post(s) and right(s)."));
        Ok(())
    }
}

fn right(name: &str) -> Result<ExceptionKind, &'static str> {
    ExceptionKind::named(name).ok_or("expected opening, emergency or overrule")
}

fn show_user((inspector, at): (Inspector, Timestamp), user: &str, view: &View) -> Result<()> {
    let able = inspector.abilities(user, at)?;
    if view.json {
        return Ok(print(serde_json::to_string(&able)?)?);
    }
    let lines = [
        ("posts", list(&able.posts)),
        ("rights", list(&able.rights)),
        ("acts for", list(&able.acts_for)),
    ];
    for (what, text) in lines {
        print(format_args!(
            "{what}: {}",
            if text.is_empty() { "none".into() } else { inert(&text) }
        ))?;
    }
    let cells = |it: &Reach| [it.patient.clone(), list(&it.rules), list(&it.records)];
    view.table(&able.patients, ["patient", "rules", "records"], cells)
}

fn show_holdings(
    mut all: Vec<Holding>,
    view: &View,
    keep: impl Fn(&Holding) -> bool,
) -> Result<()> {
    all.retain(keep);
    view.table(&all, ["who", "holds", "department", "end", "confirmed", "review due"], |it| {
        let who = format!("{}{}", it.who, if it.external { " (external)" } else { "" });
        let [end, confirmed, due] = [it.end, it.confirmed, Some(it.review_due)].map(time);
        [who, format!("{} {}", it.kind, it.name), it.department.clone(), end, confirmed, due]
    })
}

fn show_contracts((inspector, at): (Inspector, Timestamp), view: &View) -> Result<()> {
    let header =
        ["contract", "member", "state", "start", "end", "domains", "disciplines", "patient"];
    view.table(&inspector.contracts(at)?, header, |it| {
        let [start, end] = [Some(it.start), it.end].map(time);
        let (domains, disciplines) = (list(&it.domains), list(&it.disciplines));
        let patient = it.patient.clone().unwrap_or_else(|| "all".into());
        [
            it.contract.clone(),
            it.member.clone(),
            it.state.into(),
            start,
            end,
            domains,
            disciplines,
            patient,
        ]
    })
}
