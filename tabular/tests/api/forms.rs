//! The ways in which one table gets saved.

use hospes_tabular::{Cause, Format, Options};

use crate::{RENAME, cells, open, read, rewrite, utf16};

const CLEAN: &str = "patient,ward\nid:1,Pédiatrie\nid:2,\"A \"\"B\"\"\"\n";
const COLUMNS: &[&str] = &["patient", "ward"];

fn forms(clean: &str) -> Vec<(&'static str, Vec<u8>)> {
    let marked = format!("\u{FEFF}{clean}");
    let lines = |edit: fn(&str) -> String| clean.lines().map(edit).collect::<String>().into();
    vec![
        ("clean", clean.into()),
        ("UTF-8 mark", marked.clone().into()),
        ("UTF-16LE", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
        ("UTF-16 without a mark", utf16(clean, u16::to_le_bytes)),
        ("Windows-1252", encoding_rs::WINDOWS_1252.encode(clean).0.into()),
        ("semicolons", clean.replace(',', ";").into()),
        ("tabs", clean.replace(',', "\t").into()),
        ("sep line", format!("sep=;\r\n{}", clean.replace(',', ";")).into()),
        ("CRLF", clean.replace('\n', "\r\n").into()),
        ("CR", clean.replace('\n', "\r").into()),
        ("CRCRLF", clean.replace('\n', "\r\r\n").into()),
        ("no last line end", clean.trim_end().into()),
        ("Ctrl-Z", format!("{clean}\x1A").into()),
        ("title", format!("Export of May, by ward\n\n{clean}").into()),
        ("title like a column", format!("Patient\n{clean}").into()),
        ("padded title like a column", format!("Patient,\n{clean}").into()),
        ("title with a quote", format!("The 5\" list\n{clean}").into()),
        ("blank rows", clean.replace('\n', "\n\n,\n  \n").into()),
        ("header's case", clean.replace("patient,ward", " PATIENT , Ward").into()),
        ("extra columns", lines(|line| format!("x,{line},y\n"))),
        ("trailing separators", lines(|line| format!("{line},,\n"))),
        (
            "other order",
            lines(|line| line.split_once(',').map(|(a, b)| format!("{b},{a}\n")).unwrap()),
        ),
    ]
}

#[test]
fn every_form_reads_like_the_clean_file() {
    for (form, bytes) in forms(CLEAN) {
        let rows = read(bytes, COLUMNS).map_err(|error| error.to_string());
        assert_eq!(rows, Ok(vec!["id:1|Pédiatrie".into(), "id:2|A \"B\"".into()]), "{form}");
    }
}

#[test]
fn every_form_is_rewritten_in_the_same_form() {
    let expected = forms(&CLEAN.replace("id:", "new:"));
    for ((form, bytes), (_, expected)) in forms(CLEAN).into_iter().zip(expected) {
        let rewritten = rewrite(bytes, &["patient"], Format::Text, RENAME);
        let rewritten = rewritten.map(|(bytes, _)| bytes).map_err(|error| error.to_string());
        assert_eq!(rewritten, Ok(expected), "{form}");
    }
}

#[test]
fn another_script_needs_its_code_page_named() {
    for (code_page, name, ward) in [
        (encoding_rs::WINDOWS_1251, "cp1251", "Хирургия"),
        (encoding_rs::SHIFT_JIS, "cp932", "リハビリ"),
    ] {
        let bytes = code_page.encode(&format!("patient,ward\n1,{ward}\n")).0.into_owned();
        let error = read(bytes.clone(), COLUMNS).unwrap_err().to_string();
        assert!(error.starts_with("in.csv, line 2, column ward: ") && error.contains("--encoding"));

        let options = Options { encoding: name.parse().ok(), ..Options::default() };
        let table = open(bytes, COLUMNS, &options).unwrap();
        assert_eq!(cells(table, &["ward"]).unwrap(), [ward]);
    }
}

#[test]
fn lines_are_counted_through_titles_and_quoted_breaks() {
    let error =
        read("Title\r\npatient,ward\r\n1,\"a\r\nb\"\r\n\r\n2,a,b\r\n", COLUMNS).unwrap_err();
    assert!(matches!(error.cause, Cause::Ragged { found: 3, expected: 2 }));
    assert_eq!(error.line, Some(6));
}

#[test]
fn a_stray_quote_cannot_swallow_the_next_rows() {
    for text in ["patient,ward\n1,\"a\n2,b\n", "patient,ward\n1,\"a\n2,\"b\"\n"] {
        let error = read(text, COLUMNS).unwrap_err();
        assert!(matches!((error.line, error.cause), (Some(2), Cause::UnclosedQuote)));
    }
}

#[test]
fn a_file_that_is_no_such_table_says_why_without_quoting_it() {
    let cut_short =
        utf16("\u{FEFF}patient,ward\n1,a", u16::to_le_bytes).split_last().unwrap().1.into();
    let cases: [(Vec<u8>, &str); 7] = [
        (vec![], "empty"),
        (b"secret,a\n".into(), "no header row with the column(s) patient, ward"),
        (b"patient,unit\nsecret,a\n".into(), "column(s) ward;"),
        (b"patient,ward,Ward ,WARD,ward\n".into(), "two columns have this name"),
        (b"\xD0\xCF\x11\xE0secret".into(), ".xls"),
        (b"PK\x03\x04secret".into(), "damaged"),
        (cut_short, "cut short"),
    ];
    for (bytes, why) in cases {
        let error = read(bytes, COLUMNS).unwrap_err().to_string();
        assert!(error.contains(why) && !error.contains("secret"), "{error}");
    }
}
