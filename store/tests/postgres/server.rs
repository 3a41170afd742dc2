use std::path::Path;
use std::sync::Barrier;

use hospes_store::*;
use hospes_testdata::{Postgres, PostgresOptions};

use crate::{Place, at, new_store, person, server, settings};

fn refusal(settings: &ServerSettings, password: &str) -> String {
    let server = Server::new(settings, Path::new(""), Some(password));
    let error = server.and_then(|it| Store::connect(&it)).err().unwrap().to_string();
    assert!(!error.contains(password), "{error}");
    error
}

#[test]
fn a_server_counts_only_with_its_ca_and_its_name_and_no_error_has_the_password() {
    let (_store, place) = new_store();
    let good = settings(place.postgres, &place.url);
    let with_url = |url| ServerSettings { url, ..good.clone() };
    for (settings, words) in [
        (ServerSettings { ca_file: None, ..good.clone() }, "UnknownIssuer"),
        (
            with_url(good.url.replace("127.0.0.1", "localhost") + "?hostaddr=127.0.0.1"),
            "not valid for",
        ),
        (with_url(good.url.replace('@', ":a%20throw-away%20password@")), "holds a password"),
        (with_url("a throw-away password".into()), "expected postgresql://"),
        (ServerSettings { ca_file: Some("absent.pem".into()), ..good.clone() }, "absent.pem"),
    ] {
        let error = refusal(&settings, Postgres::PASSWORD);
        assert!(error.contains(words), "{error}");
    }
    assert!(refusal(&good, "a wrong one").contains("password authentication failed"));
    let in_clear = with_url("postgresql://hospes@db.invalid/general?sslmode=disable".into());
    assert!(in_clear.check().unwrap_err().to_string().contains("only for a server on this host"));
    Store::connect(&server(&with_url(good.url.clone() + "?sslmode=verify-full"))).unwrap();
}

#[test]
fn a_server_without_tls_takes_a_setting_and_one_that_is_away_fails_calls_until_it_is_back() {
    let options = PostgresOptions { tls: false, durable: false };
    let Some(postgres) = Postgres::start(options).unwrap() else { return };
    let plain = settings(&postgres, &postgres.new_database().unwrap());
    server(&plain).copy_from(None, &SharedFiles::new()).unwrap();
    let unsaid = ServerSettings { url: plain.url.replace("disable", "prefer"), ..plain.clone() };
    assert!(refusal(&unsaid, Postgres::PASSWORD).contains("does not support TLS"));

    let hasty = ServerSettings { timeout_ms: 2000.try_into().ok(), ..plain };
    let store = Store::connect(&server(&hasty)).unwrap();
    let is_away = |result: Result<(), Error>| matches!(result, Err(Error::Away { .. }));
    let frozen = postgres.freeze().unwrap();
    std::thread::scope(|threads| {
        // One finds a connection in the pool, and the other must make one.
        let read = threads.spawn(|| store.grants().map(drop));
        assert!(is_away(store.forget_failures(b"tag")) && is_away(read.join().unwrap()));
    });
    drop(frozen);
    store.grants().unwrap();

    let lost = store.load(|loader| {
        loader.person(&person(&[1]))?;
        postgres.crash().unwrap();
        Ok(())
    });
    assert!(is_away(lost));
    postgres.resume().unwrap();
    // This pool's connection has died unnoticed.
    store.forget_failures(b"tag").unwrap();
    assert_eq!(store.key_versions().unwrap(), []);
}

#[test]
fn a_pool_is_bounded() {
    let (_store, place) = new_store();
    let two =
        ServerSettings { connections: 2.try_into().ok(), ..settings(place.postgres, &place.url) };
    let count = || {
        let sql = "SELECT count(*) FROM pg_stat_activity
                   WHERE usename = 'hospes' AND datname = current_database()";
        place.sql(sql).parse::<u32>().unwrap()
    };
    let (before, store, pair) = (count(), Store::connect(&server(&two)).unwrap(), Barrier::new(2));
    std::thread::scope(|threads| {
        for _ in 0..8 {
            threads.spawn(|| store.read(|_| Ok::<_, Error>(pair.wait())).unwrap());
        }
    });
    // And the one that opened the other schema.
    assert!(count() <= before + 3);
}

#[test]
fn a_queued_write_that_fails_fails_the_commit_and_its_error_quotes_no_value() {
    let (store, _place) = new_store();
    let row =
        LogRow { sequence: 424_242, time: 0, event: "x".into(), sealed: vec![], hash: [0; 32] };
    let error = store.append_log(|log| log.append(&[row.clone(), row], &[])).unwrap_err();
    assert!(
        error.to_string().contains("23505") && !error.to_string().contains("424242"),
        "{error}"
    );
    assert_eq!(store.append_log(|log| log.head()).unwrap(), None);
}

#[test]
fn an_open_store_stops_when_a_newer_program_migrates_it() {
    let (store, place) = new_store();
    place.set_version(99);
    assert!(matches!(store.key_versions(), Err(Error::NewerSchema { found: 99, .. })));
}

#[test]
fn a_migration_outwaits_another_host_that_holds_the_schema() {
    let (_, place) = new_store();
    place.sql(
        "DROP SCHEMA hospes_state CASCADE; SET ROLE hospes; CREATE SCHEMA hospes_state;
         CREATE TABLE hospes_state.schema_version AS SELECT 0::bigint AS version",
    );
    let is_held = "SELECT count(*) FROM pg_locks
                   WHERE relation = 'hospes_state.schema_version'::regclass AND granted";
    std::thread::scope(|threads| {
        // Longer than a writer of this schema waits.
        let hold = "LOCK hospes_state.schema_version IN EXCLUSIVE MODE; SELECT pg_sleep(4)";
        let holder = threads.spawn(|| place.sql(hold));
        while place.sql(is_held).trim() == "0" && !holder.is_finished() {}
        assert!(place.open().unwrap().grants().unwrap().is_empty());
    });
}

#[test]
fn migrations_that_are_pending_run_on_opening_and_not_on_examining() {
    let (_, place) = new_store();
    place.sql(
        "DROP SCHEMA hospes_facts CASCADE; SET ROLE hospes; CREATE SCHEMA hospes_facts;
         CREATE TABLE hospes_facts.schema_version AS SELECT 0::bigint AS version",
    );
    assert!(matches!(place.server().examine(), Err(Error::OlderSchema(_))));
    place.open().unwrap().load(|loader| loader.person(&person(&[1]))).unwrap();
    assert_eq!(place.server().examine().unwrap().key_versions, [1.try_into().unwrap()]);
}

#[test]
fn commits_are_synchronous_whatever_the_default_and_a_log_of_values_is_warned_of() {
    let place = Place::empty();
    let warns = || place.server().warnings().unwrap().iter().any(|it| it.contains("their values"));
    assert!(!warns());
    let name = place.sql("SELECT current_database()");
    place.sql(&format!(
        "ALTER DATABASE {name} SET synchronous_commit = off;
         ALTER DATABASE {name} SET log_min_duration_statement = '1h'"
    ));
    assert!(warns());
    place.server().copy_from(None, &SharedFiles::new()).unwrap();
    place.sql("ALTER TABLE hospes_state.replicas ADD CHECK (current_setting('synchronous_commit') = 'on')");
    place.open().unwrap().beat(&Heartbeat { replica: "a".into(), generation: 1 }, at(0)).unwrap();
}

#[test]
fn a_load_and_a_commit_of_many_rows_take_few_statements() {
    let (store, place) = new_store();
    place.sql(
        "CREATE SEQUENCE public.inserts; GRANT ALL ON public.inserts TO hospes;
         CREATE FUNCTION public.count() RETURNS trigger LANGUAGE plpgsql
             AS $$ BEGIN PERFORM nextval('public.inserts'); RETURN NULL; END $$;
         CREATE TRIGGER count AFTER INSERT ON hospes_facts.records EXECUTE FUNCTION public.count();
         CREATE TRIGGER count AFTER INSERT ON hospes_state.audit EXECUTE FUNCTION public.count()",
    );
    let row =
        |sequence| LogRow { sequence, time: 0, event: "x".into(), sealed: vec![], hash: [0; 32] };
    store.append_log(|log| log.append(&(1..=2000).map(row).collect::<Vec<_>>(), &[])).unwrap();
    let ids: Vec<_> = (0..1000).map(|n| n.to_string()).collect();
    let changes = store.load(|loader| {
        let patient = loader.person(&person(&[1]))?;
        loader.read_ahead(ids.iter().map(|id| Upcoming::Record { id, patient }))?;
        for id in &ids {
            loader.record((id, patient), &Default::default(), &Default::default(), &b"scan"[..])?;
        }
        loader.changes()
    });
    assert_eq!(changes.unwrap().added, 1000);
    assert_eq!(place.sql("SELECT last_value FROM public.inserts"), "2");
}
