//! Where care happens, and what a record takes from its encounter.

use std::rc::Rc;

use super::{Deriver, MAX_DEPTH};
use crate::Error;
use crate::fhir::graph::Stored;
use crate::fhir::node::{Body, Encounter, Presence, Progress, Reference, Scale, Span};
use crate::fhir::security::Marks;
use crate::sensitivity::{Code, Finding, place_codes};

pub(super) const PLACES: [&str; 2] = ["Location", "Organization"];
pub(super) const ENCOUNTERS: [&str; 2] = ["Encounter", "EpisodeOfCare"];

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
    /// What the department is if an encounter calls this place a bed or a room.
    holder: Option<String>,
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
        // A ward counts before its building. A patient keeps their bed while they are in theatre,
        // so at an instant the latest arrival counts.
        let rank = |(stay, site): &&(Span, Site)| (site.is_unit, stay.start.filter(|_| is_certain));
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
                holder: None,
                inherited,
            });
        };
        let mut site = Site::clone(&*self.site_of(&node)?);
        match scale {
            _ if site.is_unit => {}
            Scale::Unit => site.is_unit = true,
            Scale::PartOfUnit => site.department = site.holder.take().unwrap_or(site.department),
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
            chain.push((place.scale, place.name.clone()));
            next =
                self.graph.find_one(&place.part_of, &PLACES)?.filter(|_| chain.len() < MAX_DEPTH);
            if next.is_none() && !place.part_of.is_absent() {
                inherited.add(&self.missing_place(&place.part_of));
                chain.push((Scale::Unknown, place.part_of.display.clone()));
            }
        }
        let whole = |from| {
            let mut above = chain.iter().skip(from);
            above.find(|(scale, name)| *scale != Scale::PartOfUnit && !name.is_empty())
        };
        let unit = chain.iter().find(|(scale, _)| *scale == Scale::Unit);
        let is_part = chain.first().is_some_and(|(scale, _)| *scale == Scale::PartOfUnit);
        let department = unit.or(whole(0).filter(|_| is_part)).or(chain.first());
        Ok(Site {
            department: department.map(|(_, name)| name.clone()).unwrap_or_default(),
            is_unit: unit.is_some(),
            holder: whole(1).map(|(_, name)| name.clone()),
            inherited,
        })
    }

    pub(super) fn survey_visit(&mut self, node: &Rc<Stored>) -> Result<Visit, Error> {
        let (mut visit, mut next) = (Visit::default(), Some(node.clone()));
        let mut providers = Vec::new();
        let mut happened = true;
        for _ in 0..MAX_DEPTH {
            let Some(node) = next.take() else { break };
            let Body::Encounter(encounter) = &node.body else { break };
            visit.inherited.add(&self.inherited_from(&node, &encounter.codes));
            for reference in encounter.episodes.iter().filter(|it| it.key.is_some()) {
                let episode = self.graph.find_one(reference, &["EpisodeOfCare"])?;
                match episode.as_ref().map(|it| (it, &it.body)) {
                    Some((node, Body::Encounter(it))) => {
                        visit.inherited.add(&self.inherited_from(node, &it.codes))
                    }
                    _ => visit.inherited.labels |= Marks::UNRESOLVED,
                }
            }
            let provider = self.site(&encounter.provider, Scale::Unknown)?;
            visit.inherited.add(&provider.inherited);
            providers.extend((!provider.department.is_empty()).then_some(provider));
            happened &= encounter.progress != Progress::DidNotHappen;
            if visit.whereabouts.is_empty() {
                for at in
                    encounter.locations.iter().filter(|at| at.progress != Progress::DidNotHappen)
                {
                    let stay = encounter.stay(at).unwrap_or_default();
                    visit.whereabouts.push((stay, self.site(&at.location, at.scale)?));
                }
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

    fn inherited_from(&self, node: &Stored, codes: &[Code]) -> Inherited {
        let specialties = self.rules.judge_place(codes).into_iter().collect();
        Inherited { labels: node.own_marks(), specialties }
    }

    /// A place that has only a name is all there. One that has an address may yet come.
    fn missing_place(&self, reference: &Reference) -> Inherited {
        let codes = place_codes(&serde_json::json!({ "name": reference.display }));
        Inherited {
            labels: Marks { unresolved: reference.key.is_some(), ..Marks::default() },
            specialties: self.rules.judge_place(&codes).into_iter().collect(),
        }
    }
}

impl Encounter {
    /// The patient's time at a location. `None` if nothing says when it began.
    pub(super) fn stay(&self, at: &Presence) -> Option<Span> {
        let start = at.period.start.or(self.period.start)?;
        let is_over = at.progress == Progress::Over;
        let later = self.locations.iter().filter(|it| it.progress != Progress::DidNotHappen);
        let moved_on =
            later.filter_map(|it| it.period.start).filter(|&next| is_over && next > start).min();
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
