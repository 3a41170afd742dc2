//! A source's standing consent to linkage, and its budget.

use hospes_crypto::Kind;
use jiff::Timestamp;
use serde_json::json;

use crate::sql::{Row, signed};
use crate::{Error, Store};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Grant {
    pub number: u64,
    pub terms: GrantTerms,
    pub used: u64,
    pub revoked: bool,
    /// The IdP's, over [`GrantTerms::to_bytes`].
    pub tag: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GrantTerms {
    pub scope: GrantScope,
    pub purpose: String,
    /// The first moment at which it no longer holds.
    pub until: Timestamp,
    /// How many IDs it translates in all.
    pub budget: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GrantScope {
    pub source: String,
    pub target: String,
    pub kind: Kind,
}

/// What one ticket costs.
#[derive(Clone, Debug)]
pub struct Debit {
    pub scope: GrantScope,
    pub ids: u64,
    /// A keyed tag of the whole ticket. Its id alone would let a target reuse one that is paid for.
    pub ticket_tag: [u8; 32],
    /// When the ticket can no longer be replayed.
    pub forget_after: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GrantRefusal {
    /// None was given, or all have ended or been revoked.
    NoGrant,
    OverBudget,
}

const COLUMNS: &str = "number, source, target, kind, purpose, until, budget, used, revoked, tag";

impl GrantTerms {
    pub fn to_bytes(&self) -> Vec<u8> {
        let Self { scope: GrantScope { source, target, kind }, purpose, until, budget } = self;
        let terms =
            json!(["grant", source, target, kind.name(), purpose, until.to_string(), budget]);
        terms.to_string().into()
    }
}

impl Store {
    /// Returns the grant's number.
    pub fn add_grant(&self, terms: &GrantTerms, tag: &[u8]) -> Result<u64, Error> {
        let GrantTerms { scope, purpose, until, budget } = terms;
        let sql = "INSERT INTO grants
                   (source, target, kind, purpose, until, budget, used, revoked, tag)
                   VALUES (?1, ?2, ?3, ?4, ?5, ?6, 0, 0, ?7) RETURNING number";
        let (kind, until, budget) = (scope.kind.name(), until.to_string(), signed(*budget));
        self.state
            .write(|tx| {
                tx.number(
                    sql,
                    &[&scope.source, &scope.target, &kind, purpose, &until, &budget, &tag],
                )
            })
            .map(i64::unsigned_abs)
    }

    pub fn grants(&self) -> Result<Vec<Grant>, Error> {
        let sql = format!("SELECT {COLUMNS} FROM grants ORDER BY number");
        self.state.read(|tx| tx.all(&sql, &[], grant))
    }

    /// Returns whether there is such a grant.
    pub fn revoke_grant(&self, number: u64) -> Result<bool, Error> {
        let sql = "UPDATE grants SET revoked = 1 WHERE number = ?1";
        self.state.write(|tx| Ok(tx.execute(sql, &[&signed(number)])? > 0))
    }

    pub fn retag_grant(&self, number: u64, tag: &[u8]) -> Result<(), Error> {
        let sql = "UPDATE grants SET tag = ?2 WHERE number = ?1";
        self.state.write(|tx| tx.execute(sql, &[&signed(number), &tag])).map(drop)
    }

    /// Charges a ticket to the oldest standing grant with room for all of it, once however often
    /// it is replayed. A replay still needs its grant to stand.
    pub fn debit(
        &self,
        debit: &Debit,
        now: Timestamp,
        is_genuine: impl Fn(&Grant) -> bool,
    ) -> Result<Result<Grant, GrantRefusal>, Error> {
        self.state.write(|tx| {
            let GrantScope { source, target, kind } = &debit.scope;
            let sql = format!(
                "SELECT {COLUMNS} FROM grants
                 WHERE source = ?1 AND target = ?2 AND kind = ?3 AND revoked = 0 ORDER BY number"
            );
            let mut standing = tx.all(&sql, &[source, target, &kind.name()], grant)?;
            standing.retain(|grant| now < grant.terms.until && is_genuine(grant));
            if standing.is_empty() {
                return Ok(Err(GrantRefusal::NoGrant));
            }

            tx.execute("DELETE FROM debits WHERE forget_after < ?1", &[&now.as_second()])?;
            let sql = "SELECT grant_number FROM debits WHERE ticket_tag = ?1";
            let mut standing = standing.into_iter();
            if let Some(paid) = tx.optional(sql, &[&debit.ticket_tag], |row| row.count(0))? {
                return Ok(standing
                    .find(|grant| grant.number == paid)
                    .ok_or(GrantRefusal::NoGrant));
            }
            let has_room =
                |grant: &Grant| grant.terms.budget.saturating_sub(grant.used) >= debit.ids;
            let Some(mut grant) = standing.find(has_room) else {
                return Ok(Err(GrantRefusal::OverBudget));
            };
            grant.used += debit.ids;
            let (number, used) = (signed(grant.number), signed(grant.used));
            tx.execute("UPDATE grants SET used = ?1 WHERE number = ?2", &[&used, &number])?;
            tx.execute(
                "INSERT INTO debits VALUES (?1, ?2, ?3)",
                &[&debit.ticket_tag, &number, &debit.forget_after.as_second()],
            )?;
            Ok(Ok(grant))
        })
    }
}

fn grant(row: Row<'_>) -> Result<Grant, Error> {
    let scope = GrantScope { source: row.get(1)?, target: row.get(2)?, kind: row.parse(3)? };
    let (purpose, until, budget) = (row.get(4)?, row.parse(5)?, row.count(6)?);
    Ok(Grant {
        number: row.count(0)?,
        terms: GrantTerms { scope, purpose, until, budget },
        used: row.count(7)?,
        revoked: row.get(8)?,
        tag: row.get(9)?,
    })
}
