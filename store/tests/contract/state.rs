use hospes_crypto::Kind;
use hospes_store::*;

use crate::{at, new_store, person};

fn scope() -> GrantScope {
    GrantScope { source: "north".into(), target: "south".into(), kind: Kind::Patient }
}

fn grant(store: &Store, budget: u64) -> u64 {
    let terms = GrantTerms { scope: scope(), purpose: "study".into(), until: at(100), budget };
    store.add_grant(&terms, &[1; 32]).unwrap()
}

fn debit(store: &Store, scope: GrantScope, ticket: u8, now: i64) -> Result<u64, GrantRefusal> {
    let debit = Debit { scope, ids: 3, ticket_tag: [ticket; 32], forget_after: at(now + 60) };
    store.debit(&debit, at(now), |_| true).unwrap().map(|grant| grant.used)
}

#[test]
fn a_ticket_is_debited_once_and_only_within_its_grant() {
    let (store, _folder) = new_store();
    assert_eq!(debit(&store, scope(), 1, 0), Err(GrantRefusal::NoGrant));
    let number = grant(&store, 6);
    for other in [
        GrantScope { source: "north.study".into(), ..scope() },
        GrantScope { target: "south.study".into(), ..scope() },
        GrantScope { kind: Kind::Practitioner, ..scope() },
    ] {
        assert_eq!(debit(&store, other, 1, 0), Err(GrantRefusal::NoGrant));
    }
    assert_eq!(debit(&store, scope(), 1, 50), Ok(3));
    assert_eq!(debit(&store, scope(), 1, 51), Ok(3));
    assert_eq!(debit(&store, scope(), 2, 99), Ok(6));
    assert_eq!(debit(&store, scope(), 3, 99), Err(GrantRefusal::OverBudget));
    assert_eq!(debit(&store, scope(), 2, 99), Ok(6));
    assert_eq!(debit(&store, scope(), 2, 100), Err(GrantRefusal::NoGrant));
    assert!(store.revoke_grant(number).unwrap());
    assert_eq!(debit(&store, scope(), 2, 99), Err(GrantRefusal::NoGrant));
}

#[test]
fn a_budget_holds_under_concurrent_debits_from_separate_connections() {
    let (store, place) = new_store();
    grant(&store, 10);
    let paid = std::thread::scope(|threads| {
        let place = &place;
        let calls: Vec<_> = (0..8)
            .map(|n| threads.spawn(move || debit(&place.open().unwrap(), scope(), n, 0)))
            .collect();
        calls.into_iter().filter_map(|call| call.join().unwrap().ok()).count()
    });
    assert_eq!((paid, store.grants().unwrap()[0].used), (3, 9));
}

#[test]
fn attempts_count_until_they_are_forgotten_and_a_refused_one_does_not() {
    let (store, _folder) = new_store();
    let from =
        |address, now| Attempt { name_tag: [0; 32], address_tag: [address; 32], time: at(now) };
    let twice = |it: &EarlierAttempts| it.here.filter(|failures| failures.count >= 2);
    let attempt = |now| store.begin_attempt(&from(1, now), twice).unwrap();
    assert_eq!((attempt(1), attempt(2)), (None, None));
    let refused = Some(Failures { count: 2, last: at(2) });
    assert_eq!((attempt(3), attempt(4)), (refused, refused));
    store.forget_failures(&[0; 32]).unwrap();
    assert_eq!(attempt(5), None);

    let earlier = |address, now| {
        store.begin_attempt(&from(address, now), |it| Some(it.clone())).unwrap().unwrap()
    };
    let strangers = vec![Failures { count: 1, last: at(5) }];
    assert_eq!(earlier(2, 6), EarlierAttempts { strangers, ..EarlierAttempts::default() });
    store.note_success(&from(1, 6)).unwrap();
    assert_eq!((attempt(7), earlier(2, 7)), (None, EarlierAttempts::default()));
    let month = 30 * 24 * 60 * 60;
    assert!(earlier(1, 6 + month).succeeded_here && !earlier(1, 7 + month).succeeded_here);
}

#[test]
fn a_second_writer_is_held_off_and_told_so() {
    let (store, place) = new_store();
    let other = place.open().unwrap();
    let held_off = store.append_log(|_| Ok::<_, Error>((other.revoke_grant(1), other.grants())));
    assert!(matches!(held_off.unwrap(), (Err(Error::Busy), Ok(_))));
    assert!(!other.revoke_grant(1).unwrap());
}

#[test]
fn exceptions_are_kept_and_count_against_every_allowance_or_none() {
    let (store, _place) = new_store();
    let allowance = |holder, per_day| Allowance { holder_tag: [holder; 16], per_day };
    let spend =
        |tag, allowances: &[_]| store.spend_exception([tag; 16], allowances, at(0)).unwrap();
    let both = [allowance(1, 2), allowance(2, 1)];
    assert_eq!([spend(1, &both), spend(1, &both), spend(2, &both)], [true, true, false]);
    assert_eq!([spend(3, &both[..1]), spend(4, &both[..1])], [true, false]);
    let at_a_slower_replica = store.spend_exception([5; 16], &both[..1], at(-30));
    assert!(!at_a_slower_replica.unwrap());

    let patient = store.load(|loader| loader.person(&person(&[1]))).unwrap();
    let sealed = vec![7; 40];
    let exception = SealedException { holder_tag: [1; 32], sealed: sealed.clone(), end: at(100) };
    store.add_exception(&exception, at(0)).unwrap();
    let after_sweep = |second| {
        store.sweep_exceptions(at(second), |_| panic!("none is in clear")).unwrap();
        store.exceptions(&[1; 32], patient).unwrap().0
    };
    assert_eq!(store.exceptions(&[2; 32], patient).unwrap().0.len(), 0);
    assert_eq!([after_sweep(699), after_sweep(700)], [vec![sealed], vec![]]);
}

#[test]
fn replicas_are_listed_in_the_order_of_their_bytes() {
    let (store, _place) = new_store();
    let beat = |name: &str, generation| Heartbeat { replica: name.into(), generation };
    for (name, time) in [("a", 5), ("B", 5), ("a", 6), ("é", 5), ("f", 5), ("old", 4)] {
        store.beat(&beat(name, time), at(time.into())).unwrap();
    }
    let expected = [beat("B", 5), beat("a", 6), beat("f", 5), beat("é", 5)];
    assert_eq!(store.heartbeats_since(at(5)).unwrap(), expected);
}

#[test]
fn only_a_change_of_a_shared_file_makes_a_new_revision() {
    let (store, _place) = new_store();
    let first = store.shared_revision().unwrap();
    for (name, contents) in [("a", Some(1)), ("a", Some(1)), ("b", Some(2)), ("a", None)] {
        store.change_shared_file(name, |_| Ok::<_, Error>(contents.map(|it| vec![it]))).unwrap();
    }
    assert_eq!(store.shared_files().unwrap(), (first + 3, [("b".into(), vec![2])].into()));
    store.replace_shared_files(&SharedFiles::new(), 50).unwrap();
    assert_eq!(store.shared_files().unwrap(), (51, SharedFiles::new()));
}

#[test]
fn a_crowd_of_tasks_gets_only_so_many_threads() {
    let (store, _place) = new_store();
    let running = std::sync::Arc::new(());
    let mut tasks = tokio::task::JoinSet::new();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    for _ in 0..200 {
        let (store, running) = (store.clone(), std::sync::Arc::downgrade(&running));
        let work = move |_: &Store| {
            let _this = running.upgrade();
            std::thread::sleep(std::time::Duration::from_millis(50));
            Ok::<_, Error>(running.strong_count() - 1)
        };
        tasks.spawn_on(async move { store.task(work).await.unwrap() }, runtime.handle());
    }
    assert!(runtime.block_on(tasks.join_all()).into_iter().all(|at_once| at_once <= 64));
}

#[test]
fn a_duty_is_held_once_until_it_is_removed() {
    let (store, _folder) = new_store();
    let rows = [1, 2].map(|n| DutyRow { tag: [n; 32], sealed: vec![n] });
    [0, 0, 1].iter().for_each(|&n| store.add_duty(&rows[n]).unwrap());
    assert_eq!(store.duties().unwrap().len(), 2);
    store.remove_duty(&rows[0].tag).unwrap();
    assert_eq!(rows.each_ref().map(|row| store.has_duty(&row.tag).unwrap()), [false, true]);
    assert_eq!(store.duties().unwrap(), rows[1..]);
}

#[test]
fn a_session_runs_while_it_is_used_and_until_it_is_ended() {
    let (store, _folder) = new_store();
    for tag in [b"busy", b"idle"] {
        store.begin_session(tag, at(0), 60).unwrap();
    }
    let runs = |tag: &[u8], time| store.use_session(tag, at(time)).unwrap();
    assert_eq!([runs(b"busy", 59), runs(b"idle", 60), runs(b"none", 0)], [true, false, false]);
    store.begin_session(b"next", at(100), 60).unwrap();
    assert_eq!([runs(b"busy", 118), runs(b"idle", 0)], [true, false]);
    store.end_session(b"busy").unwrap();
    assert_eq!([runs(b"busy", 119), runs(b"next", 119)], [false, true]);
}

#[test]
fn pseudonyms_are_found_and_erased_within_their_own_domain() {
    use hospes_store::Pseudonym;
    let (store, _place) = new_store();
    let originals = [(); 3].map(|()| crate::person(&[1]).active);
    let row =
        |it: usize| Pseudonym { seed: [it as u8; 16], original: originals[it % 3], position: 4 };
    store.write_pseudonyms("a", |table| (0..3).try_for_each(|it| table.add(&row(it)))).unwrap();
    store.write_pseudonyms("b", |table| table.add(&row(3))).unwrap();
    let erase = |table: &hospes_store::Pseudonyms<'_>| {
        table.delete(&originals[0]).and_then(|()| table.anonymize(&originals[1]))
    };
    store.write_pseudonyms("a", erase).unwrap();

    let read = |domain| {
        let seeds = [0, 1, 2, 3].map(|it| row(it).seed);
        let all = store.read_pseudonyms(domain, |table| {
            let (counts, rows) = (table.count(&originals)?, table.of(&originals)?.concat());
            table.originals(&seeds).map(|found| (counts, rows, found))
        });
        all.unwrap()
    };
    let [first, _, last] = originals.map(|original| Some(Some(original)));
    assert_eq!(read("a"), (vec![0, 0, 1], vec![row(2)], vec![None, Some(None), last, None]));
    assert_eq!(read("b"), (vec![1, 0, 0], vec![row(3)], vec![None, None, None, first]));
}
