//! The commands for the rules that protect records by their content.

use std::fs;

use serde_json::{Value, json};

use crate::support::cli::{PASSWORD, Ran, Site, edit, eventually};
use crate::support::write_files;

const GOUT: (&str, &str) = ("own.csv", "action,match,value\nprotect,words,gout\n");

const CODES: &str = "system,code,display\n\
    http://snomed.info/sct,90560007,Gout\nhttp://hl7.org/fhir/sid/icd-10,B20,\n";

#[test]
fn the_rules_are_on_without_a_folder_and_can_be_written_out_and_edited() {
    let site = Site::new();
    site.init("north", &[]);
    fs::write(site.path("codes.csv"), CODES).unwrap();
    let run = |line: &str| run(&site, line);
    let topics = || {
        let out = run("sensitive try codes.csv").success();
        Vec::from_iter(out.lines().map(|line| line.split(' ').next().unwrap().to_owned()))
    };
    assert_eq!(topics(), ["open", "hiv"]);

    let built_in = run("sensitive check").success();
    assert!(run("sensitive init").success().contains("hiv.csv"));
    assert_eq!(run("sensitive check").success(), built_in);

    let file = site.path("north/sensitive/hiv.csv");
    edit(&file, "protect,place,hiv", "protect,words,gout,\nprotect,place,hiv");
    assert_eq!(run("sensitive init").success(), "");
    assert_eq!(topics(), ["hiv", "hiv"]);
    edit(&file, "B20-B24", "B24-B20");
    run("sensitive check").fails_with("hiv.csv, line 2, column value");
}

/// A patient with a GP, and with gout, HIV twice, and a fall on a psychiatric ward.
fn loaded() -> Site {
    let subject = json!({"reference": "Patient/p"});
    let condition =
        |id, code| json!({"resourceType": "Condition", "id": id, "subject": subject, "code": code});
    let hiv = json!({"coding": [{"system": "http://hl7.org/fhir/sid/icd-10", "code": "B20"}]});
    let mut fall = condition("4", json!({"text": "Fall"}));
    fall["encounter"] = json!({"reference": "Encounter/e"});
    let export = [
        json!({"resourceType": "Patient", "id": "p", "identifier": [{"system": "urn:x", "value": "1"}]}),
        json!({"resourceType": "Encounter", "id": "e", "status": "finished", "subject": subject,
            "serviceType": {"text": "Psychiatry"}}),
        condition("1", json!({"text": "Gout of the butcher's toe"})),
        condition("2", hiv.clone()),
        condition("3", hiv),
        fall,
    ];
    let site = Site::new();
    site.init("north", &[]);
    let files = [
        ("export.ndjson", &*export.map(|it| format!("{it}\n")).concat()),
        ("staff.csv", "practitioner,role,start,user\ntext:d,gp,2020-01-01,diaz\n"),
        ("gps.csv", "patient,practitioner,start\ntext:1,text:d,2020-01-01\n"),
    ];
    write_files(&site.path("facts"), &files);
    run(&site, "load facts").success();
    site
}

fn run(site: &Site, line: &str) -> Ran {
    site.run("north", &Vec::from_iter(line.split(' ')))
}

#[test]
fn show_counts_by_topic_rule_and_code_and_an_edit_is_a_fault_until_it_is_applied() {
    let site = loaded();
    let show = || -> Value {
        serde_json::from_str(&run(&site, "sensitive show --json").success()).unwrap()
    };
    let doctor = || run(&site, "doctor --offline").out;
    let shown = show();
    assert_eq!(shown["domains"], json!({"psychiatric": 1, "restricted": 2, "somatic": 1}));
    let [hiv, ward] = [0, 1].map(|index| &shown["topics"][index]["rules"][0]);
    assert!(hiv["rule"].as_str().unwrap().starts_with("hiv.csv, line 2: icd-10 B20-B24"), "{hiv}");
    assert_eq!((&hiv["codes"][0]["code"], &hiv["codes"][0]["records"]), (&json!("B20"), &json!(2)));
    assert_eq!(
        (&ward["by"], &ward["codes"][0]["display"]),
        (&json!("place"), &json!("Psychiatry"))
    );
    assert!(shown["applied"] == true && !doctor().contains("sensitive"));

    write_files(&site.path("north/sensitive"), &[GOUT]);
    let ran = run(&site, "sensitive show");
    assert!(ran.out.contains("own.csv, line 2: words gout") && !ran.out.contains("butcher"));
    assert!(ran.err.contains("run `hospes sensitive apply`"));
    assert!(doctor().contains("hospes sensitive apply"));
    let applied = run(&site, "sensitive apply").success();
    let tally = applied.lines().find(|line| line.starts_with("records")).unwrap();
    assert_eq!(tally.split_whitespace().nth(2), Some("1"), "{applied}");
    assert!(show()["applied"] == true && !doctor().contains("sensitive"));
    assert!(run(&site, "sensitive apply").success().contains("already"));

    edit(&site.path("north/sensitive/own.csv"), "words", "wrods");
    run(&site, "sensitive apply").fails_with("own.csv, line 2");
    run(&site, "load facts").fails_with("own.csv, line 2");
    assert!(doctor().contains("own.csv, line 2"));
}

#[test]
fn a_served_member_applies_an_edit_by_itself() {
    let site = loaded();
    site.pipe("north", &["user", "password", "diaz"], PASSWORD).success();
    let server = site.serve("north", &[]);
    let is_somatic = || {
        let args = ["records", "--user", "diaz", "--patient", "text:1"];
        let out = site.pipe("north", &args, PASSWORD).success();
        out.lines().any(|line| line.contains("Gout") && line.contains("somatic"))
    };
    assert!(is_somatic());
    write_files(&site.path("north/sensitive"), &[GOUT]);
    eventually(|| server.log().contains("applied the rules"));
    assert!(!is_somatic());
}

#[test]
fn a_key_backup_keeps_the_rules() {
    let site = Site::new();
    site.init("north", &[]);
    write_files(&site.path("north/sensitive"), &[GOUT]);
    run(&site, "keys backup saved").success();
    let restore = ["keys", "restore", "saved", "--key-file", "north/secrets/idp/keyring.key"];
    site.run("again", &restore).success();
    assert_eq!(fs::read_to_string(site.path("again/sensitive/own.csv")).unwrap(), GOUT.1);
}
