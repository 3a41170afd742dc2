//! The tables. A schema's version is the number of its migrations that have run; a released
//! migration never changes.
//!
//! One text serves both databases, so it has only the types INTEGER, TEXT and BLOB, and no
//! triggers or foreign keys. `postgres/dialect.rs` lists the words that are translated.

use std::fmt::Display;
use std::time::Duration;

use crate::Error;

pub(crate) struct Schema {
    /// In SQLite.
    pub(crate) file: &'static str,
    /// In PostgreSQL.
    pub(crate) name: &'static str,
    /// How long a writer waits for another.
    pub(crate) patience: Duration,
    /// How long a writer may be silent before PostgreSQL takes it for frozen, and frees its lock.
    pub(crate) longest_pause: Duration,
    pub(crate) migrations: &'static [&'static str],
}

impl Schema {
    pub(crate) fn version(&self) -> u32 {
        self.migrations.len().try_into().unwrap_or(u32::MAX)
    }

    pub(crate) fn require_present(&self, found: u32, database: impl Display) -> Result<(), Error> {
        let is_present = self.migrations_after(found, &database)?.is_empty();
        is_present.then_some(()).ok_or_else(|| Error::OlderSchema(database.to_string()))
    }

    /// Those that a database at version `found` still needs.
    pub(crate) fn migrations_after(
        &self,
        found: u32,
        database: impl Display,
    ) -> Result<&'static [&'static str], Error> {
        let known = self.version();
        let newer = || Error::NewerSchema { database: database.to_string(), found, known };
        self.migrations.get(found as usize..).ok_or_else(newer)
    }
}

pub(crate) const FACTS: Schema = Schema {
    file: "facts.db",
    name: "hospes_facts",
    patience: Duration::from_secs(30),
    // A load may wait for its input.
    longest_pause: Duration::from_secs(600),
    migrations: &[
        "
        -- Everything else names a person by number, so re-keying rewrites this table alone.
        CREATE TABLE people (
            number INTEGER PRIMARY KEY,
            local_id TEXT NOT NULL UNIQUE,
            version INTEGER NOT NULL
        );
        CREATE INDEX people_by_version ON people (version);

        -- `load` is the last one that tied the two, and null for a merge.
        CREATE TABLE links (person INTEGER PRIMARY KEY, joins INTEGER NOT NULL, load INTEGER);
        CREATE INDEX links_by_target ON links (joins);

        CREATE TABLE key_versions (version INTEGER PRIMARY KEY, closed INTEGER NOT NULL);

        CREATE TABLE loads (last INTEGER NOT NULL, salt BLOB NOT NULL);
        INSERT INTO loads VALUES (0, randomblob(16));

        CREATE TABLE facts (
            identity BLOB NOT NULL,
            digest BLOB NOT NULL,
            kind TEXT NOT NULL,
            patient INTEGER,
            practitioner INTEGER,
            user_name TEXT,
            starts TEXT NOT NULL,
            ends TEXT,
            via TEXT NOT NULL,
            detail TEXT NOT NULL,
            load INTEGER NOT NULL
        );
        CREATE UNIQUE INDEX facts_by_identity ON facts (identity, digest);
        CREATE INDEX facts_by_patient ON facts (patient) WHERE patient IS NOT NULL;
        CREATE INDEX facts_by_practitioner ON facts (practitioner) WHERE patient IS NULL;
        CREATE INDEX facts_that_block ON facts (patient) WHERE kind = 'block';
        CREATE INDEX facts_by_user ON facts (user_name) WHERE user_name IS NOT NULL;

        CREATE TABLE records (
            id TEXT NOT NULL PRIMARY KEY,
            patient INTEGER NOT NULL,
            revision BLOB NOT NULL,
            load INTEGER NOT NULL,
            domain TEXT NOT NULL,
            treatment TEXT NOT NULL,
            department TEXT NOT NULL,
            discipline TEXT NOT NULL,
            category TEXT NOT NULL,
            time TEXT,
            content_type TEXT NOT NULL,
            content_bytes INTEGER NOT NULL,
            text TEXT NOT NULL
        );
        CREATE INDEX records_by_patient ON records (patient);

        CREATE TABLE chunks (
            record TEXT NOT NULL,
            position INTEGER NOT NULL,
            bytes BLOB NOT NULL,
            PRIMARY KEY (record, position)
        );
    ",
        "
        -- The default load is the source ''. `origin` is the node that a row is derived from.
        ALTER TABLE facts ADD COLUMN source TEXT NOT NULL DEFAULT '';
        ALTER TABLE facts ADD COLUMN origin BLOB;
        -- Whether a person may have written the row, so that a file cannot speak for it.
        ALTER TABLE facts ADD COLUMN pinned INTEGER NOT NULL DEFAULT 1;
        CREATE INDEX facts_by_origin ON facts (origin) WHERE origin IS NOT NULL;

        ALTER TABLE records ADD COLUMN source TEXT NOT NULL DEFAULT '';
        ALTER TABLE records ADD COLUMN derived INTEGER NOT NULL DEFAULT 0;
        CREATE INDEX records_without_graph ON records (id)
            WHERE derived = 0 AND content_type = 'application/fhir+json';

        ALTER TABLE links ADD COLUMN source TEXT NOT NULL DEFAULT '';
        ALTER TABLE links ADD COLUMN origin BLOB;
        CREATE INDEX links_by_origin ON links (origin) WHERE origin IS NOT NULL;
        -- The links that a person has undone, which no load makes again.
        CREATE TABLE separations (
            person INTEGER NOT NULL,
            joins INTEGER NOT NULL,
            PRIMARY KEY (person, joins)
        );

        CREATE TABLE graphs (
            source TEXT NOT NULL PRIMARY KEY,
            key_id BLOB NOT NULL,
            salt BLOB NOT NULL,
            basis BLOB NOT NULL,
            replaced TEXT NOT NULL
        );
        CREATE TABLE nodes (
            node BLOB NOT NULL PRIMARY KEY,
            source TEXT NOT NULL,
            resource_type TEXT NOT NULL,
            load INTEGER NOT NULL,
            gap INTEGER NOT NULL,
            sealed BLOB NOT NULL
        );
        CREATE INDEX nodes_with_gaps ON nodes (source, gap) WHERE gap > 0;
        CREATE TABLE node_contents (node BLOB NOT NULL PRIMARY KEY, sealed BLOB NOT NULL);
        CREATE TABLE node_aliases (
            alias BLOB NOT NULL,
            node BLOB NOT NULL,
            PRIMARY KEY (alias, node)
        ) WITHOUT ROWID;
        CREATE TABLE node_dependents (
            looked_up BLOB NOT NULL,
            node BLOB NOT NULL,
            PRIMARY KEY (looked_up, node)
        ) WITHOUT ROWID;
        CREATE TABLE number_claims (
            node BLOB NOT NULL PRIMARY KEY,
            person INTEGER NOT NULL,
            system TEXT NOT NULL,
            is_main INTEGER NOT NULL
        );
        CREATE INDEX number_claims_by_person ON number_claims (person);
    ",
    ],
};

pub(crate) const STATE: Schema = Schema {
    file: "state.db",
    name: "hospes_state",
    // Requests wait on these writes, and must fail rather than hang.
    patience: Duration::from_secs(2),
    longest_pause: Duration::from_secs(10),
    migrations: &[
        "
        CREATE TABLE audit (
            sequence INTEGER PRIMARY KEY,
            time INTEGER NOT NULL,
            event TEXT NOT NULL,
            sealed BLOB NOT NULL,
            hash BLOB NOT NULL
        );
        CREATE INDEX audit_by_time ON audit (time, sequence);
        -- `last` is no less than any sequence number among a row's postings.
        CREATE TABLE audit_recent (last INTEGER PRIMARY KEY, postings BLOB NOT NULL);
        CREATE TABLE audit_index (
            bucket INTEGER NOT NULL,
            last INTEGER NOT NULL,
            postings BLOB NOT NULL,
            PRIMARY KEY (bucket, last)
        ) WITHOUT ROWID;

        CREATE TABLE shared_files (name TEXT NOT NULL PRIMARY KEY, contents BLOB NOT NULL);
        CREATE TABLE shared_revision (revision INTEGER NOT NULL);
        INSERT INTO shared_revision VALUES (0);

        CREATE TABLE audit_archives (
            first_row INTEGER NOT NULL,
            last_row INTEGER PRIMARY KEY,
            previous BLOB NOT NULL,
            hash BLOB NOT NULL,
            oldest INTEGER NOT NULL,
            newest INTEGER NOT NULL,
            destroyed INTEGER NOT NULL
        );
        CREATE TABLE checkpoints (number INTEGER PRIMARY KEY, signed TEXT NOT NULL);
        CREATE TABLE testimonies (member TEXT NOT NULL PRIMARY KEY, kept TEXT NOT NULL);

        CREATE TABLE replicas (
            name TEXT NOT NULL PRIMARY KEY,
            generation INTEGER NOT NULL,
            last INTEGER NOT NULL
        );

        CREATE TABLE passwords (
            user_name TEXT NOT NULL PRIMARY KEY,
            person INTEGER NOT NULL,
            hash TEXT NOT NULL,
            tag BLOB NOT NULL
        );
        CREATE TABLE sign_ins (
            name_tag BLOB NOT NULL,
            address_tag BLOB NOT NULL,
            failures INTEGER NOT NULL,
            last INTEGER NOT NULL,
            succeeded INTEGER NOT NULL,
            forget INTEGER NOT NULL,
            PRIMARY KEY (name_tag, address_tag)
        );
        CREATE INDEX sign_ins_by_time ON sign_ins (forget);

        CREATE TABLE duties (tag BLOB NOT NULL PRIMARY KEY, sealed BLOB NOT NULL);

        CREATE TABLE sessions (
            tag BLOB NOT NULL PRIMARY KEY,
            idle INTEGER NOT NULL,
            ends INTEGER NOT NULL
        );
        CREATE INDEX sessions_by_end ON sessions (ends);

        CREATE TABLE accounts (
            number INTEGER PRIMARY KEY,
            name TEXT NOT NULL,
            digest BLOB NOT NULL,
            rights TEXT NOT NULL,
            contexts TEXT NOT NULL,
            expires TEXT NOT NULL,
            standing_reason TEXT,
            revoked INTEGER NOT NULL,
            tag BLOB NOT NULL
        );
        CREATE UNIQUE INDEX accounts_by_name ON accounts (name) WHERE revoked = 0;
        CREATE UNIQUE INDEX accounts_by_digest ON accounts (digest) WHERE revoked = 0;

        CREATE TABLE exceptions (
            practitioner INTEGER NOT NULL,
            patient INTEGER NOT NULL,
            kind TEXT NOT NULL,
            scope TEXT NOT NULL,
            starts TEXT NOT NULL,
            ends TEXT
        );
        CREATE INDEX exceptions_by_people ON exceptions (practitioner, patient);
        CREATE TABLE exceptions_spent (
            holder_tag BLOB NOT NULL,
            exception_tag BLOB NOT NULL,
            time INTEGER NOT NULL,
            PRIMARY KEY (holder_tag, exception_tag)
        );

        CREATE TABLE grants (
            number INTEGER PRIMARY KEY,
            source TEXT NOT NULL,
            target TEXT NOT NULL,
            kind TEXT NOT NULL,
            purpose TEXT NOT NULL,
            until TEXT NOT NULL,
            budget INTEGER NOT NULL,
            used INTEGER NOT NULL,
            revoked INTEGER NOT NULL,
            tag BLOB NOT NULL
        );
        CREATE TABLE debits (
            ticket_tag BLOB NOT NULL PRIMARY KEY,
            grant_number INTEGER NOT NULL,
            forget_after INTEGER NOT NULL
        );
    ",
        "
        -- A PDP moves the rows of `exceptions` here.
        CREATE TABLE sealed_exceptions (
            holder_tag BLOB NOT NULL,
            sealed BLOB NOT NULL,
            forget INTEGER NOT NULL
        );
        CREATE INDEX sealed_exceptions_by_holder ON sealed_exceptions (holder_tag);
        CREATE INDEX sealed_exceptions_by_time ON sealed_exceptions (forget);
    ",
        "
        -- `original` is a local ID, a space and the domain. The rows keep no order of their making.
        CREATE TABLE pseudonyms (
            seed BLOB NOT NULL PRIMARY KEY,
            domain TEXT NOT NULL,
            original TEXT,
            position INTEGER NOT NULL
        ) WITHOUT ROWID;
        CREATE INDEX pseudonyms_by_original ON pseudonyms (original);
    ",
        "
        CREATE TABLE manual_people (
            local_id TEXT NOT NULL PRIMARY KEY,
            version INTEGER NOT NULL,
            is_main INTEGER NOT NULL,
            number INTEGER NOT NULL
        );
        CREATE INDEX manual_people_by_number ON manual_people (number);
        CREATE INDEX manual_people_by_version ON manual_people (version, is_main);
        -- The owner of the rows that name no one.
        INSERT INTO manual_people VALUES ('', 0, 0, 0);

        -- People are numbers of `manual_people`. The owner is the patient, or else the practitioner.
        CREATE TABLE manual_rows (
            id BLOB NOT NULL PRIMARY KEY,
            owner INTEGER NOT NULL,
            patient INTEGER,
            practitioner INTEGER,
            written_for INTEGER,
            kind TEXT NOT NULL,
            effect TEXT NOT NULL
        );
        CREATE INDEX manual_rows_by_owner ON manual_rows (owner);
        CREATE INDEX manual_rows_by_kind ON manual_rows (kind);
    ",
    ],
};
