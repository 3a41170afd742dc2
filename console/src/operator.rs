//! An operator sees the state of the federation, and nothing of any patient.

use axum::Router;
use axum::routing::get;
use futures_util::future::join_all;
use hospes_federation::{CERTIFICATE_LIFETIME, Clock, MemberName, Node, Role};
use hospes_member::health;
use hospes_proto::v1::{
    DescribeMemberRequest, DescribeMemberResponse, GrantState, JoinedMember, KeyVersion,
};
use jiff::Timestamp;
use jiff::tz::TimeZone;
use maud::{Markup, html};

use crate::failure::Reply;
use crate::view::words::{capital, counted, day, grouped};
use crate::view::{Tone, card, figures, heading, notice, number, table, tag, text};
use crate::visit::Visit;

const DAY_SECONDS: i64 = 24 * 60 * 60;

/// A member, and whether one of its roles is serving.
type Checked<'a> = (&'a JoinedMember, Result<(), String>);

pub(crate) fn routes() -> Router {
    Router::new().route("/federation", get(show))
}

async fn show(visit: Visit) -> Reply {
    let (console, zone) = (&visit.console, &visit.console.zone);
    let own = console.idp()?.describe_member(visit.request(DescribeMemberRequest {})?).await?;
    let (own, peers) = (own.into_inner(), console.peers().await?);
    let everyone = || own.member.iter().chain(&peers);
    let mediates =
        |it: &&JoinedMember| has(it, Role::Mediator) && it.allow.iter().any(|it| it == "mediate");
    let hospitals = everyone().filter(|it| has(it, Role::Idp));
    let (hospitals, mediators) = futures_util::join!(
        join_all(hospitals.map(|it| check(&console.node, it, false))),
        join_all(everyone().filter(mediates).map(|it| check(&console.node, it, true))),
    );

    let standing =
        own.grants.iter().filter(|it| grant_state(it, console.node.now()).0 == Tone::Good);
    let in_use = own.certificates.iter().filter(|it| !it.revoked);
    // A role's earlier certificates stay on the list until they expire.
    let renewal = in_use.clone().filter_map(|it| {
        let of_role = in_use.clone().filter(|other| other.role == it.role);
        of_role.map(|it| it.expires_unix_seconds).max()
    });
    let renewal = renewal.min().map_or(0, days_left).max(0).unsigned_abs();
    let page = html! {
        (heading("Federation", "Members, keys and grants. Change them with the hospes command.", ""))
        @if !mediators.is_empty() && mediators.iter().all(|(_, health)| health.is_err()) {
            (notice(Tone::Bad, "No mediator answers", "Until one does, peers get no records from here."))
        }
        (figures([
            ("Members", serving(&hospitals), "are serving".into()),
            ("Mediators", serving(&mediators), "are serving".into()),
            ("Certificates", counted(renewal, "day"), "until the first expires".into()),
            ("Grants", standing.count().to_string(), "in force".into()),
        ]))
        (card("Members", "What each may do here is this member's own choice.", members(&hospitals, zone)))
        (card("Mediators", "They carry translations and see no identifier. Any one will do.", members(&mediators, zone)))
        (card("Key versions", "The keys of this member's local IDs.", keys(&own.key_versions, zone)))
        (card("Certificates", "They renew themselves in the last third of their life.", certificates(&own, zone)))
        (card("Grants", "Who may translate this member's IDs in bulk.", grants(&own.grants, &visit)))
    };
    visit.page("Federation", &page)
}

async fn check<'a>(node: &Node, member: &'a JoinedMember, as_mediator: bool) -> Checked<'a> {
    let roles = match as_mediator {
        true => &[Role::Mediator][..],
        false => &[Role::Repository, Role::Idp],
    };
    let role = roles.iter().copied().find(|&role| has(member, role)).unwrap_or(Role::Idp);
    let result = async {
        let name: MemberName = member.name.parse().map_err(|why| format!("{why}"))?;
        let serving = health(node, &name.service(role)).await.map_err(|why| why.message)?;
        serving.then_some(()).ok_or_else(|| "it says that it could not answer a query".to_owned())
    };
    (member, result.await)
}

fn members(checked: &[Checked<'_>], zone: &TimeZone) -> Markup {
    let rows = html! {
        @for (member, health) in checked {
            tr {
                td { strong { (member.name) } small { (member.roles.join(", ")) } }
                td { @match health {
                    Ok(()) => (tag(Tone::Good, "Serving")),
                    Err(why) => { (tag(Tone::Bad, "No answer")) small { (why) } },
                } }
                td { span.tags { @for right in &member.allow { (tag(Tone::Plain, right)) } } }
                td { (expiry(member.authority_expires_unix_seconds, zone)) }
            }
        }
    };
    table("Members", &["Member", "State", "Allowed", "Its CA expires"].map(text), &rows)
}

fn keys(versions: &[KeyVersion], zone: &TimeZone) -> Markup {
    let rows = html! {
        @for key in versions {
            @let tone = match key.state.as_str() {
                "active" => Tone::Good,
                "staged" => Tone::Info,
                _ => Tone::Plain,
            };
            tr {
                td { strong { (key.context) } }
                td { (key.version) }
                td { (tag(tone, capital(&key.state))) }
                td { (key.suite) }
                td { (day_of(key.created_unix_seconds, zone)) }
                td.number { (grouped(key.people)) }
            }
        }
    };
    let [context, version, state, suite, made] =
        ["Context", "Version", "State", "Suite", "Made"].map(text);
    table("Key versions", &[context, version, state, suite, made, number("IDs stored")], &rows)
}

fn certificates(own: &DescribeMemberResponse, zone: &TimeZone) -> Markup {
    let rows = html! {
        @for it in &own.certificates {
            @let left = days_left(it.expires_unix_seconds);
            tr {
                td { strong { (it.role) } }
                td { code { (it.serial) } }
                td { (expiry(it.expires_unix_seconds, zone)) }
                td {
                    @if it.revoked { (tag(Tone::Plain, "Revoked")) }
                    @else if left < 0 { (tag(Tone::Bad, "Expired")) }
                    @else if left * 24 < CERTIFICATE_LIFETIME.as_hours() / 3 { (tag(Tone::Warn, "Due for renewal")) }
                    @else { (tag(Tone::Good, "Valid")) }
                }
            }
        }
    };
    table("Certificates", &["Role", "Serial number", "Expires", "State"].map(text), &rows)
}

fn grants(grants: &[GrantState], visit: &Visit) -> Markup {
    let rows = html! {
        @for grant in grants {
            @let (tone, state) = grant_state(grant, visit.console.node.now());
            tr {
                td {
                    strong { (grant.source_context) " to " (grant.target_context) }
                    small { "No. " (grant.number) ", " (grant.kind) " IDs" }
                }
                td { (grant.purpose) }
                td { (tag(tone, state)) }
                td { (day_of(grant.until_unix_seconds.saturating_sub(1), &visit.console.zone)) }
                td.number { (grouped(grant.used)) " of " (grouped(grant.budget)) }
            }
        }
    };
    let [grant, purpose, state, until] = ["Grant", "Purpose", "State", "Last day"].map(text);
    table("Grants", &[grant, purpose, state, until, number("Used")], &rows)
}

fn grant_state(grant: &GrantState, now: Timestamp) -> (Tone, &'static str) {
    match grant {
        it if it.revoked => (Tone::Plain, "Revoked"),
        it if it.until_unix_seconds <= now.as_second() => (Tone::Plain, "Ended"),
        it if it.used >= it.budget => (Tone::Warn, "Used up"),
        _ => (Tone::Good, "In force"),
    }
}

fn has(member: &JoinedMember, role: Role) -> bool {
    member.roles.iter().any(|it| it == role.as_str())
}

fn serving(checked: &[Checked<'_>]) -> String {
    format!("{} of {}", checked.iter().filter(|(_, it)| it.is_ok()).count(), checked.len())
}

fn expiry(unix_seconds: i64, zone: &TimeZone) -> Markup {
    let left = u64::try_from(days_left(unix_seconds));
    let left = left.map_or("expired".into(), |days| format!("in {}", counted(days, "day")));
    html! { (day_of(unix_seconds, zone)) " " small { (left) } }
}

/// Certificates keep real time.
fn days_left(unix_seconds: i64) -> i64 {
    unix_seconds.saturating_sub(Clock::REAL.now().as_second()).div_euclid(DAY_SECONDS)
}

fn day_of(unix_seconds: i64, zone: &TimeZone) -> Markup {
    Timestamp::from_second(unix_seconds).map(|time| day(time, zone)).unwrap_or_default()
}
