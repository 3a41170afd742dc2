//! How the databases get from the first release's tables to today's.

use std::path::Path;
use std::process::Command;
use std::thread;

use hospes_testdata::Postgres;

use super::history::{FACTS, PATIENT};
use super::{Hospes, both_releases};
use crate::support::cli::PASSWORD;

/// It opens the store, and changes nothing else.
const OPEN: &str = "grant list";

#[test]
fn sqlite_is_migrated_only_once_the_first_release_has_stopped() {
    let Some((first, today)) = both_releases("north") else { return };
    small_member(&first);
    let server = first.serve();
    let records = first.record_ids("ann", PATIENT);
    // The first release would go on answering, without the blocks that today's keeps elsewhere.
    today.pipe(OPEN, "").fails_with("stop `hospes serve`");
    assert!(today.pipe("doctor --offline", "").out.contains("stop the older release"));
    first.ok(OPEN);
    server.stop();

    open_at_once([&today; 4]);
    first.pipe(OPEN, "").fails_with("upgrade Hospes");
    let _server = today.serve();
    assert_eq!(today.record_ids("ann", PATIENT), records);

    today.at("fresh").init("idp");
    for file in ["facts.db", "state.db"] {
        let tables = |member| sqlite_tables(&today.site.path(member).join("data").join(file));
        assert_eq!(tables("north"), tables("fresh"), "a released migration has been edited");
    }
}

#[test]
fn on_postgresql_hosts_migrate_at_once_and_the_first_release_stops_answering() {
    let Some((first, today)) = both_releases("north") else { return };
    let Some(postgres) = Postgres::shared().unwrap() else { return };
    small_member(&first);
    first.move_to(postgres);
    let second_host = today.at("north-b");
    let mut copy = Command::new("cp");
    copy.arg("-a").args(["north", "north-b"].map(|host| today.site.path(host)));
    assert!(copy.status().unwrap().success());
    let server = first.serve();
    let records = first.record_ids("ann", PATIENT);

    open_at_once([&second_host, &today, &second_host]);
    let ask = format!("records --user ann --patient {PATIENT}");
    let refused = first.pipe(&ask, PASSWORD);
    assert!(!refused.ok && refused.out.is_empty(), "{}", refused.out);
    assert!(server.log().contains("upgrade Hospes"), "{}", refused.err);
    drop(server);

    let _server = second_host.serve();
    assert_eq!(today.record_ids("ann", PATIENT), records);
    assert_eq!(second_host.json("audit verify")["whole"], true);
}

#[test]
fn a_member_of_the_first_release_moves_straight_to_postgresql() {
    let Some((first, today)) = both_releases("north") else { return };
    let Some(postgres) = Postgres::shared().unwrap() else { return };
    small_member(&first);
    let server = first.serve();
    let records = first.record_ids("ann", PATIENT);
    server.stop();

    today.move_to(postgres);
    let _server = today.serve();
    assert_eq!(today.record_ids("ann", PATIENT), records);
    assert_eq!(today.json("audit verify")["whole"], true);
}

fn small_member(first: &Hospes) {
    first.init("idp,pdp,repository");
    first.ok(&format!("load {FACTS}"));
    first.ok("user password ann");
}

/// As the processes of a member do that all start after an upgrade.
fn open_at_once<const N: usize>(commands: [&Hospes; N]) {
    thread::scope(|threads| {
        for hospes in commands {
            threads.spawn(|| hospes.ok(OPEN));
        }
    });
}

/// The statement that made each table and index.
fn sqlite_tables(file: &Path) -> Vec<String> {
    let database = rusqlite::Connection::open(file).unwrap();
    let sql = "SELECT sql FROM sqlite_schema WHERE sql IS NOT NULL ORDER BY name";
    let mut statement = database.prepare(sql).unwrap();
    statement.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect()
}
