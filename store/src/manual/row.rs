//! What a manual row says, and which facts an ending covers.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::snapshot::fact;
use crate::sql::Row;
use crate::{Detail, Error, Fact, Period, Person};

pub(super) type RowId = [u8; 16];

/// What [`StoredFact::loaded`] reads after the columns of a fact.
pub(super) const ORIGIN_COLUMNS: &str = "identity, source, origin, load";

/// A fact, with where it comes from and whether a person has ended it.
#[derive(Clone, Debug)]
pub struct StoredFact {
    /// As it counts now.
    pub fact: Fact,
    /// The end that its source gives it.
    pub(super) own_end: Option<Timestamp>,
    /// What the loader knows its editions by.
    pub(super) identity: Vec<u8>,
    pub(super) origin: Origin,
    pub(super) endings: Vec<RowId>,
    pub(super) is_removed: bool,
}

#[derive(Clone, Debug)]
pub(super) enum Origin {
    Loaded { source: String, is_derived: bool, load: i64 },
    Manual { id: RowId, has_key: bool, written_for: Option<i64> },
}

#[derive(Clone)]
pub(super) struct ManualRow {
    pub(super) id: RowId,
    pub(super) patient: Option<Person>,
    pub(super) practitioner: Option<Person>,
    /// A block is stored with each of its patient's identities. This is the one that was named,
    /// by its number in `manual_people`.
    pub(super) written_for: Option<i64>,
    pub(super) effect: Effect,
}

/// Stored as JSON. The name of each variant ends in the version of its format.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Effect {
    #[serde(rename = "add 1")]
    Add { terms: Terms, has_key: bool },
    #[serde(rename = "end 1")]
    End(Ending),
    #[serde(rename = "remove record 1")]
    RemoveRecord(String),
}

/// A fact without its people.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Terms {
    start: Timestamp,
    end: Option<Timestamp>,
    via: Vec<String>,
    pub(super) detail: Detail,
    pub(super) identity: Vec<u8>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Ending {
    pub(super) terms: Terms,
    pub(super) of: Ended,
    /// Without a time, the row is removed, and reports on the past do not see it either.
    pub(super) at: Option<Timestamp>,
    /// The identities under which a person has since written another edition for the default load.
    pub(super) spared: Vec<Vec<u8>>,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Ended {
    Manual(RowId),
    Source(String),
}

impl StoredFact {
    /// The load or feed that has it, which is empty for the default load; or none if a person
    /// recorded it.
    pub fn source(&self) -> Option<&str> {
        match &self.origin {
            Origin::Loaded { source, .. } => Some(source),
            Origin::Manual { .. } => None,
        }
    }

    pub fn is_ended_by_hand(&self) -> bool {
        !self.endings.is_empty()
    }

    /// Whether it counts for no time at all.
    pub fn is_removed(&self) -> bool {
        self.is_removed
    }

    /// As its source has it.
    pub fn written(&self) -> Fact {
        Fact { period: Period { end: self.own_end, ..self.fact.period }, ..self.fact.clone() }
    }

    pub(super) fn loaded(row: &Row<'_>) -> Result<Self, Error> {
        let is_derived = row.get::<Option<Vec<u8>>>(8)?.is_some();
        let origin = Origin::Loaded { source: row.get(7)?, is_derived, load: row.get(9)? };
        Ok(Self::new(fact(row)?, row.get(6)?, origin))
    }

    pub(super) fn new(fact: Fact, identity: Vec<u8>, origin: Origin) -> Self {
        Self {
            own_end: fact.period.end,
            fact,
            identity,
            origin,
            endings: Vec::new(),
            is_removed: false,
        }
    }

    /// `manual` are the rows of its person, under any identity.
    pub(super) fn apply<'a>(&mut self, manual: impl IntoIterator<Item = &'a ManualRow>) {
        for row in manual {
            if let Effect::End(ending) = &row.effect
                && row.ends(ending, self)
            {
                let Period { start, end } = self.fact.period;
                let earlier = |at: Timestamp| end.map_or(at, |end| end.min(at)).max(start);
                self.fact.period.end = ending.at.map(earlier).or(end);
                self.is_removed |= ending.at.is_none();
                self.endings.push(row.id);
            }
        }
    }
}

impl ManualRow {
    pub(super) fn added(&self) -> Option<StoredFact> {
        let Effect::Add { terms, has_key } = &self.effect else { return None };
        let origin =
            Origin::Manual { id: self.id, has_key: *has_key, written_for: self.written_for };
        Some(StoredFact::new(self.fact(terms), terms.identity.clone(), origin))
    }

    pub(super) fn fact(&self, terms: &Terms) -> Fact {
        let Terms { start, end, via, detail, .. } = terms.clone();
        let period = Period { start, end };
        Fact { patient: self.patient, practitioner: self.practitioner, period, via, detail }
    }

    /// In doubt it protects. An ended restriction covers only that very row, since anything else
    /// may be a new wish of the patient's. An ended right covers its later editions too, and its
    /// copies in other sources and under other identities.
    pub(super) fn ends(&self, ending: &Ending, row: &StoredFact) -> bool {
        let (source, is_derived) = match &row.origin {
            Origin::Manual { id, .. } => return ending.of == Ended::Manual(*id),
            Origin::Loaded { source, is_derived, .. } => (source, *is_derived),
        };
        if ending.terms.start != row.fact.period.start || self.practitioner != row.fact.practitioner
        {
            return false;
        }
        let (ended, same_key) = (self.fact(&ending.terms), ending.terms.identity == row.identity);
        if ended.detail.kind().restricts() {
            return same_key && ended == row.written();
        }
        let is_spared = source.is_empty() && !is_derived && ending.spared.contains(&row.identity);
        let is_copy =
            ending.of != Ended::Source(source.clone()) || ended.patient != row.fact.patient;
        ended.has_subject_of(&row.fact) && (same_key || is_copy) && !is_spared
    }
}

impl Terms {
    pub(super) fn of(fact: Fact, identity: Vec<u8>) -> Self {
        let Fact { period: Period { start, end }, via, detail, .. } = fact;
        Self { start, end, via, detail, identity }
    }
}

impl Fact {
    /// Whether two facts about one patient, under whichever identities, agree in kind, start,
    /// practitioner and identifying detail. Without a key, that makes them editions of one row.
    pub fn has_subject_of(&self, other: &Self) -> bool {
        (self.period.start, self.practitioner, self.detail.kind())
            == (other.period.start, other.practitioner, other.detail.kind())
            && self.detail.identity() == other.detail.identity()
    }

    /// Whether two facts about one patient, under whichever identities, are otherwise equal.
    pub fn says_the_same_as(&self, other: &Self) -> bool {
        (self.period, self.practitioner, &self.via, &self.detail)
            == (other.period, other.practitioner, &other.via, &other.detail)
    }
}
