//! Two hospitals, a mediator and the echo, each a process of its own.

use std::net::TcpListener;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use hospes_member::Home;
use tempfile::TempDir;

use crate::echo;

pub(crate) const SOURCE: &str = "general";
pub(crate) const TARGET: &str = "psychiatric";
pub(crate) const MEDIATOR: &str = "hub";

pub(crate) struct Federation {
    processes: Vec<Child>,
    site: TempDir,
}

impl Federation {
    pub(crate) async fn start() -> Result<Self> {
        // On the build's disk, since /tmp may be memory, where a commit costs nothing.
        let site = TempDir::new_in(env!("CARGO_TARGET_TMPDIR"))?;
        let mut federation = Self { processes: Vec::new(), site };
        let hospital = "idp,pdp,repository";
        let members = [
            (SOURCE, hospital),
            (TARGET, hospital),
            (MEDIATOR, "mediator"),
            (echo::MEMBER, "mediator"),
        ];
        let free = |first: &u16| {
            (*first..first + 10).all(|it| TcpListener::bind(("127.0.0.1", it)).is_ok())
        };
        for ((member, roles), port) in
            members.into_iter().zip((7400..9000).step_by(10).filter(free))
        {
            let port = port.to_string();
            federation.run(
                member,
                &[
                    "init",
                    "--member",
                    member,
                    "--role",
                    roles,
                    "--port",
                    &port,
                    "--test-identifiers",
                ],
            )?;
        }
        let cards = members.map(|(member, _)| format!("{member}/card.toml"));
        for (member, _) in members {
            federation
                .run(member, &[&["join"][..], &cards.each_ref().map(String::as_str)].concat())?;
        }
        let example = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/hospitals").join(SOURCE);
        federation.run(SOURCE, &["load", &example.to_string_lossy()])?;

        for member in [SOURCE, TARGET, MEDIATOR] {
            let server =
                federation.command(member, &["serve"]).env("HOSPES_LOG", "error").spawn()?;
            federation.processes.push(server);
        }
        let mut echo = Command::new(std::env::current_exe()?);
        federation.processes.push(echo.env(echo::SITE_VARIABLE, federation.site.path()).spawn()?);
        for _ in 0..100 {
            tokio::time::sleep(Duration::from_millis(200)).await;
            let status = federation.home(TARGET)?.status(true).await?;
            if status
                .iter()
                .all(|(it, health)| it.member.as_str() == echo::MEMBER || *health == Ok(true))
            {
                return Ok(federation);
            }
        }
        None.context("the members did not start")
    }

    pub(crate) fn home(&self, member: &str) -> Result<Home> {
        Ok(Home::open(&self.site.path().join(member))?)
    }

    fn command(&self, member: &str, args: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_hospes"));
        command
            .current_dir(self.site.path())
            .args(["--home", member])
            .args(args)
            .stdin(Stdio::null());
        command
    }

    fn run(&self, member: &str, args: &[&str]) -> Result<()> {
        let output = self.command(member, args).output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Ok(())
    }
}

impl Drop for Federation {
    fn drop(&mut self) {
        for process in &mut self.processes {
            let _ = process.kill().and_then(|()| process.wait());
        }
    }
}
