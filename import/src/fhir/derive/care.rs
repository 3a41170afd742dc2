//! The posts, stays, treatments and teams that give access. What is not certain gives none.

use std::rc::Rc;

use hospes_store::{Detail, Fact, Person, Post, Stay, Treatment};

use super::places::Site;
use super::{Derived, Deriver, fact};
use crate::fhir::graph::Stored;
use crate::fhir::node::{
    Body, Encounter, Participant, Progress, Reference, Role, Scale, Span, Team,
};
use crate::{Error, Gap};

pub(super) const STAFF: [&str; 2] = ["Practitioner", "PractitionerRole"];

impl Deriver<'_> {
    pub(super) fn posts(&mut self, node: &Stored, role: &Role) -> Result<Derived, Error> {
        let mut derived = Derived::default();
        let found = self.practitioner(&role.practitioner)?;
        let Some(practitioner) = found.person else {
            // Without a practitioner it is a vacancy.
            derived.gap = role.practitioner.key.map(|_| Gap::Right);
            return Ok(derived);
        };
        let named = self.graph.find(&role.practitioner, &["Practitioner"])?;
        let is_working =
            |it: &&Rc<Stored>| it.gives_rights() && it.individual().is_some_and(|it| !it.inactive);
        let working = named.iter().find(is_working);
        let individual = working.or(named.first()).and_then(|it| it.individual());
        let in_force =
            !role.inactive && node.gives_rights() && (working.is_some() || named.is_empty());
        for (department, in_force) in
            self.sites_of(role)?.into_iter().flat_map(|it| it.departments(in_force))
        {
            let post = Post {
                role: role.role.clone(),
                user: individual.map(|it| it.email.clone()).unwrap_or_default(),
                name: individual.map(|it| it.name.clone()).unwrap_or_default(),
                department,
                discipline: role.discipline.clone(),
                attributes: Vec::new(),
            };
            let post = fact((None, Some(practitioner)), role.period, Detail::Post(post));
            derived.add(in_force, self.with_via(post));
        }
        Ok(derived.unless_understood(node))
    }

    pub(super) fn sites_of(&mut self, role: &Role) -> Result<Vec<Site>, Error> {
        let places = match role.locations.as_slice() {
            [] => std::slice::from_ref(&role.organization),
            locations => locations,
        };
        places.iter().map(|place| self.site(place, Scale::Unknown)).collect()
    }

    pub(super) fn stays_and_treatments(
        &mut self,
        node: &Stored,
        encounter: &Encounter,
    ) -> Result<Derived, Error> {
        let mut derived = Derived::default();
        let happened = encounter.progress != Progress::DidNotHappen;
        let Some(patient) = self.patient_for(&encounter.subject, &mut derived)? else {
            return Ok(Derived { gap: derived.gap.filter(|_| happened), ..derived });
        };
        let in_force = happened && node.gives_rights();
        let mut stays = Vec::new();
        for at in &encounter.locations {
            stays.push((at.happened(), encounter.stay(at), self.site(&at.location, at.scale)?));
        }
        if stays.iter().all(|(was_there, ..)| !was_there) {
            let period = encounter.part(encounter.period);
            stays.push((true, period, self.site(&encounter.provider, Scale::Unknown)?));
        }
        for (was_there, period, site) in stays {
            let Some(period) = period.filter(|_| !site.department.is_empty()) else { continue };
            for (department, in_force) in site.departments(in_force && was_there) {
                let stay = Detail::Stay(Stay { department });
                derived.add(in_force, fact((Some(patient), None), period, stay));
            }
        }
        for participant in encounter.participants.iter().filter(|it| !it.is_unclear) {
            let practitioner = self.practitioner_for(&participant.who, &mut derived)?;
            if let Some((practitioner, period)) =
                practitioner.zip(encounter.part(participant.period))
            {
                let capacity = if participant.supervises { "supervisor" } else { "executing" };
                let (treatment, department) = (node.id.clone(), String::new());
                let detail = Detail::Treatment(Treatment {
                    treatment,
                    department,
                    capacity: capacity.into(),
                });
                let treatment = fact((Some(patient), Some(practitioner)), period, detail);
                derived.add(in_force, self.with_via(treatment));
            }
        }
        derived.gap.take_if(|_| !happened);
        Ok(derived.unless_understood(node))
    }

    pub(super) fn team(&mut self, node: &Stored, team: &Team) -> Result<Derived, Error> {
        let mut derived = Derived::default();
        if !team.active || !node.gives_rights() {
            return Ok(derived.unless_understood(node));
        }
        let Some(patient) = self.patient_for(&team.subject, &mut derived)? else {
            return Ok(derived);
        };
        let name = || hospes_store::Team { team: node.id.to_lowercase(), domain: String::new() };
        derived.facts.push(fact((Some(patient), None), team.period, Detail::TeamPatient(name())));
        for Participant { who, period, .. } in
            self.members(team)?.into_iter().filter(|it| !it.is_unclear)
        {
            if let Some(practitioner) = self.practitioner_for(&who, &mut derived)? {
                derived.facts.push(fact(
                    (None, Some(practitioner)),
                    period,
                    Detail::TeamMember(name()),
                ));
            }
        }
        Ok(derived)
    }

    /// With those of the teams that are members of it.
    pub(super) fn members(&mut self, team: &Team) -> Result<Vec<Participant>, Error> {
        let of = |team: &Team, period: Span, is_unclear: bool| {
            let member = |it: &Participant| {
                let period = it.period.within(team.period).within(period);
                Participant {
                    period,
                    is_unclear: is_unclear || it.is_unclear || period.is_empty(),
                    ..it.clone()
                }
            };
            team.members.iter().map(member).collect::<Vec<_>>()
        };
        let (mut waiting, mut members, mut seen) =
            (of(team, Span::default(), false), Vec::new(), Vec::new());
        while let Some(member) = waiting.pop() {
            let Some(node) = self.graph.find_one(&member.who, &["CareTeam"])? else {
                members.push(member);
                continue;
            };
            if let Body::Team(inner) = &node.body
                && !seen.contains(&node.key)
            {
                seen.push(node.key);
                let is_unclear = member.is_unclear || !inner.active || !node.gives_rights();
                waiting.extend(of(inner, member.period, is_unclear));
            }
        }
        Ok(members)
    }

    fn patient_for(
        &mut self,
        subject: &Reference,
        derived: &mut Derived,
    ) -> Result<Option<Person>, Error> {
        let patient = self.patient(subject)?.person;
        if patient.is_none() && subject.key.is_some() && subject.may_be(&["Patient"]) {
            derived.gap = Some(Gap::Right);
        }
        Ok(patient)
    }

    fn practitioner_for(
        &mut self,
        who: &Reference,
        derived: &mut Derived,
    ) -> Result<Option<Person>, Error> {
        let practitioner = self.practitioner(who)?.person;
        if practitioner.is_none() && who.may_be(&STAFF) {
            derived.gap = Some(Gap::Right);
        }
        Ok(practitioner)
    }

    fn with_via(&self, fact: Fact) -> Fact {
        Fact { via: self.settings.fhir.via.clone(), ..fact }
    }
}

impl Site {
    /// Its department, and the name under which the first release would have left a row.
    fn departments(self, in_force: bool) -> impl Iterator<Item = (String, bool)> {
        let former = (self.name != self.department).then_some((self.name, false));
        [(self.department, in_force)].into_iter().chain(former)
    }
}

impl Derived {
    fn unless_understood(self, node: &Stored) -> Self {
        Self { gap: self.gap.or((!node.gives_rights()).then_some(Gap::Right)), ..self }
    }
}
