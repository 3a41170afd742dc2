//! A member on PostgreSQL, whose hosts each have a folder of their own.
//!
//! The database holds the card, the peers, the rules and the encrypted keyring, and each folder has
//! a copy of them. A change goes to the database first, and reaches the folders from there.

mod folder;
mod keyring;
mod moving;
mod rules;
mod settings;
mod signed;

use std::collections::BTreeMap;
use std::fmt;
use std::fs;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use hospes_federation::{Card, Lease, Metrics, RELOAD_INTERVAL};
use hospes_idp::KeyStore;
use hospes_store::{Server, Store};
pub use moving::{Moved, Reseeded};
use parking_lot::Mutex;
pub(crate) use signed::Part;
use tokio::task::JoinSet;
use zeroize::Zeroizing;

use crate::home::{CARD, DATA, SECRETS};
use crate::{Error, Home};

pub(crate) const CA_FILE: &str = "postgresql-ca.pem";
const PASSWORD: &str = "postgresql-password";
/// Copies that were changed by hand are put right this often.
const COMPARE_EVERY: Duration = Duration::from_secs(5);

/// Made when it is first needed, and then shared by all clones of a [`Home`].
#[derive(Clone, Default)]
pub(crate) struct LazyDatabase(Arc<Mutex<Option<Arc<Database>>>>);

pub(crate) struct Database {
    pub(crate) store: Store,
    /// The revision that this process last caught up with, and when.
    seen: Mutex<Option<(u64, Instant)>>,
    keyrings: Mutex<Vec<Weak<KeyStore>>>,
    /// Each edit of rules that does not load, or that this host may not sign.
    refused_edit: Mutex<BTreeMap<Part, signed::Files>>,
}

impl Home {
    /// Shares this folder's edits of rules, and brings it up to date with the member's other
    /// hosts. On SQLite there are none.
    pub async fn sync(&self) -> Result<(), Error> {
        if self.config.postgresql.is_none() {
            return Ok(());
        }
        let home = self.clone();
        tokio::task::spawn_blocking(move || home.sync_now()).await.map_err(Error::setup)?
    }

    /// Keeps the folder up to date in one of `tasks`. The lease is lost while that fails, or, with
    /// `compare_settings`, while another host has started with later settings.
    pub(crate) fn keep_in_step(
        &self,
        compare_settings: bool,
        metrics: &Metrics,
        tasks: &mut JoinSet<()>,
    ) -> Result<Option<Lease>, Error> {
        let Some(database) = self.database()? else { return Ok(None) };
        if compare_settings {
            self.share_settings(&database)?;
        }
        let (lease, home) = (Lease::default(), self.clone());
        let watched = lease.clone();
        metrics.gauge("behind", "1 while this replica refuses calls, as it may be out of date", {
            let lease = lease.clone();
            move || lease.is_lost().into()
        });
        let help = "1 while this host has an edit of policy/ or sensitive/ that it cannot share";
        metrics.gauge("policy_unshared", help, move || {
            (!database.refused_edit.lock().is_empty()).into()
        });
        tasks.spawn(lease.clone().keep(move || {
            let (home, was_lost) = (home.clone(), watched.is_lost());
            async move {
                let checked = home.sync().await;
                let checked = checked
                    .and_then(|()| if compare_settings { home.check_settings() } else { Ok(()) });
                match (&checked, was_lost) {
                    (Err(error), false) => tracing::error!(%error, "BEHIND: refusing calls"),
                    (Ok(()), true) => tracing::info!("up to date again"),
                    _ => {}
                }
                checked.is_ok()
            }
        }));
        Ok(Some(lease))
    }

    /// After a change of a shared file: returns once it binds every service that still answers.
    pub(crate) async fn let_change_spread(&self) {
        let lease = if self.config.postgresql.is_some() { Lease::TERM } else { Duration::ZERO };
        tokio::time::sleep(lease + RELOAD_INTERVAL).await;
    }

    /// `None` on SQLite.
    pub(crate) fn database(&self) -> Result<Option<Arc<Database>>, Error> {
        let mut held = self.database.0.lock();
        if held.is_none()
            && let Some(server) = self.server()?
        {
            let store = Store::connect(&server)?;
            let card = store.shared_file(CARD)?.and_then(|it| String::from_utf8(it).ok());
            let member = card.and_then(|text| Card::from_toml(&text).ok()).map(|it| it.member);
            if let Some(other) = member.filter(|it| *it != self.config.member) {
                return Err(Error::setup(format!(
                    "{server} holds the member {other}; each member needs a database of its own"
                )));
            }
            let (seen, keyrings, refused_edit) = Default::default();
            *held = Some(Arc::new(Database { store, seen, keyrings, refused_edit }));
        }
        Ok(held.clone())
    }

    /// `None` on SQLite. It connects to nothing yet.
    pub(crate) fn server(&self) -> Result<Option<Server>, Error> {
        let Some(settings) = &self.config.postgresql else { return Ok(None) };
        let path = self.password_path();
        let password = match fs::read_to_string(&path) {
            Err(absent) if absent.kind() == ErrorKind::NotFound => None,
            text => Some(Zeroizing::new(text.map_err(Error::in_file(&path))?)),
        };
        let password = password.as_ref().map(|text| text.trim_end_matches(['\r', '\n']));
        Ok(Some(Server::new(settings, &self.root, password)?))
    }

    /// The file with the password of the member's PostgreSQL user.
    pub fn password_path(&self) -> PathBuf {
        self.root.join(SECRETS).join(PASSWORD)
    }

    fn sync_now(&self) -> Result<(), Error> {
        let Some(database) = self.database()? else { return Ok(()) };
        let mut seen = database.seen.lock();
        self.parts_with_rules().try_for_each(|part| self.share_edit(&database, part))?;
        let revision = database.store.shared_revision()?;
        let last = seen.take().filter(|&(last, _)| last == revision);
        if last.is_some_and(|(_, when)| when.elapsed() < COMPARE_EVERY) {
            *seen = last;
            return Ok(());
        }
        drop(self.lock()?);
        database.follow_keyring()?;
        if last.is_none() {
            // Whoever watches the files must have looked again.
            std::thread::sleep(RELOAD_INTERVAL);
        }
        *seen = Some((revision, Instant::now()));
        Ok(())
    }

    /// Where the folder notes what it last took from the database.
    fn taken(&self, name: &str) -> PathBuf {
        self.root.join(DATA).join("shared").join(name)
    }
}

impl fmt::Debug for LazyDatabase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("LazyDatabase")
    }
}
