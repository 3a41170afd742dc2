use hospes_crypto::{GlobalId, Reading, Scheme};
use hospes_import::identifier::{Unreadable, restore, without_scheme};
use hospes_tabular::cell::Damage;

#[test]
fn what_was_added_is_removed() {
    for written in [
        " 999511343\u{A0}",
        "'999511343",
        "=\"999511343\"",
        "999511343.0",
        "999,511,343",
        "9.99511343E+08",
        "US-SSN: 999511343.0",
        "９９９５１１３４３",
    ] {
        assert_eq!(
            restore(written, Some(Scheme::UsSsn)),
            Ok("us-ssn:999511343".into()),
            "{written}"
        );
    }
}

#[test]
fn what_is_uncertain_is_refused() {
    assert_eq!(restore("9.99E+08", Some(Scheme::UsSsn)), Err(Damage::Rounded.into()));
    assert_eq!(restore("78051120", Some(Scheme::UsSsn)), Err(Unreadable::TooShort(Scheme::UsSsn)));
    assert_eq!(restore("12.0", Some(Scheme::Text)), Err(Unreadable::MaybeNumber(Scheme::Text)));
    assert!(matches!(restore("us-sn:1", Some(Scheme::Text)), Err(Unreadable::Scheme(_))));
}

#[test]
fn a_hospitals_own_number_stays_exact() {
    for (written, meant) in [("007", "text:007"), ("text:12.0", "text:12.0"), ("1E5", "text:1E5")] {
        assert_eq!(restore(written, Some(Scheme::Text)), Ok(meant.into()));
    }
}

#[test]
fn a_scheme_is_left_out_only_where_the_value_reads_the_same_without_it() {
    assert_eq!(without_scheme("text:007", Some(Scheme::Text)), "007");
    for kept in ["text:=1+1", "text:NULL", "text:12.0", "text:a:b", "us-ssn:999511343"] {
        assert_eq!(without_scheme(kept, Some(Scheme::Text)), kept);
    }
}

#[test]
fn restoring_changes_no_verdict_on_a_national_number() {
    let Some(path) = hospes_testdata::shared("national-ids.csv") else { return };
    let read = |text: &str| {
        GlobalId::parse(text, Reading { test_identifiers: true, current_year: 2026 }).ok()
    };
    for row in csv::Reader::from_path(path).unwrap().records().map(Result::unwrap) {
        let (scheme, typed, canonical) = (&row[0], &row[1], &row[2]);
        let expected = (&row[3] == "true").then(|| format!("{scheme}:{canonical}"));
        for restored in
            [restore(typed, scheme.parse().ok()), restore(&format!("{scheme}:{typed}"), None)]
        {
            let found = restored.ok().and_then(|text| read(&text));
            assert_eq!(found.map(|id| id.expose_text().to_string()), expected, "{row:?}");
        }
    }
}
