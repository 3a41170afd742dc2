//! A column that would be ignored must not leave a row open for longer, or wider, than was meant.

use crate::member::Member;

fn load(columns: &str, cells: &str) -> Result<(), String> {
    let gps = format!("patient,practitioner,start,{columns}\nANN,text:d,2024-01-01,{cells}\n");
    Member::new().load(&[("gps.csv", &gps)]).map(drop)
}

#[test]
fn an_end_under_another_name_stops_the_load() {
    for (columns, cells, named) in [
        ("until", "2024-05-31", "until"),
        ("päättyy", "31.5.2024", "päättyy"),
        ("to", "03/04/24", "to"),
        ("EndDate", "20240531", "EndDate"),
        ("end,valid until", ",45443", "valid until"),
        ("note,", "x,2024-05-31", "without a name"),
    ] {
        let error = load(columns, cells).unwrap_err();
        let expected = format!("gps.csv, line 2, column {named}: this would be ignored");
        assert!(error.starts_with(&expected), "{error}");
    }
}

#[test]
fn other_dates_and_numbers_are_still_ignored() {
    for (columns, cells) in [
        ("born", "1970-01-01"),
        ("updated_at", "2024-05-31"),
        ("file number", "20240531"),
        ("total,gender", "12,1"),
        ("until", ""),
        ("end,seen", ",2024-05-31"),
        ("end,until", "2024-05-31,2024-06-30"),
    ] {
        assert_eq!(load(columns, cells), Ok(()), "{columns}");
    }
}

#[test]
fn a_misspelt_column_does_not_widen_a_consent() {
    let consents = "patient,member,start,domian\nANN,south,2024-01-01,somatic\n";
    let error = Member::new().load(&[("consents.csv", consents)]).unwrap_err();
    assert!(error.contains("`domian` would be ignored, and looks like `domain`"), "{error}");
}
