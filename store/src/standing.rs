//! What a practitioner holds at one moment. The IdP and the PDP must agree on it.

use std::collections::BTreeSet;

use jiff::Timestamp;

use crate::{Detail, Error, Fact, Person, Post, Review, Snapshot};

/// A practitioner's facts that name no patient.
pub struct Standing {
    facts: Vec<Fact>,
    now: Timestamp,
}

impl Snapshot<'_> {
    pub fn standing(&self, practitioner: Person, now: Timestamp) -> Result<Standing, Error> {
        Ok(Standing { facts: self.facts_of_practitioner(practitioner)?, now })
    }

    /// Finds no one if two practitioners have the name at once.
    pub fn holder_of_user(&self, user: &str, now: Timestamp) -> Result<Option<Person>, Error> {
        let mut named = self.posts_of_user(user)?;
        // A later period need not repeat the user name, unless the name has passed on.
        if named.iter().any(|post| post.period.contains(now)) {
            named.retain(|post| post.period.contains(now));
        }
        let people: BTreeSet<_> = named.iter().filter_map(|post| post.practitioner).collect();
        Ok(people.first().copied().filter(|_| people.len() == 1))
    }
}

impl Standing {
    /// Of any period, and whether revoked or not.
    pub fn all(&self) -> &[Fact] {
        &self.facts
    }

    /// Those whose period runs, and that no review has revoked.
    pub fn in_force(&self) -> impl Iterator<Item = &Fact> {
        let revoked = |fact| self.reviews_of(fact).any(|(_, review)| review.revoked);
        self.facts.iter().filter(move |fact| fact.period.contains(self.now) && !revoked(fact))
    }

    /// The posts in force, those that leave suspends included.
    pub fn posts_held(&self) -> impl Iterator<Item = (&Fact, &Post)> {
        self.in_force().filter_map(|fact| match &fact.detail {
            Detail::Post(post) => Some((fact, post)),
            _ => None,
        })
    }

    /// The posts in which the practitioner is at work.
    pub fn posts(&self) -> impl Iterator<Item = (&Fact, &Post)> {
        self.posts_despite_leave(false)
    }

    /// [`Self::posts_held`] if `despite_leave`, and otherwise [`Self::posts`].
    pub fn posts_despite_leave(&self, despite_leave: bool) -> impl Iterator<Item = (&Fact, &Post)> {
        self.posts_held().filter(move |(_, post)| despite_leave || !self.is_on_leave_from(post))
    }

    /// The reviews that a post or a right has had since it began, each with its time.
    pub fn reviews_of<'a>(
        &'a self,
        given: &'a Fact,
    ) -> impl Iterator<Item = (Timestamp, &'a Review)> {
        self.facts.iter().filter_map(move |fact| {
            let Detail::Review(review) = &fact.detail else { return None };
            let covers = review.covers(&given.detail);
            let time = fact.period.start;
            (covers && given.period.start <= time && time <= self.now).then_some((time, review))
        })
    }

    /// Whether they work at this member, and do not only visit it from another.
    pub fn is_on_the_staff(&self, despite_leave: bool) -> bool {
        self.posts_despite_leave(despite_leave)
            .any(|(row, post)| row.via.is_empty() || !post.user.is_empty())
    }

    /// Whether a row that names them is void: they are on leave from everything, or everything
    /// that they had was revoked after the row began.
    pub fn voids(&self, row: &Fact) -> bool {
        self.facts.iter().any(|fact| match &fact.detail {
            Detail::Leave(it) => {
                it.role.is_empty() && it.department.is_empty() && fact.period.contains(self.now)
            }
            Detail::Review(it) if it.revoked && it.role.is_empty() && it.right.is_none() => {
                (row.period.start..=self.now).contains(&fact.period.start)
            }
            _ => false,
        })
    }

    fn is_on_leave_from(&self, post: &Post) -> bool {
        let fits = |named: &str, held: &str| named.is_empty() || named == held;
        self.in_force().any(|fact| match &fact.detail {
            Detail::Leave(it) => {
                fits(&it.role, &post.role) && fits(&it.department, &post.department)
            }
            _ => false,
        })
    }
}
