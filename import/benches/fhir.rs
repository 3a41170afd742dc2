//! The time and memory of loading FHIR into SQLite, and of a small export afterwards.
//!
//! `cargo bench -p hospes-import --bench fhir`
//!
//! Each load runs in a process of its own, so that its peak memory is its own.

use std::error::Error;
use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use hospes_crypto::{GlobalId, IdCipher, IdKey, Kind, Reading, Suite};
use hospes_import::{GraphKey, Issued, Issuer, IssuerError, Load, Settings, Source};
use hospes_store::Store;
use jiff::tz::TimeZone;
use serde_json::{Value, json};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const SIZES: [u64; 2] = [100_000, 1_000_000];
/// A patient has 9 encounters with 10 observations each, and so comes to 100 resources.
const ENCOUNTERS: u64 = 9;
const OBSERVATIONS: u64 = 10;
const WARDS: u64 = 40;
const DOCTORS: u64 = 400;
const SMALL_EXPORTS: u64 = 41;

/// Stands in for the IdP, without the network.
struct Idp(IdCipher);

fn main() -> Result<()> {
    if let Some(folder) = std::env::args().nth(1).filter(|it| it != "--bench") {
        return load(Path::new(&folder));
    }
    let mut members = Vec::new();
    for size in SIZES {
        let folder = tempfile::tempdir()?;
        Store::create(folder.path())?;
        let key = IdKey::generate(1.try_into()?, Suite::Compact)?;
        fs::write(folder.path().join("key.json"), serde_json::to_vec(&key)?)?;
        let full = measure(folder.path(), full_export(size / 100))?;
        members.push((size, folder, full, Vec::new()));
    }
    // In turn, so that both sizes meet the same disk and the same other work.
    for round in 0..SMALL_EXPORTS {
        for (size, folder, _, small) in &mut members {
            small.push(measure(folder.path(), changes(*size / 100, round))?.0);
        }
    }
    let mut first = None;
    for (size, folder, (seconds, megabytes), mut small) in members {
        let stored = fs::metadata(folder.path().join("facts.db"))?.len() / 1_000_000;
        small.sort_by(f64::total_cmp);
        let small = small.get(small.len() / 2).copied().unwrap_or(f64::NAN);
        let (first_each, first_small) = *first.get_or_insert((seconds / size as f64, small));
        println!(
            "{size} resources: {seconds:.1} s in {megabytes:.0} MB, {:.2} of the first's time for \
             each, {stored} MB stored; then 100 changes: {:.0} ms, {:.2} of the first's",
            seconds / size as f64 / first_each,
            small * 1000.0,
            small / first_small,
        );
    }
    Ok(())
}

/// The seconds and megabytes of one load.
fn measure(folder: &Path, resources: impl Iterator<Item = Value>) -> Result<(f64, f64)> {
    fs::create_dir_all(folder.join("export"))?;
    let mut file = BufWriter::new(File::create(folder.join("export/all.ndjson"))?);
    resources.into_iter().try_for_each(|resource| writeln!(file, "{resource}"))?;
    file.into_inner()?.sync_all()?;
    let ran = Command::new(std::env::current_exe()?).arg(folder).output()?;
    let figures = String::from_utf8(ran.stdout)?;
    let (seconds, kib) = figures.trim().split_once(' ').ok_or(String::from_utf8(ran.stderr)?)?;
    Ok((seconds.parse()?, kib.parse::<f64>()? * 1024.0 / 1e6))
}

fn load(folder: &Path) -> Result<()> {
    let key: IdKey = serde_json::from_slice(&fs::read(folder.join("key.json"))?)?;
    let (mut idp, settings) =
        (Idp(IdCipher::new(&key, "north")), Settings::new("north", TimeZone::UTC));
    // Compiled once in any process, whatever the size of the load.
    hospes_import::sensitivity::Rules::built_in();
    let start = Instant::now();
    let report =
        Load::default().run(&folder.join("export"), &Store::open(folder)?, &mut idp, &settings)?;
    let seconds = start.elapsed().as_secs_f64();
    if !report.notes.is_empty() || report.get("records").is_none_or(|it| it.added + it.changed == 0)
    {
        return Err(format!("the load did not go as planned: {report:?}").into());
    }
    let status = fs::read_to_string("/proc/self/status")?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    println!("{seconds} {}", peak.unwrap_or_default().trim());
    Ok(())
}

/// Type after type, and in no order of patient, as servers write it.
fn full_export(patients: u64) -> impl Iterator<Item = Value> {
    let shuffled = |count: u64| (0..count).map(move |it| it * 7_368_787 % count);
    let wards = (0..WARDS).map(|ward| {
        json!({"resourceType": "Location", "id": format!("w{ward}"), "name": format!("Ward {ward}"),
            "physicalType": {"coding": [{"code": "wa"}]}})
    });
    let doctors = (0..DOCTORS).map(|it| person("Practitioner", it));
    (shuffled(patients * ENCOUNTERS * OBSERVATIONS).map(|it| observation(it, 0)))
        .chain(shuffled(patients * ENCOUNTERS).map(|it| encounter(it, "N")))
        .chain((0..patients).map(|it| person("Patient", it)))
        .chain(wards)
        .chain(doctors)
}

/// 90 amended observations, and 10 encounters whose new label reaches 100 more.
fn changes(patients: u64, round: u64) -> impl Iterator<Item = Value> {
    let some =
        move |count: u64, of: u64| (0..count).map(move |it| (round * count + it) * 104_729 % of);
    let amended =
        some(90, patients * ENCOUNTERS * OBSERVATIONS).map(move |it| observation(it, round + 1));
    amended.chain(some(10, patients * ENCOUNTERS).map(|it| encounter(it, "R")))
}

fn person(resource_type: &str, number: u64) -> Value {
    json!({"resourceType": resource_type, "id": format!("p{number}"), "birthDate": "1970-02-03",
        "identifier": [{"use": "usual", "system": "urn:number", "value": format!("{}", 4_000_000 + number)}],
        "name": [{"family": format!("Family{number}"), "given": ["Given"]}]})
}

fn encounter(number: u64, confidentiality: &str) -> Value {
    let label = json!({"system": "http://terminology.hl7.org/CodeSystem/v3-Confidentiality", "code": confidentiality});
    json!({"resourceType": "Encounter", "id": format!("e{number}"), "meta": {"security": [label]},
        "status": "finished", "subject": {"reference": format!("Patient/p{}", number / ENCOUNTERS)},
        "period": {"start": format!("{}-03-01T08:00:00Z", 2015 + number % ENCOUNTERS), "end": "2025-03-04"},
        "location": [{"location": {"reference": format!("Location/w{}", number % WARDS)}}],
        "participant": [{"individual": {"reference": format!("Practitioner/p{}", number % DOCTORS)}}]})
}

fn observation(number: u64, edition: u64) -> Value {
    let encounter = number / OBSERVATIONS;
    json!({"resourceType": "Observation", "id": format!("o{number}"), "status": "final",
        "identifier": [{"system": "urn:lab", "value": format!("{number}")}],
        "code": {"coding": [{"system": "http://loinc.org", "code": "8867-4", "display": "Heart rate"}]},
        "subject": {"reference": format!("Patient/p{}", encounter / ENCOUNTERS)},
        "encounter": {"reference": format!("Encounter/e{encounter}")}, "effectiveDateTime": "2025-03-02T09:30:00Z",
        "valueQuantity": {"value": 60 + number % 40 + edition, "unit": "/min", "system": "http://unitsofmeasure.org", "code": "/min"}})
}

impl Issuer for Idp {
    fn issue(
        &mut self,
        kind: Kind,
        identifiers: &[&str],
    ) -> std::result::Result<Vec<Issued>, IssuerError> {
        let reading = Reading { test_identifiers: true, current_year: 2026 };
        let issue = |text: &&str| {
            let person = GlobalId::parse(text, reading).map_err(|why| why.to_string())?;
            Ok(self.0.issue(kind, &person).into())
        };
        Ok(identifiers.iter().map(issue).collect())
    }

    fn graph_key(
        &mut self,
        _: &Source,
        _: &[u8],
        salt: &[u8],
    ) -> std::result::Result<GraphKey, IssuerError> {
        Ok(GraphKey { parent_id: vec![1], secret: salt.to_vec().into() })
    }
}
