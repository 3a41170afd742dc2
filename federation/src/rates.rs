//! How often each party may ask. Rates keep real time, whatever the service's clock says.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, RandomState};
use std::num::NonZeroU32;

use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};
use hospes_proto::Refusal;
use parking_lot::Mutex;

use crate::limits::{BURST_SECONDS, Limits, PAGES_PER_TICKET_A_SECOND};
use crate::{Directory, MemberName, Metrics, Origin};

/// One service's rates. Each call spends from a party's allowance, or names the limit.
pub struct Rates {
    peers: Rate,
    tickets: Rate,
    addresses: Rate,
    accounts: Rate,
    users: Rate,
    sign_ins: Rate,
    pages: Rate,
    /// By carrier: its calls that no handler could rate, and that it has yet to be charged for.
    unpaid: Mutex<HashMap<MemberName, u32>>,
    metrics: Metrics,
}

/// A secret hash gives each party one of 65,536 allowances. So memory is bounded however many
/// parties there are, nothing needs sweeping, and no one can choose whose allowance to share.
pub(crate) struct Rate {
    per_second: NonZeroU32,
    slots: RandomState,
    allowances: DefaultKeyedRateLimiter<u16>,
}

impl Rates {
    pub(crate) fn new(limits: &Limits, metrics: Metrics) -> Self {
        Self {
            peers: Rate::new(limits.peer_calls_per_second),
            tickets: Rate::new(limits.peer_calls_per_second),
            addresses: Rate::new(limits.address_calls_per_second),
            accounts: Rate::new(limits.account_calls_per_second),
            users: Rate::new(limits.user_calls_per_second),
            sign_ins: Rate::new(limits.sign_ins_per_second),
            pages: Rate::new(PAGES_PER_TICKET_A_SECOND.try_into().unwrap_or(NonZeroU32::MIN)),
            unpaid: Mutex::default(),
            metrics,
        }
    }

    /// `carrier` brought the ticket, whose far end is `member`. Each pair has its own allowance,
    /// so that an honest carrier does not pay for one member's flood with all the others' tickets.
    /// All that is for no joined member shares one more, or each invented name would get its own.
    pub fn ticket(
        &self,
        carrier: &MemberName,
        member: Option<&MemberName>,
        joined: &Directory,
    ) -> Result<(), Refusal> {
        let member = member.filter(|member| joined.card(member).is_some());
        self.spend(&self.tickets, (carrier, member), "tickets for one member", "peer_calls")
    }

    /// A page of records that `peer` asks for, under the ticket that has this header.
    pub fn page(&self, peer: &MemberName, header: &[u8]) -> Result<(), Refusal> {
        if self.pages.allows((peer, header)) {
            return Ok(());
        }
        self.metrics.count("over_rate");
        Err(Refusal::busy(format!(
            "pages under one ticket are limited to {PAGES_PER_TICKET_A_SECOND} a second; slow down"
        )))
    }

    pub fn account(&self, name: &str) -> Result<(), Refusal> {
        self.spend(&self.accounts, name, "calls by one account", "account_calls")
    }

    pub fn user(&self, name: &str) -> Result<(), Refusal> {
        self.spend(&self.users, name, "calls by one user", "user_calls")
    }

    pub fn sign_in(&self, origin: Origin) -> Result<(), Refusal> {
        self.spend(&self.sign_ins, origin, "sign-ins from one address", "sign_ins")
    }

    pub(crate) fn peer(&self, member: &MemberName) -> Result<(), Refusal> {
        self.spend(&self.peers, member, "calls by one peer", "peer_calls")
    }

    /// That a batch does not decode is known only once it has been read, so the carrier's next
    /// call pays for it.
    pub(crate) fn charge_later(&self, carrier: &MemberName) {
        let mut unpaid = self.unpaid.lock();
        let calls = unpaid.entry(carrier.clone()).or_default();
        *calls = calls.saturating_add(1);
    }

    pub(crate) fn settle(&self, carrier: &MemberName) -> Result<(), Refusal> {
        let mut unpaid = self.unpaid.lock();
        while let Some(calls @ 1..) = unpaid.get_mut(carrier) {
            self.peer(carrier)?;
            *calls -= 1;
        }
        Ok(())
    }

    pub(crate) fn address(&self, origin: Origin) -> Result<(), Refusal> {
        self.spend(&self.addresses, origin, "calls from one address", "address_calls")
    }

    fn spend(&self, rate: &Rate, party: impl Hash, what: &str, key: &str) -> Result<(), Refusal> {
        if rate.allows(party) {
            return Ok(());
        }
        self.metrics.count("over_rate");
        let limit = rate.per_second;
        Err(Refusal::busy(format!(
            "{what} are limited to {limit} a second (limits.{key}_per_second); slow down"
        )))
    }
}

impl Rate {
    pub(crate) fn new(per_second: NonZeroU32) -> Self {
        let burst = NonZeroU32::new(per_second.get().saturating_mul(BURST_SECONDS));
        let quota = Quota::per_second(per_second).allow_burst(burst.unwrap_or(per_second));
        Self { per_second, slots: RandomState::new(), allowances: RateLimiter::keyed(quota) }
    }

    pub(crate) fn allows(&self, party: impl Hash) -> bool {
        self.allowances.check_key(&(self.slots.hash_one(party) as u16)).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_parties_take_no_more_memory_than_the_slots() {
        let rate = Rate::new(NonZeroU32::MAX);
        assert!((0..100_000).all(|party| rate.allows(party)));
        assert!(rate.allowances.len() <= 1 << 16);
    }
}
