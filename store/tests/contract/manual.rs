//! The rows that people record or end by hand.

use hospes_store::*;

use crate::{at, new_store, person};

fn fact(patient: Person, detail: Detail) -> Fact {
    let period = Period { start: at(0), end: None };
    Fact { patient: Some(patient), practitioner: None, period, via: Vec::new(), detail }
}

fn block() -> Detail {
    Detail::Block(Block { member: "south".into(), ..Block::default() })
}

fn stay() -> Detail {
    Detail::Stay(Stay { department: "heart".into() })
}

fn record_block(store: &Store, ids: &PersonIds) {
    let plan =
        |facts: &Snapshot| facts.recording((&fact(facts.person_or_new(ids)?, block()), ""), &[]);
    store.amend(&store.read(plan).unwrap()).unwrap();
}

/// Each fact's kind and end, as a decision and as a report see them.
fn seen(store: &Store, ids: &PersonIds) -> Vec<(FactKind, Option<i64>)> {
    let brief = |facts: Vec<Fact>| {
        let ends = facts.iter().map(|it| (it.detail.kind(), it.period.end.map(|t| t.as_second())));
        ends.collect::<Vec<_>>()
    };
    let of_patient = store.read(|facts| facts.facts_of_patient(facts.person(ids)?.unwrap()));
    let of_kind = [FactKind::Stay, FactKind::Block]
        .map(|kind| store.read(|facts| facts.facts_of_kind(kind)).unwrap());
    let of_patient = brief(of_patient.unwrap());
    assert_eq!(of_patient, brief(of_kind.concat()));
    of_patient
}

#[test]
fn a_block_and_an_ending_count_at_once_during_a_load_and_outlast_it() {
    let ((store, place), ids) = (new_store(), person(&[1]));
    let load_stay = |loader: &mut Loader| {
        let patient = loader.person(&ids)?;
        loader.fact(&fact(patient, stay()))
    };
    let other = place.open().unwrap();
    assert!(!other.is_loading().unwrap());
    let during = store.load(|loader| {
        load_stay(loader)?;
        assert!(other.is_loading()?);
        record_block(&other, &ids);
        assert!(other.read(|facts| facts.has_blocks())?);
        Ok::<_, Error>(seen(&other, &ids))
    });
    assert_eq!(during.unwrap(), [(FactKind::Block, None)]);
    assert_eq!(seen(&store, &ids), [(FactKind::Stay, None), (FactKind::Block, None)]);

    let stays = |facts: &Snapshot| facts.rows_named(&fact(facts.person_or_new(&ids)?, stay()), "");
    let ended = store.load_from("other", |loader| {
        other.amend(&other.read(|facts| facts.ending(&stays(facts)?, Some(at(5))))?)?;
        load_stay(loader)?;
        loader.remove_other_facts(FactKind::Block)?;
        Ok::<_, Error>([
            loader.count_ended_facts(FactKind::Stay)?,
            loader.count_manual_facts(FactKind::Block, false, at(9))?,
            loader.count_removed_records()?,
        ])
    });
    assert_eq!(ended.unwrap(), [1, 1, 0]);
    let stay_until = |end| [(FactKind::Stay, end), (FactKind::Stay, end), (FactKind::Block, None)];
    assert_eq!(seen(&store, &ids), stay_until(Some(5)));
    store.amend(&Amendment::restoring(&store.read(stays).unwrap())).unwrap();
    assert_eq!(seen(&store, &ids), stay_until(None));
}

#[test]
fn someone_whom_only_a_block_names_is_rekeyed_and_keeps_their_version_open() {
    let ((store, _place), both) = (new_store(), person(&[2, 1]));
    let (old, new) = (PersonIds::from(both.others[0]), PersonIds::from(both.active));
    let first = old.active.version();
    record_block(&store, &old);
    assert_eq!(store.key_versions().unwrap(), [first]);
    assert_eq!(store.close_key_version(first).unwrap(), Err(1));
    assert_eq!(store.rekey(first, 10, |_| Ok::<_, Error>(new.active)).unwrap(), 1);
    assert_eq!(store.close_key_version(first).unwrap(), Ok(()));
    assert_eq!(seen(&store, &new), [(FactKind::Block, None)]);
    assert!(matches!(store.read(|facts| facts.person(&old)), Err(Error::KeyVersionChanged(_))));
}

#[test]
fn a_block_is_found_by_number_whichever_version_a_load_or_a_rekeying_stores() {
    let ((store, _place), all) = (new_store(), person(&[3, 2, 1]));
    let [third, second, first] = [all.active, all.others[0], all.others[1]];
    record_block(&store, &first.into());
    let rotated = PersonIds { active: second, others: vec![first] };
    let patient = store.load(|loader| loader.person(&rotated)).unwrap();
    let blocks = || store.read(|facts| facts.facts_of_patient(patient)).unwrap();
    assert_eq!(blocks(), [fact(patient, block())]);
    for old in [second, first] {
        store.rekey(old.version(), 10, |_| Ok::<_, Error>(third)).unwrap();
        assert_eq!(store.close_key_version(old.version()).unwrap(), Ok(()));
        assert_eq!(blocks(), [fact(patient, block())]);
    }
}
