//! Rewriting the identifiers in a table.

use std::io::Read;
use std::path::PathBuf;

use anyhow::{Result, bail};
use hospes_crypto::{Kind, Scheme};
use hospes_federation::ContextName;
use hospes_member::{Conversion, Converter};
use hospes_tabular::{Files, Repeat, Summary};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::Folder;
use crate::console::{inert, tell};
use crate::ids::Context;
use crate::tables::Tables;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Replace global IDs with local IDs
    Issue(Rewrite),
    /// Replace local IDs with global IDs
    Recover {
        #[command(flatten)]
        rewrite: Rewrite,
        /// Why, for the audit log
        #[arg(long)]
        reason: Option<String>,
    },
    /// Replace another context's local IDs with this one's, under that context's grant
    Translate {
        #[command(flatten)]
        rewrite: Rewrite,
        /// The context that issued the IDs in the file
        #[arg(long, value_name = "CONTEXT")]
        from: ContextName,
    },
    /// Replace local IDs of earlier key versions with those of the active one
    Rekey(Rewrite),
}

#[derive(clap::Args)]
pub(crate) struct Rewrite {
    /// A CSV file or an .xlsx workbook, or - for standard input
    input: PathBuf,
    /// A column to rewrite. Repeat it for more
    #[arg(long = "column", value_name = "NAME", required = true)]
    columns: Vec<String>,
    /// The scheme of global IDs that are written without one [default: the member's, if it has one]
    #[arg(long)]
    scheme: Option<Scheme>,
    /// patient, practitioner or other
    #[arg(long, default_value = "patient")]
    kind: Kind,
    #[command(flatten)]
    context: Context,
    /// Where to write, as a workbook if it ends in .xlsx [default: standard output]
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Set rows with a bad identifier aside in this private file, and go on
    #[arg(long, value_name = "FILE")]
    rejects: Option<PathBuf>,
    #[command(flatten)]
    tables: Tables,
}

impl Command {
    pub(crate) async fn run(self, folder: &Folder) -> Result<()> {
        let (rewrite, conversion) = match self {
            Self::Issue(rewrite) => (rewrite, Conversion::Issue),
            Self::Recover { rewrite, reason } => {
                (rewrite, Conversion::Recover { reason: reason.unwrap_or_default() })
            }
            Self::Translate { rewrite, from } => (rewrite, Conversion::Translate { from }),
            Self::Rekey(rewrite) => (rewrite, Conversion::Rekey),
        };
        let Rewrite { input, columns, scheme, kind, context, output, rejects, tables } = &rewrite;
        let (home, operator) = folder.operate().await?;
        let _served = match conversion {
            Conversion::Translate { .. } => home.serve_for_linking(&operator).await?,
            _ => None,
        };
        let converter = Converter {
            operator,
            conversion,
            context: context.name().to_owned(),
            kind: *kind,
            scheme: scheme.or(home.config().default_scheme(*kind)),
            runtime: tokio::runtime::Handle::current(),
        };
        let files = Files { input, output: output.as_deref(), rejects: rejects.as_deref() };
        let columns: Vec<&str> = columns.iter().map(String::as_str).collect();
        let summary = tokio::task::block_in_place(|| {
            files.rewrite(&columns, &tables.options(), &converter, &with_progress)
        });
        rewrite.report(&summary?)
    }
}

impl Rewrite {
    fn report(&self, summary: &Summary) -> Result<()> {
        let Summary { rows, replaced, rejected, repeats, left_out, guessed_encoding } = summary;
        tell(format_args!("Replaced {replaced} identifier(s) in {rows} row(s)."));
        for Repeat { column, first_line, count } in repeats {
            let place = column.as_ref().map(|name| format!("column {}", inert(name)));
            let place = place.as_deref().unwrap_or("the text above the header");
            tell(format_args!(
                "warning: {place} repeats an identifier that was replaced, and still holds it \
                 ({count} time(s), first on line {first_line}); clear it before sharing the file"
            ));
        }
        for sheet in left_out {
            tell(format_args!("warning: {}", inert(&sheet.to_string())));
        }
        if *guessed_encoding {
            tell("note: read as Windows-1252; if that is wrong, pass --encoding");
        }
        match &self.rejects {
            Some(path) if *rows == 0 && *rejected > 0 => {
                bail!("every row was rejected; {} says why", path.display())
            }
            Some(path) if *rejected > 0 => {
                tell(format_args!("warning: {rejected} rejected row(s) are in {}", path.display()));
            }
            _ => {}
        }
        Ok(())
    }
}

/// The bar shows only on a terminal.
fn with_progress(input: Box<dyn Read>, length: Option<u64>) -> Box<dyn Read> {
    let (bar, template) = match length {
        Some(length) => (ProgressBar::new(length), "{wide_bar} {bytes}/{total_bytes}, {eta} left"),
        None => (ProgressBar::no_length(), "{spinner} {bytes}"),
    };
    let style = ProgressStyle::with_template(template).unwrap_or(ProgressStyle::default_bar());
    Box::new(bar.with_style(style).with_finish(ProgressFinish::AndClear).wrap_read(input))
}
