//! What holds between one practitioner and one patient at one moment. It decides nothing.

use std::collections::BTreeSet;

use hospes_federation::MemberName;
use hospes_store::{Detail, Error, ExceptionKind, Fact, Person, PersonIds, Snapshot, Standing};
use jiff::Timestamp;

use crate::care::Care;
use crate::will::Will;

/// Who asks about whom, in this member's local IDs.
pub(crate) struct Asking {
    pub(crate) doctor: PersonIds,
    pub(crate) patient: PersonIds,
    pub(crate) occasion: Occasion,
}

#[derive(Clone)]
pub(crate) struct Occasion {
    /// The member that decides.
    pub(crate) home: MemberName,
    /// The member at which the request began.
    pub(crate) origin: MemberName,
    pub(crate) now: Timestamp,
    pub(crate) purpose: String,
}

/// Either is absent if the member does not know them.
#[derive(Clone, Copy)]
pub(crate) struct Parties {
    pub(crate) doctor: Option<Person>,
    pub(crate) patient: Option<Person>,
}

pub(crate) struct Situation {
    pub(crate) occasion: Occasion,
    pub(crate) parties: Parties,
    pub(crate) doctor: Doctor,
    pub(crate) care: Care,
    pub(crate) will: Will,
    pub(crate) exceptions: Exceptions,
    /// The situation of each person for whom the doctor acts. Those have neither delegators nor
    /// exceptions, so nothing of that kind is passed on.
    pub(crate) delegators: Vec<Situation>,
}

#[derive(Default)]
pub(crate) struct Doctor {
    pub(crate) name: String,
    pub(crate) users: BTreeSet<String>,
    pub(crate) posts: BTreeSet<Post>,
    /// Of every post, honoured or not, since a block must not depend on the way that one came.
    pub(crate) departments: BTreeSet<String>,
    /// Rights count only at home.
    pub(crate) rights: BTreeSet<ExceptionKind>,
}

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Post {
    pub(crate) own: bool,
    pub(crate) role: String,
    pub(crate) department: String,
    pub(crate) discipline: String,
    pub(crate) attributes: Vec<String>,
    pub(crate) treats_at_source: bool,
}

/// Each is empty unless the doctor makes that exception.
#[derive(Default)]
pub(crate) struct Exceptions {
    pub(crate) overrule_reason: String,
    /// Its listed reason, or `other`.
    pub(crate) opening: String,
    pub(crate) emergency_records: BTreeSet<String>,
}

impl Asking {
    pub(crate) fn parties(&self, facts: &Snapshot<'_>) -> Result<Parties, Error> {
        Ok(Parties { doctor: facts.person(&self.doctor)?, patient: facts.person(&self.patient)? })
    }
}

impl Occasion {
    pub(crate) fn at_home(&self) -> bool {
        self.origin == self.home
    }

    /// A row that names a practitioner counts only while it runs, and only for a request that
    /// began here or at a member in its `via`. Otherwise any peer could claim to be them.
    pub(crate) fn honours(&self, fact: &Fact, doctor: Option<Person>) -> bool {
        self.names(fact, doctor) && fact.period.contains(self.now)
    }

    /// At home, leave and revocation take away the posts, without which nothing opens. A visitor
    /// brings posts along, so there they must take away the rows.
    fn voids(&self, fact: &Fact, standing: &Standing) -> bool {
        !self.at_home() && standing.voids(fact)
    }

    /// Like [`Self::honours`], whatever the row's period.
    pub(crate) fn names(&self, fact: &Fact, doctor: Option<Person>) -> bool {
        doctor.is_some()
            && fact.practitioner == doctor
            && (self.at_home() || fact.via.iter().any(|member| member == self.origin.as_str()))
    }
}

impl Situation {
    /// From this member's own facts.
    pub(crate) fn gather(
        facts: &Snapshot<'_>,
        parties: Parties,
        occasion: Occasion,
    ) -> Result<Self, Error> {
        let about = parties.patient.map(|patient| facts.facts_of_patient(patient)).transpose()?;
        let mut about = about.unwrap_or_default();
        if !occasion.at_home() {
            about.extend(facts.general_contracts()?);
        }
        let Some(doctor) = parties.doctor else {
            return Ok(Self::of_patient(&about, parties, occasion));
        };
        let standing = facts.standing(doctor, occasion.now)?;
        about.retain(|fact| {
            let theirs = fact.practitioner == Some(doctor) && !fact.detail.kind().restricts();
            !(theirs && occasion.voids(fact, &standing))
        });
        let mut situation = Self::of_patient(&about, parties, occasion.clone());
        situation.add_doctor(facts, &standing, false)?;

        for fact in standing.in_force().filter(|fact| occasion.honours(fact, Some(doctor))) {
            if let Detail::Delegation(it) = &fact.detail
                && it.delegator != doctor
                && !occasion.voids(fact, &standing)
            {
                // A visitor's access depends on where they come from, so it cannot be lent here.
                let standing = facts.standing(it.delegator, occasion.now)?;
                if !standing.is_on_the_staff(it.substitute) {
                    continue;
                }
                let theirs = Parties { doctor: Some(it.delegator), ..parties };
                let at_home = Occasion { origin: occasion.home.clone(), ..occasion.clone() };
                let mut delegator = Self::of_patient(&about, theirs, at_home);
                delegator.add_doctor(facts, &standing, it.substitute)?;
                situation.delegators.push(delegator);
            }
        }
        Ok(situation)
    }

    /// The kinds of fact that tie the doctor to the patient.
    pub(crate) fn relationships(&self) -> BTreeSet<&'static str> {
        let mut kinds = self.care.kinds(&self.doctor);
        kinds.extend(self.will.names_doctor().then_some("consent"));
        let lent = (self.delegators.iter())
            .any(|it| !it.blocks_every_record() && !it.relationships().is_empty());
        kinds.extend(lent.then_some("delegation"));
        kinds
    }

    fn of_patient(about: &[Fact], parties: Parties, occasion: Occasion) -> Self {
        let (mut care, mut will) = (Care::default(), Will::default());
        for fact in about {
            care.add(fact, parties.doctor, &occasion);
            will.add(fact, parties.doctor, &occasion);
        }
        let (doctor, exceptions, delegators) = Default::default();
        Self { occasion, parties, doctor, care, will, exceptions, delegators }
    }

    fn add_doctor(
        &mut self,
        facts: &Snapshot<'_>,
        standing: &Standing,
        despite_leave: bool,
    ) -> Result<(), Error> {
        let Self { occasion, parties, doctor, care, .. } = self;
        let honoured = |fact: &Fact| occasion.honours(fact, parties.doctor);
        for (_, post) in
            standing.posts_despite_leave(despite_leave).filter(|(fact, _)| honoured(fact))
        {
            let hospes_store::Post { role, department, discipline, attributes, name, .. } =
                post.clone();
            if !name.is_empty() {
                doctor.name = name;
            }
            let post = Post { role, department, discipline, attributes, ..Post::default() };
            doctor.posts.insert(Post { own: true, ..post });
        }
        doctor.departments.extend(standing.posts_held().map(|(_, post)| post.department.clone()));
        for fact in standing.in_force().filter(|fact| honoured(fact)) {
            match &fact.detail {
                Detail::Right(it) if occasion.at_home() => drop(doctor.rights.insert(it.to)),
                Detail::TeamMember(it) if !occasion.voids(fact, standing) => {
                    care.join_team(&it.team)
                }
                _ => {}
            }
        }
        for fact in standing.all().iter().filter(|_| !doctor.posts.is_empty()) {
            if let Detail::Post(post) = &fact.detail
                && !doctor.users.contains(&post.user)
                && facts.holder_of_user(&post.user, occasion.now)? == parties.doctor
            {
                doctor.users.insert(post.user.clone());
            }
        }
        Ok(())
    }
}
