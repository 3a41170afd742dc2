//! A restriction binds every path, and never lapses by accident.

mod exceptions;
mod paths;

use crate::policy::world::World;
use crate::support::cli::{Ran, Site};
use crate::support::federation::PATIENT;

/// What `gus` sees as the patient's GP.
const ALL: &str = "n1 gp, n2 gp, n3 gp";

async fn with_a_gp() -> World {
    let world = World::new().await;
    world.add("north", "gps", "patient practitioner=gus").await;
    world
}

/// Runs a command at `north`.
fn run(world: &World, line: &str) -> Ran {
    let home = world.0.home("north").unwrap().root().to_str().unwrap();
    let args: Vec<_> = line.split(' ').collect();
    tokio::task::block_in_place(|| Site::new().pipe(home, &args, ""))
}
