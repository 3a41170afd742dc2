//! Who can read and change the member's files.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use hospes_custody::Custody;

use super::Report;
use crate::Home;
use crate::home::{CARD, CONFIG, DATA, PEERS, POLICY, SECRETS, SENSITIVE};

const ROOT_USER: u32 = 0;
/// Deep enough for a member's folder, and an end to links that go round.
const MAX_DEPTH: u8 = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Content {
    Public,
    Private,
}

pub(super) fn examine(home: &Home, report: &mut Report) {
    let before = report.findings.len();
    let owner = fs::metadata(&home.root).map_or(ROOT_USER, |folder| folder.uid());
    let mut walk = Walk { owner, report };
    walk.visit(&home.root, Content::Public, 0);
    for name in [CONFIG, CARD, PEERS, POLICY, SENSITIVE] {
        walk.visit(&home.root.join(name), Content::Public, MAX_DEPTH);
    }
    for name in [SECRETS, DATA] {
        walk.visit(&home.root.join(name), Content::Private, MAX_DEPTH);
    }
    for path in secrets_elsewhere(home) {
        walk.visit(&path, Content::Private, 0);
    }
    if report.findings.len() == before {
        report.ok("only their owner can read the secrets and the data, or change anything");
    }
}

fn secrets_elsewhere(home: &Home) -> impl Iterator<Item = PathBuf> {
    let opener = match home.custody() {
        Ok(Custody::KeyFile(path)) => Some(home.keyring_path().with_file_name("").join(path)),
        Ok(Custody::Token(token)) => Some(token.pin_file),
        Ok(Custody::Custodians(_)) | Err(_) => None,
    };
    let gateways = home.config.gateway.as_ref().and_then(|it| it.own_private_key(&home.root));
    opener.into_iter().chain(gateways).filter(|path| !path.starts_with(home.root.join(SECRETS)))
}

struct Walk<'a> {
    /// Of the member's folder, and so the user that serves it.
    owner: u32,
    report: &'a mut Report,
}

impl Walk<'_> {
    fn visit(&mut self, path: &Path, content: Content, depth: u8) {
        match self.judge(path, content, depth) {
            // The check that needs a file says that it is missing.
            Err(error) if error.kind() != ErrorKind::NotFound => self.report.fault(
                format_args!("cannot read {}: {error}", path.display()),
                "run this as the user that serves the member, and make that user the file's owner",
            ),
            _ => {}
        }
    }

    fn judge(&mut self, path: &Path, content: Content, depth: u8) -> io::Result<()> {
        let file = fs::metadata(path)?;
        let (name, mode) = (path.display(), file.mode() & 0o777);
        let quoted = format!("'{}'", name.to_string().replace('\'', r"'\''"));
        if content == Content::Private && file.is_file() && mode & 0o077 != 0 {
            self.report.fault(
                format_args!("{name} is open to other users (mode {mode:o})"),
                format_args!("chmod 600 {quoted}; if a key may have been read, rotate it"),
            );
        } else if mode & 0o022 != 0 {
            self.report.fault(
                format_args!("other users can change {name} (mode {mode:o})"),
                format_args!("chmod go-w {quoted}"),
            );
        }
        if file.uid() == ROOT_USER && self.owner != ROOT_USER && mode & 0o044 == 0 {
            self.report.fault(
                format_args!("{name} is root's, so the folder's owner cannot read it"),
                format_args!("chown {} {quoted}, and run commands as that user", self.owner),
            );
        }
        if file.is_dir() && depth > 0 {
            let entries = fs::read_dir(path)?.map(|entry| Ok(entry?.path()));
            let mut entries = entries.collect::<io::Result<Vec<_>>>()?;
            entries.sort();
            entries.iter().for_each(|entry| self.visit(entry, content, depth - 1));
        }
        Ok(())
    }
}
