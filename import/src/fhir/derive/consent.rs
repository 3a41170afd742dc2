//! The blocks and consents that a Consent stands for.
//!
//! Rows cannot say all that a provision can. So a denial may come out wider than it was written,
//! and a permission that would come out wider is left out. Each such change leaves a remark.

use std::rc::Rc;

use hospes_store::{Detail, EVERY_PEER, Fact};

use super::care::STAFF;
use super::people::Found;
use super::record::Judged;
use super::{Derived, Deriver, fact};
use crate::fhir::graph::Stored;
use crate::fhir::node::{Actor, ActorRole, Body, Consent, Effect, Provision, Span};
use crate::fhir::security::{Confidentiality, Domain, Marks};
use crate::{Error, Gap};

const READING: [&str; 3] = ["access", "use", "disclose"];
const NOT_READING: [&str; 2] = ["collect", "correct"];
const EMERGENCIES: [&str; 2] = ["ETREAT", "BTG"];

const UNTRUSTED: &str =
    "has a modifier, scope or verification that is in doubt, so what it permits is left out";

/// One Consent on its way to rows.
pub(super) struct Rows<'d, 'a> {
    pub(super) deriver: &'d mut Deriver<'a>,
    pub(super) patient: Found,
    /// Whether it can be trusted to give anything.
    pub(super) may_permit: bool,
    pub(super) derived: Derived,
}

/// A provision, and then each one that it is nested in.
pub(super) struct Nested<'p>(Vec<&'p Provision>);

impl Deriver<'_> {
    pub(super) fn consent(&mut self, node: &Stored, consent: &Consent) -> Result<Derived, Error> {
        let patient = self.patient(&consent.patient)?;
        let may_permit = node.gives_rights() && !consent.is_qualified && patient.person.is_some();
        let mut rows = Rows { deriver: self, patient, may_permit, derived: Derived::default() };
        for &patient in &rows.patient.candidates {
            let earlier = [Detail::Block(Default::default()), Detail::Consent(Default::default())];
            let earlier =
                earlier.map(|detail| fact((Some(patient), None), Span::default(), detail));
            rows.derived.withdrawn.extend(earlier);
        }
        if consent.applies && rows.patient.candidates.is_empty() {
            rows.derived.gap = Some(Gap::Consent);
            rows.remark("is left out until its Patient is loaded");
        } else if consent.applies {
            if rows.patient.person.is_none() {
                rows.remark("could be about any of several patients, so its denials bind them all");
            }
            let no_provision = [Provision::default()];
            let roots =
                if consent.provisions.is_empty() { &no_provision } else { &consent.provisions[..] };
            roots.iter().try_for_each(|root| rows.add_root(consent.policy, root))?;
        }
        Ok(rows.derived)
    }
}

impl Rows<'_, '_> {
    /// R4 gives the root no type: it is an exception to the base policy. Many systems use it to
    /// limit that policy instead, so where the two readings differ, the closed one holds.
    fn add_root(&mut self, policy: Option<Effect>, root: &Provision) -> Result<(), Error> {
        let during = |period| Provision { period, ..Provision::default() };
        let is_exception = root.narrows()
            || is_about_writing(&root.actions)
            || root.purposes.iter().any(|it| it != "TREAT");
        let only_custodian = !root.actors.is_empty() && root.nested.is_empty();
        let effect = match (policy, root.effect) {
            (Some(Effect::Deny), None | Some(Effect::Deny)) if !is_exception => Some(Effect::Deny),
            (Some(Effect::Deny), stated) => {
                // An exception's period does not end the policy that it is made to.
                let is_denial = stated == Some(Effect::Deny);
                let base = during(if is_denial { root.period } else { Span::default() });
                let as_permit =
                    Provision { effect: stated.or(Some(Effect::Permit)), ..root.clone() };
                self.deny(&Nested(vec![&Provision { nested: vec![as_permit], ..base }]))?;
                stated
            }
            (Some(Effect::Permit), Some(Effect::Deny)) => {
                if root.narrows() {
                    self.permit(&Nested(vec![&during(root.period)]))?;
                }
                Some(Effect::Deny)
            }
            (_, Some(stated)) => Some(stated),
            (Some(Effect::Permit), None) if !is_exception && !only_custodian => {
                Some(Effect::Permit)
            }
            (None, None) if !is_exception && !root.nested.is_empty() => None,
            (_, None) => {
                self.remark("does not say whether it permits or denies, and is read as a denial");
                Some(Effect::Deny)
            }
        };
        self.add(effect, &Nested(vec![root]))
    }

    fn add(&mut self, effect: Option<Effect>, provision: &Nested<'_>) -> Result<(), Error> {
        let actions = provision.nearest(|it| &it.actions);
        match effect {
            _ if is_about_writing(actions) => {}
            Some(Effect::Permit) => self.permit(provision)?,
            Some(Effect::Deny) => self.deny(provision)?,
            None => {}
        }
        for inner in provision.inner() {
            // One with no type is an exception to its parent, and so at most a denial.
            let unstated = (effect != Some(Effect::Deny)).then_some(Effect::Deny);
            if inner.effect.is_none() {
                self.remark("has a nested provision with no type, which permits nothing");
            }
            self.add(inner.effect.or(unstated), &Nested([&[inner], &*provision.0].concat()))?;
        }
        Ok(())
    }

    fn permit(&mut self, provision: &Nested<'_>) -> Result<(), Error> {
        let Some(patient) = self.patient.person else { return Ok(()) };
        if let Some(why) = provision.unsayable().or((!self.may_permit).then_some(UNTRUSTED)) {
            // An exception for emergencies is kept by the block that it is made to.
            let yields = |it: &Fact| matches!(&it.detail, Detail::Block(block) if block.yields);
            if !(provision.0.first().is_some_and(|it| it.is_for_emergencies())
                && self.derived.facts.iter().any(yields))
            {
                self.remark(why);
            }
            return Ok(());
        }
        let recipients: Vec<_> = provision.actors(ActorRole::Recipient).collect();
        let mut whom = Vec::from_iter(recipients.is_empty().then(|| (None, EVERY_PEER.to_owned())));
        for Actor { who, member, .. } in recipients {
            let practitioner =
                self.deriver.practitioner(who)?.person.filter(|_| who.may_be(&STAFF));
            match (member.is_empty(), practitioner) {
                (false, _) => whom.push((None, member.clone())),
                (true, Some(_)) => whom.push((practitioner, String::new())),
                (true, None) => self.remark(
                    "permits someone who is no known practitioner or member, which is left out",
                ),
            }
        }
        for domain in self.permitted_domains(provision.nearest(|it| &it.labels))? {
            for (practitioner, member) in whom.iter().filter(|_| !provision.period().is_empty()) {
                let consent =
                    hospes_store::Consent { member: member.clone(), domain: domain.into() };
                let people = (Some(patient), *practitioner);
                self.derived.facts.push(fact(people, provision.period(), Detail::Consent(consent)));
            }
        }
        Ok(())
    }

    /// A domain is permitted only while the labels cover every record that the patient has in it.
    /// The empty name stands for all.
    fn permitted_domains(&mut self, labels: &[Marks]) -> Result<Vec<&'static str>, Error> {
        let mut given = Marks::default();
        labels.iter().for_each(|&label| given |= label);
        let is_by_topic = given.psychiatric || given.sensitive;
        if labels.is_empty()
            || (given.confidentiality == Some(Confidentiality::VeryRestricted) && !is_by_topic)
        {
            return Ok(vec![""]);
        }
        // Confidentiality is a high-water mark. A sensitive record is restricted, unless it says more.
        let highest = given.confidentiality.unwrap_or(Confidentiality::Restricted);
        let covers = |marks: Marks| {
            let usual = match marks.domain() {
                Domain::Somatic => Confidentiality::Normal,
                _ => Confidentiality::Restricted,
            };
            let is_topic = given.psychiatric && marks.psychiatric && !marks.sensitive;
            marks.confidentiality.max(Some(usual)) <= Some(highest)
                && !marks.unresolved
                && if is_by_topic { is_topic } else { given.confidentiality.is_some() }
        };
        let typical = [
            Marks::default(),
            Marks { confidentiality: Some(Confidentiality::Restricted), ..Marks::default() },
            Marks { psychiatric: true, ..Marks::default() },
        ];
        let mut domains: Vec<_> =
            typical.into_iter().filter(|&it| covers(it)).map(Marks::domain).collect();
        let asked = domains.len();
        if domains.iter().any(|&domain| domain != Domain::Somatic) {
            for marks in self.records()?.iter().map(|(_, judged)| judged.marks()) {
                domains.retain(|&domain| domain != marks.domain() || covers(marks));
            }
        }
        if domains.len() < asked || domains.is_empty() || given.sensitive {
            self.remark(
                "permits by a label whose domain holds other records too, which is left out",
            );
        }
        Ok(domains.into_iter().map(Domain::name).collect())
    }

    /// The patient's records in this source, with what protects each.
    pub(super) fn records(&mut self) -> Result<Vec<(Rc<Stored>, Judged)>, Error> {
        let cipher = self.deriver.graph.cipher;
        let resources = self.patient.resources.iter();
        let mut keys: Vec<_> = resources.flat_map(|it| it.all_aliases().chain([it.key])).collect();
        keys.extend(self.patient.candidates.iter().map(|&person| cipher.person(person)));
        let mut records = Vec::new();
        for node in self.deriver.graph.records_naming(&keys)? {
            if let Body::Record(record) = &node.body
                && let Some(judged) = self.deriver.judge(&node, record)?
                && judged.patient.is_same_as(&self.patient)
            {
                records.push((node.clone(), judged));
            }
        }
        Ok(records)
    }

    pub(super) fn remark(&mut self, why: &'static str) {
        if !self.derived.remarks.contains(&why) {
            self.derived.remarks.push(why);
        }
    }
}

fn is_about_writing(actions: &[String]) -> bool {
    !actions.is_empty() && actions.iter().all(|it| NOT_READING.contains(&it.as_str()))
}

impl<'p> Nested<'p> {
    /// An exception holds within the limits of the provision that it is made to.
    pub(super) fn nearest<T>(&self, element: impl Fn(&'p Provision) -> &'p Vec<T>) -> &'p [T] {
        self.0.iter().map(|it| element(it).as_slice()).find(|it| !it.is_empty()).unwrap_or_default()
    }

    pub(super) fn inner(&self) -> &'p [Provision] {
        self.0.first().map(|it| it.nested.as_slice()).unwrap_or_default()
    }

    pub(super) fn period(&self) -> Span {
        self.0.iter().fold(Span::default(), |period, it| period.within(it.period))
    }

    pub(super) fn data_period(&self) -> Option<Span> {
        self.0.iter().find_map(|it| it.data_period)
    }

    pub(super) fn actors(&self, role: ActorRole) -> impl Iterator<Item = &'p Actor> + use<'p> {
        self.nearest(|it| &it.actors).iter().filter(move |actor| actor.role == role)
    }

    /// Why a row would permit more than this does, if it would.
    fn unsayable(&self) -> Option<&'static str> {
        let all = || self.0.iter();
        let lacks = |list: &[String], wanted: &[&str]| {
            !list.is_empty() && !list.iter().any(|it| wanted.contains(&it.as_str()))
        };
        let is_other =
            |actor: &Actor| !matches!(actor.role, ActorRole::Recipient | ActorRole::Custodian);
        let names_recipient =
            |it: &&&Provision| it.actors.iter().any(|it| it.role == ActorRole::Recipient);
        let has_labels = |it: &&&Provision| !it.labels.is_empty();
        if all().any(|it| it.modified) {
            Some(UNTRUSTED)
        } else if all().any(|it| it.actors.iter().any(is_other)) {
            Some("permits with an actor who is no recipient, which is left out")
        } else if lacks(self.nearest(|it| &it.purposes), &["TREAT"])
            || lacks(self.nearest(|it| &it.actions), &READING)
        {
            Some(
                "permits for a purpose or action other than reading for treatment, which is left out",
            )
        } else if all().any(|it| it.is_about_some_data()) {
            Some("permits only some classes, codes, periods or resources, which is left out")
        } else if all().filter(has_labels).count() > 1
            || all().filter(names_recipient).count()
                > usize::from(self.actors(ActorRole::Recipient).count() > 0)
        {
            // An exception within an exception would have to meet the limits of both.
            Some("permits within a provision that has limits of its own, which is left out")
        } else {
            None
        }
    }
}

impl Provision {
    /// Whether it is limited by more than its period, purpose, action and custodian.
    fn narrows(&self) -> bool {
        self.actors.iter().any(|actor| actor.role != ActorRole::Custodian)
            || !self.labels.is_empty()
            || self.is_about_some_data()
    }

    fn is_about_some_data(&self) -> bool {
        !(self.classes.is_empty() && self.codes.is_empty() && self.data.is_empty())
            || self.data_period.is_some()
    }

    /// A plain permission for emergencies, which a block can keep.
    pub(super) fn is_for_emergencies(&self) -> bool {
        self.effect == Some(Effect::Permit)
            && self.purposes.iter().any(|it| EMERGENCIES.contains(&it.as_str()))
            && !self.narrows()
            && !self.modified
            && self.period == Span::default()
            && self.nested.is_empty()
    }
}
