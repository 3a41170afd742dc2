//! Derives the nodes that are due, and writes the rows that they give.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::rc::Rc;

use hospes_store::{Derivation, FactKind, GraphHeader, NumberClaim, Outcome, Upcoming};

use super::cipher::{Cipher, Key, Part, stored};
use super::content::CLINICAL;
use super::derive::{Derived, Deriver, Links, Written};
use super::graph::{Graph, Stored};
use super::schedule::Stage;
use crate::cells::{Cells, Entry};
use crate::dates::Dates;
use crate::form::{self, PATIENTS, RECORDS};
use crate::load::Run;
use crate::sensitivity::Rules;
use crate::{Error, Gap, Mode, Note, invalid};

const BATCH: usize = 500;
/// Large records end a batch sooner.
const BATCH_BYTES: usize = 16 << 20;

/// The place of an error that no one line causes.
const EXPORT: &str = "the FHIR resources";

type Batch = Vec<(Rc<Stored>, Derived)>;

pub(super) struct Write<'a> {
    pub(super) cipher: &'a Cipher,
    pub(super) rules: &'a Rules,
    pub(super) header: &'a GraphHeader,
    pub(super) consents: &'a HashMap<Key, String>,
    pub(super) changed_consents: &'a HashSet<Key>,
}

impl Write<'_> {
    pub(super) fn all(&self, run: &mut Run, due: &[(Stage, Key)]) -> Result<(), Error> {
        for stage in due.chunk_by(|one, other| one.0 == other.0) {
            let keys: Vec<_> = stage.iter().map(|&(_, key)| key).collect();
            if stage.first().is_some_and(|(stage, _)| *stage == Stage::People) {
                self.people(run, &keys)?;
                continue;
            }
            let mut rest = keys.as_slice();
            while !rest.is_empty() {
                let (derived, taken) = self.derive(run, rest)?;
                self.rows(run, derived)?;
                rest = rest.get(taken..).unwrap_or_default();
            }
        }
        Ok(())
    }

    /// All the old links go first, since a number may have passed from one patient to another.
    fn people(&self, run: &mut Run, keys: &[Key]) -> Result<(), Error> {
        let (mut old, mut all) = (BTreeSet::new(), Vec::new());
        for batch in keys.chunks(BATCH) {
            let loader = &mut run.writer.loader;
            old.extend(loader.remove_derived_links(&stored(batch.iter().copied()))?);
            batch.iter().try_for_each(|key| loader.remove_number_claim(&key.0))?;
            let facts = loader.snapshot();
            let mut deriver =
                Deriver::new(Graph::new(&facts, self.cipher), run.writer.settings, self.rules);
            for node in deriver.graph.read_ahead(batch)? {
                let links = deriver.links(&node)?;
                links
                    .claim
                    .iter()
                    .try_for_each(|claim| loader.add_number_claim(&node.key.0, claim))?;
                note_dependencies(loader, &mut deriver, node.key)?;
                all.push((node.key, node.load == loader.number(), links));
            }
        }
        for batch in all.chunks(BATCH) {
            check_claims(
                run,
                &batch.iter().filter_map(|(.., it)| it.claim.as_ref()).collect::<Vec<_>>(),
            )?;
            let ties = batch.iter().filter_map(|(.., links)| links.tie);
            run.writer
                .loader
                .read_ahead(ties.map(|(number, patient)| Upcoming::Tie { number, patient }))?;
            for (key, is_in_export, Links { tie, .. }) in batch {
                let Some(tie @ (number, patient)) = *tie else { continue };
                let correct = run.writer.mode == Mode::Replace;
                let outcome = match run.writer.loader.derived_tie(Some(&key.0), tie, correct) {
                    Err(error @ hospes_store::Error::JoinedElsewhere) => {
                        let why = format!(
                            "a Patient has a number that is tied to another global ID: {error}"
                        );
                        return Err(invalid(EXPORT, why).into());
                    }
                    outcome => outcome?,
                };
                let is_same = old.remove(&[number, patient]);
                run.report.tally(PATIENTS.name).count(if is_same {
                    Outcome::Unchanged
                } else {
                    outcome
                });
                run.whole.extend(is_in_export.then_some(PATIENTS.name));
            }
        }
        for (key, _, links) in &all {
            for &(from, into) in &links.merges {
                let outcome = run.writer.loader.derived_merge(
                    &key.0,
                    (from, into),
                    links.survivor_is_global,
                )?;
                let is_same = old.remove(&[from, into]);
                run.report.tally(PATIENTS.name).count(if is_same {
                    Outcome::Unchanged
                } else {
                    outcome
                });
            }
        }
        old.iter().for_each(|_| run.report.tally(PATIENTS.name).count(Outcome::Removed));
        Ok(())
    }

    /// Derives some of the first of `keys`, and says how many.
    fn derive(&self, run: &Run, keys: &[Key]) -> Result<(Batch, usize), Error> {
        let (loader, keys) = (&run.writer.loader, keys.get(..BATCH).unwrap_or(keys));
        let facts = loader.snapshot();
        let mut deriver =
            Deriver::new(Graph::new(&facts, self.cipher), run.writer.settings, self.rules);
        let nodes = deriver.graph.read_ahead(keys)?;
        deriver.graph.read_drafts_ahead(&nodes)?;
        if nodes.len() != keys.len() {
            return Err(Error::DamagedGraph);
        }
        let (mut all, mut bytes) = (Vec::new(), 0);
        for node in nodes {
            let derived = deriver.derive(&node)?;
            note_dependencies(loader, &mut deriver, node.key)?;
            bytes += derived.record.as_ref().map_or(0, |it| it.rendered.content.len());
            all.push((node, derived));
            if bytes >= BATCH_BYTES {
                break;
            }
        }
        let taken = all.len();
        Ok((all, taken))
    }

    fn rows(&self, run: &mut Run, mut batch: Batch) -> Result<(), Error> {
        let this_load = run.writer.loader.number();
        let (mut derivations, mut withdrawn) = (Vec::new(), Vec::new());
        for (node, derived) in &mut batch {
            self.note_remarks(run, node, derived);
            // A table has since been the whole truth about these.
            let is_replaced =
                |form| self.header.replaced.get(form).is_some_and(|&load| node.load < load);
            derived.facts.retain(|fact| !is_replaced(form::of_kind(fact.detail.kind())));
            derived.record.take_if(|_| is_replaced(RECORDS.name));
            if node.load == this_load {
                let kinds =
                    derived.facts.iter().chain(&derived.withdrawn).map(|fact| fact.detail.kind());
                let as_a_table = |kind: &FactKind| {
                    !matches!(kind, FactKind::Block | FactKind::TeamMember | FactKind::TeamPatient)
                };
                run.whole.extend(kinds.filter(as_a_table).map(form::of_kind));
                run.whole.extend(derived.record.as_ref().map(|_| RECORDS.name));
            }
            if matches!(
                &*node.resource_type,
                "Consent" | "Encounter" | "PractitionerRole" | "CareTeam"
            ) {
                let key =
                    if node.resource_type == "Consent" { node.id.clone() } else { String::new() };
                withdrawn.extend(derived.withdrawn.drain(..).map(|fact| (fact, key.clone())));
                let mut facts = std::mem::take(&mut derived.facts);
                // A patient's "no" outlives their Patient resource: other sources may have records.
                if derived.gap == Some(Gap::Consent) && !self.changed_consents.contains(&node.key) {
                    facts = run.writer.loader.derived_blocks(&node.key.0)?;
                }
                derivations.push(Derivation { origin: node.key.0, key, facts });
            }
        }

        let (loader, report) = (&mut *run.writer.loader, &mut run.report);
        let given = derivations.iter().flat_map(|it| it.facts.iter().map(|fact| (fact, &it.key)));
        let upcoming = given.chain(withdrawn.iter().map(|(fact, key)| (fact, key)));
        loader
            .read_ahead(upcoming.map(|(fact, key)| Upcoming::Fact { fact: fact.clone(), key }))?;
        loader.derived_facts(&derivations, |kind, outcome| {
            report.tally(form::of_kind(kind)).count(outcome)
        })?;
        for (fact, key) in &withdrawn {
            if loader.remove_keyed_fact(fact, key)? == Outcome::Removed {
                report.tally(form::of_kind(fact.detail.kind())).count(Outcome::Removed);
            }
        }

        let clinical = |node: &Stored| CLINICAL.contains(&node.resource_type.as_str());
        let ids: Vec<_> =
            batch.iter().filter(|(node, _)| clinical(node)).map(|(it, _)| &*it.id).collect();
        loader.read_records_ahead(&ids)?;
        for (node, derived) in batch {
            let gap = derived.gap.map_or(0, |gap| gap as u8);
            if gap != node.gap {
                run.writer.loader.set_gap(&node.key.0, gap)?;
            }
            match derived.record {
                Some(record) => self.record(run, &node, record)?,
                None if clinical(&node)
                    && run.writer.loader.remove_derived_record(&node.id)? == Outcome::Removed =>
                {
                    run.report.tally(RECORDS.name).count(Outcome::Removed);
                }
                None => {}
            }
        }
        Ok(())
    }

    fn record(&self, run: &mut Run, node: &Stored, record: Written) -> Result<(), Error> {
        let Written { patient, domain, treatment, department, rendered, redacted } = record;
        let (loader, settings) = (&mut *run.writer.loader, run.writer.settings);
        for (key, draft) in redacted {
            loader.remove_content(&key.0)?;
            loader.add_content(&key.0, &self.cipher.seal((Part::Content, key), draft)?)?;
        }
        let cells = [
            ("domain", domain.name()),
            ("treatment", &treatment),
            ("department", &department),
            ("category", &node.resource_type),
            ("time", &rendered.time),
            ("text", &rendered.text),
            ("content_type", "application/fhir+json"),
        ];
        let (entry, dates) =
            (Entry::named(&RECORDS, &cells), Dates::new(&settings.calendar, &|| None));
        let cells = Cells {
            entry: &entry,
            member: &settings.member,
            domains: &[],
            dates: &dates,
            delegator: None,
        };
        let (labels, body) = form::record(&cells).map_err(|fault| fault.in_file(EXPORT))?;
        let outcome =
            loader.derived_record((&node.id, patient), &labels, &body, &rendered.content)?;
        run.report.tally(RECORDS.name).count(outcome);
        Ok(())
    }

    fn note_remarks(&self, run: &mut Run, node: &Stored, derived: &Derived) {
        if !derived.remarks.is_empty() {
            let earlier = || format!("{}, of an earlier load", node.id);
            let consent = self.consents.get(&node.key).cloned().unwrap_or_else(earlier);
            run.report.note(Note::ConsentAdjusted { consent, remarks: derived.remarks.clone() });
        }
    }
}

fn note_dependencies(
    loader: &hospes_store::Loader,
    deriver: &mut Deriver,
    node: Key,
) -> Result<(), Error> {
    let mut keys =
        std::mem::take(&mut deriver.graph.looked_up).into_iter().filter(|&key| key != node);
    Ok(keys.try_for_each(|key| loader.add_dependent(&key.0, &node.0))?)
}

/// The same number in two systems is two people, and the member can file only one under it.
fn check_claims(run: &Run, claims: &[&NumberClaim]) -> Result<(), Error> {
    let numbers: Vec<_> = claims.iter().map(|claim| claim.number).collect();
    for (claim, others) in claims.iter().zip(run.writer.loader.snapshot().number_claims(&numbers)?)
    {
        let clashes =
            |other: &&NumberClaim| other.system != claim.system && (claim.is_main || other.is_main);
        if let Some(other) = others.iter().find(clashes) {
            let why = format!(
                "two people have the same number, one in the system {:?} and one in {:?}; name the \
                 member's own system as patient_number_system or practitioner_number_system under \
                 [fhir] in hospes.toml, and load the Patients and Practitioners again",
                other.system, claim.system
            );
            return Err(invalid(EXPORT, why).into());
        }
    }
    Ok(())
}
