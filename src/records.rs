//! What staff do: get a password, and ask for a patient's records.

use std::io;
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use hospes_crypto::Kind;
use hospes_federation::MemberName;
use hospes_member::{Answer, ArrivingAnswer, Found};
use hospes_proto::v1::{Access, Page, PeerChoice, TimedException};
use serde::Serialize;

use crate::Folder;
use crate::attachments::Attachments;
use crate::console::{self, inert, print, tell};

/// How long records that have come wait for the others, to be listed in order with them.
const SHOW_EVERY: Duration = Duration::from_secs(1);

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Look after staff accounts
    #[command(subcommand)]
    User(User),
    /// Sign in, and get a patient's records from this member and its peers
    ///
    /// The password comes from standard input, or a prompt.
    Records(Records),
}

#[derive(clap::Subcommand)]
pub(crate) enum User {
    /// Set a user's password, from standard input or a prompt
    Password { user: String },
}

#[derive(clap::Args)]
pub(crate) struct Records {
    #[arg(long)]
    user: String,
    /// A global ID, or a local ID of this member
    #[arg(long, value_name = "ID")]
    patient: String,
    /// Open what no rule opens, for this reason. It is logged for review
    #[arg(long, value_name = "REASON", allow_hyphen_values = true)]
    overrule: Option<String>,
    /// First open the patient for a while, as if on your own ward, for a listed reason or your own
    #[arg(long, value_name = "REASON", allow_hyphen_values = true)]
    open: Option<String>,
    /// First take emergency access to one protected record, for a while
    #[arg(long, num_args = 2, value_names = ["RECORD", "REASON"], action = clap::ArgAction::Set, value_parser = clap::builder::NonEmptyStringValueParser::new())]
    emergency: Vec<String>,
    /// Get at most so many records from each member
    #[arg(long, value_name = "N")]
    limit: Option<NonZeroU32>,
    /// Go on after this record of that member
    #[arg(long, value_name = "MEMBER/ID", value_parser = place)]
    after: Vec<(String, String)>,
    #[arg(long, default_value = "treatment")]
    purpose: String,
    /// Ask only this peer
    #[arg(long = "peer", value_delimiter = ',', value_name = "MEMBER")]
    peers: Vec<MemberName>,
    /// Ask no peer
    #[arg(long, conflicts_with = "peers")]
    local: bool,
    /// Write records' attached files into this new folder, as MEMBER/ID. Fails if one is cut off
    #[arg(long, value_name = "DIR")]
    save: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Json<'a> {
    records: &'a [Found],
    unreachable: Vec<&'a String>,
    notices: &'a [String],
}

impl Command {
    pub(crate) async fn run(self, folder: &Folder) -> Result<()> {
        match self {
            Self::User(User::Password { user }) => {
                let (_, operator) = folder.operate().await?;
                operator.set_password(&user, &console::new_secret("password")?).await?;
                tell("The password is set.");
                Ok(())
            }
            Self::Records(records) => records.run(folder).await,
        }
    }
}

impl Records {
    async fn run(self, folder: &Folder) -> Result<()> {
        let home = folder.open()?;
        let terminal = home.terminal()?;
        let session = terminal.sign_in(&self.user, &console::secret("password")?).await;
        let session = session.map_err(unless_unserved)?;
        // An empty reason is too short, and the doctor must hear that it was ignored.
        let overrule_reason = self.overrule.map(|reason| reason + " ").unwrap_or_default();
        let patient = home.config().with_default_scheme(Kind::Patient, self.patient);
        let access = Access { patient, purpose: self.purpose, overrule_reason };
        let token = session.token(access).await?;
        let attachments = self.save.as_deref().map(Attachments::in_new_folder).transpose()?;
        let opening = self.open.map(|reason| [String::new(), reason]);
        for [emergency_record, reason] in opening.into_iter().chain(self.emergency.try_into()) {
            let exception = TimedException { reason, emergency_record };
            let end = terminal.begin_exception(&token, exception).await?;
            tell(format_args!(
                "note: this exception lasts until {end:.0}, and is flagged for review"
            ));
        }
        let limit = self.limit.map_or(0, NonZeroU32::get);
        let page = Page { limit, after: self.after.into_iter().collect() };
        let named = self.peers.iter().map(ToString::to_string).collect();
        let arriving =
            terminal.begin_query(&token, PeerChoice { named, none: self.local }, page).await;
        let mut arriving = arriving.map_err(unless_unserved)?;
        receive(&mut arriving, attachments, self.json).await?;
        let (answer, cut_off) = arriving.finish();
        conclude(&answer, self.json)?;
        let names = Vec::from_iter(cut_off.iter().map(|it| format!("{}/{}", it.member, it.id)));
        ensure!(
            self.save.is_none() || names.is_empty(),
            "the file of {} was cut off, and is not saved; ask again",
            inert(&names.join(", "))
        );
        Ok(())
    }
}

/// Unless for `json`, it lists the records, and does not keep them waiting for a slow member.
async fn receive(
    arriving: &mut ArrivingAnswer,
    mut attachments: Option<Attachments>,
    json: bool,
) -> Result<()> {
    let mut save = |record: &Found, offset, chunk: &[u8]| {
        attachments.as_mut().map_or(Ok(()), |it| it.write(record, offset, chunk))
    };
    let mut listed = None;
    loop {
        let ended = tokio::time::timeout(SHOW_EVERY, arriving.receive(&mut save)).await;
        let mut new = Vec::from_iter(arriving.records().iter().skip(listed.unwrap_or(0)));
        new.sort_by_key(|record| (&record.member, &record.id));
        new.into_iter().filter(|_| !json).map(in_words).try_for_each(print)?;
        if let Ok(ended) = ended {
            return Ok(ended.map_err(|why| why.at("the answer broke off, and is incomplete"))?);
        }
        if listed.replace(arriving.records().len()).is_none() && !json {
            tell("note: not every member has answered yet, so more may follow");
        }
    }
}

fn place(text: &str) -> Result<(String, String), &'static str> {
    let (member, id) = text.split_once('/').ok_or("expected MEMBER/ID, as a record is listed")?;
    Ok((member.into(), id.into()))
}

pub(crate) fn unless_unserved(refusal: hospes_proto::Refusal) -> anyhow::Error {
    match refusal.message.starts_with("cannot connect") {
        true => anyhow::anyhow!("{refusal}; is `hospes serve` running?"),
        false => refusal.into(),
    }
}

fn conclude(answer: &Answer, json: bool) -> io::Result<()> {
    let Answer { records, unreachable, notices } = answer;
    if json {
        let unreachable = unreachable.keys().collect();
        print(serde_json::to_string(&Json { records, unreachable, notices })?)?;
    } else {
        let incomplete = if unreachable.is_empty() { "" } else { ", and the answer is incomplete" };
        tell(format_args!("{} record(s){incomplete}", records.len()));
    }
    notices.iter().for_each(|notice| tell(format_args!("note: {notice}")));
    for (peer, why) in unreachable {
        tell(format_args!("warning: {peer} is unreachable, so its records may be missing: {why}"));
    }
    Ok(())
}

fn in_words(record: &Found) -> String {
    let Found { member, id, time, domain, category, text, content_type, content_bytes, .. } =
        record;
    let file = match content_bytes {
        0 => String::new(),
        _ => format!(" [file: {content_bytes} bytes {content_type}]"),
    };
    let rules = record.rules.join(", ");
    let time = if record.date.is_empty() { time } else { &record.date };
    inert(&format!("{member}/{id}  {time}  {domain} {category}  (by {rules})  {text}{file}"))
}
