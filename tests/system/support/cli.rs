//! Running the `hospes` command as an operator would.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use tempfile::TempDir;

pub(crate) const PASSWORD: &str = "correct horse battery";
/// Who runs the commands.
pub(crate) const OPERATOR: &str = "olga";

/// A folder that has a subfolder for each member. Commands run in it.
#[derive(Clone)]
pub(crate) struct Site {
    folder: Arc<TempDir>,
    program: PathBuf,
}

pub(crate) struct Ran {
    pub(crate) ok: bool,
    pub(crate) out: String,
    pub(crate) err: String,
}

/// A `hospes serve`. Dropping it is a `kill -9`.
pub(crate) struct Server {
    child: Child,
    log: PathBuf,
}

impl Site {
    pub(crate) fn new() -> Self {
        let folder = Arc::new(TempDir::new().unwrap());
        Self { folder, program: env!("CARGO_BIN_EXE_hospes").into() }
    }

    /// The same folder, with another release's command.
    pub(crate) fn with_program(&self, program: PathBuf) -> Self {
        Self { folder: self.folder.clone(), program }
    }

    pub(crate) fn path(&self, within: &str) -> PathBuf {
        self.folder.path().join(within)
    }

    pub(crate) fn command(&self, member: &str, args: &[&str]) -> Command {
        let mut command = Command::new(&self.program);
        command.current_dir(self.folder.path()).env_remove("HOSPES_HOME").env_remove("HOSPES_LOG");
        command.env("HOSPES_OPERATOR", OPERATOR);
        command.args(args).args(["--home", member]);
        command
    }

    pub(crate) fn pipe(&self, member: &str, args: &[&str], input: impl AsRef<[u8]>) -> Ran {
        let mut command = self.command(member, args);
        let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = piped.spawn().unwrap();
        let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref());
        let output = std::thread::scope(|threads| {
            threads.spawn(move || stdin.write_all(input));
            child.wait_with_output().unwrap()
        });
        let [out, err] =
            [output.stdout, output.stderr].map(|it| String::from_utf8_lossy(&it).into_owned());
        assert!(!err.contains("panicked"), "{err}");
        Ran { ok: output.status.success(), out, err }
    }

    pub(crate) fn run(&self, member: &str, args: &[&str]) -> Ran {
        self.pipe(member, args, "")
    }

    /// Lets the operator read the audit log.
    pub(crate) fn appoint(&self, member: &str) {
        self.run(member, &["duty", "grant", "privacy-officer", OPERATOR, "--command-line"])
            .success();
    }

    /// What `audit list` prints with these options.
    pub(crate) fn log(&self, member: &str, options: &str) -> String {
        self.appoint(member);
        let args = ["audit", "list"].into_iter().chain(options.split_whitespace());
        self.run(member, &Vec::from_iter(args)).success()
    }

    /// Makes a member with test identifiers on free ports, and returns the first of them.
    pub(crate) fn init(&self, member: &str, more: &[&str]) -> u16 {
        let port = free_ports();
        let args = ["init", "--member", member, "--test-identifiers", "--port", &port.to_string()];
        self.run(member, &[&args, more].concat()).success();
        port
    }

    /// Each of the members joins all the others.
    pub(crate) fn join_all(&self, members: &[&str], more: &[&str]) {
        let cards: Vec<_> = members.iter().map(|member| format!("{member}/card.toml")).collect();
        let cards: Vec<_> = cards.iter().map(String::as_str).collect();
        for member in members {
            self.run(member, &[&["join"], &cards[..], more].concat()).success();
        }
    }

    /// Returns once it is listening.
    pub(crate) fn serve(&self, member: &str, more: &[&str]) -> Server {
        self.start(member, self.command(member, &[&["serve"], more].concat()))
    }

    /// `command` becomes a `hospes serve`.
    pub(crate) fn start(&self, member: &str, mut command: Command) -> Server {
        static STARTED: AtomicU32 = AtomicU32::new(0);
        let log = self.path(&format!("{member}.{}.log", STARTED.fetch_add(1, Ordering::Relaxed)));
        command.env("HOSPES_LOG", "trace").stdin(Stdio::null()).stderr(File::create(&log).unwrap());
        let mut server = Server { child: command.spawn().unwrap(), log };
        eventually(|| {
            assert!(server.child.try_wait().unwrap().is_none(), "{}", server.log());
            server.log().contains(r#""message":"ready""#)
        });
        server
    }
}

impl Ran {
    /// Standard output.
    #[track_caller]
    pub(crate) fn success(self) -> String {
        assert!(self.ok, "{}", self.err);
        self.out
    }

    #[track_caller]
    pub(crate) fn fails_with(self, words: &str) -> Self {
        assert!(
            !self.ok && self.err.contains(words),
            "expected {words:?}: {}{}",
            self.out,
            self.err
        );
        self
    }
}

impl Server {
    pub(crate) fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    pub(crate) fn pid(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    /// Asks it to drain, expects a clean exit, and returns its log.
    pub(crate) fn stop(mut self) -> String {
        self.signal("TERM");
        assert!(self.child.wait().unwrap().success(), "{}", self.log());
        self.log()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[track_caller]
pub(crate) fn eventually(mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(120), "it never happened");
        std::thread::sleep(Duration::from_millis(20));
    }
}

pub(crate) fn metrics(port: u16) -> String {
    let (mut server, mut page) = (TcpStream::connect(("127.0.0.1", port)).unwrap(), String::new());
    server.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
    server.read_to_string(&mut page).unwrap();
    page
}

pub(crate) fn edit(path: &Path, from: &str, to: &str) {
    let text = fs::read_to_string(path).unwrap();
    assert!(text.contains(from), "{from} is not in {text}");
    fs::write(path, text.replace(from, to)).unwrap();
}

/// Ten in a row, below those that the system gives to outgoing connections.
pub(crate) fn free_ports() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    loop {
        let block = std::process::id()
            .wrapping_mul(397)
            .wrapping_add(TAKEN.fetch_add(1, Ordering::Relaxed));
        let first = 10_000 + (block % 2200) as u16 * 10;
        if (first..first + 10).all(|port| TcpListener::bind(("127.0.0.1", port)).is_ok()) {
            return first;
        }
    }
}
