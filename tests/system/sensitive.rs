//! The commands for the rules that protect records by their content.

use std::fs;

use crate::support::cli::{Site, edit};

const CODES: &str = "system,code,display\n\
    http://snomed.info/sct,90560007,Gout\nhttp://hl7.org/fhir/sid/icd-10,B20,\n";

#[test]
fn the_rules_are_on_without_a_folder_and_can_be_written_out_and_edited() {
    let site = Site::new();
    site.init("north", &[]);
    fs::write(site.path("codes.csv"), CODES).unwrap();
    let run = |line: &str| site.run("north", &Vec::from_iter(line.split(' ')));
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
