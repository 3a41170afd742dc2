//! Reads a table of rules, with the columns `action`, `match` and `value`.

use std::io::Cursor;

use hospes_tabular::{Error, Options, Row, Table, cell};

use super::rule::{Action, Rule, Scope, Selection, Test};
use super::system::{NAMES, System};
use super::words::Pattern;
use crate::invalid;

const COLUMNS: [&str; 3] = ["action", "match", "value"];

/// A rule is quoted up to this many characters.
const MAX_QUOTED: usize = 60;

pub(super) fn parse(file: &str, topic: &str, content: &[u8]) -> Result<Vec<Rule>, Error> {
    let content = Cursor::new(content.to_vec());
    let mut table = Table::from_reader(file, content, &COLUMNS, &Options::default())?;
    let columns: Vec<_> =
        COLUMNS.map(|name| table.column(name)).into_iter().collect::<Result<_, _>>()?;
    let (mut rules, mut row) = (Vec::new(), Row::default());
    while table.read(&mut row)? {
        let mut cells = [const { String::new() }; 3];
        for (text, column) in cells.iter_mut().zip(columns.iter().flatten()) {
            *text = cell::to_plain(cell::trim(&table.cell(&row, column)?)).into_owned();
        }
        if cells.iter().all(String::is_empty) {
            continue;
        }
        let [action, kind, value] = &cells;
        let (action, test) = rule(&cell::label(action), kind, value)
            .map_err(|(column, why)| invalid(file, why).on_line(row.line()).in_column(column))?;
        let more = if value.chars().count() > MAX_QUOTED { "…" } else { "" };
        let source = format!("{file}, line {}: {kind} {value:.MAX_QUOTED$}{more}", row.line());
        rules.push(Rule { topic: topic.to_owned(), source, action, test });
    }
    Ok(rules)
}

/// An error comes with its column.
fn rule(action: &str, kind: &str, value: &str) -> Result<(Action, Test), (&'static str, String)> {
    let action = match action {
        "protect" => Action::Protect,
        "except" => Action::Except,
        "open" => Action::Open,
        _ => return Err(("action", "write protect, except or open".to_owned())),
    };
    let words = |scope| Pattern::parse(value).map(|pattern| Test::Words(scope, pattern));
    let test = match (cell::label(kind).as_str(), action) {
        ("words", _) => words(Scope::Record),
        ("drug", Action::Protect) => words(Scope::Drug),
        ("place", Action::Protect | Action::Except) => words(Scope::Place),
        ("allergy", Action::Open) => words(Scope::Allergy),
        ("no-display", Action::Protect) if value == "any" => Ok(Test::NoDisplay(None)),
        ("no-display", Action::Protect) => system(value).map(|it| Test::NoDisplay(Some(it))),
        ("drug" | "place" | "allergy" | "no-display", _) => {
            return Err(("action", format!("`{kind}` does not go with this action")));
        }
        _ => {
            let kinds = "words, drug, place, allergy or no-display";
            let system =
                system(kind).map_err(|why| ("match", format!("{why}; or else {kinds}")))?;
            let selections = value.split('|').map(|one| selection(&system, one.trim()));
            selections.collect::<Result<_, _>>().map(|all| Test::Codes(system.clone(), all))
        }
    };
    Ok((action, test.map_err(|why| ("value", why))?))
}

fn system(name: &str) -> Result<System, String> {
    match NAMES.iter().find(|(known, ..)| known.eq_ignore_ascii_case(name)) {
        Some((_, system, _)) => Ok(system.clone()),
        None if name.contains("://") || name.starts_with("urn:") => Ok(System::of_uri(name)),
        None => Err(format!("write a system's URI, or {}", NAMES.map(|it| it.0).join(", "))),
    }
}

fn selection(system: &System, written: &str) -> Result<Selection, String> {
    let code = |written: &str| match <[String; 1]>::try_from(system.normalise(written)) {
        Ok([code]) if system.is_valid(&code) && is_whole(system, written) => Ok(code),
        _ => {
            let known = NAMES.iter().find(|(_, known, _)| known == system);
            let example =
                known.map_or_else(String::new, |it| format!(", which look like {}", it.2));
            Err(format!("this is none of the system's codes{example}; put `|` between several"))
        }
    };
    if !system.is_classification() {
        return match (system, written.strip_suffix('*')) {
            (System::Other(_), Some("")) => Ok(Selection::starting_with(String::new())),
            (System::Other(_), Some(start)) => code(start).map(Selection::starting_with),
            _ => code(written).map(Selection::One),
        };
    }
    let written = written.trim_end_matches(".-");
    let (first, last) = written.split_once('-').unwrap_or((written, written));
    let (first, last) = (code(first)?, code(last)?);
    if first > last {
        return Err("the range ends before it begins".to_owned());
    }
    Ok(Selection::Range(first, last))
}

/// SNOMED CT's codes are picked out of any text, which in a rule would hide a typing error.
fn is_whole(system: &System, written: &str) -> bool {
    *system != System::Snomed || written.bytes().all(|byte| byte.is_ascii_digit())
}
