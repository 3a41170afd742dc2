use serde_json::json;

use super::*;
use crate::support::federation::unhurried_plan;

#[tokio::test(flavor = "multi_thread")]
async fn a_date_stays_a_date_between_time_zones() {
    let mut plan = unhurried_plan(&["north", "south"]);
    plan.members[0].time_zone = "America/Los_Angeles".into();
    plan.members[1].time_zone = "Pacific/Auckland".into();
    let sandbox = Sandbox::start(plan).await.unwrap();
    admit(&sandbox, PATIENT).await;
    let cases = [
        ("2024-03-31", "2024-03-31", "2024-03-31T12:00:00Z"),
        ("2024-03", "2024-03", "2024-03-01T12:00:00Z"),
        ("2024", "2024", "2024-01-01T12:00:00Z"),
        ("2024-03-31T00:00:00+13:00", "", "2024-03-30T11:00:00Z"),
    ];
    let conditions = cases.iter().enumerate().map(|(number, (given, ..))| {
        json!({"resourceType": "Condition", "id": format!("c{number}"), "code": {"text": given},
            "subject": {"reference": "Patient/p"}, "onsetDateTime": given})
    });
    let rows = cases.map(|(given, ..)| format!("{given},{PATIENT},somatic,{given},{given}\n"));
    let table = format!("id,patient,domain,text,time\n{}", rows.concat());
    let export = references::export(conditions);
    load(&sandbox, "south", &[("records.csv", &table), ("all.ndjson", &export)]).await;

    let records = eva_reads(&sandbox, PATIENT, Page::default()).await;
    assert_eq!(records.len(), 2 * cases.len());
    for record in records {
        let Found { text, date, time, .. } = &record.found;
        assert!(cases.contains(&(text, date, time)), "{text} became {date} and {time}");
        assert!(record.content.is_empty() || record.resource()["onsetDateTime"] == *text);
    }
}
