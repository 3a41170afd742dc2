//! What holds for every store. `../postgres` runs these modules again, on its own `new_store`.
#![cfg(test)]

mod facts;
mod log;
mod manual;
mod proofs;
mod read_ahead;
mod state;

use std::path::Path;

use hospes_crypto::{GlobalId, IdCipher, IdKey, Kind, Reading, Suite};
use hospes_store::{Error, PersonIds, Store};
use jiff::Timestamp;
use tempfile::TempDir;

/// Where a store is.
struct Place(TempDir);

fn new_store() -> (Store, Place) {
    let folder = TempDir::new().unwrap();
    (Store::create(folder.path()).unwrap(), Place(folder))
}

impl Place {
    /// As another process would.
    fn open(&self) -> Result<Store, Error> {
        Store::open(self.path())
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    fn set_version(&self, version: u32) {
        let database = rusqlite::Connection::open(self.path().join("facts.db")).unwrap();
        database.pragma_update(None, "user_version", version).unwrap();
    }
}

/// A new person's IDs under the given key versions, the active one first.
pub(crate) fn person(versions: &[u16]) -> PersonIds {
    let reading = Reading { test_identifiers: true, current_year: 2026 };
    let global = GlobalId::parse("text:someone", reading).unwrap();
    PersonIds::parse(versions.iter().map(|&version| {
        let key = IdKey::generate(version.try_into().unwrap(), Suite::Compact).unwrap();
        IdCipher::new(&key, "north").issue(Kind::Patient, &global).to_string()
    }))
    .unwrap()
}

pub(crate) fn at(second: i64) -> Timestamp {
    Timestamp::from_second(second).unwrap()
}
