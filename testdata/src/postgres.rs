//! A throw-away PostgreSQL server on loopback, for tests and benchmarks.

use std::fs::{self, Permissions};
use std::io::{self, Error};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65534;
/// Cleans up when its input ends, which it does however this process ends.
const JANITOR: &str = r#"read -r _; "$1" stop -s -m immediate -D "$2/data"; rm -rf "$2""#;

#[derive(Clone, Copy, Debug)]
pub struct PostgresOptions {
    /// Admit only TLS connections. Otherwise, offer none.
    pub tls: bool,
    /// Keep fsync on, as a benchmark must.
    pub durable: bool,
}

/// It goes, with its data, when it is dropped or this process ends.
pub struct Postgres {
    programs: PathBuf,
    folder: PathBuf,
    port: u16,
    tls: bool,
    databases: AtomicU32,
    janitor: Child,
}

/// While it lives, the server takes connections and answers nothing.
pub struct Frozen(Vec<String>);

impl Postgres {
    /// Of the user `hospes`, who owns each new database and is no superuser.
    pub const PASSWORD: &str = "a throw-away password";

    /// Has the rights of `hospes`, and gets in only with `client.crt` and `client.key`, which lie
    /// beside [`Self::ca_file`].
    pub const CERTIFIED_USER: &str = "certified";

    /// `None` if PostgreSQL is not installed, and the test should return at once.
    pub fn start(options: PostgresOptions) -> io::Result<Option<Self>> {
        let programs = programs();
        crate::available(programs.is_some(), "PostgreSQL");
        programs.map(|programs| Self::start_with(programs, options)).transpose()
    }

    /// One server with TLS for all tests of this process that leave it running.
    pub fn shared() -> io::Result<Option<&'static Self>> {
        static SHARED: LazyLock<io::Result<Option<Postgres>>> =
            LazyLock::new(|| Postgres::start(PostgresOptions { tls: true, durable: false }));
        SHARED.as_ref().map(Option::as_ref).map_err(|error| Error::other(error.to_string()))
    }

    /// Makes an empty database, and returns its URL, which has no password.
    pub fn new_database(&self) -> io::Result<String> {
        let name = format!("member{}", self.databases.fetch_add(1, Ordering::Relaxed));
        self.sql("template1", &format!("CREATE DATABASE {name} OWNER hospes TEMPLATE template0"))?;
        let mode = if self.tls { "" } else { "?sslmode=disable" };
        Ok(format!("postgresql://hospes@127.0.0.1:{}/{name}{mode}", self.port))
    }

    /// The CA of the server's certificate, which names only 127.0.0.1.
    pub fn ca_file(&self) -> PathBuf {
        self.folder.join("ca.pem")
    }

    /// Runs statements as the superuser, in the database of a URL, and returns their output.
    pub fn sql(&self, url: &str, sql: &str) -> io::Result<String> {
        let database = url.rsplit('/').next().and_then(|it| it.split('?').next()).unwrap_or(url);
        let mut psql = self.command("psql");
        psql.args(["-XAtq", "-U", "postgres", "-p", &self.port.to_string(), "-d", database]);
        run(psql.args(["-c", sql]).arg("-h").arg(&self.folder))
    }

    pub fn log(&self) -> io::Result<String> {
        fs::read_to_string(self.folder.join("log"))
    }

    /// Stops it as a crash would.
    pub fn crash(&self) -> io::Result<()> {
        run(self.command("pg_ctl").args(["stop", "-D", "data", "-m", "immediate"])).map(drop)
    }

    /// Starts it after [`Self::crash`], and returns once it takes connections.
    pub fn resume(&self) -> io::Result<()> {
        let started = run(self.command("pg_ctl").args(["start", "-D", "data", "-l", "log"]));
        started.map(drop).map_err(|error| Error::other(format!("{error}{:?}", self.log())))
    }

    pub fn freeze(&self) -> io::Result<Frozen> {
        let sql = "SELECT pid FROM pg_stat_activity WHERE usename = 'hospes'";
        let (main, backends) =
            (self.folder.join("data/postmaster.pid"), self.sql("postgres", sql)?);
        let main = fs::read_to_string(main)?;
        let frozen = Frozen(main.lines().take(1).chain(backends.lines()).map(Into::into).collect());
        frozen.signal("STOP").map(|()| frozen)
    }

    fn start_with(programs: PathBuf, options: PostgresOptions) -> io::Result<Self> {
        let folder = tempfile::Builder::new().prefix("hospes-postgres-").tempdir()?.keep();
        hand_over(&folder)?;
        let mut janitor = unprivileged(Path::new("sh"), &folder);
        janitor.args(["-c", JANITOR, "sh"]).arg(programs.join("pg_ctl")).arg(&folder);
        janitor.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        let (janitor, databases) = (janitor.process_group(0).spawn()?, AtomicU32::new(1));
        let mut server = Self { programs, folder, port: 0, tls: options.tls, databases, janitor };

        let mut initdb = server.command("initdb");
        initdb.args(["-D", "data", "-U", "postgres", "-E", "UTF8", "--no-locale", "--no-sync"]);
        // A locale whose order is not that of the bytes, as most servers have.
        if run(server.command("initdb").arg("--help"))?.contains("--icu-locale") {
            initdb.args(["--locale-provider=icu", "--icu-locale=en-US"]);
        }
        run(&mut initdb)?;
        server.port = free_port()?;
        server.configure(options)?;
        server.resume()?;
        server.sql("postgres", &format!("CREATE USER hospes PASSWORD '{}'", Self::PASSWORD))?;
        server.sql("postgres", &format!("CREATE USER {} IN ROLE hospes", Self::CERTIFIED_USER))?;
        Ok(server)
    }

    fn configure(&self, PostgresOptions { tls, durable }: PostgresOptions) -> io::Result<()> {
        let (port, folder) = (self.port, self.folder.display());
        let settings = format!(
            "listen_addresses = '127.0.0.1'\nport = {port}\nunix_socket_directories = '{folder}'\n\
             max_connections = 300\nssl = {tls}\nssl_ca_file = '../ca.pem'\nfsync = {durable}\n"
        );
        let kind = if tls { "hostssl" } else { "host" };
        let access = format!(
            "local all postgres trust\n{kind} all hospes 127.0.0.1/32 scram-sha-256\n\
             hostssl all {} 127.0.0.1/32 cert",
            Self::CERTIFIED_USER
        );
        let [authority, certificate, key, client, client_key] =
            certificates().map_err(Error::other)?;
        for (name, text) in [
            ("data/postgresql.auto.conf", settings),
            ("data/pg_hba.conf", access),
            ("data/server.crt", certificate),
            ("data/server.key", key),
            ("ca.pem", authority),
            ("client.crt", client),
            ("client.key", client_key),
        ] {
            let path = self.folder.join(name);
            fs::write(&path, text)?;
            fs::set_permissions(&path, Permissions::from_mode(0o600))?;
            hand_over(&path)?;
        }
        Ok(())
    }

    fn command(&self, program: &str) -> Command {
        unprivileged(&self.programs.join(program), &self.folder)
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        // Waiting closes its input first.
        let _ = self.janitor.wait();
    }
}

impl Frozen {
    fn signal(&self, name: &str) -> io::Result<()> {
        // A backend may have ended since it was listed.
        let kill = format!("kill -{name} {} || true", self.0.join(" "));
        run(Command::new("sh").args(["-c", &kill])).map(drop)
    }
}

impl Drop for Frozen {
    fn drop(&mut self) {
        let _ = self.signal("CONT");
    }
}

/// Debian keeps the server's programs off the path.
fn programs() -> Option<PathBuf> {
    let debian = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let mut folders: Vec<_> = debian.map(|version| version.path().join("bin")).collect();
    folders.sort_by(|a, b| b.cmp(a));
    folders.extend(std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()));
    folders.into_iter().find(|it| ["initdb", "psql"].iter().all(|name| it.join(name).exists()))
}

/// Below those that the system gives to outgoing connections, so that it is still free at a restart.
fn free_port() -> io::Result<u16> {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let next =
        || std::process::id().wrapping_mul(7).wrapping_add(TAKEN.fetch_add(1, Ordering::Relaxed));
    let mut ports = (0..2000).map(|_| 8000 + (next() % 2000) as u16);
    let port = ports.find(|&port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok());
    port.ok_or_else(|| Error::other("no port is free"))
}

/// A CA's certificate, the server's certificate and key, and a client's.
fn certificates() -> Result<[String; 5], rcgen::Error> {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(DnType::CommonName, "a test's CA");
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate()?)?;
    let key = KeyPair::generate()?;
    let certificate = CertificateParams::new(["127.0.0.1".into()])?.signed_by(&key, &authority)?;
    let (mut client, client_key) = (CertificateParams::default(), KeyPair::generate()?);
    client.distinguished_name.push(DnType::CommonName, Postgres::CERTIFIED_USER);
    let client = client.signed_by(&client_key, &authority)?.pem();
    Ok([
        authority.pem(),
        certificate.pem(),
        key.serialize_pem(),
        client,
        client_key.serialize_pem(),
    ])
}

fn unprivileged(program: &Path, folder: &Path) -> Command {
    let mut command = Command::new(program);
    command.current_dir(folder).stdin(Stdio::null());
    // Variables such as PGHOSTADDR could lead it to another server.
    command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    if rustix::process::geteuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    command
}

fn hand_over(path: &Path) -> io::Result<()> {
    let owner = rustix::process::geteuid().is_root().then_some(NOBODY);
    chown(path, owner, owner)
}

fn run(command: &mut Command) -> io::Result<String> {
    let output = command.output()?;
    if !output.status.success() {
        return Err(Error::other(format!(
            "{command:?}: {}",
            String::from_utf8_lossy(&output.stderr)
        )));
    }
    Ok(String::from_utf8_lossy(&output.stdout).trim().into())
}
