//! One patient's blocks and consents, wherever each comes from.

use sha2::{Digest, Sha256};

use crate::{Error, Fact, FactKind, Person, Snapshot, StoredFact};

#[derive(Clone, Debug)]
pub struct Wish {
    /// Changes with anything that the wish says.
    pub edition: [u8; 16],
    pub fact: Fact,
    /// Several sources or identities may have a row that says it, and ending it takes them all.
    pub rows: Vec<StoredFact>,
}

impl Snapshot<'_> {
    /// Under all of the patient's identities, in order of their start.
    pub fn wishes(&self, patient: Person) -> Result<Vec<Wish>, Error> {
        let mut wishes = Vec::<Wish>::new();
        for row in self.stored_of_patient(patient)? {
            let kind = row.fact.detail.kind();
            if row.is_removed() || !matches!(kind, FactKind::Block | FactKind::Consent) {
                continue;
            }
            match wishes.iter_mut().find(|wish| wish.fact.says_the_same_as(&row.fact)) {
                Some(wish) => wish.rows.push(row),
                None => {
                    let mut edition = [0; 16];
                    edition.copy_from_slice(&Sha256::digest(format!("{:?}", row.fact)).0[..16]);
                    wishes.push(Wish { edition, fact: row.fact.clone(), rows: vec![row] });
                }
            }
        }
        wishes.sort_by_key(|wish| (wish.fact.period.start, wish.edition));
        Ok(wishes)
    }
}
