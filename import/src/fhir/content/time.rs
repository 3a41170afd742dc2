//! The time under which a record is listed.

use hospes_tabular::time::Calendar;
use serde_json::Value;

use crate::dates::record_time;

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
    let readable = |time: &str| record_time(calendar, time).is_ok().then(|| time.to_owned());
    // Without an offset, a time of day may not exist here or may occur twice. Its date holds.
    stated
        .find_map(|time| readable(time).or_else(|| readable(time.split_once('T')?.0)))
        .unwrap_or_default()
}
