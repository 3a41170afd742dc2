//! Keeping a flood of refusals from filling the disk. Past a ration they are counted, and one
//! entry gives the count. Whatever names a patient, or needs review, is always written.

use std::borrow::Cow;
use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;

use crate::{Actor, Entry, Event};

pub(crate) const PERIOD: SignedDuration = SignedDuration::from_mins(10);
const REFUSALS_OF_A_KIND: u64 = 100;
const REFUSALS_IN_ALL: u64 = 2000;

#[derive(Default)]
pub(crate) struct Ration(Mutex<Option<Period>>);

struct Period {
    start: Timestamp,
    /// Anyone can fail to sign in, which must not keep known callers' refusals out of the log.
    written_of_strangers: u64,
    written_of_known: u64,
    kinds: BTreeMap<Kind, Tally>,
}

/// Refusals are alike if the same party got them, for the same thing and reason.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Kind {
    event: &'static str,
    reason: String,
    member: String,
    through: String,
    who: Who,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Who {
    /// Goes before the user, or the speed of a refused sign-in would tell which names are known.
    Address(String),
    User(String),
    /// There can be any number of the others, so they are not told apart once the ration is spent.
    Anyone,
}

struct Tally {
    event: Event,
    written: u64,
    omitted: u64,
}

impl Ration {
    /// The entries to write: the counts of a period that is over, and those within the ration.
    pub(crate) fn sift<'a>(&self, entries: &'a [Entry], now: Timestamp) -> Vec<Cow<'a, Entry>> {
        let mut period = self.0.lock();
        let over = period.take_if(|period| now.duration_since(period.start).abs() >= PERIOD);
        let counts = over.into_iter().flat_map(|period| period.kinds).filter_map(count);
        let within = entries.iter().filter(|entry| {
            let begin = || Period {
                start: now,
                written_of_strangers: 0,
                written_of_known: 0,
                kinds: BTreeMap::new(),
            };
            Kind::of(entry).is_none_or(|kind| period.get_or_insert_with(begin).admits(kind, entry))
        });
        counts.map(Cow::Owned).chain(within.map(Cow::Borrowed)).collect()
    }
}

impl Period {
    fn admits(&mut self, mut kind: Kind, entry: &Entry) -> bool {
        let written = match kind.who {
            Who::Address(_) => &mut self.written_of_strangers,
            Who::User(_) | Who::Anyone => &mut self.written_of_known,
        };
        let spent = *written >= REFUSALS_IN_ALL;
        if spent && !self.kinds.contains_key(&kind) {
            kind.who = Who::Anyone;
        }
        let none = Tally { event: entry.event, written: 0, omitted: 0 };
        let tally = self.kinds.entry(kind).or_insert(none);
        if spent || tally.written >= REFUSALS_OF_A_KIND {
            tally.omitted += 1;
            return false;
        }
        tally.written += 1;
        *written += 1;
        true
    }
}

impl Kind {
    fn of(entry: &Entry) -> Option<Self> {
        let reason = entry.refused.as_ref()?;
        let Actor { member, user, through, .. } = &entry.actor;
        is_rationed(entry).then(|| Self {
            event: entry.event.name(),
            reason: reason.clone(),
            member: member.clone(),
            through: through.clone(),
            who: match entry.details.get("address") {
                Some(address) => Who::Address(address.clone()),
                None => Who::User(user.clone()),
            },
        })
    }
}

pub(crate) fn is_rationed(entry: &Entry) -> bool {
    entry.refused.is_some() && entry.patient.is_none() && entry.review.is_empty()
}

fn count((kind, tally): (Kind, Tally)) -> Option<Entry> {
    let Kind { reason, member, through, who, .. } = kind;
    let mut entry = Entry::new(tally.event, Actor { member, through, ..Actor::default() });
    entry.refused = Some(reason);
    match who {
        Who::Address(address) => entry = entry.with("address", address),
        Who::User(user) => entry.actor.user = user,
        Who::Anyone => {}
    }
    (tally.omitted > 0).then(|| entry.with("omitted", tally.omitted))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Flag;

    #[test]
    fn many_parties_share_one_ration_and_every_refusal_is_written_or_counted() {
        let refused = |user: u32| Entry {
            refused: Some("bad-token".into()),
            ..Entry::new(Event::Token, Actor { user: user.to_string(), ..Actor::default() })
        };
        let (ration, start) = (Ration::default(), Timestamp::UNIX_EPOCH);
        let flood: Vec<_> = (0..5000).map(refused).collect();
        assert_eq!(ration.sift(&flood, start).len(), 2000);

        let flagged = Entry { review: [Flag::OverLimit].into(), ..refused(0) };
        let granted = Entry { refused: None, ..refused(0) };
        let late = start + PERIOD - SignedDuration::from_secs(1);
        assert_eq!(ration.sift(&[flagged, granted, refused(0)], late).len(), 2);

        let counts = ration.sift(&[], start + PERIOD);
        let counts = counts.iter().map(|it| (&*it.actor.user, &*it.details["omitted"]));
        assert_eq!(Vec::from_iter(counts), [("0", "1"), ("", "3000")]);
        assert_eq!(ration.sift(&flood[..1], start + PERIOD).len(), 1);
    }

    #[test]
    fn strangers_cannot_spend_the_ration_of_known_callers() {
        let refused =
            |event| Entry { refused: Some("no".into()), ..Entry::new(event, Actor::default()) };
        let (ration, now) = (Ration::default(), Timestamp::UNIX_EPOCH);
        let flood = Vec::from_iter((0..5000).map(|it| refused(Event::SignIn).with("address", it)));
        assert_eq!(ration.sift(&flood, now).len(), 2000);
        assert_eq!(ration.sift(&[refused(Event::Conversion)], now).len(), 1);
    }
}
