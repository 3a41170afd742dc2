//! Looking at the graphs without changing them.

use hospes_store::{GraphSummary, Store};

use super::cipher::Key;
use super::content::CLINICAL;
use super::derive::Deriver;
use super::graph::Graph;
use super::node::Body;
use super::security::{Domain, Marks};
use crate::sensitivity::{Finding, Rules};
use crate::{Error, Gap, Issuer, MAX_BATCH, Settings, Source};

/// How one source's graph stands.
pub struct GraphState {
    pub source: Source,
    /// Whether its rows were derived under these rules and settings. Any load makes them so.
    pub is_current: bool,
    pub gaps: Vec<(Gap, u64)>,
}

/// What protects one record under some rules, which need not be the ones in force.
pub struct Protection<'a> {
    pub source: &'a Source,
    pub record: &'a str,
    pub resource_type: &'a str,
    pub domain: &'static str,
    /// It has a label that protects, or inherits one.
    pub is_labelled: bool,
    /// It rests on a reference that does not resolve.
    pub is_unresolved: bool,
    pub by_content: Option<&'a Finding>,
    pub by_place: &'a [Finding],
}

pub fn graph_states(summary: &GraphSummary, settings: &Settings, rules: &Rules) -> Vec<GraphState> {
    let basis = super::basis(settings, rules);
    let states = summary.graphs.iter().map(|(header, gaps)| GraphState {
        source: Source::stored_as(&header.source),
        is_current: header.basis == basis,
        gaps: Gap::counted(gaps),
    });
    states.collect()
}

/// Visits every record of every graph, the unprotected ones too.
pub fn protections(
    store: &Store,
    issuer: &mut dyn Issuer,
    (settings, rules): (&Settings, &Rules),
    mut visit: impl FnMut(Protection<'_>),
) -> Result<(), Error> {
    for mut header in store.read(|facts| facts.graphs())? {
        let (cipher, source) =
            (super::open(issuer, &mut header)?, Source::stored_as(&header.source));
        let all = (source.name(), i64::MAX);
        let records = store.read(|facts| facts.nodes_before(all, |it| CLINICAL.contains(&it)))?;
        for batch in records.chunks(MAX_BATCH) {
            store.read(|facts| {
                let mut deriver = Deriver::new(Graph::new(facts, &cipher), settings, rules);
                let keys: Vec<_> = batch.iter().copied().map(Key).collect();
                for node in deriver.graph.read_ahead(&keys)? {
                    let Body::Record(record) = &node.body else { continue };
                    let Some(judged) = deriver.judge(&node, record)? else { continue };
                    let labels = Marks { unresolved: false, ..judged.labels };
                    visit(Protection {
                        source: &source,
                        record: &node.id,
                        resource_type: &node.resource_type,
                        domain: judged.marks().domain().name(),
                        is_labelled: labels.domain() != Domain::Somatic,
                        is_unresolved: judged.labels.unresolved,
                        by_content: judged.by_content.as_ref(),
                        by_place: &judged.by_place,
                    });
                }
                Ok::<_, Error>(())
            })?;
        }
    }
    Ok(())
}
