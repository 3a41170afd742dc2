//! Blocks that cover nothing today, and would protect no one if they are misspelt.

use std::collections::{BTreeMap, BTreeSet};

use hospes_store::{Block, Detail, EVERY_PEER, FactKind};

use super::{InspectError, Inspector};

impl Inspector {
    /// A warning for each name that blocks have, and that the member does not otherwise know.
    pub fn idle_blocks(&self) -> Result<Vec<String>, InspectError> {
        let (blocks, posts, domains) = self.store.read(|facts| {
            let [blocks, posts] =
                [FactKind::Block, FactKind::Post].map(|it| facts.facts_of_kind(it));
            Ok::<_, InspectError>((blocks?, posts?, facts.domains()?))
        })?;
        let peers = self.peers.iter().map(|(peer, _)| peer.as_str());
        let members: BTreeSet<_> = peers.chain([EVERY_PEER, self.member.as_str()]).collect();
        let departments: BTreeSet<_> = (posts.iter())
            .filter_map(|fact| match &fact.detail {
                Detail::Post(post) => Some(post.department.as_str()),
                _ => None,
            })
            .collect();
        let mut counts = BTreeMap::<_, usize>::new();
        for fact in &blocks {
            let Detail::Block(Block { member, department, domain, .. }) = &fact.detail else {
                continue;
            };
            let of_peer = department.split_once('/').is_some_and(|(it, _)| members.contains(it));
            let names = [
                (member, members.contains(&**member), "which is no peer"),
                (department, of_peer || departments.contains(&**department), "where no one works"),
                (
                    domain,
                    domains.contains(domain) || self.settings.domains.contains(domain),
                    "which is no record's domain",
                ),
            ];
            for (name, _, why) in
                names.into_iter().filter(|(it, known, _)| !known && !it.is_empty())
            {
                *counts.entry((name, why)).or_default() += 1;
            }
        }
        let warning = |((name, why), count)| format!("{count} block(s) name {name:?}, {why}");
        Ok(counts.into_iter().map(warning).collect())
    }
}
