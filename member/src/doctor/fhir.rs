//! What has been loaded from FHIR.

use hospes_import::{GraphState, graph_states};
use hospes_store::GraphSummary;

use super::Report;
use crate::Home;

pub(super) fn examine(home: &Home, summary: &GraphSummary, report: &mut Report) {
    if summary.records_without_graph > 0 {
        report.fault(
            format_args!(
                "{} FHIR record(s) were loaded by the first release, so no later label, deletion or \
                 rule for sensitive content reaches them",
                summary.records_without_graph
            ),
            "load one full export with `hospes load DIR --replace`",
        );
    }
    let remedy = "correct the files in sensitive/, and try them with `hospes sensitive check`";
    let rules = report.need(home.checked_sensitivity_rules(), remedy);
    // Settings that cannot be read have their own finding.
    let (Ok(settings), Some(rules)) = (home.config.import_settings(), rules) else { return };
    for GraphState { source, is_current, gaps } in graph_states(summary, &settings, &rules) {
        if !is_current {
            report.fault(
                format_args!("the source {source} is still judged by earlier rules or settings"),
                "run `hospes sensitive apply`",
            );
        } else if gaps.is_empty() {
            report.ok(format_args!("all that the source {source} refers to is loaded"));
        }
        for (gap, count) in gaps {
            report.warn(
                format_args!("in the source {source}, {count} {}", gap.problem()),
                "include what they refer to in the next export",
            );
        }
    }
}
