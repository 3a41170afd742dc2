//! Whose a record is, what protects it, and what it says.

use std::rc::Rc;

use hospes_store::Person;

use super::people::Found;
use super::places::{ENCOUNTERS, Inherited};
use super::{Derived, Deriver};
use crate::fhir::cipher::Key;
use crate::fhir::content::{Draft, Names, Referent, Rendered};
use crate::fhir::graph::Stored;
use crate::fhir::node::{Body, Record, Reference};
use crate::fhir::security::{Domain, Marks};
use crate::sensitivity::{Code, Finding};
use crate::{Error, Gap};

/// The types that are written into a record, so that what protects them protects it.
const INCLUDED: [&str; 2] = ["Medication", "Binary"];

/// A record, ready to be stored.
pub(in crate::fhir) struct Written {
    pub(in crate::fhir) patient: Person,
    pub(in crate::fhir) domain: Domain,
    pub(in crate::fhir) treatment: String,
    pub(in crate::fhir) department: String,
    pub(in crate::fhir) rendered: Rendered,
    /// The drafts that have lost names, to be kept that way.
    pub(in crate::fhir) redacted: Vec<(Key, Vec<u8>)>,
}

pub(in crate::fhir) struct Judged {
    pub(super) patient: Found,
    /// Those of labels alone.
    pub(in crate::fhir) labels: Marks,
    /// What the rules found in its own codes, and in its place's.
    pub(in crate::fhir) by_content: Option<Finding>,
    pub(in crate::fhir) by_place: Vec<Finding>,
    /// With those of what it includes.
    pub(super) codes: Vec<Code>,
    treatment: String,
    department: Option<(String, bool)>,
}

/// What a reference in a record's content leads to.
enum Linked {
    Record(Rc<Stored>),
    Included(Rc<Stored>, Draft),
    Other,
    Unresolved,
}

impl Judged {
    pub(in crate::fhir) fn marks(&self) -> Marks {
        let mut marks = self.labels;
        self.by_content.iter().chain(&self.by_place).for_each(|it| marks |= Marks::of_finding(it));
        marks
    }
}

impl Deriver<'_> {
    pub(super) fn record(&mut self, node: &Stored, record: &Record) -> Result<Derived, Error> {
        let Some(judged) = self.judge(node, record)? else { return Ok(Derived::default()) };
        let Some(patient) = judged.patient.person else {
            return Ok(Derived { gap: Some(Gap::Patient), ..Derived::default() });
        };
        let (marks, mut redacted) = (judged.marks(), Vec::new());
        let rendered = self.render(node, record, &judged.patient, &mut redacted)?;
        // A department's physicians read its records in any domain, and a place may be a whole hospital.
        let domain = marks.domain();
        let department =
            judged.department.filter(|&(_, is_unit)| is_unit || domain == Domain::Somatic);
        let (treatment, department) = (judged.treatment, department.unwrap_or_default().0);
        Ok(Derived {
            record: Some(Written { patient, domain, treatment, department, rendered, redacted }),
            gap: marks.unresolved.then_some(Gap::Context),
            ..Derived::default()
        })
    }

    /// `None` if the resource gives no record.
    pub(in crate::fhir) fn judge(
        &mut self,
        node: &Stored,
        record: &Record,
    ) -> Result<Option<Judged>, Error> {
        let Some(subject) = record.subject.as_ref().filter(|_| !record.in_error) else {
            return Ok(None);
        };
        let patient = self.patient(subject)?;
        let mut inherited = Inherited { labels: node.own_marks(), ..Inherited::default() };
        inherited.labels |= patient.marks;

        let (mut treatment, mut department) = (None, None);
        for reference in &record.encounters {
            let found = self.graph.find(reference, &ENCOUNTERS)?;
            inherited.labels.unresolved |= found.len() != 1;
            for encounter in &found {
                let visit = self.visit(encounter)?;
                inherited.add(&visit.inherited);
                visit.sites_at(record.time).for_each(|site| inherited.add(&site.inherited));
                if treatment.is_none() && found.len() == 1 && self.is_about(encounter, &patient)? {
                    treatment = Some(encounter.id.clone());
                    department = visit
                        .department_at(record.time)
                        .map(|it| (it.department.clone(), it.is_unit));
                }
            }
        }

        let mut codes = record.codes.clone();
        for link in record.links.iter().filter(|link| link.may_be(&INCLUDED)) {
            let found = self.graph.find(link, &INCLUDED)?;
            inherited.labels.unresolved |= found.len() != 1 && !link.resource_type.is_empty();
            for included in &found {
                inherited.labels |= included.own_marks();
                if let Body::Included { codes: its, .. } = &included.body {
                    codes.extend_from_slice(its);
                }
            }
        }
        let is_open = self.rules.is_always_open(&node.resource_type, &codes);
        Ok(Some(Judged {
            patient,
            labels: inherited.labels,
            by_content: self.rules.judge(&codes).filter(|_| !is_open),
            by_place: if is_open { Vec::new() } else { inherited.specialties },
            codes,
            treatment: treatment.unwrap_or_default(),
            department,
        }))
    }

    /// A newborn's record may name its mother's encounter, whose doctors do not treat the child.
    fn is_about(&mut self, encounter: &Stored, patient: &Found) -> Result<bool, Error> {
        let Body::Encounter(encounter) = &encounter.body else { return Ok(false) };
        // The encounter notes this dependency, and passes on a change.
        let looked_up = std::mem::take(&mut self.graph.looked_up);
        let subject = self.patient(&encounter.subject)?;
        self.graph.looked_up = looked_up;
        Ok(subject.person.is_none() || subject.is_same_as(patient))
    }

    fn render(
        &mut self,
        node: &Stored,
        record: &Record,
        patient: &Found,
        redacted: &mut Vec<(Key, Vec<u8>)>,
    ) -> Result<Rendered, Error> {
        let mut people = patient.resources.clone();
        let links = record.links.iter().map(|link| self.follow(link, &mut people));
        let mut links: Vec<_> = links.collect::<Result<_, _>>()?;
        people.sort_by_key(|it| it.key);
        people.dedup_by_key(|it| it.key);
        let names = people.iter().filter_map(|it| Some(&it.individual()?.names));
        let names: Vec<&Names> = names.chain([&record.names]).collect();

        let mut redact = |holder: &Stored, draft: &mut Draft| {
            let before = draft.clone();
            draft.remove_names(&names, &|text| self.graph.cipher.text(text.as_bytes()).0);
            // Many patients share a Medication, and one's name may be a word of another's.
            if *draft != before && holder.resource_type != "Medication" {
                redacted.push((holder.key, draft.to_bytes()));
            }
        };
        let mut draft = self.graph.draft(node.key)?;
        redact(node, &mut draft);
        for link in &mut links {
            if let Linked::Included(holder, draft) = link {
                redact(holder, draft);
            }
        }
        let referent = |number: u32| match links.get(number as usize) {
            Some(Linked::Record(it)) => {
                Referent::Record { resource_type: &it.resource_type, id: &it.id }
            }
            Some(Linked::Included(_, draft)) => Referent::Included(draft),
            Some(Linked::Other) => Referent::Other,
            Some(Linked::Unresolved) | None => Referent::Unresolved,
        };
        Ok(draft.render(&node.id, &referent, &self.settings.calendar))
    }

    /// Adds whom the reference names to `people`.
    fn follow(&mut self, link: &Reference, people: &mut Vec<Rc<Stored>>) -> Result<Linked, Error> {
        let found = self.graph.find(link, &[])?;
        for node in &found {
            match &node.body {
                Body::Individual(_) => people.push(node.clone()),
                Body::Role(role) => {
                    people.extend(self.graph.find(&role.practitioner, &["Practitioner"])?)
                }
                _ => {}
            }
        }
        let [node] = found.as_slice() else { return Ok(Linked::Unresolved) };
        Ok(match node.body {
            Body::Record(_) => Linked::Record(node.clone()),
            Body::Included { .. } => Linked::Included(node.clone(), self.graph.draft(node.key)?),
            _ => Linked::Other,
        })
    }
}
