//! The patients whose blocks keep them out of a linkage with another member.

use std::collections::BTreeSet;
use std::sync::Arc;

use hospes_crypto::Kind;
use hospes_federation::Header;
use hospes_proto::Refusal;
use hospes_proto::v1::LinkageTicket;
use hospes_store::{Detail, Fact, Snapshot};

use crate::people::kind;
use crate::{Idp, Keys};

impl Idp {
    /// Their places in the batch.
    pub(crate) async fn withheld(
        &self,
        keys: Arc<Keys>,
        header: &Header,
        linkage: &LinkageTicket,
    ) -> Result<BTreeSet<usize>, Refusal> {
        let (source, target) = (header.source.clone(), header.target.member().clone());
        // An ID of the kind `other` may be made of a patient's number, and gives it away as well.
        let kind = kind(&linkage.kind)?;
        if *source.member() == target || kind == Kind::Practitioner {
            return Ok(BTreeSet::new());
        }
        if !self.store.glance(|store| store.read(|facts| facts.has_blocks())).await? {
            return Ok(BTreeSet::new());
        }
        let (ids, now) = (linkage.local_ids.clone(), self.node.now());
        let stops = move |fact: &Fact| {
            fact.period.contains(now)
                && fact.practitioner.is_none()
                && matches!(&fact.detail, Detail::Block(it) if it.shuts_out(target.as_str()))
        };
        let find = move |facts: &Snapshot<'_>| {
            let mut places = BTreeSet::new();
            // Blocks are kept under the main context's IDs, whichever context is the source.
            let (ciphers, main) =
                (keys.context(&source)?, keys.issuer(&source.member().main_context())?);
            for (place, id) in ids.iter().enumerate() {
                if let Ok((_, person)) = ciphers.recover(id, Some(kind))
                    // Nothing is stored about a value that no version has room for.
                    && let Ok(ids) = main.all(Kind::Patient, &person)
                    && let Some(patient) = facts.person(&ids)?
                    && facts.facts_of_patient(patient)?.iter().any(&stops)
                {
                    places.insert(place);
                }
            }
            Ok(places)
        };
        self.store.task(|store| store.read(find)).await
    }
}
