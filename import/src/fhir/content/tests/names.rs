use data_encoding::BASE64;

use super::*;

fn patient() -> Names {
    let patient = json!({
        "id": "pat-8812345", "birthDate": "1970-02-03",
        "identifier": [{"value": "999-51-1343"}, {"value": "4471902"}],
        "name": [{"family": "Wölkner-White", "given": ["Ann", "Łucja"]}, {"family": "Иванова"},
            {"family": "山田", "given": ["花子"]}, {"family": "O'Neil"}],
        "telecom": [{"value": "+32 470 12 34 56"}, {"value": "aw@example.org"}],
        "address": [{"line": ["1 Elm Row"], "postalCode": "1000", "city": "Brussels"}],
    });
    Names::of(&patient, &digest)
}

fn without_names(resource_type: &str, elements: Value) -> Value {
    let (mut draft, _) = draft(&resource(resource_type, elements));
    draft.remove_names(&[&patient()], &digest);
    let once = draft.to_bytes();
    draft.remove_names(&[&patient()], &digest);
    assert_eq!(draft.to_bytes(), once);
    draft.0
}

fn attachment(media_type: &str, bytes: &[u8]) -> Vec<u8> {
    let content = json!({"content": {"contentType": media_type, "data": BASE64.encode(bytes)}});
    BASE64.decode(without_names("Media", content)["content"].text("data").as_bytes()).unwrap()
}

#[test]
fn stored_names_hold_no_identifier() {
    let stored = serde_json::to_string(&patient()).unwrap();
    for identifier in ["8812345", "1970", "511343", "4471902", "123456", "example"] {
        assert!(!stored.contains(identifier), "{stored}");
    }
    assert!(serde_json::from_str::<Names>(&stored).unwrap() == patient());
}

#[test]
fn names_and_numbers_leave_text_in_any_spelling() {
    for (text, expected) in [
        ("Ann WHITE's annual white count. Annual.", "_ _'s annual white count. Annual."),
        (
            "Wo\u{308}lkner, WOELKNER, Wolkner, wölkner, Wöl\u{ad}kner, Lucja, O’Neil",
            "_, _, _, _, _, _, _",
        ),
        ("患者山田花子は", "患者_は"),
        ("999511343, 999 51 1343, MRN4471902, 44719021, pat-8812345", "_, _, MRN_, 44719021, _"),
        ("Ann4471902 born 3/2/1970 or 1970-02-03", "__ born _ or _"),
        ("0470/12.34.56, +32470123456, <AW@example.org>", "_, +_, <_>"),
        ("1  Elm\nRow, 1000 Brussels, takes 1000 mg", "_, _, takes 1000 mg"),
    ] {
        let draft = without_names("Condition", json!({"note": [{"text": text}]}));
        assert_eq!(draft["note"][0]["text"], expected.replace('_', "[removed]"));
    }
}

#[test]
fn vocabulary_and_times_stay() {
    let code =
        json!({"coding": [{"code": "6690-2", "display": "White cells"}], "text": "White cells"});
    let elements =
        json!({"code": code, "issued": "1970-02-03T10:00:00Z", "valueString": "1970-02-03"});
    let draft = without_names("Observation", elements);
    assert_eq!((&draft["code"], draft.text("issued")), (&code, "1970-02-03T10:00:00Z"));
    assert_eq!(draft["valueString"], "[removed]");
}

#[test]
fn names_leave_an_attachment_in_any_charset_declared_or_not() {
    for (label, text, expected) in [
        ("iso-8859-1", "Mrs Wölkner, née X. Année", "Mrs [removed], née X. Année"),
        ("windows-1250", "Pani Łucja żyje", "Pani [removed] żyje"),
        ("windows-1251", "Пациент ИВАНОВА здорова", "Пациент [removed] здорова"),
        ("koi8-r", "Пациент Иванова", "Пациент [removed]"),
        ("shift_jis", "患者山田花子は", "患者[removed]は"),
        ("utf-8", "Wölkner é", "[removed] é"),
    ] {
        let charset = encoding_rs::Encoding::for_label(label.as_bytes()).unwrap();
        for declared in [label, "utf-8", "latin1", ""] {
            let media_type = format!("text/plain; charset={declared}");
            let bytes = attachment(&media_type, &charset.encode(text).0);
            assert_eq!(charset.decode(&bytes).0, expected, "{label} as {declared}");
        }
    }
    for write in [u16::to_le_bytes, u16::to_be_bytes] {
        for mark in ["", "\u{feff}"] {
            let wide =
                |text| format!("{mark}{text}").encode_utf16().flat_map(write).collect::<Vec<_>>();
            assert_eq!(attachment("text/plain", &wide("Re Wölkner.")), wide("Re [removed]."));
        }
    }
    assert_eq!(attachment("text/plain", b"W\xc3\xb6lkner \xff"), b"[removed] \xff");
}

#[test]
fn names_leave_markup_and_the_markup_stays() {
    for (media_type, text, expected) in [
        (
            "text/html",
            "<p>x</p><p>W&ouml;<b>lk</b>ner &amp; W&#xF6;lkner</p>",
            "<p>x</p><p>_<b></b> &amp; _</p>",
        ),
        (
            "text/html",
            "<b>Ann</b><b>White</b><img alt='Ann'><!-- Ann -->1&nbsp;Elm<br>Row",
            "<b>_</b><b>_</b><img alt='_'><!-- _ -->_<br>",
        ),
        (
            "application/xml",
            r#"<id extension="4471902"/><given>Ann</given><![CDATA[Ann]]>"#,
            r#"<id extension="_"/><given>_</given><![CDATA[_]]>"#,
        ),
        ("application/json", r#"{"a":"x\nW\u00f6lkner"}"#, r#"{"a":"x\n_"}"#),
        (
            "application/rtf",
            r"{\rtf1\ansi W\'f6lkner\par W\u246?lk{\b ner} \u321\'3fucja}",
            r"{\rtf1\ansi _\par _{\b } _}",
        ),
        (
            "application/msword",
            r"{\rtf1{\author Ann}{\operator White}\uc0 W\u246 lkner}",
            r"{\rtf1{\author _}{\operator _}\uc0 _}",
        ),
        (
            "text/rtf",
            r"{\rtf1\ansicpg1252\f1 \'c8\'e2\'e0\'ed\'ee\'e2\'e0.}",
            r"{\rtf1\ansicpg1252\f1 _.}",
        ),
        ("application/pdf", "%PDF-1.4 (Ann)", "%PDF-1.4 (Ann)"),
    ] {
        let result = String::from_utf8(attachment(media_type, text.as_bytes())).unwrap();
        assert_eq!(result, expected.replace('_', "[removed]"));
    }
}
