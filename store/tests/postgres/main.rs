//! The contract suite on PostgreSQL, and what only a server can do wrong.
#![cfg(test)]

mod connecting;
#[expect(dead_code, reason = "its `new_store` makes SQLite stores, and ours takes its place")]
#[path = "../contract/main.rs"]
mod contract;
mod copying;
mod server;

use std::path::Path;

use contract::{at, person};
use hospes_store::{Error, Server, ServerSettings, SharedFiles, Store};
use hospes_testdata::Postgres;
use tempfile::TempDir;

struct Place {
    postgres: &'static Postgres,
    url: String,
    folder: TempDir,
}

fn new_store() -> (Store, Place) {
    let place = Place::empty();
    place.server().copy_from(None, &SharedFiles::new()).unwrap();
    (place.open().unwrap(), place)
}

impl Place {
    fn empty() -> Self {
        // Without PostgreSQL, no test here can run.
        let Some(postgres) = Postgres::shared().unwrap() else { std::process::exit(0) };
        Self { postgres, url: postgres.new_database().unwrap(), folder: TempDir::new().unwrap() }
    }

    fn open(&self) -> Result<Store, Error> {
        Store::connect(&self.server())
    }

    fn path(&self) -> &Path {
        self.folder.path()
    }

    fn set_version(&self, version: u32) {
        self.sql(&format!("UPDATE hospes_facts.schema_version SET version = {version}"));
    }

    fn server(&self) -> Server {
        server(&settings(self.postgres, &self.url))
    }

    fn sql(&self, sql: &str) -> String {
        self.postgres.sql(&self.url, sql).unwrap()
    }
}

fn settings(postgres: &Postgres, url: &str) -> ServerSettings {
    let (ca_file, timeout_ms) = (Some(postgres.ca_file()), 60_000.try_into().ok());
    ServerSettings { url: url.into(), ca_file, timeout_ms, connections: None }
}

fn server(settings: &ServerSettings) -> Server {
    Server::new(settings, Path::new(""), Some(Postgres::PASSWORD)).unwrap()
}
