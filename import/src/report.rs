//! What a load changed, and what its operator should know.

use std::collections::BTreeMap;
use std::fmt;

use hospes_store::Outcome;
use serde::Serialize;

use crate::form::FORMS;

/// It displays as a table of the tallies.
#[derive(Debug, Default)]
pub struct Report {
    /// For each form that the folder has, in the order of loading.
    pub tallies: Vec<Tally>,
    pub notes: Vec<Note>,
}

/// Counts of rows. A row that a file repeats counts once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Tally {
    pub form: &'static str,
    pub added: u64,
    pub changed: u64,
    pub unchanged: u64,
    pub removed: u64,
    pub rejected: u64,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Note {
    UnknownFile {
        file: String,
    },
    IgnoredColumns {
        file: String,
        columns: Vec<String>,
    },
    GuessedEncoding {
        file: String,
    },
    RepeatedIdentifier {
        file: String,
        column: &'static str,
        first_line: u64,
        count: u64,
    },
    NothingRemoved {
        form: &'static str,
    },
    AbsentStaff {
        count: u64,
    },
    Stayed {
        form: &'static str,
        count: u64,
    },
    Ended {
        form: &'static str,
        count: u64,
    },
    BlocksEnded {
        count: u64,
    },
    BlocksLeft {
        count: u64,
    },
    SkippedResources {
        counts: BTreeMap<String, u64>,
    },
    /// Counted over all that the source has loaded.
    Unresolved {
        gap: Gap,
        count: u64,
    },
    UnreadFhir {
        count: u64,
    },
    ConsentAdjusted {
        consent: String,
        remarks: Vec<&'static str>,
    },
    RecordsWithoutGraph {
        count: u64,
    },
}

/// What a FHIR resource lacks. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gap {
    /// A record is protected, since something that could give it a label is missing.
    Context = 1,
    /// A record is held back, since its patient is missing.
    Patient = 2,
    /// An encounter, role or team gives less access than it states.
    Right = 3,
    /// A Consent's patient is missing.
    Consent = 4,
}

impl Gap {
    pub(crate) fn counted(stored: &[(u8, u64)]) -> Vec<(Self, u64)> {
        let all = [Self::Context, Self::Patient, Self::Right, Self::Consent];
        let count = |gap| Some((gap, stored.iter().find(|(number, _)| *number == gap as u8)?.1));
        all.into_iter().filter_map(count).collect()
    }

    /// What follows a count of the resources that have this gap.
    pub fn problem(self) -> &'static str {
        match self {
            Self::Context => {
                "FHIR record(s) are protected since an encounter, place, patient, Medication or \
                 Binary that they rest on is missing, ambiguous or was rejected"
            }
            Self::Patient => {
                "FHIR record(s) are shown to no one, since their Patient is missing or ambiguous, \
                 or has no national identifier and shares its number with another"
            }
            Self::Right => {
                "FHIR encounter(s), role(s) or team(s) give less access than they state, since \
                 someone in them is missing or ambiguous, they have an unknown modifier, or their \
                 last edition was rejected"
            }
            Self::Consent => "FHIR Consent(s) are about a Patient who is missing",
        }
    }
}

impl Tally {
    pub(crate) fn count(&mut self, outcome: Outcome) {
        match outcome {
            Outcome::Added => self.added += 1,
            Outcome::Changed => self.changed += 1,
            Outcome::Unchanged => self.unchanged += 1,
            Outcome::Removed => self.removed += 1,
            Outcome::Repeated => {}
        }
    }
}

impl Report {
    pub fn get(&self, form: &str) -> Option<&Tally> {
        self.tallies.iter().find(|tally| tally.form == form)
    }

    #[expect(clippy::indexing_slicing, reason = "the tally was just found or added")]
    pub(crate) fn tally(&mut self, form: &'static str) -> &mut Tally {
        let found = self.tallies.iter().position(|tally| tally.form == form);
        let index = found.unwrap_or_else(|| {
            self.tallies.push(Tally { form, ..Tally::default() });
            self.tallies.len() - 1
        });
        &mut self.tallies[index]
    }

    pub(crate) fn note(&mut self, note: Note) {
        self.notes.push(note);
    }

    pub(crate) fn note_stayed(&mut self, of_form: &'static str, more: u64) {
        for note in &mut self.notes {
            if let Note::Stayed { form, count } = note
                && *form == of_form
            {
                *count += more;
                return;
            }
        }
        self.notes.extend((more > 0).then_some(Note::Stayed { form: of_form, count: more }));
    }

    pub(crate) fn note_repeat(&mut self, in_file: &str, in_column: &'static str, line: u64) {
        for note in &mut self.notes {
            if let Note::RepeatedIdentifier { file, column, count, .. } = note
                && (file.as_str(), *column) == (in_file, in_column)
            {
                *count += 1;
                return;
            }
        }
        let (file, column) = (in_file.to_owned(), in_column);
        self.note(Note::RepeatedIdentifier { file, column, first_line: line, count: 1 });
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:12}", "")?;
        for heading in ["added", "changed", "unchanged", "removed", "rejected"] {
            write!(f, "{heading:>11}")?;
        }
        for Tally { form, added, changed, unchanged, removed, rejected } in &self.tallies {
            write!(f, "\n{form:12}{added:11}{changed:11}{unchanged:11}{removed:11}{rejected:11}")?;
        }
        Ok(())
    }
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UnknownFile { file } => {
                let known = FORMS.iter().map(|form| form.name).collect::<Vec<_>>().join(", ");
                write!(f, "{file:?} was not loaded as a table, since it is none of {known}")
            }
            Self::IgnoredColumns { file, columns } => {
                write!(f, "{file}: ignored the column(s) {columns:?}")
            }
            Self::GuessedEncoding { file } => {
                write!(f, "{file}: read as Windows-1252; if that is wrong, pass --encoding")
            }
            Self::RepeatedIdentifier { file, column, first_line, count } => write!(
                f,
                "{file}, line {first_line}, column {column}: repeats the row's identifier, and is \
                 stored as it is written ({count} row(s) in all)"
            ),
            Self::SkippedResources { counts } => {
                write!(f, "these FHIR resources are not loaded: {counts:?}")
            }
            Self::Unresolved { gap, count } => {
                write!(f, "{count} {}; load what they refer to", gap.problem())
            }
            Self::UnreadFhir { count } => write!(
                f,
                "{count} file(s) seem to hold FHIR and were not read; put each resource on a line of \
                 an .ndjson file, in the folder itself"
            ),
            Self::ConsentAdjusted { consent, remarks } => {
                write!(f, "{consent}: this Consent {}", remarks.join("; it "))
            }
            Self::RecordsWithoutGraph { count } => write!(
                f,
                "{count} FHIR record(s) were loaded by the first release, so no later label, \
                 deletion or rule reaches them; load one full export with --replace"
            ),
            Self::AbsentStaff { count } => write!(
                f,
                "{count} staff row(s) of earlier loads are not in this one, and still count; \
                 --replace removes them"
            ),
            Self::Stayed { form, count } => write!(
                f,
                "{count} row(s) of {form} are not in this load, and stayed in force: a person may \
                 have recorded them, so only a person ends them, in the console or with `hospes \
                 fact remove`"
            ),
            Self::Ended { form, count } => write!(
                f,
                "{count} row(s) of {form} stay ended, since a person ended them; `hospes fact \
                 restore` brings one back"
            ),
            Self::BlocksEnded { count } => write!(
                f,
                "this load ends {count} block(s); the audit log has each under its patient, as \
                 \"end block by load\""
            ),
            Self::BlocksLeft { count } => write!(
                f,
                "this load moves records to another identity, out of reach of {count} block(s); a \
                 privacy officer should look up \"end block by load\" in the audit log, and merge \
                 the identities or record the blocks again"
            ),
            Self::NothingRemoved { form } => {
                write!(f, "no {form} were removed, since a rejected row may stand for any of them")
            }
        }
    }
}
