//! The person at the terminal: what they type, and what they are told.

use std::fmt::Display;
use std::io::{self, BufRead, IsTerminal, Read, Write};

use anyhow::{Context, Result, ensure};
use zeroize::Zeroizing;

const MAX_SECRET_BYTES: u64 = 4096;

/// Writes a result. Unlike `println!`, it does not panic when the reader has gone.
pub(crate) fn print(line: impl Display) -> io::Result<()> {
    writeln!(io::stdout(), "{line}")
}

/// Writes anything else.
pub(crate) fn tell(line: impl Display) {
    let _ = writeln!(io::stderr(), "{line}");
}

/// Text that came from a file or a peer, with nothing left in it that a terminal would obey.
pub(crate) fn inert(text: &str) -> String {
    let obeyed =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars().map(|c| if obeyed(c) { ' ' } else { c }).collect()
}

/// Prompts without echo on a terminal, and otherwise reads one line.
pub(crate) fn secret(what: &str) -> Result<Zeroizing<String>> {
    let mut line = Zeroizing::new(String::with_capacity(MAX_SECRET_BYTES as usize));
    if io::stdin().is_terminal() {
        line = rpassword::prompt_password(format!("{what}: "))?.into();
    } else {
        let read = io::stdin().lock().take(MAX_SECRET_BYTES).read_line(&mut line);
        read.with_context(|| format!("cannot read the {what} from standard input as UTF-8"))?;
    }
    let secret = line.trim_end_matches(['\r', '\n']).trim_start_matches('\u{feff}');
    ensure!(!secret.is_empty(), "no {what} was given; type it, or pipe it to standard input");
    Ok(secret.to_owned().into())
}

/// On a terminal it is typed twice, since a slip would go unseen.
pub(crate) fn new_secret(what: &str) -> Result<Zeroizing<String>> {
    let first = secret(what)?;
    if io::stdin().is_terminal() {
        ensure!(first == secret(&format!("{what} again"))?, "the two differ; nothing was changed");
    }
    Ok(first)
}

/// The operator's name for the audit log, as their environment gives it.
pub(crate) fn who() -> String {
    let names = ["HOSPES_OPERATOR", "SUDO_USER", "USER", "LOGNAME"].map(std::env::var);
    names.into_iter().flatten().find(|name| !name.is_empty()).unwrap_or_else(|| "operator".into())
}
