//! Every member's records on one line of time, and what may be missing from it.

use std::cmp::Reverse;

use hospes_audit::Flag;
use hospes_federation::limits::MIN_REASON_CHARS;
use hospes_proto::v1::Record;
use jiff::Timestamp;
use maud::{Markup, html};

use super::answer::{Answer, PAGE_RECORDS, Shown};
use super::download::{self, What};
use super::{FIND, OVERRULE, Question, TIMELINE};
use crate::failure::Reply;
use crate::view::form::{self, Field};
use crate::view::words::{capital, counted, day_month_or_year, joined, moment, sentence, size};
use crate::view::{Icon, Tone, card, empty, heading, notice, tag};
use crate::visit::Visit;

/// A longer text is folded away.
const OPEN_TEXT_BYTES: usize = 600;

struct Item<'a> {
    member: &'a str,
    shown: &'a Shown,
    previous: Option<&'a str>,
    time: Option<Timestamp>,
}

pub(super) async fn show(visit: Visit) -> Reply {
    let question: Question = visit.subject()?;
    let (hospitals, answer) = (visit.console.hospitals().await?, question.answer(&visit).await?);
    let items = newest_first(&answer);
    let sources = answer.records.values().filter(|records| !records.is_empty()).count();
    let lead = match items.len() {
        0 => "No records were released to you.".into(),
        count => format!(
            "{} from {}, newest first.",
            counted(count as u64, "record"),
            counted(sources as u64, "hospital")
        ),
    };
    let another = html! { a.button.quiet href=(FIND) { "Find another patient" } };
    let page = html! {
        (heading(&format!("Patient {}", question.patient.label), lead, another))
        (warnings(&visit, &question, &answer))
        .columns {
            @if items.is_empty() {
                .card { (empty(
                    "Nothing is open to you",
                    "There may be no records, or no rule may open them. Hospitals do not say which.",
                )) }
            } @else {
                ol.timeline aria-label="Records" { @for item in &items { (item.markup(&visit, &question)) } }
            }
            .stack {
                (card("Hospitals", "", members(&visit, &answer, &hospitals)))
                @if question.reason(&visit).is_none() { (overrule_form(&visit, &question)) }
            }
        }
    };
    visit.page("Records", &page)
}

pub(super) fn overrule_form(visit: &Visit, question: &Question) -> Markup {
    let hint = format!("At least {MIN_REASON_CHARS} characters. The patient may read it.");
    let reason = Field::new("reason", "Reason", visit.form.get("reason"));
    let fields = html! {
        (reason.hint(&hint).at_least(MIN_REASON_CHARS).textarea())
        button.grave { "Overrule and show records" }
    };
    card(
        "Need more for this patient's care?",
        "A physician can overrule the usual rules. A privacy officer reviews each overrule.",
        form::post(visit, &visit.link(OVERRULE, question), &fields),
    )
}

fn warnings(visit: &Visit, question: &Question, answer: &Answer) -> Markup {
    let is_full = |records: &Vec<Shown>| records.len() >= PAGE_RECORDS as usize;
    let next = answer.records.values().any(is_full).then(|| {
        let mut next = question.clone();
        let last = answer.records.iter().filter_map(|(member, it)| Some((member, it.last()?)));
        next.after.extend(last.map(|(member, last)| (member.clone(), last.id().into())));
        visit.link(TIMELINE, &next)
    });
    html! {
        @for member in answer.missing.keys() {
            (notice(Tone::Warn, &format!("{} did not answer", capital(member)), html! {
                "Its records are missing or incomplete. That does not mean that it has none. "
                a href=(visit.link(TIMELINE, question)) { "Ask again" }
            }))
        }
        @if let Some(reason) = question.reason(visit) {
            (notice(Tone::Info, "You asked for an overrule", html! {
                "Your reason, “" (reason) "”, is logged for review. "
                a href=(visit.link(TIMELINE, &Question { overrule: None, ..question.clone() })) {
                    "End the overrule"
                }
            }))
        } @else if question.overrule.is_some() {
            (notice(Tone::Info, "Your overrule has run out", "This page shows what the usual rules open."))
        }
        @for told in &answer.notices { (notice(Tone::Warn, &sentence(told), "")) }
        @if next.is_some() || !question.after.is_empty() {
            (notice(Tone::Warn, "This is a part of the records", html! {
                "A hospital sends " (PAGE_RECORDS) " at a time, and not by date. "
                @if let Some(next) = next { a href=(next) { "Show the next part" } }
            }))
        }
    }
}

fn members(visit: &Visit, answer: &Answer, peers: &[String]) -> Markup {
    let own = visit.console.member();
    let is_asked = |member: &str| answer.asked.iter().any(|it| it == member);
    html! {
        ul.list {
            @for member in [own].into_iter().chain(peers.iter().map(String::as_str)) {
                @let count = answer.records.get(member).map_or(0, Vec::len) as u64;
                @let missing = answer.missing.get(member);
                li title=[missing] {
                    span { (capital(member)) @if member == own { span.soft { " (here)" } } }
                    @if missing.is_some() { (tag(Tone::Warn, "No answer")) }
                    @else if count > 0 { (tag(Tone::Info, counted(count, "record"))) }
                    @else if member == own || is_asked(member) { (tag(Tone::Plain, "None released")) }
                    @else { (tag(Tone::Plain, "Not asked")) }
                }
            }
        }
    }
}

/// Those without a date come last.
fn newest_first(answer: &Answer) -> Vec<Item<'_>> {
    let mut items = Vec::new();
    for (member, records) in &answer.records {
        let before = [None].into_iter().chain(records.iter().map(|it| Some(it.id())));
        items.extend(records.iter().zip(before).map(|(shown, previous)| Item {
            member,
            shown,
            previous,
            time: shown.record.time.parse().ok(),
        }));
    }
    items.sort_by_key(|item| Reverse(item.time));
    items
}

impl Item<'_> {
    fn markup(&self, visit: &Visit, question: &Question) -> Markup {
        let Shown { record, is_cut } = self.shown;
        let labels = record.labels.clone().unwrap_or_default();
        let exceptions = [Flag::Overrule, Flag::Opening, Flag::Emergency].map(Flag::name);
        let is_exception = |rule: &String| exceptions.contains(&rule.as_str());
        let link =
            |what| download::link(visit, question, (self.member, &labels.id), self.previous, what);
        let text = html! {
            p.text { (record.text) @if *is_cut { "…" } }
            @if *is_cut { a.file href=(link(What::Text)) { (Icon::Download) "Download the whole text" } }
        };
        html! {
            li.by-exception[record.rules.iter().all(is_exception)] {
                p { @match (day_month_or_year(&record.date), self.time) {
                    (Some(date), _) => (date),
                    (None, Some(time)) => (moment(time, &visit.console.zone)),
                    (None, None) => "No date",
                } }
                article.card {
                    header {
                        h2 { @if labels.category.is_empty() { "Record" } @else { (capital(&labels.category)) } }
                        (tag(Tone::Info, html! { (Icon::Hospital) (capital(self.member)) }))
                    }
                    @if record.text.len() > OPEN_TEXT_BYTES {
                        details { summary { "Show the text" } (text) }
                    } @else if !record.text.is_empty() { (text) }
                    @if record.content_bytes > 0 {
                        a.file href=(link(What::File)) {
                            (Icon::Download) "Download the file (" (file_kind(record)) ")"
                        }
                    }
                    footer {
                        span { (capital(&joined([&*labels.department, &labels.domain], " · "))) }
                        span.tags {
                            span { "Opened by rule" }
                            @for rule in &record.rules {
                                (tag(if is_exception(rule) { Tone::Warn } else { Tone::Plain }, rule))
                            }
                        }
                    }
                }
            }
        }
    }
}

/// Such as "PDF, 12 kB".
fn file_kind(record: &Record) -> String {
    let kind = match download::extension(&record.content_type) {
        "bin" => record.content_type.clone(),
        known => known.to_uppercase(),
    };
    joined([&*kind, &size(record.content_bytes)], ", ")
}
