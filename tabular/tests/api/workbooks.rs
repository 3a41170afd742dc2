use std::io::Cursor;

use calamine::{Data, Reader, Xlsx};
use hospes_tabular::{Format, Options};
use rust_xlsxwriter::{ExcelDateTime, Formula, Workbook};

use crate::{RENAME, SHEET, cells, open, read, rewrite, sheet, xlsx};

const COLUMNS: &[&str] = &["patient", "number", "day", "time", "sum"];

/// A sheet of notes, then a sheet with a title and a table that begins in B3.
fn workbook() -> Workbook {
    let shown_as = |code: &str| rust_xlsxwriter::Format::new().set_num_format(code);
    let time = |text| ExcelDateTime::parse_from_str(text).unwrap();
    let mut workbook = Workbook::new();
    workbook.add_worksheet().write(0, 0, "private notes").unwrap();
    let sheet = workbook.add_worksheet();
    sheet.write(0, 0, "Stays").unwrap().write_row(2, 1, COLUMNS.iter().copied()).unwrap();
    sheet.write(3, 1, "id:1").unwrap();
    sheet.write_with_format(3, 2, 12345, &shown_as("0000000")).unwrap();
    sheet.write_with_format(3, 3, time("2024-04-03"), &shown_as("mm/dd/yy")).unwrap();
    let with_hours = shown_as("d/m/yy h:mm");
    sheet.write_with_format(3, 4, time("2024-04-03 14:30:00"), &with_hours).unwrap();
    sheet.write(3, 5, Formula::new("=C4+1").set_result("12346")).unwrap();
    sheet.write(5, 1, "id:2").unwrap().write(5, 2, 999511343).unwrap();
    workbook
}

#[test]
fn cells_read_as_they_are_meant() {
    let rows = read(workbook().save_to_buffer().unwrap(), COLUMNS).unwrap();
    assert_eq!(rows, ["id:1|0012345|2024-04-03|2024-04-03 14:30:00|12346", "id:2|999511343|||"]);
}

#[test]
fn a_rewrite_keeps_values_and_formulas_in_either_format() {
    let input = workbook().save_to_buffer().unwrap();
    let (text, _) = rewrite(input.clone(), &["patient"], Format::Text, RENAME).unwrap();
    let expected = "Stays\n\n,patient,number,day,time,sum\n\
        ,new:1,0012345,2024-04-03,2024-04-03 14:30:00,12346\n\n,new:2,999511343,,,\n";
    assert_eq!(String::from_utf8(text).unwrap(), expected);

    let (output, _) = rewrite(input, &["patient"], Format::Workbook, RENAME).unwrap();
    let keep = crate::Each(|value| Ok(value.to_owned()));
    let (text, _) = rewrite(output, &["patient"], Format::Text, keep).unwrap();
    assert_eq!(String::from_utf8(text).unwrap(), expected);
}

#[test]
fn two_sheets_with_the_columns_need_one_named() {
    let mut workbook = workbook();
    let sheet = workbook.add_worksheet().set_name("June").unwrap();
    sheet.write_column(0, 0, ["patient", "id:3"]).unwrap();
    let bytes = workbook.save_to_buffer().unwrap();
    assert!(read(bytes.clone(), &["patient"]).unwrap_err().to_string().contains("--sheet"));

    let options = Options { sheet: Some("june".to_owned()), ..Options::default() };
    let table = open(bytes, &["patient"], &options).unwrap();
    assert_eq!(cells(table, &["patient"]).unwrap(), ["id:3"]);
}

#[test]
fn a_cell_beyond_the_header_leaves_a_csv_that_can_be_read_again() {
    let mut workbook = Workbook::new();
    let sheet = workbook.add_worksheet();
    sheet.write_column(0, 0, ["patient", "id:1", "id:2"]).unwrap().write(2, 2, "a remark").unwrap();
    let input = workbook.save_to_buffer().unwrap();
    let (text, _) = rewrite(input, &["patient"], Format::Text, RENAME).unwrap();
    assert_eq!(text, b"patient,,\nnew:1\nnew:2,,a remark\n");
    assert_eq!(read(text, &["patient"]).unwrap(), ["new:1", "new:2"]);
}

fn ends(rows: &[&[&str]], after: &str) -> Result<Vec<String>, String> {
    read(xlsx(&[(SHEET, &sheet(rows, after))]), &["patient", "end"]).map_err(|it| it.to_string())
}

#[test]
fn a_merged_cell_holds_in_each_of_its_rows() {
    let merge = |range| format!(r#"<mergeCells><mergeCell ref="{range}"/></mergeCells>"#);
    let rows: &[&[&str]] = &[&["1", "May"], &["2"], &[], &["3", "hidden"], &["4"]];
    assert_eq!(ends(rows, &merge("B2:B5")).unwrap(), ["1|May", "2|May", "3|May", "4|"]);
    let error = ends(rows, &merge("A3:B3")).unwrap_err();
    assert!(error.contains("line 3, column end: the cell is merged"), "{error}");
}

#[test]
fn a_formula_without_a_result_is_not_an_empty_cell() {
    for cell in ["<c><f>A2+30</f></c>", "<c><f>A2+30</f><v/></c>"] {
        let error = ends(&[&["1", cell]], "").unwrap_err();
        assert!(error.contains("line 2, column end: the formula has no saved result"), "{error}");
        let input = xlsx(&[(SHEET, &sheet(&[&["id:1", cell]], ""))]);
        let (output, _) = rewrite(input, &["patient"], Format::Workbook, RENAME).unwrap();
        assert!(read(output, &["end"]).unwrap_err().to_string().contains("no saved result"));
    }
    assert_eq!(ends(&[&["1", r#"<c t="str"><f>""</f><v/></c>"#]], "").unwrap(), ["1|"]);
}

#[test]
fn an_iso_date_cell_is_a_whole_day_like_a_serial_number() {
    for (stored, expected) in [
        ("2024-05-31T00:00:00", "1|2024-05-31"),
        ("2024-05-31T00:00:00.000Z", "1|2024-05-31"),
        ("2024-05-31T14:30:00", "1|2024-05-31T14:30:00"),
    ] {
        let cell = format!(r#"<c s="1" t="d"><v>{stored}</v></c>"#);
        assert_eq!(ends(&[&["1", &cell]], "").unwrap(), [expected]);
    }
    let swiss = r#"<styleSheet><numFmts><numFmt numFmtId="164" formatCode="[$-de-CH]dd.mm.yyyy"/>
        </numFmts><cellXfs><xf/><xf numFmtId="164"/></cellXfs></styleSheet>"#;
    let rows = sheet(&[&["1", r#"<c s="1"><v>45443</v></c>"#]], "");
    assert_eq!(
        read(xlsx(&[(SHEET, &rows), ("styles.xml", swiss)]), &["end"]).unwrap(),
        ["2024-05-31"]
    );
}

#[test]
fn a_rewritten_formula_keeps_its_result_and_shows_no_old_identifier() {
    let mut workbook = Workbook::new();
    let sheet = workbook.add_worksheet().set_name("S").unwrap();
    sheet.write_row(0, 0, ["patient", "kg"]).unwrap().write(1, 0, "id:4711").unwrap();
    sheet.write(1, 1, 70).unwrap();
    let formulas =
        [("B2*2", "140"), ("LEN(A2)", "7"), ("Doses!A1", "5"), ("A2&\"/x\"", "id:4711/x")];
    for (column, (formula, result)) in (2..).zip(formulas) {
        sheet.write(1, column, Formula::new(formula).set_result(result)).unwrap();
    }
    let input = workbook.save_to_buffer().unwrap();
    let (output, summary) = rewrite(input, &["patient"], Format::Workbook, RENAME).unwrap();
    assert_eq!(summary.repeats, []);
    let mut output = Xlsx::new(Cursor::new(output)).unwrap();
    let values = output.worksheet_range("S").unwrap();
    let expected =
        [Data::Float(140.0), Data::Float(7.0), Data::Float(5.0), Data::String("new:4711/x".into())];
    assert_eq!(values.rows().nth(1).unwrap()[2..], expected);
    let kept = output.worksheet_formula("S").unwrap();
    assert_eq!(kept.used_cells().map(|cell| cell.2).collect::<Vec<_>>(), ["B2*2"]);
}

#[test]
fn other_sheets_are_kept_unless_they_may_hold_identifiers() {
    let mut workbook = Workbook::new();
    for (name, cells) in [
        ("Before", ["dose", "140"]),
        ("Cohort", ["patient", "id:999511343"]),
        ("Notes", ["called", "about 999-51-1343"]),
        ("Others", ["controls", "id:2"]),
        ("999511343", ["a", "b"]),
        ("Hidden", ["a", "b"]),
        ("After", ["unit", "mg"]),
    ] {
        let sheet = workbook.add_worksheet().set_name(name).unwrap().set_hidden(name == "Hidden");
        sheet.write_column(0, 0, cells).unwrap();
    }
    let input = workbook.save_to_buffer().unwrap();
    let (output, summary) = rewrite(input.clone(), &["patient"], Format::Workbook, RENAME).unwrap();
    let left_out: Vec<_> =
        summary.left_out.iter().map(|it| (it.position, it.name.as_deref())).collect();
    assert_eq!(left_out, [(3, Some("Notes")), (4, Some("Others")), (5, None), (6, Some("Hidden"))]);
    assert_eq!(read(output.clone(), &["unit"]).unwrap(), ["mg"]);
    assert_eq!(read(output.clone(), &["patient"]).unwrap(), ["new:999511343"]);
    assert_eq!(
        Xlsx::new(Cursor::new(output)).unwrap().sheet_names(),
        ["Before", "Cohort", "After"]
    );
    assert_eq!(rewrite(input, &["patient"], Format::Text, RENAME).unwrap().1.left_out.len(), 6);
}
