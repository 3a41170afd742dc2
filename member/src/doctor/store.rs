//! The databases, and the disk under them.

use std::path::Path;

use hospes_audit::Signed;
use hospes_federation::Role;
use hospes_idp::Keyring;
use hospes_store::{DiskSpace, Examined, Store};

use super::Report;
use crate::home::DATA;
use crate::{Error, Home};

const DAY_SECONDS: u32 = 24 * 60 * 60;
/// A load can write this much to a journal before it commits.
const ROOM_MIB: u64 = 1024;
const MIB: u64 = 1 << 20;

pub(super) async fn examine(home: &Home, keyring: Option<Keyring>, report: &mut Report) {
    if home.config.postgresql.is_none() {
        if ![Role::Idp, Role::Pdp, Role::Repository].into_iter().any(|role| home.hosts(role)) {
            return;
        }
        room(&home.root.join(DATA), report);
    }
    let looked = tokio::task::spawn_blocking({
        let home = home.clone();
        move || look(&home)
    });
    let looked = looked.await.map_err(Error::setup).flatten();
    let remedy = match looked {
        Err(Error::Store(hospes_store::Error::OlderSchema(_))) => {
            "stop the older release on every host, copy the member, and run `hospes serve`"
        }
        _ => "make the store reachable by this user, or restore it from a backup",
    };
    let Some((store, warnings)) = report.need(looked, remedy) else { return };
    report.ok(match home.config.postgresql {
        Some(_) => "the database answers, and has this program's schema",
        None => "the databases open, and are whole",
    });
    for warning in warnings {
        report.warn(warning, "ask the database's operator");
    }
    if let Some(version) = keyring.and_then(|it| home.unusable_version(&store.key_versions, &it)) {
        report.fault(
            format_args!("the store uses key version {version} and the keyring does not, so every decision fails"),
            "the two are of different ages: restore the latest backup of each, or, if this host was \
             off, run `hospes store sync`",
        );
    }
    if home.hosts(Role::Idp) {
        checkpoint(home, &store, report);
        archives(home, &store, report);
    }
    super::fhir::examine(home, &store.fhir, report.on("fhir"));
}

/// With what is amiss in the server's settings.
fn look(home: &Home) -> Result<(Examined, Vec<&'static str>), Error> {
    Ok(match home.server()? {
        Some(server) => (server.examine()?, server.warnings()?),
        None => (Store::examine(&home.root.join(DATA))?, Vec::new()),
    })
}

fn checkpoint(home: &Home, store: &Examined, report: &mut Report) {
    let newest = store.newest_checkpoint.as_deref().map(serde_json::from_str::<Signed>);
    let covered = newest.and_then(Result::ok).map_or(0, |it| it.checkpoint.sequence);
    let is_daily = home.config.audit.checkpoint_seconds.get() < DAY_SECONDS;
    if is_daily && covered < store.logged_a_day_before {
        report.warn(
            format_args!(
                "the audit log has grown for over a day without a checkpoint, from entry {}",
                covered + 1
            ),
            "see the IdP's log, and run `hospes audit checkpoint`",
        );
    }
}

fn archives(home: &Home, store: &Examined, report: &mut Report) {
    let kept = store.archives.iter().filter(|archive| !archive.destroyed);
    let paths = kept.map(|archive| home.archive_folder().join(archive.file_name()));
    for path in paths.filter(|path| !path.exists()) {
        report.fault(
            format_args!("the archive {} is missing", path.display()),
            "restore it from a backup, or set audit.archive_folder to where it is",
        );
    }
}

fn room(data: &Path, report: &mut Report) {
    let Some(disk) = DiskSpace::at(data) else { return };
    let free = format!("the disk of {} has {} MiB free", data.display(), disk.free / MIB);
    if disk.free < MIB {
        report.fault(free, "make room: nothing is released while the audit log cannot be written");
    } else if disk.is_short_after(0) {
        report.warn(free, "make room: the rest is kept for the audit log, and loads are refused");
    } else if disk.free < ROOM_MIB * MIB {
        report.warn(free, "make room: nothing is released once the audit log cannot be written");
    }
}
