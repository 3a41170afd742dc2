//! Dates and times as people spell them, placed in a member's time zone.

mod spelling;

use std::str::FromStr;

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::{AmbiguousOffset, TimeZone};

use spelling::{Day, Spelled};

/// The zone, and the settings that settle what a spelling leaves open.
#[derive(Clone, Debug)]
pub struct Calendar {
    pub zone: TimeZone,
    pub date_order: Option<DateOrder>,
    pub repeated_hour: Option<RepeatedHour>,
    /// The first of the hundred years that two digits can mean.
    pub first_year: Option<i16>,
}

/// Whether 03/04/2024 is in April or in March.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// Which of its two occurrences is meant, in the night when the clocks go back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RepeatedHour {
    Earlier,
    Later,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum TimeError {
    #[error("this is not a date; write it as 2024-03-31 or 2024-03-31 14:30")]
    Unreadable,
    #[error("there is no such date or time of day")]
    Impossible,
    #[error("there is no such date in the order that --date-order gives")]
    AgainstOrder,
    #[error(
        "day and month are ambiguous, and the file's other dates do not settle it; pass \
         --date-order day-first or --date-order month-first"
    )]
    AmbiguousOrder,
    #[error(
        "the year has two digits, so its century is ambiguous; write four, or pass the first year \
         that can be meant, as in --first-year 1970"
    )]
    AmbiguousCentury,
    #[error(
        "this looks like a spreadsheet's serial number, whose meaning depends on the workbook; \
         format the column as Date and export it again"
    )]
    SerialNumber,
    #[error(
        "this time is ambiguous: it occurs twice as daylight saving ends; add its offset, as in \
         +01:00, or pass --repeated-hour earlier or --repeated-hour later"
    )]
    RepeatedHour,
    #[error(
        "this time does not exist in the member's time zone, where daylight saving skips it; \
         correct it, or add its offset, as in +01:00"
    )]
    SkippedHour,
}

impl Calendar {
    pub fn new(zone: TimeZone) -> Self {
        Self { zone, date_order: None, repeated_hour: None, first_year: None }
    }

    /// The instant at which a period starts. A date alone starts at local midnight.
    pub fn start(&self, text: &str) -> Result<Timestamp, TimeError> {
        self.instant(&Spelled::parse(text)?, Ok)
    }

    /// The date, unless a time of day comes with it.
    pub fn date_alone(&self, text: &str) -> Result<Option<Date>, TimeError> {
        let spelled = Spelled::parse(text)?;
        spelled.clock.is_none().then(|| self.date(&spelled)).transpose()
    }

    /// The first instant after a period. A date alone lasts until the next local midnight.
    pub fn end(&self, text: &str) -> Result<Timestamp, TimeError> {
        match Spelled::parse(text)? {
            // Databases write this year for "no end". Its last day is past the last instant.
            Spelled { year: 9999, .. } => Ok(Timestamp::MAX),
            spelled => self.instant(&spelled, Date::tomorrow),
        }
    }

    fn instant(
        &self,
        spelled: &Spelled,
        day_of_midnight: fn(Date) -> Result<Date, jiff::Error>,
    ) -> Result<Timestamp, TimeError> {
        let date = self.date(spelled)?;
        let instant = match (spelled.clock, spelled.offset) {
            (Some(clock), Some(offset)) => offset.to_timestamp(clock.on(date)?),
            (Some(clock), None) => return self.local(clock.on(date)?),
            // Where daylight saving skips or repeats midnight, the day begins at its first instant.
            (None, _) => day_of_midnight(date).and_then(|day| self.zone.to_timestamp(day.into())),
        };
        instant.map_err(|_| TimeError::Impossible)
    }

    fn date(&self, spelled: &Spelled) -> Result<Date, TimeError> {
        let year = match (spelled.year, self.first_year) {
            (year @ 100.., _) => year,
            (short, Some(first)) => first.saturating_add((short - first % 100).rem_euclid(100)),
            (_, None) => return Err(TimeError::AmbiguousCentury),
        };
        let (month, day) = match spelled.day {
            Day::Certain { month, day } => (month, day),
            Day::Either(a, b) => match (self.date_order, DateOrder::proved(a, b)) {
                (Some(set), Some(proved)) if set != proved => return Err(TimeError::AgainstOrder),
                (Some(DateOrder::DayFirst), _) | (_, Some(DateOrder::DayFirst)) => (b, a),
                (None, None) if a != b && a <= 12 => return Err(TimeError::AmbiguousOrder),
                _ => (a, b),
            },
        };
        Date::new(year, month, day).map_err(|_| TimeError::Impossible)
    }

    fn local(&self, time: DateTime) -> Result<Timestamp, TimeError> {
        let candidates = self.zone.to_ambiguous_timestamp(time);
        let instant = match (candidates.offset(), self.repeated_hour) {
            (AmbiguousOffset::Gap { .. }, _) => return Err(TimeError::SkippedHour),
            (AmbiguousOffset::Fold { .. }, None) => return Err(TimeError::RepeatedHour),
            (_, Some(RepeatedHour::Later)) => candidates.later(),
            _ => candidates.earlier(),
        };
        instant.map_err(|_| TimeError::Impossible)
    }
}

impl DateOrder {
    /// The order that a date such as 31/01/2024 proves.
    pub fn shown_by(text: &str) -> Option<Self> {
        match Spelled::parse(text).ok()?.day {
            Day::Either(a, b) => Self::proved(a, b),
            Day::Certain { .. } => None,
        }
    }

    fn proved(first: i8, second: i8) -> Option<Self> {
        match (first, second) {
            (13..=31, 1..=12) => Some(Self::DayFirst),
            (1..=12, 13..=31) => Some(Self::MonthFirst),
            _ => None,
        }
    }
}

impl FromStr for DateOrder {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "day-first" | "dmy" => Ok(Self::DayFirst),
            "month-first" | "mdy" => Ok(Self::MonthFirst),
            _ => Err("expected day-first or month-first"),
        }
    }
}

impl FromStr for RepeatedHour {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "earlier" => Ok(Self::Earlier),
            "later" => Ok(Self::Later),
            _ => Err("expected earlier or later"),
        }
    }
}
