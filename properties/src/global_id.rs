//! Every spelling of a number is one identifier, and no two numbers are.

use hospes_crypto::{GlobalId, Reading, Scheme};

pub(crate) const READING: Reading = Reading { test_identifiers: true, current_year: 2026 };

pub fn seeds() -> Vec<Vec<u8>> {
    let typed = [
        "text:A-17 å",
        "shared:patient-one",
        "text:MRN-2024-000123456789",
        "shared:1.2.826.0.1.3680043.8.498.10203040506070809010203040506070809012",
        "uuid:{0A1B2C3D-0000-4000-8000-00000000000F}",
        "us-ssn:999\u{2013}40\u{a0}1001",
        "us-npi:1234567893",
        "be-niss:00.00.00-000.97",
        "fi-hetu:010101a900r",
        "no-fnr:01819010001",
        "nl-bsn:1234.56.782",
        "se-pnr:121212+1212",
        "se-pnr:19121212-1212",
        "dk-cpr:010101-0000",
        "uk-nhs:444 444 4444",
    ];
    typed.map(Vec::from).into()
}

pub fn check(input: &[u8]) -> bool {
    for id in subjects_in(input) {
        assert_has_one_form(&id);
    }
    let text = String::from_utf8_lossy(input);
    let parsed = GlobalId::parse(&text, READING);
    if let Ok(real) = GlobalId::parse(&text, Reading { test_identifiers: false, ..READING }) {
        assert_eq!(parsed, Ok(real), "test identifiers changed what a real one means");
    }
    let Ok(id) = parsed else { return false };
    assert_has_one_form(&id);

    let canonical = id.expose_text();
    let [(scheme, typed), (_, value)] = [&*text, &canonical].map(|it| it.split_once(':').unwrap());
    match id.scheme() {
        Scheme::Text | Scheme::Shared => assert_eq!(value, typed),
        Scheme::Uuid => {
            assert!(typed.to_lowercase().replace('-', "").contains(&value.replace('-', "")))
        }
        _ => {
            let digits = |text: &str| text.replace(|c: char| !c.is_ascii_digit(), "");
            assert!(digits(value).ends_with(&digits(typed)), "a digit was lost or changed");
            let typeset = typed.to_lowercase().replace('-', "\u{2013}");
            let respelt = format!(" {}: {typeset} ", scheme.to_uppercase());
            assert_eq!(GlobalId::parse(&respelt, READING), Ok(id));
        }
    }
    true
}

/// The input's first bytes, read as a subject of each size.
pub(crate) fn subjects_in(input: &[u8]) -> impl Iterator<Item = GlobalId> {
    let subjects = [20, 36, 68, 132, 260].into_iter().filter_map(|len| input.get(..len));
    subjects.filter_map(|subject| {
        let id = GlobalId::from_subject(subject)?;
        assert_eq!(id.expose_whole_subject(), subject, "one person has two subjects");
        Some(id)
    })
}

fn assert_has_one_form(id: &GlobalId) {
    let much_later = Reading { current_year: 2150, ..READING };
    assert_eq!(GlobalId::parse(&id.expose_text(), much_later).as_ref(), Ok(id));
    assert_eq!(GlobalId::from_subject(id.expose_whole_subject()).as_ref(), Some(id));
    assert_eq!(GlobalId::from_subject(id.expose_subject()).is_none(), id.is_long());
}
