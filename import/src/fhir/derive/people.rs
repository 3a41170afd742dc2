//! Who a Patient or Practitioner is, when several resources may stand for one person.

use std::collections::{BTreeMap, HashSet};
use std::rc::Rc;

use hospes_store::{NumberClaim, Person};

use super::Deriver;
use crate::Error;
use crate::fhir::cipher::Relation;
use crate::fhir::graph::Stored;
use crate::fhir::node::{Body, LinkType, Reference, ReferenceForm};
use crate::fhir::security::Marks;

/// One resource's view of a person.
pub(super) struct Someone {
    /// The identity under which its rows are stored. Absent if its only number may be another's.
    pub(super) main: Option<Person>,
    /// Its number, if that is surely its own.
    number: Option<Person>,
    /// Every resource of this person, itself among them, in order of their stored ids.
    pub(super) resources: Vec<Rc<Stored>>,
    /// Those of all of them.
    pub(super) marks: Marks,
}

/// What a reference to a person comes to.
#[derive(Default)]
pub(super) struct Found {
    /// Absent if it does not resolve, or is ambiguous.
    pub(super) person: Option<Person>,
    /// Everyone whom it may mean, for a denial.
    pub(super) candidates: Vec<Person>,
    pub(super) resources: Vec<Rc<Stored>>,
    pub(super) marks: Marks,
}

/// How a node's identities join one another and the person's other ones.
#[derive(Default)]
pub(in crate::fhir) struct Links {
    pub(in crate::fhir) claim: Option<NumberClaim>,
    pub(in crate::fhir) tie: Option<(Person, Person)>,
    pub(in crate::fhir) merges: Vec<(Person, Person)>,
    pub(in crate::fhir) survivor_is_global: bool,
}

impl Deriver<'_> {
    pub(in crate::fhir) fn links(&mut self, node: &Rc<Stored>) -> Result<Links, Error> {
        let Some(individual) = node.individual() else { return Ok(Links::default()) };
        let someone = self.survey_person(node)?;
        let claim = individual.number.clone().filter(|_| self.own_number(node).is_some());
        let is_main = individual.global.is_none();
        let claim = claim.map(|(number, system)| NumberClaim { number, system, is_main });
        let Some(main) = someone.main.filter(|_| node.resource_type == "Patient") else {
            return Ok(Links { claim, ..Links::default() });
        };
        // A number has one tie, so of the resources that share it the first with a global ID makes it.
        let has_number = |other: &&Rc<Stored>| self.own_number(other) == someone.number;
        let mut sharing = someone.resources.iter().filter(has_number);
        let first = sharing.find(|other| has_global_id(other));
        let tie = someone
            .number
            .zip(individual.global)
            .filter(|_| first.is_some_and(|it| it.key == node.key));
        let merges = [individual.by_id.zip(Some(main)), Some(main).zip(self.survivor(&someone)?)];
        let merges = merges.into_iter().flatten().filter(|(from, into)| from != into).collect();
        let survivor_is_global = someone.resources.iter().any(|it| has_global_id(it));
        Ok(Links { claim, tie, merges, survivor_is_global })
    }

    pub(super) fn patient(&mut self, reference: &Reference) -> Result<Found, Error> {
        let nodes = self.graph.find(reference, &["Patient"])?;
        self.found(reference, &nodes)
    }

    /// It may be named through a PractitionerRole.
    pub(super) fn practitioner(&mut self, reference: &Reference) -> Result<Found, Error> {
        let mut nodes = self.graph.find(reference, &["Practitioner"])?;
        let mut reference = reference.clone();
        if nodes.is_empty() {
            let roles = self.graph.find(&reference, &["PractitionerRole"])?;
            for role in &roles {
                if let Body::Role(role) = &role.body {
                    nodes.extend(self.graph.find(&role.practitioner, &["Practitioner"])?);
                    reference = role.practitioner.clone();
                }
            }
            if roles.len() > 1 {
                return Ok(Found { person: None, ..self.found(&reference, &nodes)? });
            }
        }
        self.found(&reference, &nodes)
    }

    pub(super) fn someone(&mut self, node: &Rc<Stored>) -> Result<Rc<Someone>, Error> {
        self.remembered(|it| &mut it.people, Self::survey_person, node)
    }

    fn found(&mut self, reference: &Reference, nodes: &[Rc<Stored>]) -> Result<Found, Error> {
        // An identifier is enough, though a search for it says that a resource is still to come.
        let is_awaited = nodes.is_empty() && reference.form != ReferenceForm::Logical;
        let marks = if is_awaited { Marks::UNRESOLVED } else { Marks::default() };
        let mut found = Found { marks, ..Found::default() };
        found.person = reference.person.filter(|_| nodes.is_empty());
        found.candidates.extend(found.person);
        for node in nodes {
            let someone = self.someone(node)?;
            if found.resources.is_empty() {
                let is_its =
                    |other: &Rc<Stored>| someone.resources.iter().any(|it| it.key == other.key);
                found.person = someone.main.filter(|_| nodes.iter().all(is_its));
            }
            let number = node.individual().and_then(|it| Some(it.number.as_ref()?.0));
            found.candidates.extend(someone.main.or(number));
            found.resources.extend(someone.resources.iter().cloned());
            found.marks |= someone.marks;
        }
        Ok(found)
    }

    fn survey_person(&mut self, node: &Rc<Stored>) -> Result<Someone, Error> {
        let resources = self.same_person(node)?;
        let mut marks = Marks::default();
        for resource in &resources {
            marks |= resource.own_marks();
            // The resource that is missing may have any label, unless this one has replaced it.
            for (link_type, other) in resource.individual().iter().flat_map(|it| &it.links) {
                let is_awaited = *link_type != LinkType::Replaces
                    && other.key.is_some()
                    && other.form != ReferenceForm::Logical;
                marks.unresolved |= is_awaited && self.graph.find(other, &["Patient"])?.is_empty();
            }
        }
        let (main, number) = self.main_and_number(node, &resources)?;
        Ok(Someone { main, number, resources, marks })
    }

    fn main_and_number(
        &mut self,
        node: &Stored,
        same_person: &[Rc<Stored>],
    ) -> Result<(Option<Person>, Option<Person>), Error> {
        let is_another = |other: &Rc<Stored>| same_person.iter().all(|it| it.key != other.key);
        let is_shared = self.holders_of_number(node)?.iter().any(is_another);
        let number = self.own_number(node).filter(|_| !is_shared);
        let main = node
            .individual()
            .and_then(|it| it.global.or(number).or(it.by_id.filter(|_| it.number.is_none())));
        Ok((main, number))
    }

    fn holders_of_number(&mut self, node: &Stored) -> Result<Vec<Rc<Stored>>, Error> {
        let alias = self.own_number(node).map(|number| self.graph.cipher.person(number));
        let mut holders = self.graph.with_aliases(alias.as_slice())?;
        holders.retain(|it| self.own_number(it).is_some());
        Ok(holders)
    }

    /// Those that a link joins, from either end, and those that have the same global ID. So do
    /// those with one number of one system, if none of them has anything else to be known by.
    fn same_person(&mut self, node: &Rc<Stored>) -> Result<Vec<Rc<Stored>>, Error> {
        let (mut found, mut waiting) = (BTreeMap::new(), vec![node.clone()]);
        let mut followed = HashSet::new();
        while let Some(next) = waiting.pop() {
            let Some(individual) = next.individual() else { continue };
            if found.insert(next.id.clone(), next.clone()).is_some() {
                continue;
            }
            match (individual.global, &individual.number) {
                (Some(global), _) if followed.insert(global) => {
                    waiting.extend(self.graph.with_aliases(&[self.graph.cipher.person(global)])?);
                }
                (None, Some((number, system)))
                    if !system.is_empty() && followed.insert(*number) =>
                {
                    let is_twin = |other: &Rc<Stored>| {
                        !has_global_id(other)
                            && other.individual().is_some_and(|it| it.number == individual.number)
                    };
                    let holders = self.holders_of_number(&next)?;
                    waiting.extend(
                        holders.iter().all(is_twin).then_some(holders).into_iter().flatten(),
                    );
                }
                _ => {}
            }
            if next.resource_type == "Patient" {
                waiting.extend(self.link_targets(&next)?.into_iter().map(|(_, other)| other));
                for other in self.graph.related(Relation::LinksTo, &next)? {
                    if self.link_targets(&other)?.iter().any(|(_, target)| target.key == next.key) {
                        waiting.push(other);
                    }
                }
            }
        }
        Ok(found.into_values().collect())
    }

    /// An ambiguous link joins no one.
    fn link_targets(&mut self, node: &Stored) -> Result<Vec<(LinkType, Rc<Stored>)>, Error> {
        let mut targets = Vec::new();
        for (link_type, other) in node.individual().iter().flat_map(|it| &it.links) {
            let mut found = self.graph.find(other, &["Patient"])?;
            found.retain(|it| it.key != node.key);
            targets.extend(found.pop().filter(|_| found.is_empty()).map(|it| (*link_type, it)));
        }
        Ok(targets)
    }

    /// The identity by which peers are asked: one that they can know, and that nothing replaced.
    fn survivor(&mut self, someone: &Someone) -> Result<Option<Person>, Error> {
        let mut replaced = Vec::new();
        for resource in &someone.resources {
            for (link_type, other) in self.link_targets(resource)? {
                match link_type {
                    LinkType::ReplacedBy => replaced.push(resource.key),
                    LinkType::Replaces => replaced.push(other.key),
                    LinkType::SeeAlso => {}
                }
            }
        }
        let mut ranked = Vec::new();
        for resource in &someone.resources {
            let (Some(individual), Some(main)) =
                (resource.individual(), self.main_and_number(resource, &someone.resources)?.0)
            else {
                continue;
            };
            let rank = (
                individual.global.is_none(),
                replaced.contains(&resource.key),
                individual.inactive,
            );
            ranked.push((rank, main));
        }
        Ok(ranked.into_iter().min_by_key(|&(rank, _)| rank).map(|(_, main)| main))
    }

    /// A number that was read under other settings may be of another system.
    fn own_number(&self, node: &Stored) -> Option<Person> {
        let (number, system) = node.individual()?.number.as_ref()?;
        let own_system = self.settings.fhir.number_system(&node.resource_type);
        own_system.is_none_or(|own| own == system).then_some(*number)
    }
}

impl Found {
    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        (self.person.is_some() && self.person == other.person)
            || self.resources.iter().any(|one| other.resources.iter().any(|it| it.key == one.key))
    }
}

pub(super) fn has_global_id(node: &Stored) -> bool {
    node.individual().is_some_and(|it| it.global.is_some())
}
