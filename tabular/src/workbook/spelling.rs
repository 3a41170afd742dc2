//! Spells a workbook's value as text that means the same.

use std::sync::Arc;

use calamine::{DataRef, ExcelDateTime};
use jiff::civil::{Date, date};

use crate::row::Native;

/// A spreadsheet keeps 15 digits of a number, and turns the rest into zeros.
const FIRST_INEXACT: f64 = 1e15;
/// Serial numbers count from this day, once past the leap day that 1900 did not have.
const DAY_ZERO: Date = date(1899, 12, 30);
const FIRST_REGULAR_SERIAL: i32 = 61;

/// `epoch` is the serial number of the workbook's own first day.
pub(super) fn spell(value: &DataRef<'_>, format: Arc<str>, epoch: f64) -> (String, Native) {
    let number =
        |value, format: Arc<str>| (spell_number(value, &format), Native::Number { value, format });
    match value {
        DataRef::Empty => (String::new(), Native::Text),
        DataRef::SharedString(text) => ((*text).to_owned(), Native::Text),
        DataRef::String(text) | DataRef::DurationIso(text) => (text.clone(), Native::Text),
        DataRef::DateTimeIso(text) => spell_iso(text, format),
        DataRef::Error(error) => (error.to_string(), Native::Text),
        DataRef::Bool(value) => (value.to_string().to_uppercase(), Native::Bool(*value)),
        DataRef::Int(value) => number(*value as f64, format),
        DataRef::Float(value) => number(*value, format),
        DataRef::DateTime(time) if time.is_duration() => number(time.as_f64(), format),
        DataRef::DateTime(time) => {
            (spell_time(time, &format), Native::Number { value: time.as_f64() + epoch, format })
        }
    }
}

fn spell_number(value: f64, format: &str) -> String {
    if value.abs() >= FIRST_INEXACT {
        return format!("{value:E}").replace('E', "E+");
    }
    // A format such as 000-00-0000 is how a sheet keeps a number's leading zeros.
    let shows_zeros = value.fract() == 0.0 && format.chars().all(|c| "0-\\ \"".contains(c));
    let digits = if shows_zeros { format.matches('0').count().min(u16::MAX.into()) } else { 0 };
    format!("{value:0digits$}")
}

/// Midnight is a whole day unless the cell shows its hours.
fn spell_time(time: &ExcelDateTime, format: &str) -> String {
    let (year, month, day, hour, minute, second, _) = time.to_ymd_hms_milli();
    let date = format!("{year:04}-{month:02}-{day:02}");
    let clock = format!("{hour:02}:{minute:02}:{second:02}");
    if time.as_f64() < 1.0 {
        clock
    } else if time.as_f64().fract() == 0.0 && !shows(format, 'h') {
        date
    } else {
        format!("{date} {clock}")
    }
}

/// Likewise, for a date that is stored as ISO 8601 text.
fn spell_iso(text: &str, format: Arc<str>) -> (String, Native) {
    let (day, clock) = text.trim().split_once(['T', ' ']).unwrap_or((text.trim(), ""));
    let is_midnight = clock.trim_end_matches('Z').bytes().all(|byte| b"0:.".contains(&byte));
    let Some(day) = day.parse::<Date>().ok().filter(|_| is_midnight && !shows(&format, 'h')) else {
        return (text.to_owned(), Native::Text);
    };
    let format = if shows(&format, 'd') { format } else { "yyyy-mm-dd".into() };
    match (day - DAY_ZERO).get_days() {
        serial @ FIRST_REGULAR_SERIAL.. => {
            (day.to_string(), Native::Number { value: serial.into(), format })
        }
        _ => (day.to_string(), Native::Text),
    }
}

/// Whether a format has this letter outside its literals, and its locale such as `[$-de-CH]`.
fn shows(format: &str, letter: char) -> bool {
    let mut rest = format.chars();
    while let Some(c) = rest.next() {
        match c {
            '"' => drop(rest.find(|&c| c == '"')),
            '[' => drop(rest.find(|&c| c == ']')),
            '\\' => drop(rest.next()),
            _ if c.eq_ignore_ascii_case(&letter) => return true,
            _ => {}
        }
    }
    false
}
