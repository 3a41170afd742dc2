use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use hospes_crypto::Scheme;
use hospes_import::{Mode, REJECTS_HEADER, Source};
use hospes_tabular::PrivateFile;
use hospes_tabular::time::{DateOrder, RepeatedHour};

use crate::Folder;
use crate::console::{print, tell};
use crate::tables::Tables;

/// Load a folder of tables, or a FHIR bulk export: all of it, or nothing
#[derive(clap::Args)]
pub(crate) struct Load {
    #[arg(value_name = "DIR")]
    facts: PathBuf,
    /// The system that the folder comes from. A load changes only the rows of its own source
    #[arg(long, value_name = "NAME", default_value = "default")]
    source: Source,
    /// Also remove the rows that have left a file. A kind without a file stays as it is
    #[arg(long)]
    replace: bool,
    /// Forget the source's FHIR and take this full export in its place, under a new key
    #[arg(long)]
    rebuild: bool,
    /// Show what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Set bad rows aside in this private file, and load the rest
    #[arg(long, value_name = "FILE")]
    rejects: Option<PathBuf>,
    /// The scheme of patients' IDs that name none [default: the member's, if it has one]
    #[arg(long)]
    scheme: Option<Scheme>,
    /// What 03/04/2024 means: day-first or month-first
    #[arg(long, value_name = "ORDER")]
    date_order: Option<DateOrder>,
    /// The first of the hundred years that two digits can mean
    #[arg(long, value_name = "YEAR", value_parser = clap::value_parser!(i16).range(1800..=2200))]
    first_year: Option<i16>,
    /// Which of a time's two occurrences is meant as daylight saving ends: earlier or later
    #[arg(long, value_name = "WHICH")]
    repeated_hour: Option<RepeatedHour>,
    #[command(flatten)]
    tables: Tables,
}

impl Load {
    pub(crate) async fn run(self, folder: &Folder) -> Result<()> {
        let (home, operator) = folder.operate().await?;
        let mut settings = home.config().import_settings()?;
        settings.patient_scheme = self.scheme.or(settings.patient_scheme);
        settings.calendar.date_order = self.date_order;
        settings.calendar.first_year = self.first_year;
        settings.calendar.repeated_hour = self.repeated_hour;
        let mut rejects = self.rejects.as_deref().map(create_rejects).transpose()?;
        let load = hospes_import::Load {
            source: self.source,
            mode: if self.replace { Mode::Replace } else { Mode::Add },
            rebuild: self.rebuild,
            dry_run: self.dry_run,
            options: self.tables.options(),
            rejects: rejects.as_mut().map(|file| file as &mut dyn Write),
            ..Default::default()
        };
        let report = home.load_with(load, &settings, &self.facts, &operator).await?;
        report.notes.iter().for_each(|note| tell(format_args!("note: {note}")));
        ensure!(
            !report.tallies.is_empty() || self.facts.read_dir()?.next().is_none(),
            "{} holds nothing to load; expected files such as staff.csv, or FHIR's .ndjson",
            self.facts.display()
        );
        if let Some((file, path)) = rejects.zip(self.rejects) {
            let path = path.display();
            file.commit().with_context(|| format!("loaded, but cannot write {path}"))?;
            let count: u64 = report.tallies.iter().map(|tally| tally.rejected).sum();
            if count > 0 {
                tell(format_args!("warning: {count} rejected row(s) are in {path}"));
            }
        }
        if self.dry_run {
            tell("This is a dry run: nothing was changed.");
        }
        Ok(print(report)?)
    }
}

/// It may replace last night's rejects, and no other file: that could be one being loaded.
fn create_rejects(path: &Path) -> Result<PrivateFile> {
    let unwritable = || format!("cannot write {}", path.display());
    if path.is_file() {
        let (header, mut start) = (REJECTS_HEADER.join(","), Vec::new());
        let read =
            File::open(path).and_then(|it| it.take(header.len() as u64).read_to_end(&mut start));
        ensure!(
            read.with_context(unwritable)? == 0 || start == header.as_bytes(),
            "{} exists and is no rejects file; choose another name",
            path.display()
        );
    }
    PrivateFile::create(path).with_context(unwritable)
}
