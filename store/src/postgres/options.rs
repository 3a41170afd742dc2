//! A connection string in either of libpq's forms: a URL, or `keyword=value` pairs.
//!
//! No error quotes a value, since the string may hold a password by mistake.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::net::IpAddr;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::TargetSessionAttrs;

use crate::Error;

const DEFAULT_PORT: u16 = 5432;
const SECRET_FILE: &str = "the password goes in secrets/postgresql-password";

/// What becomes of an option.
enum Handling {
    /// tokio-postgres takes it, under this name.
    Passed(&'static str),
    /// It is read here or in `tls.rs`.
    Own,
    /// Any other value asks for what Hospes does not do.
    OneOf(&'static [&'static str]),
    /// It concerns a feature that is never in use.
    Ignored,
    /// With the remedy. To ignore it would drop a check or a secret that its writer counts on.
    Refused(&'static str),
}

pub(super) struct Options(BTreeMap<String, String>);

/// One entry of the list of hosts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Host {
    /// What its certificate must name, or the folder of its socket.
    pub(super) name: String,
    /// Spares looking up the name.
    pub(super) address: Option<IpAddr>,
    pub(super) port: u16,
}

fn handling(name: &str) -> Option<Handling> {
    use Handling::{Ignored, OneOf, Own, Passed, Refused};
    const PASSED: [&str; 11] = [
        "application_name",
        "channel_binding",
        "dbname",
        "keepalives",
        "keepalives_idle",
        "keepalives_interval",
        "keepalives_retries",
        "options",
        "sslnegotiation",
        "tcp_user_timeout",
        "user",
    ];
    Some(match name {
        "keepalives_count" => Passed("keepalives_retries"),
        "host" | "hostaddr" | "port" | "connect_timeout" | "fallback_application_name" => Own,
        "sslrootcert" | "sslcrl" | "sslcert" | "sslkey" => Own,
        "sslmode" => OneOf(&["disable", "allow", "prefer", "require", "verify-ca", "verify-full"]),
        "sslcertmode" => OneOf(&["disable", "allow"]),
        "sslsni" | "sslcompression" => OneOf(&["0", "1"]),
        "ssl" => OneOf(&["true"]),
        "ssl_min_protocol_version" => OneOf(&["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"]),
        "ssl_max_protocol_version" => OneOf(&["TLSv1.3"]),
        "gssencmode" => OneOf(&["disable", "prefer"]),
        "client_encoding" => OneOf(&["UTF8", "utf8", "UTF-8", "utf-8", "auto"]),
        // The host that takes writes is used in any case.
        "target_session_attrs" => OneOf(&["any", "read-write", "primary", "read-only"]),
        "load_balance_hosts" => OneOf(&["disable", "random"]),
        "krbsrvname" | "gsslib" | "gssdelegation" => Ignored,
        "passfile" => Refused(SECRET_FILE),
        "service" => Refused("write the service's options into the URL"),
        "sslpassword" => Refused("keep the key unencrypted, among the member's secrets"),
        "sslcrldir" => Refused("join its files into one, and name that as sslcrl"),
        "require_auth" => Refused("channel_binding=require insists on SCRAM"),
        "requirepeer" => Refused("guard the socket's folder with its permissions"),
        _ => Passed(PASSED.into_iter().find(|&passed| passed == name)?),
    })
}

impl Options {
    pub(super) fn parse(text: &str) -> Result<Self, Error> {
        let url = ["postgresql://", "postgres://"].iter().find_map(|it| text.strip_prefix(it));
        let parsed = url.map_or_else(|| Some((Vec::new(), keywords(text)?)), from_url);
        let (from_authority, named) = parsed.ok_or_else(malformed)?;
        let mut options = BTreeMap::<String, String>::new();
        for (name, value) in named {
            match options.get_mut(&name) {
                Some(list) if ["host", "hostaddr", "port"].contains(&&*name) => {
                    list.extend([",", &value]);
                }
                _ => drop(options.insert(name, value)),
            }
        }
        for (name, value) in from_authority {
            options.entry(name).or_insert(value);
        }
        if options.contains_key("password") {
            return Err(fault(format!("the URL holds a password; take it out: {SECRET_FILE}")));
        }
        options.iter().try_for_each(|(name, value)| check(name, value))?;
        Ok(Self(options))
    }

    /// An empty value is none, as in libpq.
    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    /// All but where the server is, and TLS.
    pub(super) fn config(&self) -> Result<Config, Error> {
        self.get("user").ok_or_else(malformed)?;
        let name = self.get("fallback_application_name").unwrap_or("hospes");
        let mut pairs =
            pair("application_name", name) + "keepalives_idle=10 keepalives_interval=2 ";
        for (name, value) in self.0.iter().filter(|(_, value)| !value.is_empty()) {
            if let Some(Handling::Passed(passed)) = handling(name) {
                pair(passed, value).parse::<Config>().map_err(|_| bad_value(name))?;
                pairs += &pair(passed, value);
            }
        }
        let mut config: Config = pairs.parse().map_err(|_| malformed())?;
        // A standby may be behind, so it must not even be read.
        config.target_session_attrs(TargetSessionAttrs::ReadWrite);
        Ok(config)
    }

    pub(super) fn hosts(&self) -> Result<Vec<Host>, Error> {
        let list = |name| Vec::from_iter(self.get(name).into_iter().flat_map(|it| it.split(',')));
        let (addresses, ports) = (list("hostaddr"), list("port"));
        let names = Some(list("host")).filter(|it| !it.is_empty()).unwrap_or(addresses.clone());
        if names.is_empty() || names.contains(&"") {
            return Err(malformed());
        }
        if ![0, names.len()].contains(&addresses.len())
            || ![0, 1, names.len()].contains(&ports.len())
        {
            return Err(fault("the URL's lists of hosts, addresses and ports differ in length"));
        }
        let host = |(place, name): (usize, &&str)| {
            let address = addresses.get(place).filter(|it| !it.is_empty()).map(|it| it.parse());
            let port = ports.get(place).or(ports.first()).filter(|it| !it.is_empty());
            Ok(Host {
                name: (*name).into(),
                address: address.transpose().map_err(|_| bad_value("hostaddr"))?,
                port: port
                    .map_or(Ok(DEFAULT_PORT), |it| it.parse())
                    .map_err(|_| bad_value("port"))?,
            })
        };
        names.iter().enumerate().map(host).collect()
    }

    /// Of one host. libpq's 0, for no limit, leaves the member's own.
    pub(super) fn connect_timeout(&self) -> Result<Option<Duration>, Error> {
        let seconds = self.get("connect_timeout").map(str::parse::<i32>).transpose();
        let seconds = seconds.map_err(|_| bad_value("connect_timeout"))?.filter(|&it| it > 0);
        Ok(seconds.map(|it| Duration::from_secs(it.unsigned_abs().into())))
    }
}

impl Host {
    pub(super) fn is_socket(&self) -> bool {
        self.name.starts_with('/') && self.address.is_none()
    }

    pub(super) fn is_local(&self) -> bool {
        match self.address.or(self.name.parse().ok()) {
            Some(address) => address.is_loopback(),
            None => self.is_socket() || self.name == "localhost",
        }
    }
}

impl Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} port {}", self.name, self.port)
    }
}

fn check(name: &str, value: &str) -> Result<(), Error> {
    match handling(name) {
        Some(Handling::OneOf(values)) if !value.is_empty() && !values.contains(&value) => {
            Err(fault(format!("the URL's {name} can only be one of: {}", values.join(", "))))
        }
        Some(Handling::Refused(remedy)) => {
            Err(fault(format!("Hospes does not take {name} in the URL; {remedy}")))
        }
        Some(_) => Ok(()),
        None if name.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_') => {
            Err(fault(format!("the URL has the unknown option {name}; see docs/postgresql.md")))
        }
        None => Err(malformed()),
    }
}

type Pairs = Vec<(String, String)>;

/// `[user[:password]@][host[:port][,…]][/database][?name=value[&…]]`, as what stands before the
/// `?` and what stands after it.
fn from_url(url: &str) -> Option<(Pairs, Pairs)> {
    let decode = |text| Some(percent_decode_str(text).decode_utf8().ok()?.into_owned());
    let (credentials, rest) =
        url.split_once('@').filter(|(before, _)| !before.contains('/')).unwrap_or(("", url));
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (authority, database) = rest.split_once('/').unwrap_or((rest, ""));
    let (hosts, ports): (Vec<_>, Vec<_>) =
        authority.split(',').map(host_and_port).collect::<Option<_>>()?;
    let (hosts, ports) = (hosts.join(","), ports.join(","));
    let mut parts =
        vec![("user", credentials), ("host", &hosts), ("port", &ports), ("dbname", database)];
    parts.extend(credentials.contains(':').then_some(("password", "")));
    let pair = |(name, value)| decode(name).zip(decode(value));
    let named = query.split('&').filter(|it| !it.is_empty()).map(|it| pair(it.split_once('=')?));
    Some((parts.into_iter().map(pair).collect::<Option<_>>()?, named.collect::<Option<_>>()?))
}

fn host_and_port(text: &str) -> Option<(&str, &str)> {
    let Some(bracketed) = text.strip_prefix('[') else {
        return Some(text.split_once(':').unwrap_or((text, "")));
    };
    let (host, rest) = bracketed.split_once(']')?;
    Some((host, if rest.is_empty() { rest } else { rest.strip_prefix(':')? }))
}

/// A value may stand in single quotes, and a backslash escapes the next character.
fn keywords(mut text: &str) -> Option<Pairs> {
    let mut pairs = Vec::new();
    while !text.trim().is_empty() {
        let (name, rest) = text.split_once('=')?;
        let (rest, mut value) = (rest.trim_start(), String::new());
        let quoted = rest.strip_prefix('\'');
        let mut characters = quoted.unwrap_or(rest).chars();
        loop {
            match (characters.next(), quoted.is_some()) {
                (Some('\\'), _) => value.extend(characters.next()),
                (Some('\''), true) | (None, false) => break,
                (Some(space), false) if space.is_whitespace() => break,
                (character, _) => value.push(character?),
            }
        }
        pairs.push((name.trim().into(), value));
        text = characters.as_str();
    }
    Some(pairs)
}

fn pair(name: &str, value: &str) -> String {
    format!("{name}='{}' ", value.replace('\\', r"\\").replace('\'', r"\'"))
}

pub(super) fn fault(problem: impl Into<String>) -> Error {
    Error::Settings(problem.into())
}

fn malformed() -> Error {
    fault("expected postgresql://USER@HOST:PORT/DATABASE as the URL")
}

fn bad_value(name: &str) -> Error {
    fault(format!("the URL's {name} has a value that libpq would not take either"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<String, String> {
        let read = || {
            let options = Options::parse(text)?;
            let (config, hosts) = (options.config()?, options.hosts()?);
            let hosts = Vec::from_iter(hosts.iter().map(Host::to_string)).join(", ");
            let (user, database) = (config.get_user().unwrap(), config.get_dbname().unwrap_or("-"));
            Ok::<_, Error>(format!("{user} {database} {hosts}"))
        };
        read().map_err(|error| error.to_string())
    }

    #[test]
    fn both_forms_are_read_as_libpq_reads_them() {
        for (text, expected) in [
            ("postgres://ann@db", "ann - db port 5432"),
            (
                "postgresql://ann@a:1,[::1],c:/main?",
                "ann main a port 1, ::1 port 5432, c port 5432",
            ),
            ("postgresql://a,b/main?u%73er=ann%40x&port=7", "ann@x main a port 7, b port 7"),
            ("postgresql://ann@:7/main?host=/run/pg", "ann main /run/pg port 7"),
            ("postgresql://ann@%2Frun%2Fpg/main", "ann main /run/pg port 5432"),
            ("postgresql://ann@/?host=a&host=b&dbname=it's", "ann it's a port 5432, b port 5432"),
            ("postgresql://ann@?hostaddr=127.0.0.1", "ann - 127.0.0.1 port 5432"),
            (
                r" host=a,b port = 1,2 user=ann dbname='it\'s one' ",
                "ann it's one a port 1, b port 2",
            ),
        ] {
            assert_eq!(read(text).as_deref(), Ok(expected), "{text}");
        }
    }

    #[test]
    fn a_refusal_names_the_option_and_quotes_no_value() {
        for (text, words) in [
            ("postgresql://ann:s3cret@db", "holds a password"),
            ("postgresql://ann:s3?cret=@db", "holds a password"),
            ("postgresql://ann:s3cret/x@db", "expected postgresql://"),
            ("host=db user=ann password=s3cret", "holds a password"),
            ("host=db user=ann dbname='s3cret", "expected postgresql://"),
            ("postgresql://ann@db?sslpassword=s3cret", "keep the key unencrypted"),
            ("postgresql://ann@db?sslmod=s3cret", "unknown option sslmod"),
            ("postgresql://ann@db?s3cret=1", "expected postgresql://"),
            ("postgresql://ann@db?gssencmode=require", "gssencmode can only be one of"),
            ("postgresql://ann@db?keepalives_count=s3cret", "keepalives_count has a value"),
            ("postgresql://ann@a,b,c?port=1,2", "differ in length"),
            ("postgresql://ann@[::1", "expected postgresql://"),
            ("postgresql://db/main", "expected postgresql://"),
        ] {
            let error = read(text).unwrap_err();
            assert!(error.contains(words) && !error.contains("s3"), "{text}: {error}");
        }
    }
}
