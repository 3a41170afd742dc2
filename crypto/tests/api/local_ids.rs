use hospes_crypto::{BadLocalId, GlobalId, IdCipher, IdKey, KeyVersion, Kind, LocalId, Suite};
use proptest::prelude::*;
use serde::Deserialize;

use crate::TESTING;

#[derive(Deserialize)]
struct Vectors {
    keys: Vec<IdKey>,
    valid: Vec<Case>,
    typed: Vec<Case>,
    invalid: Vec<Case>,
}

#[derive(Deserialize)]
struct Case {
    version: Option<KeyVersion>,
    context: String,
    kind: Kind,
    global_id: Option<String>,
    local_id: String,
}

impl Vectors {
    fn cipher(&self, version: KeyVersion, context: &str) -> Option<IdCipher> {
        self.keys.iter().find(|key| key.version == version).map(|key| IdCipher::new(key, context))
    }

    fn recover(&self, case: &Case) -> Result<String, BadLocalId> {
        let id: LocalId = case.local_id.parse()?;
        let cipher = self.cipher(id.version(), &case.context).ok_or(BadLocalId)?;
        assert_eq!(cipher.recover_all(&[id]), [cipher.recover(&id)]);
        Ok(cipher.recover(&id)?.expose_text().to_string())
    }
}

fn check(json: &str) {
    let vectors: Vectors = serde_json::from_str(json).unwrap();
    assert!(!vectors.valid.is_empty() && !vectors.invalid.is_empty());
    for case in &vectors.valid {
        let person = GlobalId::parse(case.global_id.as_ref().unwrap(), TESTING).unwrap();
        let cipher = vectors.cipher(case.version.unwrap(), &case.context).unwrap();
        assert_eq!(cipher.issue(case.kind, &person).to_string(), case.local_id);
    }
    for case in vectors.valid.iter().chain(&vectors.typed) {
        assert_eq!(vectors.recover(case).ok(), case.global_id, "{}", case.local_id);
    }
    for case in &vectors.invalid {
        assert_eq!(vectors.recover(case), Err(BadLocalId), "{}", case.local_id);
    }
}

#[test]
fn our_vectors_pass() {
    check(include_str!("../vectors.json"));
}

#[test]
fn the_outside_vectors_pass() {
    let Some(path) = hospes_testdata::shared("id-vectors.json") else { return };
    check(&std::fs::read_to_string(path).unwrap());
}

#[test]
fn the_outside_vectors_of_long_values_pass() {
    let Some(path) = hospes_testdata::shared("long-id-vectors.json") else { return };
    check(&std::fs::read_to_string(path).unwrap());
}

#[test]
fn an_id_has_the_smallest_size_that_holds_its_value_and_no_other() {
    let cipher = cipher(Suite::Compact);
    for (bytes, chars) in [(19, 57), (20, 82), (35, 82), (36, 133), (68, 236), (132, 441)] {
        let id = cipher.issue(Kind::Patient, &numbered(7, bytes)).to_string();
        assert_eq!(id.len(), chars);
        let extended = format!("{id}{}", "0".repeat(441));
        let resized: Vec<LocalId> =
            (0..extended.len()).filter_map(|len| extended.get(..len)?.parse().ok()).collect();
        for (other, recovered) in resized.iter().zip(cipher.recover_all(&resized)) {
            assert_eq!(recovered.is_ok(), other.to_string() == id);
            assert!([57, 82, 133, 236, 441].contains(&other.to_string().len()));
        }
    }
}

#[test]
fn classic_has_room_for_19_bytes() {
    let room = |suite, bytes| cipher(suite).has_room_for(&numbered(7, bytes));
    assert!(room(Suite::Classic, 19) && !room(Suite::Classic, 20) && room(Suite::Compact, 259));
}

fn numbered(number: usize, bytes: usize) -> GlobalId {
    GlobalId::parse(&format!("text:{number:0bytes$}"), TESTING).unwrap()
}

fn cipher(suite: Suite) -> IdCipher {
    IdCipher::new(&IdKey::generate(KeyVersion::LAST, suite).unwrap(), "general")
}

#[test]
fn no_single_changed_character_of_a_compact_id_is_accepted() {
    let cipher = cipher(Suite::Compact);
    for bytes in [1, 36] {
        let id = cipher.issue(Kind::Patient, &numbered(7, bytes)).to_string();
        for (place, original) in id.char_indices() {
            for other in "0123456789ABCDEFGHJKMNPQRSTVWXYZ-".chars().filter(|&c| c != original) {
                let mut altered = id.clone();
                altered.replace_range(place..=place, &other.to_string());
                assert_eq!(altered.parse().and_then(|id| cipher.recover(&id)), Err(BadLocalId));
            }
        }
    }
}

#[test]
fn nothing_prints_a_key_or_an_identifier() {
    let json = format!(
        r#"{{"version":1,"suite":"compact","encryption_key":"{0}","mac_key":"{0}"}}"#,
        "ab".repeat(32)
    );
    let key: IdKey = serde_json::from_str(&json).unwrap();
    let person = GlobalId::parse("text:ababab", TESTING).unwrap();
    let id = IdCipher::new(&key, "general").issue(Kind::Patient, &person);
    let error = serde_json::from_str::<IdKey>(&json.replace("ab\"", "\"")).unwrap_err();
    let printed = format!("{key:?} {person:?} {id:?} {error}");
    assert!(!printed.contains("abab") && !printed.contains("171") && !printed.contains("P101"));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn recover_undoes_issue(value in "[!-~å-ö]{1,129}", classic: bool) {
        let cipher = cipher(if classic { Suite::Classic } else { Suite::Compact });
        let person = GlobalId::parse(&format!("shared:{value}"), TESTING).unwrap();
        let typed = cipher.issue(Kind::Other, &person).to_string().to_lowercase();
        prop_assert_eq!(cipher.recover(&typed.parse().unwrap()), Ok(person));
    }

    #[test]
    fn a_local_id_has_one_canonical_text(text in "[PDXp][01][0-9A-Z]{2}-[0-9A-HJ-Tå]{50,53}") {
        if let Ok(id) = text.parse::<LocalId>() {
            prop_assert_eq!(id.to_string().parse(), Ok(id));
        }
    }
}

#[test]
fn a_batch_of_any_length_gives_what_one_by_one_gives_and_each_bad_id_fails_alone() {
    let people: Vec<_> =
        (0..130).map(|n| numbered(n, if n % 3 == 1 { 2 * n } else { 19 })).collect();
    for suite in [Suite::Compact, Suite::Classic] {
        let cipher = cipher(suite);
        for count in [0, 1, 63, 64, 65, 128, 130] {
            let people = &people[..count];
            let ids: Vec<_> = people.iter().map(|it| cipher.issue(Kind::Other, it)).collect();
            assert_eq!(cipher.issue_all(Kind::Other, people), ids);
            let recovered: Result<Vec<_>, _> = cipher.recover_all(&ids).into_iter().collect();
            assert_eq!(recovered.unwrap(), people);
        }
    }
    let cipher = cipher(Suite::Compact);
    let id = cipher.issue(Kind::Patient, &people[0]).to_string();
    let changed = (0..id.len()).flat_map(|place| {
        let id = &id;
        ('0'..='Z').filter_map(move |symbol| {
            let mut text = id.clone();
            text.replace_range(place..=place, &symbol.to_string());
            text.parse::<LocalId>().ok()
        })
    });
    let changed: Vec<_> = changed.collect();
    for (other, recovered) in changed.iter().zip(cipher.recover_all(&changed)) {
        assert_eq!(recovered.is_ok(), other.to_string() == id);
    }
}
