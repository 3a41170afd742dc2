//! What those who answer for access do: look, review, and end a contract.

use hospes_federation::Role;
use hospes_pdp::{Inspector, Policy};
use hospes_store::{Detail, Fact, FactKind, Period, Review};
use jiff::Timestamp;

use crate::files::read_secret;
use crate::home::AUDIT_KEY;
use crate::{Error, Home, Operator};

impl Home {
    pub fn inspector(&self, policy: Policy) -> Result<Inspector, Error> {
        let directory = self.directory()?.get();
        let members = directory.peers().map(|peer| peer.card.member.clone());
        let keys = [Role::Idp, Role::Pdp].map(|role| self.secret(role, AUDIT_KEY));
        let audit_key = keys.iter().find(|path| path.exists()).map(|path| read_secret(path));
        Ok(Inspector {
            audit_key: audit_key.transpose()?,
            asked: members.filter(|member| directory.asks(member)).collect(),
            member: self.config.member.clone(),
            store: self.store()?,
            policy,
            settings: self.config.access.clone(),
            peers: directory.peers().map(|it| (it.card.member.clone(), it.allow.clone())).collect(),
        })
    }

    /// Returns how many posts and rights it covers. It is a fact of its own, so that loading the
    /// staff again does not undo it.
    pub async fn review(
        &self,
        operator: &Operator,
        user: &str,
        review: Review,
        now: Timestamp,
    ) -> Result<usize, Error> {
        let store = self.store()?;
        let (person, covered) = store.read(|facts| {
            let Some(person) = facts.holder_of_user(user, now)? else { return Ok((None, 0)) };
            let standing = facts.standing(person, now)?;
            Ok::<_, Error>((
                Some(person),
                standing.in_force().filter(|it| review.covers(&it.detail)).count(),
            ))
        })?;
        if covered == 0 {
            return Err(Error::setup(
                "this user holds nothing of the kind; see `hospes access due --all`",
            ));
        }
        let act = if review.revoked { "revoke access" } else { "confirm access" };
        let right = review.right.map_or("", |right| right.name()).into();
        let details = [("user", user.into()), ("role", review.role.clone()), ("right", right)];
        operator.record_act(act, details).await?;
        let (period, detail) = (Period { start: now, end: None }, Detail::Review(review));
        let fact = Fact { patient: None, practitioner: person, period, via: Vec::new(), detail };
        store.amend(&store.read(|facts| facts.recording((&fact, ""), &[]))?)?;
        Ok(covered)
    }

    /// The contract stays on record, so that reports on the past still see it.
    pub async fn end_contract(
        &self,
        operator: &Operator,
        name: &str,
        now: Timestamp,
    ) -> Result<(), Error> {
        let (store, name) = (self.store()?, hospes_tabular::cell::label(name));
        let ending = store.read(|facts| {
            let mut rows = facts.stored_of_kind(FactKind::Contract)?;
            rows.retain(|row| {
                !row.is_removed()
                    && matches!(&row.fact.detail, Detail::Contract(it) if it.name == name)
            });
            if rows.is_empty() {
                return Err(Error::setup(
                    "no contract has this name; see `hospes access contracts`",
                ));
            }
            Ok(facts.ending(&rows, Some(now))?)
        })?;
        operator.record_act("end contract", [("contract", name)]).await?;
        Ok(store.amend(&ending)?)
    }
}
