//! Times, numbers and messages, as people read them.

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use maud::{Markup, html};

/// A service's message, which begins in lower case and has no full stop.
pub(crate) fn sentence(message: &str) -> String {
    let stop = if message.ends_with(['.', '?', '!']) { "" } else { "." };
    format!("{}{stop}", capital(message))
}

pub(crate) fn capital(text: &str) -> String {
    let mut chars = text.chars();
    chars.next().into_iter().flat_map(char::to_uppercase).chain(chars).collect()
}

/// Such as "1 record" and "1,200 records".
pub(crate) fn counted(count: u64, thing: &str) -> String {
    format!("{} {thing}{}", grouped(count), if count == 1 { "" } else { "s" })
}

pub(crate) fn grouped(count: u64) -> String {
    match count {
        ..1000 => count.to_string(),
        _ => format!("{},{:03}", grouped(count / 1000), count % 1000),
    }
}

pub(crate) fn size(bytes: u64) -> String {
    match bytes {
        ..1000 => counted(bytes, "byte"),
        1000..1_000_000 => format!("{} kB", bytes / 1000),
        _ => format!("{:.1} MB", bytes as f64 / 1e6),
    }
}

pub(crate) fn date(date: Date) -> String {
    date.strftime("%-d %b %Y").to_string()
}

pub(crate) fn day(time: Timestamp, zone: &TimeZone) -> Markup {
    let day = zone.to_datetime(time).date();
    html! { time datetime=(day) { (date(day)) } }
}

/// `2024-03-31`, `2024-03` or `2024`, which no time zone changes.
pub(crate) fn day_month_or_year(given: &str) -> Option<Markup> {
    let shown = match given.len() {
        4 => format!("{given}-01-01").parse::<Date>().ok()?.year().to_string(),
        7 => format!("{given}-01").parse::<Date>().ok()?.strftime("%b %Y").to_string(),
        _ => date(given.parse().ok()?),
    };
    Some(html! { time datetime=(given) { (shown) } })
}

/// The day, and below it the time.
pub(crate) fn moment(time: Timestamp, zone: &TimeZone) -> Markup {
    html! { (day(time, zone)) " " small { (zone.to_datetime(time).strftime("%H:%M")) } }
}

pub(crate) fn moment_in_line(time: Timestamp, zone: &TimeZone) -> String {
    zone.to_datetime(time).strftime("%-d %b %Y, %H:%M").to_string()
}

/// The parts that are not empty.
pub(crate) fn joined<'a>(parts: impl IntoIterator<Item = &'a str>, between: &str) -> String {
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(between)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_and_messages_read_well() {
        assert_eq!([0, 999, 1000, 1_020_003].map(grouped), ["0", "999", "1,000", "1,020,003"]);
        assert_eq!([1, 12_400, 2_450_001].map(size), ["1 byte", "12 kB", "2.5 MB"]);
        assert_eq!(["één fout", "Done."].map(sentence), ["Één fout.", "Done."]);
    }
}
