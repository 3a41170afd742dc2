//! Two hospitals, a mediator and the echo, each a process of its own.

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use hospes_federation::Limits;
use hospes_member::{Home, Operator, Session};
use tempfile::TempDir;
use tokio::sync::OnceCell;

use crate::{echo, population};

pub(crate) const SOURCE: &str = "general";
pub(crate) const TARGET: &str = "psychiatric";
pub(crate) const MEDIATOR: &str = "hub";

const PASSWORD: &str = "a benchmark's password";

pub(crate) struct Federation {
    pub(crate) patients: usize,
    sessions: OnceCell<Vec<Session>>,
    /// The mediator first.
    processes: Vec<Child>,
    site: TempDir,
}

impl Federation {
    pub(crate) async fn start(patients: usize) -> Result<Self> {
        eprintln!("loading two hospitals with {patients} patients");
        // On the build's disk, since /tmp may be memory, where a commit costs nothing.
        let site = TempDir::new_in(env!("CARGO_TARGET_TMPDIR"))?;
        let mut federation =
            Self { patients, sessions: OnceCell::new(), processes: Vec::new(), site };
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
        // The rates are still counted, but none is reached.
        for (member, _) in members {
            let mut config = federation.home(member)?.config().clone();
            config.limits = Limits::without_rates();
            let path = federation.site.path().join(member).join("hospes.toml");
            std::fs::write(path, config.to_toml()?)?;
        }
        let cards = members.map(|(member, _)| format!("{member}/card.toml"));
        for (member, _) in members {
            federation.run(
                member,
                &[
                    &["join", "--allow", "mediate,query,ward"][..],
                    &cards.each_ref().map(String::as_str),
                ]
                .concat(),
            )?;
        }
        std::thread::scope(|threads| {
            let federation = &federation;
            let loads = [SOURCE, TARGET].map(|member| {
                threads.spawn(move || {
                    let folder = federation.site.path().join(format!("{member}-facts"));
                    population::write(&folder, patients, member == SOURCE)?;
                    federation.run(member, &["load", &folder.to_string_lossy()])
                })
            });
            loads.into_iter().try_for_each(|load| load.join().ok().context("a load panicked")?)
        })?;

        for member in [MEDIATOR, SOURCE, TARGET] {
            let server =
                federation.command(member, &["serve"]).env("HOSPES_LOG", "error").spawn()?;
            federation.processes.push(server);
        }
        let mut echo = Command::new(std::env::current_exe()?);
        federation.processes.push(echo.env(echo::SITE_VARIABLE, federation.site.path()).spawn()?);
        for _ in 0..100 {
            tokio::time::sleep(Duration::from_millis(200)).await;
            let status = federation.home(TARGET)?.status(true).await?;
            if status.iter().all(|(it, health)| {
                it.member.as_str() == echo::MEMBER
                    || *health == Ok(hospes_member::Readiness::Serving)
            }) {
                return Ok(federation);
            }
        }
        None.context("the members did not start")
    }

    pub(crate) fn home(&self, member: &str) -> Result<Home> {
        Ok(Home::open(&self.site.path().join(member))?)
    }

    pub(crate) async fn operator(&self, member: &str) -> Result<Operator> {
        Ok(self.home(member)?.operator("benchmark").await?)
    }

    /// Every user of the source, signed in through one terminal.
    pub(crate) async fn sessions(&self) -> Result<&[Session]> {
        let sign_in = async || -> Result<_> {
            let (operator, terminal) =
                (self.operator(SOURCE).await?, self.home(SOURCE)?.terminal()?);
            let mut sessions = Vec::new();
            for user in (0..population::USERS).map(population::user) {
                operator.set_password(&user, PASSWORD).await?;
                sessions.push(terminal.sign_in(&user, PASSWORD).await?);
            }
            Ok(sessions)
        };
        Ok(self.sessions.get_or_try_init(sign_in).await?)
    }

    pub(crate) fn mediators_peak_megabytes(&self) -> Result<f64> {
        let mediator = self.processes.first().context("no mediator")?.id();
        let status = std::fs::read_to_string(format!("/proc/{mediator}/status"))?;
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
        Ok(peak.context("no peak memory")?.trim().parse::<f64>()? * 1024.0 / 1e6)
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
