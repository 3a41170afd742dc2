use std::fs;

use crate::support::cli::Site;
use crate::support::{example, files_under};

#[test]
fn the_outside_federation_gives_its_expected_answers() {
    let Some(data) = hospes_testdata::shared("federation") else { return };
    let out =
        Site::new().run("unused", &["demo", "--data", data.to_str().unwrap(), "--json"]).success();
    let expected = fs::read_to_string(data.join("expected.jsonl")).unwrap();
    for (got, expected) in out.lines().zip(expected.lines()) {
        assert_eq!(got, expected);
    }
    assert_eq!(out.len(), expected.len());
}

#[test]
fn the_story_is_told_on_one_screen_and_leaves_nothing_behind() {
    let site = Site::new();
    let output = site.command("unused", &["demo"]).env("TMPDIR", site.path("")).output().unwrap();
    let story = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success() && story.lines().count() <= 40, "{story}");
    for told in [
        "Lithium started          by rule: treatment",
        "identifiers found in those bytes: 0",
        "denied: no member released a record",
        r#""Dr Baker" of general opened f1 (overrule)"#,
        "not a valid local ID",
    ] {
        assert!(story.contains(told), "{told} is not in {story}");
    }
    assert!(!story.contains("therapy"));
    assert_eq!(files_under(&site.path("")), []);
}

#[test]
fn a_failed_sign_in_is_an_answer() {
    let out = Site::new().run("unused", &["demo", "--data", &example(""), "--json"]).success();
    let lines: Vec<_> = out.lines().collect();
    assert_eq!(lines[1], r#"{"query":2,"signed_in":true,"records":[]}"#);
    assert_eq!(lines[4], r#"{"query":5,"signed_in":false,"records":[]}"#);
}

#[test]
fn queries_are_read_as_a_spreadsheet_or_a_database_saves_them() {
    let (site, example) = (Site::new(), example(""));
    for (path, content) in files_under(example.as_ref()) {
        let copy = site.path("data").join(path.strip_prefix(&example).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::write(copy, content).unwrap();
    }
    let queries = "Member;User;Patient;At;Overrule\n\
        General; baker ;'us-ssn:999-40-1001;04/03/2025 10:00;NULL\n\
        general;baker;us-ssn:999-40-1001;31/03/2020 10:00;\n";
    fs::remove_file(site.path("data/queries.csv")).unwrap();
    fs::write(site.path("data/Queries.CSV"), queries).unwrap();
    let out = site.run("unused", &["demo", "--data", "data", "--json"]).success();
    assert_eq!(out.lines().next(), Some(r#"{"query":1,"signed_in":true,"records":[]}"#));
}
