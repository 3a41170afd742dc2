//! A hospital's own test cases for its policy. They run on invented facts, in a store of their
//! own, so they touch nothing of the member's.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use hospes_crypto::{GlobalId, IdCipher, IdKey, Kind, Reading, Suite, random_bytes};
use hospes_federation::{Clock, Right};
use hospes_import::{GraphKey, Issued, Issuer, IssuerError, Load, Note, Settings, Source};
use hospes_pdp::{AccessSettings, Asker, Finding, Inspector, Policy, Question};
use hospes_store::Store;
use hospes_tabular::time::DateOrder;
use hospes_tabular::{Cause, Options, Row, Table, cell};
use jiff::tz::TimeZone;

use crate::{Error, Scenario};

const REQUIRED: [&str; 2] = ["at", "expect"];
const OPTIONAL: [&str; 17] = [
    "case",
    "remarks",
    "rules",
    "user",
    "from",
    "practitioner",
    "role",
    "department",
    "discipline",
    "vouches",
    "patient",
    "record",
    "application",
    "purpose",
    "overrule",
    "opening",
    "emergency",
];

/// A policy, and the member whose policy it is.
pub struct Trial {
    pub policy: Policy,
    pub access: AccessSettings,
    pub settings: Settings,
}

pub struct CaseResult {
    pub line: u64,
    pub name: String,
    /// `permit` or `deny`, and any rules that the case names.
    pub expected: String,
    pub passed: bool,
    pub finding: Finding,
}

type Cells = HashMap<&'static str, String>;

/// Its key lasts as long as the cases run.
struct PassingIssuer(IdCipher);

impl Trial {
    /// Loads the facts in the file's folder, and decides each case. A peer has every right.
    pub fn run(self, file: &Path, options: Options) -> Result<(Vec<CaseResult>, Vec<Note>), Error> {
        let Self { policy, access, mut settings } = self;
        let rows = read(file, &options).map_err(hospes_import::Error::Input)?;
        if rows.is_empty() {
            return Err(Error::setup(format!("{} has no cases", file.display())));
        }
        let scratch = tempfile::tempdir().map_err(Error::setup)?;
        let (store, mut issuer) = (Store::create(scratch.path())?, PassingIssuer::new()?);
        let folder = file.parent().filter(|it| *it != Path::new("")).unwrap_or(Path::new("."));
        let mut notes = Load { options, now: Clock::REAL.now(), ..Load::default() }
            .run(folder, &store, &mut issuer, &settings)?
            .notes;
        notes.retain(|it| !matches!(it, Note::UnknownFile { file: name } if file.ends_with(name)));

        let shown = rows.iter().filter_map(|(_, cells)| DateOrder::shown_by(cells.get("at")?));
        let shown: Vec<_> = shown.collect();
        settings.calendar.date_order =
            shown.first().copied().filter(|first| shown.iter().all(|it| it == first));

        let member = settings.member.parse().map_err(Error::setup)?;
        let mut inspector = Inspector {
            member,
            store,
            audit_key: None,
            policy,
            settings: access,
            peers: Vec::new(),
            asked: Vec::new(),
        };
        let decide = |(line, cells): (u64, Cells)| {
            let result = question(&cells, &mut issuer, &settings).and_then(|question| {
                if let Asker::Peer { member, .. } = &question.asker {
                    inspector.peers = vec![(member.clone(), Right::ALL.into())];
                }
                let finding = inspector.explain(&question).map_err(Error::setup)?.findings.pop();
                compare(line, &cells, finding.ok_or_else(|| Error::setup("nothing was decided"))?)
            });
            result.map_err(|why| Error::setup(format!("{}, line {line}: {why}", file.display())))
        };
        Ok((rows.into_iter().map(decide).collect::<Result<_, _>>()?, notes))
    }
}

fn read(file: &Path, options: &Options) -> Result<Vec<(u64, Cells)>, hospes_tabular::Error> {
    let mut table = Table::open(file, &REQUIRED, options)?;
    let mut columns = Vec::new();
    for name in REQUIRED.into_iter().chain(OPTIONAL) {
        columns.extend(table.column(name)?.map(|column| (name, column)));
    }
    // A case that lost a misspelt column would test something else.
    let others = table.other_names(columns.iter().map(|(_, column)| column));
    if !others.is_empty() {
        let known = [&REQUIRED[..], &OPTIONAL].concat().join(", ");
        let why = format!("the column(s) {others:?} are none of {known}");
        return Err(hospes_tabular::Error::new(file.display(), Cause::Value(why)));
    }
    let (mut row, mut rows) = (Row::default(), Vec::new());
    while table.read(&mut row)? {
        let mut cells = Cells::new();
        for (name, column) in &columns {
            cells
                .extend(cell::present(&table.cell(&row, column)?).map(|text| (*name, text.into())));
        }
        rows.push((row.line(), cells));
    }
    Ok(rows)
}

fn question(
    cells: &Cells,
    issuer: &mut dyn Issuer,
    settings: &Settings,
) -> Result<Question, Error> {
    let text = |column| cells.get(column).cloned().unwrap_or_default();
    let at = settings.calendar.start(&text("at"));
    let at = at.map_err(|why| Error::setup(format!("column at: {why}")))?;
    if text("record").is_empty() == text("application").is_empty() {
        return Err(Error::setup("a case names either a record or an application"));
    }
    let scenario = Scenario {
        user: text("user"),
        from: text("from"),
        practitioner: text("practitioner"),
        role: text("role"),
        department: text("department"),
        discipline: text("discipline"),
        vouches: text("vouches"),
        patient: text("patient"),
        record: text("record"),
        application: text("application"),
        purpose: text("purpose"),
        overrule: text("overrule"),
        opening: text("opening"),
        emergency: match cell::label(&text("emergency")).as_str() {
            "yes" | "true" => true,
            "" | "no" | "false" => false,
            _ => return Err(Error::setup("column emergency: expected yes or no")),
        },
    };
    scenario.question(at, issuer, settings)
}

fn compare(line: u64, cells: &Cells, finding: Finding) -> Result<CaseResult, Error> {
    let text = |column| cells.get(column).map_or("", String::as_str);
    let expect = cell::label(text("expect"));
    let (permit, reasons) = match expect.as_str() {
        "permit" => (true, &finding.rules),
        "deny" => (false, &finding.forbidden_by),
        _ => return Err(Error::setup("column expect: expected permit or deny")),
    };
    let rules: BTreeSet<_> =
        text("rules").split([' ', ',', ';']).filter(|it| !it.is_empty()).collect();
    let passed =
        permit != finding.rules.is_empty() && (rules.is_empty() || rules.iter().eq(reasons));
    let expected = match Vec::from_iter(rules).join(", ").as_str() {
        "" => expect,
        rules => format!("{expect} by {rules}"),
    };
    Ok(CaseResult { line, name: text("case").into(), expected, passed, finding })
}

impl PassingIssuer {
    fn new() -> Result<Self, Error> {
        let key = IdKey::generate(1.try_into().map_err(Error::setup)?, Suite::Compact);
        Ok(Self(IdCipher::new(&key.map_err(Error::setup)?, "cases")))
    }
}

impl Issuer for PassingIssuer {
    fn graph_key(&mut self, _: &Source, _: &[u8], _: &[u8]) -> Result<GraphKey, IssuerError> {
        Ok(GraphKey { parent_id: Vec::new(), secret: random_bytes::<32>().to_vec().into() })
    }

    fn issue(&mut self, kind: Kind, identifiers: &[&str]) -> Result<Vec<Issued>, IssuerError> {
        let current_year = TimeZone::UTC.to_datetime(Clock::REAL.now()).year();
        let issue = |text: &&str| {
            let person = GlobalId::parse(text, Reading { test_identifiers: true, current_year });
            Ok(self.0.issue(kind, &person.map_err(|why| why.to_string())?).into())
        };
        Ok(identifiers.iter().map(issue).collect())
    }
}
