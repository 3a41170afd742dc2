//! A load from start to finish, in one transaction.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::Path;

use hospes_store::{FactKind, LapseCause, Store};
use hospes_tabular::{Cause, Options, cell, occurrences};
use jiff::Timestamp;

use crate::attachments::Attachments;
use crate::cells::Entry;
use crate::dates::Dates;
use crate::folder::Folder;
use crate::form::{FORMS, Form, Holds, STAFF};
use crate::rejects::Rejects;
use crate::sensitivity::Rules;
use crate::writer::Writer;
use crate::{Error, Issuer, MAX_BATCH, Note, Report, Settings, Source, fhir, invalid, table};

/// The columns that are stored as written, and so would keep an identifier that they repeat.
const KEPT_AS_WRITTEN: [&str; 4] = ["id", "treatment", "text", "user"];

/// How to load a folder. The default adds, and stops at the first bad row.
#[derive(Default)]
pub struct Load<'a> {
    pub source: Source,
    pub mode: Mode,
    /// Forgets the source's FHIR first, and keeps what comes under a new key. It implies
    /// [`Mode::Replace`].
    pub rebuild: bool,
    /// The built-in ones, if there are none.
    pub rules: Option<Rules>,
    /// Reports what would change, and changes nothing.
    pub dry_run: bool,
    pub options: Options,
    /// What ended before this is over.
    pub now: Timestamp,
    /// Takes the bad rows, global IDs and all, so that the load can go on without them.
    pub rejects: Option<&'a mut dyn Write>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// Keeps what the folder does not mention.
    #[default]
    Add,
    /// Each file is the whole truth about its form. A form without a file stays as it is.
    Replace,
}

pub(crate) struct Run<'a, 'store> {
    pub(crate) writer: Writer<'a, 'store>,
    pub(crate) options: &'a Options,
    pub(crate) source: &'a Source,
    pub(crate) now: Timestamp,
    pub(crate) report: Report,
    /// The forms that the folder is the whole truth about, if the load replaces.
    pub(crate) whole: BTreeSet<&'static str>,
    rejects: Option<Rejects<'a>>,
}

impl Load<'_> {
    /// Keeps all of the folder, or none of it. Loading it again changes nothing.
    pub fn run(
        self,
        path: &Path,
        store: &Store,
        issuer: &mut dyn Issuer,
        settings: &Settings,
    ) -> Result<Report, Error> {
        let folder = Folder::list(path)?;
        let attachments = Attachments::new(path, folder.sources())
            .map_err(|cause| hospes_tabular::Error::new(path.display(), cause))?;
        if self.rebuild && folder.fhir.files.is_empty() {
            let why = "there is no FHIR here to rebuild from; name the folder of a full export";
            return Err(invalid(&path.display().to_string(), why).into());
        }
        self.load((folder, Some(attachments)), store, issuer, settings)
    }

    /// Derives the source's FHIR rows again, if the rules or settings have changed since.
    pub fn refresh(
        self,
        store: &Store,
        issuer: &mut dyn Issuer,
        settings: &Settings,
    ) -> Result<Report, Error> {
        Self { rebuild: false, ..self }.load((Folder::default(), None), store, issuer, settings)
    }

    fn load(
        self,
        (folder, attachments): (Folder, Option<Attachments>),
        store: &Store,
        issuer: &mut dyn Issuer,
        settings: &Settings,
    ) -> Result<Report, Error> {
        let mode = if self.rebuild { Mode::Replace } else { self.mode };
        store.load_from(self.source.name(), |loader| {
            if self.dry_run {
                loader.discard();
            }
            let mut run = Run {
                writer: Writer::new(loader, issuer, settings, mode, attachments),
                options: &self.options,
                source: &self.source,
                now: self.now,
                report: Report::default(),
                whole: BTreeSet::new(),
                rejects: match self.rejects {
                    Some(output) => Some(Rejects::new(output)?),
                    None => None,
                },
            };
            for form in FORMS {
                if let Some(file) = folder.table(form.name) {
                    run.load_table(form, file, mode)?;
                    run.whole.insert(form.name);
                }
            }
            let rules = self.rules.unwrap_or_else(Rules::built_in);
            fhir::load(&mut run, &folder.fhir, &rules, self.rebuild)?;
            match mode {
                Mode::Replace => FORMS.iter().try_for_each(|form| run.remove_others(form))?,
                // It reads every fact, and an export of changes is not meant to list all the staff.
                Mode::Add if folder.table(STAFF.name).is_some() => run.note_absent_staff()?,
                Mode::Add => {}
            }
            if !folder.fhir.files.is_empty() {
                let count = folder.unread_fhir;
                run.report.notes.extend((count > 0).then_some(Note::UnreadFhir { count }));
                let count = run.writer.loader.snapshot().records_without_graph()?;
                run.report.notes.extend((count > 0).then_some(Note::RecordsWithoutGraph { count }));
            }
            for file in folder.unknown {
                run.report.note(Note::UnknownFile { file });
            }
            run.note_manual_rows()?;
            run.record_lapses(self.dry_run)?;
            run.rejects.map(Rejects::finish).transpose()?;
            let place =
                |name| FORMS.iter().position(|form| form.name == name).unwrap_or(FORMS.len());
            run.report.tallies.sort_by_key(|tally| place(tally.form));
            Ok(run.report)
        })
    }
}

impl Run<'_, '_> {
    pub(crate) fn write(
        &mut self,
        entry: &Entry,
        dates: &Dates,
        (file, line): (&str, u64),
    ) -> Result<(), Error> {
        let outcome = self.writer.write(entry, dates, file).map_err(|error| match error {
            Error::Input(error) => Error::Input(error.on_line(line)),
            error => error,
        })?;
        self.report.tally(entry.form.name).count(outcome);
        let people = ["patient", "practitioner"].map(|column| cell::present(entry.written(column)));
        for column in KEPT_AS_WRITTEN {
            let text = entry.written(column);
            if !text.is_empty()
                && people.iter().flatten().any(|id| !occurrences(id, text).is_empty())
            {
                self.report.note_repeat(file, column, line);
            }
        }
        Ok(())
    }

    /// Sets a bad row aside if there is a place for it, and otherwise passes its error on.
    pub(crate) fn reject(
        &mut self,
        form: &'static str,
        error: Error,
        row: &str,
    ) -> Result<(), Error> {
        match (error, &mut self.rejects) {
            (Error::Input(error), Some(rejects)) => {
                self.report.tally(form).rejected += 1;
                rejects.write(&error, row)
            }
            (error, _) => Err(error),
        }
    }

    fn load_table(&mut self, form: &'static Form, file: &Path, mode: Mode) -> Result<(), Error> {
        let removed_before = self.writer.loader.changes()?.removed;
        match table::load(self, form, file) {
            // A failed export leaves such a file, so it must not replace anything.
            Err(Error::Input(error))
                if matches!(error.cause, Cause::Empty) && mode == Mode::Add => {}
            loaded => loaded?,
        }
        // A rejected row may share its key with a good one, which must not lift it.
        if matches!(form.holds, Holds::Facts(kind, _) if kind.restricts())
            && self.report.tally(form.name).rejected > 0
        {
            self.writer.loader.keep_outdated();
        }
        // One row can take the place of several.
        self.report.tally(form.name).removed +=
            self.writer.loader.changes()?.removed - removed_before;
        Ok(())
    }

    /// What people have recorded or ended by hand outlasts a load, whose operator may not expect it.
    fn note_manual_rows(&mut self) -> Result<(), Error> {
        let (source, now) = (self.source, self.now);
        let (loader, is_adding) = (&self.writer.loader, self.writer.mode == Mode::Add);
        for form in FORMS {
            if self.report.get(form.name).is_none() {
                continue;
            }
            let (stayed, ended) = match form.holds {
                Holds::Facts(kind @ (FactKind::Block | FactKind::Leave), _)
                    if source.name().is_empty() =>
                {
                    (
                        loader.count_manual_facts(kind, is_adding, now)?,
                        loader.count_ended_facts(kind)?,
                    )
                }
                Holds::Facts(kind, _) => (0, loader.count_ended_facts(kind)?),
                Holds::Records => (0, loader.count_removed_records()?),
                Holds::Ties => (0, 0),
            };
            self.report.note_stayed(form.name, stayed);
            self.report
                .notes
                .extend((ended > 0).then_some(Note::Ended { form: form.name, count: ended }));
        }
        Ok(())
    }

    /// No block ends without a trace.
    fn record_lapses(&mut self, dry_run: bool) -> Result<(), Error> {
        let lapses = self.writer.loader.lapses(self.now)?;
        let count = |cause| lapses.iter().filter(|lapse| lapse.cause == cause).count() as u64;
        let (ended, separated) = (count(LapseCause::Ended), count(LapseCause::Separated));
        self.report.notes.extend((ended > 0).then_some(Note::BlocksEnded { count: ended }));
        self.report.notes.extend((separated > 0).then_some(Note::BlocksLeft { count: separated }));
        for batch in lapses.chunks(MAX_BATCH).filter(|_| !dry_run) {
            self.writer.issuer.record_lapses(self.source, batch).map_err(Error::Log)?;
        }
        Ok(())
    }

    fn note_absent_staff(&mut self) -> Result<(), Error> {
        let count = self.writer.loader.count_other_facts(FactKind::Post)?;
        self.report.notes.extend((count > 0).then_some(Note::AbsentStaff { count }));
        Ok(())
    }

    fn remove_others(&mut self, form: &Form) -> Result<(), Error> {
        let Some(&tally) = self.report.get(form.name) else { return Ok(()) };
        if tally.rejected > 0 && tally.added + tally.changed + tally.unchanged == 0 {
            let why = "every row is bad, so nothing is left to replace the old ones with; load \
                       without --rejects to see why";
            return Err(invalid(form.name, why).into());
        }
        if !self.whole.contains(form.name) {
            return Ok(());
        }
        let loader = &mut self.writer.loader;
        let removed = match form.holds {
            // Reviews are history, and removing a revocation would give the right back.
            Holds::Facts(FactKind::Review, _) => 0,
            // A right ends even if its row was only rejected, but no block or record is lost to that.
            Holds::Facts(kind, _) if tally.rejected == 0 || !kind.restricts() => {
                let removed = loader.remove_other_facts(kind)?;
                let count = if kind.restricts() { loader.count_other_facts(kind)? } else { 0 };
                self.report.note_stayed(form.name, count);
                removed
            }
            Holds::Records if tally.rejected == 0 => loader.remove_other_records()?,
            Holds::Ties if tally.rejected == 0 => loader.remove_other_ties()?,
            Holds::Facts(..) | Holds::Records | Holds::Ties => {
                self.report.note(Note::NothingRemoved { form: form.name });
                0
            }
        };
        self.report.tally(form.name).removed += removed;
        Ok(())
    }
}
