//! A request as someone who writes policy describes it, on the command line or in a file of cases.

use hospes_crypto::{Kind, LocalId};
use hospes_import::{Issuer, Settings, identifier};
use hospes_pdp::{Asker, Question};
use hospes_proto::v1::{Statement, VouchedPost, VouchedStay};
use hospes_store::PersonIds;
use hospes_tabular::cell;
use jiff::Timestamp;

use crate::Error;

/// Empty texts are not given.
#[derive(Default)]
pub struct Scenario {
    pub user: String,
    /// A peer, in place of a user. The next five say whom it vouches for.
    pub from: String,
    pub practitioner: String,
    pub role: String,
    pub department: String,
    pub discipline: String,
    /// Some of `stay` and `treatment`.
    pub vouches: String,
    pub patient: String,
    pub record: String,
    pub application: String,
    pub purpose: String,
    pub overrule: String,
    pub opening: String,
    pub emergency: bool,
}

impl Scenario {
    /// It blocks, as the issuer does.
    pub fn question(
        self,
        at: Timestamp,
        issuer: &mut dyn Issuer,
        settings: &Settings,
    ) -> Result<Question, Error> {
        if self.patient.is_empty() == self.application.is_empty() {
            return Err(Error::setup("name either a patient or an application"));
        }
        if self.emergency && self.record.is_empty() {
            return Err(Error::setup("emergency access is to one record; name it"));
        }
        let mut person = |kind, written: &str| {
            (!written.is_empty()).then(|| person_ids(issuer, settings, kind, written)).transpose()
        };
        let vouched =
            [&self.practitioner, &self.role, &self.department, &self.discipline, &self.vouches];
        let asker = match (self.user.as_str(), cell::label(&self.from).as_str()) {
            (user, "") if !user.is_empty() && vouched.iter().all(|it| it.is_empty()) => {
                Asker::User(user.into())
            }
            ("", peer)
                if !peer.is_empty() && !self.role.is_empty() && self.application.is_empty() =>
            {
                Asker::Peer {
                    member: peer.parse().map_err(Error::setup)?,
                    practitioner: person(Kind::Practitioner, &self.practitioner)?,
                    statement: self.statement()?.into(),
                }
            }
            _ => {
                return Err(Error::setup(
                    "name either a user, or the peer that a query comes from and the role that it \
                     vouches for",
                ));
            }
        };
        Ok(Question {
            asker,
            at,
            patient: person(Kind::Patient, &self.patient)?,
            record: self.record,
            application: self.application,
            purpose: self.purpose,
            overrule_reason: self.overrule,
            opening_reason: self.opening,
            emergency: self.emergency,
        })
    }

    fn statement(&self) -> Result<Statement, Error> {
        let [role, department, discipline, vouches] =
            [&self.role, &self.department, &self.discipline, &self.vouches]
                .map(|it| cell::label(it));
        let (mut post, mut stays) =
            (VouchedPost { role, department, discipline, treats: false }, Vec::new());
        for word in vouches.split([' ', ',', ';']).filter(|word| !word.is_empty()) {
            match word {
                "treatment" => post.treats = true,
                "stay" if !post.department.is_empty() => {
                    stays.push(VouchedStay {
                        department: post.department.clone(),
                        ends_unix_millis: None,
                    });
                }
                _ => {
                    return Err(Error::setup(
                        "a peer vouches for a treatment, or a stay in a department",
                    ));
                }
            }
        }
        Ok(Statement { posts: vec![post], stays, ..Statement::default() })
    }
}

/// Takes a global ID, or a local ID as the store has it.
pub fn person_ids(
    issuer: &mut dyn Issuer,
    settings: &Settings,
    kind: Kind,
    written: &str,
) -> Result<PersonIds, Error> {
    if let Ok(local) = written.parse::<LocalId>() {
        return Ok(local.into());
    }
    let wrong = |why: String| Error::setup(format!("the {}: {why}", kind.name()));
    let scheme =
        if kind == Kind::Patient { settings.patient_scheme } else { settings.practitioner_scheme };
    let identifier = identifier::restore(written, scheme).map_err(|why| wrong(why.to_string()))?;
    let issued = issuer.issue(kind, &[&identifier]).map_err(Error::setup)?.pop();
    issued.unwrap_or_else(|| Err("the IdP gave no local ID".into())).map_err(wrong)
}
