//! The Bundles in which an export lists what was deleted.

use serde_json::Value;

use super::reference::Target;
use super::{Incoming, Reader, has_node};
use crate::cells::Fault;
use crate::fhir::edition::Edition;
use crate::fhir::element::Element;

pub(in crate::fhir) fn deletes(resource: &Value) -> bool {
    resource.text("resourceType") == "Bundle" && resource.each("entry").iter().any(is_deletion)
}

impl Reader<'_> {
    pub(in crate::fhir) fn deletions(&self, bundle: &Value) -> Result<Vec<Incoming>, Fault> {
        let listed = self.edition(bundle)?.updated;
        let listed = listed.or(self.time("timestamp", bundle.at("timestamp"))?.start);
        let mut tombstones = Vec::new();
        for entry in bundle.each("entry") {
            if !is_deletion(entry) {
                let why = "a Bundle that deletes can do nothing else; give each resource a line of its own";
                return Err(Fault::new("entry.request.method", why));
            }
            let Target::Resource { base, resource_type, id } =
                Target::at(entry.at("request").text("url"), "")
            else {
                let why = "a deletion must name its resource as Type/id, or it cannot be applied";
                return Err(Fault::new("entry.request.url", why));
            };
            let deleted = self.time("lastModified", entry.at("response").at("lastModified"))?.start;
            let edition =
                Edition { updated: deleted.or(listed).or(self.exported), exported: self.exported };
            if has_node(resource_type) && self.is_own_server(base) {
                let (key, node) = self.tombstone(resource_type, id, edition);
                tombstones.push(Incoming { key, node, content: None });
            }
        }
        Ok(tombstones)
    }
}

fn is_deletion(entry: &Value) -> bool {
    entry.at("request").text("method").eq_ignore_ascii_case("DELETE")
}
