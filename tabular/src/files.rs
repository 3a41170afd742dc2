//! A rewrite from one file to another.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use crate::{Cause, Convert, Error, Format, Options, PrivateFile, Rewriter, Summary, Table};

pub struct Files<'a> {
    /// `-` is standard input.
    pub input: &'a Path,
    /// Standard output if there is none. A name that ends in `.xlsx` gets a workbook.
    pub output: Option<&'a Path>,
    pub rejects: Option<&'a Path>,
}

/// Wraps the input, whose length may be known, so as to show progress.
pub type Watch<'a> = &'a dyn Fn(Box<dyn Read>, Option<u64>) -> Box<dyn Read>;

impl Files<'_> {
    /// The output and the rejects appear only if the whole run succeeds.
    pub fn rewrite<C: Convert>(
        &self,
        columns: &[&str],
        options: &Options,
        converter: &C,
        watch: Watch,
    ) -> Result<Summary, C::Error> {
        self.refuse_overwriting()?;
        let table = self.open(columns, options, watch)?;
        let create = |path| PrivateFile::create(path).map_err(at(path)).map(|file| (file, path));
        let mut output = self.output.map(create).transpose()?;
        let mut rejects = self.rejects.map(create).transpose()?;
        let extension = self.output.and_then(Path::extension);
        let is_workbook = extension.is_some_and(|found| found.eq_ignore_ascii_case("xlsx"));
        let rewriter = Rewriter {
            columns,
            output: match &mut output {
                Some((file, _)) => file,
                None => &mut io::stdout(),
            },
            format: if is_workbook { Format::Workbook } else { Format::Text },
            rejects: rejects.as_mut().map(|(file, _)| file as &mut dyn Write),
        };
        let summary = rewriter.run(table, converter)?;
        for (file, path) in rejects.into_iter().chain(output) {
            file.commit().map_err(at(path))?;
        }
        Ok(summary)
    }

    fn open(&self, columns: &[&str], options: &Options, watch: Watch) -> Result<Table, Error> {
        let options = Options { formulas: true, ..options.clone() };
        if self.input == Path::new("-") {
            let input = watch(Box::new(io::stdin()), None);
            return Table::from_reader("standard input", input, columns, &options);
        }
        let file = File::open(self.input).map_err(at(self.input))?;
        let length = file.metadata().ok().filter(|it| it.is_file()).map(|it| it.len());
        let name = self.input.display().to_string();
        Table::from_reader(&name, watch(Box::new(file), length), columns, &options)
    }

    /// A rewrite leaves out rejected rows and some sheets, which only the input then has.
    fn refuse_overwriting(&self) -> Result<(), Error> {
        let mut seen = Vec::new();
        for path in [Some(self.input), self.output, self.rejects].into_iter().flatten() {
            let resolved = resolve(path);
            if seen.contains(&resolved) && (resolved.is_file() || !resolved.exists()) {
                let why = "the input, the output and the rejects must be different files";
                return Err(Error::new(path.display(), Cause::Value(why.to_owned())));
            }
            seen.push(resolved);
        }
        Ok(())
    }
}

/// One name for a file that may not exist yet.
fn resolve(path: &Path) -> PathBuf {
    let in_folder = || {
        let path = std::path::absolute(path).ok()?;
        Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?))
    };
    path.canonicalize().ok().or_else(in_folder).unwrap_or_else(|| path.into())
}

fn at(path: &Path) -> impl Fn(io::Error) -> Error {
    move |cause| Error::new(path.display(), cause)
}
