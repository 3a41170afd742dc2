//! Where care happens, and what a record takes from its encounter.

use std::rc::Rc;

use super::{Deriver, MAX_DEPTH};
use crate::Error;
use crate::fhir::cipher::Relation;
use crate::fhir::graph::Stored;
use crate::fhir::node::{
    Body, Encounter, Presence, Progress, Reference, ReferenceForm, Scale, Span,
};
use crate::fhir::security::Marks;
use crate::sensitivity::{Code, Finding, place_codes};

pub(super) const PLACES: [&str; 2] = ["Location", "Organization"];
pub(super) const ENCOUNTERS: [&str; 2] = ["Encounter", "EpisodeOfCare"];

/// A stay, the stays in its departments, and those in their wards.
const MAX_PARTS_DEPTH: usize = 2;

/// What passes from a place or an encounter to a record.
#[derive(Clone, Default)]
pub(super) struct Inherited {
    pub(super) labels: Marks,
    /// The sensitive specialties, which protect all but what every treating doctor must see.
    pub(super) specialties: Vec<Finding>,
}

/// A Location or an Organization, with all that it is part of.
#[derive(Clone, Default)]
pub(super) struct Site {
    pub(super) department: String,
    /// Known to be a ward or a department, and so not a whole hospital.
    pub(super) is_unit: bool,
    /// The place's own name, which the first release took as the department.
    pub(super) name: String,
    /// The names of what it is part of, nearest first, rooms aside.
    wholes: Vec<String>,
    pub(super) inherited: Inherited,
}

/// An Encounter, with all that it is part of.
#[derive(Default)]
pub(super) struct Visit {
    pub(super) inherited: Inherited,
    /// Where the patient was, and when.
    whereabouts: Vec<(Span, Site)>,
}

impl Inherited {
    pub(super) fn add(&mut self, other: &Self) {
        self.labels |= other.labels;
        self.specialties.extend_from_slice(&other.specialties);
    }
}

impl Visit {
    /// Where the patient may have been at a time. If the time does not tell, that is anywhere.
    pub(super) fn sites_at(&self, time: Span) -> impl Iterator<Item = &Site> {
        let then = self.stays_at(time);
        let stays = if then.is_empty() { self.whereabouts.iter().collect() } else { then };
        stays.into_iter().map(|(_, site)| site)
    }

    /// `None` if the patient may have been in any of several.
    pub(super) fn department_at(&self, time: Span) -> Option<&Site> {
        let mut stays = self.stays_at(time);
        let is_certain = !stays.is_empty() && time.start == time.end;
        if stays.is_empty() {
            stays = self.whereabouts.iter().collect();
        }
        stays.retain(|(_, site)| !site.department.is_empty());
        let wholes: Vec<_> = stays
            .iter()
            .flat_map(|(_, site)| site.wholes.iter().filter(|it| **it != site.department))
            .collect();
        stays.retain(|(_, site)| !wholes.contains(&&site.department));
        // A patient keeps their bed while they are in theatre, so the latest arrival counts.
        let rank = |(stay, _): &&(Span, Site)| stay.start.filter(|_| is_certain);
        let best = stays.iter().map(rank).max()?;
        let mut sites = stays.iter().filter(|it| rank(it) == best).map(|(_, site)| site);
        let first = sites.next()?;
        sites.all(|site| site.department == first.department).then_some(first)
    }

    fn stays_at(&self, time: Span) -> Vec<&(Span, Site)> {
        let was_there = |(stay, _): &&(Span, Site)| {
            stay.start.is_none_or(|start| Some(start) < time.end || Some(start) == time.start)
                && stay.end.is_none_or(|end| time.start < Some(end))
        };
        self.whereabouts.iter().filter(|_| time.start.is_some()).filter(was_there).collect()
    }
}

impl Deriver<'_> {
    pub(super) fn site(&mut self, reference: &Reference, scale: Scale) -> Result<Site, Error> {
        let Some(node) = self.graph.find_one(reference, &PLACES)? else {
            let inherited = self.missing_place(reference);
            let is_unit = scale == Scale::Unit;
            return Ok(Site {
                department: reference.display.clone(),
                is_unit,
                name: reference.display.clone(),
                wholes: Vec::new(),
                inherited,
            });
        };
        let mut site = Site::clone(&*self.site_of(&node)?);
        match scale {
            _ if site.is_unit => {}
            Scale::Unit => site.is_unit = true,
            Scale::PartOfUnit => {
                site.department = site.wholes.first().cloned().unwrap_or(site.department)
            }
            Scale::Unknown => {}
        }
        Ok(site)
    }

    pub(super) fn site_of(&mut self, node: &Rc<Stored>) -> Result<Rc<Site>, Error> {
        self.remembered(|it| &mut it.sites, Self::survey_site, node)
    }

    pub(super) fn visit(&mut self, node: &Rc<Stored>) -> Result<Rc<Visit>, Error> {
        self.remembered(|it| &mut it.visits, Self::survey_visit, node)
    }

    pub(super) fn survey_site(&mut self, node: &Rc<Stored>) -> Result<Site, Error> {
        let (mut inherited, mut chain, mut next) =
            (Inherited::default(), Vec::new(), Some(node.clone()));
        while let Some(node) = next.take() {
            let Body::Place(place) = &node.body else { break };
            inherited.add(&self.inherited_from(&node, &place.codes));
            if let Some(manager) = self.graph.find_one(&place.manager, &["Organization"])?
                && let Body::Place(organization) = &manager.body
            {
                inherited.add(&self.inherited_from(&manager, &organization.codes));
            }
            chain.push((place.scale, place.name.clone()));
            next =
                self.graph.find_one(&place.part_of, &PLACES)?.filter(|_| chain.len() < MAX_DEPTH);
            if next.is_none() && !place.part_of.is_absent() {
                inherited.add(&self.missing_place(&place.part_of));
                chain.push((Scale::Unknown, place.part_of.display.clone()));
            }
        }
        let is_whole =
            |(scale, name): &&(Scale, String)| *scale != Scale::PartOfUnit && !name.is_empty();
        let unit = chain.iter().find(|(scale, _)| *scale == Scale::Unit);
        let is_part = chain.first().is_some_and(|(scale, _)| *scale == Scale::PartOfUnit);
        let department = unit.or(chain.iter().find(is_whole).filter(|_| is_part)).or(chain.first());
        Ok(Site {
            department: department.map(|(_, name)| name.clone()).unwrap_or_default(),
            is_unit: unit.is_some(),
            name: chain.first().map(|(_, name)| name.clone()).unwrap_or_default(),
            wholes: chain.iter().skip(1).filter(is_whole).map(|(_, name)| name.clone()).collect(),
            inherited,
        })
    }

    pub(super) fn survey_visit(&mut self, node: &Rc<Stored>) -> Result<Visit, Error> {
        let (mut visit, mut next) = (Visit::default(), Some(node.clone()));
        let mut providers = Vec::new();
        let mut happened = true;
        for depth in 0..MAX_DEPTH {
            let Some(node) = next.take() else { break };
            let Body::Encounter(encounter) = &node.body else { break };
            visit.inherited.add(&self.inherited_from(&node, &encounter.codes));
            for reference in encounter.episodes.iter().filter(|it| it.key.is_some()) {
                let episode = self.graph.find_one(reference, &["EpisodeOfCare"])?;
                match episode.as_ref().map(|it| (it, &it.body)) {
                    Some((node, Body::Encounter(it))) => {
                        visit.inherited.add(&self.inherited_from(node, &it.codes));
                        visit.inherited.add(&self.site(&it.provider, Scale::Unknown)?.inherited);
                    }
                    _ => visit.inherited.labels |= Marks::UNRESOLVED,
                }
            }
            let provider = self.site(&encounter.provider, Scale::Unknown)?;
            visit.inherited.add(&provider.inherited);
            providers.extend((!provider.department.is_empty()).then_some(provider));
            happened &= encounter.progress != Progress::DidNotHappen;
            if visit.whereabouts.is_empty() {
                // Another part of the whole says nothing about this one.
                visit.whereabouts =
                    self.whereabouts(&node, if depth == 0 { MAX_PARTS_DEPTH } else { 0 })?;
            }
            next = self.graph.find_one(&encounter.part_of, &["Encounter"])?;
            visit.inherited.labels.unresolved |= next.is_none() && encounter.part_of.key.is_some();
        }
        visit.inherited.labels.unresolved |= next.is_some();
        if visit.whereabouts.is_empty() {
            visit.whereabouts.extend(providers.into_iter().take(1).map(|it| (Span::default(), it)));
        }
        // It still protects, but gives no department a claim.
        if !happened || !node.gives_rights() {
            visit.whereabouts.iter_mut().for_each(|(_, site)| site.department.clear());
        }
        Ok(visit)
    }

    /// An encounter's locations. One that has none may leave them to its parts, as a stay in a
    /// hospital does to the stays in its departments.
    fn whereabouts(&mut self, node: &Stored, depth: usize) -> Result<Vec<(Span, Site)>, Error> {
        let (Body::Encounter(encounter), mut stays) = (&node.body, Vec::new()) else {
            return Ok(Vec::new());
        };
        for at in encounter.locations.iter().filter(|at| at.happened()) {
            stays
                .push((encounter.stay(at).unwrap_or_default(), self.site(&at.location, at.scale)?));
        }
        if !stays.is_empty() || depth == 0 {
            return Ok(stays);
        }
        for inner in self.graph.related(Relation::IsWithin, node)? {
            let Body::Encounter(part) = &inner.body else { continue };
            let is_its_part = self
                .graph
                .find_one(&part.part_of, &["Encounter"])?
                .is_some_and(|it| it.key == node.key);
            let is_same_patient =
                self.patient(&part.subject)?.is_same_as(&self.patient(&encounter.subject)?);
            if !is_its_part || !is_same_patient || part.progress == Progress::DidNotHappen {
                continue;
            }
            let (provider, mut its) =
                (self.site(&part.provider, Scale::Unknown)?, self.whereabouts(&inner, depth - 1)?);
            let mut inherited = self.inherited_from(&inner, &part.codes);
            inherited.add(&provider.inherited);
            its.push((
                part.part(part.period).unwrap_or_default(),
                if its.is_empty() { provider } else { Site::default() },
            ));
            for (period, mut site) in its {
                site.inherited.add(&inherited);
                if !inner.gives_rights() {
                    site.department.clear();
                }
                stays.push((period, site));
            }
        }
        Ok(stays)
    }

    fn inherited_from(&self, node: &Stored, codes: &[Code]) -> Inherited {
        let specialties = self.rules.judge_place(codes).into_iter().collect();
        Inherited { labels: node.own_marks(), specialties }
    }

    /// A place that is named, with or without an identifier, needs no resource. Any other may yet come.
    fn missing_place(&self, reference: &Reference) -> Inherited {
        let mut codes = place_codes(&serde_json::json!({ "name": reference.display }));
        codes.extend_from_slice(&reference.codes);
        let is_named = reference.form == ReferenceForm::Logical && !reference.display.is_empty();
        Inherited {
            labels: Marks { unresolved: reference.key.is_some() && !is_named, ..Marks::default() },
            specialties: self.rules.judge_place(&codes).into_iter().collect(),
        }
    }
}

impl Encounter {
    /// The patient's time at a location. `None` if nothing says when it began.
    pub(super) fn stay(&self, at: &Presence) -> Option<Span> {
        let start = at.period.start.or(self.period.start)?;
        let is_over = at.progress == Some(Progress::Over);
        // One with no status ends when the patient moves for good, and not for a spell in theatre.
        let ends_it = |next: &&Presence| {
            is_over
                || (at.progress.is_none()
                    && (next.period.end.is_none() || next.period.end == self.period.end))
        };
        let later = self.locations.iter().filter(|it| it.happened()).filter(ends_it);
        let moved_on = later.filter_map(|it| it.period.start).filter(|&next| next > start).min();
        let left = Span { start: Some(start), end: at.period.end.or(moved_on) };
        let stay = self.part(left)?;
        Some(Span { end: stay.end.or(is_over.then_some(start)), ..stay })
    }

    /// A location's or participant's period, which falls back on the encounter's.
    pub(super) fn part(&self, period: Span) -> Option<Span> {
        let start = period.start.or(self.period.start)?;
        // What is over must not open records for ever, merely because nobody wrote down when it ended.
        let unstated = (self.progress != Progress::UnderWay).then_some(start);
        Some(Span { start: Some(start), end: period.end.or(self.period.end).or(unstated) })
    }
}
