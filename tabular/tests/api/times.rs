use hospes_tabular::time::{Calendar, DateOrder, RepeatedHour, TimeError};
use jiff::Timestamp;
use jiff::tz::TimeZone;

fn brussels() -> Calendar {
    Calendar::new(TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap())
}

fn at(utc: &str) -> Result<Timestamp, TimeError> {
    Ok(utc.parse().unwrap())
}

#[test]
fn the_usual_spellings_give_one_instant() {
    for spelling in [
        "2024-05-31T12:30:00Z",
        "2024-05-31 12:30:00.000+00",
        "2024-05-31 12:30:00 UTC",
        "2024-05-31T14:30:00+02:00[Europe/Brussels]",
        "2024-05-31T07:00-0530",
        "2024-05-31 14:30",
        "2024/05/31 14:30:00",
        "20240531143000",
        "31.05.2024 14.30",
        "31/05/2024 14:30",
        "5/31/2024 2:30 PM",
        "31-May-2024 14:30",
        "31MAY2024:14:30:00",
        "May 31, 2024, 2:30 p.m.",
        "Fri, 31 May 2024 12:30:00 GMT",
        "Friday, May 31st, 2024 2:30 PM",
        "'2024-05-31 14:30",
    ] {
        assert_eq!(brussels().start(spelling), at("2024-05-31T12:30:00Z"), "{spelling}");
    }
}

#[test]
fn a_date_alone_is_that_whole_local_day() {
    // The clocks go forward on this day, which has 23 hours.
    assert_eq!(brussels().start("2024-03-31"), at("2024-03-30T23:00:00Z"));
    assert_eq!(brussels().end("2024-03-31"), at("2024-03-31T22:00:00Z"));
    assert_eq!(brussels().end("2024-03-31 00:00"), at("2024-03-30T23:00:00Z"));
    assert_eq!(brussels().end("2024-03-31 24:00"), brussels().end("2024-03-31"));
    for no_end in ["9999-12-31", "31.12.9999", "12/31/9999", "99991231", "9999-12-31 23:59:59"] {
        assert_eq!(brussels().end(no_end), Ok(Timestamp::MAX), "{no_end}");
    }
}

#[test]
fn what_is_ambiguous_is_refused_until_a_setting_settles_it() {
    let settled = Calendar {
        date_order: Some(DateOrder::DayFirst),
        repeated_hour: Some(RepeatedHour::Later),
        first_year: Some(1970),
        ..brussels()
    };
    for (spelling, setting, meant) in [
        ("03/04/2024", "--date-order", "2024-04-02T22:00:00Z"),
        ("2024-10-27 02:30", "--repeated-hour", "2024-10-27T01:30:00Z"),
        ("31.01.69", "--first-year", "2069-01-30T23:00:00Z"),
    ] {
        assert!(brussels().start(spelling).unwrap_err().to_string().contains(setting));
        assert_eq!(settled.start(spelling), at(meant));
    }
    assert_eq!(settled.start("01/31/2024"), Err(TimeError::AgainstOrder));
    assert_eq!(DateOrder::shown_by("01/31/2024"), Some(DateOrder::MonthFirst));
}

#[test]
fn what_is_no_time_is_refused() {
    for (spelling, error) in [
        ("2023-02-29", TimeError::Impossible),
        ("2024-05-31 25:00", TimeError::Impossible),
        ("2024-03-31 02:30", TimeError::SkippedHour),
        ("45443.5", TimeError::SerialNumber),
        ("2024-05-31 14:30 CST", TimeError::Unreadable),
        ("2024-05", TimeError::Unreadable),
        ("soon", TimeError::Unreadable),
    ] {
        assert_eq!(brussels().start(spelling), Err(error), "{spelling}");
    }
}
