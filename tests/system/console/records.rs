use hospes_audit::Event;
use jiff::SignedDuration;

use super::*;
use crate::support::federation::entries;

const MARKUP: &str = "<img src=x onerror=alert(1)>";
const ESCAPED: &str = "&lt;img src=x onerror=alert(1)&gt;";

/// The ids of the records in each of a member's decisions.
async fn opened(sandbox: &Sandbox, member: &str) -> Vec<Vec<String>> {
    let decisions = entries(sandbox, member, Event::Decision).await.into_iter();
    decisions.map(|it| it.opened.into_iter().map(|record| record.id).collect()).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_peers_text_stays_text_and_its_file_is_only_ever_a_download() {
    let member = Member::start().await;
    let records = format!(
        "id,patient,domain,category,text,file\ns5,{PATIENT},somatic,{MARKUP},{MARKUP},page.html\n"
    );
    let content = MARKUP.repeat(30_000);
    load(&member.sandbox, "south", &[("records.csv", &records), ("page.html", &content)]).await;
    let mut ann = member.browser_of("ann").await;
    let timeline = ann.timeline().await;
    timeline.shows(ESCAPED).lacks("<img src=x").shows("4 records from 2 hospitals");
    timeline.lacks("patient-one").lacks("P101-");

    let link = &timeline.links("/records/download")[0];
    let file = ann.get(link).await;
    assert!(file.body == content);
    assert_eq!(file.header("content-type"), "application/octet-stream");
    assert_eq!(file.header("content-disposition"), r#"attachment; filename="record.bin""#);
    assert!(file.header("content-security-policy").ends_with("sandbox"));
    assert_eq!(opened(&member.sandbox, "south").await, [vec!["s1", "s2", "s5"], vec!["s5"]]);
    assert_eq!(opened(&member.sandbox, "north").await, [vec!["n1"], vec![]]);

    assert_eq!(member.browser_of("ann").await.get(link).await.status, 410);
    let block = format!("patient,record,start\n{PATIENT},s5,2025-01-01\n");
    load(&member.sandbox, "south", &[("blocks.csv", &block)]).await;
    ann.get(link).await.shows("The record was not released");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_overrule_needs_its_reason_runs_out_and_stays_text_for_its_reviewer() {
    let member = Member::start().await;
    let records = format!("id,patient,domain,text\nn2,{PATIENT},psychiatric,Protected\n");
    load(&member.sandbox, "north", &[("records.csv", &records)]).await;
    let mut ann = member.browser_of("ann").await;
    let form = &ann.timeline().await.lacks("Protected").links("/records/overrule")[0];
    assert_eq!(ann.post(form, "reason=+too+short+").await.shows("Nothing was opened").status, 400);

    let link = ann.post(form, &format!("reason={MARKUP}")).await.header("location").to_owned();
    member.sandbox.clock.advance(SignedDuration::from_secs(899));
    ann.get(&link).await.shows("Protected").shows(ESCAPED);
    member.sandbox.clock.advance(SignedDuration::from_secs(1));
    ann.get(&link).await.lacks("Protected").shows("Your overrule has run out");

    let mut pia = member.browser_of("pia").await;
    let report = pia.submit("/patient", &format!("patient={PATIENT}")).await;
    let exceptions = pia.get("/exceptions").await;
    for page in [report, exceptions, pia.get("/queue").await, pia.get("/log").await] {
        page.shows(ESCAPED).lacks("<img src=x").lacks("<b>").lacks("Protected").lacks("P101-");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn only_the_chosen_peers_are_asked_and_a_silent_one_is_named() {
    let mut member = Member::start().await;
    let mut ann = member.browser_of("ann").await;
    let alone = ann.submit("/records", &format!("patient={PATIENT}")).await;
    alone.shows("1 record from 1 hospital").shows("Not asked");
    assert!(opened(&member.sandbox, "south").await.is_empty());

    let own_number = ann.submit("/records", "patient=text:4711&peer=south").await;
    own_number.shows("Peers were not asked").shows("Not asked");

    member.sandbox.stop("south").await.unwrap();
    ann.timeline().await.shows("South did not answer").shows("1 record from 1 hospital");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_long_history_comes_in_parts() {
    let member = Member::start().await;
    let rows = (0..500).map(|number| format!("m{number:03},{PATIENT},somatic\n"));
    let records = format!("id,patient,domain\n{}", String::from_iter(rows));
    load(&member.sandbox, "north", &[("records.csv", &records)]).await;
    let mut ann = member.browser_of("ann").await;
    let first = ann.timeline().await;
    let next = &first.shows("502 records from 2 hospitals").links("/records/timeline")[0];
    ann.get(next).await.shows("1 record from 1 hospital").lacks("Show the next part");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_patient_with_the_longest_number_has_a_timeline_and_downloads() {
    let member = Member::start().await;
    let patient = format!("shared:{:0259}", 4711);
    let stays = format!("patient,department,start\n{patient},heart,2025-03-01\n");
    load(&member.sandbox, "north", &[("stays.csv", &stays)]).await;
    let records = format!("id,patient,domain,text,file\ns5,{patient},somatic,Fine,scan.txt\n");
    load(&member.sandbox, "south", &[("records.csv", &records), ("scan.txt", "a scan")]).await;
    let mut ann = member.browser_of("ann").await;
    let timeline = ann.submit("/records", &format!("patient={patient}&peer=south")).await;
    timeline.shows("Fine").shows("…4711").lacks("000004711");
    assert_eq!(ann.get(&timeline.links("/records/download")[0]).await.body, "a scan");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_day_a_month_and_a_year_are_shown_as_they_were_given() {
    let member = Member::start().await;
    let rows =
        ["2021-03-31", "2020-03", "2019"].map(|it| format!("s{it},{PATIENT},somatic,{it}\n"));
    let records = format!("id,patient,domain,time\n{}", rows.concat());
    load(&member.sandbox, "south", &[("records.csv", &records)]).await;
    let timeline = member.browser_of("ann").await.timeline().await;
    timeline.shows(">31 Mar 2021<").shows(">Mar 2020<").shows(">2019<").lacks("12:00");
}
