//! The time under which a record is listed.

use hospes_tabular::time::Calendar;
use serde_json::Value;

/// Where a record's time may stand, best first.
const TIMES: &[&str] = &[
    "effectiveDateTime",
    "effectiveInstant",
    "effectivePeriod/start",
    "effectiveTiming/event/0",
    "occurrenceDateTime",
    "occurrencePeriod/start",
    "performedDateTime",
    "performedPeriod/start",
    "onsetDateTime",
    "onsetPeriod/start",
    "identifiedDateTime",
    "identifiedPeriod/start",
    "createdDateTime",
    "createdPeriod/start",
    "timingDateTime",
    "timingPeriod/start",
    "collection/collectedDateTime",
    "collection/collectedPeriod/start",
    "whenHandedOver",
    "whenPrepared",
    "authoredOn",
    "authored",
    "date",
    "recordedDate",
    "issued",
    "dateTime",
    "started",
    "startDate",
    "period/start",
    "context/period/start",
    "effectivePeriod/end",
    "performedPeriod/end",
    "dateAsserted",
    "recorded",
    "recordedOn",
    "receivedTime",
    "created",
    "statusDate",
];

/// As the resource gives it, or empty. The content keeps a time that cannot be read.
pub(super) fn of(resource: &Value, calendar: &Calendar) -> String {
    let mut stated = TIMES.iter().filter_map(|path| {
        path.split('/').try_fold(resource, |at, name| at.get(name).or(at.get(0)))?.as_str()
    });
    let readable = |time: &str| {
        let first_day = match time.len() {
            4 => format!("{time}-01-01"),
            7 => format!("{time}-01"),
            _ => time.to_owned(),
        };
        calendar.start(&first_day).is_ok().then_some(first_day)
    };
    // Without an offset, a time of day may not exist here or may occur twice. Its date holds.
    stated
        .find_map(|time| readable(time).or_else(|| readable(time.split_once('T')?.0)))
        .unwrap_or_default()
}
