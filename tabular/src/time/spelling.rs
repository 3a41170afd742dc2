//! Takes a date and time apart, without deciding what the spelling leaves open.

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::Offset;

use super::TimeError;
use crate::cell;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

pub(super) struct Spelled {
    /// Below 100 if it was written with two digits.
    pub(super) year: i16,
    pub(super) day: Day,
    pub(super) clock: Option<Clock>,
    pub(super) offset: Option<Offset>,
}

#[derive(Clone, Copy)]
pub(super) enum Day {
    Certain {
        month: i8,
        day: i8,
    },
    /// Day and month, or month and day.
    Either(i8, i8),
}

#[derive(Clone, Copy)]
pub(super) enum Clock {
    At(Time),
    /// 24:00.
    EndOfDay,
}

impl Spelled {
    pub(super) fn parse(text: &str) -> Result<Self, TimeError> {
        let text = cell::unwrap_text(text).map_err(|_| TimeError::Unreadable)?;
        let text = cell::to_plain(text);
        let mut rest = Scanner(&text);
        let whole = text.split_once(['.', ',']).filter(|(_, fraction)| cell::is_digits(fraction));
        let whole = whole.map_or(&*text, |(whole, _)| whole);
        if whole.len() == 5 && cell::is_digits(whole) {
            return Err(TimeError::SerialNumber);
        }
        let (year, day) = rest.date().ok_or(TimeError::Unreadable)?;
        if rest.0.is_empty() {
            return Ok(Self { year, day, clock: None, offset: None });
        }
        let clock = rest.clock().ok_or(TimeError::Unreadable)??;
        rest.skip(" ");
        let offset = (!rest.0.is_empty()).then(|| rest.offset().ok_or(TimeError::Unreadable));
        Ok(Self { year, day, clock: Some(clock), offset: offset.transpose()? })
    }
}

impl Clock {
    pub(super) fn on(self, date: Date) -> Result<DateTime, TimeError> {
        match self {
            Self::At(time) => Ok(date.to_datetime(time)),
            Self::EndOfDay => date.tomorrow().map(Into::into).map_err(|_| TimeError::Impossible),
        }
    }
}

/// The text that is left.
#[derive(Clone, Copy)]
struct Scanner<'a>(&'a str);

impl<'a> Scanner<'a> {
    fn date(&mut self) -> Option<(i16, Day)> {
        let mut ahead = *self;
        if ahead.name_among(&WEEKDAYS).is_some() {
            *self = *ahead.skip(" ,.");
        }
        match self.count_digits() {
            // March 31, 2024
            0 => {
                let (month, day) = (self.month_name()?, self.skip(" .-/").small()?);
                Some((self.skip_ordinal().skip(" ,-/").year()?, Day::Certain { month, day }))
            }
            // 31/03/2024, 3/31/2024, 31.03.2024, 31 Mar 2024, 31MAR2024
            1 | 2 => {
                let first = self.small()?;
                let dotted = self.0.starts_with('.');
                let day = match self.skip_ordinal().skip(" .-/").small() {
                    // No country puts the month first between dots.
                    Some(month) if dotted => Day::Certain { month, day: first },
                    Some(second) => Day::Either(first, second),
                    None => Day::Certain { month: self.month_name()?, day: first },
                };
                Some((self.skip(" ,.-/").year()?, day))
            }
            // 2024-03-31, 2024/03/31, 20240331, 202403311430
            4 | 8 | 12 | 14 => {
                let year = self.year()?;
                let month = self.skip(".-/").small().or_else(|| self.month_name())?;
                Some((year, Day::Certain { month, day: self.skip(".-/").small()? }))
            }
            _ => None,
        }
    }

    fn clock(&mut self) -> Option<Result<Clock, TimeError>> {
        let mut hour = self.skip(" ,Tt:").small()?;
        let minute = self.skip(":.").two_digits()?;
        let second = self.skip(":.").two_digits().unwrap_or(0);
        let mut nanosecond = 0;
        if self.0.starts_with(['.', ',']) {
            let fraction = self.skip(".,").take(9, |c| c.is_ascii_digit());
            nanosecond = format!("{fraction:0<9}").parse().ok()?;
        }
        let mut ahead = *self;
        let half = ahead.skip(" ").take(4, |c| "aApPmM.".contains(c));
        if !half.is_empty() {
            hour = match (half.replace('.', "").to_lowercase().as_str(), hour) {
                ("am", 1..=12) => hour % 12,
                ("pm", 1..=12) => hour % 12 + 12,
                _ => return None,
            };
            *self = ahead;
        }
        Some(match (hour, minute, second, nanosecond) {
            (24, 0, 0, 0) => Ok(Clock::EndOfDay),
            _ => Time::new(hour, minute, second, nanosecond)
                .map(Clock::At)
                .map_err(|_| TimeError::Impossible),
        })
    }

    /// Names such as CST are refused, since each stands for several offsets.
    fn offset(&mut self) -> Option<Offset> {
        let name = self.take(3, |c| c.is_ascii_alphabetic());
        if !["", "Z", "UTC", "GMT"].iter().any(|utc| utc.eq_ignore_ascii_case(name)) {
            return None;
        }
        let sign = match self.take(1, |c| c == '+' || c == '-') {
            "" => return self.0.is_empty().then_some(Offset::UTC),
            "-" => -1,
            _ => 1,
        };
        let hours = self.small().filter(|&hours| hours <= 14)?;
        let minutes = self.skip(":").two_digits().unwrap_or(0);
        let seconds = sign * (i32::from(hours) * 3600 + i32::from(minutes) * 60);
        let zone_name_or_nothing = self.0.is_empty() || self.0.starts_with('[');
        Offset::from_seconds(seconds).ok().filter(|_| minutes < 60 && zone_name_or_nothing)
    }

    fn year(&mut self) -> Option<i16> {
        let digits = self.take(4, |c| c.is_ascii_digit());
        digits.parse().ok().filter(|&year| digits.len() == 2 || year >= 1000)
    }

    fn month_name(&mut self) -> Option<i8> {
        self.name_among(&MONTHS)
    }

    /// The place, counted from 1, of a name that is written in full or shortened.
    fn name_among(&mut self, names: &[&str]) -> Option<i8> {
        let name = self.take(9, |c| c.is_ascii_alphabetic()).to_lowercase();
        let named = |(_, full): &(i8, &&str)| name.len() >= 3 && full.starts_with(&name);
        (1..).zip(names).find(named).map(|(number, _)| number)
    }

    fn skip_ordinal(&mut self) -> &mut Self {
        let rest = ["st", "nd", "rd", "th"].iter().find_map(|ending| self.0.strip_prefix(ending));
        self.0 = rest.unwrap_or(self.0);
        self
    }

    fn small(&mut self) -> Option<i8> {
        self.take(2, |c| c.is_ascii_digit()).parse().ok()
    }

    fn two_digits(&mut self) -> Option<i8> {
        if self.count_digits() >= 2 { self.small() } else { None }
    }

    fn count_digits(&self) -> usize {
        self.0.bytes().take_while(u8::is_ascii_digit).count()
    }

    fn skip(&mut self, any_of: &str) -> &mut Self {
        self.0 = self.0.trim_start_matches(|c| any_of.contains(c));
        self
    }

    /// Takes up to `most` ASCII characters that are `wanted`.
    fn take(&mut self, most: usize, wanted: impl Fn(char) -> bool) -> &'a str {
        let length = self.0.chars().take(most).take_while(|&c| wanted(c)).count();
        let (taken, rest) = self.0.split_at_checked(length).unwrap_or(("", self.0));
        self.0 = rest;
        taken
    }
}
