//! The systems that may call the gateway.

use jiff::Timestamp;
use serde_json::json;

use crate::sql::Row;
use crate::{Error, Store};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ServiceAccount {
    pub name: String,
    /// Of its token or its certificate, neither of which is kept.
    pub digest: [u8; 32],
    pub rights: Vec<String>,
    pub contexts: Vec<String>,
    pub expires: Timestamp,
    pub standing_reason: Option<String>,
    pub revoked: bool,
    /// The IdP's, over [`Self::terms`].
    pub tag: Vec<u8>,
}

const COLUMNS: &str = "name, digest, rights, contexts, expires, standing_reason, revoked, tag";

impl ServiceAccount {
    pub fn terms(&self) -> Vec<u8> {
        let Self { name, digest, rights, contexts, expires, standing_reason, revoked: _, tag: _ } =
            self;
        let terms = json!([
            "account",
            name,
            digest,
            rights,
            contexts,
            expires.to_string(),
            standing_reason
        ]);
        terms.to_string().into()
    }
}

impl Store {
    /// Adds nothing, and returns false, if an unrevoked account has that name or that digest.
    pub fn add_account(&self, account: &ServiceAccount) -> Result<bool, Error> {
        let sql = format!(
            "INSERT INTO accounts ({COLUMNS}) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)
             ON CONFLICT DO NOTHING"
        );
        let ServiceAccount { name, digest, standing_reason: reason, revoked, tag, .. } = account;
        let (rights, contexts) = (account.rights.join(" "), account.contexts.join(" "));
        let expires = account.expires.to_string();
        self.state.write(|tx| {
            Ok(tx.execute(
                &sql,
                &[name, digest, &rights, &contexts, &expires, reason, revoked, tag],
            )? > 0)
        })
    }

    /// Oldest first.
    pub fn accounts(&self) -> Result<Vec<ServiceAccount>, Error> {
        let sql = format!("SELECT {COLUMNS} FROM accounts ORDER BY number");
        self.state.read(|tx| tx.all(&sql, &[], account))
    }

    /// Finds no account that is revoked.
    pub fn account_with(&self, digest: &[u8; 32]) -> Result<Option<ServiceAccount>, Error> {
        let sql = format!("SELECT {COLUMNS} FROM accounts WHERE digest = ?1 AND revoked = 0");
        self.state.read(|tx| tx.optional(&sql, &[digest], account))
    }

    pub fn retag_account(&self, name: &str, tag: &[u8]) -> Result<(), Error> {
        let sql = "UPDATE accounts SET tag = ?2 WHERE name = ?1 AND revoked = 0";
        self.state.write(|tx| tx.execute(sql, &[&name, &tag])).map(drop)
    }

    pub fn revoke_account(&self, name: &str) -> Result<(), Error> {
        let sql = "UPDATE accounts SET revoked = 1 WHERE name = ?1";
        self.state.write(|tx| tx.execute(sql, &[&name])).map(drop)
    }
}

fn account(row: Row<'_>) -> Result<ServiceAccount, Error> {
    let words = |text: String| text.split_whitespace().map(String::from).collect();
    Ok(ServiceAccount {
        name: row.get(0)?,
        digest: row.get(1)?,
        rights: words(row.get(2)?),
        contexts: words(row.get(3)?),
        expires: row.parse(4)?,
        standing_reason: row.get(5)?,
        revoked: row.get(6)?,
        tag: row.get(7)?,
    })
}
