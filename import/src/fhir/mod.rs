//! Loads FHIR R4 by remembering a graph of its resources, and deriving rows from that.
//!
//! An export is read into *nodes* (`read`, `ingest`). The nodes that came, and all that rests on
//! one that changed (`schedule`), then give their rows again (`derive`, `write`). So it does not
//! matter how resources are split over exports.

mod cipher;
mod content;
mod derive;
mod edition;
mod element;
mod export;
mod graph;
mod ingest;
pub(crate) mod inspect;
mod node;
mod read;
mod schedule;
mod security;
mod settings;
mod write;

use hospes_crypto::random_bytes;
use hospes_store::GraphHeader;
use sha2::{Digest, Sha256};

use crate::form::{BLOCKS, PATIENTS};
use crate::load::Run;
use crate::sensitivity::Rules;
use crate::{Error, Gap, Issuer, Mode, Note, Settings, Source};
use cipher::Cipher;
pub(crate) use export::Export;
use ingest::Ingest;
pub(crate) use read::has_node;
use schedule::Schedule;
pub use settings::FhirSettings;
use write::Write;

/// Raise this when the same graph would give other rows: the next load then derives them all again.
const DERIVATION_VERSION: u8 = 1;

/// Comes after the folder's tables. With no export, it only applies changed rules and settings.
pub(crate) fn load(
    run: &mut Run,
    export: &Export,
    rules: &Rules,
    rebuild: bool,
) -> Result<(), Error> {
    let source = run.source;
    if rebuild {
        run.writer.loader.remove_graph()?;
    }
    let held =
        run.writer.loader.snapshot().graphs()?.into_iter().find(|it| it.source == source.name());
    if held.is_none() && export.files.is_empty() {
        return Ok(());
    }
    let new = || GraphHeader {
        source: source.name().into(),
        salt: random_bytes::<32>().into(),
        ..GraphHeader::default()
    };
    let mut header = held.unwrap_or_else(new);
    // A new graph has no basis, and so is derived whole too.
    let basis = basis(run.writer.settings, rules);
    let is_whole = std::mem::replace(&mut header.basis, basis) != header.basis;
    if run.writer.mode == Mode::Replace {
        // No table ends a Consent's blocks or a Patient's links.
        let forms = run.whole.iter().filter(|form| ![BLOCKS.name, PATIENTS.name].contains(form));
        header.replaced.extend(forms.map(|&form| (form.into(), run.writer.loader.number())));
    }

    if is_whole || !export.files.is_empty() {
        let cipher = open(run.writer.issuer, &mut header)?;
        let mut ingest = Ingest::new(&cipher, source, run.now, Schedule::new(is_whole));
        ingest.export(run, export)?;
        if run.writer.mode == Mode::Replace {
            ingest.remove_others(run)?;
        }
        let Ingest { mut schedule, consents, changed_consents, removed, .. } = ingest;
        if is_whole {
            schedule.add_all(run.writer.loader, &cipher)?;
        }
        let due = schedule.finish(run.writer.loader, &cipher)?;
        Write {
            cipher: &cipher,
            rules,
            header: &header,
            consents: &consents,
            changed_consents: &changed_consents,
        }
        .all(run, &due)?;
        removed.iter().try_for_each(|key| run.writer.loader.remove_node(&key.0))?;
        let gaps = Gap::counted(&run.writer.loader.snapshot().gaps(source.name())?);
        run.report
            .notes
            .extend(gaps.into_iter().map(|(gap, count)| Note::Unresolved { gap, count }));
    }
    if !export.files.is_empty() {
        run.report.tally(ingest::RESOURCES);
    }
    Ok(run.writer.loader.set_graph(&header)?)
}

/// A digest of all that rows rest on beside the graph.
fn basis(settings: &Settings, rules: &Rules) -> Vec<u8> {
    let FhirSettings { patient_number_system, practitioner_number_system, via, .. } =
        &settings.fhir;
    let settings = serde_json::json!([patient_number_system, practitioner_number_system, via]);
    let digest = Sha256::new_with_prefix([DERIVATION_VERSION]).chain_update(rules.digest());
    digest.chain_update(settings.to_string()).finalize().to_vec()
}

/// A new graph's header learns which key it has.
fn open(issuer: &mut dyn Issuer, header: &mut GraphHeader) -> Result<Cipher, Error> {
    let key = issuer.graph_key(&Source::stored_as(&header.source), &header.key_id, &header.salt);
    let key = key.map_err(Error::GraphKey)?;
    header.key_id = key.parent_id;
    Cipher::new(&key.secret)
}
