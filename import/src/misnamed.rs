//! Refuses a table whose ignored columns hold what would have limited a row.

use hospes_tabular::time::{Calendar, TimeError};
use hospes_tabular::{Column, Error, Row, Table, cell};

use crate::cells::Entry;
use crate::form::Form;
use crate::invalid;

/// What people call an end, in English, Dutch, German, French and the Nordic languages.
const END_WORDS: [&str; 24] = [
    "end", "ends", "ended", "until", "till", "through", "thru", "expir", "stop", "finish",
    "discharg", "terminat", "revoked", "eind", "tot", "ontslag", "ende", "bis", "entlass", "jusqu",
    "sortie", "slut", "loppu", "validto",
];

/// Dates that say nothing about how long a row holds.
const OTHER_DATES: [&str; 10] = [
    "birth",
    "dob",
    "creat",
    "updat",
    "modif",
    "chang",
    "export",
    "import",
    "recorded",
    "timestamp",
];

/// Stops at a column that is one typing error away from an optional one which the table lacks.
pub(crate) fn check_header(table: &Table, form: &Form, ignored: &[&str]) -> Result<(), String> {
    // Short names are one letter away from too many others.
    let absent = form.optional.iter().filter(|name| name.len() > 5);
    for name in absent.filter(|name| matches!(table.column(name), Ok(None))) {
        let is_near = |it: &&&str| strsim::damerau_levenshtein(&cell::label(it), name) == 1;
        if let Some(near) = ignored.iter().find(is_near) {
            return Err(format!(
                "the column `{near}` would be ignored, and looks like `{name}`; rename it, or add \
                 an empty column `{name}`"
            ));
        }
    }
    Ok(())
}

/// Stops a row that has no end, if another of its cells looks like one.
pub(crate) fn check_open_end(
    (table, row): (&Table, &Row),
    columns: &[Option<Column>],
    entry: &Entry,
    calendar: &Calendar,
) -> Result<(), Error> {
    if !entry.form.optional.contains(&"end") || cell::present(entry.written("end")).is_some() {
        return Ok(());
    }
    let has_column = columns.iter().flatten().any(|column| column.name() == "end");
    let could_end = |text: &str| match calendar.end(text) {
        // A number of eight digits is as likely to be someone's.
        _ if text.trim().bytes().all(|byte| byte.is_ascii_digit()) => false,
        Ok(end) => !calendar.start(entry.written("start")).is_ok_and(|start| end <= start),
        Err(why) => !matches!(why, TimeError::Unreadable | TimeError::SerialNumber),
    };
    for (name, text) in table.other_cells(row, columns.iter().flatten()) {
        if !text.contains(|c: char| c.is_ascii_digit()) {
            continue;
        }
        let label = cell::label(name);
        let is_other = OTHER_DATES.iter().any(|word| label.contains(word));
        let is_suspect = (!has_column || name.is_empty()) && !is_other && could_end(&text);
        if is_suspect || names_an_end(&label) {
            let why = "this would be ignored, and the row would never end; put the end in a \
                       column named `end`. If it is no end, remove the column";
            let name = if name.is_empty() { "without a name" } else { name };
            return Err(invalid(table.file(), why).on_line(row.line()).in_column(name));
        }
    }
    Ok(())
}

fn names_an_end(label: &str) -> bool {
    label.split(|c: char| !c.is_alphabetic()).any(|word| {
        let word =
            ["date", "datum", "time"].iter().find_map(|it| word.strip_suffix(it)).unwrap_or(word);
        END_WORDS.iter().any(|end| word == *end || (end.len() > 4 && word.starts_with(end)))
    })
}
