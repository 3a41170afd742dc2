//! Rows that a person writes, removes or restores. Only a write that opens something waits for a
//! load; the rest goes to the store's manual rows.

use hospes_audit::Entry;
use hospes_import::Row;
use hospes_proto::Refusal;
use hospes_proto::v1::{FactChange, FactRow};
use hospes_store::{Amendment, Detail, Fact, Snapshot, StoredFact};
use jiff::Timestamp;

use crate::facts::Facts;
use crate::will::describe;
use crate::{Idp, Keys};

const NOT_DELETED: &str = "the record opens to no one from now on, but a load kept its content from \
                           being deleted; run this again once the load has finished";
const NOT_STORED: &str =
    "the record's content was deleted; it returns with the next load that has it";

/// A change that is worked out, and not yet logged or written.
pub(crate) struct Plan {
    pub(crate) amendment: Amendment,
    pub(crate) entries: Vec<Entry>,
    pub(crate) done: Done,
}

pub(crate) struct Done {
    pub(crate) change: FactChange,
    /// What the person might expect, and has not happened.
    pub(crate) notices: Vec<String>,
}

impl Facts {
    pub(crate) async fn write(&self, entry: Entry, row: FactRow) -> Result<Done, Refusal> {
        let (this, given, begun) = (self.clone(), row.clone(), entry.clone());
        let plan = self.plan(move |idp, keys, facts| {
            let (row, entry) = this.read(keys, facts, &given, begun)?;
            let mut plan = Plan::new(Amendment::default(), FactChange::None);
            match row {
                Row::Fact { fact, key } => {
                    let [replaced, mut staying] = facts.editions(&fact, &key)?;
                    if fact.detail.kind().restricts() {
                        let now = idp.node.now();
                        plan = Plan::recording(facts, (&fact, &key), &replaced, (entry, now))?;
                    } else {
                        let (loaded, manual): (Vec<_>, _) =
                            replaced.into_iter().partition(|it| it.source().is_some());
                        staying.extend(manual);
                        plan = Plan::new(facts.admitting(&fact, &key)?, change(&fact, &loaded));
                    }
                    plan.done.notices = notices(&fact, &staying);
                }
                Row::Record { id, patient } => {
                    plan.amendment = facts.restoring_record(&id, patient)?;
                    if !plan.amendment.is_empty() {
                        plan.done.change = FactChange::Added;
                    }
                }
                Row::Tie => {}
            }
            Ok(plan)
        });
        let mut plan = plan.await?;
        // The row comes first, so that a failure between the two brings no older edition back.
        if plan.entries.is_empty() {
            let loaded = self.load_row(Some(entry), row, hospes_import::write_row).await?;
            if loaded == FactChange::Added || plan.done.change == FactChange::None {
                plan.done.change = loaded;
            }
        }
        self.carry_out(plan).await
    }

    pub(crate) async fn remove(&self, entry: Entry, row: FactRow) -> Result<Done, Refusal> {
        let (this, given) = (self.clone(), row.clone());
        let plan = self.plan(move |idp, keys, facts| {
            let (row, entry) = this.read(keys, facts, &given, entry)?;
            let (mut entries, mut has_content) = (Vec::new(), false);
            let amendment = match row {
                Row::Fact { fact, key } => {
                    let rows = facts.rows_named(&fact, &key)?;
                    entries = lifted("remove block", facts, &rows, (&entry, idp.node.now()))?;
                    facts.ending(&rows, None)?
                }
                Row::Record { id, patient } => match facts.stored_record(&id, patient)? {
                    // A derived record cannot be deleted, since its source's graph has it too.
                    Some((_, true)) if !facts.restoring_record(&id, patient)?.is_empty() => {
                        Amendment::default()
                    }
                    Some((identity, is_derived)) => {
                        has_content = !is_derived;
                        facts.removing_record(&id, identity)?
                    }
                    None => Amendment::default(),
                },
                Row::Tie => return Err(no_tie(&given, "undo a tie with `hospes patient unmerge`")),
            };
            let mut plan = Plan::unless_empty(amendment, FactChange::Removed, entry);
            plan.entries.extend(entries);
            Ok((plan, has_content))
        });
        let (plan, has_content) = plan.await?;
        let mut done = self.carry_out(plan).await?;
        if has_content && !self.delete_content(row).await {
            done.notices.push(NOT_DELETED.into());
        }
        Ok(done)
    }

    pub(crate) async fn restore(&self, entry: Entry, given: FactRow) -> Result<Done, Refusal> {
        let this = self.clone();
        let plan = self.plan(move |_, keys, facts| {
            let (row, entry) = this.read(keys, facts, &given, entry)?;
            let (amendment, is_gone) = match row {
                Row::Fact { fact, key } => {
                    (Amendment::restoring(&facts.rows_named(&fact, &key)?), false)
                }
                Row::Record { id, patient } => (
                    facts.restoring_record(&id, patient)?,
                    facts.stored_record(&id, patient)?.is_none(),
                ),
                Row::Tie => return Err(no_tie(&given, "tie it again with `hospes fact write`")),
            };
            let mut plan = Plan::unless_empty(amendment, FactChange::Added, entry);
            plan.done
                .notices
                .extend((is_gone && !plan.amendment.is_empty()).then(|| NOT_STORED.into()));
            Ok(plan)
        });
        self.carry_out(plan.await?).await
    }

    pub(crate) async fn plan<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Idp, &Keys, &Snapshot) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let idp = self.idp.clone();
        let planned = self.idp.store.task(move |store| {
            let keys = idp.keys.for_issuing(&idp.node.member().main_context())?;
            store.read(|facts| work(&idp, &keys, facts))
        });
        planned.await
    }

    /// The log comes first, so that no change outlives a failed log.
    pub(crate) async fn carry_out(&self, plan: Plan) -> Result<Done, Refusal> {
        let Plan { amendment, entries, done } = plan;
        self.idp.log.record_all(&entries).await?;
        self.idp.store.task(move |store| store.amend(&amendment)).await?;
        Ok(done)
    }

    /// Returns whether it could, without waiting for a load.
    async fn delete_content(&self, record: FactRow) -> bool {
        self.idp.store.task(|store| store.is_loading()).await.is_ok_and(|is_loading| !is_loading)
            && self.load_row(None, record, hospes_import::remove_row).await.is_ok()
    }
}

impl Plan {
    /// A fact that no load can touch takes the place of `replaced`.
    pub(crate) fn recording(
        facts: &Snapshot,
        (fact, key): (&Fact, &str),
        replaced: &[StoredFact],
        (entry, now): (Entry, Timestamp),
    ) -> Result<Self, Refusal> {
        let mut plan = Self::new(facts.recording((fact, key), replaced)?, change(fact, replaced));
        let mut differing = replaced.to_vec();
        differing.retain(|row| !row.fact.says_the_same_as(fact));
        let lifted = lifted("replace block", facts, &differing, (&entry, now))?;
        plan.entries.push(entry.with("change", plan.done.change.as_str_name()));
        plan.entries.extend(lifted);
        Ok(plan)
    }

    pub(crate) fn unless_empty(amendment: Amendment, change: FactChange, entry: Entry) -> Self {
        let change = if amendment.is_empty() { FactChange::None } else { change };
        let entries = vec![entry.with("change", change.as_str_name())];
        Self { entries, ..Self::new(amendment, change) }
    }

    fn new(amendment: Amendment, change: FactChange) -> Self {
        Self { amendment, entries: Vec::new(), done: Done { change, notices: Vec::new() } }
    }
}

/// Whether it counts at `now`, or will.
pub(crate) fn is_pending(row: &StoredFact, now: Timestamp) -> bool {
    let period = row.fact.period;
    !row.is_removed() && period.end.is_none_or(|end| period.start.max(now) < end)
}

/// What a person sees when a fact takes the place of these rows.
fn change(fact: &Fact, replaced: &[StoredFact]) -> FactChange {
    let mut counted = replaced.iter().filter(|row| !row.is_removed()).peekable();
    if counted.peek().is_none() {
        FactChange::Added
    } else if counted.all(|row| row.fact.says_the_same_as(fact)) {
        FactChange::None
    } else {
        FactChange::Replaced
    }
}

/// An entry for each block among these rows, with all that it said.
fn lifted(
    act: &str,
    facts: &Snapshot,
    rows: &[StoredFact],
    (entry, now): (&Entry, Timestamp),
) -> Result<Vec<Entry>, Refusal> {
    let mut entries = Vec::new();
    for row in rows.iter().filter(|it| matches!(it.fact.detail, Detail::Block(_))) {
        let mut lifted = Entry { patient: entry.patient, ..Entry::act(act, entry.actor.clone()) };
        lifted.details.extend(describe(facts, &row.fact)?.cells);
        if is_pending(row, now) && !entries.contains(&lifted) {
            entries.push(lifted);
        }
    }
    Ok(entries)
}

fn notices(written: &Fact, staying: &[StoredFact]) -> Vec<String> {
    let differing =
        staying.iter().filter(|it| !it.is_removed() && !it.fact.says_the_same_as(written));
    let notice = |row: &StoredFact| {
        let whose = match row.source() {
            None => "a privacy officer has recorded".into(),
            Some("") => "the default load's FHIR has".into(),
            Some(name) => format!("the source {name} has"),
        };
        format!(
            "{whose} another edition of this row, which still counts; `hospes fact remove` ends both"
        )
    };
    let mut notices: Vec<_> = differing.map(notice).collect();
    notices.dedup();
    notices
}

fn no_tie(row: &FactRow, remedy: &str) -> Refusal {
    Refusal::bad_request(format!("{}, column number: {remedy}", row.form))
}
