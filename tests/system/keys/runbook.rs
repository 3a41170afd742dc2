//! Runs every `sh` block of docs/runbook.md, in order, on a member that has a peer.

use std::env;
use std::fs;
use std::path::Path;
use std::process::Command;

use crate::support::cli::Site;
use crate::support::example;

const RUNBOOK: &str = include_str!("../../../docs/runbook.md");

#[test]
fn the_runbook_works_as_written() {
    let site = Site::new();
    site.general();
    site.init("psychiatric", &["--role", "idp,pdp,repository,mediator"]);
    site.run("psychiatric", &["load", &example("psychiatric")]).success();
    site.join_all(&["general", "psychiatric"], &["--allow", "mediate,query,ward,overrule"]);
    let mut servers = vec![site.serve("psychiatric", &[]), site.serve("general", &[])];
    let records = site.adams_gets("general");
    assert!(records.len() > 1);
    fs::write(site.path("old-ids.txt"), site.issue("general").success()).unwrap();

    let programs = Path::new(env!("CARGO_BIN_EXE_hospes")).parent().unwrap();
    let path = format!("{}:{}", programs.display(), env::var("PATH").unwrap());
    let blocks = RUNBOOK.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let mut id = String::new();
    for block in blocks {
        let restores = block.contains("hospes restore");
        if restores {
            // The machine is lost, and all that is left is its backup.
            id = site.issue("general").success();
            servers.pop();
            fs::remove_dir_all(site.path("general")).unwrap();
        }
        let mut shell = Command::new("sh");
        shell.args(["-ec", block]).current_dir(site.path(""));
        let output = shell.env("PATH", &path).env("HOSPES_HOME", "general").output().unwrap();
        assert!(output.status.success(), "{block}{}", String::from_utf8_lossy(&output.stderr));
        if restores {
            servers.push(site.serve("general", &[]));
        } else {
            assert_eq!(site.adams_gets("general"), records, "{block}");
        }
    }
    assert_eq!(site.issue("general").success(), id);
    assert!(fs::read_to_string(site.path("new-ids.txt")).unwrap().starts_with("P102-"));
}
