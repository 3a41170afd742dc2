//! A restriction binds every path, and never lapses by accident.

mod endings;
mod exceptions;
mod officers;
mod paths;

use std::sync::mpsc;

use hospes_import::{Load, Mode};
use hospes_member::{Duty, Holder, Session};
use hospes_proto::v1::FactRow;

use crate::policy::world::World;
use crate::support::cli::{Ran, Site};
use crate::support::federation::PATIENT;
use crate::support::write_files;

/// What `gus` sees as the patient's GP.
const ALL: &str = "n1 gp, n2 gp, n3 gp";

async fn with_a_gp() -> World {
    let world = World::new().await;
    world.add("north", "gps", "patient practitioner=gus").await;
    world
}

/// Gives the duty to one of `north`'s staff, or to `petra`, who has no other post.
async fn officer(world: &World, user: &str) -> Session {
    world.add("north", "staff", "practitioner=petra user=petra role=privacy-officer").await;
    let operator = world.0.operator("north").await.unwrap();
    operator.grant_duty(Duty::PrivacyOfficer, Holder::User(user.into())).await.unwrap();
    world.0.sign_in("north", user).await.unwrap()
}

/// From `column=value column=value`, about the usual patient unless it names another.
fn wish(form: &str, cells: &str) -> FactRow {
    let cells = cells.split(' ').map(|cell| cell.split_once('=').unwrap());
    let cells = [("patient", PATIENT)].into_iter().chain(cells);
    FactRow { form: form.into(), cells: cells.map(|(k, v)| (k.into(), v.into())).collect() }
}

/// The handle of the patient's one wish that is in force.
async fn in_force(officer: &Session) -> String {
    let mut wishes = officer.wishes(PATIENT).await.unwrap();
    wishes.retain(|it| it.in_force);
    assert_eq!(wishes.len(), 1, "{wishes:?}");
    wishes.remove(0).handle
}

/// Runs a command at `north`.
fn run(world: &World, line: &str) -> Ran {
    let home = world.0.home("north").unwrap().root().to_str().unwrap();
    let args: Vec<_> = line.split(' ').collect();
    tokio::task::block_in_place(|| Site::new().pipe(home, &args, ""))
}

/// Returns the load's notes.
async fn replace(world: &World, files: &[(&str, &str)]) -> Vec<String> {
    let folder = tempfile::TempDir::new().unwrap();
    write_files(folder.path(), files);
    let (load, operator) =
        (Load { mode: Mode::Replace, ..Load::default() }, world.0.operator("north").await.unwrap());
    let report = world.0.home("north").unwrap().load(load, folder.path(), &operator).await;
    report.unwrap().notes.iter().map(ToString::to_string).collect()
}

/// A load at `north` that goes on until the result is dropped.
fn long_load(world: &World) -> mpsc::Sender<()> {
    let store = world.0.home("north").unwrap().store().unwrap();
    let ((begin, begun), (end, ended)) = (mpsc::channel(), mpsc::channel());
    std::thread::spawn(move || {
        store.load(|_| {
            begin.send(()).unwrap();
            Ok::<_, hospes_store::Error>(ended.recv().ok())
        })
    });
    begun.recv().unwrap();
    end
}
