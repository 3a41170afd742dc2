use hospes_tabular::cell::{self, Damage};

#[test]
fn a_number_is_restored_only_if_every_digit_is_there() {
    for written in ["123456789.0", "123456789,00", "123,456,789", "1.23456789E+08", "1.234567890e8"]
    {
        assert_eq!(cell::whole_number(written).as_deref(), Ok("123456789"), "{written}");
    }
    for written in ["9.99E+08", "9,99E+08", "1E+08", "1.234567890123456E+15"] {
        assert_eq!(cell::whole_number(written), Err(Damage::Rounded), "{written}");
    }
    for written in ["85.07.30-033.28", "121212+1212", "12.5"] {
        assert_eq!(cell::whole_number(written).as_deref(), Ok(written));
    }
}

#[test]
fn what_keeps_a_number_as_text_is_removed() {
    for written in ["=\"0123\"", "'0123", "b'0123'", "\u{A0}0123\u{200B}", "\t0123"] {
        assert_eq!(cell::unwrap_text(written), Ok("0123"), "{written}");
    }
    assert_eq!(cell::unwrap_text("#N/A"), Err(Damage::ErrorValue));
    assert_eq!(cell::to_plain("１２\u{2013}3\u{A0}4"), "12-3 4");
}

#[test]
fn labels_compare_regardless_of_case_space_and_composition() {
    assert_eq!(cell::label(" PE\u{301}DIATRIE\u{A0} 2 "), "pédiatrie 2");
}
