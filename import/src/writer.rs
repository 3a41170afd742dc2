//! Writes entries to the store, once their people have local IDs.

use std::collections::{BTreeSet, HashMap};
use std::io::Read;

use hospes_crypto::{Kind, Scheme};
use hospes_store::{Detail, Fact, Loader, Outcome, Person, Snapshot, Upcoming};
use hospes_tabular::cell;

use crate::attachments::Attachments;
use crate::cells::{Cells, Entry, Fault};
use crate::dates::Dates;
use crate::form::{self, FORMS, Holds};
use crate::{Error, Issuer, MAX_BATCH, Mode, Settings, identifier, invalid};

/// The columns that name a person, in any form.
const PEOPLE: [(&str, Kind); 4] = [
    ("number", Kind::Patient),
    ("patient", Kind::Patient),
    ("practitioner", Kind::Practitioner),
    ("delegator", Kind::Practitioner),
];

/// How many identifiers are remembered, so that memory does not grow with the load.
const MAX_MET: usize = 400_000;

/// One row, as far as it takes to tell which stored rows it means.
#[expect(clippy::large_enum_variant, reason = "there is only ever one")]
pub enum Row {
    Fact { fact: Fact, key: String },
    Record { id: String, patient: Person },
    Tie,
}

/// Reads one row as [`write_row`] would, and writes nothing.
pub fn read_row(
    facts: &Snapshot,
    issuer: &mut dyn Issuer,
    settings: &Settings,
    form: &str,
    cells: &[(&str, &str)],
) -> Result<Row, Error> {
    let (entry, mut met) = (&checked_entry(form, cells)?, Met::default());
    if matches!(entry.form.holds, Holds::Ties) {
        return Ok(Row::Tie);
    }
    for (column, kind) in PEOPLE {
        let Some(written) = cell::present(entry.written(column)) else { continue };
        let issued = match identifier::restore(written, default_scheme(settings, column)) {
            Ok(identifier) => issuer.issue(kind, &[&identifier]).map_err(Error::Issuer)?.pop(),
            Err(why) => Some(Err(why.to_string())),
        };
        let person = match issued {
            Some(Ok(ids)) => Ok(facts.person_or_new(&ids)?),
            Some(Err(why)) => Err(why),
            None => continue,
        };
        met.0.entry(column).or_default().insert(written.to_owned(), person);
    }
    let Settings { member, domains, calendar, .. } = settings;
    let dates = &Dates::new(calendar, &|| None);
    let read = met.upcoming(&Cells { entry, member, domains, dates, delegator: None });
    Ok(match read.map_err(|fault| Error::Input(fault.in_file(form)))? {
        Upcoming::Fact { fact, key } => Row::Fact { fact, key: key.into() },
        Upcoming::Record { id, patient } => Row::Record { id: id.into(), patient },
        Upcoming::Tie { .. } => Row::Tie,
    })
}

/// Writes one row of a form such as `stays`, exactly as a load of that row alone would.
pub fn write_row(
    loader: &mut Loader,
    issuer: &mut dyn Issuer,
    settings: &Settings,
    form: &str,
    cells: &[(&str, &str)],
) -> Result<Outcome, Error> {
    write_alone(loader, issuer, settings, &checked_entry(form, cells)?)
}

/// Removes what [`write_row`] would replace.
pub fn remove_row(
    loader: &mut Loader,
    issuer: &mut dyn Issuer,
    settings: &Settings,
    form: &str,
    cells: &[(&str, &str)],
) -> Result<Outcome, Error> {
    write_alone(loader, issuer, settings, &Entry { withdrawn: true, ..checked_entry(form, cells)? })
}

fn write_alone(
    loader: &mut Loader,
    issuer: &mut dyn Issuer,
    settings: &Settings,
    entry: &Entry,
) -> Result<Outcome, Error> {
    let mut writer = Writer::new(loader, issuer, settings, Mode::Add, None);
    let dates = Dates::new(&settings.calendar, &|| None);
    writer.meet([entry].into_iter(), &dates)?;
    writer.write(entry, &dates, entry.form.name)
}

/// A file may have extra columns, but in a call they can only be a mistake.
fn checked_entry(name: &str, cells: &[(&str, &str)]) -> Result<Entry, Error> {
    let Some(form) = FORMS.iter().find(|form| form.name == name) else {
        let names: Vec<_> = FORMS.iter().map(|form| form.name).collect();
        return Err(invalid("the row", format!("its form is none of {}", names.join(", "))).into());
    };
    let known = form.columns().filter(|column| cells.iter().any(|(name, _)| name == column));
    if known.count() != cells.len() {
        let columns = form.columns().collect::<Vec<_>>().join(", ");
        let why = format!("a column is unknown or repeated; the columns are {columns}");
        return Err(invalid(form.name, why).into());
    }
    Ok(Entry::named(form, cells))
}

pub(crate) struct Writer<'a, 'store> {
    pub(crate) loader: &'a mut Loader<'store>,
    pub(crate) settings: &'a Settings,
    pub(crate) issuer: &'a mut dyn Issuer,
    pub(crate) mode: Mode,
    attachments: Option<Attachments>,
    pub(crate) met: Met,
}

/// The people of the entries so far: by column, and then by the cell as written.
#[derive(Default)]
pub(crate) struct Met(HashMap<&'static str, HashMap<String, Result<Person, String>>>);

/// Why an entry was not written.
enum Failure {
    Row(Fault),
    Store(hospes_store::Error),
}

impl<'a, 'store> Writer<'a, 'store> {
    pub(crate) fn new(
        loader: &'a mut Loader<'store>,
        issuer: &'a mut dyn Issuer,
        settings: &'a Settings,
        mode: Mode,
        attachments: Option<Attachments>,
    ) -> Self {
        Self { loader, settings, issuer, mode, attachments, met: Met::default() }
    }

    /// Gets local IDs for the people of the entries that will be written next, and tells the
    /// store of those entries.
    pub(crate) fn meet<'e>(
        &mut self,
        entries: impl Iterator<Item = &'e Entry> + Clone,
        dates: &'e Dates<'e>,
    ) -> Result<(), Error> {
        for (column, kind) in PEOPLE {
            self.met.forget_if_full(column);
            let cells = entries.clone().filter_map(|entry| cell::present(entry.written(column)));
            self.issue((column, kind), cells)?;
        }
        let met = &self.met;
        let Settings { member, domains, .. } = self.settings;
        let cells = entries.map(|entry| Cells { entry, member, domains, dates, delegator: None });
        Ok(self.loader.read_ahead(cells.filter_map(|cells| met.upcoming(&cells).ok()))?)
    }

    /// Gets local IDs for those of the cells of a column that have none yet.
    pub(crate) fn issue<'c>(
        &mut self,
        (column, kind): (&'static str, Kind),
        cells: impl Iterator<Item = &'c str>,
    ) -> Result<(), Error> {
        let scheme = default_scheme(self.settings, column);
        let met = self.met.0.entry(column).or_default();
        let strangers: BTreeSet<&str> = cells.filter(|&text| !met.contains_key(text)).collect();
        let mut asked = Vec::new();
        for written in strangers {
            match identifier::restore(written, scheme) {
                Ok(identifier) => asked.push((written, identifier)),
                Err(why) => drop(met.insert(written.to_owned(), Err(why.to_string()))),
            }
        }
        for batch in asked.chunks(MAX_BATCH) {
            let identifiers: Vec<&str> = batch.iter().map(|(_, text)| text.as_str()).collect();
            let answers = self.issuer.issue(kind, &identifiers).map_err(Error::Issuer)?;
            if answers.len() != batch.len() {
                return Err(Error::Issuer("the answers do not match the questions".into()));
            }
            let issued: Vec<_> = answers.iter().flatten().collect();
            let mut people = self.loader.people(&issued)?.into_iter();
            for (&(written, _), answer) in batch.iter().zip(answers) {
                let person = answer.map(|_| people.next()).transpose();
                met.extend(person.map(|person| (written.to_owned(), person)));
            }
        }
        Ok(())
    }

    /// After an [`Error::Input`], nothing of the entry is written and the load may go on.
    pub(crate) fn write(
        &mut self,
        entry: &Entry,
        dates: &Dates,
        file: &str,
    ) -> Result<Outcome, Error> {
        let Settings { member, domains, .. } = self.settings;
        let cells = Cells { entry, member, domains, dates, delegator: None };
        self.write_cells(&cells).map_err(|failure| match failure {
            Failure::Row(fault) => Error::Input(fault.in_file(file)),
            Failure::Store(error) => Error::Store(error),
        })
    }

    fn write_cells(&mut self, cells: &Cells) -> Result<Outcome, Failure> {
        let withdrawn = cells.entry.withdrawn;
        Ok(match cells.entry.form.holds {
            Holds::Facts(_, detail) => {
                let fact = self.met.fact(cells, detail)?;
                let (loader, key) = (&mut *self.loader, cells.reference("key")?);
                if withdrawn {
                    loader.remove_keyed_fact(&fact, key)
                } else {
                    loader.keyed_fact(&fact, key)
                }?
            }
            Holds::Records if withdrawn => {
                let patient = self.met.person(cells, "patient")?;
                self.loader.remove_record(cells.required_name("id")?, patient)?
            }
            Holds::Records => {
                let key = (cells.required_name("id")?, self.met.person(cells, "patient")?);
                let (labels, body) = form::record(cells)?;
                self.loader.record(key, &labels, &body, self.content(cells)?)?
            }
            Holds::Ties if withdrawn => {
                return Err(Fault::new("number", "undo a tie with `hospes patient unmerge`").into());
            }
            Holds::Ties => self.tie(cells)?,
        })
    }

    fn tie(&mut self, cells: &Cells) -> Result<Outcome, Failure> {
        let is_own = |column| {
            let restored =
                identifier::restore(cells.written(column), default_scheme(self.settings, column));
            restored.is_ok_and(|identifier| identifier.starts_with("text:"))
        };
        let number = self.met.person(cells, "number")?;
        if !is_own("number") {
            return Err(Fault::new("number", "expected this member's own `text:` number").into());
        }
        // A newborn has no other identifier yet.
        if cells.value("patient").is_none() {
            return Ok(Outcome::Unchanged);
        }
        if is_own("patient") {
            let why = "expected a global ID; join two own numbers with `hospes patient merge`";
            return Err(Fault::new("patient", why).into());
        }
        Ok(self.loader.tie(
            number,
            self.met.person(cells, "patient")?,
            self.mode == Mode::Replace,
        )?)
    }

    fn content<'c>(&self, cells: &Cells<'c>) -> Result<Box<dyn Read + 'c>, Fault> {
        match (cells.value("file"), &self.attachments) {
            (None, _) => Ok(Box::new(cells.entry.content.as_slice())),
            (Some(name), Some(folder)) => Ok(Box::new(folder.open(name)?)),
            (Some(_), None) => Err(Fault::new("file", "only a load from a folder can name a file")),
        }
    }
}

fn default_scheme(settings: &Settings, column: &str) -> Option<Scheme> {
    match column {
        "number" => Some(Scheme::Text),
        "patient" => settings.patient_scheme,
        _ => settings.practitioner_scheme,
    }
}

impl Met {
    pub(crate) fn get(&self, column: &str, written: &str) -> Option<&Result<Person, String>> {
        self.0.get(column)?.get(written)
    }

    /// Call it between batches.
    pub(crate) fn forget_if_full(&mut self, column: &str) {
        self.0
            .get_mut(column)
            .filter(|met| met.len() > MAX_MET)
            .into_iter()
            .for_each(HashMap::clear);
    }

    fn upcoming<'c>(&self, cells: &Cells<'c>) -> Result<Upcoming<'c>, Fault> {
        let patient = || self.person(cells, "patient");
        Ok(match cells.entry.form.holds {
            Holds::Facts(_, detail) => {
                Upcoming::Fact { fact: self.fact(cells, detail)?, key: cells.reference("key")? }
            }
            Holds::Records => {
                Upcoming::Record { id: cells.required_name("id")?, patient: patient()? }
            }
            Holds::Ties => {
                Upcoming::Tie { number: self.person(cells, "number")?, patient: patient()? }
            }
        })
    }

    fn fact(
        &self,
        cells: &Cells,
        detail: fn(&Cells) -> Result<Detail, Fault>,
    ) -> Result<Fact, Fault> {
        let delegator = self.person_if_any(cells, "delegator")?;
        Ok(Fact {
            patient: self.person_if_any(cells, "patient")?,
            practitioner: self.person_if_any(cells, "practitioner")?,
            period: cells.period()?,
            via: cells.members("via")?,
            detail: detail(&Cells { delegator, ..*cells })?,
        })
    }

    fn person_if_any(&self, cells: &Cells, column: &'static str) -> Result<Option<Person>, Fault> {
        let expected = cells.value(column).is_some() || cells.entry.form.required.contains(&column);
        expected.then(|| self.person(cells, column)).transpose()
    }

    fn person(&self, cells: &Cells, column: &'static str) -> Result<Person, Fault> {
        let written = cells.value(column).ok_or_else(|| Fault::empty(column))?;
        match self.get(column, written) {
            Some(Ok(person)) => Ok(*person),
            Some(Err(why)) => Err(Fault::new(column, why)),
            None => Err(Fault::new(column, "the identifier got no local ID")),
        }
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Self::Row(fault)
    }
}

impl From<hospes_store::Error> for Failure {
    fn from(error: hospes_store::Error) -> Self {
        match error {
            hospes_store::Error::DuplicateRecord | hospes_store::Error::RecordOfAnotherSource => {
                Self::Row(Fault::new("id", error))
            }
            hospes_store::Error::JoinedElsewhere => Self::Row(Fault::new("number", error)),
            error => Self::Store(error),
        }
    }
}
