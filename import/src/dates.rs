//! The dates of one file, in which 31/01/2024 settles what 03/04/2024 means.

use std::cell::OnceCell;

use hospes_store::RecordTime;
use hospes_tabular::time::{Calendar, DateOrder, TimeError};

use crate::cells::Fault;

/// The columns that hold a date or a time, in any form.
pub(crate) const DATE_COLUMNS: [&str; 3] = ["start", "end", "time"];

pub(crate) struct Dates<'a> {
    calendar: &'a Calendar,
    /// Reads the whole file for its order, so it runs only when a date needs that.
    survey: &'a dyn Fn() -> Option<DateOrder>,
    surveyed: OnceCell<Calendar>,
}

impl<'a> Dates<'a> {
    pub(crate) fn new(calendar: &'a Calendar, survey: &'a dyn Fn() -> Option<DateOrder>) -> Self {
        Self { calendar, survey, surveyed: OnceCell::new() }
    }

    pub(crate) fn read<T>(
        &self,
        column: &'static str,
        text: Option<&str>,
        parse: fn(&Calendar, &str) -> Result<T, TimeError>,
    ) -> Result<Option<T>, Fault> {
        let survey = || Calendar { date_order: (self.survey)(), ..self.calendar.clone() };
        let parsed = text.map(|text| match parse(self.calendar, text) {
            Err(TimeError::AmbiguousOrder) => parse(self.surveyed.get_or_init(survey), text),
            settled => settled,
        });
        parsed.transpose().map_err(|why| Fault::new(column, why))
    }
}

/// A record's time is as exact as its text: a year, a month, a day or an instant.
pub(crate) fn record_time(calendar: &Calendar, text: &str) -> Result<RecordTime, TimeError> {
    // Four other digits are more likely a time of day.
    let is_year = text.starts_with("19") || text.starts_with("20");
    match text.parse() {
        Ok(year @ RecordTime::Year(_)) if is_year => Ok(year),
        Ok(month @ RecordTime::Month(_)) => Ok(month),
        _ => match calendar.date_alone(text)? {
            Some(day) => Ok(RecordTime::Day(day)),
            None => calendar.start(text).map(RecordTime::Instant),
        },
    }
}
