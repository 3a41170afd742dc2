//! What would take a reader's memory is refused before the workbook is opened.

use crate::{SHEET, open, sheet, xlsx};

/// The part is one that the table does not use, so only the survey can refuse it.
fn refusal(part: &str, content: &str) -> String {
    let bytes = xlsx(&[(SHEET, &sheet(&[&["1"]], "")), (part, content)]);
    open(bytes, &["patient"], &Default::default())
        .err()
        .map(|it| it.to_string())
        .unwrap_or_default()
}

#[test]
fn a_huge_string_is_refused_however_it_is_cut_up() {
    let (long, piece) = ("x".repeat(5 << 20), "x".repeat(1 << 20));
    for string in [
        format!("<si><t>{long}</t></si>"),
        format!("<si>{}</si>", format!("<r><t>{piece}</t></r>").repeat(5)),
        format!("<si><t>{}</t></si>", format!("<![CDATA[{piece}]]>").repeat(5)),
        format!("<si a=\"{long}\"/>"),
        format!("<!--{long}-->"),
    ] {
        let error = refusal("sharedStrings.xml", &format!("<sst>{string}</sst>"));
        assert!(error.contains("4 MiB for one cell or string"), "{error}");
    }
    assert_eq!(refusal("media/image1.bmp", &long), "");
}

#[test]
fn what_the_reader_would_keep_is_bounded() {
    let format = format!(
        r#"<numFmts><numFmt numFmtId="164" formatCode="{}"/></numFmts>"#,
        "0".repeat(99_999)
    );
    let styles = r#"<xf numFmtId="164"/>"#.repeat(1000);
    let error = refusal(
        "styles.xml",
        &format!("<styleSheet>{format}<cellXfs>{styles}</cellXfs></styleSheet>"),
    );
    assert!(error.contains("MiB of memory for its strings and styles"), "{error}");
    assert!(refusal("other.xml", &"<a>".repeat(100)).contains("is damaged"));
    assert!(
        refusal("sharedStrings.xml", "<sst><si><t>a</si></t></si></sst>").contains("is damaged")
    );
}
