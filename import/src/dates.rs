//! The dates of one file, in which 31/01/2024 settles what 03/04/2024 means.

use std::cell::OnceCell;

use hospes_tabular::time::{Calendar, DateOrder, TimeError};
use jiff::Timestamp;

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

    pub(crate) fn read(
        &self,
        column: &'static str,
        text: Option<&str>,
        as_instant: fn(&Calendar, &str) -> Result<Timestamp, TimeError>,
    ) -> Result<Option<Timestamp>, Fault> {
        let survey = || Calendar { date_order: (self.survey)(), ..self.calendar.clone() };
        let instant = text.map(|text| match as_instant(self.calendar, text) {
            Err(TimeError::AmbiguousOrder) => as_instant(self.surveyed.get_or_init(survey), text),
            settled => settled,
        });
        instant.transpose().map_err(|why| Fault::new(column, why))
    }
}
