//! When a record was made, as exactly as its source says.

use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::Offset;

/// A day, a month or a year is the same in every time zone, so it is never made an instant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordTime {
    Instant(Timestamp),
    Day(Date),
    /// With its first day.
    Month(Date),
    /// Likewise.
    Year(Date),
}

impl RecordTime {
    /// For sorting, and for readers that know only instants. Noon UTC falls on the same day from
    /// UTC-12 to UTC+11.
    pub fn instant(self) -> Timestamp {
        match self {
            Self::Instant(instant) => instant,
            Self::Day(day) | Self::Month(day) | Self::Year(day) => {
                Offset::UTC.to_timestamp(day.at(12, 0, 0, 0)).unwrap_or(Timestamp::MAX)
            }
        }
    }
}

/// As FHIR writes a `dateTime`.
impl fmt::Display for RecordTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Instant(instant) => instant.fmt(f),
            Self::Day(day) => day.fmt(f),
            Self::Month(day) => write!(f, "{:04}-{:02}", day.year(), day.month()),
            Self::Year(day) => write!(f, "{:04}", day.year()),
        }
    }
}

impl FromStr for RecordTime {
    type Err = jiff::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.len() {
            4 => format!("{text}-01-01").parse().map(Self::Year),
            7 => format!("{text}-01").parse().map(Self::Month),
            10 => text.parse().map(Self::Day),
            _ => text.parse().map(Self::Instant),
        }
    }
}
