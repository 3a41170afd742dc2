//! Reads the cells of one row as names, labels and periods.

use hospes_store::{Period, Person};
use hospes_tabular::cell;
use hospes_tabular::time::Calendar;
use jiff::Timestamp;

use crate::dates::Dates;
use crate::form::Form;

/// The longest id, name or label, in bytes. They travel in tickets and audit entries.
pub(crate) const MAX_NAME: usize = 256;

/// A row from any source.
pub(crate) struct Entry {
    pub(crate) form: &'static Form,
    /// In the order of the form's columns.
    pub(crate) cells: Vec<String>,
    /// A record's content, unless its `file` cell names that.
    pub(crate) content: Vec<u8>,
    /// The row no longer holds, and is to be removed.
    pub(crate) withdrawn: bool,
}

/// What is wrong with a row, in words that do not quote it.
pub(crate) struct Fault {
    pub(crate) column: &'static str,
    pub(crate) why: String,
}

pub(crate) struct Cells<'a> {
    pub(crate) entry: &'a Entry,
    pub(crate) member: &'a str,
    pub(crate) domains: &'a [String],
    pub(crate) dates: &'a Dates<'a>,
    pub(crate) delegator: Option<Person>,
}

impl Entry {
    pub(crate) fn new(form: &'static Form, cells: Vec<String>) -> Self {
        Self { form, cells, content: Vec::new(), withdrawn: false }
    }

    pub(crate) fn named(form: &'static Form, cells: &[(&str, &str)]) -> Self {
        let cell = |column| cells.iter().find(|(name, _)| *name == column).map(|(_, text)| *text);
        let cells = form.columns().map(|column| cell(column).unwrap_or_default().to_owned());
        Self::new(form, cells.collect())
    }

    /// Empty if the form has no such column.
    pub(crate) fn written(&self, column: &str) -> &str {
        let found = self.form.columns().zip(&self.cells).find(|(name, _)| *name == column);
        found.map_or("", |(_, text)| text)
    }
}

impl Fault {
    pub(crate) fn new(column: &'static str, why: impl ToString) -> Self {
        Self { column, why: why.to_string() }
    }

    pub(crate) fn empty(column: &'static str) -> Self {
        Self::new(column, "a value is required, and the cell is empty or says NULL or the like")
    }

    pub(crate) fn in_file(self, file: &str) -> hospes_tabular::Error {
        crate::invalid(file, self.why).in_column(self.column)
    }
}

impl<'a> Cells<'a> {
    pub(crate) fn written(&self, column: &str) -> &'a str {
        self.entry.written(column)
    }

    pub(crate) fn value(&self, column: &str) -> Option<&'a str> {
        cell::present(self.written(column))
    }

    /// Short text on one line, which compares exactly.
    pub(crate) fn name(&self, column: &'static str) -> Result<&'a str, Fault> {
        short(column, self.value(column).unwrap_or_default())
    }

    pub(crate) fn required_name(&self, column: &'static str) -> Result<&'a str, Fault> {
        short(column, self.value(column).ok_or_else(|| Fault::empty(column))?)
    }

    /// Names something that other rows name too. A data frame writes 12 as `12.0` in a column that
    /// has gaps, and as `12` in one that has none.
    pub(crate) fn reference(&self, column: &'static str) -> Result<&'a str, Fault> {
        let name = self.name(column)?;
        let whole = name.strip_suffix(".0").filter(|whole| whole.parse::<u64>().is_ok());
        Ok(whole.unwrap_or(name))
    }

    /// Short text that compares regardless of case and spacing.
    pub(crate) fn label(&self, column: &'static str) -> Result<String, Fault> {
        let mut label = cell::label(self.value(column).unwrap_or_default());
        short(column, &label)?;
        if let Some(whole) = label.strip_suffix(".0").filter(|whole| whole.parse::<u64>().is_ok()) {
            label.truncate(whole.len());
        }
        Ok(label)
    }

    pub(crate) fn required_label(&self, column: &'static str) -> Result<String, Fault> {
        let label = self.label(column)?;
        if label.is_empty() { Err(Fault::empty(column)) } else { Ok(label) }
    }

    /// A label may hold spaces, so commas or semicolons separate these.
    pub(crate) fn labels(&self, column: &'static str) -> Result<Vec<String>, Fault> {
        let list = self.label(column)?;
        let labels = list.split([',', ';', '|']).map(str::trim).filter(|label| !label.is_empty());
        let mut labels: Vec<String> = labels.map(Into::into).collect();
        labels.sort();
        labels.dedup();
        Ok(labels)
    }

    pub(crate) fn domain(&self, column: &'static str) -> Result<String, Fault> {
        let domain = self.label(column)?;
        self.check_domain(column, &domain).map(|()| domain)
    }

    /// A block on a misspelt domain would protect nothing.
    pub(crate) fn check_domain(&self, column: &'static str, domain: &str) -> Result<(), Fault> {
        if domain.is_empty()
            || self.domains.is_empty()
            || self.domains.iter().any(|it| it == domain)
        {
            return Ok(());
        }
        let known = self.domains.join(", ");
        Err(Fault::new(column, format!("expected a domain that hospes.toml lists: {known}")))
    }

    /// An empty cell says no.
    pub(crate) fn flag(&self, column: &'static str) -> Result<bool, Fault> {
        match self.label(column)?.as_str() {
            "yes" | "y" | "true" | "t" | "1" => Ok(true),
            "" | "no" | "n" | "false" | "f" | "0" => Ok(false),
            _ => Err(Fault::new(column, "expected yes or no")),
        }
    }

    /// This member's departments have one spelling, whether or not its name stands before them.
    pub(crate) fn department(&self, column: &'static str) -> Result<String, Fault> {
        let label = self.label(column)?;
        let Some((member, name)) = label.split_once('/') else { return Ok(label) };
        match (member.trim(), name.trim()) {
            ("", _) | (_, "") => Err(Fault::new(column, "expected a name, or member/name")),
            (member, name) if member == self.member && !name.contains('/') => Ok(name.to_owned()),
            (member, name) => Ok(format!("{member}/{name}")),
        }
    }

    pub(crate) fn members(&self, column: &'static str) -> Result<Vec<String>, Fault> {
        let list = cell::label(self.value(column).unwrap_or_default());
        let mut members: Vec<String> =
            list.split([' ', ',', ';']).filter(|name| !name.is_empty()).map(Into::into).collect();
        let allowed = |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-');
        if members.iter().any(|name| name.len() > 32 || !name.bytes().all(allowed)) {
            return Err(Fault::new(column, "expected members' names, separated by spaces"));
        }
        members.sort();
        members.dedup();
        Ok(members)
    }

    pub(crate) fn instant(&self, column: &'static str) -> Result<Option<Timestamp>, Fault> {
        self.dates.read(column, self.value(column), Calendar::start)
    }

    pub(crate) fn period(&self) -> Result<Period, Fault> {
        let start = self.instant("start")?.ok_or_else(|| Fault::empty("start"))?;
        let end = self.dates.read("end", self.value("end"), Calendar::end)?;
        if end.is_some_and(|end| end < start) {
            return Err(Fault::new("end", "the period ends before it starts"));
        }
        Ok(Period { start, end: end.filter(|&end| end != Timestamp::MAX) })
    }
}

fn short<'t>(column: &'static str, text: &'t str) -> Result<&'t str, Fault> {
    if text.len() > MAX_NAME {
        Err(Fault::new(column, format!("the value is longer than the limit of {MAX_NAME} bytes")))
    } else if text.chars().any(char::is_control) {
        Err(Fault::new(column, "the value holds a line break or another control character"))
    } else {
        Ok(text)
    }
}
