//! Comparing this member's side of its exchanges with a peer's.

use anyhow::{Context, Result, ensure};
use hospes_audit::{Discrepancy, Mismatch, Reconciliation, Side};
use hospes_federation::{Clock, MemberName};
use hospes_tabular::time::Calendar;
use jiff::{SignedDuration, Timestamp};

use crate::Folder;
use crate::console::{print, tell};

const USUAL_PERIOD: SignedDuration = SignedDuration::from_hours(7 * 24);
/// Each day is a call, and an entry in both logs.
const LONGEST_PERIOD: SignedDuration = SignedDuration::from_hours(2 * 366 * 24);

/// List the exchanges with a peer that only one log has, or on which the two logs disagree
#[derive(clap::Args)]
pub(crate) struct Reconcile {
    peer: MemberName,
    /// A date or a time [default: a week before --until]
    #[arg(long, value_name = "TIME")]
    from: Option<String>,
    /// A time, or a date, which is included [default: now]
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// Print each as a JSON object
    #[arg(long)]
    json: bool,
}

impl Reconcile {
    pub(super) async fn run(self, folder: &Folder) -> Result<()> {
        let (home, operator) = folder.operate().await?;
        let (calendar, now) = (Calendar::new(home.config().zone()?), Clock::REAL.now());
        let until = self.until.map(|it| calendar.end(&it)).transpose();
        let until = until.context("cannot read --until")?.map_or(now, |until| until.min(now));
        let from = self.from.map(|it| calendar.start(&it)).transpose();
        let usual = until.checked_sub(USUAL_PERIOD).unwrap_or(Timestamp::MIN);
        let from = from.context("cannot read --from")?.unwrap_or(usual);
        ensure!(from < until, "--from must be in the past, and before --until");
        ensure!(
            until.duration_since(from) <= LONGEST_PERIOD,
            "reconcile at most two years at once"
        );

        let (mut agreed, mut harmless, mut serious) = (0, 0, 0);
        let show = |part: Reconciliation| {
            agreed += part.agreed;
            for found in part.discrepancies {
                *if found.harmless { &mut harmless } else { &mut serious } += 1;
                print(if self.json { serde_json::to_string(&found)? } else { describe(&found) })?;
            }
            anyhow::Ok(())
        };
        operator.reconcile(&self.peer, from..until, show).await?;
        tell(format_args!(
            "From {from:.0} until {until:.0}: {agreed} exchange(s) agree, {harmless} came to \
             nothing, {serious} differ."
        ));
        ensure!(serious == 0, "the two logs disagree; have both members run `hospes audit verify`");
        Ok(())
    }
}

fn describe(found: &Discrepancy) -> String {
    let Discrepancy { exchange, minute, mismatches, harmless, here, there } = found;
    let words = mismatches.iter().map(|mismatch| match mismatch {
        Mismatch::OnlyHere => "only here",
        Mismatch::OnlyThere => "only at the peer",
        Mismatch::Steps => "a step is missing",
        Mismatch::Statement => "another doctor or purpose",
        Mismatch::Reason => "another reason for the overrule",
        Mismatch::BatchSize => "another number of IDs",
        Mismatch::Records => "records came that their sender did not log",
    });
    let words: Vec<_> = words.chain(harmless.then_some("came to nothing")).collect();
    let sides = [("here", here), ("there", there)].into_iter();
    let sides = sides.filter_map(|(place, side)| Some(describe_side(place, side.as_ref()?)));
    format!("{minute} {exchange} {}{}", words.join(", "), sides.collect::<String>())
}

fn describe_side(place: &str, side: &Side) -> String {
    let steps = side.steps.iter().map(|step| format!(" {step:?}").to_lowercase());
    let entries = side.entries.iter().map(|entry| format!(" #{entry}"));
    let records = side.records.map(|count| format!(", {count} record(s)"));
    format!("; {place}:{}", steps.chain(entries).chain(records).collect::<String>())
}
