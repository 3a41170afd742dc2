//! What is remembered of a resource. A node says what its resource says, and nothing that depends
//! on another resource or on a rule. It is stored as sealed JSON, so a new field needs a default.

use hospes_store::Person;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::cipher::{Cipher, Key, Part, Relation};
use super::content::Names;
use super::edition::Edition;
use super::security::Marks;
use crate::Error;
use crate::sensitivity::Code;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Node {
    pub(super) resource_type: String,
    /// The id under which its record, treatment, team or blocks are stored.
    pub(super) id: String,
    pub(super) edition: Edition,
    /// What finds it, beside its type and id.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) aliases: Vec<Key>,
    /// Identifiers that it has had. They find it only if they find no other.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) former_aliases: Vec<Key>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) marks: Marks,
    /// It has a modifier that is not known here, and so gives no right.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) modified: bool,
    /// A later edition was rejected. This one gives no right, and protects what rests on it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) outdated: bool,
    pub(super) body: Body,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) enum Body {
    /// A tombstone, which keeps an older edition from coming back.
    Deleted,
    /// A Patient, Practitioner or RelatedPerson.
    Individual(Individual),
    Role(Role),
    /// A Location or Organization.
    Place(Place),
    /// An Encounter or EpisodeOfCare.
    Encounter(Encounter),
    Team(Team),
    Consent(Box<Consent>),
    Record(Record),
    /// A Medication or Binary, which is written into the records that refer to it.
    Included {
        codes: Vec<Code>,
        content: Key,
    },
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Reference {
    /// Absent if it names nothing that could be looked up.
    #[serde(default, rename = "k", skip_serializing_if = "Option::is_none")]
    pub(super) key: Option<Key>,
    #[serde(default, rename = "f", skip_serializing_if = "is_default")]
    pub(super) form: ReferenceForm,
    /// Empty if the reference does not say.
    #[serde(default, rename = "t", skip_serializing_if = "String::is_empty")]
    pub(super) resource_type: String,
    /// The person whom it names by an identifier that needs no resource.
    #[serde(default, rename = "p", skip_serializing_if = "Option::is_none")]
    pub(super) person: Option<Person>,
    /// Kept for places alone.
    #[serde(default, rename = "d", skip_serializing_if = "String::is_empty")]
    pub(super) display: String,
    /// Those of a place that is contained, and so has no node.
    #[serde(default, rename = "c", skip_serializing_if = "Vec::is_empty")]
    pub(super) codes: Vec<Code>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(super) enum ReferenceForm {
    /// Its key is a node's own.
    #[default]
    Literal,
    /// A search by identifier, for a resource that exists.
    Conditional,
    /// An identifier, for which there may be no resource.
    Logical,
}

/// Includes its start and excludes its end.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Span {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) start: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) end: Option<Timestamp>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Individual {
    /// By an identifier that other members know too.
    pub(super) global: Option<Person>,
    /// By the member's own number, with the system that this is from.
    pub(super) number: Option<(Person, String)>,
    /// By the resource's id, for someone who has neither, or had neither in the first release.
    pub(super) by_id: Option<Person>,
    pub(super) inactive: bool,
    /// A practitioner's, for their posts.
    pub(super) name: String,
    pub(super) email: String,
    pub(super) names: Names,
    pub(super) links: Vec<(LinkType, Reference)>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum LinkType {
    ReplacedBy,
    Replaces,
    SeeAlso,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Role {
    pub(super) practitioner: Reference,
    pub(super) organization: Reference,
    pub(super) locations: Vec<Reference>,
    pub(super) role: String,
    pub(super) discipline: String,
    pub(super) period: Span,
    pub(super) inactive: bool,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Place {
    pub(super) name: String,
    pub(super) scale: Scale,
    pub(super) part_of: Reference,
    pub(super) manager: Reference,
    pub(super) codes: Vec<Code>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(super) enum Scale {
    #[default]
    Unknown,
    /// A bed, a room or a corridor.
    PartOfUnit,
    /// A ward, a department or a team.
    Unit,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Encounter {
    pub(super) subject: Reference,
    pub(super) progress: Progress,
    pub(super) period: Span,
    pub(super) part_of: Reference,
    pub(super) episodes: Vec<Reference>,
    pub(super) provider: Reference,
    pub(super) locations: Vec<Presence>,
    pub(super) participants: Vec<Participant>,
    pub(super) codes: Vec<Code>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Progress {
    /// Planned, cancelled or entered in error.
    DidNotHappen,
    UnderWay,
    /// Finished, or of a status that is not known.
    Over,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Presence {
    pub(super) location: Reference,
    /// Absent if it states no status.
    pub(super) progress: Option<Progress>,
    pub(super) period: Span,
    pub(super) scale: Scale,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Participant {
    pub(super) who: Reference,
    pub(super) period: Span,
    pub(super) supervises: bool,
    /// It has an unknown modifier, or only a name. It gives no right, but a denial covers it.
    pub(super) is_unclear: bool,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Team {
    pub(super) subject: Reference,
    pub(super) active: bool,
    pub(super) period: Span,
    pub(super) members: Vec<Participant>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Record {
    /// Absent if the resource is about no patient.
    pub(super) subject: Option<Reference>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) encounters: Vec<Reference>,
    /// Every reference in it, under the numbers by which its content names them.
    pub(super) links: Vec<Reference>,
    /// When it was made: an instant, or the whole of a day, month or year.
    pub(super) time: Span,
    /// It has a period, and so may go on past that time.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) lasts: bool,
    pub(super) codes: Vec<Code>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) in_error: bool,
    /// The identifier by which it names its patient, if it does.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) names: Names,
    /// A digest of its content as it came.
    pub(super) content: Key,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Consent {
    pub(super) patient: Reference,
    /// It is active, and about privacy.
    pub(super) applies: bool,
    pub(super) policy: Option<Effect>,
    /// An opt-in with restrictions, or one that failed its verification.
    pub(super) is_qualified: bool,
    pub(super) provisions: Vec<Provision>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Effect {
    Permit,
    Deny,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Provision {
    pub(super) effect: Option<Effect>,
    pub(super) period: Span,
    pub(super) actors: Vec<Actor>,
    pub(super) actions: Vec<String>,
    pub(super) purposes: Vec<String>,
    pub(super) labels: Vec<Marks>,
    /// Resource types. Any other class is an empty name.
    pub(super) classes: Vec<String>,
    pub(super) codes: Vec<String>,
    pub(super) data_period: Option<Span>,
    pub(super) data: Vec<Data>,
    pub(super) modified: bool,
    pub(super) nested: Vec<Provision>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Actor {
    pub(super) role: ActorRole,
    pub(super) who: Reference,
    /// A member's name, if its identifier gives one.
    pub(super) member: String,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum ActorRole {
    Recipient,
    Custodian,
    /// An author, an informant or anyone else who had a part in making the data.
    Contributor,
    Unknown,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Data {
    pub(super) meaning: String,
    pub(super) target: Reference,
    /// The record's stored id, if the reference is literal and to a clinical resource.
    pub(super) record: String,
}

impl Node {
    pub(super) fn seal(&self, cipher: &Cipher, key: Key) -> Result<Vec<u8>, Error> {
        cipher.seal((Part::Node, key), serde_json::to_vec(self).map_err(|_| Error::DamagedGraph)?)
    }

    pub(super) fn open(cipher: &Cipher, key: Key, sealed: &[u8]) -> Result<Self, Error> {
        let plain = cipher.open((Part::Node, key), sealed)?;
        serde_json::from_slice(&plain).map_err(|_| Error::DamagedGraph)
    }

    pub(super) fn all_aliases(&self) -> impl Iterator<Item = Key> {
        self.aliases.iter().chain(&self.former_aliases).copied()
    }

    /// The keys whose look-ups can have another answer once this node has changed.
    pub(super) fn affects(&self, cipher: &Cipher, key: Key) -> Vec<Key> {
        let mut keys: Vec<_> = self.all_aliases().chain([key]).collect();
        if let Body::Record(Record { subject: Some(subject), .. }) = &self.body {
            keys.extend(subject.keys(cipher).map(|key| cipher.related(Relation::IsAbout, key)));
        }
        keys
    }

    pub(super) fn gives_rights(&self) -> bool {
        !self.modified && !self.outdated
    }

    /// With what a rejected edition may have added.
    pub(super) fn own_marks(&self) -> Marks {
        Marks { unresolved: self.marks.unresolved || self.outdated, ..self.marks }
    }

    pub(super) fn individual(&self) -> Option<&Individual> {
        match &self.body {
            Body::Individual(individual) => Some(individual),
            _ => None,
        }
    }
}

impl Body {
    /// A digest of the content that is stored beside the node, if it has any.
    pub(super) fn content(&self) -> Option<Key> {
        match self {
            Self::Record(Record { content, .. }) | Self::Included { content, .. } => Some(*content),
            _ => None,
        }
    }

    pub(super) fn references(&self) -> Vec<&Reference> {
        match self {
            Self::Deleted | Self::Included { .. } => Vec::new(),
            Self::Individual(it) => it.links.iter().map(|(_, other)| other).collect(),
            Self::Role(it) => {
                it.locations.iter().chain([&it.practitioner, &it.organization]).collect()
            }
            Self::Place(it) => vec![&it.part_of, &it.manager],
            Self::Encounter(it) => [&it.subject, &it.part_of, &it.provider]
                .into_iter()
                .chain(&it.episodes)
                .chain(it.locations.iter().map(|at| &at.location))
                .chain(it.participants.iter().map(|one| &one.who))
                .collect(),
            Self::Team(it) => it.members.iter().map(|one| &one.who).chain([&it.subject]).collect(),
            Self::Consent(it) => vec![&it.patient],
            Self::Record(it) => it.subject.iter().chain(&it.encounters).chain(&it.links).collect(),
        }
    }
}

impl Reference {
    /// All under which its target may be found.
    pub(super) fn keys(&self, cipher: &Cipher) -> impl Iterator<Item = Key> + use<> {
        self.key.into_iter().chain(self.person.map(|person| cipher.person(person)))
    }

    pub(super) fn is_absent(&self) -> bool {
        self.key.is_none()
            && self.person.is_none()
            && self.display.is_empty()
            && self.codes.is_empty()
    }

    pub(super) fn may_be(&self, types: &[&str]) -> bool {
        self.resource_type.is_empty() || types.contains(&self.resource_type.as_str())
    }
}

impl Presence {
    pub(super) fn happened(&self) -> bool {
        self.progress != Some(Progress::DidNotHappen)
    }
}

impl Span {
    /// The time that lies in both. It may be empty.
    pub(super) fn within(self, other: Self) -> Self {
        Self {
            start: self.start.max(other.start),
            end: self.end.into_iter().chain(other.end).min(),
        }
    }

    pub(super) fn is_empty(self) -> bool {
        self.start.zip(self.end).is_some_and(|(start, end)| end <= start)
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
