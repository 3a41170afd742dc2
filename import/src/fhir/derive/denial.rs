//! The blocks of a provision that denies. Together they cover at least what it does.

use std::rc::Rc;

use hospes_store::{Block, Detail, EVERY_PEER, Person};

use super::care::STAFF;
use super::consent::{Nested, Rows};
use super::fact;
use super::people::has_global_id;
use super::places::PLACES;
use crate::Error;
use crate::fhir::cipher::Relation;
use crate::fhir::graph::Stored;
use crate::fhir::node::{Actor, ActorRole, Body, Data, Effect, Record, Reference, Scale};
use crate::fhir::security::{Domain, Marks};

#[derive(Clone)]
enum Whom {
    Practitioner(Person),
    Department(String),
    Member(String),
    /// The member's own staff, and every peer's.
    Everyone,
}

#[derive(Clone)]
enum What {
    Everything,
    Domain(Domain),
    Record(String),
}

impl Rows<'_, '_> {
    pub(super) fn deny(&mut self, provision: &Nested<'_>) -> Result<(), Error> {
        let actors = |role| provision.actors(role).collect::<Vec<_>>();
        let (recipients, contributors) =
            (actors(ActorRole::Recipient), actors(ActorRole::Contributor));
        let unknown = actors(ActorRole::Unknown);
        if !unknown.is_empty() {
            self.remark("denies with an actor whose role is not known, who is taken as recipient and as author");
            self.deny_to(provision, &recipients, &[&contributors[..], &unknown].concat())?;
        }
        if !provision.nearest(|it| &it.purposes).iter().all(|it| it == "TREAT") {
            self.remark("denies for some purposes, and is widened to all");
        }
        if provision
            .inner()
            .iter()
            .any(|it| !it.is_for_emergencies() && it.effect != Some(Effect::Deny))
        {
            self.remark("makes an exception to a denial, and a block beats that");
        }
        self.deny_to(provision, &[recipients, unknown].concat(), &contributors)
    }

    fn deny_to(
        &mut self,
        provision: &Nested<'_>,
        recipients: &[&Actor],
        authors: &[&Actor],
    ) -> Result<(), Error> {
        let mut whom = Vec::new();
        for actor in recipients {
            whom.extend(self.blocked(actor)?);
        }
        let labels = provision.nearest(|it| &it.labels);
        let by_label = self.denied_domains(labels)?;
        let data = provision.nearest(|it| &it.data);
        let is_by_search = !provision.nearest(|it| &it.classes).is_empty()
            || !provision.nearest(|it| &it.codes).is_empty()
            || provision.data_period().is_some()
            || !authors.is_empty()
            || data.iter().any(|it| it.meaning != "instance" || it.record.is_empty());
        let to_all = [Whom::Everyone];
        let whom = if recipients.is_empty() { &to_all } else { whom.as_slice() };
        let peers = [Whom::Member(EVERY_PEER.into())];

        if is_by_search {
            // Records of other sources cannot be searched, so they are kept from whom they can be.
            self.remark(
                "denies some classes, codes, periods, authors or related resources, and is widened",
            );
            if recipients.is_empty() && labels.is_empty() {
                let records = self.matching_records(provision, authors)?;
                self.block(provision, &to_all, &records);
                self.block(provision, &peers, &by_label);
            } else {
                self.block(provision, whom, &by_label);
            }
        } else if !data.is_empty() {
            let records: Vec<_> = data.iter().map(|it| What::Record(it.record.clone())).collect();
            self.block(provision, whom, &records);
        } else if recipients.is_empty() && labels.is_empty() {
            self.block(provision, &peers, &by_label);
        } else {
            self.block(provision, whom, &by_label);
        }
        Ok(())
    }

    fn denied_domains(&mut self, labels: &[Marks]) -> Result<Vec<What>, Error> {
        let mut given = Marks::default();
        labels.iter().for_each(|&label| given |= label);
        if given.psychiatric && !given.sensitive && given.confidentiality.is_none() {
            // A record whose encounter is missing could be psychiatric.
            let mut unsure = self.records()?;
            unsure.retain(|(_, it)| it.labels.unresolved && !it.marks().psychiatric);
            if !unsure.is_empty() {
                self.remark("denies by a label, and is widened to the records whose labels are not all known");
            }
            let unsure = unsure.into_iter().map(|(node, _)| What::Record(node.id.clone()));
            return Ok(unsure.chain([What::Domain(Domain::Psychiatric)]).collect());
        }
        if given.sensitive && given.confidentiality.is_none() {
            self.remark("denies by a label that has no domain of its own, and is widened to all that are protected");
            // A record with such a label and a psychiatric one is psychiatric.
            return Ok([Domain::Restricted, Domain::Psychiatric].map(What::Domain).into());
        }
        if !labels.is_empty() {
            self.remark("denies by confidentiality, which covers the lower levels too, and is widened to all records");
        }
        Ok(vec![What::Everything])
    }

    fn blocked(&mut self, Actor { who, member, .. }: &Actor) -> Result<Vec<Whom>, Error> {
        if !member.is_empty() {
            return Ok(vec![Whom::Member(member.clone())]);
        }
        let teams = self.deriver.graph.find(who, &["CareTeam"])?;
        let mut named = Vec::from_iter(teams.is_empty().then(|| who.clone()));
        for team in &teams {
            if let Body::Team(team) = &team.body {
                named.extend(self.deriver.members(team)?.into_iter().map(|member| member.who));
            }
        }
        let mut whom = Vec::new();
        for who in &named {
            whom.extend(self.blocked_one(who)?);
        }
        Ok(whom)
    }

    fn blocked_one(&mut self, who: &Reference) -> Result<Vec<Whom>, Error> {
        let practitioners = self.deriver.practitioner(who)?;
        if !practitioners.candidates.is_empty() && who.may_be(&STAFF) {
            if practitioners.person.is_none() {
                self.remark(
                    "denies someone who could be any of several, and is widened to them all",
                );
            }
            let mut whom: Vec<_> =
                practitioners.candidates.into_iter().map(Whom::Practitioner).collect();
            let mut is_known = practitioners.resources.is_empty();
            for node in &practitioners.resources {
                is_known |= has_global_id(node)
                    || !self.deriver.graph.related(Relation::IsWithin, node)?.is_empty();
            }
            if !is_known {
                self.remark("denies an outside practitioner who has no national identifier, and is widened to all sharing");
                whom.push(Whom::Member(EVERY_PEER.into()));
            }
            return Ok(whom);
        }
        let places = self.deriver.graph.find(who, &PLACES)?;
        let mut whom = Vec::new();
        for place in &places {
            whom.extend(self.departments_in(place)?.into_iter().map(Whom::Department));
        }
        let is_unit =
            |it: &Rc<Stored>| matches!(&it.body, Body::Place(it) if it.scale == Scale::Unit);
        match who.resource_type.as_str() {
            // They are not staff, and get nothing in any case.
            "RelatedPerson" | "Patient" => {}
            _ if !whom.is_empty() && places.iter().all(is_unit) => {}
            _ if !whom.is_empty() || !who.display.is_empty() => {
                self.remark("denies an organisation that could be any member, and is widened to all sharing");
                whom.extend(places.is_empty().then(|| Whom::Department(who.display.clone())));
                whom.push(Whom::Member(EVERY_PEER.into()));
            }
            _ => {
                self.remark("denies someone who is not loaded, and is widened to everyone, the member's own staff too");
                whom.push(Whom::Everyone);
            }
        }
        Ok(whom)
    }

    /// Its own, those of the places inside it, and those in which its staff hold their posts.
    fn departments_in(&mut self, place: &Rc<Stored>) -> Result<Vec<String>, Error> {
        let (mut found, mut visited, mut departments) = (vec![place.clone()], 0, Vec::new());
        while let Some(next) = found.get(visited).cloned() {
            self.deriver.graph.looked_up.insert(next.key);
            match &next.body {
                Body::Role(role) => departments
                    .extend(self.deriver.sites_of(role)?.into_iter().map(|it| it.department)),
                _ => departments.push(self.deriver.site_of(&next)?.department.clone()),
            }
            for inner in self.deriver.graph.related(Relation::IsWithin, &next)? {
                if found.iter().all(|it| it.key != inner.key) {
                    found.push(inner);
                }
            }
            visited += 1;
        }
        departments.retain(|name| !name.is_empty());
        departments.sort();
        departments.dedup();
        Ok(departments)
    }

    /// The records of this source that may be what the provision is about.
    fn matching_records(
        &mut self,
        provision: &Nested<'_>,
        authors: &[&Actor],
    ) -> Result<Vec<What>, Error> {
        let (classes, codes) =
            (provision.nearest(|it| &it.classes), provision.nearest(|it| &it.codes));
        let data = provision.nearest(|it| &it.data);
        let literal = data.iter().filter(|it| !it.record.is_empty());
        let mut matching: Vec<_> = literal.map(|it| What::Record(it.record.clone())).collect();
        for (node, judged) in self.records()? {
            let Body::Record(record) = &node.body else { continue };
            let has_code =
                |code: &String| code.is_empty() || judged.codes.iter().any(|it| it.code == *code);
            let in_period = provision.data_period().is_none_or(|period| {
                record.time.start.is_none()
                    || ((record.lasts || period.start <= record.time.end)
                        && period.end.is_none_or(|end| record.time.start < Some(end)))
            });
            let mut is_named = data.is_empty();
            for data in data {
                is_named |= self.is_meant(data, &node, record)?;
            }
            let mut is_theirs = authors.is_empty();
            for author in authors {
                is_theirs |= self.refers_to(record, &author.who)?;
            }
            if is_named
                && is_theirs
                && in_period
                && (classes.is_empty()
                    || classes.iter().any(|it| it.is_empty() || *it == node.resource_type))
                && (codes.is_empty()
                    || judged.codes.is_empty()
                    || judged.labels.unresolved
                    || codes.iter().any(has_code))
            {
                matching.push(What::Record(node.id.clone()));
            }
        }
        Ok(matching)
    }

    fn is_meant(&mut self, data: &Data, node: &Stored, record: &Record) -> Result<bool, Error> {
        let targets = self.deriver.graph.find(&data.target, &[])?;
        let mut is_meant = targets.iter().any(|it| it.key == node.key);
        // To deny an encounter is to deny what was written in it.
        let is_record =
            !data.record.is_empty() || targets.iter().any(|it| matches!(it.body, Body::Record(_)));
        if !is_record || !matches!(data.meaning.as_str(), "instance" | "related") {
            is_meant |= self.refers_to(record, &data.target)?;
        }
        if data.meaning == "related" {
            // What a missing resource refers to could be anything.
            is_meant |= targets.is_empty();
            for reference in targets.iter().flat_map(|it| it.body.references()) {
                is_meant |=
                    self.deriver.graph.find(reference, &[])?.iter().any(|it| it.key == node.key);
            }
        }
        Ok(is_meant)
    }

    /// Directly, or through a role or an encounter of the record.
    fn refers_to(&mut self, record: &Record, target: &Reference) -> Result<bool, Error> {
        let graph = &mut self.deriver.graph;
        let targets = graph.find(target, &[])?;
        let mut waiting: Vec<_> = record.links.iter().chain(&record.encounters).cloned().collect();
        let mut seen = Vec::new();
        while let Some(link) = waiting.pop() {
            let found = graph.find(&link, &[])?;
            let could_lead_there = found.is_empty()
                && ["Encounter", "PractitionerRole"].contains(&&*link.resource_type);
            if could_lead_there
                || (link.key.is_some() && link.key == target.key)
                || found.iter().any(|one| targets.iter().any(|it| it.key == one.key))
            {
                return Ok(true);
            }
            for node in found {
                if matches!(node.body, Body::Role(_) | Body::Encounter(_))
                    && !seen.contains(&node.key)
                {
                    seen.push(node.key);
                    waiting.extend(node.body.references().into_iter().cloned());
                }
            }
        }
        Ok(false)
    }

    fn block(&mut self, provision: &Nested<'_>, whom: &[Whom], what: &[What]) {
        let yields = self.may_permit && provision.inner().iter().any(|it| it.is_for_emergencies());
        let home = &self.deriver.settings.member;
        for (who, what) in whom.iter().flat_map(|who| what.iter().map(move |it| (who, it))) {
            let mut block = Block { yields, ..Block::default() };
            match what.clone() {
                What::Everything => {}
                What::Domain(domain) => block.domain = domain.name().into(),
                What::Record(id) => block.record = id,
            }
            let from = |member: &str| (None, Block { member: member.into(), ..block.clone() });
            let blocks = match (who.clone(), what) {
                (Whom::Practitioner(person), _) => vec![(Some(person), block)],
                (Whom::Department(department), _) => vec![(None, Block { department, ..block })],
                (Whom::Member(member), _) => vec![from(&member)],
                // A block must name something, so this takes two.
                (Whom::Everyone, What::Everything) => vec![from(EVERY_PEER), from(home)],
                (Whom::Everyone, _) => vec![(None, block)],
            };
            for (practitioner, block) in
                blocks.into_iter().filter(|_| !provision.period().is_empty())
            {
                for &patient in &self.patient.candidates {
                    let detail = Detail::Block(block.clone());
                    self.derived.facts.push(fact(
                        (Some(patient), practitioner),
                        provision.period(),
                        detail,
                    ));
                }
            }
        }
    }
}
