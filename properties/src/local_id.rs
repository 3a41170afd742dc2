//! A local ID has one text, whatever slips it is typed with, and only an issued one is recovered.

use std::sync::LazyLock;

use hospes_crypto::{GlobalId, IdCipher, Kind, LocalId};
use serde_json::json;

use crate::fixed_key;
use crate::global_id::{READING, subjects_in};

static CIPHERS: LazyLock<[IdCipher; 2]> = LazyLock::new(|| {
    [(1, "compact"), (1023, "classic")].map(|(version, suite)| {
        let key = json!({
            "version": version, "suite": suite,
            "encryption_key": fixed_key(1), "mac_key": fixed_key(2),
        });
        IdCipher::new(&serde_json::from_value(key).unwrap(), "north")
    })
});

static ISSUED: LazyLock<Vec<LocalId>> = LazyLock::new(|| {
    let person = |bytes| GlobalId::parse(&format!("shared:{:0bytes$}", 7), READING).unwrap();
    let short = |cipher: &IdCipher| Kind::ALL.map(|kind| cipher.issue(kind, &person(11)));
    let [compact, _] = &*CIPHERS;
    let long = [20, 36, 68, 259].map(|bytes| compact.issue(Kind::Patient, &person(bytes)));
    CIPHERS.iter().flat_map(short).chain(long).collect()
});

pub fn seeds() -> Vec<Vec<u8>> {
    let texts = ISSUED.iter().map(LocalId::to_string);
    let mistyped = |text: &str| format!(" {} ", text.to_lowercase().replace('0', "o"));
    texts.flat_map(|text| [mistyped(&text).into(), text.into()]).collect()
}

pub fn check(input: &[u8]) -> bool {
    for person in subjects_in(input) {
        for cipher in &*CIPHERS {
            let id = cipher.issue(Kind::Patient, &person).to_string().parse().unwrap();
            assert_eq!(cipher.recover(&id).as_ref(), Ok(&person));
        }
    }
    let text = String::from_utf8_lossy(input);
    let Ok(id) = text.parse::<LocalId>() else { return false };
    let corrected = text.trim().to_ascii_uppercase().replace('O', "0").replace(['I', 'L'], "1");
    assert_eq!(id.to_string(), corrected);
    assert_eq!(corrected.parse(), Ok(id));

    let recovered = CIPHERS.iter().any(|cipher| cipher.recover(&id).is_ok());
    assert_eq!(recovered, ISSUED.contains(&id));
    recovered
}
