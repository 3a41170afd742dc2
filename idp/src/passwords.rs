//! Argon2id, off the async threads and a few at a time, since each takes 19 MiB.

use std::sync::Arc;

use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use argon2::{Argon2, Params};
use hospes_proto::Refusal;
use hospes_proto::v1::ErrorReason;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use zeroize::Zeroizing;

const MIN_CHARS: usize = 8;
const MAX_BYTES: usize = 1024;
const AT_ONCE: usize = 4;
const WAITING: usize = 256;

#[derive(Clone, Copy, Debug, Default)]
pub enum PasswordCost {
    #[default]
    Full,
    /// For long random passwords, which need no stretching: those of the demo and the tests.
    ForRandomPasswords,
}

pub(crate) struct Passwords {
    argon2: Argon2<'static>,
    running: Arc<Semaphore>,
    waiting: Semaphore,
}

#[derive(Clone)]
pub(crate) struct Turn {
    argon2: Argon2<'static>,
    _held: Arc<OwnedSemaphorePermit>,
}

impl Passwords {
    pub(crate) fn new(cost: PasswordCost) -> Self {
        let params = match cost {
            PasswordCost::Full => Params::default(),
            PasswordCost::ForRandomPasswords => Params::new(64, 1, 1, None).unwrap_or_default(),
        };
        let (running, waiting) = (Arc::new(Semaphore::new(AT_ONCE)), Semaphore::new(WAITING));
        Self { argon2: params.into(), running, waiting }
    }

    /// Waits for one of the few turns. A sign-in takes it before it touches the store, so that a
    /// flood of them cannot crowd out the audit log's writes.
    pub(crate) async fn turn(&self) -> Result<Turn, Refusal> {
        let crowded = |_| {
            let message = format!("more than {WAITING} sign-ins are waiting; try again");
            Refusal::new(ErrorReason::Limit, message)
        };
        let _place = self.waiting.try_acquire().map_err(crowded)?;
        let held = self.running.clone().acquire_owned().await.map_err(Refusal::unavailable)?;
        Ok(Turn { argon2: self.argon2.clone(), _held: Arc::new(held) })
    }
}

impl Turn {
    pub(crate) async fn hash(&self, password: Zeroizing<String>) -> Result<String, Refusal> {
        if password.chars().count() < MIN_CHARS || password.len() > MAX_BYTES {
            return Err(Refusal::bad_request(format!(
                "a password has at least {MIN_CHARS} characters and at most {MAX_BYTES} bytes"
            )));
        }
        let hash = self.run(move |argon2| argon2.hash_password(password.as_bytes())).await?;
        hash.map(|hash: PasswordHash| hash.to_string()).map_err(Refusal::unavailable)
    }

    /// Takes as long when there is no hash as when the password is wrong.
    pub(crate) async fn matches(
        &self,
        password: Zeroizing<String>,
        hash: Option<&str>,
    ) -> Result<bool, Refusal> {
        let hash = hash.and_then(|hash| PasswordHash::new(hash).ok());
        self.run(move |argon2| match hash {
            Some(hash) => argon2.verify_password(password.as_bytes(), &hash).is_ok(),
            None => {
                let _: Result<PasswordHash, _> = argon2.hash_password(password.as_bytes());
                false
            }
        })
        .await
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Argon2<'static>) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        // The task holds the turn too, since it goes on even if the caller hangs up.
        let turn = self.clone();
        let task = tokio::task::spawn_blocking(move || (work(&turn.argon2), turn).0);
        task.await.map_err(Refusal::unavailable)
    }
}
