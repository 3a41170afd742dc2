use std::fs;

use hospes_crypto::{Kind, Scheme};
use hospes_import::{Load, Note, remove_row, write_row};
use hospes_store::{Detail, Fact, Outcome, Period, Post, Stay};
use jiff::Timestamp;

use crate::member::{ANN, Member, folder};

fn at(utc: &str) -> Timestamp {
    utc.parse().unwrap()
}

#[test]
fn a_row_becomes_a_fact_with_plain_labels_and_whole_local_days() {
    let mut member = Member::new();
    let staff = "practitioner,role,start,end,user,name,department,discipline,via\n\
        text:7, Physician ,2024-05-01,2024-05-31,eva,Eva V, NORTH / Ward  A,NULL,south East south";
    member.load(&[("staff.csv", staff)]).unwrap();
    let post = Post {
        role: "physician".into(),
        user: "eva".into(),
        name: "Eva V".into(),
        department: "ward a".into(),
        ..Post::default()
    };
    let expected = Fact {
        patient: None,
        practitioner: member.person(Kind::Practitioner, "text:7"),
        period: Period { start: at("2024-04-30T22:00Z"), end: Some(at("2024-05-31T22:00Z")) },
        via: vec!["east".into(), "south".into()],
        detail: Detail::Post(post),
    };
    assert!(expected.period.contains(at("2024-05-31T23:59:59+02:00")));
    assert_eq!(member.posts("eva"), [expected]);
}

#[test]
fn every_form_of_a_file_changes_nothing_after_the_clean_one() {
    let clean = format!("patient,department,start,end\n{ANN},pédiatrie,2024-05-31T08:00:00Z,\n");
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let mut workbook = rust_xlsxwriter::Workbook::new();
    let sheet = workbook.add_worksheet();
    sheet.write_row(1, 0, ["Patient", "Department", "Start"]).unwrap();
    sheet.write(2, 0, 999_511_343).unwrap().write(2, 1, "Pédiatrie").unwrap();
    let time = rust_xlsxwriter::ExcelDateTime::parse_from_str("2024-05-31 10:00:00").unwrap();
    let shown = rust_xlsxwriter::Format::new().set_num_format("m/d/yy h:mm");
    sheet.write_with_format(2, 2, time, &shown).unwrap();
    let forms: [(&str, Vec<u8>); 11] = [
        ("stays.csv", format!("\u{FEFF}{clean}").into()),
        ("Stays.CSV", utf16(&format!("\u{FEFF}{}", clean.replace(',', "\t")))),
        ("stays.csv", encoding_rs::WINDOWS_1252.encode(&clean).0.into()),
        ("stays.csv", format!("sep=;\r{}", clean.replace(',', ";").replace('\n', "\r")).into()),
        ("stays.csv.csv", format!("Stays, May\n\n{}", clean.replace('\n', "\r\n,,,\r\n")).into()),
        (
            "stays.csv",
            format!("bed, START ,Department,Patient\n4,31.05.2024 10:00,PÉDIATRIE ,{ANN}").into(),
        ),
        ("stays.csv", clean.replace("2024-05-31T08:00:00Z,", "5/31/2024 10:00 AM,NULL").into()),
        ("stays.csv", clean.replace("Z,", "Z,9999-12-31").into()),
        ("stays.csv", clean.replace(ANN, "999511343.0").into()),
        ("stays.csv", clean.replace(ANN, "\"=\"\"999511343\"\"\"").into()),
        ("stays.xlsx", workbook.save_to_buffer().unwrap()),
    ];
    let mut member = Member::new();
    member.settings.patient_scheme = Some(Scheme::UsSsn);
    member.load(&[("stays.csv", &clean)]).unwrap();
    for (number, (name, bytes)) in forms.into_iter().enumerate() {
        let folder = folder(&[]);
        fs::write(folder.path().join(name), bytes).unwrap();
        let report = member.run(Load::default(), folder.path()).unwrap();
        assert_eq!(report.get("stays").unwrap().unchanged, 1, "form {number}");
    }
    assert_eq!(member.facts(ANN).len(), 1);
}

#[test]
fn a_bad_row_is_named_but_not_quoted_and_nothing_is_kept() {
    let cases = [
        ("gps.csv", "patient,practitioner,start\nANN,,2024-05-01", "practitioner: a value is req"),
        ("gps.csv", "patient,practitioner,start\nANN1,text:7,2024-05-01", "patient: not a valid"),
        (
            "gps.csv",
            "patient,practitioner,start\n999511343,text:7,2024-05-01",
            "patient: the identifier names no scheme",
        ),
        (
            "gps.csv",
            "patient,practitioner,start\n9.99E+08,text:7,2024-05-01",
            "patient: a spreadsheet has rounded",
        ),
        ("gps.csv", "patient,practitioner,start\nANN,text:7,ANN", "start: this is not a date"),
        ("gps.csv", "patient,practitioner,start\nANN,text:7,", "start: a value is required"),
        (
            "gps.csv",
            "patient,practitioner,start\nANN,text:7,03/04/2024",
            "start: day and month are ambiguous",
        ),
        (
            "gps.csv",
            "patient,practitioner,start,end\nANN,text:7,2024-05-03,2024-05-01",
            "end: the period ends before",
        ),
        (
            "gps.csv",
            "patient,practitioner,start,via\nANN,text:7,2024-05-01,ANN",
            "via: expected members",
        ),
        (
            "treatments.csv",
            "treatment,patient,start\nt,ANN,2024-05-01",
            "practitioner: a treatment needs",
        ),
        (
            "treatments.csv",
            "treatment,patient,start,department,capacity\nt,ANN,2024-05-01,a,guest",
            "capacity: expected",
        ),
        ("records.csv", "id,patient,domain\nr,ANN,", "domain: a value is required"),
        ("records.csv", "id,patient,domain\n,ANN,somatic", "id: a value is required"),
        (
            "records.csv",
            "id,patient,domain\n\"a\nb\",ANN,somatic",
            "id: the value holds a line break",
        ),
        (
            "records.csv",
            "id,patient,domain,content_type\nr,ANN,somatic,pdf",
            "content_type: expected",
        ),
    ];
    let mut member = Member::new();
    for (file, text, expected) in cases {
        let good = ("stays.csv", "patient,department,start\nANN,a,2024-05-01");
        let error = member.load(&[good, (file, text)]).unwrap_err();
        assert!(error.starts_with(&format!("{file}, line 2, column {expected}")), "{error}");
        assert!(!error.contains("1343"), "{error}");
        assert_eq!(member.person(Kind::Patient, ANN), None);
    }
}

#[test]
fn a_later_date_settles_the_order_unless_another_contradicts_it() {
    let stays = "patient,department,start,end\nANN,a,03/04/2024,\nBOB,a,2024-01-01,31/01/2024\n";
    let mut member = Member::new();
    let mixed = format!("{stays}BOB,a,01/31/2024,\n");
    assert!(member.load(&[("stays.csv", &mixed)]).unwrap_err().contains("--date-order"));
    member.load(&[("stays.csv", stays)]).unwrap();
    assert_eq!(member.facts(ANN)[0].period.start, at("2024-04-02T22:00Z"));
}

#[test]
fn identifiers_go_in_batches_and_an_idp_that_fails_midway_leaves_nothing() {
    let rows: String = (0..1500).map(|n| format!("text:{},a,2024-05-01\n", n % 1200)).collect();
    let stays = format!("patient,department,start\n{rows}");
    let mut member = Member::new();
    member.idp.calls_left = 1;
    assert!(member.load(&[("stays.csv", &stays)]).unwrap_err().ends_with("the IdP is away"));
    assert_eq!(member.facts("text:0"), []);

    member.idp.calls_left = 2;
    assert_eq!(member.load(&[("stays.csv", &stays)]).unwrap().tallies[0].added, 1200);
}

#[test]
fn what_may_be_a_mistake_is_noted() {
    let records = "id,patient,domain,text,ward\nr1,ANN,somatic,no. 999511343,a\n";
    let report = Member::new().load(&[("records.csv", records), ("stay.csv", "")]).unwrap();
    assert!(matches!(&report.notes[..], [
        Note::IgnoredColumns { columns, .. },
        Note::RepeatedIdentifier { column: "text", first_line: 2, count: 1, .. },
        Note::UnknownFile { file },
    ] if columns == &["ward"] && file == "stay.csv"));
}

#[test]
fn two_files_of_one_form_are_refused() {
    let error = Member::new().load(&[("gps.csv", ""), ("GPS.xlsx", "")]).unwrap_err();
    assert_eq!(error, "gps.csv: GPS.xlsx holds the gps too; keep one of them");
}

#[test]
fn one_row_can_be_written_by_itself() {
    let mut member = Member::new();
    let mut write = |form, cells: &[(&str, &str)]| {
        member
            .store
            .load(|loader| write_row(loader, &mut member.idp, &member.settings, form, cells))
            .map_err(|error| error.to_string())
    };
    let stay = [("patient", ANN), ("department", "Ward A"), ("start", "2024-05-01")];
    let with = |cell| [&stay[..], &[cell]].concat();
    assert_eq!(write("stays", &stay), Ok(Outcome::Added));
    assert_eq!(write("stays", &with(("end", "2024-05-02"))), Ok(Outcome::Changed));
    assert!(write("stays", &with(("until", "2024-05-02"))).unwrap_err().contains("is unknown"));
    assert!(write("stay", &stay).unwrap_err().contains("stays"));
    let record = [("id", "r"), ("patient", ANN), ("domain", "somatic"), ("file", "Cargo.toml")];
    assert!(write("records", &record).unwrap_err().starts_with("records, column file: only"));

    let [fact] = &member.facts(ANN)[..] else { panic!("expected one fact") };
    assert_eq!(fact.period.end, Some(at("2024-05-02T22:00Z")));
    assert_eq!(fact.detail, Detail::Stay(Stay { department: "ward a".into() }));

    let removed = member
        .store
        .load(|loader| remove_row(loader, &mut member.idp, &member.settings, "stays", &stay));
    assert_eq!((removed.unwrap(), member.facts(ANN)), (Outcome::Removed, vec![]));
}

#[test]
fn a_hospitals_folder_loads_twice_and_leaves_no_global_id() {
    let Some(north) = hospes_testdata::shared("federation/north") else { return };
    let mut member = Member::new();
    let first = member.run(Load::default(), &north).unwrap();
    let second = member.run(Load::default(), &north).unwrap();
    let records = csv::Reader::from_path(north.join("records.csv")).unwrap().into_records();
    assert_eq!(first.get("records").unwrap().added, records.count() as u64);
    for (first, second) in first.tallies.iter().zip(&second.tallies) {
        assert_eq!((second.added, second.changed, second.unchanged), (0, 0, first.added));
    }
    assert!(!member.records(ANN).is_empty());
    let disk = member.on_disk();
    assert!(["us-ssn", "uuid:", "999-51-1343", "999511343"].iter().all(|id| !disk.contains(id)));
}
