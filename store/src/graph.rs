//! A source's graph of FHIR resources. The store sees sealed nodes and keyed digests, and does not
//! know what they mean.

use std::collections::BTreeMap;

use crate::sql::Row;
use crate::{Error, Loader, Person, Snapshot};

/// A keyed digest of a resource's type and id, or of anything else by which nodes are found.
pub type NodeKey = [u8; 16];

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GraphHeader {
    pub source: String,
    /// With the salt, it tells the IdP which key to derive.
    pub key_id: Vec<u8>,
    pub salt: Vec<u8>,
    /// A digest of the rules and settings under which the rows were derived.
    pub basis: Vec<u8>,
    /// For each form, the last load in which a table was the whole truth about it.
    pub replaced: BTreeMap<String, i64>,
}

/// What can be told of the graphs without their keys.
pub struct GraphSummary {
    /// Each with its [`Snapshot::gaps`].
    pub graphs: Vec<(GraphHeader, Vec<(u8, u64)>)>,
    pub records_without_graph: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NodeRow {
    /// The last one that had the resource.
    pub load: i64,
    /// What its derivation lacked, as a number of the caller's. 0 is nothing.
    pub gap: u8,
    pub sealed: Vec<u8>,
}

/// A node's word that one of the member's own numbers is from a certain register.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NumberClaim {
    pub number: Person,
    pub system: String,
    /// Its person has no other identifier, and so is filed under this one.
    pub is_main: bool,
}

/// Where a method takes many keys, it answers for each, in order.
impl Snapshot<'_> {
    pub fn graphs(&self) -> Result<Vec<GraphHeader>, Error> {
        let sql = "SELECT source, key_id, salt, basis, replaced FROM graphs ORDER BY source";
        self.tx.all(sql, &[], |row| {
            let replaced = serde_json::from_str(&row.get::<String>(4)?);
            Ok(GraphHeader {
                source: row.get(0)?,
                key_id: row.get(1)?,
                salt: row.get(2)?,
                basis: row.get(3)?,
                replaced: replaced.map_err(|_| Error::Damaged("graph"))?,
            })
        })
    }

    pub fn graph_summary(&self) -> Result<GraphSummary, Error> {
        let with_gaps = |header: GraphHeader| self.gaps(&header.source).map(|gaps| (header, gaps));
        let graphs = self.graphs()?.into_iter().map(with_gaps).collect::<Result<_, _>>()?;
        Ok(GraphSummary { graphs, records_without_graph: self.records_without_graph()? })
    }

    pub fn nodes(&self, nodes: &[NodeKey]) -> Result<Vec<Option<NodeRow>>, Error> {
        self.one_for_each("SELECT load, gap, sealed FROM nodes WHERE node = ?1", nodes, |row| {
            Ok(NodeRow { load: row.get(0)?, gap: row.get(1)?, sealed: row.get(2)? })
        })
    }

    /// Those that are larger than `most` bytes count as absent.
    pub fn node_contents(
        &self,
        nodes: &[NodeKey],
        most: u32,
    ) -> Result<Vec<Option<Vec<u8>>>, Error> {
        let sql = format!(
            "SELECT sealed FROM node_contents WHERE node = ?1 AND length(sealed) <= {most}"
        );
        self.one_for_each(&sql, nodes, |row| row.get(0))
    }

    pub fn nodes_with_alias(&self, aliases: &[NodeKey]) -> Result<Vec<Vec<NodeKey>>, Error> {
        let sql = "SELECT node FROM node_aliases WHERE alias = ?1";
        self.tx.unhurried().all_for_each(sql, aliases, |row| row.get(0))
    }

    /// The nodes that looked up a key when they were last derived, and perhaps some more.
    pub fn dependents(&self, keys: &[NodeKey]) -> Result<Vec<Vec<NodeKey>>, Error> {
        let sql = "SELECT node FROM node_dependents WHERE looked_up = ?1";
        self.tx.unhurried().all_for_each(sql, keys, |row| row.get(0))
    }

    /// The nodes of a source that no load from `load` on has had, if `wanted` takes their type.
    /// It reads them all.
    pub fn nodes_before(
        &self,
        (source, load): (&str, i64),
        wanted: impl Fn(&str) -> bool,
    ) -> Result<Vec<NodeKey>, Error> {
        let sql = "SELECT node, resource_type FROM nodes WHERE source = ?1 AND load < ?2";
        let found = self.tx.unhurried().all(sql, &[&source, &load], |row| {
            wanted(&row.get::<String>(1)?).then(|| row.get(0)).transpose()
        })?;
        Ok(found.into_iter().flatten().collect())
    }

    /// How many of a source's nodes have each gap.
    pub fn gaps(&self, source: &str) -> Result<Vec<(u8, u64)>, Error> {
        let sql = "SELECT gap, count(*) FROM nodes WHERE source = ?1 AND gap > 0
                   GROUP BY gap ORDER BY gap";
        self.tx.unhurried().all(sql, &[&source], |row| Ok((row.get(0)?, row.count(1)?)))
    }

    /// How many records came from FHIR before graphs were kept, and have not come again.
    pub fn records_without_graph(&self) -> Result<u64, Error> {
        // Such an id is the resource's type, a hyphen and 24 digits.
        let sql = "SELECT count(*) FROM records
                   WHERE derived = 0 AND content_type = 'application/fhir+json'
                   AND lower(id) LIKE category || '-________________________'";
        Ok(self.tx.unhurried().number(sql, &[])?.unsigned_abs())
    }

    /// From all sources.
    pub fn number_claims(&self, numbers: &[Person]) -> Result<Vec<Vec<NumberClaim>>, Error> {
        let sql = "SELECT person, system, is_main FROM number_claims WHERE person = ?1";
        let numbers: Vec<_> = numbers.iter().map(|number| number.0).collect();
        self.tx.all_for_each(sql, &numbers, |row| {
            Ok(NumberClaim {
                number: Person(row.get(0)?),
                system: row.get(1)?,
                is_main: row.get(2)?,
            })
        })
    }

    fn one_for_each<T>(
        &self,
        sql: &str,
        keys: &[NodeKey],
        read: impl FnMut(Row<'_>) -> Result<T, Error>,
    ) -> Result<Vec<Option<T>>, Error> {
        let found = self.tx.unhurried().all_for_each(sql, keys, read)?;
        Ok(found.into_iter().map(|mut rows| rows.pop()).collect())
    }
}

impl Loader<'_> {
    pub fn set_graph(&self, header: &GraphHeader) -> Result<(), Error> {
        let GraphHeader { source, key_id, salt, basis, replaced } = header;
        let replaced = serde_json::to_string(replaced).map_err(|_| Error::Damaged("graph"))?;
        self.tx.queue("DELETE FROM graphs WHERE source = ?1", &[source])?;
        let sql = "INSERT INTO graphs VALUES (?1, ?2, ?3, ?4, ?5)";
        self.tx.queue(sql, &[source, key_id, salt, basis, &replaced])
    }

    /// Adds a node that the graph lacks, as one that this load has had.
    pub fn add_node(
        &self,
        node: &NodeKey,
        resource_type: &str,
        sealed: &[u8],
    ) -> Result<(), Error> {
        let sql = "INSERT INTO nodes VALUES (?1, ?2, ?3, ?4, ?5, ?6)";
        self.tx.queue(sql, &[node, &self.source, &resource_type, &self.load, &0_i64, &sealed])
    }

    /// Notes that this load has had the node, and gives it a new edition if there is one.
    pub fn update_node(&self, node: &NodeKey, sealed: Option<&[u8]>) -> Result<(), Error> {
        let sql = "UPDATE nodes SET load = ?2, sealed = coalesce(?3, sealed) WHERE node = ?1";
        self.tx.queue(sql, &[node, &self.load, &sealed])
    }

    /// Its content and aliases are the caller's to remove, and its rows the caller's to derive.
    pub fn remove_node(&self, node: &NodeKey) -> Result<(), Error> {
        self.tx.queue("DELETE FROM nodes WHERE node = ?1", &[node])
    }

    pub fn set_gap(&self, node: &NodeKey, gap: u8) -> Result<(), Error> {
        self.tx.queue("UPDATE nodes SET gap = ?2 WHERE node = ?1", &[node, &gap])
    }

    pub fn add_content(&self, node: &NodeKey, sealed: &[u8]) -> Result<(), Error> {
        self.tx.queue("INSERT INTO node_contents VALUES (?1, ?2)", &[node, &sealed])
    }

    pub fn remove_content(&self, node: &NodeKey) -> Result<(), Error> {
        self.tx.queue("DELETE FROM node_contents WHERE node = ?1", &[node])
    }

    pub fn add_alias(&self, alias: &NodeKey, node: &NodeKey) -> Result<(), Error> {
        self.tx.queue("INSERT INTO node_aliases VALUES (?1, ?2)", &[alias, node])
    }

    pub fn remove_alias(&self, alias: &NodeKey, node: &NodeKey) -> Result<(), Error> {
        self.tx.queue("DELETE FROM node_aliases WHERE alias = ?1 AND node = ?2", &[alias, node])
    }

    pub fn add_dependent(&self, key: &NodeKey, node: &NodeKey) -> Result<(), Error> {
        let sql = "INSERT INTO node_dependents VALUES (?1, ?2) ON CONFLICT DO NOTHING";
        self.tx.queue(sql, &[key, node])
    }

    pub fn remove_dependents(&self, key: &NodeKey) -> Result<(), Error> {
        self.tx.queue("DELETE FROM node_dependents WHERE looked_up = ?1", &[key])
    }

    pub fn add_number_claim(&self, node: &NodeKey, claim: &NumberClaim) -> Result<(), Error> {
        let sql = "INSERT INTO number_claims VALUES (?1, ?2, ?3, ?4)";
        self.tx.queue(sql, &[node, &claim.number.0, &claim.system, &claim.is_main])
    }

    pub fn remove_number_claim(&self, node: &NodeKey) -> Result<(), Error> {
        self.tx.queue("DELETE FROM number_claims WHERE node = ?1", &[node])
    }

    /// Removes the source's graph, and all that rests on it.
    pub fn remove_graph(&mut self) -> Result<(), Error> {
        let (source, nodes) = (self.source.clone(), "(SELECT node FROM nodes WHERE source = ?1)");
        self.watch_blocks("source = ?1 AND origin IS NOT NULL", &[&source])?;
        let origins = self.snapshot().nodes_before((&source, i64::MAX), |it| it == "Patient")?;
        self.remove_derived_links(&origins)?;
        let tables = ["node_contents", "node_aliases", "node_dependents", "number_claims"];
        let removals = tables.map(|table| format!("{table} WHERE node IN {nodes}"));
        let rest = [
            "facts WHERE source = ?1 AND origin IS NOT NULL",
            "chunks WHERE record IN (SELECT id FROM records WHERE source = ?1 AND derived = 1)",
            "records WHERE source = ?1 AND derived = 1",
            "nodes WHERE source = ?1",
        ];
        for rows in removals.iter().map(String::as_str).chain(rest) {
            self.tx.unhurried().execute(&format!("DELETE FROM {rows}"), &[&source])?;
        }
        self.tx.queue("DELETE FROM graphs WHERE source = ?1", &[&source])
    }
}
