//! Reading manual rows, and laying them over the loaded ones.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};
use std::rc::Rc;

use super::people::ids_of;
use super::row::{Effect, ManualRow, ORIGIN_COLUMNS, RowId, StoredFact};
use crate::people::NUMBER;
use crate::snapshot::FACT_COLUMNS;
use crate::sql::{Database, Row, ToSql, Tx};
use crate::{Error, Fact, FactKind, Person, PersonIds, Snapshot, is_same_record};

/// So that a report on every patient does not keep them all in memory.
const REMEMBERED_PEOPLE: usize = 4096;
const COLUMNS: &str = "id, patient, practitioner, written_for, effect";
/// In `manual_people`, the owner of the rows that name no one.
const NO_ONE: &str = "";

/// What one snapshot has read of the manual rows. It reads each person's once, and together with
/// those of the others whom it has met, so a decision costs one transaction on the state.
///
/// Someone whom only manual rows name is the [`Person`] with the negative of their number there.
pub(crate) struct Overlay<'a> {
    /// Without it, the snapshot has the loaded rows alone.
    state: Option<&'a Database>,
    memory: RefCell<Memory>,
}

#[derive(Default)]
struct Memory {
    /// All that a caller gave for them.
    ids: HashMap<Person, PersonIds>,
    unread: Vec<Person>,
    owned: HashMap<Option<Person>, Rc<Owned>>,
    /// People who are stored nowhere yet. The first is `Person(i64::MIN)`.
    new: Vec<PersonIds>,
}

/// The rows about one patient, about one practitioner alone, or about no one.
#[derive(Default)]
pub(super) struct Owned {
    /// The owner's, in `manual_people`.
    pub(super) number: Option<i64>,
    pub(super) rows: Vec<ManualRow>,
}

/// A row whose people still have their numbers from `manual_people`.
struct Unresolved {
    id: RowId,
    people: [Option<i64>; 2],
    written_for: Option<i64>,
    effect: Effect,
}

impl<'a> Overlay<'a> {
    pub(crate) fn new(state: Option<&'a Database>) -> Self {
        Self { state, memory: RefCell::default() }
    }

    fn read<T>(&self, work: impl FnOnce(Tx<'_>) -> Result<T, Error>) -> Result<T, Error> {
        self.state.ok_or(Error::Damaged("person"))?.read(work)
    }
}

impl Snapshot<'_> {
    /// For reading a row that may name someone who is stored nowhere yet. Only this snapshot
    /// knows such a person.
    pub fn person_or_new(&self, ids: &PersonIds) -> Result<Person, Error> {
        Ok(self.person(ids)?.unwrap_or_else(|| {
            let new = &mut self.overlay.memory.borrow_mut().new;
            new.push(ids.clone());
            Person(i64::MIN + new.len() as i64 - 1)
        }))
    }

    /// `loaded` is whom the facts know by these IDs.
    pub(crate) fn meet(
        &self,
        ids: &PersonIds,
        loaded: Option<Person>,
    ) -> Result<Option<Person>, Error> {
        if self.overlay.state.is_none() {
            return Ok(loaded);
        }
        self.make_room();
        let Some(person) = loaded else {
            let owned = self.read_owned(ids.to_texts())?;
            let Some(person) = owned.number.map(|number| Person(-number)) else { return Ok(None) };
            let mut memory = self.overlay.memory.borrow_mut();
            memory.ids.insert(person, ids.clone());
            memory.owned.insert(Some(person), owned.into());
            return Ok(Some(person));
        };
        let mut memory = self.overlay.memory.borrow_mut();
        if memory.ids.insert(person, ids.clone()).is_none() {
            memory.unread.push(person);
        }
        Ok(loaded)
    }

    /// All that are at hand, and at least the one under which they are stored.
    pub(crate) fn ids_of(&self, person: Person) -> Result<PersonIds, Error> {
        let memory = self.overlay.memory.borrow();
        let place = usize::try_from(person.0.abs_diff(i64::MIN)).ok();
        let new = place.and_then(|place| memory.new.get(place));
        match new.or_else(|| memory.ids.get(&person)) {
            Some(ids) => Ok(ids.clone()),
            None if person.is_loaded() => Ok(self.local_id(person)?.into()),
            None => {
                let found = self.overlay.read(|tx| ids_of(tx, &[person.0.saturating_neg()]));
                found?.pop().ok_or(Error::Damaged("person"))
            }
        }
    }

    /// Under all of the patient's identities, removed ones too.
    pub(crate) fn stored_of_patient(&self, patient: Person) -> Result<Vec<StoredFact>, Error> {
        let identities = self.identities(patient)?;
        let mut loaded = Vec::new();
        for identity in &identities {
            loaded.extend(self.loaded("patient = ?1", &identity.0)?);
        }
        Ok(lay_over(loaded, &self.manual_rows(identities.into_iter().map(Some))?))
    }

    /// Only those that name no patient, removed ones too.
    pub(crate) fn stored_of_practitioner(&self, person: Person) -> Result<Vec<StoredFact>, Error> {
        let loaded = self.loaded("practitioner = ?1 AND patient IS NULL", &person.0)?;
        Ok(lay_over(loaded, &self.manual_rows([Some(person)])?))
    }

    /// The loaded rows that meet a condition and name no patient, with their endings.
    pub(crate) fn stored_where(
        &self,
        condition: &'static str,
        value: &dyn ToSql,
    ) -> Result<Vec<StoredFact>, Error> {
        let mut loaded = self.loaded(condition, value)?;
        for row in &mut loaded {
            row.apply(&self.owned(row.fact.practitioner)?.rows);
        }
        Ok(loaded)
    }

    /// Removed ones too. It reads the whole table, so it is for reports and operators.
    pub fn stored_of_kind(&self, kind: FactKind) -> Result<Vec<StoredFact>, Error> {
        let manual = self.manual_of_kind(kind.name())?;
        let mut by_owner = HashMap::<_, Vec<_>>::new();
        for row in manual.iter().filter(|it| matches!(it.effect, Effect::End(_))) {
            let owners = match row.patient {
                Some(patient) => self.identities(patient)?.into_iter().map(Some).collect(),
                None => vec![row.practitioner],
            };
            owners.into_iter().for_each(|owner| by_owner.entry(owner).or_default().push(row));
        }
        // Blocks are read often, and only a literal lets the query use their partial index.
        let condition =
            if kind == FactKind::Block { "kind = 'block' AND kind = ?1" } else { "kind = ?1" };
        let mut stored = loaded(self.tx.unhurried(), condition, &kind.name())?;
        stored.extend(manual.iter().filter_map(ManualRow::added));
        for row in &mut stored {
            let owner = row.fact.patient.or(row.fact.practitioner);
            row.apply(by_owner.get(&owner).into_iter().flatten().copied());
        }
        Ok(stored)
    }

    pub(crate) fn has_manual_blocks(&self) -> Result<bool, Error> {
        let sql = "SELECT 1 FROM manual_rows WHERE kind = 'block' LIMIT 1";
        let any = || self.overlay.read(|tx| tx.optional(sql, &[], |_| Ok(())));
        Ok(self.overlay.state.is_some() && any()?.is_some())
    }

    /// Tells by its id whether a person has removed a record of one of these identities.
    pub(crate) fn removed_records(
        &self,
        identities: &[Person],
    ) -> Result<impl Fn(&str) -> bool + use<>, Error> {
        let rows = self.manual_rows(identities.iter().copied().map(Some))?;
        Ok(move |id: &str| rows.iter().any(|row| row.removes_record(id)))
    }

    pub(super) fn manual_rows(
        &self,
        owners: impl IntoIterator<Item = Option<Person>>,
    ) -> Result<Vec<ManualRow>, Error> {
        let mut rows = Vec::new();
        for owner in owners {
            rows.extend_from_slice(&self.owned(owner)?.rows);
        }
        Ok(rows)
    }

    pub(super) fn owned(&self, owner: Option<Person>) -> Result<Rc<Owned>, Error> {
        if self.overlay.state.is_none() {
            return Ok(Rc::default());
        }
        if let Some(known) = self.overlay.memory.borrow().owned.get(&owner) {
            return Ok(known.clone());
        }
        self.make_room();
        self.overlay.memory.borrow_mut().unread.retain(|&other| Some(other) != owner);
        let ids = match owner {
            Some(person) => self.ids_of(person)?.to_texts(),
            None => vec![NO_ONE.into()],
        };
        let owned = Rc::new(self.read_owned(ids)?);
        self.overlay.memory.borrow_mut().owned.insert(owner, owned.clone());
        Ok(owned)
    }

    fn make_room(&self) {
        let mut memory = self.overlay.memory.borrow_mut();
        if memory.owned.len().max(memory.ids.len()) > REMEMBERED_PEOPLE {
            *memory = Memory { new: std::mem::take(&mut memory.new), ..Memory::default() };
        }
    }

    /// Reads ahead for the people who have been met, and for no one.
    fn read_owned(&self, ids: Vec<String>) -> Result<Owned, Error> {
        let mut ahead = Vec::new();
        let unread = std::mem::take(&mut self.overlay.memory.borrow_mut().unread);
        for person in unread {
            ahead.push((Some(person), self.ids_of(person)?.to_texts()));
        }
        if self.tx.is_remote() && !self.overlay.memory.borrow().owned.contains_key(&None) {
            ahead.push((None, vec![NO_ONE.into()]));
        }
        let keys: Vec<_> = ids.iter().chain(ahead.iter().flat_map(|(_, ids)| ids)).collect();
        let sql = format!(
            "SELECT {COLUMNS}, number FROM manual_people LEFT JOIN manual_rows ON owner = number
             WHERE local_id = ?1"
        );
        let read = |row: Row<'_>| {
            let has_row = row.get::<Option<RowId>>(0)?.is_some();
            Ok((row.get::<i64>(5)?, has_row.then(|| Unresolved::read(row)).transpose()?))
        };
        let mut found = self.overlay.read(|tx| tx.all_for_each(&sql, &keys, read))?.into_iter();
        let mut next = |count| {
            let (numbers, rows): (Vec<_>, Vec<_>) = found.by_ref().take(count).flatten().unzip();
            // Each of a person's IDs finds the same rows.
            let mut seen = BTreeSet::new();
            let rows = rows.into_iter().flatten().filter(|it: &Unresolved| seen.insert(it.id));
            Ok::<_, Error>(Owned {
                number: numbers.into_iter().max(),
                rows: self.resolve(rows.collect())?,
            })
        };
        let wanted = next(ids.len())?;
        for (owner, ids) in &ahead {
            let owned = next(ids.len())?.into();
            self.overlay.memory.borrow_mut().owned.insert(*owner, owned);
        }
        Ok(wanted)
    }

    pub(super) fn manual_of_kind(&self, kind: &str) -> Result<Vec<ManualRow>, Error> {
        if self.overlay.state.is_none() {
            return Ok(Vec::new());
        }
        let sql = format!("SELECT {COLUMNS} FROM manual_rows WHERE kind = ?1");
        self.resolve(self.overlay.read(|tx| tx.unhurried().all(&sql, &[&kind], Unresolved::read))?)
    }

    fn resolve(&self, rows: Vec<Unresolved>) -> Result<Vec<ManualRow>, Error> {
        let numbers: BTreeSet<_> = rows.iter().flat_map(|row| row.people).flatten().collect();
        let (numbers, mut people) = (Vec::from_iter(numbers), HashMap::new());
        if !numbers.is_empty() {
            let ids = self.overlay.read(|tx| ids_of(tx.unhurried(), &numbers))?;
            let texts: Vec<_> = ids.iter().flat_map(PersonIds::to_texts).collect();
            let loaded =
                self.tx.unhurried().all_for_each(NUMBER, &texts, |row| row.get(0).map(Person));
            let mut loaded = loaded?.into_iter();
            for (number, ids) in numbers.into_iter().zip(ids) {
                let loaded = loaded.by_ref().take(ids.iter().count()).flatten().last();
                people.insert(number, loaded.unwrap_or(Person(-number)));
            }
        }
        let resolve = |Unresolved { id, people: numbers, written_for, effect }| {
            let [patient, practitioner] = numbers.map(|it| people.get(&it?).copied());
            ManualRow { id, patient, practitioner, written_for, effect }
        };
        Ok(rows.into_iter().map(resolve).collect())
    }

    fn loaded(&self, condition: &'static str, value: &dyn ToSql) -> Result<Vec<StoredFact>, Error> {
        loaded(self.tx, condition, value)
    }

    pub(super) fn stored_about(
        &self,
        patient: Option<Person>,
        practitioner: Option<Person>,
    ) -> Result<Vec<StoredFact>, Error> {
        match (patient, practitioner) {
            (Some(patient), _) => self.stored_of_patient(patient),
            (None, Some(practitioner)) => self.stored_of_practitioner(practitioner),
            (None, None) => self.stored_general_contracts(),
        }
    }

    pub(crate) fn stored_general_contracts(&self) -> Result<Vec<StoredFact>, Error> {
        let kind = FactKind::Contract.name();
        self.stored_where("practitioner IS NULL AND patient IS NULL AND kind = ?1", &kind)
    }
}

impl ManualRow {
    pub(super) fn removes_record(&self, id: &str) -> bool {
        matches!(&self.effect, Effect::RemoveRecord(removed) if is_same_record(removed, id))
    }
}

impl Unresolved {
    fn read(row: Row<'_>) -> Result<Self, Error> {
        let effect = serde_json::from_str(&row.get::<String>(4)?);
        Ok(Self {
            id: row.get(0)?,
            people: [row.get(1)?, row.get(2)?],
            written_for: row.get(3)?,
            effect: effect.map_err(|_| Error::Damaged("manual row"))?,
        })
    }
}

impl StoredFact {
    /// Those that count.
    pub(crate) fn facts(stored: Vec<Self>) -> Vec<Fact> {
        stored.into_iter().filter(|it| !it.is_removed).map(|it| it.fact).collect()
    }
}

fn loaded(
    tx: Tx<'_>,
    condition: &'static str,
    value: &dyn ToSql,
) -> Result<Vec<StoredFact>, Error> {
    let sql = format!("SELECT {FACT_COLUMNS}, {ORIGIN_COLUMNS} FROM facts WHERE {condition}");
    tx.all(&sql, &[value], |row| StoredFact::loaded(&row))
}

fn lay_over(mut stored: Vec<StoredFact>, manual: &[ManualRow]) -> Vec<StoredFact> {
    stored.extend(manual.iter().filter_map(ManualRow::added));
    stored.iter_mut().for_each(|row| row.apply(manual));
    stored
}
