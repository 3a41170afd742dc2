use hospes_crypto::{GlobalId, GlobalIdError, Reading, Scheme};

use crate::{PRODUCTION, TESTING};

fn canonical(text: &str, reading: Reading) -> Result<String, GlobalIdError> {
    GlobalId::parse(text, reading).map(|id| id.expose_text().to_string())
}

#[test]
fn every_outside_row_gives_its_canonical_form_or_is_refused() {
    let Some(path) = hospes_testdata::shared("national-ids.csv") else { return };
    let mut rows = csv::Reader::from_path(path).unwrap();
    let mut schemes = std::collections::BTreeSet::new();
    for row in rows.deserialize() {
        let (scheme, typed, form, valid, why): (Scheme, String, String, bool, String) =
            row.unwrap();
        let text = format!("{scheme}:{typed}");
        let expected = valid.then(|| format!("{scheme}:{form}"));
        assert_eq!(canonical(&text, TESTING).ok(), expected, "{text}: {why}");

        let test_only = why.contains("TEST-ONLY")
            || ["9999999999", "123456789"].contains(&form.as_str())
            || (scheme == Scheme::FiHetu && form.get(7..8) == Some("9"));
        let in_production = canonical(&text, PRODUCTION);
        if test_only {
            assert_eq!(in_production, Err(GlobalIdError::TestOnly(scheme)), "{text}: {why}");
        } else {
            assert_eq!(in_production.ok(), expected, "{text}: {why}");
        }
        schemes.insert(scheme);
    }
    assert_eq!(schemes.len(), 9);
}

#[test]
fn spellings_of_one_number_are_one_identifier() {
    let uuid = "uuid:0a1b2c3d-0000-4000-8000-00000000000f";
    for (typed, expected) in [
        (" UUID: {0A1B2C3D-0000-4000-8000-00000000000F} ", uuid),
        ("uuid:0a1b2c3d00004000800000000000000f", uuid),
        ("us-ssn:999\u{2013}12\u{a0}3456", "us-ssn:999123456"),
        ("text: a:B ", "text: a:B "),
    ] {
        assert_eq!(canonical(typed, TESTING).as_deref(), Ok(expected));
    }
}

#[test]
fn a_short_swedish_number_takes_its_century_from_the_year_and_the_sign() {
    let read = |text, current_year| canonical(text, Reading { current_year, ..TESTING }).unwrap();
    assert_eq!(read("se-pnr:270101-1237", 2026), "se-pnr:192701011237");
    assert_eq!(read("se-pnr:270101-1237", 2027), "se-pnr:202701011237");
    assert_eq!(read("se-pnr:270101+1237", 2027), "se-pnr:192701011237");
    assert!(canonical("se-pnr:27+0101-1237", TESTING).is_err());
}

#[test]
fn placeholders_need_test_identifiers() {
    for text in [
        "us-ssn:111-11-1111",
        "uk-nhs:0123456789",
        "uk-nhs:4444444444",
        "dk-cpr:010101-0000",
        "be-niss:00000000097",
        "uuid:00000000-0000-0000-0000-000000000000",
    ] {
        assert!(canonical(text, TESTING).is_ok(), "{text}");
        assert!(matches!(canonical(text, PRODUCTION), Err(GlobalIdError::TestOnly(_))), "{text}");
    }
}

#[test]
fn each_fault_has_its_own_error() {
    let error = |text: &str| canonical(text, TESTING).unwrap_err();
    assert_eq!(error(" "), GlobalIdError::Empty);
    assert_eq!(error("text:"), GlobalIdError::Empty);
    assert_eq!(error("999123456"), GlobalIdError::NoScheme);
    assert_eq!(error("ssn:999123456"), GlobalIdError::UnknownScheme);
    assert_eq!(error(&format!("text:{:0260}", 1)), GlobalIdError::TooLong(Scheme::Text));
    let too_many_bytes = format!("shared:{}", "å".repeat(130));
    assert_eq!(error(&too_many_bytes), GlobalIdError::TooLong(Scheme::Shared));
    assert!(matches!(error("text:a\0"), GlobalIdError::Invalid { .. }));
    assert!(canonical(&format!("text:{:0259}", 1), TESTING).is_ok());
}

#[test]
fn only_a_canonical_subject_is_an_identifier() {
    let subject = |scheme: u8, value: &[u8]| {
        let mut subject = [&[scheme], value].concat();
        subject.resize(20, 0);
        GlobalId::from_subject(&subject)
    };
    assert_eq!(subject(3, b"999123456"), GlobalId::parse("us-ssn:999123456", TESTING).ok());
    assert_eq!(subject(3, b"999-12-3456"), None);
    assert_eq!(subject(1, b"a\0b"), None);
    assert_eq!(subject(1, b"\xff"), None);
    assert_eq!(subject(2, &[7; 17]), None);
    assert_eq!(subject(13, b"a"), None);
    assert_eq!(subject(0, b"a"), None);
}

#[test]
fn a_long_subject_has_one_size_and_one_padding() {
    let subject = |scheme: u8, value: &[u8], len| {
        let mut subject = [&[scheme], value].concat();
        subject.resize(len, 0);
        GlobalId::from_subject(&subject)
    };
    let value = b"MRN-2024-000123456789";
    let expected = GlobalId::parse("text:MRN-2024-000123456789", TESTING).unwrap();
    let sizes = (0..300).filter(|&len| len > value.len() && subject(1, value, len).is_some());
    assert_eq!(sizes.collect::<Vec<_>>(), [36]);
    assert_eq!(subject(1, value, 36), Some(expected));
    assert_eq!(subject(1, b"MRN-2024-000123456789\0a", 36), None);
    assert_eq!(subject(1, b"short", 36), None);
    assert_eq!(subject(2, b"0a1b2c3d00004000800000000000000f", 36), None);
    assert_eq!(subject(3, b"999123456", 36), None);
    assert_eq!(GlobalId::from_subject(&[]), None);
}

#[test]
fn the_twenty_bytes_of_a_long_value_tell_people_apart_and_name_no_one() {
    let [one, other] = ["text:MRN-2024-000123456789", "text:MRN-2024-000123456780"]
        .map(|text| GlobalId::parse(text, TESTING).unwrap());
    assert_ne!(one, other);
    assert_ne!(one.expose_subject(), other.expose_subject());
    assert_eq!(GlobalId::from_subject(one.expose_subject()), None);
}

#[test]
fn a_belgian_number_without_a_month_counts_its_days_past_31() {
    let with_check = |body: u64| format!("be-niss:{body:09}{:02}", 97 - body % 97);
    for body in [33_517, 850_099_997, 854_032_997] {
        assert_eq!(canonical(&with_check(body), PRODUCTION), Ok(with_check(body)));
    }
    let error = canonical(&with_check(850_132_997), PRODUCTION).unwrap_err();
    assert!(error.to_string().contains("date of birth"), "{error}");
}
