//! Signs of life from the processes that serve a member's IdP.

use jiff::Timestamp;

use crate::{Error, Store};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Heartbeat {
    pub replica: String,
    /// The generation of the keyring that it works with.
    pub generation: u32,
}

impl Store {
    pub fn beat(&self, heartbeat: &Heartbeat, now: Timestamp) -> Result<(), Error> {
        let sql = "INSERT INTO replicas VALUES (?1, ?2, ?3) ON CONFLICT (name)
                   DO UPDATE SET generation = excluded.generation, last = excluded.last";
        let Heartbeat { replica, generation } = heartbeat;
        self.state.write(|tx| tx.execute(sql, &[replica, generation, &now.as_second()]).map(drop))
    }

    pub fn forget_replica(&self, name: &str) -> Result<(), Error> {
        let sql = "DELETE FROM replicas WHERE name = ?1";
        self.state.write(|tx| tx.execute(sql, &[&name]).map(drop))
    }

    pub fn heartbeats_since(&self, time: Timestamp) -> Result<Vec<Heartbeat>, Error> {
        let sql = "SELECT name, generation FROM replicas WHERE last >= ?1 ORDER BY name";
        self.state.read(|tx| {
            tx.all(sql, &[&time.as_second()], |row| {
                Ok(Heartbeat { replica: row.get(0)?, generation: row.get(1)? })
            })
        })
    }
}
