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
