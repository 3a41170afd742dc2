#![cfg(test)]

use std::sync::Arc;

use hospes_audit::*;
use hospes_crypto::{MacKey, SealingSecret};
use hospes_federation::{Clock, Watched};
use hospes_store::Store;
use rusqlite::Connection;
use tempfile::TempDir;

fn new_log() -> (Log, Reader, TempDir) {
    let folder = TempDir::new().unwrap();
    let store = Store::create(folder.path()).unwrap();
    let (secret, index) = (SealingSecret::generate().unwrap(), MacKey::generate().unwrap());
    let key = WriterKey { recipient: secret.public(), index: index.clone(), other_index: None };
    let key = Watched::new(vec![], move |_| Ok::<_, Error>(key.clone())).unwrap();
    let log = Log::start(store.clone(), Arc::new(key), Clock::REAL).unwrap();
    (log, Reader::new(store, vec![secret], index), folder)
}

fn by(user: &str) -> Entry {
    let mut entry = Entry::new(Event::Decision, Actor { user: user.into(), ..Actor::default() });
    entry.reason = "unconscious on arrival".into();
    entry.add_ticket("south", user.as_bytes());
    entry
}

#[tokio::test]
async fn concurrent_entries_are_all_kept_and_found_by_subject() {
    let (log, mut reader, _folder) = new_log();
    // Each has a ticket of its own, since a replay is only counted.
    let numbered = |n: u8| {
        let mut entry = by(&format!("user{}", n % 4));
        entry.add_ticket("west", &[n]);
        entry
    };
    let mut writers = tokio::task::JoinSet::new();
    for n in 0..200 {
        let log = log.clone();
        writers.spawn(async move { log.record(&numbered(n)).await.unwrap() });
    }
    writers.join_all().await;

    let all = reader.page(&[], 0, 1000).unwrap();
    assert!(all.iter().map(|logged| logged.sequence).eq(1..=200));
    let found = reader.page(&[Subject::User("user1"), Subject::User("user1")], 0, 1000).unwrap();
    let mut found: Vec<_> = found.into_iter().map(|logged| logged.entry).collect();
    found.sort_by(|one, other| one.tickets.cmp(&other.tickets));
    assert_eq!(found, Vec::from_iter((1..200).step_by(4).map(numbered)));
}

#[tokio::test]
async fn the_database_shows_no_name_reason_or_ticket() {
    let (log, _, folder) = new_log();
    log.record(&by("dr-example")).await.unwrap();
    let files =
        folder.path().read_dir().unwrap().map(|file| std::fs::read(file.unwrap().path()).unwrap());
    let disk = String::from_utf8_lossy(&files.collect::<Vec<_>>().concat()).into_owned();
    assert!(disk.contains("decision"));
    for secret in ["dr-example", "unconscious", &hex::encode("dr-example")] {
        assert!(!disk.contains(secret));
    }
}

#[tokio::test]
async fn an_entry_does_not_open_at_another_time_or_place() {
    for (change, after) in [("time = time + 1", 0), ("sequence = 2", 1), ("event = 'issue'", 0)] {
        let (log, mut reader, folder) = new_log();
        log.record(&by("user")).await.unwrap();
        let database = Connection::open(folder.path().join("state.db")).unwrap();
        database.execute(&format!("UPDATE audit SET {change}"), []).unwrap();
        assert!(matches!(reader.page(&[], after, 10), Err(Error::Unreadable(_))), "{change}");
    }
}

#[tokio::test]
async fn a_failed_write_is_an_error_and_the_log_recovers() {
    let (log, _, folder) = new_log();
    let database = Connection::open(folder.path().join("state.db")).unwrap();
    database.execute("ALTER TABLE audit RENAME TO away", []).unwrap();
    assert!(matches!(log.record(&by("user")).await, Err(Error::Write(_))));
    database.execute("ALTER TABLE away RENAME TO audit", []).unwrap();
    log.record(&by("user")).await.unwrap();
}
