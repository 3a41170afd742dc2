//! Runs the examples on the interfaces' pages against served members.
//!
//! In a `console` block, `$ ` starts a command, which goes on while its lines are indented by four
//! spaces. What follows is its output, in which `…` stands for anything and space does not count.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use hospes_demo::Sandbox;
use hospes_federation::Clock;

use crate::gateway::start_with_gateways;
use crate::support::example;
use crate::support::federation::unhurried_plan;

const MEMBERS: [&str; 3] = ["general", "practice", "psychiatric"];
const ROOT: &str = env!("CARGO_MANIFEST_DIR");
/// Printed after each command.
const END: char = '\u{1e}';

#[tokio::test(flavor = "multi_thread")]
async fn the_curl_examples_give_what_their_pages_show() {
    if runs("curl", &["--version"]) {
        check(&["linkage", "pixm", "gpas", "mii", "authzen"]).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_python_example_gives_what_its_page_shows() {
    if runs("curl", &["--version"])
        && runs("python3", &["-c", "import grpc_tools, grpc_reflection"])
    {
        check(&["grpc"]).await;
    }
}

fn runs(program: &str, args: &[&str]) -> bool {
    let ran = Command::new(program).args(args).output().is_ok_and(|it| it.status.success());
    hospes_testdata::available(ran, &format!("what `{program} {}` needs", args.join(" ")))
}

/// The gateway's page comes first, since it sets the variables that the others use.
async fn check(pages: &[&str]) {
    let read = |page| fs::read_to_string(format!("{ROOT}/docs/{page}.md")).unwrap();
    let pages: Vec<_> = ["gateway"].iter().chain(pages).map(read).collect();
    let sandbox =
        serve(&pages.iter().flat_map(|page| blocks(page, "toml")).collect::<String>()).await;
    let examples: Vec<_> = pages.iter().flat_map(|page| examples(page)).collect();
    let script = examples.iter().map(|(command, _)| format!("{command}\nprintf {END}\n"));
    // So that the pages' dates never pass.
    let script = script.collect::<String>().replace("--until 2030-", "--until 2930-");

    let folder = sandbox.home("general").unwrap().root().parent().unwrap();
    for shared in ["examples", "proto"] {
        std::os::unix::fs::symlink(Path::new(ROOT).join(shared), folder.join(shared)).unwrap();
    }
    let binaries = Path::new(env!("CARGO_BIN_EXE_hospes")).parent().unwrap().display();
    let mut bash = Command::new("bash");
    bash.args(["-e", "-o", "pipefail", "-c", &script]).current_dir(folder);
    bash.env("PATH", format!("{binaries}:{}", env::var("PATH").unwrap()));
    bash.envs(["no_proxy", "no_grpc_proxy"].map(|name| (name, "127.0.0.1")));
    let ran = tokio::task::spawn_blocking(move || bash.output()).await.unwrap().unwrap();
    let (out, err) = (String::from_utf8_lossy(&ran.stdout), String::from_utf8_lossy(&ran.stderr));
    assert!(ran.status.success(), "{out}\n{err}");

    assert_eq!(out.matches(END).count(), examples.len());
    for (number, ((command, shown), given)) in examples.iter().zip(out.split(END)).enumerate() {
        assert!(fits(shown, given), "{command}\nshown: {shown}\ngiven: {given}\n{err}");
        if let Some(kept) = env::var_os("HOSPES_FHIR_REPLIES")
            && given.starts_with(r#"{"resourceType""#)
        {
            fs::write(Path::new(&kept).join(format!("page-{number}.json")), given).unwrap();
        }
    }
}

async fn serve(settings: &str) -> Sandbox {
    let mut plan = unhurried_plan(&MEMBERS);
    plan.time = Clock::REAL.now();
    let table: toml::Table = settings.parse().unwrap();
    plan.members[0].gateway = table.get("gateway").map(|it| it.clone().try_into().unwrap());
    let sandbox = start_with_gateways(plan).await;
    for member in MEMBERS {
        sandbox.load(member, example(member).as_ref()).await.unwrap();
    }
    sandbox
}

fn blocks<'a>(page: &'a str, language: &str) -> impl Iterator<Item = &'a str> {
    page.split("```").skip(1).step_by(2).filter_map(move |block| block.strip_prefix(language))
}

/// Each command, and the output that the page shows for it.
fn examples(page: &str) -> Vec<(String, String)> {
    let mut examples = Vec::<(String, String)>::new();
    for line in blocks(page, "console").flat_map(str::lines) {
        match (line.strip_prefix("$ "), examples.last_mut()) {
            (Some(command), _) => examples.push((command.into(), String::new())),
            (None, Some((command, output))) if output.is_empty() && line.starts_with("    ") => {
                command.extend(["\n", line]);
            }
            (None, Some((_, output))) => output.push_str(line),
            (None, None) => {}
        }
    }
    assert!(!examples.is_empty(), "a page has no example");
    examples
}

fn fits(shown: &str, given: &str) -> bool {
    let [shown, given] =
        [shown, given].map(|it| format!("^{}$", it.replace(char::is_whitespace, "")));
    let after = |rest: &'_ str, part| Some(rest.split_once(part)?.1.to_owned());
    shown
        .split('…')
        .try_fold(given, |rest, part| after(&rest, part))
        .is_some_and(|it| it.is_empty())
}
