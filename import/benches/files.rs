//! Rewriting and loading large files, with the keys in this process.
//!
//! `cargo bench -p hospes-import`

use std::error::Error;
use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::Instant;

use hospes_crypto::{GlobalId, IdCipher, IdKey, Kind, LocalId, Reading, Scheme, Suite};
use hospes_import::{Issued, Issuer, IssuerError, Load, Settings, identifier};
use hospes_store::Store;
use hospes_tabular::{Convert, Converted, Format, Options, Rewriter, Table};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

const REWRITTEN_ROWS: u64 = 10_000_000;
const LOADED_ROWS: [u64; 2] = [100_000, 1_000_000];

fn main() -> Outcome {
    let mut keys = Keys(IdCipher::new(&IdKey::generate(1.try_into()?, Suite::Compact)?, "north"));
    rewriting(&mut keys)?;
    loading(&mut keys)
}

fn rewriting(keys: &mut Keys) -> Outcome {
    let folder = tempfile::tempdir()?;
    let (input, output) = (folder.path().join("stays.csv"), folder.path().join("out.csv"));
    write_stays(&input, REWRITTEN_ROWS)?;
    let (mut copy, mut issue) = (f64::MAX, f64::MAX);
    for _ in 0..3 {
        copy = copy.min(seconds(|| copy_through_csv(&input, &output))?);
        fs::remove_file(&output)?;
        issue = issue.min(seconds(|| {
            let (columns, output) = (&["patient"], &mut File::create(&output)?);
            let table = Table::open(&input, columns, &Options::default())?;
            let rewriter = Rewriter { columns, output, format: Format::Text, rejects: None };
            assert_eq!(rewriter.run(table, keys)?.replaced, REWRITTEN_ROWS);
            Ok(())
        })?);
        fs::remove_file(&output)?;
    }
    println!("{REWRITTEN_ROWS} rows, best of 3: copy {copy:.2} s, issue {issue:.2} s");
    println!("  issue runs at {:.2} of the copy's speed, in {}", copy / issue, peak_memory()?);
    Ok(())
}

fn loading(keys: &mut Keys) -> Outcome {
    let mut settings = Settings::new("north", jiff::tz::TimeZone::UTC);
    settings.patient_scheme = Some(Scheme::UsSsn);
    let mut first = None;
    for rows in LOADED_ROWS {
        let folder = tempfile::tempdir()?;
        write_stays(&folder.path().join("stays.csv"), rows)?;
        let mut took = f64::MAX;
        for _ in 0..3 {
            let home = tempfile::tempdir()?;
            let store = Store::create(home.path())?;
            took = took.min(seconds(|| {
                let report = Load::default().run(folder.path(), &store, keys, &settings)?;
                assert_eq!(report.get("stays").map(|stays| stays.added), Some(rows));
                Ok(())
            })?);
        }
        let each = took / rows as f64;
        let growth = each / *first.get_or_insert(each);
        println!(
            "load {rows} rows, best of 3: {took:.2} s, {growth:.2} times the first's time a row"
        );
    }
    println!("  in {}", peak_memory()?);
    Ok(())
}

/// Five stays for each patient, in no order of patient.
fn write_stays(path: &Path, rows: u64) -> Outcome {
    let mut file = BufWriter::new(File::create(path)?);
    writeln!(file, "visit,patient,department,start,end,reason")?;
    for row in 0..rows {
        let (round, patient) = (row / (rows / 5), row * 7_368_787 % (rows / 5));
        let (area, group, serial) =
            (200 + patient / (9999 * 89), 1 + patient / 9999 % 89, 1 + patient % 9999);
        let day = format!("{}-{:02}-{:02}", 2020 + round, 1 + row % 12, 1 + row % 28);
        writeln!(
            file,
            "{row},{area}-{group:02}-{serial:04},ward {},{day}T08:30:00Z,{day}T17:00:00Z,\"Check-up, routine\"",
            row % 40
        )?;
    }
    Ok(file.flush()?)
}

fn copy_through_csv(input: &Path, output: &Path) -> Outcome {
    let mut reader = csv::ReaderBuilder::new().has_headers(false).from_path(input)?;
    let (mut writer, mut record) = (csv::Writer::from_path(output)?, csv::ByteRecord::new());
    while reader.read_byte_record(&mut record)? {
        writer.write_byte_record(&record)?;
    }
    Ok(writer.flush()?)
}

fn seconds(work: impl FnOnce() -> Outcome) -> Outcome<f64> {
    let start = Instant::now();
    work().map(|()| start.elapsed().as_secs_f64())
}

fn peak_memory() -> Outcome<String> {
    let status = fs::read_to_string("/proc/self/status")?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    Ok(peak.ok_or("the system does not report peak memory")?.trim().to_owned())
}

struct Keys(IdCipher);

impl Keys {
    fn local_id(&self, kind: Kind, identifier: &str) -> Result<LocalId, String> {
        let reading = Reading { test_identifiers: true, current_year: 2026 };
        let global = GlobalId::parse(identifier, reading).map_err(|why| why.to_string())?;
        Ok(self.0.issue(kind, &global))
    }
}

impl Issuer for Keys {
    fn issue(&mut self, kind: Kind, identifiers: &[&str]) -> Result<Vec<Issued>, IssuerError> {
        Ok(identifiers.iter().map(|text| self.local_id(kind, text).map(Into::into)).collect())
    }
}

impl Convert for Keys {
    type Error = hospes_tabular::Error;

    fn convert(&self, values: &[&str]) -> Result<Vec<Converted>, Self::Error> {
        let one = |value: &&str| {
            let text =
                identifier::restore(value, Some(Scheme::UsSsn)).map_err(|e| e.to_string())?;
            let mut new = String::with_capacity(64);
            self.local_id(Kind::Patient, &text)?.write_into(&mut new);
            Ok(new)
        };
        Ok(values.iter().map(one).collect())
    }

    fn recognises(&self, _: &str) -> bool {
        false
    }
}
