//! What a thief of the database learns of timed exceptions.

use jiff::SignedDuration;
use rusqlite::Connection;

use super::*;
use crate::policy::world::REASON;
use crate::support::holds;

const RECORD: &str = "a-telling-record";

async fn with_a_right() -> (World, Connection) {
    let world = World::new().await;
    world.add("north", "rights", "practitioner=bob right=emergency").await;
    world.add("north", "records", &format!("id={RECORD} patient domain=psychiatric")).await;
    let state = Connection::open(database(&world, "state.db")).unwrap();
    (world, state)
}

fn database(world: &World, name: &str) -> std::path::PathBuf {
    world.0.home("north").unwrap().root().join("data").join(name)
}

fn count(state: &Connection, table: &str) -> i64 {
    state.query_row(&format!("SELECT count(*) FROM {table}"), [], |row| row.get(0)).unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn an_exception_is_sealed_and_forgotten_after_its_end() {
    let (world, state) = with_a_right().await;
    world.begin("bob", REASON, RECORD).await.unwrap();
    assert_eq!(world.sees("bob").await, format!("{RECORD} emergency"));
    for file in ["state.db", "state.db-wal"] {
        // Closing the file in this process would release the member's locks on it.
        let read = std::process::Command::new("cat").arg(database(&world, file)).output().unwrap();
        assert!(read.status.success() && !holds(&read.stdout, RECORD), "{file}");
    }
    let explained = run(&world, &format!("access patient {PATIENT} --at 2025-03-04T11:00:00Z"));
    assert!(explained.success().contains(RECORD));
    for line in ["keys stage index", "keys promote index --force"] {
        run(&world, line).success();
    }
    let explained = run(&world, &format!("access patient {PATIENT} --at 2025-03-04T11:00:00Z"));
    assert!(explained.success().contains(RECORD), "after a rotation");

    world.0.clock.advance(SignedDuration::from_hours(12));
    world.begin("bob", REASON, "n2").await.unwrap();
    assert_eq!(count(&state, "sealed_exceptions"), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_first_releases_exceptions_are_sealed_or_forgotten_when_the_pdp_starts() {
    let (mut world, state) = with_a_right().await;
    let facts = Connection::open(database(&world, "facts.db")).unwrap();
    let people = "SELECT practitioner, (SELECT max(patient) FROM records) FROM facts
                  WHERE user_name = 'bob'";
    let (bob, patient): (i64, i64) =
        facts.query_row(people, [], |row| Ok((row.get(0)?, row.get(1)?))).unwrap();
    for (record, end) in [(RECORD, "2025-03-04T12:00:00Z"), ("n2", "2025-03-04T08:00:00Z")] {
        let sql =
            "INSERT INTO exceptions VALUES (?1, ?2, 'emergency', ?3, '2025-03-04T02:00:00Z', ?4)";
        state.execute(sql, (bob, patient, record, end)).unwrap();
    }
    let open = format!("{RECORD} emergency");
    assert_eq!(world.sees("bob").await, open);

    world.0.stop("north").await.unwrap();
    world.0.serve("north").await.unwrap();
    for _ in 0..600 {
        if count(&state, "exceptions") > 0 {
            tokio::time::sleep(std::time::Duration::from_millis(50)).await;
        }
    }
    assert_eq!([count(&state, "exceptions"), count(&state, "sealed_exceptions")], [0, 1]);
    assert_eq!(world.around("2025-03-04T12:00:00Z", "bob").await, [&*open, ""]);
}
