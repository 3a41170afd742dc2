//! Patients who have more than one identity.

use hospes_audit::Entry;
use hospes_crypto::{GlobalId, Kind, LocalId};
use hospes_proto::Refusal;
use hospes_proto::v1::ErrorReason;
use hospes_store::{FactKind, Loader, Person, PersonIds, Snapshot};
use jiff::Timestamp;

use crate::facts::Changed;
use crate::{Idp, Keys};

impl Idp {
    /// Every identity of a patient. The first is the main one, by which peers are asked.
    pub(crate) async fn identities(
        &self,
        keys: &Keys,
        patient: &GlobalId,
    ) -> Result<Vec<GlobalId>, Refusal> {
        let ids = self.patient_ids(keys, patient)?;
        let stored = self.store.glance(move |store| store.read(|facts| identities_of(facts, &ids)));
        stored.await?.iter().map(|id| self.patient(keys, &id.to_text())).collect()
    }

    pub(crate) fn merge(
        &self,
        keys: &Keys,
        loader: &mut Loader,
        (patient, into): (&str, &str),
        entry: &Entry,
    ) -> Result<Changed, Refusal> {
        let (patient, into) = (self.patient(keys, patient)?, self.patient(keys, into)?);
        let from = self.known(keys, loader, &patient)?;
        let into = self.patient_ids(keys, &into)?;
        let main =
            identities_of(&loader.snapshot(), &into)?.first().copied().unwrap_or(into.active);
        let crosses = |id: &GlobalId| id.scheme().crosses_members();
        if crosses(&patient) && !crosses(&self.patient(keys, &main.to_string())?) {
            return Err(not_possible(
                "peers could no longer be asked about this patient; merge the member's own number \
                 into the global ID instead",
            ));
        }
        let target = loader.person(&into)?;
        let outcome = loader.merge(from, target).map_err(|error| match error {
            hospes_store::Error::JoinedElsewhere => not_possible(error),
            error => error.into(),
        })?;
        Ok((outcome, about_both(entry, loader.snapshot().local_id(from)?, into.active)))
    }

    /// Returns how many blocks cover only one of the two now.
    pub(crate) fn unmerge(
        &self,
        keys: &Keys,
        loader: &mut Loader,
        patient: &str,
        entry: &Entry,
    ) -> Result<Changed<u32>, Refusal> {
        let person = self.known(keys, loader, &self.patient(keys, patient)?)?;
        let other = loader.separate(person)?.ok_or_else(|| {
            not_possible("this identity is merged into no other; name the one that was merged")
        })?;
        let facts = loader.snapshot_with_manual_rows();
        let parted = parted_blocks(&facts, [person, other], self.node.now())?;
        let entry = &entry.clone().with("parted blocks", parted);
        Ok((parted, about_both(entry, facts.local_id(person)?, facts.local_id(other)?)))
    }

    pub(crate) fn patient_ids(
        &self,
        keys: &Keys,
        patient: &GlobalId,
    ) -> Result<PersonIds, Refusal> {
        keys.issuer(&self.node.member().main_context())?.all(Kind::Patient, patient)
    }

    /// Someone for whom a wish has been recorded is known, though no load has had them.
    fn known(
        &self,
        keys: &Keys,
        loader: &mut Loader,
        patient: &GlobalId,
    ) -> Result<Person, Refusal> {
        let ids = self.patient_ids(keys, patient)?;
        if loader.snapshot_with_manual_rows().person(&ids)?.is_none() {
            return Err(not_possible("this member has no such patient; check the identifier"));
        }
        Ok(loader.person(&ids)?)
    }
}

fn parted_blocks(facts: &Snapshot, sides: [Person; 2], now: Timestamp) -> Result<u32, Refusal> {
    let [one, other] = sides.map(|side| facts.wishes(side));
    let (one, other) = (one?, other?);
    let mut parted = 0;
    for (own, others) in [(&one, &other), (&other, &one)] {
        for block in own.iter().filter(|it| it.fact.detail.kind() == FactKind::Block) {
            let is_over = block.fact.period.end.is_some_and(|end| end <= now);
            let on_both = others.iter().any(|it| it.fact.says_the_same_as(&block.fact));
            parted += u32::from(!is_over && !on_both);
        }
    }
    Ok(parted)
}

fn identities_of(facts: &Snapshot, ids: &PersonIds) -> Result<Vec<LocalId>, hospes_store::Error> {
    let Some(person) = facts.person(ids)? else { return Ok(vec![ids.active]) };
    facts.identities(person)?.into_iter().map(|identity| facts.local_id(identity)).collect()
}

/// An entry for each, so that a search for either finds the act.
fn about_both(entry: &Entry, from: LocalId, into: LocalId) -> Vec<Entry> {
    let entry = entry.clone().with("from", from).with("into", into);
    [from, into].map(|patient| Entry { patient: Some(patient), ..entry.clone() }).into()
}

fn not_possible(why: impl std::fmt::Display) -> Refusal {
    Refusal::new(ErrorReason::NotPossible, why)
}
