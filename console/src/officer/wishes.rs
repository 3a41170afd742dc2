//! Recording and ending a patient's blocks and consents.

use hospes_proto::v1::{FactRow, Wish};
use jiff::Timestamp;
use maud::{Markup, html};
use serde::{Deserialize, Serialize};

use super::patient;
use crate::failure::{Reply, mistake};
use crate::patient::Patient;
use crate::view::form::{self, Field};
use crate::view::words::{capital, joined, moment};
use crate::view::{Tone, card, mistake_notice, notice, table, tag, text};
use crate::visit::Visit;

pub(super) const PATH: &str = "/patient/wishes";
pub(super) const END: &str = "/patient/wishes/end";
pub(super) const RESTORE: &str = "/patient/wishes/restore";

const BLOCKS: &str = "blocks";
const CONSENTS: &str = "consents";
/// The forms' fields are named as the columns of those two files are.
const COLUMNS: [&str; 8] =
    ["member", "practitioner", "department", "domain", "record", "emergency", "via", "end"];

#[derive(Serialize, Deserialize)]
struct Asked {
    patient: Patient,
    /// What has just been done.
    done: Option<String>,
}

/// One of the page's two forms.
struct WishForm<'a> {
    visit: &'a Visit,
    name: &'static str,
    peers: &'a [String],
}

pub(super) fn link(visit: &Visit, patient: &Patient) -> String {
    visit.link(PATH, &Asked { patient: patient.clone(), done: None })
}

pub(super) async fn show(visit: Visit) -> Reply {
    page(&visit, &visit.subject()?, None).await
}

pub(super) async fn record(visit: Visit) -> Reply {
    let (asked, form): (Asked, _) = (visit.subject()?, visit.form.get("form"));
    let cells = COLUMNS.map(|column| (column, visit.form.get(column))).into_iter();
    let cells = cells.filter(|(_, text)| !text.is_empty()).chain([("patient", &*asked.patient.id)]);
    let cells = cells.map(|(column, text)| (column.into(), text.into())).collect();
    let done = if form == BLOCKS { "The block is in force" } else { "The consent is in force" };
    match visit.session.record_wish(FactRow { form: form.into(), cells }).await {
        Ok(()) => visit.go_to(PATH, &Asked { done: Some(done.into()), ..asked }),
        Err(refusal) => page(&visit, &asked, Some(&mistake(refusal)?)).await,
    }
}

pub(super) async fn end(visit: Visit) -> Reply {
    let asked: Asked = visit.subject()?;
    match visit.session.end_wish(&asked.patient.id, visit.form.get("handle")).await {
        Ok(()) => visit.go_to(PATH, &Asked { done: Some("It has ended".into()), ..asked }),
        Err(refusal) => page(&visit, &asked, Some(&mistake(refusal)?)).await,
    }
}

pub(super) async fn restore(visit: Visit) -> Reply {
    let asked: Asked = visit.subject()?;
    match visit.session.restore_wish(&asked.patient.id, visit.form.get("handle")).await {
        Ok(()) => visit.go_to(PATH, &Asked { done: Some("It is back".into()), ..asked }),
        Err(refusal) => page(&visit, &asked, Some(&mistake(refusal)?)).await,
    }
}

async fn page(visit: &Visit, Asked { patient, done }: &Asked, mistake: Option<&str>) -> Reply {
    let (mut wishes, peers) =
        (visit.session.wishes(&patient.id).await?, visit.console.peers().await?);
    wishes.sort_by_key(|wish| !wish.in_force);
    let peers = peers.into_iter().filter(|it| it.allow.iter().any(|right| right == "query"));
    let peers: Vec<_> = peers.map(|peer| peer.name).collect();
    let [block, consent] = [BLOCKS, CONSENTS].map(|name| WishForm { visit, name, peers: &peers });
    let rows = html! { @for wish in &wishes { (row(visit, patient, wish)) } };
    let columns = ["Kind", "Who", "Records", "From", "Until", "State"].map(text);
    let action = link(visit, patient);
    let page = html! {
        (patient::top(visit, patient))
        (mistake_notice("Nothing was changed", mistake))
        @if let Some(done) = done { (notice(Tone::Good, done, "This counts from the next request.")) }
        (card("On record", "These bind this hospital only.", table("Blocks and consents", &columns, &rows)))
        .halves {
            (card(
                "Record a block",
                "It stops the requests that meet all that you fill in, and beats every rule.",
                form::post(visit, &action, &block.block()),
            ))
            (card(
                "Record a consent",
                "To one doctor, who may then read the records; or to sharing with a hospital.",
                form::post(visit, &action, &consent.consent()),
            ))
        }
    };
    visit.form_page("Blocks and consents", mistake, &page)
}

fn row(visit: &Visit, patient: &Patient, wish: &Wish) -> Markup {
    let FactRow { form, cells } = wish.row.clone().unwrap_or_default();
    let cell = |name: &str| cells.get(name).map_or("", String::as_str);
    let time = |name| cell(name).parse::<Timestamp>().ok();
    let member = if cell("member") == "*" { "every other hospital" } else { cell("member") };
    let who = joined([cell("practitioner"), cell("department"), member], " at ");
    let records = joined([cell("domain"), cell("record")], ", ");
    let is_over =
        wish.ended_by_hand || time("end").is_some_and(|end| end <= visit.console.node.now());
    let action = |path, [summary, effect, button]: [&str; 3]| {
        let fields = html! {
            input type="hidden" name="handle" value=(wish.handle);
            small { (effect) }
            button.quiet { (button) }
        };
        let link = visit.link(path, &Asked { patient: patient.clone(), done: None });
        html! { details { summary { (summary) } (form::post(visit, &link, &fields)) } }
    };
    html! {
        tr {
            td {
                strong { @if form == BLOCKS { "Block" } @else { "Consent" } }
                @if wish.recorded_by_hand { small { "Recorded by hand" } }
                @for source in &wish.sources {
                    small { @if source.is_empty() { "Loaded" } @else { "Loaded from " (source) } }
                }
            }
            td {
                @if who.is_empty() { "Everyone" } @else { (capital(&who)) }
                @if !cell("via").is_empty() { small { "Also from " (cell("via")) } }
                @if cell("emergency") == "yes" { small { "Except in an emergency" } }
            }
            td { @if records.is_empty() { "All" } @else { (capital(&records)) } }
            @for time in [time("start"), time("end")] {
                td { @match time { Some(it) => (moment(it, &visit.console.zone)), None => "No end" } }
            }
            td {
                @if is_over {
                    (tag(Tone::Plain, "Ended"))
                    @if wish.ended_by_hand {
                        (action(RESTORE, ["Bring back", "It then counts as if it had never stopped.", "Bring it back"]))
                    }
                } @else {
                    @if wish.in_force { (tag(Tone::Good, "In force")) } @else { (tag(Tone::Info, "To come")) }
                    (action(END, ["End", "This counts at once, and no load undoes it.", "End it now"]))
                }
            }
        }
    }
}

impl WishForm<'_> {
    fn block(&self) -> Markup {
        html! {
            input type="hidden" name="form" value=(self.name);
            (self.field("member", "Requests from").select(self.hospitals(&[("", "Anywhere"), ("*", "Every other hospital")])))
            .fields {
                (self.practitioner())
                (self.field("department", "Department").hint("A peer's is hospital/department.").input("text"))
            }
            .fields { (self.domain()) (self.field("record", "One record's id").input("text")) }
            (self.field("end", "Last day").hint("Leave it empty for no end.").input("date"))
            (form::checkbox("emergency", "yes", "An overrule or an emergency may break it", self.sent("emergency") == "yes"))
            .actions { button { "Record the block" } }
        }
    }

    fn consent(&self) -> Markup {
        html! {
            input type="hidden" name="form" value=(self.name);
            .fields {
                (self.practitioner())
                (self.field("via", "Who asks from").select(self.hospitals(&[("", "This hospital")])))
            }
            (self.field("member", "Or sharing with").select(self.hospitals(&[("", "No hospital"), ("*", "Every other hospital")])))
            (self.domain())
            (self.field("end", "Last day").hint("Leave it empty for no end.").input("date"))
            .actions { button { "Record the consent" } }
        }
    }

    fn practitioner(&self) -> Markup {
        self.field("practitioner", "Practitioner")
            .hint("A user name here, or their number.")
            .input("text")
    }

    /// A choice if the member has listed its domains, since a misspelt one protects nothing.
    fn domain(&self) -> Markup {
        let (field, listed) =
            (self.field("domain", "Domain"), &self.visit.console.config().access.domains);
        match listed.is_empty() {
            true => field.hint("Exactly as records have it. Empty for all.").input("text"),
            false => field
                .select([("", "All")].into_iter().chain(listed.iter().map(|it| (&**it, &**it)))),
        }
    }

    fn hospitals<'a>(&'a self, first: &[(&'a str, &'a str)]) -> Vec<(&'a str, &'a str)> {
        first.iter().copied().chain(self.peers.iter().map(|peer| (&**peer, &**peer))).collect()
    }

    fn field(&self, name: &'static str, label: &'static str) -> Field<'_> {
        Field::new(name, label, self.sent(name)).of(self.name)
    }

    /// What was typed, if this form is coming back.
    fn sent(&self, field: &str) -> &str {
        if self.visit.form.has("form", self.name) { self.visit.form.get(field) } else { "" }
    }
}
