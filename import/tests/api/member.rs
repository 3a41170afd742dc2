//! A member with a real store and real local IDs.

use std::fs;
use std::path::Path;

use hospes_crypto::{GlobalId, IdCipher, IdKey, Kind, Reading, Suite};
use hospes_import::{
    Error, GraphKey, Issued, Issuer, IssuerError, Load, MAX_BATCH, Report, Settings, Source,
};
use hospes_store::{Fact, Lapse, Person, RecordBody, RecordLabels, Server, ServerSettings, Store};
use hospes_testdata::Postgres;
use jiff::tz::TimeZone;
use tempfile::TempDir;

pub(crate) const ANN: &str = "us-ssn:999-51-1343";
pub(crate) const BOB: &str = "us-ssn:999-26-9282";

pub(crate) struct Member {
    pub(crate) home: TempDir,
    pub(crate) store: Store,
    pub(crate) idp: Idp,
    pub(crate) settings: Settings,
}

pub(crate) struct Idp {
    cipher: IdCipher,
    /// How many more calls it answers.
    pub(crate) calls_left: usize,
    pub(crate) logged: Vec<Lapse>,
}

pub(crate) struct Held {
    pub(crate) id: String,
    pub(crate) labels: RecordLabels,
    pub(crate) body: RecordBody,
    pub(crate) content: Vec<u8>,
}

pub(crate) fn folder(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        fs::write(folder.path().join(name), text.replace("ANN", ANN).replace("BOB", BOB)).unwrap();
    }
    folder
}

impl Member {
    pub(crate) fn new() -> Self {
        let home = tempfile::tempdir().unwrap();
        let key = IdKey::generate(1.try_into().unwrap(), Suite::Compact).unwrap();
        let brussels = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        Self {
            store: Store::create(home.path()).unwrap(),
            home,
            idp: Idp {
                cipher: IdCipher::new(&key, "north"),
                calls_left: usize::MAX,
                logged: Vec::new(),
            },
            settings: Settings::new("north", brussels),
        }
    }

    pub(crate) fn on(postgres: &Postgres) -> Self {
        let (url, ca_file) = (postgres.new_database().unwrap(), Some(postgres.ca_file()));
        let timeout_ms = 60_000.try_into().ok();
        let settings = ServerSettings { url, ca_file, timeout_ms, ..ServerSettings::default() };
        let server = Server::new(&settings, Path::new(""), Some(Postgres::PASSWORD)).unwrap();
        server.copy_from(None, &Default::default()).unwrap();
        Self { store: Store::connect(&server).unwrap(), ..Self::new() }
    }

    pub(crate) fn run(&mut self, load: Load, path: &Path) -> Result<Report, Error> {
        Load { now: "2026-06-01T00:00Z".parse().unwrap(), ..load }.run(
            path,
            &self.store,
            &mut self.idp,
            &self.settings,
        )
    }

    /// Errors name their file without its folder.
    pub(crate) fn load_with(
        &mut self,
        load: Load,
        files: &[(&str, &str)],
    ) -> Result<Report, String> {
        let folder = folder(files);
        let prefix = format!("{}/", folder.path().display());
        self.run(load, folder.path()).map_err(|error| error.to_string().replace(&prefix, ""))
    }

    pub(crate) fn load(&mut self, files: &[(&str, &str)]) -> Result<Report, String> {
        self.load_with(Load::default(), files)
    }

    pub(crate) fn person(&self, kind: Kind, identifier: &str) -> Option<Person> {
        let ids = self.idp.one(kind, identifier).unwrap();
        self.store.read(|facts| facts.person(&ids)).unwrap()
    }

    pub(crate) fn facts(&self, patient: &str) -> Vec<Fact> {
        let Some(patient) = self.person(Kind::Patient, patient) else { return Vec::new() };
        self.store.read(|facts| facts.facts_of_patient(patient)).unwrap()
    }

    pub(crate) fn posts(&self, user: &str) -> Vec<Fact> {
        self.store.read(|facts| facts.posts_of_user(user)).unwrap()
    }

    pub(crate) fn records(&self, patient: &str) -> Vec<Held> {
        let Some(patient) = self.person(Kind::Patient, patient) else { return Vec::new() };
        let held = self.store.read(|facts| {
            let whole = |record: hospes_store::Record| {
                let (labels, body, size) = facts.record(&record.id, &record.revision)?;
                let mut content = Vec::new();
                while (content.len() as u64) < size {
                    content.extend(facts.chunk(
                        &record.id,
                        &record.revision,
                        content.len() as u64,
                    )?);
                }
                Ok::<_, hospes_store::Error>(Held { id: record.id, labels, body, content })
            };
            facts.records_of(patient)?.into_iter().map(whole).collect()
        });
        held.unwrap()
    }

    pub(crate) fn record_ids(&self, patient: &str) -> Vec<String> {
        self.records(patient).into_iter().map(|record| record.id).collect()
    }

    /// Every byte of the databases and their journals.
    pub(crate) fn on_disk(&self) -> String {
        let files = fs::read_dir(self.home.path()).unwrap();
        let bytes: Vec<u8> =
            files.flat_map(|file| fs::read(file.unwrap().path()).unwrap()).collect();
        String::from_utf8_lossy(&bytes).into_owned()
    }
}

impl Idp {
    fn one(&self, kind: Kind, identifier: &str) -> Issued {
        let reading = Reading { test_identifiers: true, current_year: 2026 };
        let global = GlobalId::parse(identifier, reading).map_err(|error| error.to_string())?;
        Ok(self.cipher.issue(kind, &global).into())
    }
}

impl Issuer for Idp {
    fn issue(&mut self, kind: Kind, identifiers: &[&str]) -> Result<Vec<Issued>, IssuerError> {
        assert!(identifiers.len() <= MAX_BATCH);
        self.calls_left = self.calls_left.checked_sub(1).ok_or("the IdP is away")?;
        Ok(identifiers.iter().map(|identifier| self.one(kind, identifier)).collect())
    }

    fn graph_key(&mut self, _: &Source, _: &[u8], salt: &[u8]) -> Result<GraphKey, IssuerError> {
        Ok(GraphKey { parent_id: vec![1], secret: salt.to_vec().into() })
    }

    fn record_lapses(&mut self, _: &Source, lapses: &[Lapse]) -> Result<(), IssuerError> {
        self.calls_left = self.calls_left.checked_sub(1).ok_or("the IdP is away")?;
        self.logged.extend_from_slice(lapses);
        Ok(())
    }
}
